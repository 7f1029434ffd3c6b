"""The slow decision z: its named parts, its range Z and its cost."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.roles import SlowEntry
from gridtwostage.problem.market import BLOCK

SUBSTATION = "substation"  # the part of z that holds its squared voltage


class SlowSpace:
    """Each array has one value for each entry of z, or for each of its `whole` ones."""

    def __init__(
        self,
        entries: Sequence[SlowEntry],
        bus_index: Mapping[str, int],
        substation_step_pu: float | None = None,
    ) -> None:
        self.low, self.high, self.linear, self.quadratic = (
            np.array([getattr(entry, name) for entry in entries], float)
            for name in ("low", "high", "linear", "quadratic")
        )
        self._parts, self._step_pu = np.array([entry.part for entry in entries]), substation_step_pu
        self.substation, self.block = (int(self.entries_of(part)[0]) for part in (SUBSTATION, BLOCK))
        # The entries that are power at a bus, and those buses.
        self.injected = np.flatnonzero([entry.connection_point is not None for entry in entries])
        self.connection_points = tuple(entry.connection_point for entry in entries if entry.connection_point)
        self.buses = np.array(
            [bus_index[connection_point.bus] for connection_point in self.connection_points], np.int64
        )
        # The MW of deviation that one unit of each entry takes away.
        self.supply = np.zeros(len(entries))
        self.supply[[self.block, *self.injected]] = 1.0
        # The entries that move in whole steps, with the fields of `Steps`.
        self.whole = np.flatnonzero([entry.steps is not None for entry in entries])
        steps = np.array([entry.steps for entry in entries if entry.steps], float).reshape(-1, 3)
        self.present, self.wear, self.devices = steps.T

    def __len__(self) -> int:
        return len(self.low)

    @property
    def idle(self) -> Floats:
        """1 pu at the substation, the present positions and zero elsewhere, as near as Z allows."""
        return self.with_positions(self.moved(np.zeros(len(self)), SUBSTATION, 1.0), self.present)

    def entries_of(self, part: str) -> Ints:
        return np.flatnonzero(self._parts == part)

    def cost(self, z: Floats) -> float:
        """f(z) of equation (14) with the wear, per hour."""
        wear = self.wear @ self.steps_taken(z) if len(self.whole) else 0.0
        return float(self.linear @ z + self.quadratic @ np.square(z) + wear)

    def clip(self, z: Floats) -> Floats:
        return np.clip(z, self.low, self.high)

    def moved(self, z: Floats, part: str, values: float | Floats) -> Floats:
        """z with one part at these values, or as near to them as its range allows."""
        z = z.copy()
        z[self.entries_of(part)] = values
        return self.clip(z)

    def as_steps(self, z: Floats) -> Floats:
        """z with a stepped substation as its position. The other whole entries are positions already."""
        x = np.array(z, float)
        if self._step_pu:
            x[self.substation] = round((np.sqrt(z[self.substation]) - 1) / self._step_pu, 9)
        return x

    def from_steps(self, x: Floats) -> Floats:
        z = np.array(x, float)
        if self._step_pu:
            z[self.substation] = (1 + x[self.substation] * self._step_pu) ** 2
        return z

    def per_step(self, z: Floats) -> Floats:
        """The slope of `from_steps`."""
        slope = np.ones(len(z))
        slope[self.substation] = 2 * np.sqrt(z[self.substation]) * self._step_pu if self._step_pu else 1.0
        return slope

    def positions(self, z: Floats) -> Floats:
        return self.as_steps(z)[self.whole]

    def steps_taken(self, z: Floats) -> Floats:
        return np.abs(self.positions(z) - self.present)

    def with_positions(self, z: Floats, positions: Floats) -> Floats:
        x = self.as_steps(z)
        x[self.whole] = positions
        return self.clip(self.from_steps(x))

    def rounded(self, z: Floats) -> Floats:
        return self.with_positions(z, self.positions(z).round())
