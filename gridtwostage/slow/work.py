"""How much a slot costs, judged by its size alone, so that no result depends on a clock."""

import math

from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import MODELS, ModelName
from gridtwostage.slow import tuning


def _slot_work(scenario: Scenario) -> int:
    return len(scenario.feeder) + tuning.UNIT_WORK * len(scenario.fast) ** 2


def is_large(scenario: Scenario) -> bool:
    """Whether single slots are worth sharing among the cores."""
    return scenario.algorithm.solver == "auto" and _slot_work(scenario) >= tuning.LARGE_WORK


def affordable(scenario: Scenario, work: float, least: int, most: int) -> int:
    """A count of slots that takes no more than this work: `most`, or else a power of two from `least` on."""
    slots = work / _slot_work(scenario)
    return most if slots >= most else min(max(2 ** int(math.log2(slots)), least), most)


def iteration_budget(scenario: Scenario, model: ModelName) -> int:
    """The default `max_iterations`: a power of two that keeps the work about level across feeder sizes."""
    slower = tuning.CVXPY_WORK if MODELS[model].is_relaxed or scenario.algorithm.solver != "auto" else 1
    return affordable(scenario, tuning.BUDGET_WORK / slower, *tuning.BUDGET_RANGE)
