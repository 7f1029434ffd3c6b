"""Step sizes for equation (25), from the problem's own scale and curvature.

An automatic step in z is a distance over a gradient: the entry's `reach`, over the running size of its
gradient, and at most one over its curvature. An automatic step in a multiplier is a share of the
multiplier itself. Neither depends on the units of power or money.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Records, record_type, records
from gridtwostage.devices.diesel import DIESEL
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.grid.flow import resistance_to
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.market import BLOCK
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Scenario, StepSizes
from gridtwostage.slow import tuning
from gridtwostage.uncertainty.samplers import Sampler, Stream, generator

# The paper's section VI, for the 56-bus feeder.
PUBLISHED_STEPS = StepSizes(
    substation=4e-5, block=0.4, diesel=6e-3, voltage_multiplier=225.0, probability_multiplier=1.0
)


# `fixed` is ε₀ where the scenario sets it. `coupling` adds the multipliers' share to the gradient's size.
# `carry` is how much of the entry's step the block takes back, so that the deviation stays put.
_ENTRY = record_type("low high linear quadratic supply carry fixed reach cap floor coupling mean_square")


@dataclass(frozen=True)
class SampleSpread:
    """Standard deviations with no control: of the worst bus's squared voltage, and of the net load."""

    v_squared: float
    net_load_mw: float


def measure_spread(scenario: Scenario, sampler: Sampler) -> SampleSpread:
    samples = sampler.draw_balanced(generator(scenario.seed, Stream.SCALES), tuning.SPREAD_SAMPLES)
    z, full = scenario.slow.idle, samples.solar_mw
    flow = flow_under(scenario, z, samples, full, np.zeros_like(full), exact=False)
    low, high = scenario.voltage.loose.squared
    widest = max(tuning.WIDEST_SPREAD_SHARE * (high - low), tuning.LEAST_SPREAD)
    net_load = samples.load_mw.sum(axis=1) - full.sum(axis=1)
    return SampleSpread(
        float(np.clip(flow.v_squared[:, scenario.monitored].std(axis=0).max(), tuning.LEAST_SPREAD, widest)),
        max(float(net_load.std()), tuning.LEAST_NET_LOAD_SPREAD * scenario.power_scale_mw),
    )


def make_entries(start: Plan, spread: SampleSpread, given: StepSizes, free: bool) -> Records:
    """One record for each entry of z. With `free` false, z stays where it is."""
    scenario, space = start.scenario, start.scenario.slow
    substation, block, units, price = space.substation, space.block, space.injected, scenario.price_scale
    entries = records(len(space), _ENTRY)
    for name in ("low", "high", "linear", "quadratic", "supply"):
        entries[name] = getattr(space, name)
    entries.fixed, entries.cap = math.nan if free else 0.0, math.inf
    for part, step in ((SUBSTATION, given.substation), (BLOCK, given.block), (DIESEL, given.diesel)):
        if step is not None and free:
            entries.fixed[space.entries_of(part)] = step
    entries.fixed[space.whole] = 0.0  # see `positions.py`
    # The prices of energy are multipliers, so every scheme trains them.
    stores = space.entries_of(ENERGY_PRICE)
    entries.fixed[stores] = math.nan
    entries.reach[stores] = np.minimum(
        tuning.ENERGY_PRICE_REACH * price, (space.high - space.low)[stores] / 2
    )
    entries.floor[stores] = tuning.STORED_FLOOR * scenario.fast.size_mw[scenario.fast.solar :]

    entries.reach[substation] = tuning.SUBSTATION_REACH * spread.v_squared
    entries.floor[substation], entries.coupling[substation] = (
        tuning.GRADIENT_FLOOR * scenario.cost_scale_per_hour,
        1.0,
    )
    entries.reach[block], entries.floor[block] = (
        tuning.BLOCK_REACH * spread.net_load_mw,
        tuning.GRADIENT_FLOOR * price,
    )

    # The pu² by which one MW raises a unit's own bus. It is kept above zero for a unit at the substation.
    leverage = (
        2 * resistance_to(scenario.feeder, scenario.connection_points)[: len(units)]
        + 1e-9 / scenario.power_scale_mw
    )
    ranges = space.high[units] - space.low[units]
    entries.reach[units] = np.minimum(tuning.UNIT_REACH * ranges, spread.v_squared / leverage)
    entries.floor[units] = tuning.UNIT_GRADIENT_FLOOR * price
    entries.coupling[units] = tuning.UNIT_MULTIPLIER_SHARE * leverage
    # Gradient descent is stable up to two over the curvature, here of the unit's cost and of its losses.
    entries.cap[units] = 2 / (2 * space.quadratic[units] + price * leverage)
    room = min(start.block_mw - space.low[block], space.high[block] - start.block_mw)
    if given.block is None and given.diesel is None and room > tuning.BLOCK_ROOM * entries.reach[block]:
        entries.carry[units] = space.supply[units]
    return entries
