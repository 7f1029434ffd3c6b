"""PV inverters."""

import math
from dataclasses import dataclass

from gridtwostage.devices.roles import FastUnit
from gridtwostage.grid.base import Connection, Outlet


@dataclass(frozen=True)
class PvUnit:
    name: str
    bus: str
    rating_mw: float
    inverter_mva: float
    min_power_factor: float  # in (0, 1]
    max_mvar: float | None = None  # at any active power, in place of the power factor
    phases: tuple[int, ...] = ()
    connection: Connection | None = None

    @property
    def q_per_p(self) -> float:
        """φ of equation (7b)."""
        return math.tan(math.acos(self.min_power_factor)) if self.max_mvar is None else 0.0

    @property
    def fast_unit(self) -> FastUnit:
        q_at_zero = min(self.max_mvar or 0.0, self.inverter_mva)
        outlet = Outlet(self.bus, self.phases, self.connection)
        return FastUnit(outlet, self.rating_mw, self.inverter_mva, self.q_per_p, q_at_zero)
