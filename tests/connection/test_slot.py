"""One slot under the connection's limits, its peak and a battery's rules."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import gridtwostage as api
from gridtwostage.devices.battery import Battery
from gridtwostage.devices.flexible_load import FlexibleLoad
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.slot import LOOSE, TIGHT
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.connection import DemandCharge, GridConnection
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.uncertainty.samplers import training_sampler
from tests.metering.plant import Plant, weak_site
from tests.support import random_decision, varied_scenario


def random_site(seed, model, **rules):
    """A feeder with a battery and a flexible load, a plan for it, some slots and their imports."""
    scenario, rng = replace(varied_scenario(seed), model=model), np.random.default_rng(seed)
    first, second = map(str, rng.choice(scenario.feeder.buses[1:], 2))
    devices = (
        Battery("b", first, 0.3, 1, 0.35, **rules),
        FlexibleLoad("f", second, 0.3, [(0, 3600, 0.1, "daily")], 2e3),
    )
    scenario, zeros = replace(scenario, devices=devices), np.zeros(len(scenario.feeder))
    z = scenario.slow.moved(
        random_decision(scenario, rng)[0], ENERGY_PRICE, rng.uniform(0, 1.5) * scenario.price_scale
    )
    return Plan(scenario, "ada", model, z, zeros, zeros), training_sampler(scenario).draw(rng, 6), rng


def answered(plan, samples, solver="auto"):
    found = dispatch_with(FastStage(plan.scenario, plan.model, solver), plan, samples)
    assert found.summary.solved.all(), found.failures
    return found


@pytest.mark.parametrize("model", ["ldf", "ac", "ac3"])
def test_a_limit_holds_wherever_the_units_can_hold_it(model):
    binding = by_others = 0
    for seed in range(40):
        plan, samples, rng = random_site(seed, model)
        usual, scale = np.median(answered(plan, samples).import_mw), plan.scenario.power_scale_mw
        limits = max(-usual * rng.uniform(0, 1), 0), max(usual * rng.uniform(0.8, 1), 0.05 * scale)
        plan = replace(plan, scenario=replace(plan.scenario, grid_connection=GridConnection(*limits)))
        stage = FastStage(plan.scenario, model, "auto")
        found, by_others = dispatch_with(stage, plan, samples), by_others + stage.handed_over.total()
        real = flow_under(
            plan.scenario, plan.z, samples, found.p_mw, found.q_mvar, exact=model != "ldf"
        ).import_mw
        said = np.isin(found.status, ["connection_limit_exceeded", "line_overloaded", "outside_loose_band"])
        beyond = np.maximum(-limits[0] - real, real - limits[1]) / scale
        assert (said | (beyond < 2e-5)).all(), seed
        # A limit that is broken leaves no sun to curtail, unless another limit needs it.
        exports = (-limits[0] - real > 2e-5 * scale) & (np.array(found.status) == "connection_limit_exceeded")
        is_free = np.maximum(found.summary.loose_excess, found.summary.line_excess) < -1e-4
        assert (found.pv_mw[exports & is_free] < 1e-4 * scale).all(), seed
        binding += (np.abs(beyond) < 1e-4).sum()
    assert binding > 60 and by_others <= 2


@pytest.mark.parametrize("model", ["ldf", "ac"])
def test_a_unit_that_is_held_to_its_target_power_still_finds_its_reactive_power_at_once(model):
    rounds = []
    for seed in range(20):
        plan, samples, _ = random_site(seed, model)
        stage = FastStage(plan.scenario, model, "auto", alone=True)
        request = stage.request(plan.z, plan.voltage_price, samples)
        request.ranges["stiffness"] = 1.0
        assert stage.solve(request, 0, LOOSE), seed
        rounds.append(stage.work.layout.progress[0]["rounds"])
    assert np.mean(rounds) < 6


@pytest.mark.parametrize("model", ["ac", "ac3"])
def test_a_confined_battery_never_takes_from_the_grid_nor_feeds_it(model):
    charged = delivered = changed = 0
    for seed in range(40):
        (free, samples, _), (plan, _, _) = (
            random_site(seed, model, charge_from_grid=rule, discharge_to_grid=rule) for rule in (True, False)
        )
        found, room = answered(plan, samples), 4e-5 * plan.scenario.power_scale_mw
        power, imported = found.battery_mw[:, 0], found.import_mw
        assert (imported[power < 0] < room).all() and (imported[power > 0] > -room).all(), seed
        charged, delivered = charged + (power < -0.01).sum(), delivered + (power > 0.01).sum()
        changed += (np.abs(power - answered(free, samples).battery_mw[:, 0]) > 0.01).sum()
    assert min(charged, delivered, changed) > 10


def weak_plan(folder, **keys):
    plant = Plant(weak_site())
    scenario = api.load_scenario(plant.write(folder, **keys))
    zeros = np.zeros(len(scenario.feeder))
    slot = api.Samples(
        np.array([[1.4, 1.2, 1.3]]), scenario.feeder.load_mw[None], scenario.feeder.load_mvar[None]
    )
    return plant, Plan(scenario, "deterministic", "ac", np.array([1.0, 0.2, 0.1, 0.05]), zeros, zeros), slot


@pytest.mark.parametrize("solver", ["auto", "osqp", "clarabel"])
@pytest.mark.parametrize("limit", [0, 0.6])
def test_an_export_limit_is_met_with_the_least_losses_that_a_general_optimiser_finds(tmp_path, solver, limit):
    plant, plan, slot = weak_plan(tmp_path, grid_connection={"export_limit_mw": limit})
    stage = FastStage(plan.scenario, "ac", solver, alone=True)
    assert stage.solve(stage.request(plan.z, plan.voltage_price, slot), 0, TIGHT), stage.last_failure
    slow = {"substation_voltage_pu": 1.0, "block_mw": 0.2, "diesel_mw": plan.diesel_mw}

    def operate(x):
        return plant.operate(slow, plant.nominal[None], (x[:3] + 1j * x[3:])[None])

    def within(x):
        voltages, room = operate(x)[0][0, 1:], np.tan(np.arccos(0.9)) * x[:3]
        return np.concatenate([voltages - 0.97, 1.03 - voltages, room - x[3:], room + x[3:]])

    limits = [
        {"type": "eq", "fun": lambda x: operate(x)[1].import_mw + limit},
        {"type": "ineq", "fun": within},
    ]
    bounds = [*((0, mw) for mw in slot.solar_mw[0]), *[(None, None)] * 3]
    # At a fixed import, the least output is the least loss.
    best = minimize(lambda x: x[:3].sum(), [0.7] * 3 + [0] * 3, bounds=bounds, constraints=limits, tol=1e-10)
    ours = np.concatenate([stage.answers.p_mw[TIGHT], stage.answers.q_mvar[TIGHT]])
    assert best.success and within(ours).min() > -1e-6
    assert 0 <= operate(ours)[1].import_mw[0] + limit < 3e-4
    assert ours[:3].sum() == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize("sun", [0.0, 1.0])
def test_the_gradient_in_the_block_and_the_diesel_follows_the_cost(tmp_path, sun):
    """At night the import is above the peak, and by day it is at the export limit."""
    _, plan, slot = weak_plan(tmp_path)
    scenario = replace(plan.scenario, grid_connection=GridConnection(0.3, None, DemandCharge(12000, 15, 1.0)))
    stage, slot = FastStage(scenario, "ac", "auto", alone=True), replace(slot, solar_mw=sun * slot.solar_mw)

    def solved(z):
        assert stage.solve(stage.request(z, plan.voltage_price, slot), 0, LOOSE)
        return stage.answers.summary[LOOSE].cost, stage.answers.gradient[LOOSE].copy()

    for entry in (1, 2):
        step = 0.02 * np.eye(4)[entry]
        slope = (solved(plan.z + step)[0] - solved(plan.z - step)[0]) / 0.04
        # Where the limit binds, the least price on losses adds a little.
        assert solved(plan.z)[1][entry] == pytest.approx(slope, abs=0.1)
    assert solved(plan.z)[1][1] == pytest.approx(-19 if sun else -45, abs=0.01)
