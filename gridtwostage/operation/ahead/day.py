"""What is known of the day ahead, beside the past of the site itself."""

import math
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY
from gridtwostage.io.tables.readers.forecast import Forecast
from gridtwostage.io.tables.readers.prices import PriceSchedule
from gridtwostage.operation import tuning
from gridtwostage.problem.market import Prices
from gridtwostage.problem.scenario import Scenario


@dataclass(frozen=True, eq=False)
class DayAhead:
    """What is known of the day from one period's start on, beside the site's own past."""

    seconds: Floats  # the start of each step
    prices: list[Prices]
    forecast: Forecast

    @classmethod
    def at(cls, scenario: Scenario, start: float, schedule: PriceSchedule, forecast: Forecast) -> "DayAhead":
        now = schedule.at(start)
        later = cls.after(scenario, start, schedule, now)
        return cls(later.seconds, [now, *later.prices[1:]], forecast)

    @classmethod
    def after(cls, scenario: Scenario, start: float, schedule: PriceSchedule, last: Prices) -> "DayAhead":
        """The prices alone. Where none is known, the one before stands in."""
        step = step_seconds(scenario)
        seconds, prices = start + step * np.arange(math.ceil(DAY / step)), [last]
        for moment in seconds.tolist():
            prices.append(schedule.expected(moment) or prices[-1])
        return cls(seconds, prices[1:], Forecast())


def step_seconds(scenario: Scenario) -> float:
    return max(scenario.operation.period_seconds, tuning.SHORTEST_STEP_SECONDS)
