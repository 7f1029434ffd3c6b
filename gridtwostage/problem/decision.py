"""The slow decision z: its named parts, its range Z and its cost."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.roles import SlowEntry
from gridtwostage.problem.market import BLOCK

SUBSTATION = "substation"  # the part of z that holds its squared voltage


class SlowSpace:
    """Each array has one value for each entry of z."""

    def __init__(self, entries: Sequence[SlowEntry], bus_index: Mapping[str, int]) -> None:
        self.low, self.high, self.linear, self.quadratic = (
            np.array([getattr(entry, name) for entry in entries], float)
            for name in ("low", "high", "linear", "quadratic")
        )
        self._parts = np.array([entry.part for entry in entries])
        self.substation, self.block = (int(self.places(part)[0]) for part in (SUBSTATION, BLOCK))
        # The entries that are power at a bus, and those buses.
        self.injected = np.flatnonzero([entry.outlet is not None for entry in entries])
        self.outlets = tuple(entry.outlet for entry in entries if entry.outlet)
        self.buses = np.array([bus_index[outlet.bus] for outlet in self.outlets], np.int64)
        # The MW of deviation that one unit of each entry takes away.
        self.supply = np.zeros(len(entries))
        self.supply[[self.block, *self.injected]] = 1.0

    def __len__(self) -> int:
        return len(self.low)

    @property
    def idle(self) -> Floats:
        """1 pu at the substation and zero elsewhere, as near as Z allows."""
        return self.moved(np.zeros(len(self)), SUBSTATION, 1.0)

    def places(self, part: str) -> Ints:
        return np.flatnonzero(self._parts == part)

    def cost(self, z: Floats) -> float:
        """f(z) of equation (14), per hour."""
        return float(self.linear @ z + self.quadratic @ np.square(z))

    def clip(self, z: Floats) -> Floats:
        return np.clip(z, self.low, self.high)

    def moved(self, z: Floats, part: str, values: float | Floats) -> Floats:
        """z with one part at these values, or as near to them as its range allows."""
        z = z.copy()
        z[self.places(part)] = values
        return self.clip(z)
