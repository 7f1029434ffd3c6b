"""On how many samples a cycle judges its plan."""

import time

from gridtwostage.evaluation.evaluate import Evaluation, evaluate, evaluate_in_steps, worst_end
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.operation import tuning
from gridtwostage.operation.cycle.request import CycleRequest
from gridtwostage.operation.period import window_sampler
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import LIMIT_ALLOWANCE
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Algorithm, Scenario
from gridtwostage.progress import Progress
from gridtwostage.slow.start import balanced_start
from gridtwostage.slow.work import affordable, is_large
from gridtwostage.uncertainty.samplers import Sampler

# The slots that are timed on a large feeder: one chunk.
_TIMED_LARGE = 64


def samples_wanted(scenario: Scenario, request: CycleRequest) -> int:
    """Fewer than the default on a large feeder, unless the user gave a number."""
    asked = scenario.algorithm.eval_samples
    if asked != Algorithm.eval_samples or request.settings.get("eval_samples") is not None:
        return asked
    return affordable(scenario, tuning.CYCLE_WORK, tuning.LEAST_SAMPLES, asked)


def seconds_per_slot(scenario: Scenario, request: CycleRequest, history: Measurements) -> float:
    sampler = window_sampler(scenario, history)
    plan = balanced_start(scenario, request.scheme, sampler)

    def timed(count: int) -> float:
        began = time.perf_counter()
        evaluate(plan, sampler, count=count, jobs=1)
        return time.perf_counter() - began

    timed(1)  # loads the kernels
    # With metering a plan is judged at both ends of its impedances, and its margins make more limits bind.
    factor = 2 if scenario.metering else 1
    if is_large(scenario):
        # Setting up takes as long as many slots.
        spent = timed(_TIMED_LARGE)
        return factor * max(spent - timed(1), spent / 4) / _TIMED_LARGE
    samples = 256 if scenario.algorithm.solver == "auto" else 4
    return factor * timed(samples) / samples


def judge_on_few(
    plan: Plan, sampler: Sampler, count: int, until: float, on_progress: Progress | None
) -> tuple[Evaluation, Statistics]:
    """On `count` samples, or on more if they leave a doubt and would end by `until`, on `time.monotonic()`.

    Also gives the statistics of the first few, from which the cost of the meters is taken.
    """
    began, more = time.monotonic(), min(tuning.SECOND_LOOK * count, plan.scenario.algorithm.eval_samples)
    steps = evaluate_in_steps(
        plan, sampler, (min(tuning.PAIRED_SAMPLES, count), count, more), on_progress=on_progress
    )
    first, found = next(steps), worst_end(plan, next(steps))
    # A slot or two among few samples may be chance, and a false alarm costs more than a second look.
    in_doubt = LIMIT_ALLOWANCE < found.on_model.limit_violation_rate <= tuning.SECOND_LOOK * LIMIT_ALLOWANCE
    if in_doubt and began + 2 * (time.monotonic() - began) * more / count < until:
        found = worst_end(plan, next(steps))
    return found, next(end.on_model for end in first if end.impedance_error == found.impedance_error)
