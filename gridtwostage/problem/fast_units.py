"""The units that the fast stage sets, as arrays, with their feasible set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats, Records, record_type, records
from gridtwostage.devices.roles import FastUnit, PowerRange, stored_mw
from gridtwostage.grid.base import BaseFeeder

# The loads at a solar unit's bus, and a chain of the units there: whether it is first, and the next or -1.
_SITE = record_type("", "first_load last_load is_first next")

_RANGE = record_type(" ".join(PowerRange._fields))


class FastUnits:
    """The fields of `FastUnit`, with one value for each unit: the `solar` ones, then those with `ranges`."""

    def __init__(self, units: Sequence[FastUnit], feeder: BaseFeeder) -> None:
        self.connection_points = tuple(unit.connection_point for unit in units)
        self.buses = np.array(
            [feeder.index[connection_point.bus] for connection_point in self.connection_points], np.int64
        )
        self.ranges: Records = np.array([unit.range for unit in units if unit.range], _RANGE)
        self.solar = len(units) - len(self.ranges)
        self.sites: Records = records(self.solar, _SITE)
        solar_buses = self.buses[: self.solar]
        self.sites.first_load, self.sites.last_load = np.searchsorted(
            feeder.loads.bus, [solar_buses, solar_buses + 1]
        )
        later: dict[int, int] = {}
        for unit, bus in reversed(list(enumerate(solar_buses.tolist()))):
            self.sites["next"][unit], later[bus] = later.get(bus, -1), unit
        self.sites.is_first[list(later.values())] = 1
        self.size_mw, self.rating_mva, self.q_per_p, self.q_at_zero_mvar = (
            np.array([getattr(unit, name) for unit in units], float)
            for name in ("size_mw", "rating_mva", "q_per_p", "q_at_zero_mvar")
        )

    def __len__(self) -> int:
        return len(self.buses)

    @property
    def solar_mw(self) -> Floats:
        return self.size_mw[: self.solar]

    def padded(self, values: Floats, others: Floats | float = 0.0) -> Floats:
        """Values for all the units, from those for all or for the solar ones alone."""
        if values.shape[-1] == len(self):
            return values
        return np.concatenate(
            [values, np.broadcast_to(others, (*values.shape[:-1], len(self.ranges)))], axis=-1
        )

    def storing_mw(self, p_mw: Floats) -> Floats:
        """For each unit with a range."""
        return np.asarray(stored_mw(self.padded(p_mw)[..., self.solar :], self.ranges["efficiency"]))

    def drift_mw(self, p_mw: Floats) -> Floats:
        """Likewise, beyond what each would store at its target."""
        return self.storing_mw(p_mw) - self.target_storing_mw

    @property
    def target_storing_mw(self) -> Floats:
        return np.asarray(stored_mw(self.ranges["target_mw"], self.ranges["efficiency"]))

    def reactive_room(self, p_mw: Any, multiply: Any = np.multiply) -> Any:
        """The bound on |q| of equation (7b), for rows of numbers or, with its `multiply`, of CVXPY."""
        spread = np.ones(p_mw.shape)
        return spread * self.q_at_zero_mvar + multiply(spread * self.q_per_p, p_mw)

    def uncontrolled(self, available_mw: Floats, device_mw: Floats | None = None) -> tuple[Floats, Floats]:
        """All the sun at unity power factor, and the other units at these powers or else at their targets."""
        p_mw = self.padded(available_mw, self.ranges["target_mw"] if device_mw is None else device_mw)
        return self.delivered(p_mw, 0 * p_mw, available_mw)

    def delivered(self, p_mw: Floats, q_mvar: Floats, available_mw: Floats) -> tuple[Floats, Floats]:
        """What units asked for (p, q) can give within equation (7). A unit that is not asked is idle."""
        p_mw, q_mvar, most = self.padded(p_mw), self.padded(q_mvar), self.ranges["most_mw"]
        least = self.padded(np.zeros(self.solar), self.ranges["least_mw"])
        p = np.maximum(np.minimum(p_mw, np.minimum(self.padded(available_mw, most), self.rating_mva)), least)
        room = self.reactive_room(p)
        q = np.minimum(np.maximum(q_mvar, -room), room)
        size = np.maximum(np.hypot(p, q) / self.rating_mva, 1)
        return p / size, q / size
