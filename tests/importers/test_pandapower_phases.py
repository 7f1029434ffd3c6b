"""Phases, loops and switches, against pandapower's `runpp_3ph` and `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.converter.matpower import to_mpc

from gridtwostage.errors import InputError
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.grid.views import with_phases
from gridtwostage.io.importers import import_feeder
from gridtwostage.studies.check import check
from tests.importers.support import noted, voltages, write

pytestmark = pytest.mark.filterwarnings("ignore")

CABLE = {"length_km": 0.2, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "c_nf_per_km": 260, "max_i_ka": 0.3}
CABLE |= {"r0_ohm_per_km": 0.7, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150}
TRAFO = {"sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 6, "vkr_percent": 1.2, "pfe_kw": 0}
TRAFO |= {"i0_percent": 0, "shift_degree": 150, "vector_group": "Dyn", "vk0_percent": 5, "vkr0_percent": 1}
TRAFO |= {"mag0_percent": 100, "mag0_rx": 0.1, "si0_hv_partial": 0.9, "tap_changer_type": "Ratio"}
TRAFO |= {"tap_side": "hv", "tap_neutral": 3, "tap_pos": 3, "tap_min": 1, "tap_max": 7, "tap_step_percent": 2}


@pytest.fixture(scope="module")
def plain():
    """20 kV buses 0 and 1, a transformer to bus 2, then cables 2 - 3 - 4."""
    net = pp.create_empty_network()
    for kv in (20, 20, 0.4, 0.4, 0.4):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=50, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    pp.create_line_from_parameters(net, 0, 1, **CABLE | {"length_km": 8})
    pp.create_transformer_from_parameters(net, 1, 2, **TRAFO)
    for start in (2, 3):
        pp.create_line_from_parameters(net, start, start + 1, **CABLE)
    pp.create_load(net, 3, 0.04, 0.01)
    return net


@pytest.fixture
def net(plain):
    return copy.deepcopy(plain)


def save(net, folder):
    return write(folder, "net.json", pp.to_json(net))


def trafo(**cells):
    def edit(net):
        for column, value in cells.items():
            net.trafo[column] = value

    return edit


def on_base(sn_mva, then):
    def edit(net):
        net.sn_mva = sn_mva
        then(net)

    return edit


def delta(net):
    pp.create_asymmetric_load(net, 3, 0.01, 0.002, 0, 0.003, type="delta", scaling=0.8)
    pp.create_asymmetric_sgen(net, 4, 0, 0.006, 0.002, type="delta")
    pp.create_load(net, 4, 0.01, type="delta")


def generators(net):
    pp.create_asymmetric_sgen(net, 4, 0, 0.01, 0.002, 0, 0.001)
    pp.create_sgen(net, 3, 0.02, 0.004, type="wye")


def switches(net):
    pp.create_switch(net, 4, pp.create_bus(net, 0.4), "b")
    pp.create_asymmetric_load(net, 5, 0, 0, 0.004)
    pp.create_switch(net, 4, pp.create_line_from_parameters(net, 2, 4, **CABLE), "l", closed=False)


def second(**cells):
    return lambda net: pp.create_transformer_from_parameters(net, 1, 2, **TRAFO | cells)


def loop(net):
    pp.create_line_from_parameters(net, 2, 4, **CABLE)


def behind_couplers(net):
    for bus, kv in ((1, 20), (2, 0.4)):
        pp.create_switch(net, bus, pp.create_bus(net, kv), "b")
    pp.create_transformer_from_parameters(net, 5, 6, **TRAFO)


def bank(net):
    pp.create_shunt(net, 4, -0.005, step=0, max_step=3, name="Bank")


EDITS = {
    "Dyn": trafo(),
    "YNyn": trafo(vector_group="YNyn", shift_degree=0),
    "Yzn": trafo(vector_group="Yzn"),
    "high tap": trafo(tap_pos=5),
    "low tap": trafo(tap_pos=1, tap_side="lv"),
    "YNyn with a tap": trafo(vector_group="YNyn", shift_degree=0, tap_pos=6),
    "iron losses": trafo(pfe_kw=1.5, i0_percent=0.5),
    "other rated voltages": trafo(vn_hv_kv=21, vn_lv_kv=0.41, parallel=2),
    "another base": on_base(10, trafo()),
    "Yzn on another base": on_base(0.25, trafo(vector_group="Yzn")),
    "YNyn on another base": on_base(10, trafo(vector_group="YNyn", shift_degree=0)),
    "delta": delta,
    "generators": generators,
    "shunt": lambda net: pp.create_shunt(net, 4, -0.01, 0.001),
    "reactor": lambda net: pp.create_shunt(net, 4, 0.01),
    "switches": switches,
    "loop": loop,
    "parallel": second(tap_pos=4),
    "load at 20 kV": lambda net: pp.create_asymmetric_load(net, 1, 0.5, 0.1, 0),
}


def unbalance(net):
    pp.create_asymmetric_load(net, 4, 0.015, 0.004, 0.001, 0.004, 0, 0.001)


def from_runpp_3ph(net, voltages_pu):
    pp.runpp_3ph(net, tolerance_mva=1e-10, max_iteration=200, numba=False)
    theirs = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]]
    assert len(voltages_pu) == 3 * (len(net.bus) - 1)
    return max(abs(v - theirs.iloc[int(name[:-2]), int(name[-1]) - 1]) for name, v in voltages_pu.items())


@pytest.mark.parametrize("name", EDITS)
def test_every_phase_is_that_of_runpp_3ph(net, tmp_path, name):
    unbalance(net)
    EDITS[name](net)
    assert from_runpp_3ph(net, check(save(net, tmp_path), model="ac3").voltages_pu) < 1e-5


def closed(net):
    net.line["in_service"], net.switch["closed"] = True, True
    return net


def shifted(net):
    loop(net)
    second(shift_degree=153, tap_pos=4)(net)
    pp.create_gen(net, 4, 0.02, 1.0)
    return net


MESHES = {
    "case33bw": lambda _: closed(networks.case33bw()),
    "CIGRE MV": lambda _: closed(networks.create_cigre_network_mv("pv_wind")),
    "case14": lambda _: networks.case14(),
    "phase shifter": shifted,
}


def from_runpp(net, feeder, first_bus=0):
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return max(abs(v - net.res_bus.vm_pu[int(bus) - first_bus]) for bus, v in voltages(feeder).items())


@pytest.mark.parametrize("name", MESHES)
def test_loops_are_those_of_runpp(net, tmp_path, name):
    net = MESHES[name](net)
    path = save(net, tmp_path)
    assert from_runpp(net, import_feeder(path)) < 1e-6
    assert check(path).import_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-5)
    assert check(path, model="ac3").min_voltage_pu == pytest.approx(net.res_bus.vm_pu[1:].min(), abs=1e-6)
    to_mpc(net, str(tmp_path / "case.mat"), init="flat")
    assert from_runpp(net, import_feeder(tmp_path / "case.mat"), first_bus=1) < 1e-6


def moved(net, feeder, seed):
    """The voltages with every switch at a random position, which `net` is then set to."""
    rng = np.random.default_rng(seed)
    positions = np.array(
        [rng.integers(each.lowest, each.highest + 1) for each in feeder.stepped_devices], float
    )
    for switch, position in zip(feeder.stepped_devices, positions, strict=True):
        for name, offset in switch.devices.items():
            if switch.kind == TAPS:
                net.trafo.loc[int(name.removeprefix("trafo")), "tap_pos"] = 3 + position + offset
            else:
                net.shunt["step"] = position
    flow = power_flow(feeder, feeder.load_mw, feeder.load_mvar, feeder.source_pu, positions=positions)
    return {name: flow.voltage_pu[0, n] for name, n in feeder.terminals.index.items() if n}


SWITCHED = {key: EDITS[key] for key in ("high tap", "low tap", "YNyn with a tap", "loop")}
SWITCHED |= {"side by side": second(), "behind couplers": behind_couplers}


@pytest.mark.parametrize("name", SWITCHED)
def test_switches_move_as_in_pandapower(net, tmp_path, name):
    bank(net)
    SWITCHED[name](net)
    feeder = import_feeder(save(net, tmp_path))
    assert sum(len(switch.devices) for switch in feeder.stepped_devices) == len(net.trafo) + 1
    ours = moved(net, feeder, 4)
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    assert ours == pytest.approx({str(bus): v for bus, v in net.res_bus.vm_pu[1:].items()}, abs=1e-6)
    unbalance(net)
    # The zero sequence's earthing stays that of the file's tap.
    assert from_runpp_3ph(net, moved(net, with_phases(import_feeder(save(net, tmp_path))), 3)) < 1e-4


@pytest.mark.parametrize("cells", [{"tap_side": None}, {"tap_side": "lv"}, {"tap_step_percent": 1}])
def test_parallel_taps_that_differ_move_only_phase_by_phase(net, tmp_path, cells):
    second(**cells)(net)
    feeder = import_feeder(save(net, tmp_path))
    assert not feeder.stepped_devices and noted(feeder, "Only the model ac3", "trafo0")
    assert from_runpp_3ph(net, moved(net, with_phases(feeder), 0)) < 1e-5


def test_a_fault_in_the_zero_sequence_costs_only_the_phases(net, tmp_path):
    net.line["r0_ohm_per_km"], net.trafo["tap_max"] = "n/a", "n/a"
    path = save(net, tmp_path)
    assert check(path).model == "ac"
    with pytest.raises(InputError, match=r"net\.json.*line 0: `r0_ohm_per_km`"):
        check(path, model="ac3")


def test_storage_is_described_on_both_models(net, tmp_path):
    pp.create_storage(net, 3, 0.01, 0.25, soc_percent=5, min_e_mwh=0.025, sn_mva=0.05, max_p_mw=0.04)
    pp.create_storage(net, 3, 0.01, 0)
    feeder = import_feeder(save(net, tmp_path))
    for model in (feeder, feeder.other_view):
        (name, facts), *others = model.import_facts["storage"].items()
        assert (name, others) == ("storage0", [])
        sizes = {"power_mw": 0.04, "energy_mwh": 0.25, "inverter_mva": 0.05}
        assert facts == sizes | {"soc_range": [0.1, 1], "initial_soc": 0.1}
