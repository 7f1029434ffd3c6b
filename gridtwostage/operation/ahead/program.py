"""The linear program of the scheduled devices over many steps, on a feeder with no impedance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.scheduling import Day, GridNeeds, Planned, State
from gridtwostage.linear import LinearProgram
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
    pace: float = 1.0  # see `Day`


class BestPlans(NamedTuple):
    cost: float  # less the worth of what is stored at the end
    devices: list[Planned]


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
    day = Day(steps.seconds, hours, balance, steps.import_mw, prices, end_price, steps.pace)
    each = zip(devices, states, needs or [GridNeeds()] * len(devices), strict=True)
    readers = [device.add_to(program, day, state, grid) for device, state, grid in each]
    found = program.solve()
    return BestPlans(found.cost, [read(found) for read in readers])
