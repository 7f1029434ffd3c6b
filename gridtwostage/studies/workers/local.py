"""Jobs on local processes."""

from collections.abc import Callable, Generator
from functools import partial

from gridtwostage.scratch import scratch_folder
from gridtwostage.studies.run import Job
from gridtwostage.studies.workers.pool import ProcessPool, WorkerDiedError
from gridtwostage.studies.workers.worker import JobOutcome, perform_in_worker


def run_locally(
    jobs: dict[int, Job], cores: int, tick: Callable[[], None], notify: Callable[[str], None]
) -> Generator[tuple[int, JobOutcome], None, None]:
    """Each job's key and outcome, as it finishes. Closing the generator ends the workers."""

    def on_retry(key: int, cause: str) -> None:
        notify(f"A worker {cause} during {jobs[key].scheme} on {jobs[key].scenario.name}; trying again.")

    size = min(cores, len(jobs))
    with scratch_folder() as scratch, ProcessPool(size, scratch) as pool:
        tasks = {key: partial(perform_in_worker, job, cores // size, scratch) for key, job in jobs.items()}
        for key, future in pool.run(tasks, tick, on_retry):
            try:
                outcome = future.result()
            except WorkerDiedError as error:
                outcome = JobOutcome(error=str(error))
            yield key, outcome
