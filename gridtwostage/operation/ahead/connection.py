"""The grid connection in the look ahead: its limits in each step, and the peak that the day calls for."""

from calendar import monthrange
from dataclasses import replace
from datetime import datetime

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, HOUR, iso_time, zone_named
from gridtwostage.devices.scheduling import GridNeeds, State
from gridtwostage.io.tables.readers.prices import PriceSchedule
from gridtwostage.operation import tuning
from gridtwostage.operation.ahead.program import Horizon, best_plans, energy_prices
from gridtwostage.problem.connection import LimitChange
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.peak import Peak


def with_limits(
    scenario: Scenario, prices: PriceSchedule, start: float, stop: float | None = None
) -> Scenario:
    """With the connection's limits from this start on, by default for a day."""
    changes = prices.limits(float(start), stop or start + DAY)
    if not scenario.grid_connection and changes == (LimitChange(start, None, None),):
        return scenario
    return replace(scenario, grid_connection=replace(scenario.grid_connection, changes=changes))


def site_in_steps(scenario: Scenario, steps: Horizon, z: Floats, margins_mw: Floats) -> Horizon:
    """With the limits, and with what the diesel units can do to keep them. `margins_mw` is steps × sides."""
    connection, space, own = scenario.grid_connection, scenario.slow, scenario.slow.injected
    if not connection:
        return steps
    bounds = np.array(
        [
            connection.bounds(start, start + HOUR * hours)
            for start, hours in zip(steps.seconds, steps.hours, strict=True)
        ]
    )
    least, most = (bounds + margins_mw * [1, -1]).T
    costs = space.linear[own] + space.quadratic[own] * (z + space.high)[own]
    return replace(
        steps,
        least_import_mw=np.minimum(least, most),
        most_import_mw=most,
        solar_mw=steps.solar_mw + float((z - space.low)[own].sum()),
        standby=tuple(zip(costs.tolist(), (space.high - z)[own].tolist(), strict=True)),
    )


def with_peak(scenario: Scenario, steps: Horizon, peak: Peak) -> Horizon:
    """Each step's import above its month's peak is charged, and the batteries keep their reserve."""
    charge, zone = scenario.grid_connection.demand_charge, zone_named(scenario.operation.timezone)
    assert charge is not None
    months = np.array([iso_time(start, zone)[:7] != peak.month for start in steps.seconds.tolist()], np.int64)
    return replace(
        steps,
        months=months,
        lead_hours=steps.lead_hours + tuning.PEAK_SPARE_HOURS,
        spare_time=tuning.PEAK_SPARE_TIME,
        peaks_mw=(peak.peak_mw, 0.0),
        peak_prices=(charge.per_mw, charge.per_mw),
        reserve_hours=charge.reserve_minutes / 60,
        reserve_price=charge.per_mw / tuning.UNFORESEEN_LOAD_HOURS,
    )


def lowest_peaks(
    scenario: Scenario, steps: Horizon, states: list[State], needs: list[GridNeeds]
) -> tuple[float, ...]:
    """The least peak of each month that meets the needs which are worth it, with no thought of trade.

    A higher peak serves every day that is left of the month, so the day bears only its share of the charge.
    Stored energy is worth just what would neither fill nor drain a battery under a flat load.
    """
    today = datetime.fromisoformat(iso_time(steps.seconds[0], zone_named(scenario.operation.timezone)))
    days = monthrange(today.year, today.month)[1]
    prices = steps.peak_prices[0] / (days - today.day + 1), steps.peak_prices[1] / days
    usual, free = float(np.median(energy_prices(vars(steps), steps.import_mw))), 0 * steps.hours
    untraded = replace(
        steps,
        buy=free,
        sell=free,
        block=free + np.nan,
        end_price=prices[0] * HOUR / DAY,
        standby=tuple((max(cost - usual, 0.0), mw) for cost, mw in steps.standby),
        peak_prices=prices,
        reserve_hours=0.0,
    )
    return best_plans(scenario.devices, states, untraded, needs).peaks_mw
