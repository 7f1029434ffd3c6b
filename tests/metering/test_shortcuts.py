"""Work that a simulation saves must change none of its results."""

from dataclasses import replace

import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.fast.metered import respond, try_on
from gridtwostage.fast.stage import FastStage
from gridtwostage.uncertainty.metering.estimator import Ensemble
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.simulation import Simulation
from gridtwostage.uncertainty.samplers import training_sampler
from tests.support import shipped


@pytest.fixture(scope="module")
def plan():
    return gts.make_plan(gts.override(shipped("metered"), iterations=64), "ada")


def test_a_trial_delivers_what_the_full_caps_would(plan):
    scenario, rng = plan.scenario, np.random.default_rng(0)
    ours, theirs = (FastStage(scenario, plan.model, "auto") for _ in range(2))
    trial = try_on(
        ours, plan, Simulation(Observer(plan), 0.0), training_sampler(scenario).draw(rng, 200), rng
    )
    full = respond(theirs, plan, trial.estimate)
    assert (full.limit_mw > trial.answer.limit_mw).any() and (trial.p_mw > full.p_mw).any()
    p, q = scenario.fast.delivered(full.limit_mw, full.q_mvar, trial.true.solar_mw)
    assert trial.p_mw == pytest.approx(p, abs=1e-5) and trial.q_mvar == pytest.approx(q, abs=1e-5)


def test_an_ensemble_is_shared_only_by_plans_that_would_make_the_same(plan):
    guard, lessons = plan.guard, replace(plan.guard.lessons, impedance=(0.0, 0.1))
    assert Observer(plan).ensemble is Observer(replace(plan, guard=replace(guard, caution=3.0))).ensemble
    changes = [
        {name: 0.9 * getattr(guard, name)}
        for name in ("load_level", "sun_share", "typical_mw", "typical_mvar")
    ]
    others = [replace(plan, guard=replace(guard, **each)) for each in (*changes, {"lessons": lessons})]
    for other in (
        *others,
        replace(plan, z=1.01 * plan.z),
        replace(plan, scenario=replace(plan.scenario, seed=1)),
    ):
        before, after = Observer(plan), Observer(other)
        assert (after.ensemble.voltage == Ensemble(other, other.guard, after.view).voltage).all()
        assert (after.ensemble.voltage != before.ensemble.voltage).any()
