"""Options, commands and slips that change what the engine's figures mean."""

from pathlib import Path

import numpy as np
import pytest

from gridtwostage.errors import InputError
from gridtwostage.io.importers import import_feeder
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.studies.check import check
from gridtwostage.studies.init import init
from tests.importers.support import noted, refusal, voltages, write

dss = pytest.importorskip("opendssdirect")

CASES = Path(__file__).parent / "cases"
STEADY = "vminpu=.7 vmaxpu=1.3"
MODEL = f"""new circuit.t basekv=12.47 bus1=s r1=0.0001 x1=0.0001
new line.l bus1=s bus2=b r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=1
new load.a bus1=b kv=12.47 kw=300 kvar=100 {STEADY}
"""
MORE = f"new load.z bus1=b kv=12.47 {STEADY}"
ONE_PHASE = "new line.{0} phases=1 bus1={1} bus2={2} r1=1 x1=1\n"


@pytest.mark.parametrize(
    ("name", "lowest_pu", "lost_kw"),
    [
        ("zero_resistance.dss", 0.9881, 6.852),
        ("floating_delta.dss", 0.9654, 45.209),
        ("stray_nul.dss", 0.9902, 6.824),
        ("Master.txt", 0.9902, 6.824),
    ],
)
def test_models_that_opendss_solves(here, name, lowest_pu, lost_kw):
    result = check(CASES / name)
    assert result.format == "OpenDSS"
    assert result.opendss["min_voltage_pu"] == pytest.approx(lowest_pu, abs=1e-4)
    assert result.opendss["losses_kw"] == pytest.approx(lost_kw, abs=2e-3)
    assert result.opendss["max_phase_mean_error_pu"] < 5e-4
    assert import_feeder(CASES / name).r_pu.min() == 0


@pytest.mark.parametrize(
    ("name", "figures", "warning"),
    [
        ("positive_sequence.dss", {"import_mw": 0.606, "min_voltage_pu": 0.9883}, "tripled"),
        ("duplicates.dss", {"load_mw": 2.1, "min_voltage_pu": 0.9725}, "load.a_2"),
        ("empty_value.dss", {"import_mw": 0.3106}, "line 6 (`kw=1000 kvar=100`)"),
        ("admittance.dss", {"load_mw": 1.3}, "depend on voltage"),
        ("one_overload.dss", {"load_mw": 0.93}, "tail - lv (191%)"),
    ],
)
def test_figures_and_warnings(here, name, figures, warning):
    result = check(CASES / name).as_dict()
    assert {key: result[key] for key in figures} == pytest.approx(figures, abs=1e-4)
    assert warning in " ".join(result["warnings"])


@pytest.mark.parametrize(
    "lines",
    [
        "set year=5",
        "set %growth=10 year=3\nnext year\nset loadmult=.8",
        f"new growthshape.g 2 year=[1 3] mult=[1.1 1.2]\n{MORE} kw=90 conn=delta growth=g status=fixed\n"
        "set year=4\nsolve\nset loadmult=.5",
        f"{MORE} kw=90 model=6\nset loadmult=.5",
        f"{MORE} xfkva=100 pf=.9\nset allocationfactors=.7",
        f"{MORE} kwh=72000\nset cfactors=2",
        f"{MORE} xfkva=900\nnew energymeter.m line.l 1 peakcurrent=[50 50 50]\nsolve\nallocateloads",
        f"new generator.g bus1=b kv=12.47 kw=100 {STEADY}\nset genmult=.5",
        f"set allowduplicates=yes\n{MORE} kw=10\n{MORE} kw=70\n"
        + "new generator.g bus1=b kv=12.47 kw=20\n" * 2,
        'set loadmult=.5 mode="" loadmult=.7',
        "new load.z 3,b,,1000",
        "set algorithm=newton tolerance=1e-30",
        "set defaultbasefrequency=50\nvsource.source.frequency=50",
        f"new line.m bus1=b bus2=c\n{MORE} bus1=c\nnew energymeter.m line.l 1\nsolve\n"
        "remove line.m keepload=n",
        "new line.m bus1=b bus2=c\nnew swtcontrol.s line.m 1 normal=open\nset mode=snap\n"
        f"{MORE} bus1=c kw=500",
    ],
)
def test_the_import_is_the_engines_own(here, tmp_path, lines):
    engine = dss.NewContext()
    for line in [*f"{MODEL}{lines}".splitlines(), "set tolerance=1e-8 maxiterations=100", "solve"]:
        engine.Text.Command(line)
    path = write(tmp_path, "model.dss", MODEL + lines)
    feeder = import_feeder(path)
    assert 1e3 * check(path).import_mw == pytest.approx(-engine.Circuit.TotalPower()[0], rel=1e-4)
    engine.Circuit.SetActiveBus("b")
    own_pu = np.mean(engine.Bus.VMagAngle()[:6:2]) * np.sqrt(3) / 12470
    assert voltages(feeder)["b"] == pytest.approx(own_pu, abs=1e-5)
    assert len({unit.name for unit in feeder.generators}) == len(feeder.generators)


def test_a_positive_sequence_model_is_its_three_phase_twin(here, tmp_path):
    def model(phases, option):
        share, root = phases / 3, np.sqrt(3 / phases)
        text = f"""new circuit.t phases={phases} basekv={11 / root} bus1=s r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
            {option}
            new line.l phases={phases} bus1=s bus2=b r1=1 x1=2 r0=1 x0=2 c1=900 c0=900 normamps=120
            new capacitor.c phases={phases} bus1=b kv={11 / root} kvar={300 * share}
            new transformer.t phases={phases} buses=[b c] kvs=[{11 / root} {0.4 / root}]
            ~ kvas=[{600 * share} {600 * share}] xhl=4 %noloadloss=.2
            new load.a phases={phases} bus1=c kv={0.4 / root} kw={450 * share} {STEADY}
            new pvsystem.p phases={phases} bus1=c kv={0.4 / root} pmpp={90 * share} kva={99 * share}"""
        return import_feeder(write(tmp_path, "model.dss", text))

    one, three = model(1, "set cktmodel=positive"), model(3, "")
    for name in ("r_pu", "x_pu", "limit_mva", "load_mw", "shunt_mw", "capacitor_mvar", "base_kv"):
        assert getattr(one, name) == pytest.approx(getattr(three, name), rel=1e-4, abs=1e-9)
    assert one.generators[0].solar_rating_mw == pytest.approx(0.09)


def test_a_corner_earthed_delta_is_read_between_its_phases(here, tmp_path):
    delta = f"""new transformer.t buses=[b d] conns=[wye delta] kvs=[12.47 .48] kvas=[500 500] xhl=4
        new load.d bus1=d kv=.48 kw=300 conn=delta {STEADY}\n"""
    floating = import_feeder(write(tmp_path, "model.dss", MODEL + delta))
    earth = "new reactor.earth phases=1 bus1=d.2 r=1 x=0"
    earthed = import_feeder(write(tmp_path, "model.dss", MODEL + delta + earth))
    assert voltages(earthed) == pytest.approx(voltages(floating), abs=1e-5)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("set frequency=180", "the source is at 60 Hz and the circuit is solved at 180 Hz"),
        ("set cktmodel=positive", "line.l: it has 3 phases"),
        ("new line.m bus1=b bus2=c length=1e-15", "line.m: its impedance is too small"),
        ("new load.z bus1=b kw=1\0000", "line 4: a word holds a NUL byte"),
    ],
)
def test_refusals_give_the_true_cause(here, tmp_path, lines, words):
    assert words in refusal(write(tmp_path, "model.dss", MODEL + lines))


def test_a_late_frequency_and_a_small_loop(here):
    assert "60 Hz and the circuit is solved at 50 Hz" in refusal(CASES / "late_frequency.dss")
    found = check(CASES / "small_loop.dss")
    assert (found.min_voltage_pu, found.losses_kw) == pytest.approx((0.9888, 7.170), rel=1e-4)


def test_phases_that_part_and_meet_have_no_equivalent(here, tmp_path):
    ends = ("p b.1 x.1", "q x.1 c.1", "r b.2 y.2", "s y.2 c.2")
    path = write(tmp_path, "model.dss", MODEL + "".join(ONE_PHASE.format(*line.split()) for line in ends))
    assert check(path).model == "ac3"
    with pytest.raises(InputError, match="separate phases take separate paths"):
        check(path, model="ac")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_script_is_known_by_its_text(here, tmp_path, encoding):
    write(tmp_path, "parts.txt", MODEL)
    path = tmp_path / "Master"
    path.write_bytes(f"Redirect parts.txt ! Süd: 1\r\n{MORE} kw=5\0 pf=1\0\r\n\0\0".encode(encoding))
    assert check(path).load_mw == pytest.approx(0.305)


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_names_mean_the_same_in_every_locale(tmp_path, monkeypatch, locale):
    write(tmp_path, "Größe/Tag.csv", "1\n2\n")
    more = "new loadshape.Ä npts=2 mult=(file=Größe/Tag.csv)\nnew load.É bus1=öD kv=12.47 kw=5 daily=ä"
    path = write(tmp_path, "model.dss", (CASES / "umlaut_bus.dss").read_text(encoding="utf-8") + more)
    monkeypatch.setenv("LC_ALL", locale)
    feeder = import_feeder(path)
    assert (feeder.buses[-1], feeder.load_mw[-1]) == ("öd", pytest.approx(1.005))


def test_a_load_that_does_not_fit_its_bus_is_warned_of(here, tmp_path):
    more = "new load.y bus1=b kv=4.16 kw=100\nnew load.z bus1=b.1.4 phases=1 kv=7.2 kw=90"
    feeder = import_feeder(write(tmp_path, "model.dss", MODEL + more))
    assert noted(feeder, "do not fit", "load.y (100 kW, and 79", "load.z (90 kW")


def test_a_load_outside_its_own_voltage_range_is_warned_of(here, tmp_path):
    assert not noted(import_feeder(write(tmp_path, "model.dss", MODEL)), "depend on voltage")
    low = import_feeder(write(tmp_path, "model.dss", f"{MODEL}vsource.source.pu=.9\nload.a.vminpu=.95"))
    assert low.load_mw.sum() == pytest.approx(0.3) and noted(low, "depend on voltage", "load.a")


@pytest.mark.parametrize(
    ("file", "buses", "load_mw", "lost_kw"),
    [
        ("ckt5/Master_ckt5.dss", 2998, 7.1329, 266.03),
        ("ieee8500/Master-unbal.dss", 4876, 10.7732, 1274.48),
        ("ieee9500/Master-unbal-initial-config.dss", 5294, 12.2367, 438.57),
    ],
)
@pytest.mark.thorough
def test_utility_models(shared_data, file, buses, load_mw, lost_kw):
    result = check(shared_data / "opendss" / file)
    assert (result.buses, result.load_mw) == (buses, pytest.approx(load_mw, abs=1e-4))
    assert result.opendss["losses_kw"] == pytest.approx(lost_kw, abs=0.05)
    assert result.opendss["max_phase_mean_error_pu"] < 0.06


def test_one_overloaded_transformer_leaves_the_load_whole(here, tmp_path):
    result = init(tmp_path, CASES / "one_overload.dss")
    scenario = load_scenario(result.scenario)
    assert scenario.uncertainty.load_scale == 1 and np.isinf(scenario.feeder.limit_mva).all()
    assert "tail - lv (191% of 0.0165 MVA)" in result.warnings[-1]
