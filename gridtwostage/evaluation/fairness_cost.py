"""What `curtailment: fair` costs against the cheapest dispatch, at the same slow decision."""

from dataclasses import replace

from gridtwostage.evaluation.evaluate import evaluate_in_steps
from gridtwostage.evaluation.result import FairnessCost, Result
from gridtwostage.evaluation.statistics import paired_difference
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.uncertainty.samplers import Sampler

# The samples are paired, so this many give the difference to a few per cent.
_SAMPLES = 256


def with_fairness_cost(result: Result, judged_on: Sampler | None, jobs: int | None) -> Result:
    plan = result.plan
    if not plan.scenario.is_fair or SCHEMES[plan.scheme].is_local:
        return result
    cheapest = replace(plan, scenario=replace(plan.scenario, curtailment="cheapest"), lost_shares=None)
    count = min(_SAMPLES, result.evaluation.on_model.samples)
    ours, theirs = (
        next(evaluate_in_steps(each, judged_on, (count,), jobs=jobs))[0].on_model for each in (plan, cheapest)
    )
    found = FairnessCost(
        *paired_difference(ours, theirs),
        ours.curtailed_share - theirs.curtailed_share,
        theirs.worst_unit_share or 0.0,
    )
    return replace(result, fairness=found)
