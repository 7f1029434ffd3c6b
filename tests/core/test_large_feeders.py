"""What only a large problem does: rows in blocks, the solver's shortcuts, and training on several cores.

Small problems are made to do the same here, where they have references.
"""

from dataclasses import replace

import numpy as np
import pytest

import gridtwostage as gts
from benchmarks.feeders import equipped, generated_feeder
from gridtwostage.compiled import lanes
from gridtwostage.compiled.jit import kernel
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.slot import HAND_OVER, LOOSE, TIGHT
from gridtwostage.fast.solvers import chain
from gridtwostage.fast.solvers.native.dense import add_products, factorise_dense, solve_dense
from gridtwostage.fast.stage import FastStage
from gridtwostage.slow import tuning
from gridtwostage.slow.calibration import Allowance, calibrate, least_violation_price
from gridtwostage.slow.extensive import solve_extensive
from gridtwostage.slow.start import mean_value_start
from gridtwostage.slow.training import TrainingOptions, train
from gridtwostage.uncertainty.samplers import training_sampler
from tests.support import shipped, with_algorithm


def solve_gram(rows, size, matrix, lower, pivots, vectors):
    for g in range(len(rows)):
        for h in range(g + 1):
            add_products(matrix, rows, rows, g, h, rows.shape[1], 1.0)
    factorise_dense(matrix, size, lower, pivots)
    solve_dense(lower, size, pivots, vectors, 0)


@pytest.mark.parametrize("solve", [solve_gram, kernel(solve_gram)], ids=["python", "compiled"])
def test_tables_solve_as_numpy_does_at_any_size(solve):
    rng = np.random.default_rng(0)
    for size in (1, 2, 7, 8, 9, 16, 21):
        rows, right, room = rng.normal(size=(size, 30)), rng.normal(size=size), 8 * lanes.blocks_for(size)
        table, vectors = lanes.table(size, 30), lanes.aligned(1, room)
        for j in range(size):
            table[j // 8, :, j % 8], vectors[0, j] = rows[j], right[j]
        assert (lanes.rows_of(table, size) == rows).all()
        # What an earlier solve left behind must not matter.
        solve(
            table,
            size,
            lanes.table(room, room),
            lanes.table(room, room) + np.nan,
            np.full(room, np.nan),
            vectors,
        )
        assert vectors[0, :size] == pytest.approx(np.linalg.solve(rows @ rows.T, right), rel=1e-8)
        assert not vectors[0, size:].any()


@pytest.mark.parametrize("name", ["tree", "phases"])
def test_a_slot_decides_as_if_it_had_solved_both_bands_in_full(name):
    scenario = equipped(name, generated_feeder(80), 20, 0.012) if name == "tree" else shipped("unbalanced")
    sampler, stage = training_sampler(scenario), FastStage(scenario, scenario.model, "auto", alone=True)
    plan, rows = mean_value_start(scenario, "pda", sampler), sampler.draw(np.random.default_rng(0), 80)
    plan.z[scenario.slow.substation] += 0.02  # so that the band costs something
    request, summary, premium = stage.request(plan.z, plan.voltage_price, rows), stage.answers.summary, []
    for row in range(len(rows)):
        assert stage.solve(request, row, LOOSE) and stage.solve(request, row, TIGHT)
        premium.append(summary.cost[TIGHT] - summary.cost[LOOSE])
    price = float(np.median(premium))
    clear = np.abs(np.array(premium) - price) > 5e-5 * scenario.cost_scale_per_hour
    found = dispatch_with(stage, replace(plan, violation_price=price), rows)
    assert request.tight_first and clear.sum() > 50
    assert ((found.summary.band == LOOSE) == (np.array(premium) > price))[clear].all()


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(tuning, "LARGE_WORK", 0)


def test_the_planes_find_the_extensive_forms_mean_value_plan(all_large):
    scenario = shipped("scenario1", model="ac")
    sampler = training_sampler(scenario)
    plan, best = (
        mean_value_start(scenario, "deterministic", sampler),
        solve_extensive(scenario, sampler.mean(), "ac"),
    )
    found = gts.dispatch(plan, sampler.mean())
    assert found.status == ["ok"] and found.cost_per_hour[0] == pytest.approx(best.cost_per_hour, abs=0.005)


@pytest.mark.parametrize("scheme", ["ada", "pda"])
def test_a_relay_trains_as_well_as_one_core_and_alike_on_any_number(monkeypatch, scheme):
    scenario = with_algorithm(shipped("scenario1"), iterations=4096)
    alone = train(scenario, scheme).plan
    monkeypatch.setattr(tuning, "LARGE_WORK", 0)
    one, three = (train(scenario, scheme, TrainingOptions(jobs=jobs)).plan for jobs in (1, 3))
    assert (one.z == three.z).all() and one.violation_price == three.violation_price
    assert (one.voltage_price == three.voltage_price).all() and (one.z != alone.z).any()
    ours, theirs = (gts.evaluate(plan).on_model for plan in (one, alone))
    assert ours.cost_per_hour == pytest.approx(theirs.cost_per_hour, abs=0.1)
    if scheme == "pda":
        assert 0.03 < ours.tight_violation_rate <= 0.05
    else:
        assert ours.min_mean_voltage_pu > 0.9795 and ours.max_mean_voltage_pu < 1.0205


def test_a_relay_learns_from_the_slots_that_another_solver_answered(all_large, monkeypatch):
    scenario, make = with_algorithm(shipped("scenario1"), iterations=48), FastStage.__init__
    start = mean_value_start(scenario, "ada", training_sampler(scenario))
    usual = train(scenario, "ada", TrainingOptions(start=start))

    def impatient(stage, *arguments, **options):
        make(stage, *arguments, **options)
        stage.work.layout.progress.patience = 0

    monkeypatch.setattr(FastStage, "__init__", impatient)
    passed_on = train(scenario, "ada", TrainingOptions(start=start))
    assert sum(passed_on.handed_over.values()) == 48 and "failed" not in passed_on.handed_over
    assert passed_on.plan.z == pytest.approx(usual.plan.z, abs=1e-3)


def test_many_units_on_a_nodal_grid_get_a_second_try_and_no_dense_problem(monkeypatch):
    monkeypatch.setattr(chain, "_MOST_DENSE_UNITS", 1)
    scenario = shipped("unbalanced")
    plan, rows = (
        mean_value_start(scenario, "deterministic", training_sampler(scenario)),
        training_sampler(scenario).draw(np.random.default_rng(0), 1),
    )
    usual, stage = (FastStage(scenario, "ac3", "auto") for _ in range(2))
    request = stage.request(plan.z, plan.voltage_price, rows)
    solve, progress = chain.solve_compiled, stage.work.layout.progress
    assert usual.solve(request, 0, TIGHT)
    monkeypatch.setattr(chain, "FAILURE_REASONS", {0: "too few rounds"})
    monkeypatch.setattr(
        chain, "solve_compiled", lambda *given: solve(*given) if progress.patience > 8 else HAND_OVER
    )
    assert stage.solve(request, 0, TIGHT)
    assert stage.handed_over == {"patient": 1} and progress.patience == 8
    assert stage.answers.summary.cost[TIGHT] == pytest.approx(usual.answers.summary.cost[TIGHT], abs=0.01)


def test_a_pilot_leaves_the_calibrated_price_as_it_was(monkeypatch):
    scenario = equipped("tree", generated_feeder(80), 20, 0.012)
    sampler, allowed = training_sampler(scenario), Allowance(512, 0.04)
    plan, pool = mean_value_start(scenario, "pda", sampler), StagePool(scenario, "ac", 1)
    plan.z[scenario.slow.substation] += 0.02
    with_pilot = calibrate(pool, plan, sampler, allowed)[0].violation_price
    monkeypatch.setattr(tuning, "PILOT_SPARE", tuning.PILOT_ROWS)
    assert with_pilot == pytest.approx(calibrate(pool, plan, sampler, allowed)[0].violation_price, rel=0.02)
    assert with_pilot > 10 * least_violation_price(plan)
