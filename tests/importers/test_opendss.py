"""OpenDSS models, against the engine's own solution of the untouched script."""

import os
from pathlib import Path

import numpy as np
import pytest

from gridtwostage.io.importers import import_feeder, limits, opendss
from gridtwostage.studies.check import check
from tests.importers.support import losses_kw, noted, refusal, voltages, write

dss = pytest.importorskip("opendssdirect")

TRUNK = """clear
new circuit.t basekv=12.47 pu=1.02 bus1=Src mvasc3=1e7 mvasc1=1e7
new linecode.c nphases=3 units=km rmatrix=[.4|.1 .4|.1 .1 .4] xmatrix=[.9|.4 .9|.4 .4 .9]
~ cmatrix=[300|-20 300|-20 -20 300] normamps=200
new line.l1 bus1=src bus2=a linecode=c length=9000 units=ft
new load.a bus1=a kv=12.47 kw=900 kvar=300 vminpu=.7 vmaxpu=1.3
"""
BASES = "set voltagebases=[12.47 .48 .208]\ncalcv\n"
STEADY = "vminpu=.7 vmaxpu=1.3"
LINE = "linecode=c length=2 units=km"
BALANCED = {
    "transformer": f"""new transformer.t buses=[b a] conns=[wye delta] kvs=[.48 12.8] kvas=[500 500] xhl=5
        ~ %noloadloss=.3 %imag=1 taps=[1.025 .99]
        new load.b bus1=b kv=.48 kw=300 pf=.9 {STEADY}""",
    "devices": f"""new line.l2 bus1=b bus2=a {LINE}
        new line.twin bus1=a bus2=b {LINE} length=3
        new reactor.series bus1=b bus2=c r=.2 x=1
        new capacitor.on bus1=c kv=12.47 numsteps=2 kvar=[300 300] states=[1 0] conn=delta
        new reactor.shunt bus1=b kv=12.47 kvar=100
        new pvsystem.roof bus1=c kv=12.47 pmpp=400 kva=450 irradiance=.5
        new generator.g bus1=b kv=12.47 kw=200 pf=.95
        new load.fixed bus1=c kv=12.47 kw=500 status=fixed {STEADY}
        new load.exempt bus1=c kv=12.47 kw=100 status=exempt {STEADY}
        new load.off bus1=c kv=12.47 kw=500 enabled=no
        set loadmult=.6""",
    "open ties": f"""new line.l2 bus1=a bus2=b {LINE}
        new line.tie1 bus1=src bus2=b {LINE}
        new line.tie2 bus1=src bus2=b {LINE}
        new line.tie3 bus1=src bus2=b switch=y enabled=no
        open line.tie1 1
        open line.tie2 2""",
    "regulators": "".join(
        f"""new transformer.r{n} phases=1 buses=[a.{n} b.{n}] kvs=[7.2 7.2] kvas=[900 900] xhl=1
        new regcontrol.r{n} transformer=r{n} winding=2 vreg=125 band=1 ptratio=60\n"""
        for n in (1, 2, 3)
    )
    + f"new load.b bus1=b kv=12.47 kw=800 {STEADY}",
    "laterals": f"""new line.one phases=1 bus1=src.2 bus2=b.2 r1=1 x1=1 r0=1 x0=1 length=2
        new load.b phases=1 bus1=b.2 kv=7.2 kw=300 {STEADY}
        new line.two phases=2 bus1=src.3.1 bus2=c.3.1 r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=2
        new load.c1 phases=1 bus1=c.1 kv=7.2 kw=300 {STEADY}
        new load.c3 phases=1 bus1=c.3 kv=7.2 kw=300 {STEADY}""",
    "centre tap": f"""new transformer.ct phases=1 windings=3 buses=[src.1 x.1.0 x.0.2] kvs=[7.2 .12 .12]
        ~ kvas=[50 50 50] %rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=.2
        new line.triplex phases=2 bus1=x.1.2 bus2=h.1.2 rmatrix=[.04|.01 .04] xmatrix=[.02|.01 .02] length=1
        new load.h phases=1 bus1=h.1.2 kv=.24 kw=20 {STEADY}""",
}


def own_solution(script):
    engine = dss.NewContext()
    for line in [*script.splitlines(), "set tolerance=1e-9 maxiterations=100", "solve"]:
        engine.Text.Command(line.strip())
    mean_pu = {}
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        mean_pu[bus] = np.mean(engine.Bus.puVmagAngle()[::2])
    return mean_pu, engine.Circuit.Losses()[0] / 1e3


@pytest.mark.parametrize("name", BALANCED)
def test_equivalent_is_exact_without_imbalance(here, tmp_path, name):
    script = f"{TRUNK}{BALANCED[name]}\n{BASES}"
    expected, lost = own_solution(script)
    feeder = import_feeder(write(tmp_path, "model.dss", script))
    assert voltages(feeder) == pytest.approx(expected, abs=5e-6)
    assert losses_kw(feeder) == pytest.approx(lost, rel=1e-3)
    assert feeder.import_facts["opendss"]["max_voltage_error_pu"] < 2e-5


def test_generators_capacitors_and_ratings(here, tmp_path):
    feeder = import_feeder(write(tmp_path, "model.dss", f"{TRUNK}{BALANCED['devices']}\n{BASES}"))
    units = {unit.name: (round(unit.p_mw, 4), unit.solar_rating_mw) for unit in feeder.generators}
    assert units == {"pvsystem_roof": (0.2, 0.4), "generator_g": (0.2, None)}
    assert feeder.capacitor_mvar.sum() == pytest.approx(0.3)
    assert feeder.load_mw.sum() == pytest.approx(0.6 * 0.9 + 0.5 + 0.1)
    assert feeder.limit_mva[feeder.index["a"]] == pytest.approx(np.sqrt(3) * 12.47 * 0.2)
    default_rating = import_feeder(write(tmp_path, "model.dss", TRUNK.replace("normamps=200", "")))
    assert np.isinf(default_rating.limit_mva).all()


def test_open_delta_regulator_is_one_branch(here, tmp_path):
    bank = f"""new transformer.ab phases=1 buses=[a.1.2 b.1.2] kvs=[12.47 12.47] xhl=.01
        ~ taps=[1 1.05] %loadloss=.01
        new transformer.cb like=ab buses=[a.3.2 b.3.2]
        new line.jumper phases=1 bus1=a.2 bus2=b.2 switch=y
        new load.b bus1=b kv=12.47 kw=500 conn=delta {STEADY}\n"""
    feeder = import_feeder(write(tmp_path, "model.dss", TRUNK + bank + BASES))
    assert feeder.ratio[feeder.index["b"]] == pytest.approx(1.05)
    assert feeder.import_facts["opendss"]["max_phase_mean_error_pu"] < 1e-3


def test_missing_or_wrong_bases_come_from_the_ratings(here, tmp_path):
    model = f"{TRUNK}{BALANCED['centre tap']}\n"
    expected = voltages(import_feeder(write(tmp_path, "model.dss", model + BASES)))
    for bases in ("", "set voltagebases=[7.2 .24]\ncalcv"):
        feeder = import_feeder(write(tmp_path, "model.dss", model + bases))
        assert voltages(feeder) == pytest.approx(expected, abs=1e-3) and noted(feeder, "Voltage bases")


def test_short_forms_variables_and_data_files(here, tmp_path):
    write(tmp_path, "Shapes/Day.CSV", "0.5\n1\n")
    more = """var @size=250
        /* new load.hidden bus1=a kw=1
        */
        new loadshape.day 2 12 mult=(file=shapes\\day.csv) action=normalize
        New object=Load.b 3 a 12.47 @size  // phases, bus1, kV and kW by position
        ~pf = 1, daily=day ! a comment
        Load.a.kw=(100 2 *)
        batchedit load..* vminp=.6
        se load.b
        more kvar=10"""
    feeder = import_feeder(write(tmp_path, "model.dss", TRUNK + more))
    assert feeder.load_mw.sum() == pytest.approx(0.45)


def test_second_source(here, tmp_path):
    more = f"new vsource.b bus1=Far basekv=12.47\nnew line.l2 bus1=far bus2=z {LINE}\n"
    path = write(tmp_path, "model.dss", TRUNK + more + BASES)
    assert "src, far" in refusal(path)
    assert import_feeder(path, "FAR").buses == ("far", "z")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("redirect MODEL.dss", "line 7: the Redirects form a loop"),
        ("redirect absent.dss", "line 7: there is no file `absent.dss`"),
        ("DOScmd echo", "line 7: `DOScmd` is not run"),
        ("frobnicate", "line 7: `frobnicate` is not an OpenDSS command"),
        ("new load.b bus1=a colour=red", "line 7: `colour=red` sets no known property of load"),
        ("new line.b bus1=a bus2=b linecode=absent", "line 7: OpenDSS reports"),
        ("new generator.g bus1=a userm=model.dll", "line 7: `usermodel` loads a program"),
        ("new isource.i bus1=a amps=1", "not modelled: isource.i"),
        ("new capacitor.c bus1=a bus2=a.4.4.4 kv=12.47 states=[0]", "star point"),
        ("new load.b bus1=a kv=12.47 kw=1e5 vminpu=0 vlowpu=0", "does not converge"),
        ("open line.l1 1", "nothing is connected to the substation src"),
        (
            "new capacitor.c bus1=a kv=12.47 kvar=9000\n"
            "new capcontrol.c line.l1 2 c voltage ptratio=60 on=123 off=124 deadtime=0",
            "never settle",
        ),
        ("clear", "defines no circuit"),
    ],
)
def test_refusals(here, tmp_path, line, words):
    assert words in refusal(write(tmp_path, "model.dss", f"{TRUNK}{line}\n"))


def test_reading_writes_nothing_and_stays_put(tmp_path, monkeypatch):
    folder = tmp_path / "my feeder"
    write(folder, "Parts/The Trunk.DSS", TRUNK + "redirect ../LOADS.dss")
    write(folder, "loads.dss", "new generator.g bus1=a kv=12.47 kw=10 debugt=yes")
    master = f"""compile (parts\\the trunk.dss)
        new loadshape.s npts=2 mult=[1 2] act=dblsave
        new energymeter.m line.l1 1 save
        set datapath="{tmp_path}/made" demandinterval=yes trace=yes log=yes recorder=yes
        {BASES}solve mode=yearly number=1000000000
        sh voltages
        export voltages "{tmp_path}/voltages.csv"
        save circuit
        buscoords absent.csv\n"""
    path = write(folder, "master.DSS", master + "solve\n" * 5000)
    monkeypatch.chdir(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    feeder = import_feeder(path.relative_to(tmp_path))
    assert sorted(tmp_path.rglob("*")) == before and Path.cwd() == tmp_path
    assert feeder.load_mw.sum() == pytest.approx(0.9) and len(feeder.generators) == 1
    assert noted(feeder, "export") and noted(feeder, "mode=yearly") and noted(feeder, "5,001 Solve")


def test_errors_and_the_time_limit_cross_from_the_child(tmp_path, monkeypatch):
    inner = write(tmp_path, "inner.dss", "\nfrobnicate")
    path = write(tmp_path, "model.dss", "redirect inner.dss")
    assert refusal(path).startswith(f"{os.fspath(inner)}, line 2")
    monkeypatch.setattr(limits, "CHILD_SECONDS", 0.01)
    assert "took more than" in refusal(path)


def test_missing_engine_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(opendss, "find_spec", lambda name: None)
    assert "gridtwostage[opendss]" in refusal(write(tmp_path, "model.dss", TRUNK))


@pytest.mark.parametrize(
    ("file", "buses", "load_kw", "lowest", "lost_kw", "mean_error"),
    [
        ("ieee4/4Bus-YY-Bal.DSS", 4, 5400, 0.7985, 569.18, 0.005),
        ("ieee13/IEEE13Nodeckt.dss", 16, 3466, 0.9608, 112.40, 0.04),
        ("ieee34/ieee34Mod1.dss", 37, 1769, 0.9231, 273.51, 0.04),
        ("ieee123/Run_IEEE123Bus.DSS", 130, 3490, 0.9785, 97.05, 0.04),
    ],
)
def test_ieee_feeders(here, shared_data, file, buses, load_kw, lowest, lost_kw, mean_error):
    result = check(shared_data / "opendss" / file)
    assert (result.buses, result.load_mw) == (buses, pytest.approx(load_kw / 1e3))
    own = result.as_dict()["opendss"]
    assert own["min_voltage_pu"] == pytest.approx(lowest, abs=2e-4)
    assert own["losses_kw"] == pytest.approx(lost_kw, rel=2e-3)
    assert own["max_phase_mean_error_pu"] < mean_error
    rows = dict(result.rows())
    assert f"{own['max_voltage_error_pu']:.4f} pu" in rows["Error against OpenDSS"]
    assert "balanced equivalent" in rows["Voltage promise"]
