"""What a slot costs at the true prices."""

from typing import Any

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.compiled.jit import inner
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.grid.flow import on_buses
from gridtwostage.problem.scenario import Scenario


@inner
def deviation_charge(buy: Any, sell: Any, deviation_mw: Any) -> Any:
    """Equation (8): import above the block is bought, and the rest of the block is sold."""
    return np.maximum(buy * deviation_mw, sell * deviation_mw)


def surplus(scenario: Scenario, load_p: Any, p: Any) -> Any:
    """At each bus with PV units, their output less its load. Owners are paid where it is positive."""
    buses, places = np.unique(scenario.pv_buses, return_inverse=True)
    return (
        on_buses(p[:, : len(places)], places, len(buses)) - load_p @ scenario.feeder.load_meters[1][buses].T
    )


def slot_cost(scenario: Scenario, z: Floats, load_mw: Floats, p_mw: Floats, import_mw: Floats) -> Floats:
    """Equation (9a) for rows of slots, per hour, with the units' own costs and any charge on the peak."""
    prices, slow, fast = scenario.prices, scenario.slow, scenario.fast
    paid = prices.pv_surplus and prices.pv_surplus * np.maximum(surplus(scenario, load_mw, p_mw), 0).sum(
        axis=1
    )
    if len(fast.ranges):
        paid = paid + np.maximum(fast.padded(p_mw)[:, fast.solar :], 0) @ fast.ranges["cost_per_mwh"]
    if (own := scenario.connection[0])["peak_cost"]:
        paid = paid + own["peak_cost"] * np.maximum(import_mw - own["peak_mw"], 0)
    return slow.cost(z) + deviation_charge(prices.buy, prices.sell, import_mw - z[slow.block]) + paid


def stored_worth(scenario: Scenario, z: Floats, p_mw: Floats) -> Floats:
    """Per hour, of the energy that rows of slots add to the scheduled devices."""
    return (scenario.fast.storing_mw(p_mw) - scenario.fast.ranges["owed_mw"]) @ z[
        scenario.slow.entries_of(ENERGY_PRICE)
    ]
