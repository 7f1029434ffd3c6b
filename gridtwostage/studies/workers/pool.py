"""Tasks on local processes, which end with their parent however it ends.

Each worker has a pipe of its own, so that its death touches no other task. The executors of
`concurrent.futures` and `loky` share one queue, and fail every pending task when a worker dies.
"""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Self, TypeVar

from gridtwostage.errors import GtsError

Value = TypeVar("Value")

# Often enough for a progress bar to look alive.
_TICK_SECONDS = 0.5


class WorkerDiedError(GtsError):
    """A task lost its worker twice. The message goes on from the task's name."""


class ProcessPool:
    """Workers start when first needed, and end with the block. If the parent dies, they remove `scratch`."""

    def __init__(self, size: int, scratch: Path | None = None) -> None:
        self._size, self._scratch = size, scratch
        self._workers: list[_Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._workers:
            self._workers.pop().end()

    def run(
        self,
        tasks: Mapping[int, Callable[[], Value]],
        tick: Callable[[], None],
        on_retry: Callable[[int, str], None],
    ) -> Iterator[tuple[int, Future[Value]]]:
        """Each task's key, as it finishes, with a future that holds what it returned or raised.

        A task whose worker dies is tried once more, and `on_retry` hears its key and how the worker ended.
        """
        waiting, retried = deque(tasks), set[int]()
        finished: list[tuple[int, Future[Value]]] = []
        while True:
            for worker in self._idle_workers(len(waiting)):
                key = waiting.popleft()
                worker.give(key, tasks[key])
            # Only now, so that no worker idles while the caller writes to disk.
            yield from finished
            finished = []
            busy = [(worker, worker.key) for worker in self._workers if worker.key is not None]
            if not busy:
                return
            tick()
            ready = wait([worker.pipe for worker, _ in busy], _TICK_SECONDS)
            for worker, key in (each for each in busy if each[0].pipe in ready):
                if answer := worker.take():
                    finished.append((key, _settled(*answer)))
                    continue
                cause = self._drop(worker)
                if key in retried:
                    text = f"its worker {cause}, for the second time. If memory ran out, lower --jobs."
                    finished.append((key, _settled(None, WorkerDiedError(text))))
                else:
                    retried.add(key)
                    on_retry(key, cause)
                    waiting.appendleft(key)

    def _idle_workers(self, wanted: int) -> list["_Worker"]:
        # A worker that died between tasks must not use up a task's second try.
        for worker in [each for each in self._workers if each.key is None and not each.process.is_alive()]:
            self._drop(worker)
        idle = [worker for worker in self._workers if worker.key is None]
        while len(idle) < wanted and len(self._workers) < self._size:
            self._workers.append(_Worker(self._scratch))
            idle.append(self._workers[-1])
        return idle[:wanted]

    def _drop(self, worker: "_Worker") -> str:
        self._workers.remove(worker)
        return worker.end()


def _settled(value: Any, error: BaseException | None) -> Future[Any]:
    future: Future[Any] = Future()
    if error is None:
        future.set_result(value)
    else:
        future.set_exception(error)
    return future


class _Worker:
    def __init__(self, scratch: Path | None) -> None:
        # A fork starts with the imports done, but is safe only on Linux and with no other thread running.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.key: int | None = None
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_work, args=(far_end, scratch), daemon=True)
        if not forks and os.name == "posix":
            # The first spawn would start this helper process, which lifts the hold on Ctrl-C.
            resource_tracker.ensure_running()
        with far_end, _ctrl_c_held():
            self.process.start()

    def give(self, key: int, task: Callable[[], Any]) -> None:
        self.key, message = key, pickle.dumps(task)
        with suppress(OSError):  # `take` will find it dead
            self.pipe.send_bytes(message)

    def take(self) -> tuple[Any, BaseException | None] | None:
        """What the task returned and what it raised, or None if the process died."""
        self.key = None
        try:
            message = self.pipe.recv_bytes()
        except (EOFError, OSError):
            return None
        return pickle.loads(message)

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


def _work(pipe: Connection, scratch: Path | None) -> None:
    # The terminal sends Ctrl-C to every process of the group, and it is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    watch = threading.Thread(target=_end_with_parent, args=(scratch,), daemon=True)
    watch.start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(_answer(pipe.recv_bytes()))
    watch.join()


def _answer(pickled_task: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(pickled_task)(), None))
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, Exception):  # a traceback does not survive pickling
            error.add_note(f"In a worker process:\n{''.join(traceback.format_tb(error.__traceback__))}")
        return pickle.dumps((None, error))


def _end_with_parent(scratch: Path | None) -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)
