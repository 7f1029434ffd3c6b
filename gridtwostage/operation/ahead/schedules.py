"""One period's schedule for each device, as the first step of the best plan for a day."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY
from gridtwostage.devices.scheduling import GridNeeds, Schedule, State
from gridtwostage.grid.flow import resistance_to
from gridtwostage.io.tables.readers.forecast import Forecast
from gridtwostage.io.tables.readers.prices import PriceSchedule
from gridtwostage.operation import tuning
from gridtwostage.operation.ahead.needs import grid_needs
from gridtwostage.operation.ahead.outlook import outlook
from gridtwostage.operation.ahead.program import Horizon, best_plans, energy_prices, price_table
from gridtwostage.problem.market import Prices
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import credible, latest, sampling_interval, times_of
from gridtwostage.uncertainty.tracking import hold_seconds


@dataclass(frozen=True, eq=False)
class Ahead:
    """What is known of the day from one period's start on, beside the site's own past."""

    seconds: Floats  # the start of each step
    prices: list[Prices]
    forecast: Forecast

    @classmethod
    def at(cls, scenario: Scenario, start: float, schedule: PriceSchedule, forecast: Forecast) -> "Ahead":
        now = schedule.at(start)
        later = cls.after(scenario, start, schedule, now)
        return cls(later.seconds, [now, *later.prices[1:]], forecast)

    @classmethod
    def after(cls, scenario: Scenario, start: float, schedule: PriceSchedule, last: Prices) -> "Ahead":
        """The prices alone. Where none is known, the one before stands in."""
        step = step_seconds(scenario)
        seconds, prices = start + step * np.arange(math.ceil(DAY / step)), [last]
        for moment in seconds.tolist():
            prices.append(schedule.expected(moment) or prices[-1])
        return cls(seconds, prices[1:], Forecast())


def step_seconds(scenario: Scenario) -> float:
    return max(scenario.operation.period_seconds, tuning.SHORTEST_STEP_SECONDS)


class LookAheadStart(NamedTuple):
    day: Ahead
    states: list[State]
    profile: Floats | None


def with_schedules(scenario: Scenario, start: LookAheadStart, history: Measurements, z: Floats) -> Scenario:
    """`z` is the last slow decision, which says where the diesel units and the taps are."""
    (ahead, states, profile), operation, feeder = start, scenario.operation, scenario.feeder
    assert profile is not None
    now = latest(credible(scenario, history), operation.window_seconds).totals().mean(axis=0)
    load, sun = outlook(ahead.seconds, now, profile, ahead.forecast).T
    step = step_seconds(scenario)
    # The grid's needs are worked out for each group of steps, at its highest net load.
    group = np.arange(len(load)) // math.ceil(tuning.NEED_SECONDS / step)
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    net, means = (
        np.maximum.reduceat(load - sun, firsts),
        np.add.reduceat([load, sun], firsts, axis=1) / np.bincount(group),
    )
    short = net > 0
    heavy = np.where(short, tuning.NEED_MARGIN * (net + means[1]), means[0])
    needs = grid_needs(scenario, z, _spread(scenario, history, heavy, means[1]), ahead.seconds[firsts])
    relief = tuning.NEED_RELIEF * (net[group] - (load - sun))
    sunny = np.divide(sun, means[1][group], out=np.zeros(len(sun)), where=means[1][group] > 0)
    sun = np.maximum(sun - needs.curtailed_mw[group] * sunny, 0)
    import_mw = load - sun - feeder.generation[0].sum() - z[scenario.slow.injected].sum()
    table = price_table(ahead.prices)
    marginal, interval = energy_prices(table, import_mw), sampling_interval(times_of(history))
    scale = max(float(np.abs(marginal).max()), scenario.price_scale)
    losses = (resistance_to(feeder, scenario.fast.outlets) * scenario.fast.size_mw)[scenario.fast.solar :]
    hold = hold_seconds(scenario, interval)
    steps = Horizon(
        ahead.seconds,
        np.full(len(load), step / 3600),
        **table,
        import_mw=import_mw,
        block_limits_mw=scenario.block_limits_mw or (-np.inf, np.inf),
        solar_mw=sun,
        pace=1 - (1 - interval / hold) ** max(step / interval, 1) if interval else 1 - math.exp(-step / hold),
    )
    grid = [
        GridNeeds(
            needs.spare_mw[group, n] * sunny,
            tuning.SPARE_PRICE / 2 * marginal,
            np.maximum(needs.needed_mw[group, n] - relief, 0),
            tuning.NEED_PRICE * scale,
            np.abs(marginal) * losses[n] + tuning.LEAST_STRAIN * scale,
        )
        for n in range(len(states))
    ]
    schedules = []
    for state, (power, price) in zip(
        states, best_plans(scenario.devices, states, steps, grid).devices, strict=True
    ):
        reach = tuning.PRICE_REACH * min(abs(float(marginal[0])), abs(price))
        reach += tuning.LEAST_PRICE_REACH * scenario.price_scale
        schedules.append(Schedule(float(ahead.seconds[0]), float(power[0]), price, reach, state))
    return replace(scenario, schedules=tuple(schedules), row_seconds=interval)


def _spread(scenario: Scenario, history: Measurements, load_mw: Floats, solar_mw: Floats) -> Samples:
    """Totals, with the loads shared as they are now and the sun by the units' ratings."""
    present, sizes = history.spread(history.values.mean(axis=0, keepdims=True)), scenario.fast.solar_mw
    shape = (
        (present.load_mw, present.load_mvar)
        if present.load_mw.sum() > 0
        else (scenario.feeder.load_mw, scenario.feeder.load_mvar)
    )
    level = load_mw[:, None] / (shape[0].sum() or 1.0)
    return Samples(solar_mw[:, None] * sizes / (sizes.sum() or 1.0), level * shape[0], level * shape[1])
