"""PV inverters. The samples give the power that is available to each, so they need no state."""

import math
from dataclasses import dataclass

from gridtwostage.devices.fast_device import FastDevice
from gridtwostage.devices.roles import FastUnit
from gridtwostage.devices.scheduling import Schedule


@dataclass(frozen=True)
class PvUnit(FastDevice):
    KEY, PREFIX, NOUN = "pv", "pv", "PV unit"
    LATER_FIELDS = ("max_mvar",)

    rating_mw: float
    inverter_mva: float
    min_power_factor: float  # in (0, 1]
    max_mvar: float | None = None  # at any active power, in place of the power factor

    @property
    def q_per_p(self) -> float:
        """φ of equation (7b)."""
        return math.tan(math.acos(self.min_power_factor)) if self.max_mvar is None else 0.0

    def fast_unit(self, schedule: Schedule | None, hours: float) -> FastUnit:
        q_at_zero = min(self.max_mvar or 0.0, self.inverter_mva)
        return FastUnit(self.connection_point, self.rating_mw, self.inverter_mva, self.q_per_p, q_at_zero)
