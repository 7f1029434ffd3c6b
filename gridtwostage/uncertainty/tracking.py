"""The devices' states and the connection's peak from row to row, and what those allow in each."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.clock import HOUR
from gridtwostage.devices.scheduling import Offer, Schedule, Slot, State
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.sensors import column, device_readings
from gridtwostage.uncertainty.peak import Peak, PeakMeter

# A set-point must be safe for this many of the usual intervals, if that is longer than the hold.
_LATE_INTERVALS, _LONGEST_INTERVAL = 1.5, HOUR
# Rows with no time, in a file, are taken to be this many seconds apart: the paper's "every few seconds".
UNTIMED_SECONDS = 6.0


class Tracker:
    """What is known of the devices as of the last row. A set-point is taken to act until the next one."""

    def __init__(
        self,
        scenario: Scenario,
        states: Sequence[State] | None = None,
        acted: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """By default as the plan's period begins.

        `acted` turns the waits between rows into how long each set-point acted, if those differ.
        """
        own = (
            schedule.state if schedule else device.first_state() for device, schedule in scenario.scheduled
        )
        self.states = deepcopy(list(own if states is None else states))
        self.last_mw, self.acted = [0.0] * len(self.states), acted
        self.peak = Peak.of(scenario.grid_connection)
        self.warnings: dict[str, None] = {}  # for the caller to show and clear
        self.seconds: float | None = None  # of the last row
        self.then: float | None = None  # for rows of a file: the time of the one after them
        # The start of the last schedules that the states have met.
        self.followed = scenario.schedules[0].seconds if scenario.schedules else None

    def follow(self, scenario: Scenario, seconds: float) -> None:
        """Take up a plan's schedules, before the row of that time."""
        hours = 0.0 if self.seconds is None else max(seconds - self.seconds, 0.0) / HOUR
        for (device, schedule), state, last_mw in zip(
            scenario.scheduled, self.states, self.last_mw, strict=True
        ):
            if schedule:
                slot = _slot(scenario, schedule, [seconds, hours, 0.0, 0.0, 0.0], last_mw, math.nan)
                device.follow(state, slot, schedule.seconds != self.followed)
        planned = Peak.of(scenario.grid_connection)
        if self.peak and planned and self.peak.given_mw == planned.given_mw:
            self.peak.merge(planned)
        else:
            self.peak = planned
        self.followed = scenario.schedules[0].seconds if scenario.schedules else None

    def assumptions(self, scenario: Scenario, rows: Measurements) -> list[str]:
        """What stands in for each device that has no reading in the first of these rows."""
        each = zip(scenario.devices, self.states, device_readings(scenario, rows)[0], strict=True)
        texts = ((device, device.assumption(state)) for device, state, reading in each if math.isnan(reading))
        return [f"{device.NOUN} {device.name} {text}" for device, text in texts if text]

    def timeline(self, scenario: Scenario, rows: Measurements) -> "Timeline":
        """For the next rows. No row's part depends on what a later one measures."""
        stated, seconds = 60 * (scenario.measurements.interval_minutes or 0.0), rows.seconds
        if seconds is None:
            seconds = (self.seconds or 0.0) + (stated or UNTIMED_SECONDS) * np.arange(1, len(rows) + 1)
        seconds = np.maximum.accumulate(
            np.append(seconds[0] if self.seconds is None else self.seconds, seconds)
        )
        waits, self.seconds = np.diff(seconds), float(seconds[-1])
        waits, delay = self.acted(waits) if self.acted else waits, metering_of(scenario).delay_seconds
        # The next wait may be as long as the last, unless that was an outage.
        usual = max(stated, scenario.row_seconds)
        expected = np.minimum(waits, _LONGEST_INTERVAL).clip(usual)
        hold = hold_seconds(scenario, expected)
        if self.then is not None:
            hold = np.maximum(hold, np.diff(seconds[1:], append=self.then) + delay)
        steps = np.where(expected > 0, usual or expected, UNTIMED_SECONDS)
        times = np.column_stack(
            [seconds[1:], waits / HOUR, steps / HOUR, hold / HOUR, (steps + delay) / HOUR]
        )
        return Timeline(
            self,
            scenario,
            times,
            device_readings(scenario, rows),
            column(rows, "import_mw"),
            rows.seconds is not None,
        )


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows that follow one another in time. Taking one up moves the tracker on."""

    tracker: Tracker
    scenario: Scenario
    times: Floats  # rows × the first five fields of `Slot`
    readings: Floats  # rows × devices
    imports_mw: Floats  # as measured, or NaN
    is_timed: bool
    offered: list[Any] = field(default_factory=list)  # the last row's offers and its record of CONNECTION
    repeats: bool = False  # whether it only gives those again

    def again(self) -> "Timeline":
        """For another solve of the last row, whose set-points then stand in place of the first one's."""
        return replace(self, repeats=True)

    def __getitem__(self, rows: slice) -> "Timeline":
        return replace(
            self, times=self.times[rows], readings=self.readings[rows], imports_mw=self.imports_mw[rows]
        )

    def offers(self, row: int, slot: Records) -> list[Offer]:
        """Also gives `slot`, a record of CONNECTION, the row's limits."""
        if not self.repeats:
            self.offered[:] = self._offers(row), self._connection(row, slot.copy())
        slot[:] = self.offered[1]
        return list(self.offered[0])

    def _offers(self, row: int) -> list[Offer]:
        tracker, scenario, times = self.tracker, self.scenario, self.times[row].tolist()
        each = zip(
            scenario.scheduled, tracker.states, tracker.last_mw, self.readings[row].tolist(), strict=True
        )
        offers = [
            device.offer(state, _slot(scenario, schedule, times, last_mw, reading, self.is_timed))
            for (device, schedule), state, last_mw, reading in each
        ]
        for device, offer in zip(scenario.devices, offers, strict=True):
            tracker.warnings |= (
                {f"{device.NOUN} {device.name} {offer.warning}": None} if offer.warning else {}
            )
        return offers

    def _connection(self, row: int, slot: Records) -> Records:
        """With this row's limits, and the import that would hold the peak."""
        scenario, connection, peak = self.scenario, self.scenario.grid_connection, self.tracker.peak
        seconds, hours, step, hold, lead = self.times[row].tolist()
        if self.is_timed:
            slot["min_mw"], slot["max_mw"] = connection.bounds(seconds, seconds + HOUR * lead)
        if not (peak and connection.demand_charge):
            return slot
        meter = PeakMeter(peak, connection.demand_charge, scenario.operation.timezone)
        # The import moved from what was expected to what is read, at some time between the two rows.
        if known := [
            mw for mw in (peak.last_mw, self.imports_mw[row].item()) if mw is not None and not math.isnan(mw)
        ]:
            start = seconds - HOUR * hours
            meter.count(start, start + HOUR * min(hours, hold), min(known), max(known))
        slot["peak_mw"] = meter.allowed_mw(seconds, step, connection.peak_target_mw or 0.0)
        slot["peak_price"], slot["peak_cost"] = connection.defence_price(scenario.price_scale), 0.0
        return slot

    def note(self, p_mw: Iterable[float], import_mw: float) -> None:
        """The devices' set-points for the row that was offered. Where one is NaN, the last one stays."""
        each = zip(self.tracker.last_mw, p_mw, strict=True)
        self.tracker.last_mw = [last if math.isnan(given) else float(given) for last, given in each]
        if self.tracker.peak and not math.isnan(import_mw):
            self.tracker.peak.last_mw = float(import_mw)


def _slot(
    scenario: Scenario,
    schedule: Schedule | None,
    times: list[float],
    last_mw: float,
    reading: float,
    is_timed: bool = True,
) -> Slot:
    site = scenario.operation
    return Slot._make(
        [
            *times,
            site.plan_hours,
            site.period_seconds,
            last_mw,
            reading,
            schedule,
            scenario.price_scale,
            is_timed,
        ]
    )


def hold_seconds(scenario: Scenario, interval: Any) -> Any:
    """For how long a set-point must be safe, should no other follow it."""
    return (
        np.maximum(scenario.operation.hold_seconds, _LATE_INTERVALS * interval)
        + metering_of(scenario).delay_seconds
    )
