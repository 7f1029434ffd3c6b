"""The fast and slow stages on a nodal grid."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

import gridtwostage as gts
from gridtwostage.fast.slot import LOOSE, TIGHT
from gridtwostage.fast.solvers.chain import cone_solvers
from gridtwostage.fast.stage import FastStage
from gridtwostage.grid.jumps import jump_effect
from gridtwostage.io.importers import opendss
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.slow.start import mean_value_start
from gridtwostage.uncertainty.samplers import training_sampler
from tests.importers.conftest import read_in_this_process
from tests.phases import models
from tests.phases.engine import Plant, Rows, Slow
from tests.support import with_algorithm
from tests.switching.support import chain, planned, write_site


def load(folder, site):
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opendss, "run_in_child", read_in_this_process)
        return gts.load_scenario(folder / "site.yaml")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """It has delta loads, and loads of constant current, constant impedance and an exponent."""
    folder = tmp_path_factory.mktemp("town")
    site = models.town(folder) | {"switching": {"regulators": "all", "capacitors": "all"}}
    site["diesel"] = [{"bus": "mill", "phases": [3], "max_mw": 0.2, "cost_per_mwh": 30, "cost_per_mw2h": 60}]
    return load(folder, site)


def slot(scenario, solver="auto", seed=0):
    """A stage, a z, and a slot's value with prices on the voltages, by the chain's first solver."""
    rng, sampler = np.random.default_rng(seed), training_sampler(scenario)
    stage, z = FastStage(scenario, "ac3", solver), mean_value_start(scenario, "ada", sampler).z
    price = rng.normal(0, 10, len(scenario.feeder)) * np.isin(
        np.arange(len(scenario.feeder)), scenario.monitored
    )
    request, constants = stage.request(z, price, sampler.draw(rng, 3)), stage.work.constants

    def value(z, row, band):
        assert stage.solver(stage.chain[0])(request._replace(z=z), row, stage.answers, band) is None
        found = stage.answers.summary[band]
        slacks = np.array([found.loose_excess, found.tight_excess * band, found.line_excess])
        penalties = [constants.loose_penalty, constants.tight_penalty, constants.line_penalty]
        return (
            found.cost + price @ stage.answers.v_squared[band] + (slacks * (slacks > TOLERANCE)) @ penalties
        )

    return stage, z, value


@pytest.mark.parametrize(
    ("has_pv", "band", "error"), [(False, LOOSE, 2e-3), (True, LOOSE, 0.01), (True, TIGHT, 0.02)]
)
def test_the_gradient_matches_finite_differences(town, fine_solver, has_pv, band, error):
    scenario = town if has_pv else replace(town, pv=())
    (stage, _, value), space = slot(scenario), scenario.slow
    # Near the optimum, where the tight band binds, but away from the block's kink and the positions' ends.
    z = space.with_positions(np.array([0.99515, -1.8, 0.06, 0, 0, 0, 0]), np.array([0, -5, -3, 0.5]))
    value(z, 0, band)
    gradient = stage.answers.gradient[band].copy()
    for entry, step in enumerate([3e-4, 0.01, 0.005, *[0.05] * len(space.whole)]):
        move = step * np.eye(len(z))[entry]
        slope = (value(z + move, 0, band) - value(z - move, 0, band)) / (2 * step)
        assert gradient[entry] == pytest.approx(slope, rel=error, abs=error * 0.01 / step), entry


@pytest.mark.thorough
@pytest.mark.parametrize("solver", cone_solvers())
def test_a_cone_solver_finds_the_same_slots(town, solver):
    (_, z, ours), (stage, _, theirs) = slot(town), slot(town, solver)
    assert stage.chain[0] == solver
    for row, band in ((0, LOOSE), (1, TIGHT), (2, TIGHT)):
        assert ours(z, row, band) == pytest.approx(theirs(z, row, band), abs=0.01)


@pytest.mark.parametrize("scheme", ["ada", "pda"])
def test_ac3_and_ac_give_the_same_plan_on_a_balanced_tree(tmp_path, scheme):
    quick = {"algorithm": {"iterations": 2048, "eval_samples": 500}}
    one, three = (planned(tmp_path, chain(), scheme, model=model, **quick) for model in ("ac", "ac3"))
    assert three.plan.z == pytest.approx(one.plan.z, abs=3e-3)
    # ADA's cost is all but flat in the substation's voltage here.
    assert three.plan.substation_voltage_pu == pytest.approx(one.plan.substation_voltage_pu, abs=1e-3)
    assert three.evaluation.on_model.cost_per_hour == pytest.approx(
        one.evaluation.on_model.cost_per_hour, abs=0.01
    )
    assert not three.training.handed_over and not three.evaluation.handed_over


def test_a_plan_for_a_ring_holds_in_pandapower(tmp_path):
    import pandapower as pp

    feeder = chain() | {"regulators": [], "capacitors": []}
    feeder["lines"].append({"from": 1, "to": 6, "r_ohm": 6.0, "x_ohm": 9.0})
    result = planned(tmp_path, feeder, "pda", band=0.012, algorithm={"iterations": 2048, "eval_samples": 500})
    assert result.verdict.kept and any(result.binding.values()) and not result.plan.scenario.feeder.has_phases
    samples = training_sampler(result.plan.scenario).draw(np.random.default_rng(1), 6)
    answer, net = gts.dispatch(result.plan, samples), pp.create_empty_network()
    pp.create_buses(net, 8, 12.47)
    pp.create_ext_grid(net, 0, result.plan.substation_voltage_pu)
    for line in feeder["lines"]:
        pp.create_line_from_parameters(net, line["from"], line["to"], 1, line["r_ohm"], line["x_ohm"], 0, 1)
    own = result.plan.scenario.feeder
    pp.create_loads(net, [int(own.buses[bus]) for bus in own.loads.bus], 0.0)
    pp.create_sgen(net, 7, 0.0)
    for row in range(len(samples)):
        net.load["p_mw"], net.load["q_mvar"] = samples.load_mw[row], samples.load_mvar[row]
        net.sgen["p_mw"], net.sgen["q_mvar"] = answer.pv_mw[row], answer.pv_mvar[row]
        pp.runpp(net, numba=False)
        real = net.res_bus.vm_pu[list(map(int, own.buses))].to_numpy()
        assert np.sqrt(answer.v_squared[row, : len(real)]) == pytest.approx(real, abs=1e-6)


def test_the_room_for_a_loads_jump_is_what_opendss_shows_of_it(tmp_path, town):
    site = models.town(tmp_path)
    (tmp_path / "town.dss").write_text(
        models.TOWN.replace("vminpu=.85 vmaxpu=1.15", "vminpu=.97 vmaxpu=1.15")
    )
    plant, feeder = Plant(site), load(tmp_path, site).feeder
    # At Vminpu a load of model 4 goes from u to its exponents back to its nominal power.
    factors = np.ones((2, 2, len(plant.loads)))
    factors[:, 1, plant.loads.index("houses")] = 2 - 0.97**0.8, 2 - 0.97**3
    rows = Rows(np.zeros((2, len(plant.units))), factors[0] * plant.load_mw, factors[1] * plant.load_mvar)
    before, after = np.square(plant.uncontrolled(Slow(1.0), rows).voltage_pu)
    assert jump_effect(feeder, 0.95, 1.05) == pytest.approx(np.abs(after - before).max(), rel=0.05)
    assert jump_effect(feeder, 0.98, 1.02) == jump_effect(town.feeder, 0.95, 1.05) == 0


def test_the_promise_can_be_limited_to_levels_and_leave_out_buses(tmp_path):
    site = models.town(tmp_path)
    site["voltage"] |= {"tight_pu": [0.985, 1.015]}
    whole = gts.run(with_algorithm(load(tmp_path, site), iterations=512, eval_samples=128), "ada", jobs=1)
    named = {name.split(".")[0] for miss in whole.verdict.misses for name in miss.buses}
    assert not whole.verdict.kept and named & {"yard", "works"}
    site["voltage"] |= {"levels_kv": [12.47], "exclude_buses": ["farm", "lane", "mill"]}
    part = gts.run(with_algorithm(load(tmp_path, site), iterations=512, eval_samples=128), "ada", jobs=1)
    scenario = part.plan.scenario
    assert part.verdict.kept
    assert [scenario.feeder.terminals.names[n] for n in scenario.monitored] == ["head.1", "head.2", "head.3"]


def test_certify_says_that_it_has_no_bound(tmp_path):
    scenario = gts.load_scenario(
        write_site(tmp_path, chain(), "ac3", algorithm={"iterations": 64, "eval_samples": 16})
    )
    result = gts.run(scenario, "ada", certify=True, jobs=1)
    assert result.certificate is None and any("cone relaxation" in warning for warning in result.warnings)
