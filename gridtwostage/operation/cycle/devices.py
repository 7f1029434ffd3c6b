"""What a cycle knows of its scheduled devices and of the day ahead."""

from functools import partial

import numpy as np

from gridtwostage.clock import DAY
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.scheduling import Count, DevicePast
from gridtwostage.io.store.states import load_counts
from gridtwostage.io.tables.readers.forecast import read_forecast
from gridtwostage.io.tables.readers.prices import PriceSchedule
from gridtwostage.operation.ahead.day import DayAhead
from gridtwostage.operation.ahead.outlook import outlook_notes, updated_profile
from gridtwostage.operation.ahead.schedules import LookAheadStart
from gridtwostage.operation.cycle.data import CycleData
from gridtwostage.operation.cycle.past import LastCycle
from gridtwostage.operation.cycle.peak import counted_peak
from gridtwostage.operation.cycle.request import CycleRequest
from gridtwostage.operation.state import StateFolder
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import credible, latest, times_of
from gridtwostage.uncertainty.metering.sensors import column


def look_ahead_start(
    request: CycleRequest,
    scenario: Scenario,
    data: CycleData,
    recalled: LastCycle,
    prices: PriceSchedule,
    alerts: list[str],
) -> LookAheadStart:
    """Adds what it assumes to `alerts`, or to the data's notes where that is the rule."""
    profile = recalled.past.memory.profile if recalled.past else None
    if profile is None:
        profile = updated_profile(None, credible(scenario, data.since(data.begins - DAY)))
    forecast = read_forecast(scenario)
    ahead = DayAhead.at(scenario, data.begins, prices, forecast)
    doubts, notes = (
        prices.remarks_ahead(ahead.seconds.tolist()) if not prices.doubts(data.begins) else ([], [])
    )
    alerts += [*forecast.alerts, *forecast.time_doubts(data.begins), *doubts]
    past = updated_profile(profile, credible(scenario, data.history))
    data.notes.extend([*notes, *outlook_notes(ahead.seconds, past, forecast)])
    states = []
    for device in scenario.devices:
        state, doubt = device.recall(_past_of(device, request, scenario, data, recalled.last))
        alerts += [f"{data.history.source}: {device.NOUN} {device.name} {doubt}"] * bool(doubt)
        states.append(state)
    return LookAheadStart(
        ahead, states, profile, counted_peak(StateFolder(request.state), scenario, data, alerts)
    )


def _past_of(
    device: ScheduledDevice, request: CycleRequest, scenario: Scenario, data: CycleData, last: Plan | None
) -> DevicePast:
    label, window = device.column(device.READING), latest(data.history, scenario.operation.window_seconds)
    schedules = {own.column(own.READING): each for own, each in last.scenario.scheduled} if last else {}
    reading = data.last_readings.get(label)
    is_recent = reading is not None and reading.seconds >= times_of(window)[0]
    is_recent |= bool(np.isfinite(column(window, label)).any())

    def count() -> Count | None:
        return load_counts(request.state, type(device), [device])[0].get(device.name)

    period = scenario.operation.period_seconds
    return DevicePast(
        data.begins, period, schedules.get(label), reading, is_recent, partial(data.spans, label), count
    )
