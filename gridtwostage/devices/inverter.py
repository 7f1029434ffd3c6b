"""PV inverters."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class PvUnit:
    name: str
    bus: str
    rating_mw: float
    inverter_mva: float
    min_power_factor: float  # in (0, 1]

    @property
    def q_per_p(self) -> float:
        """φ of equation (7b)."""
        return math.tan(math.acos(self.min_power_factor))
