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
    UNEXPLAINED: "cannot be used without each inverter's pv_<name>_mw and pv_<name>_mvar, and any battery's",
}
# No working meter gives one value for this many rows.
FROZEN_ROWS = 30


def column(rows: Measurements, sensor: str) -> Floats:
    return (
        rows.readings[:, rows.sensors.index(sensor)] if sensor in rows.sensors else np.full(len(rows), np.nan)
    )


def output_sensors(scenario: Scenario) -> list[str]:
    """Each fast unit's MW, and then each one's Mvar."""
    stems = [
        *(f"pv_{unit.name}" for unit in scenario.pv),
        *(f"battery_{unit.name}" for unit in scenario.batteries),
    ]
    return [f"{stem}_{measure}" for measure in ("mw", "mvar") for stem in stems]


def measured_output(scenario: Scenario, rows: Measurements) -> tuple[Floats, Floats]:
    """NaN where the rows do not give it."""
    found, units = np.empty((2, len(rows), len(scenario.fast))), len(scenario.fast)
    for n, sensor in enumerate(output_sensors(scenario)):
        found[n // units, :, n % units] = column(rows, sensor)
    return found[0], found[1]


def measured_soc(scenario: Scenario, rows: Measurements) -> Floats:
    """Rows × batteries. NaN where there is no reading, or one that is no share."""
    soc = np.transpose([column(rows, f"battery_{unit.name}_soc") for unit in scenario.batteries])
    return np.ascontiguousarray(np.where((soc >= 0) & (soc <= 1), soc, np.nan))
