"""Many chunks of samples through the fast stage, on several threads, with the same result on any number."""

import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import ModelName

Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class StagePool:
    def __init__(self, scenario: Scenario, model: ModelName, jobs: int | None = None) -> None:
        self.scenario, self.model = scenario, model
        # Only the compiled solver lets go of the interpreter.
        self.jobs = (jobs or usable_cores()) if scenario.algorithm.solver == "auto" else 1
        self._stages = [self._new_stage()]
        self._idle, self._lock = list(self._stages), threading.Lock()

    @property
    def handed_over(self) -> Counter[str]:
        return sum((stage.handed_over for stage in self._stages), Counter())

    def map(self, task: Callable[[FastStage, int], Result], chunks: int, first: int = 0) -> Iterator[Result]:
        """`task(stage, chunk)` for each chunk from `first` on, in order. Few results are held at once."""
        if self.jobs == 1 or chunks - first == 1:
            yield from (self._run(task, chunk) for chunk in range(first, chunks))
            return
        with ThreadPoolExecutor(self.jobs) as threads:
            pending: deque[Future[Result]] = deque()
            for chunk in range(first, chunks):
                pending.append(threads.submit(self._run, task, chunk))
                if len(pending) > self.jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _new_stage(self) -> FastStage:
        return FastStage(self.scenario, self.model, self.scenario.algorithm.solver)

    def _run(self, task: Callable[[FastStage, int], Result], chunk: int) -> Result:
        with self._lock:
            if not self._idle:
                self._stages.append(self._new_stage())
                self._idle.append(self._stages[-1])
            stage = self._idle.pop()
        try:
            stage.reset()
            return task(stage, chunk)
        finally:
            self._idle.append(stage)
