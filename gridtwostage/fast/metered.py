"""The fast stage on an estimate: set-points with their caps, and what they do to the true state."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats, Records
from gridtwostage.fast.caps import caps
from gridtwostage.fast.policy import Dispatch, dispatch_with
from gridtwostage.fast.slot import TIGHT
from gridtwostage.fast.stage import FastStage
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.fairness import RunningAccount
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.no_worse import held_no_worse
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.schemes import Promise
from gridtwostage.problem.settlement import slot_cost
from gridtwostage.uncertainty.metering.observer import Estimate
from gridtwostage.uncertainty.metering.simulation import Simulation
from gridtwostage.uncertainty.tracking import Timeline

# A unit within this share of its rating of the sun is not curtailed.
_UNCURTAILED = 1e-6


def respond(
    stage: FastStage,
    plan: Plan,
    estimate: Estimate,
    *,
    strict: bool = False,
    timeline: Timeline | None = None,
    account: RunningAccount | None = None,
    sun_rises: Bools | bool = True,
) -> Dispatch:
    """The answer's powers, voltages and cost are those expected, and its `limit_mw` is the cap.

    With `strict`, a probabilistic plan never leaves the band by choice. A simulation says in which rows the
    sun will rise, since only there does a cap above the set-point matter.
    """
    answer = with_caps(
        plan, estimate, solve_on(stage, plan, estimate, strict, timeline, None, account), sun_rises
    )
    return as_expected(plan, estimate, answer)


def solve_on(
    stage: FastStage,
    plan: Plan,
    estimate: Estimate,
    strict: bool,
    timeline: Timeline | None,
    terms: Records = None,
    account: RunningAccount | None = None,
) -> Dispatch:
    policy = replace(plan, violation_price=np.inf) if strict and plan.trains_z else plan
    return dispatch_with(
        stage, policy, estimate.samples, estimate.limits, plan.trains_z, None, timeline, terms, account
    )


def aims_inside(plan: Plan, answer: Dispatch) -> Bools:
    """The rows that are held to the tight band."""
    inside = (answer.summary["tight_excess"] <= TOLERANCE) & (plan.promise is not Promise.AVERAGE)
    return np.asarray(inside | (answer.summary["band"] == TIGHT))


def with_caps(plan: Plan, estimate: Estimate, answer: Dispatch, sun_rises: Bools | bool = True) -> Dispatch:
    fast, p, q = plan.scenario.fast, answer.p_mw, answer.q_mvar
    uncurtailed = p >= fast.padded(estimate.samples.solar_mw, np.inf) - _UNCURTAILED * fast.rating_mva
    rise = uncurtailed * np.maximum(np.sqrt(np.maximum(np.square(fast.rating_mva) - np.square(q), 0)) - p, 0)
    rise *= np.reshape(sun_rises, (-1, 1))
    limits = held_no_worse(plan.scenario, plan.model, plan.z, estimate.samples, estimate.limits)
    tight, least = aims_inside(plan, answer), answer.summary["least_import_mw"]
    return replace(answer, limit_mw=caps(plan, estimate.samples, limits, p, q, rise, tight, least))


def as_expected(plan: Plan, estimate: Estimate, answer: Dispatch) -> Dispatch:
    """From the model's voltages at the sun that was sought, to the real ones at the sun that was seen."""
    if (answer.pv_mw > estimate.seen_mw).any():
        answer = _at_the_sun_seen(plan, estimate, answer)
    return replace(answer, v_squared=estimate.scale * answer.v_squared + estimate.offset)


def _at_the_sun_seen(plan: Plan, estimate: Estimate, answer: Dispatch) -> Dispatch:
    """What to expect of set-points that seek more. Q stays as asked, for the case that there is more."""
    scenario, samples = plan.scenario, estimate.samples
    p, q = scenario.fast.delivered(answer.p_mw, answer.q_mvar, estimate.seen_mw)
    flow = flow_under(scenario, plan.z, samples, p, q, exact=not plan.grid_model.is_linear)
    answer.summary["import_mw"], cost = (
        flow.import_mw,
        slot_cost(scenario, plan.z, samples.load_mw, p, flow.import_mw),
    )
    return replace(answer, p_mw=p, v_squared=flow.v_squared, cost_per_hour=cost)


class Trial(NamedTuple):
    """Rows dispatched on what the meters showed, beside what was true."""

    estimate: Estimate
    answer: Dispatch
    true: Samples
    p_mw: Floats  # as delivered
    q_mvar: Floats
    error: float  # of the impedances

    def flow(self, plan: Plan, *, exact: bool | None = None) -> PowerFlow:
        """By default on the plan's own model, where the exact one stands in for its relaxation."""
        exact = not plan.grid_model.is_linear if exact is None else exact
        return flow_under(
            plan.scenario, plan.z, self.true, self.p_mw, self.q_mvar, exact=exact, error=self.error
        )


def try_on(
    stage: FastStage, plan: Plan, simulation: Simulation, samples: Samples, rng: np.random.Generator
) -> Trial:
    estimate, true = simulation.pair(samples, rng)
    rises = np.asarray((true.solar_mw > estimate.samples.solar_mw).any(axis=1))
    answer = respond(stage, plan, estimate, sun_rises=rises)
    p, q = plan.scenario.fast.delivered(answer.limit_mw, answer.q_mvar, true.solar_mw)
    return Trial(estimate, answer, true, p, q, simulation.error)


def at_each_end(ends: Sequence[Simulation], attempt: Callable[[Simulation], Trial]) -> list[Trial]:
    """Only a meter's reading shows the impedances. With none, the first end's set-points serve for all."""
    if ends[0].observer.coverage.meters:
        return list(map(attempt, ends))
    first = attempt(ends[0])
    return [first._replace(error=end.error) for end in ends]
