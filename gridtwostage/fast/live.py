"""One live row with metering: the feedback from the meters, and units that ignore their set-points."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.fast.metered import as_expected, solve_on, with_caps
from gridtwostage.fast.policy import Dispatch
from gridtwostage.fast.returning_sun import ReturningSun
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.unit_terms import fix_mvar, fix_mw, plain_terms
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.observer import Estimate
from gridtwostage.uncertainty.metering.readout import EstimatedRows, Readout
from gridtwostage.uncertainty.metering.typical import some_flow
from gridtwostage.uncertainty.tracking import Timeline


class LiveDispatch:
    def __init__(self, stage: FastStage) -> None:
        self.stage, self._returning_sun = stage, ReturningSun(stage)

    @cached_property
    def _without_the_deaf(self) -> FastStage:
        return self.stage.for_any_terms()

    def respond(
        self, plan: Plan, readout: Readout, row: EstimatedRows, timeline: Timeline | None
    ) -> Dispatch:
        """A unit that ignores its set-points is sent those that it would get if all obeyed."""
        fast, follower, recent, estimate = plan.scenario.fast, readout.follower, readout.recent, row.estimate
        # While the meters have shown too many slots outside, none leaves by choice.
        strict = row.lacking or bool(follower.feedback_pu is not None and follower.feedback_pu.max() > 0)
        asked = answer = with_caps(plan, estimate, solve_on(self.stage, plan, estimate, strict, timeline))
        if not asked.summary["solved"][0]:
            return asked
        bright_mw = (
            recent.sun_headroom.brightest_mw if recent.sun_headroom and follower.expects_rises else None
        )
        terms = plan.unit_terms if plan.scenario.is_fair else plain_terms(fast)
        deaf_to_mw = deaf_to_any = np.zeros(len(fast), bool)
        if recent.obedience and (ignores := recent.obedience.ignores).any():
            output = np.where(np.isnan(readout.output), recent.obedience.own_output, readout.output)
            deaf_to_mw, deaf_to_any = ignores[0], ignores[0] | ignores[1]
            fix_mw(terms, deaf_to_mw, output[0])
            fix_mvar(terms, deaf_to_any, output[1])
            estimate = (
                estimate if bright_mw is None else _with_room(plan, estimate, output, deaf_to_mw, bright_mw)
            )
            found = solve_on(
                self._without_the_deaf, plan, estimate, strict, timeline and timeline.again(), terms
            )
            if not found.summary["solved"][0]:
                return found
            answer = with_caps(plan, estimate, found)
        follower.settle(estimate, answer.v_squared[0], not answer.infeasible[0])
        if bright_mw is not None:
            answer = self._returning_sun.ready_for(bright_mw, plan, estimate, answer, terms, timeline)
        answer = as_expected(plan, estimate, answer)
        if deaf_to_any.any():
            answer = replace(
                answer,
                p_mw=np.where(
                    deaf_to_mw, np.minimum(asked.p_mw, fast.padded(estimate.seen_mw, np.inf)), answer.p_mw
                ),
                limit_mw=np.where(deaf_to_mw, asked.limit_mw, answer.limit_mw),
                q_mvar=np.where(deaf_to_any, asked.q_mvar, answer.q_mvar),
            )
        recent.send(
            np.array([answer.limit_mw[0], answer.q_mvar[0]]), metering_of(plan.scenario).delay_seconds
        )
        return answer


def _with_room(plan: Plan, estimate: Estimate, output: Floats, is_deaf: Bools, bright_mw: Floats) -> Estimate:
    """With the limits narrowed by what the deaf units would add, should the sun return to them."""
    rise_mw = is_deaf * np.maximum(plan.scenario.fast.padded(bright_mw, -np.inf) - output[0], 0)
    given = np.array([output[0], output[0] + rise_mw]), output[[1, 1]]
    now, then = some_flow(plan, estimate.samples[np.zeros(2, np.int64)], *given, 0.0).v_squared
    limits = estimate.limits.copy()
    for edge in ("tight_high", "loose_high"):
        limits[edge] -= np.maximum(then - now, 0)
    limits["export_margin_mw"][:, 0] += rise_mw.sum()
    return estimate._replace(limits=limits)
