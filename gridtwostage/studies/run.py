"""`gts run`: make a plan, evaluate it on fresh samples, and store it."""

from collections import Counter
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from gridtwostage.evaluation.bound import certify, why_no_bound
from gridtwostage.evaluation.evaluate import Evaluation, evaluate
from gridtwostage.evaluation.fairness_cost import with_fairness_cost
from gridtwostage.evaluation.meter_value import known_exactly, value_meters
from gridtwostage.evaluation.remedy import narrowest_bands
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.standing import accepted_findings, new_findings
from gridtwostage.evaluation.verdict import judge
from gridtwostage.io.store.container import StoreWriter
from gridtwostage.io.store.run import RunWriter
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario, Solver
from gridtwostage.problem.schemes import SCHEMES, ModelName, SchemeName
from gridtwostage.progress import Progress
from gridtwostage.slow.loop import Trace
from gridtwostage.slow.training import Training, TrainingOptions, fast_scenario, train
from gridtwostage.studies.local import local_training, local_warnings
from gridtwostage.studies.per_bus import train_for_promise
from gridtwostage.uncertainty.samplers import Sampler, effective_rows, training_sampler

# A share of α takes about this many independent violations to measure.
_VIOLATIONS_NEEDED = 20


def override(
    scenario: Scenario,
    *,
    model: ModelName | None = None,
    seed: int | None = None,
    iterations: int | None = None,
    eval_samples: int | None = None,
    solver: Solver | None = None,
) -> Scenario:
    """The scenario with the command line's settings in place of its own."""

    def given(**values: Any) -> dict[str, Any]:
        return {name: value for name, value in values.items() if value is not None}

    algorithm = replace(
        scenario.algorithm, **given(iterations=iterations, eval_samples=eval_samples, solver=solver)
    )
    return replace(scenario, algorithm=algorithm, **given(model=model, seed=seed))


@dataclass(frozen=True, eq=False)
class Job:
    """One run. It holds all that it needs, so another machine can do it."""

    scenario: Scenario
    scheme: SchemeName
    fast_model: ModelName | None = None
    as_published: bool = False
    certify: bool = False


def run_job(
    job: Job,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Result:
    """With `out`, the iterates are streamed to that file as the run goes."""
    options = TrainingOptions(job.fast_model, job.as_published, jobs=jobs, on_progress=on_progress)
    if out is None:
        return _solve(job, options)
    with StoreWriter(Path(out), "run") as store:
        writer = RunWriter(store.root, fast_scenario(job.scenario, job.fast_model), job.scheme)

        def on_trace(trace: Trace) -> None:
            writer.add_trace(trace)
            store.pending.check()

        result = _solve(job, replace(options, on_trace=on_trace))
        writer.add_result(result)
    return result


def _solve(job: Job, options: TrainingOptions) -> Result:
    if SCHEMES[job.scheme].is_local:
        training = local_training(fast_scenario(job.scenario, job.fast_model))
    else:
        training = train_for_promise(job.scenario, job.scheme, options)
    sampler = training_sampler(training.plan.scenario)
    evaluation = evaluate(training.plan, jobs=options.jobs, on_progress=options.on_progress)
    result = with_fairness_cost(conclude(training, evaluation, sampler, options.jobs), None, options.jobs)
    if job.scenario.metering and training.plan.trains_z:
        result = replace(
            result,
            metering=value_meters(result, _exact_plan(job, result, options), sampler, jobs=options.jobs),
        )
    if not job.certify:
        return result
    if reason := why_no_bound(training.plan.scenario):
        return replace(result, warnings=(*result.warnings, f"The plan is not certified: {reason}."))
    cost = evaluation.on_model.cost_per_hour
    return replace(
        result, certificate=certify(training.plan, cost, sampler, options.jobs, options.on_progress)
    )


def _exact_plan(job: Job, result: Result, options: TrainingOptions) -> Plan:
    """It starts from the result's plan, and takes no more iterations than that did."""
    scenario = known_exactly(result.plan.scenario, result.evaluation)
    scenario = replace(
        scenario, algorithm=replace(scenario.algorithm, max_iterations=result.training.iterations)
    )
    return train(scenario, job.scheme, replace(options, start=result.plan, warm=True, on_trace=None)).plan


def conclude(training: Training, evaluation: Evaluation, sampler: Sampler, jobs: int | None = None) -> Result:
    """Judge an evaluated plan, and say what a user should know before relying on it."""
    plan = training.plan
    verdict, remedy = judge(plan, evaluation.on_model), None
    standing = accepted_findings(plan.scenario, evaluation.on_model)
    # A baseline's miss says nothing of the bands, and nor does that of a run that was cut short.
    if plan.trains_z and not training.as_published and training.stop_reason != "deadline":
        remedy = narrowest_bands(
            plan, evaluation.on_model, verdict, sampler, training.slow_model == plan.model, jobs
        )
        standing += new_findings(plan, evaluation, verdict, sampler)
    warnings = (*input_warnings(plan.scenario), *_run_warnings(training, evaluation))
    on_grid = judge(plan, evaluation.ac_check)
    return Result(training, evaluation, verdict, on_grid, remedy, warnings=warnings, standing=tuple(standing))


def input_warnings(scenario: Scenario) -> list[str]:
    warnings, rows = list(scenario.feeder.notes), scenario.uncertainty
    if isinstance(rows, Measurements):
        warnings += rows.notes
        worth, needed = effective_rows(rows.values), _VIOLATIONS_NEEDED / scenario.voltage.alpha
        if worth < needed:
            alike = (
                f", which are so alike in time that they count as {worth:.0f}"
                if worth < 0.7 * len(rows)
                else ""
            )
            warnings.append(
                f"Too few rows to support alpha = {scenario.voltage.alpha:g}: there are {len(rows)}"
                f"{alike}, and it takes about {needed:.0f} independent ones. "
                "The promise may not hold on new data."
            )
    return warnings


def _run_warnings(training: Training, evaluation: Evaluation) -> list[str]:
    warnings = local_warnings(training.plan.scenario) if evaluation.local else []
    if training.stop_reason == "max_iterations":
        warnings.append(
            f"The plan was still moving after {training.iterations:,} iterations, so a cheaper one "
            "may exist. Raise algorithm.max_iterations to go on."
        )
    if failed := (Counter(training.handed_over) + Counter(evaluation.handed_over))["failed"]:
        said = f" ({evaluation.failure})" if evaluation.failure else ""
        warnings.append(
            f"No solver could answer {failed:,} slots{said}. Those of the evaluation count as violations."
        )
    if (phases := evaluation.phases) and not phases.verdict.kept:
        warnings.append(f"Phase by phase, the plan MISSES its promise: {phases.misses}. Use --model ac3.")
    if evaluation.collapsed_at is not None:
        warnings.append(
            f"The AC power flow has no solution in {evaluation.ac_check.failed_slots:,} slots: the voltage "
            f"collapses, worst at bus {evaluation.collapsed_at}."
        )
    return warnings
