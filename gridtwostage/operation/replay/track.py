"""Schemes through a stretch of a recording, period by period. A stretch can run in any process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, cast

from threadpoolctl import threadpool_limits

from gridtwostage.errors import SolverError
from gridtwostage.io.store.replay import NO_CONTROL
from gridtwostage.io.tables.zones import iso_time
from gridtwostage.operation.feedback import Observed, observe
from gridtwostage.operation.period import (
    UNSETTLED,
    Effort,
    Past,
    mean_value_plan,
    plan_period,
    window_sampler,
)
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.market import Prices
from gridtwostage.problem.plan import Plan, Scheme
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.slow.start import balanced_start
from gridtwostage.uncertainty.forecast import times_of

BASELINES = ("approx-average", "approx-probabilistic", "deterministic")


@dataclass(frozen=True, eq=False)
class Step:
    """One period: what was known at its start, and what came."""

    seconds: float
    prices: Prices
    history: Measurements
    rows: Measurements


class Decision(NamedTuple):
    """A row of `PeriodSeries`."""

    seconds: float
    substation_voltage_pu: float
    block_mw: float
    diesel_mw: float
    margin_pu: float
    iterations: int
    converged: bool


@dataclass
class Track:
    """One scheme's progress."""

    past: Past | None
    outcomes: list[Observed]
    decisions: list[Decision]
    failures: list[str]


def run_stretch(
    scenario: Scenario,
    pasts: dict[str, Past | None],
    steps: list[Step],
    on_step: Callable[[], None] | None = None,
) -> dict[str, Track]:
    tracks = {scheme: Track(past, [], [], []) for scheme, past in pasts.items()}
    effort = Effort(on_progress=(lambda *_: on_step()) if on_step else None)
    # Sums split over BLAS threads round differently, and no result may depend on the cores.
    with threadpool_limits(1):
        for step in steps:
            priced = replace(scenario, prices=step.prices)
            shared = cache(partial(mean_value_plan, priced, step.history))
            for scheme, track in tracks.items():
                _advance(track, priced, scheme, step, effort, shared)
    return tracks


def _advance(
    track: Track, scenario: Scenario, scheme: str, step: Step, effort: Effort, mean_value: Callable[[], Plan]
) -> None:
    margin_pu, iterations, converged = 0.0, 0, True
    if scheme == NO_CONTROL:
        plan = _uncontrolled(scenario, step.history)
    else:
        try:
            start = mean_value() if scheme in BASELINES else None
            period = plan_period(scenario, cast(Scheme, scheme), step.history, track.past, effort, start)
            track.past, training = period.past, period.training
            iterations, converged = training.iterations, training.stop_reason not in UNSETTLED
        except SolverError as error:
            # As with a failed cycle, the last good plan stays.
            if track.past is None:
                raise
            track.failures.append(f"at {iso_time(step.seconds)}: {error}")
            converged = False
        plan = replace(track.past.plan, scenario=scenario, z=scenario.slow.clip(track.past.plan.z))
        margin_pu = track.past.memory.margin_pu
    outcome = observe(plan, step.rows, control=scheme != NO_CONTROL)
    if track.past:
        # As in a cycle, a row that the plan was made from says nothing of how it did.
        new = times_of(step.rows) > times_of(step.history)[-1]
        track.past = track.past.after(times_of(step.rows)[new], outcome.slots.outside_tight[new])
    slow = plan.substation_voltage_pu, plan.block_mw, sum(plan.diesel_mw.values(), 0.0)
    track.outcomes.append(outcome)
    track.decisions.append(Decision(step.seconds, *slow, margin_pu, iterations, converged))


def _uncontrolled(scenario: Scenario, history: Measurements) -> Plan:
    plan = balanced_start(scenario, "deterministic", window_sampler(scenario, history))
    return replace(plan, z=scenario.slow.moved(plan.z, SUBSTATION, scenario.feeder.source_pu**2))
