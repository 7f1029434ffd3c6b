import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

from gridtwostage.grid.base import Generator
from gridtwostage.grid.flow import power_flow
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.problem.scenario import Band, Distribution
from gridtwostage.studies.init import init
from tests.conftest import ROOT
from tests.inputs.helpers import edit, refused, save


def assert_a_plan_exists(scenario):
    """On fresh loads, with the solar all off or all at its lowest, the scenario's limits can be kept."""
    feeder, spread, rules = scenario.feeder, scenario.uncertainty, scenario.voltage
    deviates = np.random.default_rng(1).standard_normal((2, 3000, len(feeder.load_mw)))
    p, q = spread.load_scale * spread.load_spread(feeder).factors(deviates)
    rating = np.bincount(scenario.pv_buses, [unit.rating_mw for unit in scenario.pv], len(feeder.load_mw))

    def kept(band, substation_pu):
        good = np.zeros(len(p), bool)
        for share in (0, spread.solar_low):
            flow = power_flow(
                feeder, p * feeder.load_mw - share * rating, q * feeder.load_mvar, substation_pu
            )
            inside = (flow.voltage_pu >= band.low_pu) & (flow.voltage_pu <= band.high_pu)
            carried = np.hypot(flow.p_mw, flow.q_mvar) <= feeder.limit_mva
            good |= (inside & carried)[:, 1:].all(axis=1)
        return good.mean()

    low, high = rules.substation.low_pu, rules.substation.high_pu
    assert min(kept(rules.loose, low), kept(rules.loose, high)) >= 0.999
    assert any(kept(rules.tight, v) > 1 - rules.alpha for v in np.arange(low, high + 1e-6, 0.005))


def start_with(feeder, folder, monkeypatch):
    for module in ("studies.starter.text", "io.scenario.load"):
        monkeypatch.setattr(f"gridtwostage.{module}.read_feeder", lambda *_: feeder)
    return load_scenario(init(folder, save(folder / "a: #b.json", "")).scenario)


def test_the_shipped_files_load_and_can_be_written_twice(tmp_path):
    result = init(tmp_path / "new")
    assert len(result.written) == 15
    assert len(load_scenario(result.scenario).feeder) == 56
    assert len(load_scenario(result.scenario.with_name("ieee123.yaml")).pv) == 4
    assert load_scenario(result.scenario.with_name("unbalanced.yaml")).feeder.unbalanced
    assert init(tmp_path / "new") == result


def test_nothing_is_written_if_a_file_differs(tmp_path):
    mine = save(tmp_path / "feeders" / "sce56.yaml", "mine")
    with refused("sce56.yaml", "differs"):
        init(tmp_path)
    assert (mine.read_text(), (tmp_path / "configs").exists()) == ("mine", False)
    with refused("not a folder"):
        init(mine)


def test_a_healthy_feeder_gets_the_standard_bands(folder):
    result = init(folder, folder / "feeder.yaml")
    scenario = load_scenario(result.scenario)
    assert (scenario.voltage.tight, scenario.voltage.loose) == (Band(0.95, 1.05), Band(0.9, 1.1))
    assert (scenario.model, scenario.uncertainty, result.warnings) == ("ac", Distribution(), ())
    assert_a_plan_exists(scenario)
    text = result.scenario.read_text(encoding="utf-8")
    assert '"../feeder.yaml"' in text
    examples = load_scenario(save(result.scenario, re.sub(r"(?m)^# (pv:|diesel:|  -)", r"\1", text)))
    assert (examples.pv[0].bus, examples.diesel[0].bus) == ("Süd", "Süd")


@pytest.mark.parametrize(
    ("old", "new", "warning", "rating_mva"),
    [
        ("r_ohm: 2.0", "r_ohm: 20", "narrowest", (4, 4)),
        ("limit_mva: 4", "limit_mva: 1.3", "not as the loads vary", (1.5, 1.7)),
        ("limit_mva: 4", "limit_mva: 0.8", "overloaded at nominal load", (np.inf, np.inf)),
    ],
)
def test_a_strained_feeder_gets_limits_that_it_can_keep(folder, old, new, warning, rating_mva):
    result = init(folder / "out", edit(folder / "feeder.yaml", old, new))
    (shown,) = result.warnings
    text = result.scenario.read_text(encoding="utf-8")
    assert warning in shown and shown[:40] in text and "format_version: 2" in text
    scenario = load_scenario(result.scenario)
    assert scenario.uncertainty == Distribution()
    assert rating_mva[0] <= scenario.feeder.limit_mva[1] <= rating_mva[1]
    assert_a_plan_exists(scenario)


def test_near_collapse_the_spread_gives_way_and_not_the_load(folder):
    result = init(folder / "out", edit(folder / "feeder.yaml", "r_ohm: 2.0", "r_ohm: 31.4"))
    scenario = load_scenario(result.scenario)
    assert (scenario.uncertainty.load_scale, scenario.uncertainty.load_relative_std) == (1, 0.1)
    assert "collapses" in result.warnings[-1]
    assert_a_plan_exists(scenario)


@pytest.mark.parametrize(("mw", "safe_factor"), [(0.03, 2), (0.003, 12)])
def test_many_small_transformers_hold_together(tmp_path, mw, safe_factor):
    """Each alone is seldom overloaded, but the promise is for all of them at once."""
    ratings = mw / np.linspace(0.06, 1.2, 300)
    lines = [f"s,n{n},1,1,{mva}" for n, mva in enumerate(ratings)]
    save(tmp_path / "lines.csv", "\n".join(["from,to,r_ohm,x_ohm,limit_mva", *lines]))
    save(tmp_path / "loads.csv", "\n".join(["bus,p_mw", *(f"n{n},{mw}" for n in range(300))]))
    feeder = save(tmp_path / "f.yaml", "base_kv: 10\nsubstation: s\nlines: lines.csv\nloads: loads.csv")
    scenario = load_scenario(init(tmp_path, feeder).scenario)
    limits = scenario.feeder.limit_mva[1:]
    assert (np.isinf(limits) == (ratings < mw)).all()
    assert (limits == ratings)[ratings > safe_factor * mw].all()
    assert_a_plan_exists(scenario)


def test_a_rating_that_curtailment_keeps_is_kept(small, folder, monkeypatch):
    feeder = replace(small.feeder, generators=(Generator("farm", "no", 20, 0, 20),))
    scenario = start_with(feeder, folder, monkeypatch)
    assert scenario.feeder.limit_mva[1] == 4
    assert_a_plan_exists(scenario)


def test_a_feeder_in_the_wrong_units_is_refused(folder):
    with refused("feeder.yaml", "units"):
        init(folder / "out", edit(folder / "feeder.yaml", "p_mw: 0.6", "p_mw: 600"))
    assert not (folder / "out").exists()


def test_solar_generators_become_pv_whatever_their_names(small, folder, monkeypatch):
    names = ['a"}\nseed: 1 # \x1b\u2028', "null", " 01 ", "a,\xa0b"]
    wind = Generator("wind", "01", 0.1)
    feeder = replace(small.feeder, generators=(wind, *(Generator(n, "no", 0.1, 0, 2e-6) for n in names)))
    scenario = start_with(feeder, folder, monkeypatch)
    assert [(unit.name, unit.rating_mw) for unit in scenario.pv] == [(name, 2e-6) for name in names]
    assert scenario.feeder.generators == (wind,)


def test_an_imported_feeder_with_solar(shared_data, tmp_path):
    scenario = load_scenario(init(tmp_path, shared_data / "pandapower" / "1-LV-rural1--0-sw.json").scenario)
    assert (len(scenario.pv), scenario.feeder.generators) == (4, ())
    assert_a_plan_exists(scenario)


def test_an_unbalanced_feeder_is_planned_phase_by_phase(tmp_path):
    village = (ROOT / "feeders" / "village.yaml").read_text(encoding="utf-8")
    path = save(tmp_path / "f.yaml", village.replace("p_mw: 0.1,", "p_mw: 0.7,"))
    result = init(tmp_path, path)
    scenario = load_scenario(result.scenario)
    assert scenario.model == "ac3" and "so no plan does" in "".join(result.warnings)
    ratings = yaml.safe_load(result.scenario.read_text(encoding="utf-8"))["ratings_mva"]
    assert 4 < ratings["mill - fork"] < 5  # for its phase 1 alone
    assert_a_plan_exists(scenario)


def test_storage_becomes_batteries(small, tmp_path, monkeypatch):
    facts = {"power_mw": 0.1, "energy_mwh": 0.4, "soc_range": [0.2, 1.0]}
    feeder = replace(
        small.feeder, generators=(Generator("b", "no", 0.1),), import_facts={"storage": {"b": facts}}
    )
    monkeypatch.setattr("gridtwostage.studies.starter.text.read_feeder", lambda *_: feeder)
    written = yaml.safe_load(init(tmp_path, tmp_path / "f.json").scenario.read_text(encoding="utf-8"))
    assert written["batteries"] == [{"name": "b", "bus": "no", "replaces": "b"} | facts]
    assert written["format_version"] == 3
