"""Voltage readings against the model: which meters work, and their smoothed excess over it."""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints, Records, record_type
from gridtwostage.compiled.jit import kernel
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.coverage import metering_of, voltage_meters
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.sensors import (
    FROZEN,
    FROZEN_ROWS,
    MISSING,
    UNEXPLAINED,
    WILD,
    WORKS,
    column,
)

# A reading is frozen after this many equal rows if the model has moved meanwhile. A bus that is held at its
# limit rounds to one value for a while.
_STILL_ROWS = 5
# A change counts beyond this many deviations of a meter's noise, and beyond this much, in pu.
_NOISE_DEVIATIONS, _LEAST_CHANGE_PU = 3.0, 5e-4
# A reading is wild beyond this many deviations, plus this error of all the impedances, plus this much, in pu.
_WILD_DEVIATIONS, _WILD_IMPEDANCE, _WILD_PU = 5.0, 0.25, 0.005
# No substation is this far from its set-point, in pu.
_WILD_SUBSTATION_PU = 0.1
# The plan before may still be in force for this many rows, while a tap changer or a diesel unit moves.
_CHANGEOVER_ROWS = 20

_STATE = record_type("reading modelled smoothed gate", "repeats")


class ScreenedReadings(NamedTuple):
    """Rows × declared meters, in pu²."""

    faults: Ints
    reading: Floats
    excess: Floats  # over the model, row by row
    slope: Floats  # of the model in the impedances
    smoothed: Floats
    shift: Floats  # of the substation from its set-point, one for each row
    modelled: Floats  # at every bus


def voltage_sensor(scenario: Scenario, terminal: int) -> str:
    return f"voltage_{scenario.feeder.meter_name(terminal)}_pu"


def unread_meters(scenario: Scenario, rows: Measurements) -> tuple[int, ...]:
    """The declared meters that have no reading in these rows."""
    return tuple(
        n for n in voltage_meters(scenario) if np.isnan(column(rows, voltage_sensor(scenario, n))).all()
    )


class VoltageMeters:
    """Follows rows in their order. `histories` holds what each set of meters read under earlier plans."""

    def __init__(self, observer: Observer, histories: dict[tuple[int, ...], Records]) -> None:
        scenario, meter_statistics, ensemble = (
            observer.scenario,
            observer.margin_model.meter_statistics,
            observer.ensemble,
        )
        self.observer, self.buses, self._rows = observer, list(voltage_meters(scenario)), 0
        self.sensors = [voltage_sensor(scenario, terminal) for terminal in self.buses]
        noise = 2 * metering_of(scenario).voltage_std_pu
        self.change = max(_NOISE_DEVIATIONS * noise, 2 * _LEAST_CHANGE_PU)
        self._state = histories.setdefault(tuple(self.buses), np.zeros(len(self.buses), _STATE))
        self._state["smoothed"] = np.nan if meter_statistics.residual is None else meter_statistics.residual
        spread = np.hypot(ensemble.voltage[:, self.buses].std(axis=0), noise)
        self._state["gate"] = (
            _WILD_DEVIATIONS * spread + _WILD_IMPEDANCE * np.abs(ensemble.common[self.buses]) + 2 * _WILD_PU
        )

    def screen(self, rows: Measurements, shown: Samples, p_mw: Floats, q_mvar: Floats) -> ScreenedReadings:
        """The output is NaN where it is not known."""
        observer, meter_statistics, terminals = (
            self.observer,
            self.observer.margin_model.meter_statistics,
            [0, *self.buses],
        )
        readings = np.square([column(rows, name) for name in ("substation_voltage_pu", *self.sensors)]).T
        modelled = np.full(readings.shape, observer.plan.z[observer.scenario.slow.substation])
        now, slope = observer.modelled(shown, p_mw, q_mvar)
        modelled[:, 1:] = now[:, self.buses]
        if meter_statistics.earlier_z is not None and (early := max(_CHANGEOVER_ROWS - self._rows, 0)):
            before = observer.modelled(
                shown[:early], p_mw[:early], q_mvar[:early], meter_statistics.earlier_z
            )[0][:, terminals]
            before[:, 0] = meter_statistics.earlier_z[observer.scenario.slow.substation]
            usual = np.nan_to_num(np.concatenate([[0.0], self._state["smoothed"]]))
            old, new = (
                np.nansum(np.square(readings[:early] - each - usual), axis=1)
                for each in (before, modelled[:early])
            )
            # Once a row fits the new plan better, it has taken over.
            still = np.logical_and.accumulate(old < new)
            modelled[:early][still] = before[still]
            self._rows = self._rows if still.all() else _CHANGEOVER_ROWS
        self._rows += len(rows)
        shift = readings[:, 0] - modelled[:, 0]
        shift = np.where(
            (np.abs(shift) > self.change) & (np.abs(shift) < 2 * _WILD_SUBSTATION_PU), shift, 0.0
        )
        reading, expected = np.ascontiguousarray(readings[:, 1:]), modelled[:, 1:] + shift[:, None]
        faults = np.zeros(reading.shape, np.int64)
        _find_faults(self._state, reading, np.ascontiguousarray(expected), self.change, faults)
        excess = np.where(faults == WORKS, reading - expected, np.nan)
        smoothed = excess.copy()
        _smooth(self._state, faults, meter_statistics.smoothing, smoothed)
        return ScreenedReadings(faults, reading, excess, slope[:, self.buses], smoothed, shift, now)


@kernel
def _find_faults(state: Records, readings: Floats, modelled: Floats, change: float, faults: Ints) -> None:
    for row in range(len(readings)):
        for m in range(len(state)):
            meter, reading, model = state[m], readings[row, m], modelled[row, m]
            if reading == meter.reading:
                meter.repeats += 1
            else:
                meter.reading, meter.modelled, meter.repeats = reading, model, 1
            if meter.repeats >= _STILL_ROWS and abs(model - meter.modelled) > change:
                meter.repeats = max(meter.repeats, FROZEN_ROWS)
            if np.isnan(reading):
                faults[row, m] = MISSING
            elif meter.repeats >= FROZEN_ROWS:
                faults[row, m] = FROZEN
            elif np.isnan(model):
                faults[row, m] = UNEXPLAINED
            elif abs(reading - model) > meter.gate:
                faults[row, m] = WILD


@kernel
def _smooth(state: Records, faults: Ints, weight: float, values: Floats) -> None:
    """In place. What a frozen meter read before it was found out is forgotten."""
    for row in range(len(values)):
        for m in range(len(state)):
            meter, value = state[m], values[row, m]
            if faults[row, m] == FROZEN:
                meter.smoothed = np.nan
            elif faults[row, m] == WORKS:
                meter.smoothed = (
                    value if np.isnan(meter.smoothed) else meter.smoothed + weight * (value - meter.smoothed)
                )
            values[row, m] = meter.smoothed
