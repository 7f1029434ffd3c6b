"""Before many jobs start: their names, their checks, and which of them are already done."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from itertools import count
from pathlib import Path

import h5py

from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.fast.stage import FastStage
from gridtwostage.io.atomic import PendingFile
from gridtwostage.io.store.container import FORMAT, check_destination
from gridtwostage.io.store.digest import digest
from gridtwostage.io.store.run import read_run
from gridtwostage.local.plan import exact_model
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.slow.training import check_published, fast_scenario
from gridtwostage.studies.run import Job, input_warnings
from gridtwostage.uncertainty.samplers import training_sampler

# These say where an input came from or how else it can be seen, and change no plan.
_PROVENANCE = ("source", "import_facts", "other_view")


def name_apart(scenarios: Sequence[Scenario], files: Sequence[Path]) -> list[Scenario]:
    """Namesakes get their folder's name in front, then a number. Case is ignored, as some disks do."""
    uses, named, taken = Counter(scenario.name.casefold() for scenario in scenarios), [], set[str]()
    own = {name for name, times in uses.items() if times == 1}
    for scenario, file in zip(scenarios, files, strict=True):
        if uses[scenario.name.casefold()] > 1:
            base = f"{Path(os.path.abspath(file)).parent.name}-{scenario.name}".lstrip("-")
            choices = (base if number == 1 else f"{base}-{number}" for number in count(1))
            name = next(name for name in choices if name.casefold() not in own | taken)
            taken.add(name.casefold())
            scenario = replace(scenario, name=name)
        named.append(scenario)
    return named


def check_jobs(jobs: Sequence[Job], paths: Sequence[Path]) -> None:
    """Raise now what would otherwise stop a job, or the writing of `paths`, after hours of work."""
    for job in jobs:
        check_published(job.scenario, job.scheme, job.as_published)
    for scenario, fast_model in dict.fromkeys((job.scenario, job.fast_model) for job in jobs):
        training_sampler(scenario)
        try:
            for model in {scenario.model, fast_model or scenario.model}:
                FastStage(fast_scenario(scenario, model), model, scenario.algorithm.solver)
        except InputError as error:
            error.place = error.place or f"scenario {scenario.name}"
            raise
    for path in paths:
        check_destination(path)
        for folder in path.parents:
            if folder.exists() and not folder.is_dir():
                raise InputError("this is a file, not a folder", "Choose another --out", file=folder)
    for path in paths:
        PendingFile(path).discard()


def shared_warnings(scenarios: Sequence[Scenario]) -> dict[str, str]:
    """Each input warning, and the one line that shows it for all the scenarios that have it."""
    names: dict[str, list[str]] = {}
    for scenario in scenarios:
        for warning in dict.fromkeys(input_warnings(scenario)):
            names.setdefault(warning, []).append(scenario.name)
    return {text: f"{', '.join(of)}: {text}" if len(scenarios) > 1 else text for text, of in names.items()}


def fingerprint(job: Job) -> str:
    """A digest of all that decides the job's result: scenario, feeder, samples, scheme and flags."""
    if SCHEMES[job.scheme].is_local:
        scenario = fast_scenario(job.scenario, job.fast_model)
        job = replace(job, scenario=scenario, fast_model=exact_model(scenario))
    return digest(replace(job, fast_model=job.fast_model or job.scenario.model), _PROVENANCE)


def stored_result(group: h5py.Group) -> tuple[str, Result] | None:
    """A finished run of this version of gts, with the fingerprint of the job that it answers."""
    if group.file.attrs["software_version"] != version(FORMAT):
        return None
    result = read_run(group, with_trace=False).result
    if result is None or result.training.stop_reason == "deadline":
        return None
    plan, certified = result.plan, result.certificate is not None
    job = Job(plan.scenario, plan.scheme, plan.model, result.training.as_published, certified)
    return fingerprint(job), result
