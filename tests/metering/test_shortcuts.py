"""Work that a simulation saves must change none of its results."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.evaluation.evaluate import evaluate, evaluate_in_steps, worst_end
from gridtwostage.fast.metered import respond, try_on
from gridtwostage.fast.stage import FastStage
from gridtwostage.uncertainty.metering.ensemble import Ensemble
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
    margin_model, meter_statistics = (
        plan.margin_model,
        replace(plan.margin_model.meter_statistics, impedance=(0.0, 0.1)),
    )
    assert (
        Observer(plan).ensemble
        is Observer(replace(plan, margin_model=replace(margin_model, margin_sigmas=3.0))).ensemble
    )
    changes = [
        {name: 0.9 * getattr(margin_model, name)}
        for name in ("load_level", "sun_share", "typical_mw", "typical_mvar")
    ]
    others = [
        replace(plan, margin_model=replace(margin_model, **each))
        for each in (*changes, {"meter_statistics": meter_statistics})
    ]
    for other in (
        *others,
        replace(plan, z=1.01 * plan.z),
        replace(plan, scenario=replace(plan.scenario, seed=1)),
    ):
        before, after = Observer(plan), Observer(other)
        assert (after.ensemble.readings == Ensemble(other, other.margin_model, after.view).readings).all()
        assert (after.ensemble.readings != before.ensemble.readings).any()


def test_an_observer_and_its_ensemble_are_freed_as_soon_as_their_plan_is(plan):
    gc.disable()
    try:
        observer = Observer(replace(plan, scenario=replace(plan.scenario, seed=2)))
        observer.given(observer.coverage.voltages)
        watched = weakref.ref(observer), weakref.ref(observer.ensemble)
        del observer
        assert [each() for each in watched] == [None, None]
    finally:
        gc.enable()


def test_an_evaluation_in_steps_gives_what_each_count_would_alone(plan):
    counts = 512, 1024, 1300
    steps = list(evaluate_in_steps(plan, None, counts))
    for count, ends in zip(counts, steps, strict=True):
        ours, alone = worst_end(plan, ends).on_model, evaluate(plan, count=count).on_model
        assert ours.samples == count and ours.as_dict() == pytest.approx(alone.as_dict(), rel=1e-12)
        assert (ours.block_costs == alone.block_costs).all()
        assert (ours.buses.histogram == alone.buses.histogram).all()
