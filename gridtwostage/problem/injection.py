"""The net injection at each bus, and the power flow that follows from it."""

from typing import Any

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.flow import PowerFlow, less, power_flow
from gridtwostage.grid.nodal.powerflow import TOLERANCE_PU
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario


def net_demand(scenario: Scenario, z: Any, load_p: Any, load_q: Any, p: Any, q: Any) -> tuple[Any, Any]:
    """Equations (9b) and (9c): the loads, less what z and the fast units inject, for rows of slots.

    The feeder's own generators are the grid model's to add.
    """
    slow, fast, feeder = scenario.slow, scenario.fast, scenario.feeder
    if len(slow.injected):
        own = np.ones((load_p.shape[0], 1)) @ z[slow.injected][None, :]
        load_p, load_q = (
            less(feeder, load_p, own, slow.buses),
            less(feeder, load_q, np.zeros(own.shape), slow.buses),
        )
    if len(fast.ranges):
        p, q = fast.padded(p), fast.padded(q)
    if len(fast):
        load_p, load_q = less(feeder, load_p, p, fast.buses), less(feeder, load_q, q, fast.buses)
    return load_p, load_q


def flow_under(
    scenario: Scenario,
    z: Floats,
    samples: Samples,
    p_mw: Floats,
    q_mvar: Floats,
    *,
    exact: bool = True,
    error: float | Floats = 0.0,
    nodal_tolerance_pu: float = TOLERANCE_PU,
) -> PowerFlow:
    """`error` is the share by which the impedances exceed the feeder's."""
    demand = net_demand(scenario, z, samples.load_mw, samples.load_mvar, p_mw, q_mvar)
    substation_pu = float(np.sqrt(z[scenario.slow.substation]))
    return power_flow(
        scenario.feeder,
        *demand,
        substation_pu,
        exact=exact,
        connection_points=scenario.connection_points,
        impedance=1 + error,
        positions=scenario.stepped_positions(z),
        nodal_tolerance_pu=nodal_tolerance_pu,
    )
