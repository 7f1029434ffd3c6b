"""The rows that a cycle plans from: how old they are, and for how long a plan from them is valid."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import HOUR, iso_time
from gridtwostage.devices.scheduling import LastReading, Spans
from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.tail import read_tail
from gridtwostage.io.tables.values.gaps import fresh_seconds
from gridtwostage.messages import count
from gridtwostage.operation.cycle.request import CycleRequest
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import credible, slot_seconds, times_of
from gridtwostage.uncertainty.metering.sensors import column

_RUNNING_MW = 1e-4  # less is a solver's rounding


@dataclass(frozen=True, eq=False)
class CycleData:
    """Times are seconds since 1970 in UTC."""

    history: Measurements
    begins: float  # the period that is planned
    valid_until: float
    summary: dict[str, Any]  # `data` in latest.json
    notes: list[str]
    last_readings: dict[str, LastReading]  # by their columns
    since: Callable[[float], Measurements]  # the rows from that time on, as far as the log can be read back
    are_means: bool  # see `Log`

    def spans(self, label: str, since: float) -> Spans:
        """One sensor's readings from that time on. A reading of a moment stands until the next."""
        rows = self.since(since) if label in self.history.sensors else self.history
        times, usual = times_of(rows), self.summary["interval_seconds"]
        waits = (
            np.diff(times, prepend=times[0] - usual)
            if self.are_means
            else np.diff(times, append=times[-1] + usual)
        )
        waits = slot_seconds(usual, waits)
        return Spans(times - self.are_means * waits, waits / HOUR, column(rows, label))


def read_data(request: CycleRequest, scenario: Scenario, alerts: list[str]) -> CycleData:
    """Adds to `alerts` what is wrong with the log."""
    operation, max_age = scenario.operation, request.max_age_seconds
    log = read_tail(request.measurements, LogContext.of(scenario), seconds=operation.history_seconds)
    alerts += log.alerts
    history, interval, period, now = log.rows, log.interval_seconds, operation.period_seconds, time.time()
    times = times_of(history)
    age, newest = now - times[-1], iso_time(times[-1])
    zone = f"a time with no zone is read as {operation.timezone or 'UTC'} (see --timezone)"
    cause = f"the newest row, of {newest}, is {abs(age):,.0f} s {'old' if age >= 0 else 'ahead of the clock'}"
    # The next row is not due for an interval. Rows from the future would hide a dead logger.
    if max_age is not None and (age - interval > max_age or -age > max(max_age, period, interval)):
        fix = f"Check the logger and its clock; {zone}"
        raise InputError(f"{cause}, and --max-age is {max_age:g} s", fix, file=history.source)
    stale = bool(abs(age) > period + interval)
    notes = [f"stale data: {cause}; {zone}"] if stale else []
    believed = times_of(credible(scenario, history))
    if glitches := len(times) - len(believed):
        text = f"{history.source}: left out {count(glitches, 'row')} too large to be believed"
        if times[-1] - believed[-1] > fresh_seconds(interval):
            alerts.append(f"{text}, so the plan is from the rows up to {iso_time(believed[-1])}")
        else:
            notes.append(text)
    summary = {
        "file": str(Path(history.source).absolute()),
        "rows": len(history),
        "first_time": iso_time(times[0]),
        "last_time": newest,
        "age_seconds": round(float(age), 1),
        "stale": stale,
        "interval_seconds": interval,
    }
    begins = times[-1] + min(interval, period)
    if interval > period and not stale:  # several periods are planned from one row, each at its own prices
        begins = max(begins, now)

    @cache
    def since(start: float) -> Measurements:
        if start < times[0] and times[-1] - start > operation.history_seconds:
            with suppress(InputError):  # a log too wide for so much of it to be read
                return read_tail(
                    request.measurements, LogContext.of(scenario), seconds=times[-1] - start
                ).rows
        return history

    valid_until = times[-1] + interval + operation.valid_seconds
    return CycleData(history, begins, valid_until, summary, notes, log.last_charges(), since, log.are_means)


def unlogged_diesel(scenario: Scenario, history: Measurements, z: Floats) -> list[str]:
    """A load that comes from the import lacks the power of a diesel unit that runs and is not logged."""
    is_logged = any(sensor.startswith("diesel_") for sensor in history.sensors)
    if is_logged or not history.from_import or not (z[scenario.slow.injected] > _RUNNING_MW).any():
        return []
    fix = "Log it as diesel_total_mw, or the load is too low"
    return [f"{history.source}: the last plan runs a diesel unit, whose output is taken as 0. {fix}"]
