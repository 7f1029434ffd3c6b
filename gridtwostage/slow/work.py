"""How much a slot costs, judged by its size alone, so that no result depends on a clock."""

import math

import numpy as np

from gridtwostage.problem.scenario import Model, Scenario
from gridtwostage.slow import tuning


def _slot_work(scenario: Scenario) -> int:
    return len(scenario.feeder) + tuning.UNIT_WORK * len(scenario.fast) ** 2


def is_large(scenario: Scenario) -> bool:
    """Whether single slots are worth sharing among the cores."""
    return scenario.algorithm.solver == "auto" and _slot_work(scenario) >= tuning.LARGE_WORK


def iteration_budget(scenario: Scenario, model: Model) -> int:
    """The default `max_iterations`: a power of two that keeps the work about level across feeder sizes."""
    work = _slot_work(scenario)
    if model == "socp" or scenario.algorithm.solver != "auto":
        work *= tuning.CVXPY_WORK
    return 2 ** int(np.clip(math.log2(tuning.BUDGET_WORK / work), *tuning.BUDGET_POWERS))
