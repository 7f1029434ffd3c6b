"""The units that the fast stage sets, as arrays, with their feasible set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats, Records, record_type, records
from gridtwostage.devices.roles import FastUnit
from gridtwostage.grid.base import BaseFeeder

# The loads at a unit's bus, and a chain of the units there: whether it is the first, and the next or -1.
_SITE = record_type("", "first_load last_load is_first next")


class FastUnits:
    """The fields of `FastUnit`, with one value for each unit."""

    def __init__(self, units: Sequence[FastUnit], feeder: BaseFeeder) -> None:
        self.outlets = tuple(unit.outlet for unit in units)
        self.buses = np.array([feeder.index[outlet.bus] for outlet in self.outlets], np.int64)
        self.sites: Records = records(len(units), _SITE)
        self.sites.first_load, self.sites.last_load = np.searchsorted(
            feeder.loads.bus, [self.buses, self.buses + 1]
        )
        later: dict[int, int] = {}
        for unit, bus in reversed(list(enumerate(self.buses.tolist()))):
            self.sites["next"][unit], later[bus] = later.get(bus, -1), unit
        self.sites.is_first[list(later.values())] = 1
        self.size_mw, self.rating_mva, self.q_per_p, self.q_at_zero_mvar = (
            np.array([getattr(unit, name) for unit in units], float)
            for name in ("size_mw", "rating_mva", "q_per_p", "q_at_zero_mvar")
        )

    def __len__(self) -> int:
        return len(self.buses)

    def reactive_room(self, p_mw: Any, multiply: Any = np.multiply) -> Any:
        """The bound on |q| of equation (7b), for rows of numbers or, with its `multiply`, of CVXPY."""
        spread = np.ones(p_mw.shape)
        return spread * self.q_at_zero_mvar + multiply(spread * self.q_per_p, p_mw)

    def delivered(self, p_mw: Floats, q_mvar: Floats, available_mw: Floats) -> tuple[Floats, Floats]:
        """What units asked for (p, q) can give within equation (7)."""
        p = np.maximum(np.minimum(p_mw, np.minimum(available_mw, self.rating_mva)), 0)
        room = self.reactive_room(p)
        q = np.minimum(np.maximum(q_mvar, -room), room)
        size = np.maximum(np.hypot(p, q) / self.rating_mva, 1)
        return p / size, q / size
