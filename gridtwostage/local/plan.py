"""The slow decisions of `local`: the file's substation voltage, diesel by price, a block at the mean."""

import math
from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.diesel import DIESEL
from gridtwostage.local.simulation import LocalControls
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.market import BLOCK
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import AC, AC3, LOCAL, ModelName


def exact_model(scenario: Scenario) -> ModelName:
    return (AC3 if scenario.feeder.has_phases else AC).name


def unswitched(scenario: Scenario) -> Scenario:
    """On the exact power flow, and with no position in z: the devices move themselves."""
    voltage = replace(scenario.voltage, substation_step_pu=None)
    return replace(
        scenario,
        model=exact_model(scenario),
        switching=None,
        voltage=voltage,
    )


def local_plan(scenario: Scenario, mean: Samples) -> Plan:
    """For an `unswitched` scenario. The block is the mean slot's import, once its controls have settled."""
    space, zeros = scenario.slow, np.zeros(len(scenario.feeder))
    z = space.moved(space.idle, SUBSTATION, scenario.feeder.source_pu**2)
    z = space.moved(z, DIESEL, _diesel_mw(scenario))
    controls = LocalControls(scenario, z)
    imported = float(controls.power_flow(mean, controls.settled(mean)[1]).import_mw[0])
    if math.isnan(imported):
        supply = mean.solar_mw.sum() + z[space.injected].sum() + scenario.feeder.generation[0].sum()
        imported = float(mean.load_mw.sum() - supply)
    return Plan(scenario, LOCAL.name, scenario.model, space.moved(z, BLOCK, imported), zeros, zeros)


def _diesel_mw(scenario: Scenario) -> Floats:
    """Where each unit's marginal cost meets the price of the energy that it replaces, whatever the grid."""
    prices, space, own = scenario.prices, scenario.slow, scenario.slow.entries_of(DIESEL)
    price = 0.5 * (prices.buy + prices.sell) if prices.block is None else prices.block
    margin, curvature = price - space.linear[own], 2 * space.quadratic[own]
    return np.divide(margin, curvature, out=np.where(margin > 0, np.inf, 0.0), where=curvature > 0)
