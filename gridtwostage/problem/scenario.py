"""Everything that defines one dispatch problem. `io` validates it; these types only hold it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from gridtwostage.arrays import Ints
from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.grid.feeder import Feeder
from gridtwostage.problem.market import Prices
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.site import LogFormat, Operation

Model = Literal["ldf", "socp", "ac"]
Solver = Literal["auto", "ecos", "osqp", "clarabel"]


@dataclass(frozen=True)
class Band:
    low_pu: float
    high_pu: float

    @property
    def squared(self) -> tuple[float, float]:
        return self.low_pu**2, self.high_pu**2


@dataclass(frozen=True)
class VoltageRules:
    """The paper's V_A (tight), V_B (loose) and α. The bands apply to every bus but the substation."""

    tight: Band
    loose: Band
    substation: Band
    alpha: float = 0.05


@dataclass(frozen=True)
class Distribution:
    """Independent Gaussian loads about `load_scale` × nominal, and uniform solar as a share of the rating."""

    load_scale: float = 1.0
    load_relative_std: float = 0.2
    solar_low: float = 0.5
    solar_high: float = 1.0


@dataclass(frozen=True)
class StepSizes:
    """ε₀ and μ₀ of equation (25), in the paper's units. One left out is chosen automatically."""

    substation: float | None = None
    block: float | None = None
    diesel: float | None = None
    voltage_multiplier: float | None = None
    probability_multiplier: float | None = None


@dataclass(frozen=True)
class Algorithm:
    iterations: int | None = None  # run exactly this many; None stops by the rule
    max_iterations: int | None = None
    tolerance: float | None = None  # of the stopping rule, as a share of the problem's cost scale
    eval_samples: int = 6000
    solver: Solver = "auto"
    step_sizes: StepSizes = field(default_factory=StepSizes)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A resolved scenario: `feeder` already reflects `capacitors` and `line_limit_mva`."""

    name: str
    feeder: Feeder
    prices: Prices
    voltage: VoltageRules
    pv: tuple[PvUnit, ...] = ()
    diesel: tuple[DieselUnit, ...] = ()
    uncertainty: Distribution | Measurements = field(default_factory=Distribution)
    model: Model = "ac"
    seed: int = 0
    algorithm: Algorithm = field(default_factory=Algorithm)
    operation: Operation = field(default_factory=Operation)
    measurements: LogFormat = field(default_factory=LogFormat)
    block_limits_mw: tuple[float, float] | None = None

    @cached_property
    def pv_buses(self) -> Ints:
        return np.array([self.feeder.index[unit.bus] for unit in self.pv], np.int64)

    @cached_property
    def diesel_buses(self) -> Ints:
        return np.array([self.feeder.index[unit.bus] for unit in self.diesel], np.int64)

    @cached_property
    def power_scale_mw(self) -> float:
        """The size of the problem. Tolerances, penalties and steps follow it, so that units do not matter."""
        load = float(np.hypot(self.feeder.load_mw, self.feeder.load_mvar).sum())
        solar = sum(unit.rating_mw for unit in self.pv)
        return max(load, solar) or sum(unit.max_mw for unit in self.diesel) or 1.0

    @property
    def cost_scale_per_hour(self) -> float:
        return self.prices.buy * self.power_scale_mw
