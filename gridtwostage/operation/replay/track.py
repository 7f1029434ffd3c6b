"""Schemes through a stretch of a recording, period by period. A stretch can run in any process."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from gridtwostage.arrays import Floats, Ints
from gridtwostage.clock import iso_time
from gridtwostage.devices.scheduling import State
from gridtwostage.errors import SolverError
from gridtwostage.io.store.replay import NO_CONTROL
from gridtwostage.local.practice import Memory
from gridtwostage.operation.ahead.schedules import Ahead, LookAheadStart
from gridtwostage.operation.feedback import Observed, observe
from gridtwostage.operation.period import (
    UNSETTLED,
    Effort,
    Past,
    mean_value_plan,
    plan_period,
    window_sampler,
)
from gridtwostage.operation.positions import present_positions
from gridtwostage.operation.replay.devices import first_states, run_states
from gridtwostage.operation.replay.local import local_period
from gridtwostage.operation.replay.recording import slot_seconds
from gridtwostage.operation.replay.site import SiteState, first_state, run_period, without_control
from gridtwostage.operation.replay.switching import position_rows
from gridtwostage.operation.review import review, review_of, rows_late
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.market import Prices
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import DETERMINISTIC, SCHEMES, SchemeName
from gridtwostage.slow.start import balanced_start
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.readout import Recent
from gridtwostage.uncertainty.tracking import Tracker


@dataclass(frozen=True, eq=False)
class Step:
    """One period: what was known at its start, and what came."""

    seconds: float
    prices: Prices
    history: Measurements
    rows: Measurements
    interval: float  # the usual time between the recording's rows
    hours: Floats  # for which each row stands
    ahead: Ahead | None  # with a look ahead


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


class Carried(NamedTuple):
    """From one period to the next."""

    past: Past | None = None
    site: SiteState | None = None  # with metering
    controls: Memory | None = None  # of `local`
    states: list[State] | None = None


@dataclass
class Track:
    """One scheme's progress."""

    carried: Carried
    outcomes: list[Observed]
    decisions: list[Decision]
    failures: list[str]
    positions: list[Ints] = field(default_factory=list)  # for each period, slots × devices
    operations: int = 0

    def then(self, later: "Track") -> "Track":
        return Track(
            later.carried,
            self.outcomes + later.outcomes,
            self.decisions + later.decisions,
            self.failures + later.failures,
            self.positions + later.positions,
            self.operations + later.operations,
        )

    def add_switching(self, positions: Ints, operations: int) -> None:
        self.positions.append(positions)
        self.operations += operations

    def add(
        self,
        step: Step,
        plan: Plan,
        outcome: Observed,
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
    starts: dict[str, Carried],
    steps: list[Step],
    on_step: Callable[[], None] | None = None,
) -> dict[str, Track]:
    tracks = {scheme: Track(carried, [], [], []) for scheme, carried in starts.items()}
    effort = Effort(on_progress=(lambda *_: on_step()) if on_step else None)
    # Sums split over BLAS threads round differently, and no result may depend on the cores.
    with threadpool_limits(1):
        for step in steps:
            priced = replace(scenario, prices=step.prices)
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


def _leave_alone(track: Track, scenario: Scenario, step: Step) -> None:
    plan = _uncontrolled(scenario, step.history)
    track.add(
        step,
        plan,
        without_control(plan, step.rows) if scenario.metering else observe(plan, step.rows, control=False),
    )
    track.add_switching(position_rows(scenario, {}, len(step.rows)), 0)


def _leave_to_controls(track: Track, scenario: Scenario, step: Step) -> None:
    period = local_period(scenario, step.history, step.rows, step.interval, track.carried.controls)
    track.add(step, period.plan, period.outcome)
    track.add_switching(period.positions, period.operations)
    track.carried = Carried(controls=period.memory)


def _advance(
    track: Track,
    scenario: Scenario,
    scheme: SchemeName,
    step: Step,
    effort: Effort,
    mean_value: Callable[[tuple[tuple[str, int], ...]], Plan],
) -> None:
    (past, site, _, states), iterations, converged = track.carried, 0, False
    if scenario.metering and site is None:
        site = first_state(_uncontrolled(scenario, step.history), step.history)
    history = site.log if site else step.history
    # The recording's own positions are those of another control, so only the first are taken.
    present = present_positions(scenario, past.plan if past else None, None if past else step.history)
    scenario = replace(scenario, present=present)
    states = first_states(scenario) if states is None else states
    ahead = LookAheadStart(step.ahead, states, past.memory.profile if past else None) if step.ahead else None
    try:
        is_shared = SCHEMES[scheme].is_baseline and not (metering_of(scenario).output_only or ahead)
        start = mean_value(tuple(present.items())) if is_shared else None
        period = plan_period(scenario, scheme, history, past, effort, start, ahead)
        past, training = period.past, period.training
        iterations, converged = training.iterations, training.stop_reason not in UNSETTLED
    except SolverError as error:
        # As with a failed cycle, the last good plan stays.
        if past is None:
            raise
        track.failures.append(f"at {iso_time(step.seconds)}: {error}")
    priced = replace(past.plan.scenario, prices=scenario.prices, present=present)
    plan = replace(past.plan, scenario=priced, z=priced.slow.clip(past.plan.z))
    tracker = Tracker(priced, states, partial(slot_seconds, step.interval)) if ahead else None
    # The recording's own states are those of another control, too.
    if site:
        outcome, site = run_period(plan, step.rows, site, rows_late(scenario, step.interval), tracker)
    else:
        outcome = observe(plan, replace(step.rows, sensors=()), recent=Recent(tracker=tracker))
    track.add(step, plan, outcome, past.memory.margin_pu, iterations, converged)
    positions = position_rows(scenario, present | plan.positions, len(step.rows))
    track.add_switching(positions, plan.switching_operations)
    # As in a cycle, a row that the plan was made from says nothing of how it did.
    log = site.log if site else step.rows
    if (new := times_of(log) > times_of(history)[-1]).any():
        found = review(plan, log[new]) if site else review_of(outcome, new)
        past = past.after(times_of(log)[new], found)
    track.carried = Carried(
        past, site, states=run_states(scenario, states, times_of(step.rows), step.hours, outcome.device_mw)[0]
    )


def _uncontrolled(scenario: Scenario, history: Measurements) -> Plan:
    scenario = replace(scenario, switching=None, voltage=replace(scenario.voltage, substation_step_pu=None))
    plan = balanced_start(scenario, DETERMINISTIC.name, window_sampler(scenario, history))
    return replace(plan, z=scenario.slow.moved(plan.z, SUBSTATION, scenario.feeder.source_pu**2))
