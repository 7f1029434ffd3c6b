"""One live row with metering: feedback from the meters, units that ignore their set-points, a rising sun."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridtwostage.arrays import Bools, Floats, Records
from gridtwostage.fast.metered import aims_inside, as_expected, solve_on, with_caps
from gridtwostage.fast.policy import Dispatch
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE, overload
from gridtwostage.problem.scenario import Solver
from gridtwostage.problem.schemes import MODELS, Promise
from gridtwostage.problem.unit_terms import fix_mvar, fix_mw, plain_terms
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.observer import Estimate
from gridtwostage.uncertainty.metering.readout import EstimatedRows, Readout
from gridtwostage.uncertainty.metering.typical import some_flow
from gridtwostage.uncertainty.tracking import Timeline

# Under a broken sky, about this share of the room that is made for the sun's return gets used.
_RETURN_CHANCE = 0.3
# Room for that is worth another solve if the caps lack this share of the PV units' rating.
_LEAST_RETURN = 0.02
# The Mvar for a bright sun may take the present voltages this far past their narrowed limits, in pu².
_RETURN_LEEWAY = 2e-3
# A unit is curtailed if it gives up this share of its rating.
_CUT_SHARE = 1e-3
# A metered voltage this near its narrowed limit is held back by it, in pu².
_BINDING = 2e-3


class LiveDispatch:
    def __init__(self, stage: FastStage, solver: Solver) -> None:
        self.stage, self.solver = stage, solver

    def _new_stage(self) -> FastStage:
        model = MODELS[self.stage.model].unrelaxed.name
        return FastStage(self.stage.scenario, model, self.solver, any_terms=True)

    # Each kind of solve has a stage of its own, since it starts from the last one of its kind.
    @cached_property
    def _without_the_deaf(self) -> FastStage:
        return self._new_stage()

    @cached_property
    def _at_bright_sun(self) -> FastStage:
        return self._new_stage()

    @cached_property
    def _at_fixed_mvar(self) -> FastStage:
        return self._new_stage()

    def respond(
        self, plan: Plan, readout: Readout, row: EstimatedRows, timeline: Timeline | None
    ) -> Dispatch:
        """A unit that ignores its set-points is sent those that it would get if all obeyed."""
        recent, estimate = readout.recent, row.estimate
        # While the meters have shown too many slots outside, none leaves by choice.
        strict = row.lacking or bool(readout.feedback_pu is not None and readout.feedback_pu.max() > 0)
        asked = answer = with_caps(plan, estimate, solve_on(self.stage, plan, estimate, strict, timeline))
        ignores = (
            recent.obedience.ignores if recent.obedience else np.zeros((2, len(plan.scenario.fast)), bool)
        )
        terms = plan.unit_terms if plan.scenario.is_fair else plain_terms(plan.scenario.fast)
        if ignores.any() and recent.obedience:
            output = np.where(np.isnan(readout.output), recent.obedience.own_output, readout.output)
            if recent.sun_headroom and readout.expects_rises:
                estimate = _with_room(plan, estimate, output, ignores[0], recent.sun_headroom.brightest_mw)
            fix_mw(terms, ignores[0], output[0])
            fix_mvar(terms, ignores[0] | ignores[1], output[1])
            found = solve_on(
                self._without_the_deaf, plan, estimate, strict, timeline and timeline.again(), terms
            )
            answer = with_caps(plan, estimate, found) if found.summary["solved"][0] else asked
        if not answer.summary["solved"][0]:
            return answer
        readout.settle(not answer.infeasible[0], _binds(readout, estimate, answer), estimate)
        if recent.sun_headroom and readout.expects_rises:
            bright_mw = recent.sun_headroom.brightest_mw
            answer = self._ready_for(bright_mw, plan, estimate, answer, terms, ignores[0], timeline)
        answer = as_expected(plan, estimate, answer)
        if ignores.any():
            sent = {
                name: np.where(own, getattr(asked, name), getattr(answer, name))
                for name, own in (("limit_mw", ignores[0]), ("q_mvar", ignores.any(axis=0)))
            }
            p_mw = np.where(
                ignores[0],
                plan.scenario.fast.delivered(asked.p_mw, asked.q_mvar, estimate.seen_mw)[0],
                answer.p_mw,
            )
            answer = replace(answer, p_mw=p_mw, limit_mw=sent["limit_mw"], q_mvar=sent["q_mvar"])
        recent.send(
            np.array([answer.limit_mw[0], answer.q_mvar[0]]), metering_of(plan.scenario).delay_seconds
        )
        return answer

    def _ready_for(
        self,
        bright_mw: Floats,
        plan: Plan,
        estimate: Estimate,
        answer: Dispatch,
        terms: Records,
        is_deaf: Bools,
        timeline: Timeline | None,
    ) -> Dispatch:
        """Caps and Mvar that also hold if the sun returns, and that take nothing from any unit meanwhile."""
        scenario, fast, now = plan.scenario, plan.scenario.fast, estimate.samples.solar_mw[0]
        is_solar, bright_mw = np.arange(len(fast)) < fast.solar, np.maximum(bright_mw, now)
        is_free = answer.pv_mw[0] >= now - _LEAST_RETURN * fast.solar_mw
        lacking = np.maximum(bright_mw - answer.pv_limit_mw[0], 0) @ (is_free & ~is_deaf[: fast.solar])
        by_choice = plan.promise is Promise.PROBABILISTIC and not aims_inside(plan, answer)[0]
        if by_choice or lacking < _LEAST_RETURN * fast.solar_mw.sum():
            return answer
        fix_mw(terms, ~is_solar, answer.p_mw[0])
        given, earned = terms.copy(), max(scenario.solar_earns, 0.0)
        terms["least_mw"][is_solar & ~is_deaf] = answer.p_mw[0, is_solar & ~is_deaf]
        terms["price"] = _RETURN_CHANCE * (earned + terms["price"]) - earned
        terms["steepness"] *= _RETURN_CHANCE
        bright = estimate._replace(samples=replace(estimate.samples, solar_mw=bright_mw[None]))
        found = solve_on(self._at_bright_sun, plan, bright, True, timeline and timeline.again(), terms)
        if found.summary["solved"][0]:
            ready = replace(
                answer, p_mw=found.p_mw, q_mvar=found.q_mvar, limit_mw=with_caps(plan, bright, found).limit_mw
            )
            answer = self._safe_now(plan, estimate, answer, ready, given, timeline)
        if timeline:  # the import to expect is still that at the present sun
            timeline.note(answer.p_mw[0, fast.solar :], answer.import_mw[0])
        return answer

    def _safe_now(
        self,
        plan: Plan,
        estimate: Estimate,
        answer: Dispatch,
        ready: Dispatch,
        terms: Records,
        timeline: Timeline | None,
    ) -> Dispatch:
        """`ready`, with the caps lowered where its Mvar do not suit the present sun. Else `answer`."""
        fast = plan.scenario.fast
        if _holds_now(plan, estimate, answer, ready):
            return ready
        (p_mw,), (q_mvar,) = fast.delivered(ready.p_mw, ready.q_mvar, estimate.samples.solar_mw)
        terms["most_mw"][: fast.solar] = np.minimum(terms["most_mw"], p_mw)[: fast.solar]
        fix_mvar(terms, np.ones(len(fast), bool), q_mvar)
        found = solve_on(self._at_fixed_mvar, plan, estimate, True, timeline and timeline.again(), terms)
        is_cut = found.p_mw < p_mw - _CUT_SHARE * fast.rating_mva
        lowered = replace(
            ready,
            p_mw=np.where(is_cut, found.p_mw, ready.p_mw),
            limit_mw=np.where(is_cut, found.p_mw, ready.limit_mw),
        )
        return (
            lowered if found.summary["solved"][0] and _holds_now(plan, estimate, answer, lowered) else answer
        )


def _with_room(plan: Plan, estimate: Estimate, output: Floats, is_deaf: Bools, bright_mw: Floats) -> Estimate:
    """With the limits narrowed by what the deaf units would add, should the sun return to them."""
    scenario, p_mw = plan.scenario, np.nan_to_num(output[0])
    rise_mw = is_deaf * np.maximum(scenario.fast.padded(bright_mw, -np.inf) - p_mw, 0)
    given = np.array([p_mw, p_mw + rise_mw]), np.nan_to_num(output[[1, 1]])
    now, then = some_flow(plan, estimate.samples[np.zeros(2, np.int64)], *given, 0.0).v_squared
    limits = estimate.limits.copy()
    for edge in ("tight_high", "loose_high"):
        limits[edge] -= np.maximum(then - now, 0)
    limits["export_margin_mw"][:, 0] += rise_mw.sum()
    return estimate._replace(limits=limits)


def _binds(readout: Readout, estimate: Estimate, answer: Dispatch) -> Bools:
    """For each side of the tight band, whether it holds a metered voltage back."""
    v, limits = answer.v_squared[0, readout.metered], estimate.limits[0, readout.metered]
    return np.array([(v < limits["tight_low"] + _BINDING).any(), (v > limits["tight_high"] - _BINDING).any()])


def _holds_now(plan: Plan, estimate: Estimate, answer: Dispatch, bright: Dispatch) -> bool:
    """Whether the set-points for a bright sun keep the limits at the present one as well as `answer` does."""
    scenario, limits, summary = plan.scenario, estimate.limits[0], answer.summary[0]
    given = scenario.fast.delivered(bright.p_mw, bright.q_mvar, estimate.samples.solar_mw)
    flow = flow_under(scenario, plan.z, estimate.samples, *given, exact=not plan.grid_model.is_linear)
    band, v = "loose" if plan.promise is Promise.AVERAGE else "tight", flow.v_squared[0]
    excess = np.maximum(limits[f"{band}_low"] - v, v - limits[f"{band}_high"]).max()
    lines = overload(flow.p_mw[0], flow.q_mvar[0], limits["per_rating_squared"]).max()
    return bool(
        excess <= max(summary[f"{band}_excess"], 0) + _RETURN_LEEWAY
        and lines <= max(summary["line_excess"], 0) + TOLERANCE
        and flow.import_mw[0]
        <= max(summary["import_mw"], min(scenario.connection[0][["max_mw", "peak_mw"]].tolist()))
    )
