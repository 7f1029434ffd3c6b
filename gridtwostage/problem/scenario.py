"""Everything that defines one dispatch problem. `io` validates it; these types only hold it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from gridtwostage.arrays import Ints
from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.devices.roles import SlowEntry
from gridtwostage.grid.feeder import Feeder
from gridtwostage.problem.decision import SUBSTATION, SlowSpace
from gridtwostage.problem.fast_units import FastUnits
from gridtwostage.problem.market import Prices, Steering, block_entry, steering
from gridtwostage.problem.metering import Metering
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.site import LogFormat, Operation

Model = Literal["ldf", "socp", "ac"]
Solver = Literal["auto", "ecos", "osqp", "clarabel"]
# A dear unit mostly stands by, so only this share of its cost counts toward the price scale.
_STANDBY_SHARE = 0.2


@dataclass(frozen=True)
class Band:
    low_pu: float
    high_pu: float

    @property
    def squared(self) -> tuple[float, float]:
        return self.low_pu**2, self.high_pu**2


@dataclass(frozen=True)
class VoltageRules:
    """The paper's V_A (tight), V_B (loose) and α. The bands apply to the monitored voltages."""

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
    metering: Metering | None = None

    @cached_property
    def slow(self) -> SlowSpace:
        """z. Stored files hold it in this order, so a new part goes last."""
        entries = (
            SlowEntry(SUBSTATION, *self.voltage.substation.squared),
            block_entry(self.prices, self.block_limits_mw),
            *(unit.slow_entry for unit in self.diesel),
        )
        return SlowSpace(entries, self.feeder.index)

    @cached_property
    def fast(self) -> FastUnits:
        return FastUnits([unit.fast_unit for unit in self.pv], self.feeder.index)

    @cached_property
    def monitored(self) -> Ints:
        """The grid's voltages that the bands apply to: all but the substation's."""
        return np.arange(1, len(self.feeder))

    @property
    def pv_buses(self) -> Ints:
        return self.fast.buses

    @cached_property
    def power_scale_mw(self) -> float:
        """The size of the problem. Tolerances, penalties and steps follow it, so that units do not matter."""
        load = float(np.hypot(self.feeder.load_mw, self.feeder.load_mvar).sum())
        return (
            max(load, float(self.fast.size_mw.sum()))
            or float(self.slow.high[self.slow.injected].sum())
            or 1.0
        )

    @cached_property
    def price_scale(self) -> float:
        """The largest price per MWh that decisions turn on. Where all is free, any scale will do."""
        prices, slow, own = self.prices, self.slow, self.slow.injected
        dearest = float(np.max(slow.linear[own] + slow.quadratic[own] * slow.high[own], initial=0.0))
        return max(abs(prices.buy), abs(prices.sell), prices.pv_surplus, _STANDBY_SHARE * dearest) or 1.0

    @property
    def cost_scale_per_hour(self) -> float:
        return self.price_scale * self.power_scale_mw

    @cached_property
    def steering(self) -> Steering:
        return steering(self.prices, self.price_scale)
