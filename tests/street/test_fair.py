"""Fair curtailment and the units' terms, on a feeder small enough for another optimiser."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize

import gridtwostage as library
from gridtwostage.fast.slot import TIGHT
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.unit_terms import fix_mvar, fix_mw, plain_terms
from gridtwostage.uncertainty.samplers import training_sampler
from tests.metering.plant import Plant
from tests.operation.support import gts, table

# Three units on one lateral, and a fourth on a strong line of its own.
FEEDER = {
    "base_kv": 11,
    "substation": 0,
    "lines": [
        {"from": a, "to": b, "r_ohm": r, "x_ohm": 0.3 * r}
        for a, b, r in ((0, 1, 2.2), (1, 2, 1.5), (2, 3, 1.5), (0, 4, 0.3))
    ],
    "loads": [{"bus": bus, "p_mw": 0.1, "q_mvar": 0.03} for bus in (1, 2, 3, 4)],
}
SITE = {
    "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
    "voltage": {"tight_pu": [0.96, 1.04], "loose_pu": [0.9, 1.1], "substation_pu": [1, 1]},
    "pv": [
        {"bus": bus, "rating_mw": 1, "inverter_mva": 1.1, "min_power_factor": 0.9} for bus in (1, 2, 3, 4)
    ],
    "diesel": [],
    "uncertainty": {"solar": {"low": 0.8, "high": 1}},
    "algorithm": {"iterations": 512, "eval_samples": 512},
}
PLANT = Plant((FEEDER, SITE))


def site(folder, **keys):
    (folder / "feeder.yaml").write_text(json.dumps(FEEDER))
    (folder / "site.yaml").write_text(json.dumps(SITE | {"feeder": "feeder.yaml"} | keys))
    return folder / "site.yaml"


@pytest.mark.parametrize(("solver", "seed"), [*(("auto", seed) for seed in range(4)), ("clarabel", 1)])
def test_a_slot_with_floors_prices_and_fixed_units_costs_what_another_optimiser_finds(tmp_path, seed, solver):
    scenario, rng = library.load_scenario(site(tmp_path)), np.random.default_rng(seed)
    slot, terms = training_sampler(scenario).draw(rng, 1), plain_terms(scenario.fast)
    sun, is_unit = slot.solar_mw[0], np.eye(4, dtype=bool)
    terms["least_mw"], terms["price"], terms["steepness"] = (
        rng.uniform(0, 0.25, 4),
        *rng.uniform(0, 40, (2, 4)),
    )
    fix_mw(terms, is_unit[seed] & (seed < 2), np.full(4, 0.5))
    fix_mvar(terms, is_unit[seed], np.full(4, -0.05))
    stage = FastStage(scenario, "ac", solver, alone=True, any_terms=True)
    assert stage.solve(stage.request(np.array([1.0, 0.0]), np.zeros(5), slot, terms=terms), 0, TIGHT), (
        stage.last_failure
    )

    order, top = [scenario.feeder.index[bus] for bus in PLANT.at], np.minimum(sun, terms["most_mw"])
    loads, fixed = (
        (slot.load_mw + 1j * slot.load_mvar)[:, order],
        terms["fixed_mw"] + 1j * terms["fixed_mvar"],
    )

    def operate(x):
        return PLANT.operate(
            {"substation_voltage_pu": 1.0, "block_mw": 0.0}, loads, (x[:4] + 1j * x[4:] + fixed)[None]
        )

    def cost(x):
        lost = top - x[:4]
        return (
            operate(x)[1].cost[0]
            + terms["price"] @ lost
            + terms["steepness"] @ (lost**2 / np.maximum(top, 1e-3)) / 2
        )

    def room(x):
        wedge = terms["q_per_p"] * x[:4]
        return np.concatenate(
            [100 * (1.04 - operate(x)[0][0]), wedge - x[4:], wedge + x[4:], 1.21 - x[:4] ** 2 - x[4:] ** 2]
        )

    bounds = [*zip(terms["least_mw"], top, strict=True), *((-each, each) for each in terms["q_per_p"])]
    best = minimize(
        cost,
        np.append(terms["least_mw"], np.zeros(4)),
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-6, "ftol": 1e-9},
    )
    ours = np.append(stage.answers.p_mw[TIGHT] - fixed.real, stage.answers.q_mvar[TIGHT] - fixed.imag)
    assert room(ours).min() > -1e-5 and room(ours)[:5].min() < 1e-3
    assert np.all(ours[:4] >= terms["least_mw"] - 1e-9)
    assert cost(ours) == pytest.approx(best.fun, abs=0.01)
    assert stage.answers.summary[TIGHT].cost + stage.answers.summary[TIGHT].added_cost == pytest.approx(
        cost(ours), abs=1e-3
    )


def test_a_run_shares_the_losses_spares_a_unit_that_binds_nothing_and_says_what_that_costs(tmp_path):
    cheapest, fair = (
        library.run(
            library.load_scenario(site(tmp_path, curtailment=kind)), out=tmp_path / f"{kind}.h5", jobs=1
        )
        for kind in ("cheapest", "fair")
    )
    found, theirs = fair.evaluation.on_model, cheapest.evaluation.on_model
    shares = 1 - found.unit_lost_mw / found.unit_available_mw
    assert (
        fair.verdict.kept
        and theirs.worst_unit_share < 0.5 < 0.7 < found.worst_unit_share == pytest.approx(shares.min())
    )
    assert np.ptp(shares[:3]) < 0.06 and shares[3] == pytest.approx(1, abs=1e-4)
    assert fair.as_dict()["fairness"]["cost_above_cheapest_per_hour"] == pytest.approx(
        found.cost_per_hour - theirs.cost_per_hour, rel=0.3
    )
    assert library.open_result(tmp_path / "fair.h5").as_dict() == fair.as_dict()
    assert gts("report", tmp_path / "fair.h5", "--format", "svg").exit_code == 0
    page = (tmp_path / "fair-report" / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Curtailment of each unit", "Fairness", f"{shares.min():.1%}"))


def test_the_account_in_the_state_folder_repays_a_unit_and_a_look_at_the_past_leaves_it(tmp_path):
    def rows(first, count):
        lines = (
            f"2025-06-20T12:{n // 6:02}:{n % 6}0,0.4,{3.6 + 0.01 * (n % 5)}\n"
            for n in range(first, first + count)
        )
        (tmp_path / "log.csv").write_text("time,load_total_mw,solar_total_mw\n" + "".join(lines))
        return tmp_path / "log.csv"

    def delivered(first):
        answers = table(gts("dispatch", state, rows(first, 30)).stdout)
        return np.mean([[float(row[f"pv_{bus}_mw"]) for bus in (1, 2, 3)] for row in answers], axis=0)

    state, path = tmp_path / "state", tmp_path / "state" / "dispatch.json"
    gts("cycle", site(tmp_path, curtailment="fair"), "--state", state, "--measurements", rows(0, 20))
    assert np.ptp(even := delivered(20)) < 0.06
    saved = json.loads(path.read_text())
    assert saved["account"]["4"] == pytest.approx({"available_mwh": 0.905 / 12, "lost_mwh": 0}, abs=2e-3)
    saved["account"]["3"]["lost_mwh"] = saved["account"]["3"]["available_mwh"]
    path.write_text(text := json.dumps(saved))
    assert delivered(0)[2] > even[2] + 0.15 and path.read_text() == text


def test_no_weight_makes_a_unit_sell_at_a_loss(tmp_path):
    path = site(tmp_path, curtailment="fair", prices_per_mwh={"buy": 45, "sell": -10})
    plan = library.make_plan(library.load_scenario(path))
    slots = training_sampler(plan.scenario).draw(np.random.default_rng(0), 50)
    found = library.dispatch(plan, slots)
    assert found.import_mw == pytest.approx(0, abs=1e-3)
    assert np.ptp(found.pv_mw.sum(axis=0) / slots.solar_mw.sum(axis=0)) < 0.1


def test_the_cone_relaxation_refuses_it(tmp_path):
    done = gts("check", site(tmp_path, curtailment="fair", model="socp"))
    assert (done.exit_code, "curtailment" in done.stderr, "--model ac" in done.stderr) == (2, True, True)
