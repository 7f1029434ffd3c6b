"""The model of the loads, its defaults in every command, and measured profiles as a replay's truth."""

import json

import numpy as np
import opendssdirect
import pytest

import gridtwostage as library
from gridtwostage.io.store.replay import open_replay
from gridtwostage.operation.replay.recording import read_recording
from gridtwostage.uncertainty.samplers import training_sampler
from tests.operation.support import ROOT, gts, write_columns
from tests.phases.engine import Planned, Rows, operate
from tests.street.loop import StreetPlant
from tests.street.streets import TIGHT, generated_households

MIXED = {
    "base_kv": 11,
    "substation": "grid",
    "lines": [{"from": "grid", "to": bus, "r_ohm": 0.1, "x_ohm": 0.1} for bus in ("house", "farm", "town")],
    "loads": [
        {"bus": bus, "p_mw": mw, "q_mvar": mw / 3}
        for bus, mw in (("house", 0.0004), ("farm", 0.01), ("town", 1))
    ],
}
SITE = {
    "feeder": "feeder.yaml",
    "prices_per_mwh": {"buy": 45, "sell": 19},
    "voltage": {"tight_pu": [0.95, 1.05], "loose_pu": [0.9, 1.1]},
}


def mixed_site(folder, feeder=MIXED, **keys):
    (folder / "feeder.yaml").write_text(json.dumps(feeder))
    (folder / "site.yaml").write_text(json.dumps(SITE | keys))
    return library.load_scenario(folder / "site.yaml")


def shares_drawn(scenario):
    samples = training_sampler(scenario).draw(np.random.default_rng(0), 200_000)
    places = [scenario.feeder.index[load["bus"]] for load in MIXED["loads"]]
    return samples.load_mw[:, places] / scenario.feeder.load_mw[places]


def test_a_house_has_the_tails_of_the_measured_households_and_a_town_the_papers_spread(tmp_path):
    shares = shares_drawn(mixed_site(tmp_path))
    house, farm, town = shares.T
    assert shares.mean(axis=0) == pytest.approx(1, abs=0.02)
    # The European feeder's households: a spread of 200%, a median of 0.4, and 9.5 as the 99th percentile.
    assert (house.std(), np.median(house), np.quantile(house, 0.99)) == pytest.approx((2, 0.4, 9.5), rel=0.2)
    assert house.min() > 0 and house.max() * 0.0004 < 0.016
    assert farm.std() == pytest.approx(house.std() / 5, rel=0.25) and town.std() == pytest.approx(
        0.2, abs=0.002
    )


def test_a_stated_spread_holds_for_every_sample_and_on_a_site_for_all_but_the_low_voltage(tmp_path):
    stated = {"uncertainty": {"load": {"relative_std": 0.1}}, "metering": {"loads": "total"}}
    assert shares_drawn(mixed_site(tmp_path, **stated)).std(axis=0) == pytest.approx(0.1, abs=0.002)
    assert not mixed_site(tmp_path, **stated).metering.by_size_kv
    assert mixed_site(tmp_path, MIXED | {"base_kv": 0.4}, **stated).metering.by_size_kv
    assert not mixed_site(tmp_path, metering={"loads": "total", "load_std": 0.3}).metering.by_size_kv


def test_init_leaves_a_streets_spread_to_its_size_and_the_verdict_of_its_run_is_opendsss(
    short_lane, tmp_path
):
    assert gts("init", tmp_path / "mine", "--feeder", short_lane.feeder).exit_code == 0
    starter = library.load_scenario(tmp_path / "mine" / "configs" / "scenario.yaml")
    assert starter.uncertainty.by_size and starter.metering.by_size_kv

    plant, rng = StreetPlant(short_lane), np.random.default_rng(0)
    loads = generated_households(len(plant.loads), 60_000, 0)[600::100]
    uncertainty = {"load": {"scale": loads.mean() / plant.load_mw.mean()}, "solar": {"low": 0.7, "high": 1}}
    plant.site = short_lane.site(
        {"loads": "total", "delay_seconds": 0, "solar": "available"},
        uncertainty=uncertainty,
        algorithm={"iterations": 128, "eval_samples": 1000},
    )
    (tmp_path / "site.yaml").write_text(json.dumps(plant.site))
    result = library.run(
        library.load_scenario(tmp_path / "site.yaml"), out=tmp_path / "plan.h5", jobs=1
    ).as_dict()
    rows = Rows(
        short_lane.rating_mw * rng.uniform(0.7, 1, loads.shape),
        loads,
        loads * plant.load_mvar / plant.load_mw,
    )
    outside = operate(plant, Planned(tmp_path / "plan.h5", result), rows)[0].outside(TIGHT)
    assert (result["promise_kept"], result["metering"]["load_spread"]) == (True, "by_size")
    assert plant.uncontrolled(Planned(tmp_path, result).slow, rows).outside(TIGHT) > 0.9
    assert outside <= 0.05 and outside == pytest.approx(
        result["evaluation"]["tight_violation_rate"], abs=0.035
    )


@pytest.fixture
def shaped(short_lane, tmp_path):
    """A model whose first loads have a shape of each kind, and a recording of the sun alone."""
    kw = np.random.default_rng(0).uniform(0, 4, (3, 1440)).round(2)
    lines = [
        f"new loadshape.s{n} npts=1440 minterval=1 mult={values.tolist()}" for n, values in enumerate(kw)
    ]
    lines += ["edit loadshape.s1 useactual=yes", f"edit loadshape.s2 qmult={kw[0].tolist()}"]
    lines += [
        "edit load.house0 yearly=s0",
        "edit load.house1 yearly=s1",
        "edit load.house2 daily=s2",
        "solve",
    ]
    (model := tmp_path / "shaped.dss").write_text(short_lane.feeder.read_text() + "\n".join(lines) + "\n")
    site = short_lane.site({"loads": "total"}, algorithm={"iterations": 32}) | {"feeder": str(model)}
    (tmp_path / "site.yaml").write_text(json.dumps(site))
    (tmp_path / "sun.csv").write_text(
        "time,solar_total_kw\n" + "".join(f"2025-06-20T10:{n:02}:30,{50 + n}\n" for n in range(12))
    )
    return tmp_path


@pytest.mark.parametrize("model", ["ac3", "ac"])
def test_a_models_load_shapes_are_those_that_opendss_runs(shaped, model):
    scenario, dss = library.load_scenario(shaped / "site.yaml", model=model), opendssdirect.NewContext()
    found = read_recording(shaped / "sun.csv", scenario, shaped / "shaped.dss").spread()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Commands(f'redirect "{shaped / "shaped.dss"}"\nset mode=yearly number=1 stepsize=1m hour=10')
    for row in range(3):
        dss.Solution.Solve()
        for name in ("house0", "house1", "house2", "house3"):
            dss.Circuit.SetActiveElement(f"load.{name}")
            (own,) = np.flatnonzero(scenario.feeder.loads.bus == scenario.feeder.index[name])
            drawn = 1e3 * found.load_mw[row, own], 1e3 * found.load_mvar[row, own]
            assert drawn == pytest.approx(dss.CktElement.Powers()[:2], rel=0.005, abs=1e-3), name


def test_a_replay_is_judged_on_the_profiles_and_reports_each_units_loss(shaped):
    arguments = "--loads", shaped / "shaped.dss", "--scheme", "pda", "--out", shaped / "day.h5", "--json"
    found = json.loads(gts("replay", shaped / "site.yaml", shaped / "sun.csv", *arguments).stdout)
    replay, scenario = open_replay(shaped / "day.h5"), library.load_scenario(shaped / "site.yaml")
    truth = read_recording(shaped / "sun.csv", scenario, shaped / "shaped.dss").spread()
    assert replay.recording.load_mw == pytest.approx(truth.load_mw.sum(axis=1))
    assert "has no load" not in str(found["warnings"]) and found["no_control"][
        "worst_unit_share"
    ] == pytest.approx(1)
    (available, lost), pda = replay.schemes[0].unit_mwh, found["results"][0]
    assert (lost.sum(), 1 - (lost / available).max()) == pytest.approx(
        (pda["curtailed_mwh"], pda["worst_unit_share"])
    )


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"time": [0, 60], "load_total_kw": [9, 9]}, "the profiles run from"),
        ({"time": [1.7e9, 1.8e9], "load_total_kw": [9, 9]}, "no column of their own"),
        ({"load_total_kw": [9, 9]}, "no `time` column"),
        (None, "no load of the model has a yearly or a daily shape"),
    ],
)
def test_profiles_that_do_not_fit_are_refused(short_lane, tmp_path, columns, words):
    if columns:
        write_columns(tmp_path / "loads.csv", columns, "%d")
    files = (ROOT / "configs" / name for name in ("street.yaml", "street_sun.csv"))
    done = gts(
        "replay",
        *files,
        "--loads",
        tmp_path / "loads.csv" if columns else short_lane.feeder,
        "--out",
        tmp_path / "day.h5",
    )
    assert (done.exit_code, words in done.stderr) == (2, True), done.stderr
