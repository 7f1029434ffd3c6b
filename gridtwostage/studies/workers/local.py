"""Jobs on local processes. Each has a pipe of its own, so that its death touches no other job."""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from gridtwostage.studies.run import Job
from gridtwostage.studies.workers.worker import Outcome, serve

_TICK_SECONDS = 0.5


def run_locally(
    jobs: dict[int, Job], cores: int, tick: Callable[[], None], notify: Callable[[str], None]
) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's key and outcome, as it finishes. Closing the generator ends the workers."""
    waiting, deaths, size = deque(jobs), Counter[int](), min(cores, len(jobs))
    workers: list[_Worker] = []
    finished: list[tuple[int, Outcome]] = []
    with tempfile.TemporaryDirectory(prefix="gts-", ignore_cleanup_errors=True) as scratch:
        try:
            while True:
                while waiting and len(workers) < size:
                    workers.append(_Worker(cores // size, scratch))
                for worker in workers:
                    if worker.key is None and waiting:
                        worker.give(waiting[0], jobs[waiting.popleft()])
                # Only now, so that no worker idles while the caller writes to disk.
                yield from finished
                finished = []
                busy = {worker.pipe: (worker, worker.key) for worker in workers if worker.key is not None}
                if not busy:
                    return
                tick()
                ready = wait(list(busy), _TICK_SECONDS)
                for worker, key in (busy[pipe] for pipe in busy if pipe in ready):
                    if outcome := worker.take():
                        finished.append((key, outcome))
                        continue
                    cause = worker.end()
                    workers.remove(worker)
                    deaths[key] += 1
                    if deaths[key] == 1:
                        job = jobs[key]
                        notify(f"A worker {cause} during {job.scheme} on {job.scenario.name}; trying again.")
                        waiting.appendleft(key)
                    else:
                        error = f"its worker {cause}, for the second time. If memory ran out, lower --jobs."
                        finished.append((key, Outcome(error=error)))
        finally:
            for worker in workers:
                worker.end()


class _Worker:
    def __init__(self, threads: int, scratch: str) -> None:
        # A fork starts with the imports done, but is safe only on Linux and with no other thread running.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.key: int | None = None
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_work, args=(far_end, threads, scratch), daemon=True)
        with far_end, _ctrl_c_held():
            self.process.start()

    def give(self, key: int, job: Job) -> None:
        self.key = key
        with suppress(OSError):  # `take` will find it dead
            self.pipe.send_bytes(pickle.dumps(job))

    def take(self) -> Outcome | None:
        """None if the process died."""
        self.key = None
        try:
            return pickle.loads(self.pipe.recv_bytes())
        except (EOFError, OSError):
            return None

    def end(self) -> str:
        self.process.kill()
        self.process.join()
        self.pipe.close()
        code = self.process.exitcode
        return f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C cannot reach it before it has chosen to ignore that."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _work(pipe: Connection, threads: int, scratch: str) -> None:
    # The terminal sends Ctrl-C to every process of the group, and it is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    watch = threading.Thread(target=_end_with_parent, args=(scratch,), daemon=True)
    watch.start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(serve(pipe.recv_bytes(), threads, scratch))
    watch.join()


def _end_with_parent(scratch: str) -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)
