import re
from dataclasses import replace

import numpy as np
import pytest

from gridtwostage.grid.feeder import Generator
from gridtwostage.grid.radial.powerflow import power_flow
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.problem.scenario import Band, Distribution
from gridtwostage.studies.init import init
from tests.inputs.helpers import edit, refused, save


def assert_a_plan_exists(scenario):
    """On fresh loads, with the solar all off or all at its lowest, the scenario's limits can be kept."""
    feeder, spread, rules = scenario.feeder, scenario.uncertainty, scenario.voltage
    factors = np.random.default_rng(1).normal(1, spread.load_relative_std, (2, 3000, len(feeder)))
    p, q = spread.load_scale * factors
    rating = np.bincount(scenario.pv_buses, [unit.rating_mw for unit in scenario.pv], len(feeder))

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


def test_the_shipped_files_load_and_can_be_written_twice(tmp_path):
    result = init(tmp_path / "new")
    assert len(result.written) == 8
    assert len(load_scenario(result.scenario).feeder) == 56
    assert len(load_scenario(result.scenario.with_name("ieee123.yaml")).pv) == 4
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
    ("old", "new", "warning", "full_load"),
    [
        ("r_ohm: 2.0", "r_ohm: 20", "narrowest", True),
        ("limit_mva: 4", "limit_mva: 1.3", "worst random loads", True),
        ("limit_mva: 4", "limit_mva: 0.8", "At nominal load, the line from 'sub' to '01'", False),
    ],
)
def test_a_strained_feeder_gets_limits_that_it_can_keep(folder, old, new, warning, full_load):
    result = init(folder / "out", edit(folder / "feeder.yaml", old, new))
    (shown,) = result.warnings
    assert warning in shown
    assert shown[:40] in result.scenario.read_text(encoding="utf-8")
    scenario = load_scenario(result.scenario)
    assert (scenario.uncertainty.load_scale == 1) == full_load
    assert_a_plan_exists(scenario)


def test_a_feeder_in_the_wrong_units_is_refused(folder):
    with refused("feeder.yaml", "units"):
        init(folder / "out", edit(folder / "feeder.yaml", "p_mw: 0.6", "p_mw: 600"))
    assert not (folder / "out").exists()


def test_solar_generators_become_pv_whatever_their_names(small, folder, monkeypatch):
    names = ['a"}\nseed: 1 # \x1b\u2028', "null", " 01 "]
    wind = Generator("wind", "01", 0.1)
    feeder = replace(small.feeder, generators=(wind, *(Generator(n, "no", 0.1, 0, 2e-6) for n in names)))
    for module in ("operation.starter", "io.scenario"):
        monkeypatch.setattr(f"gridtwostage.{module}.read_feeder", lambda *_: feeder)
    scenario = load_scenario(init(folder, save(folder / "a: #b.json", "")).scenario)
    assert [(unit.name, unit.rating_mw) for unit in scenario.pv] == [(name, 2e-6) for name in names]
    assert scenario.feeder.generators == (wind,)


def test_an_imported_feeder_with_solar(shared_data, tmp_path):
    scenario = load_scenario(init(tmp_path, shared_data / "pandapower" / "1-LV-rural1--0-sw.json").scenario)
    assert (len(scenario.pv), scenario.feeder.generators) == (4, ())
    assert_a_plan_exists(scenario)
