"""What `curtailment: fair` costs against the cheapest dispatch, whose block follows its output."""

from dataclasses import replace

from gridtwostage.evaluation.evaluate import evaluate_in_steps
from gridtwostage.evaluation.result import FairnessCost, Result
from gridtwostage.evaluation.statistics import Statistics, paired_difference
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.slow.start import shift_block
from gridtwostage.uncertainty.samplers import Sampler

# The samples are paired, so this many give the difference to a few per cent.
_SAMPLES = 256


def with_fairness_cost(result: Result, judged_on: Sampler | None, jobs: int | None) -> Result:
    plan = result.plan
    if not plan.scenario.is_fair or SCHEMES[plan.scheme].is_local:
        return result
    cheapest = replace(plan, scenario=replace(plan.scenario, curtailment="cheapest"), lost_shares=None)
    count = min(_SAMPLES, result.evaluation.on_model.samples)

    def judged(own: Plan) -> Statistics:
        return next(evaluate_in_steps(own, judged_on, (count,), jobs=jobs))[0].on_model

    ours, theirs = judged(plan), judged(cheapest)
    if plan.scenario.prices.block is not None:
        theirs = judged(shift_block(cheapest, theirs.curtailed_mw - ours.curtailed_mw))
    found = FairnessCost(
        *paired_difference(ours, theirs),
        ours.curtailed_share - theirs.curtailed_share,
        theirs.worst_unit_share or 0.0,
    )
    return replace(result, fairness=found)
