"""The rule that moves the margin, and the test of whether a unit obeys."""

import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.uncertainty.metering.margin_feedback import AIM, STEP_PU, MarginFeedback
from gridtwostage.uncertainty.metering.obedience import Obedience
from tests.operation.support import ROOT

ALPHA, SLOTS = 0.05, 6000
ERRORS = {
    "gaussian": lambda rng: rng.normal(0, 0.003, SLOTS),
    "heavy tails": lambda rng: 0.001 * rng.standard_t(2, SLOTS),
    "a biased model": lambda rng: rng.normal(0.012, 0.002, SLOTS),
    "a cautious model": lambda rng: rng.normal(-0.008, 0.002, SLOTS),
    "lasting errors": lambda rng: rng.lognormal(-6.5, 0.8, SLOTS // 40).repeat(40),
}


def outside_in_turn(errors, feedback, can_hold=True, binds=True):
    """`errors` is slots × (below, above) × promises: how far the voltage would be outside with no margin."""
    found, margins = [], np.zeros(2)
    for error in errors:
        found.append(outside := error > margins[:, None])
        margins = feedback.given(outside)
        feedback.settle(
            outside, can_hold, np.array([binds] * 2) & (error > -1).any(axis=1), ALPHA, np.full(2, -0.02)
        )
    return np.array(found)


def at_rest(promises):
    return MarginFeedback(np.zeros((2, promises)))


def on_top(errors):
    return np.stack([np.full(len(errors), -9.0), errors], axis=1)[:, :, None]


@pytest.mark.parametrize("kind", ERRORS)
def test_the_rate_comes_to_its_aim_whatever_the_errors(kind):
    feedback = at_rest(1)
    outside = outside_in_turn(on_top(ERRORS[kind](np.random.default_rng(0))), feedback)
    assert outside.sum() <= AIM * ALPHA * SLOTS + feedback.margins_pu.sum() / STEP_PU + 1e-6
    assert outside[SLOTS // 2 :].sum() / (SLOTS / 2) == pytest.approx(AIM * ALPHA, abs=0.005)


def test_the_two_sides_share_alpha_and_each_bus_has_its_own():
    errors = np.random.default_rng(1).normal(0, 0.003, (SLOTS, 2, 3))
    assert outside_in_turn(errors[:, :, :1], at_rest(1)).sum() / SLOTS == pytest.approx(
        AIM * ALPHA, abs=0.005
    )
    by_bus = outside_in_turn(errors, at_rest(3)).any(axis=1)
    assert by_bus.mean(axis=0).max() < ALPHA and by_bus.any(axis=1).mean() > AIM * ALPHA


def test_the_margin_neither_winds_up_nor_runs_down_where_it_is_not_tested():
    stuck, idle = at_rest(1), at_rest(1)
    assert outside_in_turn(on_top(np.full(500, 0.03)), stuck, can_hold=False, binds=False)[:, 1].all()
    outside_in_turn(on_top(np.full(500, -0.03)), idle, binds=False)
    assert not stuck.margins_pu.any() and not idle.margins_pu.any()


def test_a_unit_is_deaf_only_by_an_output_that_no_recent_set_point_explains():
    scenario = gts.load_scenario(ROOT / "configs" / "scenario1.yaml")
    obedience, sent = Obedience.of(2), np.array([[[4.0, 4.0], [-1.0, -1.0]], [[2.0, 2.0], [-1.0, -1.0]]])

    def after(p_mw, q_mvar, rows=1):
        for _ in range(rows):
            obedience.observe(scenario, sent, np.array([[p_mw, 2.0], [q_mvar, -1.0]]))
        assert not obedience.ignores[:, 1].any()
        return obedience.ignores[:, 0].tolist()

    # On its way from the set-point before, under a cloud that leaves no room for Q, and with no reading.
    assert after(3.0, -1.0) == after(0.3, -0.2) == after(np.nan, np.nan) == [False, False]
    assert after(2.0, 0.0) == [False, True] and not obedience.named(scenario)
    assert after(4.8, 0.0, 4) == [True, True] and obedience.named(scenario) == ["PV unit 44"]
    assert after(1.0, 0.0, 5) == [True, True]  # a cloud is no obedience
    assert after(2.0, -1.0, 2) == [False, False]
    assert after(4.8, -1.0) == [True, False] and after(1.0, -0.67, 3601) == [False, False]
