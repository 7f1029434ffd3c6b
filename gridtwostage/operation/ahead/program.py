"""The linear program of the scheduled devices over many steps, on a feeder with no impedance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.scheduling import Day, GridNeeds, Planned, State
from gridtwostage.linear import LinearProgram, Term
from gridtwostage.problem.market import Prices


@dataclass(frozen=True, eq=False)
class Horizon:
    """One entry for each step."""

    seconds: Floats  # its start
    hours: Floats
    buy: Floats
    sell: Floats
    block: Floats  # NaN where none is traded
    import_mw: Floats  # with the scheduled devices idle
    end_price: float | None = None  # of what is stored after the last step; by default the median price
    block_limits_mw: tuple[float, float] = (-np.inf, np.inf)
    solar_mw: Floats | float = 0.0  # that may be curtailed
    # See `Day` for these five.
    pace: float = 1.0
    lead_hours: float = 0.0
    spare_time: float = 0.0
    reserve_hours: float = 0.0
    reserve_price: float = 0.0
    # The connection's limits, and the price of each MWh by which the load alone would break them.
    least_import_mw: Floats | float = -np.inf
    most_import_mw: Floats | float = np.inf
    limit_price: float = 0.0
    standby: tuple[
        tuple[float, float], ...
    ] = ()  # of each diesel unit: the price of more power, and how much
    # With a demand charge: each step's month, 0 or 1, and each month's peak so far and price per MW.
    months: Ints | None = None
    peaks_mw: tuple[float, ...] = ()
    peak_prices: tuple[float, ...] = ()


class BestPlans(NamedTuple):
    cost: float  # less the worth of what is stored at the end
    devices: list[Planned]
    peaks_mw: tuple[float, ...]


def price_table(prices: list[Prices]) -> dict[str, Any]:
    """The three prices of `Horizon`."""
    table = np.array([(each.buy, each.sell, np.nan if each.block is None else each.block) for each in prices])
    return dict(zip(("buy", "sell", "block"), table.T, strict=True))


def energy_prices(table: dict[str, Floats], import_mw: Floats) -> Floats:
    """What one more MW costs in each step."""
    return np.where(
        np.isnan(table["block"]), np.where(import_mw > 0, table["buy"], table["sell"]), table["block"]
    )


def best_plans(
    devices: Sequence[ScheduledDevice],
    states: Sequence[State],
    steps: Horizon,
    needs: Sequence[GridNeeds] = (),
) -> BestPlans:
    program, hours, prices = (
        LinearProgram("the look ahead"),
        steps.hours,
        energy_prices(vars(steps), steps.import_mw),
    )
    limits = np.where(np.isnan(steps.block), 0.0, np.array(steps.block_limits_mw)[:, None])
    block = program.unknowns(hours * np.nan_to_num(steps.block), *limits)
    imported = (
        (block, 1),
        (program.unknowns(hours * steps.buy), 1),
        (program.unknowns(-hours * steps.sell), -1),
    )
    balance = program.equal(steps.import_mw, *imported, (program.unknowns(0 * hours, 0, steps.solar_mw), -1))
    end_price = max(float(np.median(prices)), 0.0) if steps.end_price is None else steps.end_price
    for price, mw in steps.standby:
        program.add(balance, (program.unknowns(hours * price, 0, mw), 1))
    peaks, bounds = _add_connection(program, steps, imported)
    day = Day(
        steps.seconds,
        hours,
        balance,
        program.at_most(np.maximum(-steps.import_mw, 0)),
        program.at_most(np.maximum(steps.import_mw, 0)),
        steps.import_mw,
        np.where(steps.import_mw < steps.least_import_mw, np.minimum(prices, 0.0), prices),
        end_price,
        steps.pace,
        steps.lead_hours,
        steps.spare_time,
        " or ".join(bounds),
        steps.reserve_hours,
        steps.reserve_price,
    )
    each = zip(devices, states, needs or [GridNeeds()] * len(devices), strict=True)
    readers = [device.add_to(program, day, state, grid) for device, state, grid in each]
    found = program.solve()
    return BestPlans(found.cost, [read(found) for read in readers], tuple(found.x[peaks].tolist()))


def _add_connection(
    program: LinearProgram, steps: Horizon, imported: Sequence[Term]
) -> tuple[Ints, list[str]]:
    """Returns the unknown of each month's peak, and the names of what holds the import down.

    No device may add to a broken limit, and each is paid for relieving one.
    """
    least, most, price = steps.least_import_mw, steps.most_import_mw, steps.hours * steps.limit_price
    if np.isfinite(least).any() or np.isfinite(most).any():
        over = program.unknowns(price, 0, np.maximum(steps.import_mw - most, 0))
        under = program.unknowns(price, 0, np.maximum(least - steps.import_mw, 0))
        program.between(least, most, *imported, (over, -1), (under, 1))
    peaks, bounds = program.unknowns(np.array(steps.peak_prices), np.array(steps.peaks_mw)), []
    if np.isfinite(most).any():
        bounds.append("the import limit")
    if steps.months is not None:
        program.at_most(0.0, *imported, (peaks[steps.months], -1))
        bounds.append("the demand charge")
    return peaks, bounds
