"""The sensors' columns of a log, and what can be wrong with one."""

from functools import lru_cache

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario

WORKS, MISSING, FROZEN, WILD, UNEXPLAINED, SWAPPED = range(6)
FAULTS = {
    MISSING: "has no reading",
    FROZEN: "is frozen",
    WILD: "is too far from the model and the other meters to be believed",
    SWAPPED: "seems to be swapped with another meter",
    UNEXPLAINED: "cannot be used without each inverter's pv_<name>_mw and pv_<name>_mvar, and other units'",
}
# No working meter gives one value for this many rows.
FROZEN_ROWS = 30
# No grid in service is further than this from 1 pu.
BELIEVED_PU = 0.2


def column(rows: Measurements, sensor: str) -> Floats:
    return (
        rows.readings[:, rows.sensors.index(sensor)] if sensor in rows.sensors else np.full(len(rows), np.nan)
    )


def columns(rows: Measurements, sensors: tuple[str, ...]) -> Floats:
    """Rows × these sensors, as a new array."""
    return np.column_stack([rows.readings, np.full(len(rows), np.nan)]).take(
        _places(rows.sensors, sensors), axis=1
    )


@lru_cache(16)
def _places(given: tuple[str, ...], wanted: tuple[str, ...]) -> Ints:
    index = {name: n for n, name in enumerate(given)}
    return np.array([index.get(name, -1) for name in wanted], np.int64)


def output_sensors(scenario: Scenario) -> list[str]:
    """Each fast unit's MW, and then each one's Mvar."""
    return [unit.column(measure) for measure in ("mw", "mvar") for unit in scenario.fast_devices]


def measured_output(scenario: Scenario, rows: Measurements) -> tuple[Floats, Floats]:
    """NaN where the rows do not give it."""
    found = np.empty((2, len(rows), len(scenario.fast)))
    for n, unit in enumerate(scenario.fast_devices):
        for k, measure in enumerate(("mw", "mvar")):
            found[k, :, n] = (
                unit.SIGN * column(rows, unit.column(measure)) if measure in unit.COLUMNS else 0.0
            )
    return found[0], found[1]


def device_readings(scenario: Scenario, rows: Measurements) -> Floats:
    """Rows × scheduled devices: the column that tells each one's state, or NaN."""
    found = [column(rows, device.column(device.READING)) for device in scenario.devices]
    return np.reshape(found, (-1, len(rows))).T
