"""The calls that a notebook needs. `gridtwostage` re-exports them, and they are the public Python API."""

import warnings
from os import PathLike

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.evaluation.evaluate import Evaluation, evaluate
from gridtwostage.evaluation.result import Result
from gridtwostage.fast.controller import Controller
from gridtwostage.fast.policy import Dispatch
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.store.run import open_result
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario, Solver
from gridtwostage.problem.schemes import PLANNING_SCHEMES, ModelName, SchemeName
from gridtwostage.slow.training import TrainingOptions
from gridtwostage.studies.per_bus import train_for_promise
from gridtwostage.studies.run import Job, override, run_job
from gridtwostage.uncertainty.tracking import Tracker

__all__ = [
    "Dispatch",
    "Evaluation",
    "Plan",
    "Result",
    "Samples",
    "Scenario",
    "dispatch",
    "evaluate",
    "load_scenario",
    "make_plan",
    "open_result",
    "override",
    "run",
]


def make_plan(scenario: Scenario, scheme: SchemeName = "pda", *, fast_model: ModelName | None = None) -> Plan:
    """Train a plan, without evaluating it. Gives a `RuntimeWarning` if training did not converge."""
    training = train_for_promise(scenario, _known(scheme), TrainingOptions(fast_model))
    if training.stop_reason in ("max_iterations", "infeasible"):
        warnings.warn(f"training stopped with {training.stop_reason}", RuntimeWarning, stacklevel=2)
    return training.plan


def run(
    scenario: Scenario,
    scheme: SchemeName = "pda",
    *,
    out: str | PathLike[str] | None = None,
    fast_model: ModelName | None = None,
    as_published: bool = False,
    certify: bool = False,
    jobs: int | None = None,
) -> Result:
    """What `gts run` does: train, evaluate and judge a plan, and with `out` store it."""
    return run_job(Job(scenario, _known(scheme), fast_model, as_published, certify), out, jobs=jobs)


def dispatch(plan: Plan, samples: Samples | str | PathLike[str], *, solver: Solver = "auto") -> Dispatch:
    """The fast stage for each row of `samples`, which may be the name of a file of measurements."""
    scenario, controller = plan.scenario, Controller(plan, solver)
    if not isinstance(samples, Samples):
        rows = read_log(samples, LogContext.of(scenario)).rows
        assumed = Tracker(scenario).assumptions(scenario, rows)
        answer = controller.dispatch(rows)
        for note in (*rows.notes, *assumed, *controller.recent.notes):
            warnings.warn(note, stacklevel=2)
        return answer
    samples = Samples(*(np.asarray(values, float) for values in vars(samples).values()))
    widths = {
        "solar_mw": len(scenario.pv),
        "load_mw": len(scenario.feeder.load_mw),
        "load_mvar": len(scenario.feeder.load_mw),
    }
    for name, width in widths.items():
        values = getattr(samples, name)
        if np.shape(values) != (len(samples), width) or not np.isfinite(values).all():
            raise InputError(f"samples.{name} must be {len(samples)} rows of {width} finite numbers")
    return controller.dispatch_samples(samples)


def _known(scheme: SchemeName) -> SchemeName:
    if scheme not in PLANNING_SCHEMES:
        raise InputError(f"{scheme!r} is not a scheme", f"Use one of {', '.join(PLANNING_SCHEMES)}")
    return scheme
