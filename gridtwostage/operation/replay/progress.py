"""Schemes through a stretch of a recording, period by period. A stretch can run in any process."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from gridtwostage.arrays import Floats, Ints
from gridtwostage.clock import iso_time
from gridtwostage.devices.scheduling import State
from gridtwostage.errors import SolverError
from gridtwostage.io.store.replay import NO_CONTROL
from gridtwostage.local.simulation import ControlState
from gridtwostage.operation.ahead.day import DayAhead
from gridtwostage.operation.ahead.schedules import LookAheadStart
from gridtwostage.operation.feedback import GridOutcome, observe
from gridtwostage.operation.period import (
    UNSETTLED,
    LastPeriod,
    TrainingBudget,
    mean_value_plan,
    plan_period,
    window_sampler,
)
from gridtwostage.operation.positions import present_positions
from gridtwostage.operation.replay.connection import count_import
from gridtwostage.operation.replay.devices import first_states, run_states, run_uncontrolled
from gridtwostage.operation.replay.local import local_period
from gridtwostage.operation.replay.site import SiteState, first_state, run_period, without_control
from gridtwostage.operation.replay.switching import position_rows
from gridtwostage.operation.review import review, review_of, rows_late
from gridtwostage.problem.connection import GridConnection
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.fairness import LossAccount
from gridtwostage.problem.market import Prices
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import DETERMINISTIC, SCHEMES, SchemeName
from gridtwostage.slow.start import balanced_start
from gridtwostage.uncertainty.forecast import slot_seconds, times_of
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.peak import Peak, PeakMeter
from gridtwostage.uncertainty.tracking import Tracker


@dataclass(frozen=True, eq=False)
class ReplayPeriod:
    """One period: what was known at its start, and what came."""

    seconds: float
    prices: Prices
    history: Measurements
    rows: Measurements
    interval: float  # the usual time between the recording's rows
    hours: Floats  # for which each row stands
    connection: GridConnection  # with the limits from then on
    ahead: DayAhead | None  # with a look ahead


class Decision(NamedTuple):
    """A row of `PeriodSeries`."""

    seconds: float
    substation_voltage_pu: float
    block_mw: float
    diesel_mw: float
    margin_pu: float
    iterations: int
    converged: bool
    planned_mw: Floats  # of each scheduled device


class CarriedState(NamedTuple):
    """From one period to the next."""

    past: LastPeriod | None = None
    site: SiteState | None = None  # with metering
    controls: ControlState | None = None  # of `local`
    states: list[State] | None = None
    peak: Peak | None = None
    account: LossAccount | None = None  # with fair curtailment and no metering


@dataclass
class SchemeProgress:
    """One scheme's progress."""

    carried: CarriedState
    outcomes: list[GridOutcome]
    decisions: list[Decision]
    failures: list[str]
    positions: list[Ints] = field(default_factory=list)  # for each period, slots × devices
    operations: int = 0
    warnings: list[str] = field(default_factory=list)  # of the look ahead

    def then(self, later: "SchemeProgress") -> "SchemeProgress":
        return SchemeProgress(
            later.carried,
            self.outcomes + later.outcomes,
            self.decisions + later.decisions,
            self.failures + later.failures,
            self.positions + later.positions,
            self.operations + later.operations,
            self.warnings + later.warnings,
        )

    def add_switching(self, positions: Ints, operations: int) -> None:
        self.positions.append(positions)
        self.operations += operations

    def add(
        self,
        step: ReplayPeriod,
        plan: Plan,
        outcome: GridOutcome,
        margin_pu: float = 0.0,
        iterations: int = 0,
        converged: bool = True,
    ) -> None:
        slow = plan.substation_voltage_pu, plan.block_mw, sum(plan.diesel_mw.values(), 0.0)
        planned = np.array([each.power_mw for each in plan.scenario.schedules])
        self.outcomes.append(outcome)
        self.decisions.append(Decision(step.seconds, *slow, margin_pu, iterations, converged, planned))


def run_stretch(
    scenario: Scenario,
    starts: dict[str, CarriedState],
    steps: list[ReplayPeriod],
    on_step: Callable[[], None] | None = None,
) -> dict[str, SchemeProgress]:
    tracks = {scheme: SchemeProgress(carried, [], [], []) for scheme, carried in starts.items()}
    effort = TrainingBudget(on_progress=(lambda *_: on_step()) if on_step else None)
    # Sums split over BLAS threads round differently, and no result may depend on the cores.
    with threadpool_limits(1):
        for step in steps:
            priced = replace(scenario, prices=step.prices, grid_connection=step.connection)
            # Schemes that see the same sun and positions share the mean-value solution.
            shared = cache(partial(_mean_value, priced, step.history))
            for scheme, track in tracks.items():
                if scheme == NO_CONTROL:
                    _leave_alone(track, priced, step)
                elif SCHEMES[scheme].is_local:
                    _leave_to_controls(track, priced, step)
                else:
                    _advance(track, priced, cast(SchemeName, scheme), step, effort, shared)
    return tracks


def _mean_value(scenario: Scenario, history: Measurements, present: tuple[tuple[str, int], ...]) -> Plan:
    return mean_value_plan(replace(scenario, present=dict(present)), history)


def _states(track: SchemeProgress, scenario: Scenario, step: ReplayPeriod) -> list[State]:
    return track.carried.states or first_states(scenario, float(times_of(step.rows)[0]))


def _states_after(track: SchemeProgress, scenario: Scenario, step: ReplayPeriod) -> list[State]:
    """Follows `SchemeProgress.add`."""
    power = track.outcomes[-1].device_mw
    return run_states(scenario, _states(track, scenario, step), times_of(step.rows), step.hours, power)[0]


def _leave_alone(track: SchemeProgress, scenario: Scenario, step: ReplayPeriod) -> None:
    scenario, power = run_uncontrolled(scenario, _states(track, scenario, step), step.rows, step.interval)
    plan = _uncontrolled(scenario, step.history)
    track.add(
        step,
        plan,
        without_control(plan, step.rows, power)
        if scenario.metering
        else observe(plan, step.rows, uncontrolled_mw=power),
    )
    track.add_switching(position_rows(scenario, {}, len(step.rows)), 0)
    track.carried = CarriedState(states=_states_after(track, scenario, step))


def _leave_to_controls(track: SchemeProgress, scenario: Scenario, step: ReplayPeriod) -> None:
    scenario, power = run_uncontrolled(scenario, _states(track, scenario, step), step.rows, step.interval)
    period = local_period(scenario, step.history, step.rows, step.interval, track.carried.controls, power)
    track.add(step, period.plan, period.outcome)
    track.add_switching(period.positions, period.operations)
    track.carried = CarriedState(controls=period.memory, states=_states_after(track, scenario, step))


def _advance(
    track: SchemeProgress,
    scenario: Scenario,
    scheme: SchemeName,
    step: ReplayPeriod,
    effort: TrainingBudget,
    mean_value: Callable[[tuple[tuple[str, int], ...]], Plan],
) -> None:
    (past, site, *_), iterations, converged = track.carried, 0, False
    if scenario.metering and site is None:
        site = first_state(_uncontrolled(scenario, step.history), step.history)
    history = site.log if site else step.history
    # The recording's own positions are those of another control, so only the first are taken.
    present = present_positions(scenario, past.plan if past else None, None if past else step.history)
    scenario = replace(scenario, present=present)
    states, peak = _states(track, scenario, step), deepcopy(track.carried.peak) or Peak.of(step.connection)
    if peak and step.connection.demand_charge:
        PeakMeter(peak, step.connection.demand_charge, scenario.operation.timezone).move_to(step.seconds)
    ahead = (
        LookAheadStart(step.ahead, states, past.memory.profile if past else None, peak)
        if step.ahead
        else None
    )
    try:
        is_shared = SCHEMES[scheme].is_baseline and not (metering_of(scenario).output_only or ahead)
        start = mean_value(tuple(present.items())) if is_shared else None
        period = plan_period(scenario, scheme, history, past, effort, start, ahead)
        past, training = period.past, period.training
        track.warnings += period.warnings
        iterations, converged = training.iterations, training.stop_reason not in UNSETTLED
    except SolverError as error:
        # As with a failed cycle, the last good plan stays.
        if past is None:
            raise
        track.failures.append(f"at {iso_time(step.seconds)}: {error}")
    connection = replace(
        past.plan.scenario.grid_connection,
        changes=step.connection.changes,
        peak=asdict(peak) if peak else None,
    )
    priced = replace(past.plan.scenario, prices=scenario.prices, present=present, grid_connection=connection)
    plan = replace(past.plan, scenario=priced, z=priced.slow.clip(past.plan.z))
    tracker = Tracker(priced, states, partial(slot_seconds, step.interval))
    # The recording's own states are those of another control, too.
    recent = DispatchState(
        tracker=tracker, account=deepcopy(track.carried.account), wait_seconds=step.interval
    )
    if site:
        outcome, site = run_period(plan, step.rows, site, rows_late(scenario, step.interval), tracker)
    else:
        outcome = observe(plan, replace(step.rows, sensors=()), recent=recent)
    track.add(step, plan, outcome, past.memory.margin_pu, iterations, converged)
    positions = position_rows(scenario, present | plan.positions, len(step.rows))
    track.add_switching(positions, plan.switching_operations)
    # As in a cycle, a row that the plan was made from says nothing of how it did.
    log = site.log if site else step.rows
    if (new := times_of(log) > times_of(history)[-1]).any():
        found = review(plan, log[new]) if site else review_of(outcome, new)
        past = past.after(times_of(log)[new], found)
    if peak:
        count_import(scenario, peak, times_of(step.rows), step.hours, outcome.slots.import_mw)
    track.carried = CarriedState(
        past, site, states=_states_after(track, scenario, step), peak=peak, account=recent.account
    )


def _uncontrolled(scenario: Scenario, history: Measurements) -> Plan:
    scenario = replace(scenario, switching=None, voltage=replace(scenario.voltage, substation_step_pu=None))
    plan = balanced_start(scenario, DETERMINISTIC.name, window_sampler(scenario, history))
    return replace(plan, z=scenario.slow.moved(plan.z, SUBSTATION, scenario.feeder.source_pu**2))
