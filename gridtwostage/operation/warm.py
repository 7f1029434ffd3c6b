"""Where a period's training starts: at the last plan, moved by what has changed since."""

from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.operation import tuning
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import Promise
from gridtwostage.slow.cutting import CuttingPlanes
from gridtwostage.slow.start import shift_block

_PRICES = ("block", "buy", "sell")


def warm_start(scenario: Scenario, last: Plan, more_load_mw: float, mean: Samples | None) -> Plan | None:
    """None where the last block is no guide to this one, since one of the two is not traded.

    With no `mean` slot, there is no time to work out what a jump of the prices does.
    """
    before, space = last.scenario, scenario.slow
    if (before.prices.block is None) != (scenario.prices.block is None):
        return None
    z = space.with_positions(last.z, space.present)
    z = space.moved(z, ENERGY_PRICE, np.array([each.price_per_mwh for each in scenario.schedules]))
    plan = shift_block(replace(last, scenario=scenario, z=z), more_load_mw)
    turn = scenario.fast.ranges["target_mw"] - before.fast.ranges["target_mw"]
    moves = (
        abs((getattr(scenario.prices, name) or 0) - (getattr(before.prices, name) or 0)) for name in _PRICES
    )
    limits = (
        np.clip(each.connection[["min_mw", "max_mw", "peak_mw"]][0].tolist(), -1e9, 1e9)
        for each in (scenario, before)
    )
    powers = np.abs(turn).sum() + np.abs(np.subtract(*limits)).sum()
    jump = max(max(moves) / scenario.price_scale, powers / scenario.power_scale_mw)
    if mean is None or jump < tuning.JUMP:
        return shift_block(plan, -float(turn.sum()))
    # Warm steps are too short to follow a jump, so the plan moves as the mean slot's optimum does.
    old, new = (
        _best_for(each, mean, plan.z)
        for each in (
            replace(
                scenario,
                prices=before.prices,
                schedules=before.schedules,
                grid_connection=before.grid_connection,
            ),
            scenario,
        )
    )
    change = new[0] - old[0]
    change[space.entries_of(ENERGY_PRICE)] = 0.0
    price = (plan.voltage_price + new[1] - old[1]) * (plan.promise is Promise.AVERAGE)
    return replace(
        plan,
        z=space.clip(plan.z + change),
        lower_multipliers=np.maximum(-price, 0),
        upper_multipliers=np.maximum(price, 0),
        violation_price=plan.violation_price * scenario.price_scale / before.price_scale,
    )


def _best_for(scenario: Scenario, mean: Samples, z: Floats) -> tuple[Floats, Floats]:
    """z with its whole positions held, and the prices on the voltages."""

    planes, space = CuttingPlanes(scenario, mean), scenario.slow
    planes.low[space.whole] = planes.high[space.whole] = space.as_steps(z)[space.whole]
    return planes.least_cost(space.clip(z)), planes.voltage_price
