"""The loop's equations, its stopping, the baselines, and the algorithm as printed."""

from dataclasses import replace

import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.fast.slot import LOOSE
from gridtwostage.fast.solvers.chain import cone_solvers
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.scenario import Band, Distribution
from gridtwostage.slow.loop import LoopSettings, SaddleLoop
from gridtwostage.slow.start import flat_start, mean_value_start
from gridtwostage.slow.steps import PUBLISHED_STEPS, SampleSpread
from gridtwostage.slow.training import TrainingOptions, train
from gridtwostage.uncertainty.samplers import training_sampler
from tests.support import reference_rows, shipped, thorough, with_algorithm, with_voltage


def test_given_steps_follow_equations_25_and_26():
    scenario, last = shipped("scenario1"), 599
    start, rows = mean_value_start(scenario, "ada", training_sampler(scenario)), reference_rows(scenario)
    rows = rows[np.arange(last) % len(rows)]
    tuning = LoopSettings(SampleSpread(0.01, 1.0), PUBLISHED_STEPS, 0.05, free=True, repair=True)
    loop = SaddleLoop(FastStage(scenario, "ldf", "auto"), start, tuning, last)
    traces = [loop.advance(rows[:250]), loop.advance(rows[250:])]

    stage, space, (low, high) = FastStage(scenario, "ldf", "auto"), scenario.slow, (0.98**2, 1.02**2)
    steps = np.array([4e-5, 0.4] + [6e-3] * 8)
    z, lower, upper, history = start.z, start.lower_multipliers, start.upper_multipliers, []
    for k in range(1, last + 1):
        history.append(np.concatenate([z, lower, upper]))
        assert stage.solve(stage.request(z, upper - lower, rows), k - 1, LOOSE)
        v, moves = stage.answers.v_squared[LOOSE], np.arange(len(lower)) > 0
        gradient = space.linear + 2 * space.quadratic * z + stage.answers.gradient[LOOSE]
        z = np.clip(z - steps / k**0.5 * gradient, space.low, space.high)
        lower = np.maximum(lower + 225 / k**0.5 * (low - v), 0) * moves
        upper = np.maximum(upper + 225 / k**0.5 * (v - high), 0) * moves

    assert traces[-1].iteration[-1] == last
    for trace in traces:
        iterates, averages = (
            np.hstack([part[name] for name in ("z", "lower_multipliers", "upper_multipliers")])
            for part in (trace.iterates, trace.averages)
        )
        for k, iterate, average in zip(trace.iteration, iterates, averages, strict=True):
            window = np.arange((k + 1) // 2, k + 1)
            assert iterate == pytest.approx(history[k - 1], abs=1e-3)
            assert average == pytest.approx(
                np.average(np.array(history)[window - 1], 0, window**-0.5), abs=1e-3
            )


def test_the_printed_pda_fails_from_a_flat_start_where_the_repaired_one_holds():
    scenario = with_algorithm(shipped("scenario1"), iterations=5000, eval_samples=3000)
    printed = gts.run(scenario, "pda", as_published=True)
    assert printed.evaluation.on_model.tight_violation_rate > 0.99
    assert not printed.verdict.kept
    repaired = train(scenario, "pda", TrainingOptions(start=flat_start(scenario, "pda"))).plan
    assert 0.03 < gts.evaluate(repaired).on_model.tight_violation_rate <= 0.05


def test_a_seed_fixes_the_result_whatever_the_threads():
    scenario = with_algorithm(shipped("scenario2", model="ac"), iterations=700, eval_samples=1500)
    one, two = (gts.run(scenario, "pda", jobs=jobs).as_dict() for jobs in (1, 3))
    assert one == two
    assert (one["iterations"], one["stop_reason"], one["evaluation"]["samples"]) == (700, "iterations", 1500)
    assert gts.run(replace(scenario, seed=1), "pda").as_dict()["slow"] != one["slow"]


@pytest.mark.parametrize("solver", [*cone_solvers(), "osqp"])
def test_another_solver_trains_the_same_plan(solver):
    scenario = with_algorithm(shipped("scenario1"), iterations=64)
    training = train(with_algorithm(scenario, solver=solver), "ada")
    # OSQP passes on about one slot in a hundred.
    assert sum(training.handed_over.values()) <= (3 if solver == "osqp" else 0)
    assert training.plan.z == pytest.approx(gts.make_plan(scenario, "ada").z, abs=1e-3)


def test_running_out_of_iterations_is_said():
    scenario = with_algorithm(shipped("scenario1"), max_iterations=300, eval_samples=200)
    result = gts.run(scenario, "ada")
    assert result.training.stop_reason == "max_iterations"
    assert any("still moving" in warning for warning in result.warnings)


def test_baselines_keep_the_mean_value_z_and_their_misses_are_counted():
    scenario = with_algorithm(shipped("scenario1"), eval_samples=2000)
    z = mean_value_start(scenario, "ada", training_sampler(scenario)).z
    schemes = ("approx-average", "approx-probabilistic", "deterministic")
    average, probabilistic, always = (gts.run(scenario, scheme) for scheme in schemes)
    for result in (average, probabilistic, always):
        assert result.plan.z.tolist() == z.tolist()
    assert average.verdict.kept
    assert not probabilistic.verdict.kept
    assert not always.verdict.kept
    found = always.evaluation.on_model
    assert 0.4 < found.tight_infeasible_slots / found.samples == found.tight_violation_rate < 0.6


def test_the_hybrid_keeps_z_and_sets_the_multipliers_for_its_fast_model():
    scenario = with_algorithm(shipped("scenario5"), eval_samples=3000)
    plain, hybrid = gts.run(scenario, "ada"), gts.run(scenario, "ada", fast_model="ac")
    assert hybrid.plan.z.tolist() == plain.plan.z.tolist()
    assert (hybrid.as_dict()["model"], hybrid.as_dict()["fast_model"]) == ("ldf", "ac")
    # LinDistFlow's z leaves no way to keep the band on the grid, but the new multipliers come nearer.
    assert not hybrid.verdict.kept
    assert max(miss.amount for miss in hybrid.verdict.misses) < 0.8 * plain.ac_verdict.misses[0].amount


@pytest.mark.thorough
def test_the_hybrid_keeps_the_promise_on_the_grid_where_its_z_allows():
    scenario = with_voltage(shipped("scenario1"), substation=Band(0.99, 0.99))
    plain, hybrid = gts.run(scenario, "ada"), gts.run(scenario, "ada", fast_model="ac")
    assert hybrid.ac_verdict.kept
    assert plain.evaluation.ac_check.max_mean_voltage_pu < 1.01
    assert hybrid.evaluation.ac_check.max_mean_voltage_pu == pytest.approx(1.02, abs=4e-4)


@pytest.mark.parametrize("scheme", [thorough("ada"), "pda"])
def test_a_band_that_cannot_be_kept_is_explained_and_its_remedy_works(scheme):
    scenario = with_voltage(shipped("scenario5"), tight=Band(0.998, 1.002))
    result = gts.run(scenario, scheme)
    assert result.training.stop_reason == "infeasible"
    sides = {miss.side: miss for miss in result.verdict.misses}
    assert "15" in sides["below"].buses
    assert sides["above"].amount > 0.001
    band = result.remedy.tight
    assert gts.run(with_voltage(scenario, tight=band), scheme).verdict.kept
    narrower = Band(band.low_pu + 0.003, band.high_pu - 0.003)
    assert not gts.run(with_voltage(scenario, tight=narrower), scheme).verdict.kept


def test_a_loose_band_that_binds_is_kept():
    scenario = shipped("scenario1", uncertainty=Distribution(2, 0.2, 0, 0.5))
    scenario = with_voltage(scenario, tight=Band(0.97, 1.03), loose=Band(0.925, 1.032))
    start = mean_value_start(scenario, "ada", training_sampler(scenario))
    assert gts.evaluate(start).on_model.loose_violation_rate > 0.005
    assert gts.evaluate(gts.make_plan(scenario, "ada"), count=30000).on_model.loose_violation_rate <= 0.001
