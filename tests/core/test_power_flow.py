"""The power flow against pandapower, and LinDistFlow against the paper's dense matrices."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from gridtwostage.errors import SolverError
from gridtwostage.grid.flow import nominal_flow, power_flow
from tests.support import random_feeder, shipped


def solve_with_pandapower(feeder, p_mw, q_mvar, substation_pu):
    """Each bus's base voltage absorbs the ratios above it, which leaves pandapower only lines."""
    gain = np.exp(feeder.terminals.path_sum(np.log(feeder.ratio)))
    net = pp.create_empty_network()
    buses = pp.create_buses(net, len(feeder), vn_kv=1.0)
    pp.create_ext_grid(net, 0, vm_pu=substation_pu)
    pp.create_loads(net, buses, p_mw - feeder.generation[0], q_mvar - feeder.generation[1])
    supplied = feeder.shunt_mvar + feeder.capacitor_mvar
    pp.create_shunts(net, buses, -supplied * gain**2, feeder.shunt_mw * gain**2)
    switch = (feeder.r_pu == 0) & (feeder.x_pu == 0)
    lines, stepped_devices = np.flatnonzero(~switch), np.flatnonzero(switch)[1:]
    r, x = (values[lines] / gain[lines] ** 2 for values in (feeder.r_pu, feeder.x_pu))
    pp.create_lines_from_parameters(net, feeder.parent[lines], lines, 1.0, r, x, 0.0, 1.0)
    for n in stepped_devices:
        pp.create_switch(net, feeder.parent[n], n, "b")
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    return net.res_bus.vm_pu.to_numpy() * gain, net.res_ext_grid.p_mw[0]


@pytest.mark.parametrize("case", ["scenario1", "ieee123", *range(8)])
def test_agrees_with_pandapower(case):
    rng = np.random.default_rng(0 if isinstance(case, str) else case)
    feeder = shipped(case).feeder if isinstance(case, str) else random_feeder(rng, int(rng.integers(5, 60)))
    # The second row exports, as at noon.
    p_mw = feeder.load_mw * rng.uniform(0.5, 1.5, (2, len(feeder))) * [[1], [-2]]
    q_mvar = feeder.load_mvar * rng.uniform(0.5, 1.5, (2, len(feeder)))
    flow = power_flow(feeder, p_mw, q_mvar, 1.02)
    for row in range(2):
        voltage, imported = solve_with_pandapower(feeder, p_mw[row], q_mvar[row], 1.02)
        assert flow.voltage_pu[row] == pytest.approx(voltage, abs=1e-8)
        assert flow.import_mw[row] == pytest.approx(imported, abs=1e-7)


def test_lindistflow_is_equations_3_and_6():
    feeder = random_feeder(np.random.default_rng(3), 30, transformers=False)
    incidence = np.eye(len(feeder))
    incidence[np.arange(1, len(feeder)), feeder.parent[1:]] = -1
    f = np.linalg.inv(incidence[1:, 1:])
    r, x = (f @ np.diag(values[1:]) @ f.T for values in (feeder.r_pu, feeder.x_pu))
    p, q = -feeder.load_mw[1:], -feeder.load_mvar[1:]
    flow = power_flow(feeder, feeder.load_mw, feeder.load_mvar, 1.01, exact=False)
    assert flow.v_squared[0, 1:] == pytest.approx(1.01**2 + 2 * r @ p + 2 * x @ q, abs=1e-12)
    assert flow.import_mw[0] == pytest.approx(-p.sum() + p @ r @ p + q @ r @ q, abs=1e-12)


def test_a_collapse_is_reported_with_its_bus_and_spares_other_rows():
    feeder = shipped("scenario1").feeder
    heavy = feeder.load_mw.copy()
    heavy[feeder.index["18"]] = 30
    flow = power_flow(feeder, np.stack([heavy, feeder.load_mw]), np.stack([feeder.load_mvar] * 2), 1.0)
    assert flow.converged.tolist() == [False, True]
    assert np.isnan(flow.v_squared[0]).all()
    assert flow.v_squared[1] == pytest.approx(nominal_flow(feeder).v_squared[0])
    with pytest.raises(SolverError, match="worst at bus 18"):
        nominal_flow(replace(feeder, load_mw=heavy)).require_convergence()
