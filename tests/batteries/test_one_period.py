"""A battery in one slot, and in the one period of `gts run`."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import gridtwostage as api
from gridtwostage.devices.battery import Battery
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.evaluation.verdict import judge
from gridtwostage.fast.slot import LOOSE, TIGHT
from gridtwostage.fast.solvers.chain import cone_solvers
from gridtwostage.fast.stage import FastStage
from gridtwostage.uncertainty.samplers import training_sampler
from tests.batteries.plant import BATTERY, gain_mw
from tests.batteries.support import against_extensive_form
from tests.operation.support import ROOT, gts
from tests.support import random_decision, random_scenario
from tests.switching.support import chain, write_site

SMALL = {"name": "b", "bus": 6, "power_mw": 0.4, "energy_mwh": 1, "round_trip_efficiency": 0.9}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_plan_is_as_cheap_as_the_extensive_form(tmp_path):
    cost, best, stored = against_extensive_form(tmp_path, BATTERY, 80)
    assert cost == pytest.approx(best, abs=0.3) and abs(stored) < 0.08


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_slot_is_the_cone_solvers_and_its_gradient_is_the_energy_stored(seed):
    plain, rng = random_scenario(seed), np.random.default_rng(seed)
    battery = Battery(
        "b", str(rng.choice(plain.feeder.buses)), 0.3, 1.0, 0.35, 0.8, wear_per_mwh=rng.choice([0, 3])
    )
    scenario = replace(plain, devices=(battery,))
    z, price = random_decision(scenario, rng)
    z, samples = (
        scenario.slow.moved(z, ENERGY_PRICE, rng.uniform(0, 60)),
        training_sampler(scenario).draw(rng, 1),
    )
    found = []
    for solver in ("auto", cone_solvers()[0]):
        stage = FastStage(scenario, "ldf", solver)
        assert stage.solver(stage.chain[0])(stage.request(z, price, samples), 0, stage.answers, LOOSE) is None
        summary, power = stage.answers.summary[LOOSE], stage.answers.p_mw[LOOSE, -1]
        stored = gain_mw({"round_trip_efficiency": 0.8}, power)
        assert stage.answers.gradient[LOOSE, -1] == pytest.approx(stored, abs=1e-6)
        value = summary.cost - z[-1] * stored + price @ stage.answers.v_squared[LOOSE]
        found.append((value, max(summary.loose_excess, 0), max(summary.line_excess, 0)))
    assert found[0] == pytest.approx(found[1], abs=0.01)


@pytest.mark.parametrize("model", ["ldf", "ac", "ac3"])
@pytest.mark.parametrize("scheme", ["pda", "deterministic"])
def test_the_energy_stays_level(tmp_path, model, scheme):
    scenario = api.load_scenario(write_site(tmp_path, chain(), model, 0.04, batteries=[SMALL]))
    plan = api.make_plan(scenario, scheme)
    power = api.dispatch(plan, training_sampler(scenario).draw(np.random.default_rng(1), 3000)).battery_mw
    assert abs(gain_mw(SMALL, power).mean()) < 0.02 and power.std() > 0.15


def test_at_negative_prices_one_power_is_asked_and_the_energy_stays_level(tmp_path):
    prices = {"block": -20, "buy": -10, "sell": -30}
    path = write_site(tmp_path, chain(), band=0.04, batteries=[SMALL], prices_per_mwh=prices)
    result = api.run(api.load_scenario(path), "pda", jobs=1)
    samples = training_sampler(result.plan.scenario).draw(np.random.default_rng(1), 3000)
    # The plant's energy follows from the one power. Burning it by doing both would show as a drift.
    assert abs(gain_mw(SMALL, api.dispatch(result.plan, samples).battery_mw).mean()) < 0.02
    assert result.verdict.kept and result.plan.energy_prices[0] < 0


def test_it_holds_the_voltage_where_that_is_worth_more_than_its_energy(tmp_path):
    scenario = api.load_scenario(write_site(tmp_path, chain(), band=0.04, batteries=[SMALL], pv=[]))
    stage, samples = FastStage(scenario, "ac", "auto"), training_sampler(scenario).mean()
    request = stage.request(np.array([1.026**2, 0.0, 80.0]), np.zeros(len(scenario.feeder)), samples)
    assert stage.solve(request, 0, LOOSE) and stage.solve(request, 0, TIGHT)
    loose, tight = stage.answers.p_mw[[LOOSE, TIGHT], 0]
    assert loose < 0 < tight and stage.answers.summary[TIGHT].tight_excess < 2e-6


def test_a_plan_that_drains_its_battery_is_a_miss(tmp_path):
    path = write_site(tmp_path, chain(), band=0.04, batteries=[SMALL], algorithm={"iterations": 512})
    plan = api.make_plan(api.load_scenario(path), "ada")

    cheap = replace(plan, z=plan.scenario.slow.moved(plan.z, ENERGY_PRICE, 1.0))
    verdict = judge(cheap, api.evaluate(cheap, count=500, jobs=1).on_model)
    assert not verdict.kept and "battery b drains" in verdict.misses[-1].text


def test_a_plan_opens_whole_and_is_of_the_new_format(tmp_path):
    path = write_site(tmp_path, chain(), batteries=[SMALL], algorithm={"iterations": 64, "eval_samples": 16})
    printed = json.loads(gts("run", "ada", path, "--out", tmp_path / "plan.h5", "--json").stdout)
    opened = api.open_result(tmp_path / "plan.h5")
    assert opened.as_dict() == printed and opened.plan.scenario.batteries == api.load_scenario(path).batteries

    with h5py.File(tmp_path / "plan.h5") as root:
        assert root.attrs["format_version"] == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bus": 99}, "unknown bus"),
        ({"soc_range": [0.9, 0.1]}, "soc_range"),
        ({"soc_range": [10, 90]}, "soc_range"),
        ({"initial_soc": 0.95}, "outside soc_range"),
        ({"round_trip_efficiency": 90}, "round_trip_efficiency"),
        ({"energy_mwh": 0}, "energy_mwh"),
        ({"replaces": "nothing"}, "no generator"),
    ],
)
def test_a_bad_battery_gets_one_clear_error(tmp_path, change, words):
    site = {"extends": str(ROOT / "configs" / "scenario1.yaml"), "batteries": [BATTERY | change]}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    done = gts("run", "pda", tmp_path / "site.yaml", "--out", tmp_path / "plan.h5")
    assert done.exit_code == 2 and "site.yaml" in done.stderr and words in done.stderr


def test_the_cone_relaxation_refuses_batteries(tmp_path):
    done = gts("run", "ada", write_site(tmp_path, chain(), batteries=[SMALL]), "--model", "socp")
    assert done.exit_code == 2 and "--model ac" in done.stderr


def test_a_plan_counts_only_on_power_that_lasts_and_a_full_battery_makes_room(tmp_path):
    battery = SMALL | {"energy_mwh": 0.05, "initial_soc": 0.9}
    path = write_site(tmp_path, chain(), band=0.04, batteries=[battery], algorithm={"iterations": 512})
    plan = api.make_plan(api.load_scenario(path), "ada")
    samples = training_sampler(plan.scenario).draw(np.random.default_rng(1), 2000)
    assert np.abs(api.dispatch(plan, samples).battery_mw).max() <= 0.4 * 0.05 * 6 / 0.9**0.5 + 1e-9
    rows = np.column_stack([samples.load_mw.sum(axis=1), samples.solar_mw])
    np.savetxt(tmp_path / "rows.csv", rows, "%.5f", ",", header="load_total_mw,solar_total_mw", comments="")
    with pytest.warns(UserWarning, match="only as a total|counted from its set-points, starting at 0.90"):
        power = api.dispatch(plan, tmp_path / "rows.csv").battery_mw[:, 0]
    soc = 0.9 + np.cumsum(gain_mw(SMALL, power)) * 6 / 3600 / 0.05
    assert soc.max() <= 0.9 and soc[1000:].mean() == pytest.approx(0.5, abs=0.15)


def test_local_control_leaves_the_battery_idle(tmp_path):
    path = write_site(tmp_path, chain(), batteries=[SMALL], algorithm={"iterations": 64, "eval_samples": 32})
    done = gts(
        "compare",
        path,
        "--scheme",
        "local",
        "--scheme",
        "ada",
        "--out",
        tmp_path / "x.h5",
        "--json",
        "--jobs",
        1,
    )
    found = {each["scheme"]: each["slow"]["batteries"]["b"] for each in json.loads(done.stdout)["results"]}
    assert found["local"]["delivered_mw"] == 0 < found["ada"]["delivered_mw"]
