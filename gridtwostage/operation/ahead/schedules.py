"""One period's schedule for each device, as the first step of the best plan for a day."""

import math
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import HOUR
from gridtwostage.devices.scheduling import GridNeeds, Schedule, State
from gridtwostage.grid.flow import resistance_to
from gridtwostage.operation import tuning
from gridtwostage.operation.ahead.connection import lowest_peaks, site_in_steps, with_peak
from gridtwostage.operation.ahead.day import DayAhead, step_seconds
from gridtwostage.operation.ahead.needs import Needs, grid_needs
from gridtwostage.operation.ahead.outlook import least_outlook, outlook
from gridtwostage.operation.ahead.program import Horizon, best_plans, energy_prices, price_table
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import credible, latest, sampling_interval, times_of
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.peak import Peak
from gridtwostage.uncertainty.tracking import hold_seconds


class LookAheadStart(NamedTuple):
    day: DayAhead
    states: list[State]
    profile: Floats | None
    peak: Peak | None = None


def with_schedules(
    scenario: Scenario, start: LookAheadStart, history: Measurements, z: Floats, last: Plan | None
) -> tuple[Scenario, list[str]]:
    """Also gives the devices' warnings. `z` says where the diesel units and the taps are."""
    ahead, states, profile, peak = start
    assert profile is not None
    now = latest(credible(scenario, history), scenario.operation.window_seconds).totals().mean(axis=0)
    totals, interval = (
        outlook(ahead.seconds, now, profile, ahead.forecast),
        sampling_interval(times_of(history)),
    )
    needs = grid_needs(scenario, z, history, ahead.seconds, totals, last)
    steps = _horizon(scenario, ahead, totals, needs, z, interval)
    marginal = energy_prices(vars(steps), steps.import_mw)
    scale = max(float(np.abs(marginal).max()), scenario.price_scale)
    grid, connection = _priced(scenario, needs, marginal, scale), scenario.grid_connection
    steps = replace(steps, limit_price=tuning.NEED_PRICE * scale)
    if peak:
        steps, least = (
            with_peak(scenario, steps, peak),
            least_outlook(ahead.seconds, totals, profile, ahead.forecast),
        )
        # The slots hold the peak that cannot be avoided. The schedule is for the one that is likely.
        hopeful = replace(steps, import_mw=steps.import_mw + least - (totals[:, 0] - totals[:, 1]))
        target = lowest_peaks(scenario, hopeful, states, grid)[0]
        steps = replace(steps, peaks_mw=lowest_peaks(scenario, steps, states, grid))
        connection = replace(connection, peak=asdict(peak), peak_target_mw=target)
    schedules, warnings, found = [], [], best_plans(scenario.devices, states, steps, grid).devices
    for device, state, (power, price, texts) in zip(scenario.devices, states, found, strict=True):
        price = min(price, tuning.HIGHEST_PRICE * scale)
        reach = tuning.PRICE_REACH * min(abs(float(marginal[0])), abs(price))
        reach += tuning.LEAST_PRICE_REACH * scenario.price_scale
        schedules.append(Schedule(float(ahead.seconds[0]), float(power[0]), price, reach, state))
        warnings += [f"{device.NOUN} {device.name} {text}" for text in texts]
    return replace(
        scenario, schedules=tuple(schedules), row_seconds=interval, grid_connection=connection
    ), warnings


def _horizon(
    scenario: Scenario, ahead: DayAhead, totals: Floats, needs: Needs, z: Floats, interval: float
) -> Horizon:
    step, hold = step_seconds(scenario), hold_seconds(scenario, interval)
    sun = np.maximum(totals[:, 1] - needs.curtailed_mw, 0)
    supply = sun + scenario.feeder.generation[0].sum() + z[scenario.slow.injected].sum()
    steps = Horizon(
        ahead.seconds,
        np.full(len(sun), step / HOUR),
        **price_table(ahead.prices),
        import_mw=totals[:, 0] + needs.losses_mw - supply,
        block_limits_mw=scenario.block_limits_mw or (-np.inf, np.inf),
        solar_mw=sun,
        pace=1 - (1 - interval / hold) ** max(step / interval, 1) if interval else 1 - math.exp(-step / hold),
        lead_hours=(interval + metering_of(scenario).delay_seconds) / HOUR,
    )
    return site_in_steps(scenario, steps, z, needs.margins_mw)


def _priced(scenario: Scenario, needs: Needs, marginal: Floats, scale: float) -> list[GridNeeds]:
    losses = (resistance_to(scenario.feeder, scenario.fast.connection_points) * scenario.fast.size_mw)[
        scenario.fast.solar :
    ]
    return [
        GridNeeds(
            needs.spare_mw[:, n],
            tuning.SPARE_PRICE / 2 * marginal,
            needs.needed_mw[:, n],
            tuning.NEED_PRICE * scale,
            np.abs(marginal) * own + tuning.LEAST_STRAIN * scale,
            needs.headroom_mw[:, n],
        )
        for n, own in enumerate(losses)
    ]
