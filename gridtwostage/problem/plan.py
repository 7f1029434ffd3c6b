"""The schemes, and the plan that each makes."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.diesel import DIESEL
from gridtwostage.problem.metering import Guard
from gridtwostage.problem.promise import Promise
from gridtwostage.problem.scenario import Model, Scenario

Scheme = Literal["ada", "pda", "approx-average", "approx-probabilistic", "deterministic"]

SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
PROMISES: dict[Scheme, Promise] = {
    "ada": "average",
    "pda": "probabilistic",
    "approx-average": "average",
    "approx-probabilistic": "probabilistic",
    "deterministic": "always",
}


@dataclass(frozen=True, eq=False)
class Plan:
    """z and the multipliers. Together they define the fast stage for any loads and solar power."""

    scenario: Scenario
    scheme: Scheme
    model: Model  # of the fast stage
    z: Floats
    # Average schemes: the tight band's multipliers at each voltage, in cost per hour per pu².
    lower_multipliers: Floats
    upper_multipliers: Floats
    # Probabilistic schemes: ν, the most that a slot will pay per hour to stay in the tight band.
    violation_price: float = 0.0
    guard: Guard | None = None  # with metering
    # A cycle's: the share of slots that may leave the tight band by choice, and the slots of its period.
    allowance: tuple[float, float] | None = None

    @property
    def promise(self) -> Promise:
        return PROMISES[self.scheme]

    @property
    def trains_z(self) -> bool:
        """Whether the scheme is one of the two that the baselines are compared with."""
        return self.scheme in ("ada", "pda")

    @property
    def voltage_price(self) -> Floats:
        return self.upper_multipliers - self.lower_multipliers

    @property
    def substation_voltage_pu(self) -> float:
        return float(np.sqrt(self.z[self.scenario.slow.substation]))

    @property
    def block_mw(self) -> float:
        return float(self.z[self.scenario.slow.block])

    @property
    def diesel_mw(self) -> dict[str, float]:
        outputs = self.z[self.scenario.slow.places(DIESEL)].tolist()
        return {unit.name: p for unit, p in zip(self.scenario.diesel, outputs, strict=True)}

    @property
    def slow_cost_per_hour(self) -> float:
        return self.scenario.slow.cost(self.z)
