"""Where the taps, the capacitors and a stepped substation are: by the last plan, and by the log."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.metering.positions import logged_positions


def present_positions(scenario: Scenario, last: Plan | None, history: Measurements | None) -> dict[str, int]:
    """For `Scenario.present`. A reading within the last window wins over the last plan."""
    present = {} if last is None else last.scenario.present | last.positions
    if history is None:
        return present
    recent = history[times_of(history) >= times_of(history)[-1] - scenario.operation.window_seconds]
    for key, series in logged_positions(scenario, recent).items():
        known: Floats = series[np.isfinite(series)]
        present |= {key: int(known[-1])} if len(known) else {}
    return present
