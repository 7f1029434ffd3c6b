"""The extensive form against the reference optima, and default plans against both."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gridtwostage as gts
from benchmarks.feeders import equipped, matpower_feeder
from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.problem.schemes import Promise
from gridtwostage.slow.extensive import solve_extensive
from gridtwostage.uncertainty.samplers import training_sampler
from tests.support import DATA, reference_rows, shipped, thorough, with_algorithm, with_prices

with open(DATA / "reference_optima.csv") as file:
    OPTIMA = list(csv.DictReader(file))
PAPER = OPTIMA[:5]


def label(case):
    return f"{case['scenario']}-{case['pv_surplus']}"


def scenario_of(case, **changes):
    return with_prices(shipped(case["scenario"], **changes), pv_surplus=float(case["pv_surplus"]))


def run(scenario, scheme):
    result = gts.run(with_algorithm(scenario, eval_samples=12000), scheme, jobs=1)
    assert result.training.stop_reason == "converged"
    assert result.verdict.kept
    return result


def cost_on(result, rows):
    return gts.dispatch(result.plan, rows).cost_per_hour.mean()


def assert_means_hold(found, band):
    assert found.min_mean_voltage_pu >= band.low_pu - 4e-4
    assert found.max_mean_voltage_pu <= band.high_pu + 4e-4
    assert found.limit_violation_rate <= 0.001


def assert_alpha_is_used(found):
    assert 0.03 <= found.tight_violation_rate <= 0.05
    assert found.limit_violation_rate <= 0.001


@pytest.mark.parametrize("case", [OPTIMA[0], *map(thorough, OPTIMA[1:])], ids=label)
def test_extensive_form_reproduces_the_lindistflow_optimum(case):
    scenario = scenario_of(case)
    found = solve_extensive(scenario, reference_rows(scenario), "ldf")
    assert found.cost_per_hour == pytest.approx(float(case["ldf_average"]), abs=0.01)
    assert found.z[0] ** 0.5 == pytest.approx(float(case["substation_pu"]), abs=1e-4)
    assert found.z[1] == pytest.approx(float(case["block_mw"]), abs=5e-3)


@pytest.mark.parametrize(
    ("case", "model", "band", "column"),
    [
        (PAPER[1], "ldf", Promise.ALWAYS, "ldf_always"),
        *((PAPER[n], "socp", Promise.AVERAGE, "socp_average") for n in (0, 4)),
    ],
    ids=["always-2", "socp-1", "socp-5"],
)
@pytest.mark.thorough
def test_extensive_form_reproduces_the_other_optima(case, model, band, column):
    scenario = scenario_of(case)
    found = solve_extensive(scenario, reference_rows(scenario), model, band)
    assert found.cost_per_hour == pytest.approx(float(case[column]), abs=0.01)


@pytest.mark.parametrize("case", [*OPTIMA[:3], *map(thorough, OPTIMA[3:])], ids=label)
def test_ada_matches_the_extensive_form(case):
    scenario = scenario_of(case)
    result = run(scenario, "ada")
    assert cost_on(result, reference_rows(scenario)) == pytest.approx(float(case["ldf_average"]), abs=0.15)
    assert_means_hold(result.evaluation.on_model, scenario.voltage.tight)
    assert {side: set(buses) for side, buses in result.binding.items()} == {
        side: set(case[side].split()) for side in ("below", "above")
    }


def test_loads_at_unity_power_factor_bind_at_the_papers_buses():
    scenario = shipped("scenario1")
    feeder = scenario.feeder
    unity = replace(
        feeder, load_mw=np.hypot(feeder.load_mw, feeder.load_mvar), load_mvar=0 * feeder.load_mvar
    )
    binding = run(replace(scenario, feeder=unity), "ada").binding
    assert (set(binding["below"]), set(binding["above"])) == ({"2", "15"}, {"44", "50"})


@pytest.mark.parametrize("case", [*PAPER[:2], *map(thorough, PAPER[2:])], ids=label)
def test_pda_keeps_alpha_without_being_needlessly_safe(case):
    scenario = scenario_of(case, seed=PAPER.index(case))
    result = run(scenario, "pda")
    assert cost_on(result, reference_rows(scenario)) <= float(case["ldf_always"]) + 0.15
    assert_alpha_is_used(result.evaluation.on_model)
    assert result.evaluation.ac_check.tight_violation_rate > 0.3
    assert not result.ac_verdict.kept


@pytest.mark.parametrize("case", [PAPER[0], thorough(PAPER[2]), thorough(PAPER[4])], ids=label)
def test_plans_on_the_exact_model_hold_on_the_grid(case):
    scenario = scenario_of(case, model="ac")
    rows, bound = reference_rows(scenario), float(case["socp_average"])
    ada, pda = run(scenario, "ada"), run(scenario, "pda")
    assert_means_hold(ada.evaluation.ac_check, scenario.voltage.tight)
    assert_alpha_is_used(pda.evaluation.ac_check)
    assert cost_on(ada, rows) <= bound + 0.5
    assert cost_on(pda, rows) <= bound + 0.5 + float(case["ldf_always"]) - float(case["ldf_average"])


@cache
def other_scenario(name):
    if name == "ieee123":
        return shipped(name)
    inverters, half_band = {"case33bw": (4, 0.012), "case141": (5, 0.02)}[name]
    return equipped(name, matpower_feeder(name), inverters, half_band, solar_per_load=1.0)


def assert_default_plans_are_sound(scenario, tolerance):
    rows = training_sampler(scenario).draw_balanced(np.random.default_rng(7), 64)
    model = "ldf" if scenario.model == "ldf" else "socp"
    ada, pda = run(scenario, "ada"), run(scenario, "pda")
    assert any(ada.binding.values())
    assert_means_hold(ada.evaluation.on_model, scenario.voltage.tight)
    assert_alpha_is_used(pda.evaluation.on_model)
    best, found = solve_extensive(scenario, rows, model), gts.dispatch(ada.plan, rows)
    # On so few rows the plan's mean voltages miss the band a little, which the multipliers price.
    drift = (best.upper_multipliers - best.lower_multipliers) @ (
        found.v_squared.mean(axis=0) - best.mean_v_squared
    )
    assert 0 <= found.cost_per_hour.mean() + drift - best.cost_per_hour <= tolerance
    assert (
        cost_on(pda, rows) <= solve_extensive(scenario, rows, model, Promise.ALWAYS).cost_per_hour + tolerance
    )


@pytest.mark.parametrize(
    ("name", "tolerance"), [thorough("ieee123", 0.6), ("case33bw", 0.15), thorough("case141", 0.5)]
)
def test_defaults_need_no_tuning_on_other_feeders(name, tolerance):
    assert_default_plans_are_sound(other_scenario(name), tolerance)


def test_defaults_need_no_tuning_on_a_low_voltage_grid(shared_data):
    feeder = read_feeder(shared_data / "pandapower" / "1-LV-rural1--0-sw.json")
    scenario = equipped("simbench", replace(feeder, generators=()), 4, 0.002, solar_per_load=2)
    assert_default_plans_are_sound(scenario, 0.15 / 450 * scenario.cost_scale_per_hour)


def rescaled(scenario, power, price):
    feeder = scenario.feeder
    sizes = {name: getattr(feeder, name) * power for name in ("load_mw", "load_mvar", "limit_mva")}
    return replace(
        scenario,
        feeder=replace(feeder, r_pu=feeder.r_pu / power, x_pu=feeder.x_pu / power, **sizes),
        prices=type(scenario.prices)(
            **{name: value * price for name, value in vars(scenario.prices).items()}
        ),
        pv=tuple(
            replace(unit, rating_mw=unit.rating_mw * power, inverter_mva=unit.inverter_mva * power)
            for unit in scenario.pv
        ),
        diesel=tuple(
            replace(
                unit,
                max_mw=unit.max_mw * power,
                cost_per_mwh=unit.cost_per_mwh * price,
                cost_per_mw2h=unit.cost_per_mw2h * price / power,
            )
            for unit in scenario.diesel
        ),
    )


@pytest.mark.parametrize(("scheme", "model"), [("ada", "ldf"), thorough("pda", "ac")])
def test_the_plan_does_not_depend_on_the_units(scheme, model):
    scenario = with_algorithm(shipped("scenario1", model=model), iterations=4096)
    expected = gts.make_plan(scenario, scheme)
    for power, price in ((1e-3, 1), (1, 1e3)):
        plan = gts.make_plan(rescaled(scenario, power, price), scheme)
        assert plan.substation_voltage_pu == pytest.approx(expected.substation_voltage_pu, abs=2e-5)
        assert plan.z[1:] / power == pytest.approx(expected.z[1:], abs=2e-3)
        assert plan.upper_multipliers / (power * price) == pytest.approx(expected.upper_multipliers, abs=0.05)
        assert plan.violation_price / (power * price) == pytest.approx(expected.violation_price, rel=0.02)
