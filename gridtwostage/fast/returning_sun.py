"""Caps and Mvar for the moment at which a cloud has passed, which comes before new set-points can."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.fast.metered import aims_inside, solve_on, with_caps
from gridtwostage.fast.policy import Dispatch
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE, overload
from gridtwostage.problem.schemes import Promise
from gridtwostage.problem.unit_terms import fix_mvar, fix_mw
from gridtwostage.uncertainty.metering.observer import Estimate
from gridtwostage.uncertainty.tracking import Timeline

# Under a broken sky, about this share of the room that is made for the sun's return gets used.
_RETURN_CHANCE = 0.3
# Room for that is worth another solve if the caps lack this share of the PV units' rating.
_LEAST_RETURN = 0.02
# The Mvar for a bright sun may take the present voltages past their narrowed limits by this share of the
# margins' spread.
_LEEWAY_SPREADS = 0.7
# A unit is curtailed if it gives up this share of its rating.
_CUT_SHARE = 1e-3


class ReturningSun:
    """Each kind of solve has a stage of its own, since it starts from the last one of its kind."""

    def __init__(self, stage: FastStage) -> None:
        self._stage = stage

    @cached_property
    def _at_bright_sun(self) -> FastStage:
        return self._stage.for_any_terms()

    @cached_property
    def _at_fixed_mvar(self) -> FastStage:
        return self._stage.for_any_terms()

    def ready_for(
        self,
        bright_mw: Floats,
        plan: Plan,
        estimate: Estimate,
        answer: Dispatch,
        terms: Records,
        timeline: Timeline | None,
    ) -> Dispatch:
        """Set-points that also hold at this sun, and that leave each unit what `answer` gives it now."""
        fast, now_mw, given = plan.scenario.fast, estimate.samples.solar_mw[0], terms.copy()
        bright_mw, obeys = np.maximum(bright_mw, now_mw), terms["most_mw"][: fast.solar] > 0
        is_free = obeys & (answer.pv_mw[0] >= now_mw - _LEAST_RETURN * fast.solar_mw)
        by_choice = plan.promise is Promise.PROBABILISTIC and not aims_inside(plan, answer)[0]
        if (
            by_choice
            or np.maximum(bright_mw - answer.pv_limit_mw[0], 0) @ is_free
            <= _LEAST_RETURN * fast.solar_mw.sum()
        ):
            return answer
        fix_mw(given, np.arange(len(fast)) >= fast.solar, answer.p_mw[0])
        terms, earned = given.copy(), max(plan.scenario.solar_earns, 0.0)
        terms["least_mw"][: fast.solar] = obeys * answer.pv_mw[0]
        terms["price"] = _RETURN_CHANCE * (earned + terms["price"]) - earned
        terms["steepness"] *= _RETURN_CHANCE
        bright, again = (
            estimate._replace(samples=replace(estimate.samples, solar_mw=bright_mw[None])),
            timeline and timeline.again(),
        )
        found = solve_on(self._at_bright_sun, plan, bright, True, again, terms)
        if found.summary["solved"][0]:
            ready = replace(
                answer, p_mw=found.p_mw, q_mvar=found.q_mvar, limit_mw=with_caps(plan, bright, found).limit_mw
            )
            answer = self._safe_now(plan, estimate, answer, ready, given, again)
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
        found = solve_on(self._at_fixed_mvar, plan, estimate, True, timeline, terms)
        is_cut = found.p_mw < p_mw - _CUT_SHARE * fast.rating_mva
        lowered = replace(
            ready,
            p_mw=np.where(is_cut, found.p_mw, ready.p_mw),
            limit_mw=np.where(is_cut, found.p_mw, ready.limit_mw),
        )
        return (
            lowered if found.summary["solved"][0] and _holds_now(plan, estimate, answer, lowered) else answer
        )


def _holds_now(plan: Plan, estimate: Estimate, answer: Dispatch, ready: Dispatch) -> bool:
    """Whether `ready` keeps the limits at the present sun about as well as `answer` does."""
    scenario, limits, summary = plan.scenario, estimate.limits[0], answer.summary[0]
    given = scenario.fast.delivered(ready.p_mw, ready.q_mvar, estimate.samples.solar_mw)
    flow = flow_under(scenario, plan.z, estimate.samples, *given, exact=not plan.grid_model.is_linear)
    band, v = "loose" if plan.promise is Promise.AVERAGE else "tight", flow.v_squared[0]
    leeway = _LEEWAY_SPREADS * estimate.weights[0] @ estimate.margins.spread
    excess = (np.array([limits[f"{band}_low"] - v, v - limits[f"{band}_high"]]) - leeway).max()
    lines = overload(flow.p_mw[0], flow.q_mvar[0], limits["per_rating_squared"]).max()
    # Mvar that are not needed yet raise the losses, and so the import.
    is_import_held = (
        summary["marginal_price"] > scenario.effective_prices.high + scenario.effective_prices.losses
    )
    return bool(
        excess <= max(summary[f"{band}_excess"], 0) + TOLERANCE
        and lines <= max(summary["line_excess"], 0) + TOLERANCE
        and not (is_import_held and scenario.grid_connection and flow.import_mw[0] > summary["import_mw"])
    )
