"""The power flow that a slow decision and the inverters' set-points lead to."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.radial.powerflow import PowerFlow, power_flow
from gridtwostage.problem.plan import FIRST_DIESEL, V_SUBSTATION
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario


def flow_under(
    scenario: Scenario, z: Floats, samples: Samples, pv_mw: Floats, pv_mvar: Floats, *, exact: bool = True
) -> PowerFlow:
    demand_mw, demand_mvar = samples.load_mw.copy(), samples.load_mvar.copy()
    np.subtract.at(demand_mw.T, scenario.pv_buses, pv_mw.T)
    np.subtract.at(demand_mvar.T, scenario.pv_buses, pv_mvar.T)
    np.subtract.at(demand_mw.T, scenario.diesel_buses, z[FIRST_DIESEL:, None])
    return power_flow(scenario.feeder, demand_mw, demand_mvar, float(np.sqrt(z[V_SUBSTATION])), exact=exact)


def line_excess(scenario: Scenario, p_mw: Floats, q_mvar: Floats) -> Floats:
    """Each line's overload as a share of its rating, to first order; −0.5 where it has none."""
    excess = 0.5 * ((np.square(p_mw) + np.square(q_mvar)) / np.square(scenario.feeder.limit_mva) - 1)
    excess[..., 0] = -0.5
    return excess
