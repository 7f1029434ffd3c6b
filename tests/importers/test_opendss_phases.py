"""The model of the phases, and every position of its switches, against the OpenDSS engine."""

import numpy as np
import pytest

pytest.importorskip("opendssdirect")

from gridtwostage.errors import InputError
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.grid.views import with_phases
from gridtwostage.io.importers import import_feeder
from gridtwostage.io.importers.opendss import models
from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.studies.check import check
from gridtwostage.studies.init import init
from tests.importers import engine
from tests.importers.phase_models import BASES, DELTA_LOADS, MODELS, TRUNK, WIRE, WYE_LOADS, transformer
from tests.importers.support import noted, write

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("name", MODELS)
def test_every_voltage_is_the_engines(tmp_path, monkeypatch, name):
    path, dss = write(tmp_path, "model.dss", MODELS[name]), engine.solved(MODELS[name])
    feeder = import_feeder(path)
    monkeypatch.setattr("gridtwostage.studies.check.read_feeder", lambda *_: feeder)  # to read it only once
    found = check(path, model="ac3")
    assert engine.distance_pu(dss, with_phases(feeder), found.voltages_pu) < 1e-6
    assert found.import_mw == pytest.approx(engine.import_mw(dss), abs=1e-5)
    assert found.losses_kw == pytest.approx(dss.Circuit.Losses()[0] / 1e3, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("banks", "b.3"),
        ("rneut", "b.3"),
        ("four wires", "d.3.4"),
        ("floating Yd", "d.3.1"),
        ("centre tap", "i.2"),
        ("high leg", "h.3.1"),
        ("earthing resistor", "d.3"),
    ],
)
def test_a_voltage_is_to_a_neutral_only_where_customers_share_one(tmp_path, name, last):
    names = list(check(write(tmp_path, "model.dss", MODELS[name]), model="ac3").voltages_pu)
    assert "b.1" in names and names[-1] == last


def regulator(name, ends, kv=7.2, phases=1, more="", winding=2):
    return (
        f"new transformer.{name} phases={phases} buses=[{ends}] kvs=[{kv} {kv}] kvas=[3000 3000] "
        f"xhl=0.5 {more}\n"
        f"new regcontrol.{name} transformer={name} winding={winding} enabled=no\n"
    )


def plain(text):
    return text.partition("new regcontrol")[0]


BALANCED = TRUNK.partition("new load")[0].replace("mvasc3=200 mvasc1=180", "mvasc3=1e9 mvasc1=1e9")
BEYOND = f"new line.cd bus1=c bus2=d {WIRE}\nnew load.d bus1=d kv=12.47 kw=900 kvar=300 vminpu=0.5 vmaxpu=2\n"
BANKS = """new capacitor.steps bus1=b kv=12.47 numsteps=3 cuf=[2 4 7] states=[1 0 0]
new capacitor.even bus1=a kv=12.47 numsteps=2 kvar=[100 250] states=[1 0]
new capacitor.gone bus1=a kv=12.47 enabled=no
new capacitor.off bus1=a kv=12.47 conn=delta kvar=300 states=[0]
new capacitor.opened bus1=a kv=12.47 kvar=200
open capacitor.opened 1
new capacitor.star bus1=b bus2=b.4.4.4 kv=12.47 kvar=150
"""
GANGED = regulator("g", "b c", 12.47, 3, "taps=[1 1.0125]")
SINGLE = [regulator(f"r{n}", f"b.{n} c.{n}", more=f"taps=[1 {1 + 0.00625 * n}]") for n in (1, 2, 3)]
SWITCHED = {
    "banks": BANKS,
    "ganged": GANGED + BEYOND,
    "on the first winding": regulator("g", "b c", 12.47, 3, winding=1) + BEYOND,
    "facing back": regulator("g", "c b", 12.47, 3) + BEYOND,
    "side by side": GANGED + regulator("h", "b c", 12.47, 3, "taps=[1 1.0125]") + BEYOND,
    "in a loop": GANGED + BEYOND + BANKS + f"new line.ad bus1=a bus2=d {WIRE} length=9\n",
    "one of two": GANGED + plain(regulator("h", "b c", 12.47, 3, "taps=[1 1.0125]")) + BEYOND,
    "one a phase": "".join(SINGLE) + BEYOND + BANKS,
    "one of three phases": SINGLE[0] + "".join(map(plain, SINGLE[1:])) + BEYOND,
    "open delta": transformer("delta", "delta").replace("[b c]", "[b e]")
    + regulator("x", "e.1.2 c.1.2", 4.16, more="conns=[delta delta]")
    + regulator("y", "e.3.2 c.3.2", 4.16, more="conns=[delta delta]")
    + "new line.j phases=1 bus1=e.2 bus2=c.2 r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0\n"
    + DELTA_LOADS,
    "load tap changer": transformer("delta", "wye", "numtaps=16 maxtap=1.08 mintap=0.92")
    + "new regcontrol.t transformer=t winding=2 enabled=no\n"
    + WYE_LOADS,
}


def moved_pu(script, feeder, seed):
    """The distance from the engine, with every switch at a random position."""
    rng, edits = np.random.default_rng(seed), []
    positions = [
        rng.integers(max(each.lowest, -6), min(each.highest, 6) + 1) for each in feeder.stepped_devices
    ]
    dss = engine.solved(script)
    for switch, position in zip(feeder.stepped_devices, positions, strict=True):
        for name, offset in switch.devices.items():
            if switch.kind == TAPS:
                dss.RegControls.Name(name)
                tap = 1 + (position + offset) * (0.01 if name == "t" else 0.00625)
                edits.append(f"edit transformer.{name} wdg={dss.RegControls.TapWinding()} tap={tap}")
            elif name == "star":  # the engine cannot solve it with no step on
                edits += ["disable capacitor.star"] * int(position == 0)
            else:
                states = [int(step < position) for step in range(switch.highest)]
                edits += [f"close capacitor.{name} 1", f"edit capacitor.{name} states={states}"]
    demands = feeder.load_mw, feeder.load_mvar
    flow = power_flow(feeder, *demands, feeder.source_pu, positions=np.array(positions, float))
    own = range(1, feeder.terminals.own)
    voltages = {
        feeder.terminals.names[n] + ".1" * (not feeder.has_phases): flow.voltage_pu[0, n] for n in own
    }
    return engine.distance_pu(engine.solved(script + "\n".join(edits)), feeder, voltages)


@pytest.mark.parametrize("name", SWITCHED)
def test_every_phase_follows_the_switches(tmp_path, name):
    script = TRUNK + SWITCHED[name] + BASES
    feeder = with_phases(import_feeder(write(tmp_path, "model.dss", script)))
    assert len(feeder.stepped_devices) == script.count("new regcontrol") + 5 * (BANKS in script)
    assert max(moved_pu(script, feeder, seed) for seed in range(3)) < 1e-6


@pytest.mark.parametrize("name", list(SWITCHED)[:6])
def test_a_balanced_model_follows_the_switches(tmp_path, name):
    script = BALANCED + SWITCHED[name] + BASES
    feeder = import_feeder(write(tmp_path, "model.dss", script))
    devices = [name for switch in feeder.stepped_devices for name in switch.devices]
    assert len(devices) == script.count("new regcontrol") + 5 * (BANKS in script)
    assert max(moved_pu(script, feeder, seed) for seed in range(3)) < 1e-6


@pytest.mark.parametrize("name", ["one of two", "one of three phases"])
def test_a_balanced_model_leaves_a_tap_that_it_cannot_follow(tmp_path, name):
    feeder = import_feeder(write(tmp_path, "model.dss", BALANCED + SWITCHED[name] + BASES))
    assert not feeder.stepped_devices and noted(feeder, "Only the model ac3")


NATIVE = """format_version: 3
base_kv: 12
substation: s
lines:
  - {from: s, to: a, r_ohm: 0.6, x_ohm: 1.2, r0_ohm: 1.5, x0_ohm: 4}
  - {from: b, to: a, r_ohm: 1, x_ohm: 1, r0_ohm: 2, x0_ohm: 3}
  - {from: s, to: b, r_ohm: 3, x_ohm: 4, r0_ohm: 6, x0_ohm: 9}
  - {from: b, to: c, r_ohm: 1, x_ohm: 1, r0_ohm: 2, x0_ohm: 3, phases: [1, 3]}
  - {from: c, to: d, r_ohm: 2, x_ohm: 1, r0_ohm: 2, x0_ohm: 1, phases: [3]}
loads:
  - {bus: a, p_mw: 0.9, q_mvar: 0.3, connection: delta}
  - {bus: c, p_mw: 0.2, q_mvar: 0.1, connection: delta}
  - {bus: d, p_mw: 0.3, q_mvar: 0.1}
capacitors:
  - {bus: b, q_mvar: 0.4, steps: 4, position: 1, phases: [2]}
regulators:
  - {name: r, from: c, to: d, position: 3}
"""
FIXED = "vminpu=0.5 vmaxpu=2"
TWIN = f"""new circuit.c basekv=12 bus1=s mvasc3=1e9 mvasc1=1e9
new line.sa bus1=s bus2=a r1=0.6 x1=1.2 r0=1.5 x0=4 c1=0 c0=0
new line.ba bus1=b bus2=a r1=1 x1=1 r0=2 x0=3 c1=0 c0=0
new line.sb bus1=s bus2=b r1=3 x1=4 r0=6 x0=9 c1=0 c0=0
new line.bc phases=2 bus1=b.1.3 bus2=c.1.3 r1=1 x1=1 r0=2 x0=3 c1=0 c0=0
new transformer.r phases=1 buses=[c.3 e.3] kvs=[7 7] kvas=[1e6 1e6] xhl=1e-3
~ %loadloss=0 ppm=0 taps=[1 {{tap}}]
new line.ed phases=1 bus1=e.3 bus2=d.3 r1=2 x1=1 r0=2 x0=1 c1=0 c0=0
new load.a bus1=a conn=delta kv=12 kw=900 kvar=300 {FIXED}
new load.c bus1=c.1.3 phases=1 conn=delta kv=12 kw=200 kvar=100 {FIXED}
new load.d bus1=d.3 phases=1 kv=7 kw=300 kvar=100 {FIXED}
new capacitor.b bus1=b.2 phases=1 kv={12 / 3**0.5} kvar={{kvar}}
"""


@pytest.mark.parametrize(("tap", "steps"), [(3, 1), (-9, 4), (16, 2)])
def test_a_native_feeder_with_a_loop_and_phases(tmp_path, tap, steps):
    feeder = with_phases(read_feeder(write(tmp_path, "feeder.yaml", NATIVE)))
    flow = power_flow(feeder, feeder.load_mw, feeder.load_mvar, 1.0, positions=np.array([tap, steps], float))
    voltages = {name: flow.voltage_pu[0, n] for name, n in feeder.terminals.index.items() if n}
    dss = engine.solved(TWIN.format(tap=1 + 0.00625 * tap, kvar=100 * steps))
    assert len(voltages) == 9 and engine.distance_pu(dss, feeder, voltages) < 1e-6


def test_the_starter_takes_pv_over_on_its_own_phases(tmp_path):
    more = "new pvsystem.r bus1=b.3 phases=1 kv=7.2 pmpp=90 kva=100\n"
    more += "new pvsystem.s bus1=a.1.2 phases=1 conn=delta kv=12.47\n"
    script = MODELS["split-phase units"].replace(BASES, more + BANKS + BASES)
    path = init(tmp_path, write(tmp_path, "model.dss", script)).scenario
    scenario, text = load_scenario(path), path.read_text(encoding="utf-8")
    connection_points = [(unit.phases, unit.connection) for unit in scenario.pv]
    assert connection_points == [((), "delta"), ((), None), ((3,), None), ((1, 2), "delta")]
    assert (scenario.model, scenario.pv[2].inverter_mva, scenario.feeder.generators) == ("ac3", 0.1, ())
    assert "format_version: 6" in text
    hints = text.replace("# levels_kv", "levels_kv").replace("# switching:\n#", "switching:\n")
    scenario = load_scenario(write(path.parent, "hints.yaml", hints))
    assert (scenario.voltage.levels_kv, len(scenario.switching.capacitors)) == ((12.47, 0.208), 5)


def test_storage_is_described_on_both_models(tmp_path):
    feeder = import_feeder(write(tmp_path, "model.dss", MODELS["wye units"]))
    sizes = {"power_mw": 0.1, "energy_mwh": 0.4, "inverter_mva": 0.11}
    charge = {"round_trip_efficiency": 0.81, "soc_range": [0.2, 1.0], "initial_soc": 0.6}
    for model in (feeder, feeder.other_view):
        assert model.import_facts["storage"] == {"storage_s": sizes | charge}


def test_the_equivalent_outlives_a_model_of_the_phases_that_fails(tmp_path, monkeypatch):
    def fail(*_):
        raise InputError("its matrix is singular", "Correct it", place="line.x")

    monkeypatch.setattr(models, "build_nodal", fail)
    path = write(tmp_path, "model.dss", TRUNK + BASES)
    assert check(path).model == "ac"
    with pytest.raises(InputError, match=r"model\.dss.*line\.x, its matrix is singular"):
        check(path, model="ac3")
