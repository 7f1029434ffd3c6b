"""Step sizes for equation (25), from the problem's own scale and curvature.

An automatic step in z is a distance over a gradient: the entry's `reach`, over the running size of its
gradient, and at most one over its curvature. An automatic step in a multiplier is a share of the
multiplier itself. Neither depends on the units of power or money.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Records, record_type, records
from gridtwostage.grid.radial.powerflow import power_flow
from gridtwostage.problem.plan import BLOCK, FIRST_DIESEL, V_SUBSTATION, slow_space
from gridtwostage.problem.scenario import Scenario, StepSizes
from gridtwostage.uncertainty.samplers import Sampler, Stream, generator

# The paper's section VI, for the 56-bus feeder.
PUBLISHED_STEPS = StepSizes(
    substation=4e-5, block=0.4, diesel=6e-3, voltage_multiplier=225.0, probability_multiplier=1.0
)

# A voltage spread (pu²) below this is treated as this: the promise is not checked any finer.
_LEAST_SPREAD = 0.004

# `fixed` is ε₀ where the scenario sets it. `coupling` adds the multipliers' share to the gradient's size.
# `carry` is how much of the entry's step the balancing entry takes back, so that the deviation stays put.
_ENTRY = record_type("low high linear quadratic supply carry fixed reach cap floor coupling mean_square")


@dataclass(frozen=True)
class Spread:
    """Standard deviations with no control: of the worst bus's squared voltage, and of the net load."""

    v_squared: float
    net_load_mw: float


def measure_spread(scenario: Scenario, sampler: Sampler) -> Spread:
    samples = sampler.draw_balanced(generator(scenario.seed, Stream.SCALES), 64)
    demand = samples.load_mw.copy()
    np.subtract.at(demand.T, scenario.pv_buses, samples.solar_mw.T)
    flow = power_flow(scenario.feeder, demand, samples.load_mvar, 1.0, exact=False)
    low, high = scenario.voltage.loose.squared
    # The inverters take out any spread that is wider than the bands.
    v_spread = float(
        np.clip(flow.v_squared.std(axis=0).max(), _LEAST_SPREAD, max((high - low) / 8, _LEAST_SPREAD))
    )
    return Spread(v_spread, max(float(demand.sum(axis=1).std()), 1e-3 * scenario.power_scale_mw))


def make_entries(scenario: Scenario, spread: Spread, given: StepSizes, free: bool) -> Records:
    """One record for each entry of z. With `free` false, z stays where it is."""
    space, feeder, buy = slow_space(scenario), scenario.feeder, scenario.prices.buy
    entries = records(len(space.low), _ENTRY)
    for name, values in space._asdict().items():
        entries[name] = values
    entries.fixed, entries.cap = math.nan, math.inf
    diesel = slice(FIRST_DIESEL, None)
    for where, step in ((V_SUBSTATION, given.substation), (BLOCK, given.block), (diesel, given.diesel)):
        if step is not None or not free:
            entries.fixed[where] = step if free else 0.0

    entries.reach[V_SUBSTATION] = 0.2 * spread.v_squared
    entries.floor[V_SUBSTATION], entries.coupling[V_SUBSTATION] = 1e-3 * scenario.cost_scale_per_hour, 1.0
    entries.reach[BLOCK], entries.floor[BLOCK] = 1.5 * spread.net_load_mw, 1e-3 * buy

    leverage = 2 * feeder.path_sum(feeder.r_pu)[scenario.diesel_buses] + 1e-9 / scenario.power_scale_mw
    ranges = (space.high - space.low)[diesel]
    entries.reach[diesel] = np.minimum(0.5 * ranges, spread.v_squared / leverage)
    entries.floor[diesel], entries.coupling[diesel] = 0.02 * buy, 0.5 * leverage
    entries.cap[diesel] = 2 / (2 * space.quadratic[diesel] + buy * leverage)
    if given.block is None and given.diesel is None:
        entries.carry[diesel] = space.supply[diesel]
    return entries
