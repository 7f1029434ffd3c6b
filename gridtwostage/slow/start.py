"""Where the loop starts."""

from dataclasses import replace

import numpy as np

from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.problem.market import BLOCK
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import ADA, SCHEMES, Promise, SchemeName
from gridtwostage.slow import tuning
from gridtwostage.slow.cutting import CuttingPlanes
from gridtwostage.slow.work import is_large
from gridtwostage.uncertainty.samplers import Sampler


def flat_start(scenario: Scenario, scheme: SchemeName) -> Plan:
    """1 pu at the substation, no block, the least diesel, and no multipliers."""
    zeros = np.zeros(len(scenario.feeder))
    return Plan(scenario, scheme, scenario.model, scenario.slow.idle, zeros, zeros)


def mean_value_start(scenario: Scenario, scheme: SchemeName, sampler: Sampler) -> Plan:
    """The best z for ξ at its mean with the tight band imposed, which is also the baselines' z."""
    # On a large feeder the planes are quicker, unless each of them is a cone program too.
    quicker = is_large(scenario) and not scenario.grid_model.is_relaxed
    if scenario.has_cone_model and not len(scenario.slow.whole) and not quicker:
        from gridtwostage.slow.extensive import solve_extensive  # CVXPY takes a second to import

        solution = solve_extensive(scenario, sampler.mean(), scenario.model)
        z, multipliers = solution.z, (solution.lower_multipliers, solution.upper_multipliers)
    else:
        planes = CuttingPlanes(scenario, sampler.mean())
        z = planes.least_cost(balanced_start(scenario, scheme, sampler).z)
        multipliers = -planes.voltage_price, planes.voltage_price
    dust = tuning.SOLVER_DUST * scenario.cost_scale_per_hour
    lower, upper = (m * (m > dust) for m in multipliers)
    return start_from(Plan(scenario, ADA.name, scenario.model, z, lower, upper), scheme)


def start_from(average: Plan, scheme: SchemeName) -> Plan:
    """An average scheme's start as the start of any scheme."""
    if SCHEMES[scheme].promise is Promise.AVERAGE:
        return replace(average, scheme=scheme)
    scenario = average.scenario
    price = tuning.FIRST_VIOLATION_PRICE * scenario.cost_scale_per_hour
    return replace(flat_start(scenario, scheme), z=average.z, violation_price=price)


def net_load_mw(sampler: Sampler) -> float:
    mean = sampler.mean()
    return float(mean.load_mw.sum() - mean.solar_mw.sum())


def shift_block(plan: Plan, change_mw: float) -> Plan:
    return replace(plan, z=plan.scenario.slow.moved(plan.z, BLOCK, plan.block_mw + change_mw))


def balanced_start(scenario: Scenario, scheme: SchemeName, sampler: Sampler) -> Plan:
    """The flat start, with a block for the mean net load and stored energy at its price."""
    plan = flat_start(scenario, scheme)
    supply = scenario.slow.supply @ plan.z + scenario.feeder.generation[0].sum()
    short, prices = net_load_mw(sampler) - supply - scenario.fast.ranges["target_mw"].sum(), scenario.prices
    usual = prices.block if prices.block is not None else prices.buy if short > 0 else prices.sell
    worth = [each.price_per_mwh for each in scenario.schedules] or usual
    return shift_block(replace(plan, z=scenario.slow.moved(plan.z, ENERGY_PRICE, np.array(worth))), short)
