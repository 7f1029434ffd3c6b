"""Batteries on small transformers, on one phase, at their inverter's rating and with metering."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gridtwostage as api
from gridtwostage.devices.battery import Battery
from gridtwostage.evaluation.remedy import narrowest_bands
from gridtwostage.evaluation.statistics import paired_difference
from gridtwostage.evaluation.verdict import Miss, Verdict
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.metering import Metering
from gridtwostage.problem.plan import Plan
from gridtwostage.uncertainty.samplers import training_sampler
from tests.operation.support import gts
from tests.support import random_scenario, thorough, with_algorithm

HERE = Path(__file__).parent


def starter(folder, feeder):
    assert gts("init", folder / "my", "--feeder", feeder).exit_code == 0
    return folder / "my" / "configs" / "scenario.yaml"


def converges_and_keeps(folder, feeder):
    done = gts("run", "pda", starter(folder, feeder), "--out", folder / "plan.h5", "--json", "--jobs", 1)
    found = json.loads(done.stdout)
    assert (done.exit_code, found["stop_reason"], found["handed_over"]) == (0, "converged", {})
    return api.open_result(folder / "plan.h5")


@pytest.mark.parametrize("name", ["home_battery", thorough("small_battery")])
def test_the_starter_converges_and_keeps_its_promise_on_many_more_samples(tmp_path, name):
    plan = converges_and_keeps(tmp_path, HERE / f"{name}.dss").plan
    found = api.evaluate(plan, count=40000, seed=1, jobs=1).on_model
    assert found.tight_violation_rate <= 0.05 and found.limit_violation_rate <= 0.001
    assert abs(found.stored_mw[0]) < 0.02 * plan.scenario.batteries[0].power_mw < found.delivered_mw[0] / 3


@pytest.mark.thorough
def test_the_starter_of_iowa_240_converges_and_keeps_its_promise(tmp_path, shared_data):
    result = converges_and_keeps(tmp_path, shared_data / "opendss" / "iowa240" / "iowa240.dss")
    assert result.evaluation.on_model.tight_violation_rate <= 0.05


def test_storage_draws_a_warning_only_while_no_battery_replaces_it(tmp_path):
    done = gts("init", tmp_path, "--feeder", HERE / "small_battery.dss")
    path, bare = tmp_path / "configs" / "scenario.yaml", tmp_path / "configs" / "bare.yaml"
    bare.write_text("extends: scenario.yaml\nbatteries: []\n")
    assert "Storage" not in done.stderr + gts("check", path).output
    assert "Storage stays" in gts("check", bare).output


def test_a_battery_at_its_inverters_rating_is_answered_by_the_compiled_solver(tmp_path):
    """At full power a sliver of P buys the Mvar that the band needs. Rounding P up would lose them."""
    scenario = replace(api.load_scenario(starter(tmp_path, HERE / "small_battery.dss")), metering=None)
    samples, zeros = (
        training_sampler(scenario).draw(np.random.default_rng(0), 512),
        np.zeros(len(scenario.feeder)),
    )
    stage, near_full = FastStage(scenario, "ac3", "auto", alone=True), 0
    for substation_pu in np.linspace(1.06, 1.065, 24):
        # The block is far too large, so the battery takes all that it can.
        z = np.array([substation_pu**2, 5.0, 41.0])
        found = dispatch_with(stage, Plan(scenario, "deterministic", "ac3", z, zeros, zeros), samples)
        assert np.hypot(found.p_mw, found.q_mvar).max() <= 0.1 * (1 + 1e-9)
        near_full += ((found.p_mw < -0.1 + 1e-5) & (np.abs(found.q_mvar) > 1e-5)).sum()
    assert not stage.handed_over and near_full > 10


def test_a_margin_limits_charging_and_never_makes_a_battery_discharge(tmp_path):
    path = starter(tmp_path, HERE / "home_battery.dss").with_name("as_rated.yaml")
    path.write_text("{extends: scenario.yaml, ratings_mva: null, uncertainty: {load: {relative_std: 0.2}}}")
    scenario = api.load_scenario(path)
    plan = api.make_plan(with_algorithm(scenario, iterations=512), "ada")
    # At night the house alone is inside its transformer's rating, but not by the whole margin.
    night = api.Samples([[0.0]], [scenario.feeder.load_mw], [scenario.feeder.load_mvar])
    eager = replace(plan, z=np.array([plan.z[0], 5.0, 100.0]))
    found = api.dispatch(eager, night)
    assert found.status[0] != "line_overloaded" and -0.002 < found.battery_mw[0, 0] < 0


@pytest.mark.parametrize("seed", [12, *map(thorough, [9, *range(13, 33)])])
def test_adding_a_battery_costs_nothing_and_breaks_no_promise(seed):
    rng, scheme = np.random.default_rng(seed), ["ada", "pda"][seed % 2]
    metering = Metering((), impedance_error=0.05, delay_seconds=6) if seed % 3 == 0 else None
    plain = with_algorithm(replace(random_scenario(seed), metering=metering), eval_samples=3000)
    power = 10 ** rng.uniform(-2.5, -0.3)
    battery = Battery(
        "b", str(rng.choice(plain.feeder.buses[1:])), power, 2 * power, power, rng.uniform(0.8, 1)
    )
    without, having = (api.run(each, scheme, jobs=1) for each in (plain, replace(plain, devices=(battery,))))
    assert "failed" not in having.as_dict()["handed_over"]
    assert having.verdict.kept or not without.verdict.kept
    if without.verdict.kept:
        change, half_width = paired_difference(having.evaluation.on_model, without.evaluation.on_model)
        assert change < half_width + 1e-3 * plain.cost_scale_per_hour


def test_the_bands_that_a_plan_has_are_never_offered_as_its_remedy():
    scenario = with_algorithm(random_scenario(12), iterations=512, eval_samples=500)
    wide = replace(scenario.voltage, tight=scenario.voltage.loose)
    result = api.run(replace(scenario, voltage=wide), "pda", jobs=1)
    missed = Verdict(False, (Miss("tight", "above", (), 0.001, ""),))
    sampler = training_sampler(scenario)
    assert narrowest_bands(result.plan, result.evaluation.on_model, missed, sampler, True) is None
