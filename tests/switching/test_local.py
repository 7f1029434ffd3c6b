"""The scheme `local`: against OpenDSS's own controls, and through `compare`, `replay` and `report`."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from gridtwostage import load_scenario
from gridtwostage.cli.main import main
from gridtwostage.grid.controls import FixedPosition
from gridtwostage.io.importers.opendss.controls import solve_with_controls, with_controls
from gridtwostage.io.importers.opendss.models import both_models
from gridtwostage.io.store.comparison import open_comparison
from gridtwostage.io.store.digest import digest
from gridtwostage.io.store.replay import open_replay
from gridtwostage.io.store.scenario_records import SCENARIO
from gridtwostage.local.inverters import CURVE_PU, CURVE_SHARE
from gridtwostage.operation.replay.recording import read_recording
from gridtwostage.operation.replay.session import ReplaySession
from gridtwostage.report.comparison.table import scenario_table
from gridtwostage.report.replay.figures import switching_figure
from gridtwostage.report.replay.table import replay_header, replay_rows
from gridtwostage.report.run.summary import summary_rows
from gridtwostage.studies.local import local_warnings
from tests.switching.engine import Engine, practice_of, slots_at

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

MODEL = """
new circuit.small basekv=12.47 bus1=sub mvasc3=200 mvasc1=200
new transformer.reg phases=3 buses=[sub out] kvs=[12.47 12.47] kvas=[8000 8000] xhl=2 {transformer}
new linecode.c nphases=3 r1=0.3 x1=0.6 r0=0.6 x0=1.5 units=km
new line.first bus1=out bus2=mid linecode=c length=3 units=km
new line.second bus1=mid bus2=end linecode=c length=3 units=km
new load.mid bus1=mid kv=12.47 kw=1800 kvar=900 vminpu=0.7 vmaxpu=1.3
new load.end bus1=end kv=12.47 kw=900 kvar=500 vminpu=0.7 vmaxpu=1.3
new load.one bus1=end.2 phases=1 kv=7.2 kw={one_phase_kw} pf=0.9 vminpu=0.7 vmaxpu=1.3
new capacitor.bank bus1=mid kv=12.47 kvar=600 {capacitor}
{controls}
set voltagebases=[12.47]
calcvoltagebases
solve
"""
REGULATOR = "new regcontrol.r transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=200 delay=18 "
BANK = "new capcontrol.k capacitor=bank element=line.first delay=24 delayoff=12 deadtime=60 "
UNEARTHED = f"""{REGULATOR} r=3 x=6 ptratio=104
batchedit load..* conn=delta kv=12.47
load.one.bus1=end.2.3"""
CASES = {
    "line drop": {"controls": REGULATOR + "r=3 x=6"},
    "second phase": {"controls": REGULATOR + "r=3 x=6 ptphase=2"},
    "lowest phase, by size": {"controls": REGULATOR + "ldc_z=6 ptphase=min"},
    "remote bus, with a limit": {"controls": REGULATOR + "bus=end.2 vlimit=126"},
    "delta, lagging": {"controls": UNEARTHED, "transformer": "conns=[wye delta]"},
    "delta, leading": {"controls": UNEARTHED, "transformer": "conns=[wye delta] leadlag=lead"},
    "tap on the other winding": {"controls": REGULATOR + "r=3 x=6 tapwinding=1"},
    "cogeneration": {"controls": REGULATOR + "r=3 x=6 cogen=yes revvreg=118 revband=2 revr=1"},
    "neutral in reverse": {"controls": REGULATOR + "r=3 x=6 reversible=yes revneutral=yes"},
    "reversible": {"controls": REGULATOR + "r=3 x=6 reversible=yes revvreg=121"},
    "voltage": {"controls": BANK + "terminal=2 type=voltage on=117 off=121 ptphase=avg"},
    "delta bank": {
        "controls": BANK + "terminal=2 type=voltage ptratio=104 on=117 off=121",
        "capacitor": "conn=delta",
    },
    "kvar, in steps": {"controls": BANK + "type=kvar on=500 off=100", "capacitor": "numsteps=3"},
    "current": {"controls": BANK + "type=current ctratio=10 ctphase=max on=13 off=9"},
    "override": {
        "controls": BANK + "terminal=2 type=kvar on=9000 off=-9000 voltoverride=yes vmin=117 vmax=121"
    },
}
# Two minutes and more at each of these, in rows of 6 s.
LOAD, SUN = np.repeat([[1, 0.3, 0.3, 1.3, 0.7], [0, 0.1, 1, 0.1, 0.6]], 30, axis=1)
SECONDS = 6.0 * np.arange(len(LOAD))
BASICS = {
    "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
    "voltage": {"tight_pu": [0.97, 1.03], "loose_pu": [0.9, 1.1]},
}


def write(folder, name, content):
    (folder / name).write_text(content if isinstance(content, str) else yaml.safe_dump(content))
    return folder / name


def write_model(folder, **parts):
    blank = {"transformer": "", "capacitor": "", "controls": "", "one_phase_kw": 300}
    return write(folder, "small.dss", MODEL.format(**blank | parts))


@pytest.fixture(scope="module")
def on_model(tmp_path_factory):
    """Makes a variant's file and scenario. It reads in this process, which saves a second each time."""
    dss, folder = pytest.importorskip("opendssdirect"), tmp_path_factory.mktemp("local")
    pv = [
        {"bus": "end", "rating_mw": 3, "inverter_mva": 3.1, "max_mvar": 3},
        {"bus": "mid", "phases": [3], "rating_mw": 0.3, "inverter_mva": 0.4, "max_mvar": 0.4},
    ]
    settings = {"feeder": str(write_model(folder)), "model": "ac3", "pv": pv}
    scenario = load_scenario(write(folder, "s.yaml", BASICS | settings))

    def make(**parts):
        dss.Text.Command("clear")
        circuit, controls = solve_with_controls(path := write_model(folder, **parts))
        return path, replace(scenario, feeder=with_controls(both_models(circuit, None, path), controls))

    return make


@pytest.mark.parametrize("case", CASES)
def test_the_controls_do_what_the_engines_do(on_model, case):
    path, scenario = on_model(**CASES[case])
    if case.startswith("delta,"):  # which leaves no earth for the single phase
        scenario = replace(scenario, pv=())
    practice, samples = practice_of(scenario), slots_at(scenario, LOAD, SUN)
    ours = practice.follow(practice.start(), samples, SECONDS, 3.0)
    theirs = Engine(path, scenario).follow(LOAD, SUN, SECONDS)
    positions = np.where(np.isnan(ours.positions), theirs.positions[0], ours.positions)
    assert ours.operations.sum() >= 2
    # The engine takes one step a row, so a run of steps ends later there.
    assert (positions == theirs.positions)[29::30].all()
    assert (
        np.flatnonzero(ours.operations)[0]
        == np.flatnonzero((theirs.positions != theirs.positions[0]).any(1))[0]
    )
    same = (positions == theirs.positions).all(axis=1)
    voltages = practice.power_flow(samples, ours).voltage_pu[:, 1 : scenario.feeder.terminals.own]
    assert voltages[same] == pytest.approx(theirs.voltage_pu[same], abs=1e-4)
    assert ours.q_mvar[same] == pytest.approx(theirs.q_mvar[same], abs=3e-3)


@pytest.mark.parametrize("case", ["line drop", "kvar, in steps"])
def test_a_balanced_model_follows_the_same_settings(on_model, case):
    _, phased = on_model(**CASES[case], one_phase_kw=0)
    phased, found = replace(phased, pv=phased.pv[:1]), []
    for scenario in (phased, replace(phased, model="ldf")):
        practice = practice_of(scenario)
        found.append(practice.follow(practice.start(), slots_at(scenario, LOAD, SUN), SECONDS, 3.0).positions)
    assert np.nanmax(np.abs(found[0] - found[1])) <= (case == "line drop")
    assert np.ptp(np.nan_to_num(found[1]), axis=0).max() >= 2


def test_locked_and_unknown_controls_hold_their_devices(on_model):
    _, scenario = on_model(controls=f"{REGULATOR} enabled=no\n{BANK} type=time on=6 off=20")
    practice = practice_of(scenario)
    assert [type(each.control) for each in scenario.feeder.stepped_devices] == [FixedPosition, FixedPosition]
    assert not practice.settle_each(practice.start(), slots_at(scenario, LOAD, SUN)).operations.any()
    assert local_warnings(scenario) == [
        "Under local control, bank stays as it is: its control is of type time."
    ]


def test_a_bank_that_hunts_does_not_hang(on_model):
    _, scenario = on_model(controls=BANK + "type=kvar on=300 off=200 delay=0 delayoff=0 deadtime=0")
    practice = practice_of(scenario)
    course = practice.settle_each(practice.start(), slots_at(scenario, [0.35], [0]))
    assert course.operations.tolist() == [2]


def test_the_settings_are_stored(on_model, tmp_path):
    _, scenario = on_model(controls=f"{CASES['cogeneration']['controls']}\n{CASES['override']['controls']}")
    with h5py.File(tmp_path / "s.h5", "w") as root:
        SCENARIO.write_into(root, scenario)
        stepped_devices = SCENARIO.read_from(root).feeder.stepped_devices
    assert stepped_devices == scenario.feeder.stepped_devices
    assert digest(stepped_devices, ()) == digest(scenario.feeder.stepped_devices, ())


def native(folder, x_ohm=3.0, **changes):
    chain = ["sub", "a", "b", "c"]
    feeder = {
        "base_kv": 12,
        "substation": "sub",
        "lines": [{"from": chain[n], "to": chain[n + 1], "r_ohm": 1.5, "x_ohm": x_ohm} for n in range(3)],
        "loads": [{"bus": bus, "p_mw": 0.6, "q_mvar": 0.2} for bus in chain[1:]],
        "regulators": [{"name": "reg", "from": "a", "to": "b", "position": 6}],
        "capacitors": [{"bus": "b", "q_mvar": 0.2, "name": "bank"}],
    }
    write(folder, "feeder.yaml", feeder)
    scenario = {
        "feeder": "feeder.yaml",
        "model": "ac",
        "pv": [{"bus": "c", "rating_mw": 2, "inverter_mva": 2.2, "max_mvar": 2}],
        "diesel": [{"bus": "a", "min_mw": 0, "max_mw": 0.5, "cost_per_mwh": 34, "cost_per_mw2h": 15}],
        "algorithm": {"iterations": 64, "eval_samples": 64},
    }
    return write(folder, "site.yaml", BASICS | scenario | changes)


@pytest.mark.parametrize("model", ["ac", "ac3"])
def test_a_regulator_with_no_settings_holds_its_nominal_voltage(tmp_path, model):
    scenario = load_scenario(native(tmp_path, model=model, diesel=[]))
    scenario, output = replace(scenario, pv=()), scenario.feeder.terminals_at("b")
    practice, samples = practice_of(scenario), slots_at(scenario, [1, 0.2, 1.5], [0, 0, 0])
    course = practice.settle_each(practice.start(), samples)
    voltage = practice.power_flow(samples, course).voltage_pu[:, output].mean(axis=1)
    at = {
        each.name: own for each, own in zip(scenario.feeder.stepped_devices, course.positions.T, strict=True)
    }
    assert at["reg"][1] < at["reg"][0] == 6 < at["reg"][2]
    assert np.abs(voltage - voltage[0]).max() < 1.6 * 0.00625
    assert np.isnan(at["bank"]).all()


def test_the_curve_settles_where_whole_steps_would_swing(tmp_path):
    pv = [{"bus": bus, "rating_mw": 1, "inverter_mva": 12, "max_mvar": 12} for bus in "abc"]
    scenario = load_scenario(native(tmp_path, x_ohm=8.0, pv=pv))
    practice, samples = practice_of(scenario), slots_at(scenario, LOAD[::30], SUN[::30])
    course = practice.settle_each(practice.start(), samples)
    voltage = practice.power_flow(samples, course).voltage_pu[:, scenario.pv_buses]
    assert course.q_mvar / 12 == pytest.approx(np.interp(voltage, CURVE_PU, CURVE_SHARE), abs=2e-4)
    assert course.q_mvar.any()


def test_active_power_comes_first_within_the_units_own_limits(tmp_path):
    pv = [{"bus": "c", "rating_mw": 2, "inverter_mva": 1.8, "min_power_factor": 0.99}]
    scenario = load_scenario(native(tmp_path, pv=pv))
    practice = practice_of(scenario)
    course = practice.settle_each(practice.start(), slots_at(scenario, [2, 2, 2], [0, 0.1, 1]))
    assert course.p_mw[:, 0] == pytest.approx([0, 0.2, 1.8])
    assert course.q_mvar[:, 0] == pytest.approx([0, 0.2 * scenario.pv[0].q_per_p, 0], abs=2e-4)


def gts(*arguments, code=0):
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def test_only_compare_and_replay_take_it(tmp_path):
    site = native(tmp_path)
    for command in (["run", "local", site], ["cycle", site, "--scheme", "local"]):
        assert "gts compare --scheme local" in gts(*command, code=2).output


PER_BUS = BASICS["voltage"] | {"alpha_per": "bus"}
WEAR = {"regulators": "all", "capacitors": "all", "cost_per_step": 0.05}


def test_a_comparison_shows_the_steps_and_pays_for_them(tmp_path):
    out, site = tmp_path / "c.h5", native(tmp_path, switching=WEAR, voltage=PER_BUS)
    command = ["compare", site, "--scheme", "local", "--jobs", 1, "--json"]
    both = [*command, "--scheme", "pda", "--out", out]
    local, pda = json.loads(gts(*both).stdout)["results"]
    assert "Skipped 2 of 2" in gts(*both, "--resume").stderr
    assert local["slow"]["diesel_mw"]["a"] == pytest.approx(0.1)
    assert local["comparison"]["reference"] == "pda"
    gap = pda["evaluation"]["cost_per_hour"] - local["evaluation"]["cost_per_hour"]
    assert pda["comparison"]["cost_above_local_per_hour"] == pytest.approx(gap)
    comparison = open_comparison(out)
    assert comparison.as_dict()["results"] == [local, pda]
    assert {"Worst bus", "Steps", "vs local"} < set(scenario_table(comparison, "site").header)
    for cell in comparison.cells:
        rows = dict(summary_rows(cell.result))
        assert {"Taps", "Capacitors", "Switching"} < rows.keys()
        assert "at the worst bus" in rows["Promise"]
    native(tmp_path)
    (free,) = json.loads(gts(*command, "--model", "ldf", "--out", out).stdout)["results"]
    wear = local["evaluation"]["cost_per_hour"] - free["evaluation"]["cost_per_hour"]
    assert wear == pytest.approx(6 * 0.05 * local["slow"]["switching_operations"])
    assert wear > 0
    with h5py.File(out) as root:
        assert root.attrs["format_version"] == 3


def test_with_metering_it_meets_the_worse_end_of_the_impedances(tmp_path):
    site = native(tmp_path, metering={"loads": "total", "voltages": ["c"], "impedance_error": 0.1})
    printed = gts("compare", site, "--scheme", "local", "--out", tmp_path / "c.h5", "--json").stdout
    assert json.loads(printed)["results"][0]["metering"]["judged_at_impedance_error"] == 0.1


def write_day(folder):
    rows = zip(1.7e9 + 400 + 2 * SECONDS, 1.8 * LOAD, 2 * SUN, strict=True)
    lines = (f"{when:.0f},{load:.3f},{sun:.3f}\n" for when, load, sun in rows)
    return write(folder, "day.csv", "time,load_total_mw,solar_total_mw\n" + "".join(lines))


def test_a_replay_keeps_positions_and_steps(tmp_path):
    out, site = tmp_path / "r.h5", native(tmp_path, switching=WEAR, voltage=PER_BUS)
    schemes = ["--scheme", "local", "--scheme", "deterministic", "--jobs", 1]
    found = json.loads(gts("replay", site, write_day(tmp_path), *schemes, "--out", out, "--json").stdout)
    replay = open_replay(out)
    assert replay.as_dict() == found
    assert replay.devices == ("capacitor_bank", "tap_reg")
    for each, row in zip(replay.schemes, replay_rows(replay), strict=True):
        steps = np.abs(np.diff(each.positions, axis=0, prepend=[[1, 6]])).sum()
        assert dict(zip(replay_header(replay), row, strict=True))["Steps"] == str(steps)
        assert each.worst_bus_rates[-1] == each.totals.worst_bus_rate <= each.totals.tight_violation_rate
    assert "tap reg" in [ax.get_title("left") for ax in switching_figure(replay).axes]
    scenario = load_scenario(native(tmp_path, operation={"period_minutes": 3}))
    free = (
        ReplaySession(scenario, read_recording(tmp_path / "day.csv", scenario), ["local"]).run(1).schemes[0]
    )
    # The timers run on across the periods, however those fall.
    assert np.array_equal(free.positions, replay.schemes[0].positions)


@pytest.mark.parametrize("metering", [None, {"loads": "total", "impedance_error": 0.1}])
def test_a_replay_pays_for_each_step(tmp_path, metering):
    totals = []
    for switching in (WEAR, WEAR | {"cost_per_step": 1.05}):
        scenario = load_scenario(native(tmp_path, switching=switching, metering=metering))
        rows = read_recording(write_day(tmp_path), scenario)
        totals.append(ReplaySession(scenario, rows, ["local"]).run(1).schemes[0].totals)
    assert totals[1].cost - totals[0].cost == pytest.approx(totals[0].switching_operations)
    assert totals[0].switching_operations > 4
