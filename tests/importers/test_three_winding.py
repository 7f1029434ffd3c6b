"""pandapower's three-winding transformers, against `runpp`, and phase by phase against OpenDSS."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridtwostage.errors import InputError
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.stepped_devices import tap_settings
from gridtwostage.grid.views import with_phases
from gridtwostage.io.importers import import_feeder
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.studies.check import check
from gridtwostage.studies.init import init
from tests.importers.engine import solved, voltage_pu
from tests.importers.support import noted
from tests.importers.test_pandapower_phases import net, save
from tests.support import thorough

pytestmark = pytest.mark.filterwarnings("ignore")
__all__ = ["net"]

TYPE = "63/25/38 MVA 110/20/10 kV"


@pytest.fixture(scope="module")
def plain():
    """Buses 0, 1 and 2 at the three windings, and a cable from 1 to 3."""
    net = pp.create_empty_network()
    for kv in (110, 20, 10, 20):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, TYPE)
    pp.create_line(net, 1, 3, 5, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 3, 4, 1)
    pp.create_load(net, 2, 6, 2)
    return net


def cells(**values):
    def edit(net):
        for column, value in values.items():
            net.trafo3w[column] = value

    return edit


def opened(bus):
    return lambda net: pp.create_switch(net, bus, 0, "t3", closed=False)


def fed_from_the_middle(net):
    net.ext_grid["bus"] = 3
    opened(0)(net)


def dead_bus(net):
    net.bus.loc[2, "in_service"] = False


def second(**more):
    return lambda net: pp.create_transformer3w(net, 0, 1, 2, TYPE, **more)


def tap_table(net):
    figures = {f"{name}_{side}_percent": vk for name, vk in (("vk", 12), ("vkr", 0.3)) for side in SIDES}
    line = {"id_characteristic": 0, "step": 2, "voltage_ratio": 1.03, "angle_deg": 0, **figures}
    net["trafo_characteristic_table"] = pd.DataFrame([line])
    cells(tap_dependency_table=True, id_characteristic_table=0, tap_pos=2, tap_at_star_point=True)(net)


SIDES = ("hv", "mv", "lv")
TAPS = {
    f"{side}{' at the star point' * at_star}": cells(
        tap_side=side, tap_at_star_point=at_star, tap_step_degree=0.0, tap_neutral=2, tap_pos=5
    )
    for side in SIDES
    for at_star in (False, True)
}
EDITS = TAPS | {
    "plain": cells(),
    "star tap with no angle": cells(tap_at_star_point=True, tap_pos=4),
    "tap with an angle": cells(tap_side="mv", tap_at_star_point=True, tap_pos=4, tap_step_degree=30.0),
    "tap table": tap_table,
    "other rated voltages": cells(vn_hv_kv=115.0, vn_mv_kv=21.0, vn_lv_kv=10.5, shift_lv_degree=150.0),
    "negative reactance": cells(vk_hv_percent=6.0, vk_mv_percent=5.0, vk_lv_percent=22.0),
    "negative resistance": cells(vkr_lv_percent=1.5),
    "losses on the low side": cells(loss_side="lv"),
    "losses at the star point": lambda net: pp.set_user_pf_options(net, trafo3w_losses="star"),
    "open low side": opened(2),
    "open high side": fed_from_the_middle,
    "dead bus": dead_bus,
    "side by side": second(tap_pos=1),
    "one out of service": second(in_service=False),
}


def runpp(net):
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    return net.res_bus.vm_pu.dropna().rename(str).to_dict()


QUICK = ("negative resistance", "open low side", "side by side", "tap table", "losses at the star point")


@pytest.mark.parametrize("name", [name if name in QUICK else thorough(name) for name in EDITS])
def test_both_models_are_that_of_runpp(net, tmp_path, name):
    EDITS[name](net)
    path, theirs = save(net, tmp_path), runpp(net)
    balanced, phased = check(path), check(path, model="ac3")
    assert balanced.buses == len(theirs)
    assert [balanced.min_voltage_pu, balanced.max_voltage_pu] == pytest.approx(
        [min(theirs.values()), max(theirs.values())], abs=1e-6
    )
    assert phased.voltages_pu == pytest.approx(
        {node: theirs[node.partition(".")[0]] for node in phased.voltages_pu}, abs=1e-6
    )
    assert [balanced.import_mw, phased.import_mw] == pytest.approx([net.res_ext_grid.p_mw[0]] * 2, abs=1e-5)


@pytest.mark.parametrize("name", [thorough(name) if name.startswith("lv") else name for name in TAPS])
def test_a_published_tap_number_gives_the_same_voltages_in_pandapower(net, tmp_path, name):
    TAPS[name](net)
    feeder = import_feeder(save(net, tmp_path))
    published = tap_settings(feeder.stepped_devices, {"trafo3w0": -4})
    assert published["tap_ratios"] == {"trafo3w0": 0.952}
    net.trafo3w["tap_pos"] = published["tap_numbers"]["trafo3w0"]
    theirs = runpp(net)
    for model in (feeder, with_phases(feeder)):
        ours = power_flow(model, model.load_mw, model.load_mvar, 1.0, positions=np.array([-4.0])).voltage_pu[
            0
        ]
        # The magnetising branch stays that of the file's tap.
        assert {bus: ours[model.terminals_at(bus)[0]] for bus in theirs} == pytest.approx(theirs, abs=2e-4)


@pytest.mark.parametrize("group", ["YNyn0d1", "Dyn1yn1", "YNd1yn0", "YNyn0y0", "Dd0d0"])
def test_unequal_phases_are_those_of_opendss(net, tmp_path, group):
    """`runpp_3ph` has no three-winding transformer."""
    kinds = {"YNyn0d1": "yyd", "Dyn1yn1": "dyy", "YNd1yn0": "ydy", "YNyn0y0": "yyu", "Dd0d0": "ddd"}[group]
    shifts = [30.0 * ((kind == "d") != (kinds[0] == "d")) for kind in kinds[1:]]
    cells(vector_group=group, shift_mv_degree=shifts[0], shift_lv_degree=shifts[1], pfe_kw=0, i0_percent=0)(
        net
    )
    cells(**{f"sn_{side}_mva": 30.0 for side in SIDES}, **{f"vkr_{side}_percent": 0.4 for side in SIDES})(net)
    cells(vk_mv_percent=6.0, vk_lv_percent=15.0)(net)
    net.load["in_service"] = net.line["in_service"] = False
    conns = " ".join("delta" if kind == "d" else "wye" for kind in kinds)
    x_hl, x_lt, x_ht = (np.sqrt(vk**2 - 0.16) for vk in (10.4, 6, 15))
    script = [
        "new circuit.c basekv=110 bus1=0 mvasc3=1e9 mvasc1=1e9",
        f"new transformer.t windings=3 buses=[0 1 {'2.1.2.3.4' if kinds[2] == 'u' else 2}] conns=[{conns}] "
        f"kvs=[110 20 10] kvas=[30000 30000 30000] %rs=[0.2 0.2 0.2] xhl={x_hl} xlt={x_lt} xht={x_ht}",
    ]
    for bus, kv, kind in ((1, 20, kinds[1]), (2, 10, kinds[2])):
        pp.create_asymmetric_load(net, bus, 3, q_a_mvar=1, type="wye" if kind == "y" else "delta")
        nodes, rated = ("1", kv / 3**0.5) if kind == "y" else ("1.2", kv)
        script.append(f"new load.l{bus} bus1={bus}.{nodes} phases=1 kv={rated} kw=3000 kvar=1000 vminpu=0.5")
    ours, dss = check(save(net, tmp_path), model="ac3").voltages_pu, solved("\n".join(script))
    assert len(ours) == 6
    theirs = {node: voltage_pu(dss, node, net.bus.vn_kv[int(node[0])]) for node in ours}
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_the_bands_leave_out_the_star_point(net, tmp_path):
    """With this tap it lies 12% above the high side, though every real bus is near 1 pu."""
    cells(tap_pos=-10, vn_mv_kv=17.8, vn_lv_kv=8.9)(net)
    scenario = load_scenario(init(tmp_path, save(net, tmp_path)).scenario)
    assert {scenario.feeder.buses[n] for n in scenario.monitored} == {"1", "2", "3"}
    assert (scenario.voltage.tight.low_pu, scenario.voltage.tight.high_pu) == (0.95, 1.05)


def test_what_cannot_be_followed_is_named(net, tmp_path):
    cells(tap_at_star_point=True, tap_pos=4, vkr_lv_percent=1.5)(net)
    path = save(net, tmp_path)
    assert noted(import_feeder(path), "`tap_step_degree` is empty", "trafo3w 0")
    with pytest.raises(InputError, match="trafo3w 0 has a negative resistance, which ldf"):
        check(path, model="ldf")
