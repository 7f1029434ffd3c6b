"""The sensors' columns of a log, and what can be wrong with one."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario

WORKS, MISSING, FROZEN, WILD, UNEXPLAINED = range(5)
FAULTS = {
    MISSING: "has no reading",
    FROZEN: "is frozen",
    WILD: "is too far from the model to be believed",
    UNEXPLAINED: "cannot be used without each inverter's pv_<name>_mw and pv_<name>_mvar",
}
# No working meter gives one value for this many rows.
FROZEN_ROWS = 30


def column(rows: Measurements, sensor: str) -> Floats:
    return (
        rows.readings[:, rows.sensors.index(sensor)] if sensor in rows.sensors else np.full(len(rows), np.nan)
    )


def measured_output(scenario: Scenario, rows: Measurements) -> tuple[Floats, Floats]:
    """NaN where the rows do not give it."""
    p, q = np.empty((2, len(rows), len(scenario.pv)))
    for n, unit in enumerate(scenario.pv):
        p[:, n], q[:, n] = column(rows, f"pv_{unit.name}_mw"), column(rows, f"pv_{unit.name}_mvar")
    return p, q
