"""The net injection at each bus, and the power flow that follows from it."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Floats, Ints
from gridtwostage.grid.radial.powerflow import PowerFlow, power_flow
from gridtwostage.jit import kernel
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario


def on_buses(values: Any, buses: Ints, size: int) -> Any:
    """Rows of the units' values, as rows over all `size` buses. They are numbers or CVXPY expressions."""
    if not isinstance(values, np.ndarray):
        entries = np.ones(len(buses)), (np.arange(len(buses)), buses)
        return values @ csr_array(entries, shape=(len(buses), size))
    placed = np.zeros((len(values), size))
    _add_at(placed, buses, np.ascontiguousarray(values, float))
    return placed


@kernel
def _add_at(placed: Floats, buses: Ints, values: Floats) -> None:
    """As `np.add.at`, which takes longer than a live row's power flow."""
    for row in range(len(values)):
        for unit in range(len(buses)):
            placed[row, buses[unit]] += values[row, unit]


def net_demand(scenario: Scenario, z: Any, load_p: Any, load_q: Any, p: Any, q: Any) -> tuple[Any, Any]:
    """Equations (9b) and (9c): the loads, less what z and the fast units inject, for rows of slots.

    The feeder's own generators are the grid model's to add.
    """
    slow, fast, size = scenario.slow, scenario.fast, len(scenario.feeder)
    if len(slow.injected):
        each_row = np.ones((load_p.shape[0], 1))
        load_p = load_p - each_row @ on_buses(z[slow.injected][None, :], slow.buses, size)
    if len(fast):
        load_p, load_q = load_p - on_buses(p, fast.buses, size), load_q - on_buses(q, fast.buses, size)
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
) -> PowerFlow:
    """`error` is the share by which the impedances exceed the feeder's."""
    demand = net_demand(scenario, z, samples.load_mw, samples.load_mvar, p_mw, q_mvar)
    substation_pu = float(np.sqrt(z[scenario.slow.substation]))
    return power_flow(scenario.feeder, *demand, substation_pu, exact=exact, impedance=1 + error)
