"""A promise for each bus. It asks less than one for the whole feeder, so its plan must never cost more."""

from collections import Counter
from dataclasses import replace

from gridtwostage.evaluation.evaluate import evaluate
from gridtwostage.evaluation.statistics import paired_difference
from gridtwostage.evaluation.verdict import judge
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import SCHEMES, Promise, SchemeName
from gridtwostage.slow.training import Training, TrainingOptions, train
from gridtwostage.uncertainty.samplers import training_sampler


def train_for_promise(scenario: Scenario, scheme: SchemeName, options: TrainingOptions) -> Training:
    """As `train`. For each bus, it goes on from the plan for the whole feeder, and keeps the better one."""
    if scenario.voltage.alpha_per == "feeder" or SCHEMES[scheme].promise is not Promise.PROBABILISTIC:
        return train(scenario, scheme, options)
    whole = replace(scenario, voltage=replace(scenario.voltage, alpha_per="feeder"))
    first = train(whole, scheme, replace(options, on_trace=None))
    judged_by = replace(first.plan.scenario, voltage=scenario.voltage)
    first = replace(first, plan=replace(first.plan, scenario=judged_by))
    start = first.plan if judged_by.feeder is scenario.feeder else None
    second = train(
        scenario, scheme, replace(options, start=start, margin_model=start.margin_model if start else None)
    )
    # On samples that the final evaluation does not see.
    sampler, seed = training_sampler(judged_by), scenario.seed + 1
    before, after = (
        evaluate(each.plan, sampler, seed=seed, jobs=options.jobs).on_model for each in (first, second)
    )
    change, half_width = paired_difference(after, before)
    is_better = judge(second.plan, after).kept and change + half_width < 0
    return replace(
        second if is_better or not judge(first.plan, before).kept else first,
        iterations=first.iterations + second.iterations,
        seconds=first.seconds + second.seconds,
        handed_over=dict(Counter(first.handed_over) + Counter(second.handed_over)),
    )
