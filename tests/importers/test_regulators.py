"""Published taps, set in OpenDSS, and the regulators and banks that cannot be switched."""

import json

import numpy as np
import pandapower as pp
import pytest

from gridtwostage.errors import InputError
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.stepped_devices import tap_settings
from gridtwostage.grid.views import with_phases
from gridtwostage.io.importers import import_feeder
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.store.cycle import open_plan
from gridtwostage.local.simulation import LocalControls
from gridtwostage.problem.samples import Samples
from gridtwostage.report.run.summary import summary_rows
from gridtwostage.studies.init import init
from tests.conftest import ROOT
from tests.importers.engine import distance_pu, solved, voltage_pu
from tests.importers.support import SMALL_CASE, noted, write
from tests.importers.test_pandapower_phases import TRAFO, net, plain, save
from tests.operation.support import gts

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore")]
__all__ = ["net", "plain"]

CASES = ROOT / "tests" / "importers" / "cases"
UNEQUAL = (CASES / "unequal_tap_range.dss").read_text()
BOOSTER = (CASES / "booster_regulator.dss").read_text().replace("Set DefaultBaseFrequency=50\n", "")
RANGE = "mintap=0.85 maxtap=1.05 numtaps=16"


def distance_when_set(script, feeder, positions, key):
    """From the engine's solution, with each regulator set by what is published under `key`."""
    taps = {each.name: position for each, position in zip(feeder.stepped_devices, positions, strict=True)}
    commands = [script, "set controlmode=off"]
    for name, value in tap_settings(feeder.stepped_devices, taps)[key].items():
        by_ratio = f"edit transformer.{name} wdg={1 if name == 't' else 2} tap={value}"
        commands.append(by_ratio if key == "tap_ratios" else f"regcontrol.{name}.tapnum={value}")
    flow = power_flow(feeder, feeder.load_mw, feeder.load_mvar, 1.0, positions=np.array(positions, float))
    ours = {name: flow.voltage_pu[0, n] for name, n in feeder.terminals.index.items() if n}
    return distance_pu(solved("\n".join(commands)), feeder, ours)


@pytest.mark.parametrize("key", ["tap_ratios", "tap_numbers"])
@pytest.mark.parametrize(
    ("script", "positions"),
    [
        (UNEQUAL, [1]),
        (UNEQUAL.replace(RANGE, "mintap=0.95 maxtap=1.15 numtaps=20"), [-5]),
        (BOOSTER, [-16, 0, 7]),
        (BOOSTER.replace("Solve", "Set controlmode=off"), [16, -1, 1]),
        (BOOSTER.replace("mintap=-1 numtaps=32", "mintap=0 numtaps=16"), [0, 3, 16]),
    ],
    ids=["more down", "more up", "booster", "booster saved at zero", "booster that only raises"],
)
def test_a_published_tap_gives_the_same_voltages_in_opendss(tmp_path, script, positions, key):
    feeder = with_phases(import_feeder(write(tmp_path, "m.dss", script)))
    assert distance_when_set(script, feeder, positions, key) < 1e-5


def test_position_zero_stays_a_ratio_of_one():
    stepped_devices = import_feeder(CASES / "unequal_tap_range.dss").stepped_devices
    assert tap_settings(stepped_devices, {"t": 0}) == {"tap_ratios": {"t": 1.0}, "tap_numbers": {"t": 4}}


def test_positions_between_the_tap_numbers_get_none_and_stay_in_range(tmp_path):
    script = UNEQUAL.replace(RANGE, "mintap=0.85 maxtap=1.06 numtaps=16")
    feeder = with_phases(import_feeder(write(tmp_path, "m.dss", script)))
    highest = feeder.stepped_devices[0].highest
    assert tap_settings(feeder.stepped_devices, {"t": highest}) == {
        "tap_ratios": {"t": 1.0525},
        "tap_numbers": {"t": None},
    }
    assert distance_when_set(script, feeder, [highest], "tap_ratios") < 1e-5
    assert noted(feeder, "no tap number", ": t.") and noted(feeder.other_view, "no tap number")


def test_boosters_follow_their_controls_to_where_opendss_has_them(tmp_path):
    assert [each.position for each in import_feeder(CASES / "booster_regulator.dss").stepped_devices] == [
        10,
        11,
        10,
    ]
    path = write(tmp_path, "m.dss", BOOSTER.replace("Solve", "Set controlmode=off"))
    scenario = load_scenario(scenario_with(path, "model: ac3"))
    loads = scenario.feeder.load_mw[None], scenario.feeder.load_mvar[None]
    slot = Samples(load_mw=loads[0], load_mvar=loads[1], solar_mw=np.zeros((1, 0)))
    assert LocalControls(scenario, scenario.slow.idle).settled(slot)[1].positions.tolist() == [[10, 11, 10]]


def test_a_plan_raises_boosters_from_zero_to_taps_that_keep_the_band_in_opendss(tmp_path):
    script = BOOSTER.replace("Solve", "Set controlmode=off")
    rules = (
        "tight_pu: [0.97, 1.05], loose_pu: [0.9, 1.1], substation_pu: [1, 1], exclude_buses: [in, ca, cb, cc]"
    )
    lines = (
        "model: ac3",
        "switching: {regulators: all}",
        "uncertainty: {load: {scale: 1, relative_std: 0.02}}",
    )
    scenario, out = scenario_with(write(tmp_path, "m.dss", script), *lines, voltage=rules), tmp_path / "p.h5"
    done = gts("run", "pda", scenario, "--out", out, "--json", "--iterations", 256, "--eval-samples", 128)
    slow = json.loads(done.stdout)["slow"]
    dss = solved("\n".join([script, *(f"regcontrol.{k}.tapnum={n}" for k, n in slow["tap_numbers"].items())]))
    assert all(0.97 < voltage_pu(dss, f"{bus}.{n}", 22) < 1.05 for bus in ("out", "town") for n in "123")
    dss.Transformers.Name("ra")
    dss.Transformers.Wdg(2)
    assert slow["tap_ratios"]["ra"] == pytest.approx(dss.Transformers.Tap())
    stored = dict(summary_rows(open_plan(out)[0]))["Taps"]
    assert f"(ratio {slow['tap_ratios']['ra']:g}, tap number {slow['tap_numbers']['ra']} in" in stored


def scenario_with(feeder, *lines, voltage="tight_pu: [0.95, 1.05], loose_pu: [0.9, 1.1]"):
    text = [f"feeder: {feeder.name}", "prices_per_mwh: {buy: 45, sell: 19}", *lines]
    text.append(f"voltage: {{{voltage}}}")
    return write(feeder.parent, "s.yaml", "\n".join(text))


def assert_named(path, reasons, *lines):
    """By `init`, by `all` and by name."""
    done = init(path.parent / "starter", path)
    comments = done.scenario.read_text().replace("\n# ", " ")
    notes = load_scenario(
        scenario_with(path, *lines, "switching: {regulators: all, capacitors: all}")
    ).feeder.notes
    for (key, name), reason in reasons.items():
        for texts in (done.warnings, notes, comments.split("Switching ")):
            assert any("leaves out" in text and name in text and reason in text for text in texts), name
        with pytest.raises(InputError, match=f"cannot be switched, because .*{reason}"):
            load_scenario(scenario_with(path, *lines, f"switching: {{{key}: ['{name}']}}"))


def test_opendss_devices_that_are_left_out_are_named(tmp_path):
    more = """
        new transformer.spare buses=[s m] kvs=[66 11] enabled=no
        new regcontrol.spare transformer=spare enabled=no
        new transformer.stuck buses=[e lv] kvs=[11 0.4] mintap=0 maxtap=2
        new regcontrol.stuck transformer=stuck winding=2 enabled=no
        new autotrans.auto buses=[e au] kvs=[11 6.6] kvas=[500 500]
        new regcontrol.auto transformer=auto winding=2 enabled=no
        new capacitor.series bus1=e bus2=f kv=11 kvar=50000
        new load.f bus1=f kv=11 kw=10
        new capacitor.stored bus1=e kv=11 enabled=no
        new capacitor.apart bus1=island kv=11
        Set VoltageBases"""
    reasons = {
        ("regulators", "spare"): "out of service",
        ("regulators", "stuck"): "no range",
        ("regulators", "auto"): "AutoTrans",
        ("capacitors", "series"): "in series",
        ("capacitors", "stored"): "out of service",
        ("capacitors", "apart"): "no path",
    }
    path = write(tmp_path, "m.dss", UNEQUAL.replace("Set VoltageBases", more))
    assert_named(path, reasons, "model: ac3")


def test_pandapower_devices_that_are_left_out_are_named(net, tmp_path):
    def add(name, **cells):
        low = pp.create_bus(net, 0.4)
        return pp.create_transformer_from_parameters(net, 1, low, **TRAFO | cells, name=name)

    add("untyped", tap_changer_type=None)
    add("shifter", tap_step_degree=5)
    add("spare", in_service=False)
    pp.create_switch(net, 1, add("opened"), "t", closed=False)
    pp.create_shunt(net, 3, 0.001, max_step=3, name="reactor")
    reasons = {
        ("regulators", "untyped"): "tap_changer_type",
        ("regulators", "shifter"): "phase shift",
        ("regulators", "spare"): "out of service",
        ("regulators", "opened"): "open",
        ("capacitors", "reactor"): "no reactive power",
    }
    assert_named(save(net, tmp_path), reasons)


def test_finding_nothing_to_switch_gives_the_reasons(net, tmp_path):
    path = write(tmp_path, "m.m", SMALL_CASE + "mpc.bus(3, 6) = 0.3;")
    with pytest.raises(InputError, match="capacitor at bus 3, because a MATPOWER case gives no range"):
        load_scenario(scenario_with(path, "switching: {capacitors: all}"))
    pp.create_shunt(net, 3, -0.001, name="bank")
    with pytest.raises(InputError, match="capacitor bank, because the scenario has `capacitors: false`"):
        load_scenario(scenario_with(save(net, tmp_path), "capacitors: false", "switching: {capacitors: all}"))
