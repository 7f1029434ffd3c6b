"""Training on several cores: a few short runs of slots are solved at once, and learnt from in order.

Each run sees z and the multipliers as they were a fixed number of runs earlier. So the result does not depend
on the number of cores, nor on which run ends first.
"""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from gridtwostage.arrays import Ints, Records
from gridtwostage.compiled.jit import kernel
from gridtwostage.fast.policy import decide
from gridtwostage.fast.slot import HAND_OVER, Answers, Request, make_answers
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.samples import Samples
from gridtwostage.slow import tuning
from gridtwostage.slow.rules.iteration import learn
from gridtwostage.slow.rules.probabilistic import violation_price
from gridtwostage.slow.rules.state import TrainingState


class SlotPipeline:
    def __init__(self, stage: FastStage, jobs: int) -> None:
        others = (FastStage(stage.scenario, stage.model, "auto") for _ in range(tuning.PIPELINE_RUNS - 1))
        self.stages, self.jobs = [stage, *others], jobs
        self._answers = [
            tuple(make_answers(stage.scenario) for _ in range(tuning.LONGEST_RUN)) for _ in self.stages
        ]

    def advance(self, samples: Samples, limits: Records, terms: Records, state: TrainingState) -> None:
        """One iteration for each sample."""
        control, pending = state.control[0], deque[tuple[Future[None], Request, int, int, Ints]]()
        length = math.sqrt(control["iteration"] + control["head_start"]) * tuning.RUN_LENGTH
        length = int(np.clip(length, 1, tuning.LONGEST_RUN))

        def learn_oldest() -> None:
            solved, request, turn, first, bands = pending.popleft()
            solved.result()
            marks = state.marks[first : first + length]
            _learn_rows(state._replace(marks=marks), self._answers[turn], request, bands)

        with ThreadPoolExecutor(self.jobs) as threads:
            for run, first in enumerate(range(0, len(samples), length)):
                if len(pending) == len(self.stages):
                    learn_oldest()
                turn, rows = run % len(self.stages), slice(first, first + length)
                stage, own = self.stages[turn], None if limits is None else limits[rows]
                z, prices, weights = (
                    each.copy() for each in (state.z, state.voltage_price, state.bus_weights)
                )
                request = stage.request(z, prices, samples[rows], own, weights, terms)
                bands = np.empty(len(request.load_mw), np.int64)
                rule = int(control["policy"]), float(violation_price(state))
                solved = threads.submit(stage.run, _decide_rows, request, *rule, self._answers[turn], bands)
                pending.append((solved, request, turn, first, bands))
            while pending:
                learn_oldest()


@kernel
def _decide_rows(
    solve: Any,
    work: Any,
    request: Request,
    _: Answers,
    start: int,
    stop: int,
    policy: int,
    price: float,
    answers: tuple[Answers, ...],
    bands: Ints,
) -> int:
    for row in range(start, stop):
        bands[row] = decide(solve, work, request, row, answers[row], policy, price, False)
        if bands[row] == HAND_OVER:
            return row
    return stop


@kernel
def _learn_rows(state: TrainingState, answers: tuple[Answers, ...], request: Request, bands: Ints) -> None:
    for row in range(len(bands)):
        learn(state, answers[row], request, bands[row], row)
