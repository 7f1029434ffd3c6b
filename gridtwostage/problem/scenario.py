"""Everything that defines one dispatch problem. `io` validates it; these types only hold it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints, Records
from gridtwostage.devices.battery import Battery
from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.fast_device import FastDevice, ScheduledDevice
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.devices.roles import SlowEntry
from gridtwostage.devices.scheduling import Schedule
from gridtwostage.devices.switching import Switching, known_position, stepped_entry
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.radial.feeder import RadialFeeder
from gridtwostage.grid.views import balanced, load_maps, with_phases
from gridtwostage.problem.accepted import AcceptedViolations, LimitFlags, accepted_limits
from gridtwostage.problem.connection import CONNECTION_KEY, GridConnection
from gridtwostage.problem.decision import SUBSTATION, SlowSpace
from gridtwostage.problem.fast_units import FastUnits
from gridtwostage.problem.load_spread import DISTRICT_STD, LoadSpread
from gridtwostage.problem.market import EffectivePrices, Prices, block_entry, effective_prices
from gridtwostage.problem.metering import Metering
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.schemes import MODELS, GridModel, ModelName
from gridtwostage.problem.site import LogFormat, Operation

Solver = Literal["auto", "ecos", "osqp", "clarabel"]
Curtailment = Literal["cheapest", "fair"]
# A dear unit mostly stands by, so only this share of its cost counts toward the price scale.
_STANDBY_SHARE = 0.2
# A base voltage within this share of a level is at it, as 0.416 kV is at 0.4.
_LEVEL_TOLERANCE = 0.045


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
    levels_kv: tuple[float, ...] = ()  # the base voltages that the bands apply to; none for all
    exclude_buses: tuple[str, ...] = ()
    substation_step_pu: float | None = None
    alpha_per: Literal["feeder", "bus"] = "feeder"

    def covers(self, feeder: BaseFeeder) -> Bools:
        """For each bus, whether the bands apply to it."""
        covered = (
            at_level(feeder.base_kv, self.levels_kv) if self.levels_kv else np.ones(len(feeder.buses), bool)
        )
        covered[[0, *(feeder.index[bus] for bus in self.exclude_buses if bus in feeder.index)]] = False
        return covered


def steps_within(band: Band, step_pu: float) -> tuple[int, int]:
    """The lowest and the highest whole number of steps from 1 pu."""
    return math.ceil((band.low_pu - 1) / step_pu - 1e-9), math.floor((band.high_pu - 1) / step_pu + 1e-9)


def at_level(base_kv: Floats, levels_kv: Sequence[float]) -> Bools:
    """A split phase of 120/240 V has a base of 0.208 kV, and also goes by 0.24."""
    levels = np.array([*levels_kv, *(0.208 for level in levels_kv if math.isclose(level, 0.24))])
    return np.asarray((np.abs(base_kv[:, None] / levels - 1) <= _LEVEL_TOLERANCE).any(axis=1))


@dataclass(frozen=True)
class Distribution:
    """Independent loads about `load_scale` × nominal, and uniform solar as a share of the rating."""

    load_scale: float = 1.0
    load_relative_std: float = DISTRICT_STD
    solar_low: float = 0.5
    solar_high: float = 1.0
    by_size: bool = False  # whether small loads spread as households do; else all are Gaussian

    def load_spread(self, feeder: BaseFeeder) -> LoadSpread:
        return LoadSpread(feeder, self.load_relative_std, math.inf if self.by_size else 0.0, self.load_scale)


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


def feeder_for(model: ModelName, feeder: BaseFeeder) -> BaseFeeder:
    return (
        with_phases(feeder)
        if MODELS[model].has_phases
        else balanced(feeder, radial=not MODELS[model].is_exact)
    )


@dataclass(frozen=True, eq=False)
class Scenario:
    """A resolved scenario: `feeder` already reflects `capacitors` and the ratings, and follows `model`."""

    name: str
    feeder: BaseFeeder
    prices: Prices
    voltage: VoltageRules
    pv: tuple[PvUnit, ...] = ()
    diesel: tuple[DieselUnit, ...] = ()
    uncertainty: Distribution | Measurements = field(default_factory=Distribution)
    model: ModelName = "ac"
    seed: int = 0
    algorithm: Algorithm = field(default_factory=Algorithm)
    operation: Operation = field(default_factory=Operation)
    measurements: LogFormat = field(default_factory=LogFormat)
    block_limits_mw: tuple[float, float] | None = None
    metering: Metering | None = None
    switching: Switching | None = None
    # Where devices are as the period begins, if not as the file has them: by `position_key`, or SUBSTATION.
    present: dict[str, int] = field(default_factory=dict)
    devices: tuple[ScheduledDevice, ...] = ()  # in the order of `KINDS`
    schedules: tuple[
        Schedule, ...
    ] = ()  # a cycle's, for each device. With none, each keeps to its own target
    row_seconds: float = 0.0  # the usual time between the rows that those were made from
    accepted_violations: AcceptedViolations = field(default_factory=AcceptedViolations)
    grid_connection: GridConnection = field(default_factory=GridConnection)
    curtailment: Curtailment = "cheapest"

    def __post_init__(self) -> None:
        if self.grid_model.is_relaxed and (self.switched_devices or self.beyond_cones):
            what = self.beyond_cones or "taps or capacitors"
            raise InputError(f"the cone relaxation cannot dispatch {what}", "Use --model ac")
        if (feeder := feeder_for(self.model, self.feeder)) is self.feeder:
            return
        if isinstance(rows := self.uncertainty, Measurements):
            to_mw, to_mvar = load_maps(self.feeder, feeder)
            rows = replace(rows, to_load_mw=to_mw @ rows.to_load_mw, to_load_mvar=to_mvar @ rows.to_load_mvar)
            object.__setattr__(self, "uncertainty", rows)
        object.__setattr__(self, "feeder", feeder)

    @property
    def grid_model(self) -> GridModel:
        return MODELS[self.model]

    @property
    def tree(self) -> RadialFeeder:
        """For what only a radial feeder has."""
        assert self.feeder.radial
        return self.feeder.radial

    @cached_property
    def slow(self) -> SlowSpace:
        """z. Stored files hold it in this order. The feeder's stepped devices come last."""
        rules, hours = self.switching or Switching(), self.operation.period_minutes / 60
        entries = (
            self._substation_entry(),
            block_entry(self.prices, self.block_limits_mw),
            *(unit.slow_entry for unit in self.diesel),
            *(device.price_entry(schedule, self.price_scale) for device, schedule in self.scheduled),
            *(
                stepped_entry(stepped, rules, self.present, hours)
                for stepped in self.feeder.stepped_devices
                if rules.moves(stepped)
            ),
        )
        return SlowSpace(entries, self.feeder.index, self.voltage.substation_step_pu)

    def _substation_entry(self) -> SlowEntry:
        band, step = self.voltage.substation, self.voltage.substation_step_pu
        if not step:
            return SlowEntry(SUBSTATION, *band.squared)
        present = self.present.get(SUBSTATION, round((self.feeder.source_pu - 1) / step))
        hours, rules = self.operation.period_minutes / 60, self.switching or Switching()
        low, high, steps = rules.steps(*steps_within(band, step), present, 1, hours)
        return SlowEntry(SUBSTATION, (1 + low * step) ** 2, (1 + high * step) ** 2, steps=steps)

    @property
    def cost_per_step(self) -> float:
        return self.switching.cost_per_step if self.switching else 0.0

    @property
    def switched_devices(self) -> tuple[str, ...]:
        return (*self.switching.regulators, *self.switching.capacitors) if self.switching else ()

    @cached_property
    def switched(self) -> dict[int, int]:
        """The entries of z that are positions of the feeder's stepped devices, each with its device."""
        rules, own = self.switching or Switching(), self.slow.whole[self.slow.whole != self.slow.substation]
        chosen = (n for n, stepped in enumerate(self.feeder.stepped_devices) if rules.moves(stepped))
        return dict(zip(own.tolist(), chosen, strict=True))

    @cached_property
    def _known_positions(self) -> Floats:
        # The cone model has the feeder as its file does.
        known = (
            None if self.grid_model.is_relaxed else known_position(each, self.present)
            for each in self.feeder.stepped_devices
        )
        return np.array([np.nan if position is None else position for position in known], float)

    def stepped_positions(self, z: Floats) -> Floats | None:
        """One for each stepped device, or NaN for the file's own. None if they all are that."""
        if not (self.switched or self.present):
            return None
        positions = self._known_positions.copy()
        positions[list(self.switched.values())] = z[list(self.switched)]
        return None if np.isnan(positions).all() else positions

    @property
    def beyond_cones(self) -> str:
        """The name of something that CVXPY has no model of, or nothing."""
        keys = [each.KEY for each in self.devices[:1]] + [CONNECTION_KEY] * bool(self.grid_connection)
        return next(iter(keys), "fair curtailment" * self.is_fair)

    @property
    def is_fair(self) -> bool:
        return self.curtailment == "fair" and len(self.pv) > 1

    @property
    def has_cone_model(self) -> bool:
        """Whether CVXPY can state the grid: a tree as its file has it, with nothing `beyond_cones`."""
        return (
            self.feeder.radial is not None
            and not self.beyond_cones
            and self.stepped_positions(self.slow.low) is None
        )

    @cached_property
    def fast(self) -> FastUnits:
        each = (*((unit, None) for unit in self.pv), *self.scheduled)
        return FastUnits([unit.fast_unit(own, self.operation.plan_hours) for unit, own in each], self.feeder)

    @cached_property
    def scheduled(self) -> tuple[tuple[ScheduledDevice, Schedule | None], ...]:
        return tuple(zip(self.devices, self.schedules or (None,) * len(self.devices), strict=True))

    @property
    def fast_devices(self) -> tuple[FastDevice, ...]:
        return *self.pv, *self.devices

    @cached_property
    def device_columns(self) -> dict[str, tuple[int, str]]:
        """The columns of the scheduled devices' set-points, each with its fast unit and its measure."""
        each = enumerate(self.devices, len(self.pv))
        return {device.column(measure): (n, measure) for n, device in each for measure in device.COLUMNS}

    @property
    def links_slots(self) -> bool:
        """Whether a slot depends on its time or on those before it, so that rows are followed in time."""
        return self.looks_ahead or len(self.grid_connection.changes) > 1

    @property
    def looks_ahead(self) -> bool:
        return bool(self.devices or self.grid_connection.demand_charge)

    @cached_property
    def connection(self) -> Records:
        """One record of CONNECTION, for a slot of this plan that has no time."""
        found = self.grid_connection.in_slot(
            self.operation.period_seconds, self.price_scale, self.power_scale_mw
        )
        found["has_rules"] = not (
            self.fast.ranges["may_import"].all() and self.fast.ranges["may_export"].all()
        )
        return found

    @property
    def batteries(self) -> tuple[ScheduledDevice, ...]:
        return tuple(each for each in self.devices if isinstance(each, Battery))

    @cached_property
    def monitored(self) -> Ints:
        """The terminals whose voltages the bands apply to."""
        terminals = self.feeder.terminals
        return np.flatnonzero(self.voltage.covers(self.feeder)[terminals.bus[: terminals.own]])

    @cached_property
    def accepted(self) -> LimitFlags:
        """The limits that the promise leaves out."""
        return accepted_limits(self.feeder, self.monitored, self.accepted_violations)

    @cached_property
    def connection_points(self) -> tuple[ConnectionPoint, ...]:
        return *self.slow.connection_points, *self.fast.connection_points

    @property
    def pv_buses(self) -> Ints:
        return self.fast.buses[: self.fast.solar]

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
        prices, units = self.prices, [unit.slow_entry for unit in self.diesel]
        dearest = max((unit.linear + unit.quadratic * unit.high for unit in units), default=0.0)
        # Stored energy is worth what it will fetch, also in an hour when energy is free.
        dearest = max([dearest, *(abs(each.price_per_mwh) for each in self.schedules)])
        return max(abs(prices.buy), abs(prices.sell), prices.pv_surplus, _STANDBY_SHARE * dearest) or 1.0

    @property
    def cost_scale_per_hour(self) -> float:
        return self.price_scale * self.power_scale_mw

    @cached_property
    def effective_prices(self) -> EffectivePrices:
        return effective_prices(self.prices, self.price_scale)

    @property
    def solar_earns(self) -> float:
        """For each MWh that the PV units export."""
        return self.effective_prices.low - self.prices.pv_surplus
