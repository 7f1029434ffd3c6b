"""Many jobs at once: in this process, on local processes, or on a Dask cluster."""

import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.fast.pool import usable_cores
from gridtwostage.io.atomic import write_atomically
from gridtwostage.io.store.container import open_store
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.progress import Progress
from gridtwostage.studies.run import Job, run_job
from gridtwostage.studies.workers.cluster import check_cluster, run_on_cluster
from gridtwostage.studies.workers.jobs import check_jobs, fingerprint, stored_result
from gridtwostage.studies.workers.local import run_locally
from gridtwostage.studies.workers.worker import JobOutcome, perform


@dataclass(frozen=True)
class JobRunner:
    """Where jobs run, and who hears of it. None of this changes a result."""

    jobs: int | None = None  # cores here, or jobs at once on a cluster
    scheduler: str | None = None
    resume: bool = False
    on_progress: Progress = lambda *_: None
    on_notice: Callable[[str], None] = lambda _: None

    def check(self, jobs: Sequence[Job], paths: Sequence[Path]) -> None:
        if self.scheduler is not None:
            check_cluster(self.scheduler)
        check_jobs(jobs, paths)

    def run(self, jobs: dict[int, Job]) -> Generator[tuple[int, JobOutcome], None, None]:
        """Each job's key and outcome, as it finishes. Close the generator to stop the rest."""
        # The schemes that train longest come first, so that the last cores to finish have short jobs.
        jobs = dict(sorted(jobs.items(), key=lambda item: list(SCHEMES).index(item[1].scheme)))
        cores, done = self.jobs or usable_cores(), 0

        def tick(*_: object) -> None:
            self.on_progress("jobs finished", done, len(jobs))

        if jobs and self.scheduler is not None:
            outcomes = run_on_cluster(jobs, self.scheduler, self.jobs, tick, self.on_notice)
        elif min(cores, len(jobs)) > 1:
            outcomes = run_locally(jobs, cores, tick, self.on_notice)
        else:
            outcomes = ((key, perform(job, cores, on_progress=tick)) for key, job in jobs.items())
        with closing(outcomes):
            for outcome in outcomes:
                done += 1
                yield outcome


def result_paths(jobs: Sequence[Job], out: str | None) -> list[Path]:
    """`out` is a folder if there are several jobs, if it is one already, or if it ends in a slash."""
    if out and len(jobs) == 1 and not (out.endswith(("/", os.sep)) or Path(out).is_dir()):
        return [Path(out)]
    return [Path(out or "results", f"{job.scenario.name}-{job.scheme}.h5") for job in jobs]


def run_all(jobs: Sequence[Job], paths: Sequence[Path], runner: JobRunner) -> list[JobOutcome]:
    """The outcomes in the order given. Each result is written to its path as soon as it arrives."""
    runner.check(jobs, paths)
    outcomes: dict[int, JobOutcome] = {}
    for index, (job, path) in enumerate(zip(jobs, paths, strict=True)):
        if runner.resume and (result := finished_result(job, path)):
            runner.on_notice(f"Skipped {job.scheme} on {job.scenario.name}: {path} already holds it.")
            outcomes[index] = JobOutcome(result)
    if len(jobs) == 1 and not outcomes and runner.scheduler is None:
        runner.on_progress("starting (the first run also compiles the solver)", 0, 1)
        # Straight into its file, so that Ctrl-C keeps the iterates.
        return [JobOutcome(run_job(jobs[0], paths[0], jobs=runner.jobs, on_progress=runner.on_progress))]
    missing = {index: job for index, job in enumerate(jobs) if index not in outcomes}
    try:
        with closing(runner.run(missing)) as arriving:
            for index, outcome in arriving:
                if outcome.result:
                    write_atomically(paths[index], outcome.image)
                outcomes[index] = replace(outcome, image=b"")
    except KeyboardInterrupt as interrupt:
        saved = sum(outcome.result is not None for outcome in outcomes.values())
        interrupt.add_note(f"{saved} of {len(jobs)} results are saved; --resume does the rest.")
        raise
    return [outcomes[index] for index in range(len(jobs))]


def finished_result(job: Job, path: Path) -> Result | None:
    """The result in `path`, if that file is complete and answers exactly this job."""
    try:
        with open_store(path) as root:
            whole = root.attrs["kind"] == "run" and root.attrs["status"] == "complete"
            found = stored_result(root) if whole else None
    except InputError:
        return None
    return found[1] if found and found[0] == fingerprint(job) else None
