"""Readings against the model: which meters work, and their smoothed excess over it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints, Records, equal_runs, record_type
from gridtwostage.compiled.jit import kernel
from gridtwostage.problem.promise import BandName, outside
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.coverage import coverage_of, metering_of
from gridtwostage.uncertainty.metering.cross_check import CrossCheck, Swaps
from gridtwostage.uncertainty.metering.estimator import reading_covariance
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.sensors import (
    BELIEVED_PU,
    FROZEN,
    FROZEN_ROWS,
    MISSING,
    SWAPPED,
    UNEXPLAINED,
    WILD,
    WORKS,
    columns,
)

# A reading is frozen after this many equal rows if the model has moved meanwhile. A bus that is held at its
# limit rounds to one value for a while.
_STILL_ROWS = 5
# A change counts beyond this many deviations of a meter's noise, and beyond this much, in pu.
_NOISE_DEVIATIONS, _LEAST_CHANGE_PU = 3.0, 5e-4
# A wild meter now and then gives a likely value by chance, so it stays out for this many rows.
_WILD_ROWS = 6
# No substation is this far from its set-point, in pu.
_WILD_SUBSTATION_PU = 0.1
# The plan before may still be in force for this many rows, while a tap changer or a diesel unit moves.
_CHANGEOVER_ROWS = 20

_STATE = record_type("reading modelled smoothed", "repeats is_frozen wild_rows")


@dataclass
class MeterHistory:
    """What one set of voltage meters has read so far, under this plan and earlier ones."""

    state: Records
    swaps: Swaps = field(default_factory=dict)


class ScreenedReadings(NamedTuple):
    """Rows × declared meters, with the voltage meters first. Voltages are in pu²."""

    faults: Ints
    reading: Floats  # of the voltage meters alone, less the noise that the smoothing takes out
    excess: Floats  # over the model, row by row
    slope: Floats  # of the model in the impedances
    smoothed: Floats  # likewise, and less `moved`
    shift: Floats  # of the substation from its set-point, as its own meter has it; one for each row
    moved: Floats  # and beyond that, as far as the other meters clearly show it
    modelled: Floats  # at every terminal


def unread_meters(scenario: Scenario, rows: Measurements) -> tuple[int, ...]:
    """The declared meters that have no reading in these rows."""
    declared = coverage_of(scenario).meters
    unread = np.isnan(columns(rows, tuple(map(meters_of(scenario).column, declared)))).all(axis=0)
    return tuple(np.array(declared, np.int64)[unread].tolist())


class VoltageMeters:
    """Follows rows in their order. The meters on the head's phases come along, and can only be missing."""

    def __init__(self, observer: Observer, histories: dict[tuple[int, ...], MeterHistory]) -> None:
        scenario, learnt, known = observer.scenario, observer.margin_model.meter_statistics, observer.meters
        self.observer, self.meters, self._rows = observer, list(coverage_of(scenario).meters), 0
        self.sensors, self.count = tuple(map(known.column, self.meters)), len(known.voltages)
        metering, voltages = metering_of(scenario), list(known.voltages)
        self.change = 2 * max(_NOISE_DEVIATIONS * metering.voltage_std_pu, _LEAST_CHANGE_PU)
        self._past = histories.setdefault(known.voltages, MeterHistory(np.zeros(self.count, _STATE)))
        self._past.state["smoothed"] = np.nan if learnt.residual is None else learnt.residual
        covariance = reading_covariance(
            observer.ensemble, voltages, learnt, metering, metering.voltage_std_pu
        )
        self._check = CrossCheck(observer.ensemble, voltages, covariance.total)
        self._counts = {band: known.counts(band) for band in ("tight", "loose")}

    def outside(self, seen: ScreenedReadings, band: BandName) -> Bools:
        """Rows × (below, above) × voltage meters."""
        sides = np.stack(outside(seen.reading, getattr(self.observer.scenario.voltage, band)), axis=1)
        return np.asarray(sides & self._counts[band] & self.witnesses(seen)[:, None])

    def witnesses(self, seen: ScreenedReadings) -> Bools:
        """Rows × voltage meters: those that tell of the tight band. A swapped one is a real voltage."""
        faults = seen.faults[:, : self.count]
        is_real = (faults == WORKS) | (faults == SWAPPED) | (faults == UNEXPLAINED)
        return np.asarray(is_real & self._counts["tight"].any(axis=0))

    def screen(self, rows: Measurements, shown: Samples, p_mw: Floats, q_mvar: Floats) -> ScreenedReadings:
        """The output is NaN where it is not known."""
        observer, count = self.observer, self.count
        readings = columns(rows, ("substation_voltage_pu", *self.sensors))
        # An inverter that is asleep reports no voltage at all.
        readings[:, : 1 + count] = np.where(
            readings[:, : 1 + count] > 0, np.square(readings[:, : 1 + count]), np.nan
        )
        now, slope = observer.modelled(shown, p_mw, q_mvar)
        modelled, slope = self._in_force(readings, now, shown, p_mw, q_mvar), slope[:, self.meters]
        shift = readings[:, 0] - modelled[:, 0]
        shift = np.where(
            (np.abs(shift) > self.change) & (np.abs(shift) < 2 * _WILD_SUBSTATION_PU), shift, 0.0
        )
        reading, expected = readings[:, 1:], modelled[:, 1:]
        expected[:, :count] += shift[:, None]
        excess = reading - expected
        faults = np.where(np.isnan(reading), MISSING, np.where(np.isnan(expected), UNEXPLAINED, WORKS))
        _find_frozen(self._past.state, reading.copy(), expected.copy(), self.change, faults)
        self._cross_check(faults[:, :count], reading[:, :count], excess[:, :count], slope[:, :count])
        excess[faults != WORKS] = np.nan
        moved, smoothed = self._source_moves(excess[:, :count]), excess.copy()
        smoothed[:, :count] -= moved[:, None]
        _smooth(
            self._past.state, faults, observer.margin_model.meter_statistics.smoothing, self.change, smoothed
        )
        noise = np.nan_to_num(excess - smoothed - moved[:, None])[:, :count]
        at_terminals = now[:, : len(observer.scenario.feeder)]
        return ScreenedReadings(
            faults, reading[:, :count] - noise, excess, slope, smoothed, shift, moved, at_terminals
        )

    def _in_force(
        self, readings: Floats, now: Floats, shown: Samples, p_mw: Floats, q_mvar: Floats
    ) -> Floats:
        """The model at the substation and the meters, under this plan or, at first, still the one before."""
        observer, meters, count = self.observer, [0, *self.meters], 1 + self.count
        earlier_z, modelled = observer.margin_model.meter_statistics.earlier_z, now[:, meters]
        modelled[:, 0] = observer.plan.z[observer.scenario.slow.substation]
        if earlier_z is not None and (early := max(_CHANGEOVER_ROWS - self._rows, 0)):
            before = observer.modelled(shown[:early], p_mw[:early], q_mvar[:early], earlier_z)[0][:, meters]
            before[:, 0] = earlier_z[observer.scenario.slow.substation]
            usual = np.nan_to_num(np.concatenate([[0.0], self._past.state["smoothed"]]))
            old, new = (
                np.nansum(np.square((readings[:early] - each)[:, :count] - usual), axis=1)
                for each in (before, modelled[:early])
            )
            # Once a row fits the new plan better, it has taken over.
            still = np.logical_and.accumulate(old < new)
            modelled[:early][still] = before[still]
            self._rows = self._rows if still.all() else _CHANGEOVER_ROWS
        self._rows += len(readings)
        return modelled

    def _cross_check(self, faults: Ints, reading: Floats, excess: Floats, slope: Floats) -> None:
        """Mark the wild and the swapped readings in `faults`."""
        faults[np.abs(np.sqrt(reading) - 1) > BELIEVED_PU] = WILD
        swaps, wild_rows = self._past.swaps, self._past.state["wild_rows"]
        for run in equal_runs(works := faults == WORKS):
            if not len(which := np.flatnonzero(works[run.start])):
                continue
            for row, in_doubt in enumerate(self._check.rows_in_doubt(excess[run], which).tolist(), run.start):
                if not (in_doubt or swaps or wild_rows.any()):
                    continue
                self._check.weigh_swaps(swaps, reading[row], excess[row], which)
                faults[
                    row, [n for pair, rows in swaps.items() if rows > 0 for n in pair if works[row, n]]
                ] = SWAPPED
                wild_rows[:] = np.maximum(wild_rows - 1, 0)
                if in_doubt:
                    rest = np.flatnonzero(faults[row] == WORKS)
                    wild_rows[self._check.wild(excess[row], slope[row], rest)] = _WILD_ROWS
                faults[row, (wild_rows > 0) & (faults[row] == WORKS)] = WILD

    def _source_moves(self, excess: Floats) -> Floats:
        """The part of the source's error that lies beyond what the estimate allows for."""
        found, usual = np.zeros(len(excess)), 2 * self.observer.margin_model.meter_statistics.source_std_pu
        for run in equal_runs(works := np.isfinite(excess)):
            if len(which := np.flatnonzero(works[run.start])) > 1:
                error, spread = self._check.source_error(excess[run], which)
                reach = _NOISE_DEVIATIONS * np.hypot(spread, usual)
                found[run] = error - error.clip(-reach, reach)
        return found


@kernel
def _find_frozen(state: Records, readings: Floats, modelled: Floats, change: float, faults: Ints) -> None:
    """Equal readings are evidence only if the voltage should have moved: by much, or in time by a little."""
    for row in range(len(readings)):
        for m in range(len(state)):
            meter, reading, model = state[m], readings[row, m], modelled[row, m]
            if reading == meter.reading:
                meter.repeats += 1
            else:
                meter.reading, meter.modelled, meter.repeats, meter.is_frozen = reading, model, 1, 0
            if np.isnan(meter.modelled):
                meter.modelled = model
            enough = 2 * _LEAST_CHANGE_PU if meter.repeats >= FROZEN_ROWS else change
            if meter.repeats >= _STILL_ROWS and abs(model - meter.modelled) > enough:
                meter.is_frozen = 1
            if meter.is_frozen:
                faults[row, m] = FROZEN


@kernel
def _smooth(state: Records, faults: Ints, weight: float, change: float, values: Floats) -> None:
    """In place. A clear change is taken at once, and what a frozen or swapped meter read is forgotten."""
    for row in range(len(values)):
        for m in range(len(state)):
            meter, value = state[m], values[row, m]
            if faults[row, m] in (FROZEN, SWAPPED):
                meter.smoothed = np.nan
            elif faults[row, m] == WORKS:
                is_noise = abs(value - meter.smoothed) <= change
                meter.smoothed = meter.smoothed + weight * (value - meter.smoothed) if is_noise else value
            values[row, m] = meter.smoothed
