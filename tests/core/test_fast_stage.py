"""One slot: every solver against the CVXPY reference, and the gradient against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtwostage.errors import InputError
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.slot import LOOSE, TIGHT
from gridtwostage.fast.solvers import reference
from gridtwostage.fast.solvers.chain import cone_solvers
from gridtwostage.fast.solvers.osqp_solver import OsqpSolver
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.settlement import slot_cost
from gridtwostage.slow.start import mean_value_start
from gridtwostage.uncertainty.samplers import training_sampler
from tests.support import (
    random_decision,
    random_scenario,
    reference_rows,
    shipped,
    thorough,
    varied_scenario,
    with_prices,
)

CONE = cone_solvers()[0]


def random_request(seed, rows=2, vary=False):
    scenario, rng = varied_scenario(seed) if vary else random_scenario(seed), np.random.default_rng(seed)
    samples = training_sampler(scenario).draw(rng, rows)
    samples.solar_mw[1] = 0
    return (
        scenario,
        samples,
        FastStage(scenario, "ldf", "auto").request(*random_decision(scenario, rng), samples),
    )


def objective(stage, request, row, band):
    """The cost with its voltage prices, and the three slacks, from the stage's first solver and no other."""
    assert stage.solver(stage.chain[0])(request, row, stage.answers, band) is None
    return read_objective(stage, request, band)


def read_objective(stage, request, band):
    summary = stage.answers.summary[band]
    slacks = np.maximum([summary.loose_excess, summary.tight_excess * band, summary.line_excess], 0)
    return summary.cost + request.voltage_price @ stage.answers.v_squared[band], slacks


def answers_of(scenario, model, solver, request):
    """For three slots, the objective and slacks, or None where this very solver gave no answer."""
    stage = FastStage(scenario, model, solver)
    for row, band in ((0, LOOSE), (0, TIGHT), (1, TIGHT)):
        answered = stage.solver(solver)(request, row, stage.answers, band) is None
        yield read_objective(stage, request, band) if answered else None


def assert_solvers_agree(seeds, model, least_shares, vary=False, tolerance=5e-4):
    """Each solver, with no other behind it, answers its share of the slots as the reference does."""
    answered = {solver: [] for solver in least_shares}
    for seed in seeds:
        scenario, _, request = random_request(seed, vary=vary)
        expected = list(answers_of(scenario, model, CONE, request))
        for solver in least_shares:
            found = expected if solver == CONE else answers_of(scenario, model, solver, request)
            for ours, theirs in zip(found, expected, strict=True):
                answered[solver].append(bool(ours and theirs))
                if ours and theirs:
                    assert ours[1] == pytest.approx(theirs[1], abs=2e-5), (seed, solver)
                    if ours[1].max() <= TOLERANCE:
                        assert ours[0] == pytest.approx(theirs[0], abs=tolerance), (seed, solver)
    for solver, share in least_shares.items():
        assert np.mean(answered[solver]) >= share, solver


EVERY_SOLVER = dict.fromkeys(("auto", *cone_solvers()), 1.0) | {"osqp": 0.7}


def test_all_solvers_agree_on_random_feeders():
    assert_solvers_agree(range(24), "ldf", EVERY_SOLVER)


@pytest.mark.parametrize(
    ("model", "shares"), [("ac", {"auto": 1.0, "osqp": 0.5}), ("socp", {"auto": 0.3, CONE: 1.0})]
)
def test_solvers_agree_on_the_models_with_losses(model, shares):
    assert_solvers_agree(range(100, 106), model, shares)


@pytest.mark.parametrize(("model", "seeds"), [thorough("ldf", range(18)), ("ac", range(18, 27))])
def test_all_solvers_agree_at_any_prices_and_with_reactive_power_at_night(model, seeds):
    # Below the least price on losses the answer is no minimum of the true cost, so it counts in first order.
    assert_solvers_agree(seeds, model, EVERY_SOLVER | {"osqp": 0.5}, vary=True, tolerance=5e-3)


@pytest.mark.parametrize("broken", ["osqp", "cone"])
def test_the_agreement_fails_if_a_solver_does_not_answer(monkeypatch, broken):
    kind = OsqpSolver if broken == "osqp" else reference.ReferenceSolver
    monkeypatch.setattr(kind, "__call__", lambda *_: "forced to fail")
    with pytest.raises(AssertionError):
        assert_solvers_agree([1], "ldf", EVERY_SOLVER)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["ldf", "ac"]), st.sampled_from([LOOSE, TIGHT]), st.booleans())
def test_setpoints_obey_the_inverters_and_give_the_stated_voltages(seed, model, band, vary):
    scenario, samples, request = random_request(seed, 6, vary)
    stage = FastStage(scenario, model, "auto")
    for row in range(len(samples)):
        assert stage.solve(request, row, band)
        p, q = stage.answers.p_mw[band], stage.answers.q_mvar[band]
        assert np.all((p >= 0) & (p <= samples.solar_mw[row]))
        assert np.all(
            np.abs(q)
            <= [unit.max_mvar or unit.q_per_p * mw for unit, mw in zip(scenario.pv, p, strict=True)]
            + np.array(1e-12)
        )
        assert np.all(np.hypot(p, q) <= [unit.inverter_mva + 1e-12 for unit in scenario.pv])
        flow = flow_under(scenario, request.z, samples[row : row + 1], p[None], q[None], exact=model == "ac")
        assert stage.answers.v_squared[band] == pytest.approx(flow.v_squared[0], abs=1e-8)
        assert stage.answers.summary[band].import_mw == pytest.approx(flow.import_mw[0], abs=1e-8)
        cost = slot_cost(scenario, request.z, samples.load_mw[row : row + 1], p[None], flow.import_mw)[0]
        assert stage.answers.summary[band].cost + scenario.slow.cost(request.z) == pytest.approx(
            cost, abs=1e-5
        )


@pytest.mark.parametrize("band", [LOOSE, TIGHT])
@pytest.mark.parametrize(
    ("model", "solver"), [("ldf", "auto"), ("ac", "auto"), ("ldf", CONE), ("ldf", "osqp"), ("socp", CONE)]
)
def test_gradient_matches_finite_differences(model, solver, band):
    scenario = with_prices(shipped("scenario1", model=model), pv_surplus=5)
    start = mean_value_start(scenario, "ada", training_sampler(scenario))
    stage, z = FastStage(scenario, model, solver), start.z + 0.002 * (np.arange(len(start.z)) == 0)
    request = stage.request(z, start.upper_multipliers - start.lower_multipliers, reference_rows(scenario))
    constants = stage.work.constants

    def value(moved):
        cost, slacks = objective(stage, request._replace(z=moved), 4, band)
        penalties = [constants.loose_penalty, constants.tight_penalty, constants.line_penalty]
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
    ours, expected = (dispatch_with(FastStage(scenario, "ldf", s), plan, rows) for s in ("auto", CONE))
    assert 5 < ours.status.count("tight_band_infeasible") < 35
    assert ours.status == expected.status
    assert ours.summary.tight_excess == pytest.approx(expected.summary.tight_excess, abs=1e-6)
    deviation = ours.import_mw - plan.block_mw
    assert ours.cost_per_hour == pytest.approx(
        plan.slow_cost_per_hour + np.maximum(45 * deviation, 19 * deviation)
    )


@pytest.mark.skipif(CONE != "ecos", reason="needs ECOS")
def test_a_failed_slot_goes_to_the_next_solver_and_is_counted(monkeypatch):
    scenario = shipped("scenario1")
    plan, rows = mean_value_start(scenario, "ada", training_sampler(scenario)), reference_rows(scenario)[:4]
    expected = dispatch_with(FastStage(scenario, "ldf", "auto"), plan, rows)
    working = reference.ReferenceSolver.__call__
    monkeypatch.setattr(
        reference.ReferenceSolver,
        "__call__",
        lambda self, request, row, *rest: (
            "refused" if (self.solver, row) == ("ecos", 2) else working(self, request, row, *rest)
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
    assert list(found.failures) == [1]
    assert found.failures[1].startswith(f"auto: the power flow has no solution; {CONE}: ")


def test_osqp_refuses_the_cone_model():
    with pytest.raises(InputError, match="cone"):
        FastStage(shipped("scenario1"), "socp", "osqp")
