"""Jobs on a Dask cluster. Only bytes travel, so the workers need no shared disk and the scheduler no gts."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from gridtwostage.errors import GtsError, InputError
from gridtwostage.studies.run import Job
from gridtwostage.studies.workers.worker import JobOutcome, describe

# A batch system can take minutes to start workers.
NO_WORKER_SECONDS = 600.0
_TICK_SECONDS = 0.5


def check_cluster(address: str) -> None:
    """What can be known to be wrong without connecting."""
    try:
        from distributed.comm import get_address_host_port
    except ImportError:
        fix = "Install it with: pip install 'gridtwostage[cluster]'"
        raise InputError("--scheduler needs Dask distributed, which is not installed", fix) from None
    try:
        host, port = get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        fix = "Give the one that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        raise InputError(f"{address!r} is not a scheduler's address", fix, place="--scheduler")


def run_on_cluster(
    jobs: dict[int, Job],
    address: str,
    most: int | None,
    tick: Callable[[], None],
    notify: Callable[[str], None],
) -> Generator[tuple[int, JobOutcome], None, None]:
    """Each job's key and outcome, as it finishes. At most `most` run at once."""
    from distributed import wait

    waiting, task, ours = deque(jobs), _make_task(), version("gridtwostage")
    running: dict[Any, tuple[int, str]] = {}  # for each future, its job and the worker that it was sent to
    done: list[tuple[int, JobOutcome]] = []
    deserted_at: float | None = None
    with _connect(address) as client:
        while waiting or running:
            tick()
            with _scheduler_needed(address):
                workers = client.nthreads()
                # One job for each worker: Dask blames a death on every task that the worker was given.
                for worker in sorted(workers.keys() - {worker for _, worker in running.values()}):
                    if waiting and len(running) < (most or len(jobs)):
                        key = waiting.popleft()
                        arguments = (pickle.dumps(jobs[key]), workers[worker], ours)
                        placing = {"workers": [worker], "allow_other_workers": True}
                        running[client.submit(task, *arguments, pure=False, **placing)] = key, worker
            yield from done
            done = []
            if workers:
                deserted_at = None
            elif deserted_at is None:
                deserted_at = time.monotonic()
                notify(f"{address} has no workers; waiting up to {NO_WORKER_SECONDS:g} s for one.")
            elif time.monotonic() - deserted_at > NO_WORKER_SECONDS:
                raise GtsError(
                    f"{address} has had no workers for {NO_WORKER_SECONDS:g} s. "
                    f"Start some with `dask worker {address}`, then run again with --resume."
                )
            if not running:
                time.sleep(_TICK_SECONDS)
                continue
            with _scheduler_needed(address), suppress(TimeoutError):
                wait(list(running), _TICK_SECONDS, "FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                try:
                    with _scheduler_needed(address):
                        outcome = _collect(future, ours)
                except GtsError:
                    yield from done
                    raise
                if outcome:
                    done.append((running.pop(future)[0], outcome))
                    future.release()
        yield from done


def _make_task() -> Callable[[bytes, int, str], tuple[str, str | None, bytes]]:
    # A nested function travels as code, so it runs, and can say what is wrong, where gts is missing.
    def gts_job(job: bytes, threads: int, wanted: str) -> tuple[str, str | None, bytes]:
        from importlib import metadata

        from distributed import get_worker

        worker = get_worker()
        try:
            found = metadata.version("gridtwostage")
        except metadata.PackageNotFoundError:
            return worker.address, None, b""
        if found != wanted:
            return worker.address, found, b""
        from gridtwostage.studies.workers.worker import serve

        return worker.address, found, serve(job, threads, worker.local_directory)

    return gts_job


def _collect(future: Any, ours: str) -> JobOutcome | None:
    """None if the result went down with its worker, and Dask is computing it again."""
    from distributed import KilledWorker

    if future.status == "error":
        error = future.exception()
        if isinstance(error, KilledWorker):
            return JobOutcome(
                error="every worker that took this job died. The usual cause is too little memory."
            )
        return JobOutcome(error=describe(error))
    if future.status == "lost":
        return None
    try:
        worker, found, answer = future.result(timeout=60)
    except TimeoutError:
        return None
    if found != ours:
        raise GtsError(
            f"The worker at {worker} has {f'gridtwostage {found}' if found else 'no gridtwostage'}, and this "
            f"is {ours}. Install the same version on every worker, then run again with --resume."
        )
    return pickle.loads(answer)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    from distributed import Client

    # Dask logs tracebacks for the failures that are reported here in one line.
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(address, set_as_default=False)
        except Exception as error:
            raise GtsError(
                f"No Dask scheduler answers at {address} ({describe(error)}). "
                "Check the address, and that `dask scheduler` is running there."
            ) from None
        try:
            with client.as_current():
                yield client
        finally:
            with suppress(Exception):
                client.close(timeout=5)
    finally:
        for log, level in levels.items():
            log.setLevel(level)


@contextmanager
def _scheduler_needed(address: str) -> Iterator[None]:
    try:
        yield
    except GtsError:
        raise
    # What a client raises once its scheduler is gone depends on the moment.
    except Exception as error:
        raise GtsError(
            f"Lost the scheduler at {address} ({type(error).__name__}). "
            "Finished jobs are kept: run again with --resume."
        ) from None
