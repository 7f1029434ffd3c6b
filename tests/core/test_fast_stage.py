"""One slot: every solver against the CVXPY reference, and the gradient against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtwostage.errors import InputError
from gridtwostage.fast.injections import flow_under
from gridtwostage.fast.policy import dispatch_with, make_request
from gridtwostage.fast.slot import LOOSE, TIGHT, TOLERANCE
from gridtwostage.fast.solvers import reference
from gridtwostage.fast.stage import FastStage
from gridtwostage.slow.start import mean_value_start
from gridtwostage.uncertainty.samplers import training_sampler
from tests.support import random_decision, random_scenario, reference_rows, shipped, with_prices


def random_request(seed, rows=2):
    scenario, rng = random_scenario(seed), np.random.default_rng(seed)
    samples = training_sampler(scenario).draw(rng, rows)
    samples.solar_mw[1] = 0
    return scenario, samples, make_request(*random_decision(scenario, rng), samples)


def objective(stage, request, row, band):
    """The cost with its voltage prices, and the three slacks."""
    assert stage.solve(request, row, band)
    summary = stage.answers.summary[band]
    slacks = np.maximum([summary.loose_excess, summary.tight_excess * band, summary.line_excess], 0)
    return summary.cost + request.voltage_price @ stage.answers.v_squared[band], slacks


def assert_solvers_agree(seed, model, solvers):
    scenario, _, request = random_request(seed)
    ours = FastStage(scenario, model, "auto")
    for other in (FastStage(scenario, model, solver) for solver in solvers):
        for row, band in ((0, LOOSE), (0, TIGHT), (1, TIGHT)):
            (cost, slacks), (expected, expected_slacks) = (
                objective(s, request, row, band) for s in (ours, other)
            )
            assert slacks == pytest.approx(expected_slacks, abs=2e-5)
            if slacks.max() <= TOLERANCE:
                assert cost == pytest.approx(expected, abs=5e-4)
    assert model == "socp" or not ours.handed_over


@pytest.mark.parametrize("seed", range(4), ids=["no PV", "no diesel", "two on a bus", "unity power factor"])
def test_all_solvers_agree_in_the_corners(seed):
    assert_solvers_agree(seed, "ldf", ("ecos", "clarabel", "osqp"))


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_all_solvers_agree_on_random_feeders(seed):
    assert_solvers_agree(seed, "ldf", ("ecos", "clarabel", "osqp"))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["ac", "socp"]))
def test_solvers_agree_on_the_models_with_losses(seed, model):
    assert_solvers_agree(seed, model, ("ecos", "osqp") if model == "ac" else ("ecos",))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["ldf", "ac"]), st.sampled_from([LOOSE, TIGHT]))
def test_setpoints_obey_the_inverters_and_give_the_stated_voltages(seed, model, band):
    scenario, samples, request = random_request(seed, 6)
    stage = FastStage(scenario, model, "auto")
    for row in range(len(samples)):
        assert stage.solve(request, row, band)
        p, q = stage.answers.pv_mw[band], stage.answers.pv_mvar[band]
        assert np.all((p >= 0) & (p <= samples.solar_mw[row]))
        assert np.all(np.abs(q) <= p * [unit.q_per_p for unit in scenario.pv] + 1e-12)
        assert np.all(np.hypot(p, q) <= [unit.inverter_mva + 1e-12 for unit in scenario.pv])
        flow = flow_under(scenario, request.z, samples[row : row + 1], p[None], q[None], exact=model == "ac")
        assert stage.answers.v_squared[band] == pytest.approx(flow.v_squared[0], abs=1e-8)
        assert stage.answers.summary[band].import_mw == pytest.approx(flow.import_mw[0], abs=1e-8)


@pytest.mark.parametrize("band", [LOOSE, TIGHT])
@pytest.mark.parametrize(
    ("model", "solver"), [("ldf", "auto"), ("ac", "auto"), ("ldf", "ecos"), ("ldf", "osqp"), ("socp", "ecos")]
)
def test_gradient_matches_finite_differences(model, solver, band):
    scenario = with_prices(shipped("scenario1", model=model), pv_surplus=5)
    start = mean_value_start(scenario, "ada", training_sampler(scenario))
    stage, z = FastStage(scenario, model, solver), start.z + 0.002 * (np.arange(len(start.z)) == 0)
    request = make_request(z, start.upper_multipliers - start.lower_multipliers, reference_rows(scenario))
    terms = stage.work.terms

    def value(moved):
        cost, slacks = objective(stage, request._replace(z=moved), 3, band)
        penalties = [terms.loose_penalty, terms.tight_penalty, terms.line_penalty]
        return cost + (slacks * (slacks > TOLERANCE)) @ penalties

    value(z)
    gradient = stage.answers.gradient[band].copy()
    for entry, step in ((0, 1e-5), (1, 1e-2), (2, 2e-3), (7, 2e-3)):
        move = step * (np.arange(len(z)) == entry)
        assert gradient[entry] == pytest.approx(
            (value(z + move) - value(z - move)) / (2 * step), rel=5e-3, abs=0.1
        )


def test_an_infeasible_slot_gets_the_least_violation_and_no_penalty_in_its_cost():
    scenario = shipped("scenario1")
    plan = mean_value_start(scenario, "deterministic", training_sampler(scenario))
    rows = reference_rows(scenario)[:40]
    ours, expected = (dispatch_with(FastStage(scenario, "ldf", s), plan, rows) for s in ("auto", "ecos"))
    assert 5 < ours.status.count("tight_band_infeasible") < 35
    assert ours.status == expected.status
    assert ours.summary.tight_excess == pytest.approx(expected.summary.tight_excess, abs=1e-6)
    deviation = ours.import_mw - plan.block_mw
    assert ours.cost_per_hour == pytest.approx(
        plan.slow_cost_per_hour + np.maximum(45 * deviation, 19 * deviation)
    )


def test_a_failed_slot_goes_to_the_next_solver_and_is_counted(monkeypatch):
    scenario = shipped("scenario1")
    plan, rows = mean_value_start(scenario, "ada", training_sampler(scenario)), reference_rows(scenario)[:4]
    expected = dispatch_with(FastStage(scenario, "ldf", "auto"), plan, rows)
    working = reference.ReferenceSolver.__call__
    monkeypatch.setattr(
        reference.ReferenceSolver,
        "__call__",
        lambda self, request, row, *rest: (
            (self.solver, row) != ("ecos", 2) and working(self, request, row, *rest)
        ),
    )
    stage = FastStage(scenario, "ldf", "ecos")
    assert dispatch_with(stage, plan, rows).cost_per_hour == pytest.approx(expected.cost_per_hour, abs=1e-3)
    assert stage.handed_over == {"clarabel": 1}


def test_a_slot_that_no_solver_can_answer_holds_no_old_values():
    scenario = shipped("scenario1", model="ac")
    plan, rows = mean_value_start(scenario, "pda", training_sampler(scenario)), reference_rows(scenario)[:3]
    expected = dispatch_with(FastStage(scenario, "ac", "auto"), plan, rows)
    rows.load_mw[1] *= 100
    stage = FastStage(scenario, "ac", "auto")
    found = dispatch_with(stage, plan, rows)
    assert found.status[1] == "failed"
    assert np.isnan([*found.pv_mw[1], *found.v_squared[1], found.cost_per_hour[1]]).all()
    assert found.cost_per_hour[[0, 2]] == pytest.approx(expected.cost_per_hour[[0, 2]], abs=1e-3)
    assert stage.handed_over == {"failed": 1}


def test_osqp_refuses_the_cone_model():
    with pytest.raises(InputError, match="cone"):
        FastStage(shipped("scenario1"), "socp", "osqp")
