"""Whole positions as slow decisions, and what a cycle does with them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gridtwostage as api
from tests.batteries.plant import stamp
from tests.operation.days import wander
from tests.operation.support import gts, quick_cycle, table
from tests.support import thorough
from tests.switching.support import against_every_combination, chain, planned, write_site

ALL = {"regulators": "all", "capacitors": "all"}
QUICK = {"iterations": 1024, "eval_samples": 256}


def positions(result):
    slow = result if isinstance(result, dict) else result.as_dict()["slow"]
    return slow["taps"]["reg"], slow["capacitors"]["bank"]


def test_the_chosen_positions_cost_as_little_as_the_best_combination(tmp_path):
    chosen, costs = against_every_combination(tmp_path, 0, "ada", algorithm={"eval_samples": 1000})
    assert chosen.verdict.kept and max(costs.values()) > min(costs.values()) + 0.3
    assert chosen.evaluation.on_model.cost_per_hour <= min(costs.values()) + 0.1


@pytest.mark.parametrize("model", ["ldf", "ac", "ac3"])
def test_the_promise_is_evaluated_at_the_published_positions(tmp_path, fine_solver, model):
    chosen = planned(tmp_path, chain(), "pda", model=model, switching=ALL, algorithm=QUICK)
    assert all(isinstance(each, int) for each in positions(chosen)) and positions(chosen) != (0, 0)
    frozen = api.load_scenario(write_site(tmp_path, chain(0, *positions(chosen)), model, algorithm=QUICK))
    again = api.evaluate(replace(chosen.plan, scenario=frozen, z=chosen.plan.z[:2]), jobs=1).ac_check
    found = chosen.evaluation.ac_check
    assert again.buses.mean_pu == pytest.approx(found.buses.mean_pu, abs=2e-5)
    assert again.cost_per_hour == pytest.approx(found.cost_per_hour, abs=0.005)


def test_wear_is_paid_and_dear_wear_moves_nothing(tmp_path):
    free, cheap, dear = (
        planned(tmp_path, chain(), "ada", switching=ALL | {"cost_per_step": cost}) for cost in (0, 0.0005, 5)
    )
    steps = cheap.as_dict()["slow"]["switching_operations"]
    assert positions(cheap) == positions(free) and steps == sum(map(abs, positions(cheap))) > 0
    extra = cheap.evaluation.on_model.cost_per_hour - free.evaluation.on_model.cost_per_hour
    assert extra == pytest.approx(6 * 0.0005 * steps, abs=0.002)
    assert positions(dear) == (0, 0)


def test_no_device_moves_further_than_max_steps(tmp_path):
    chosen = planned(tmp_path, chain(tap=3), "ada", switching=ALL | {"max_steps": 1}, algorithm=QUICK)
    assert positions(chosen)[0] == 2 and positions(chosen)[1] in (0, 1)


def test_a_stepped_substation_gets_the_best_whole_step(tmp_path):
    def cost(**voltage):
        result = planned(tmp_path, chain(), "ada", voltage=voltage, algorithm={"eval_samples": 1000})
        return result.evaluation.on_model.cost_per_hour + 1e3 * (not result.verdict.kept), result.plan

    found, plan = cost(substation_step_pu=0.0125)
    assert (plan.substation_voltage_pu - 1) / 0.0125 == pytest.approx(
        round((plan.substation_voltage_pu - 1) / 0.0125)
    )
    assert found <= min(cost(substation_pu=[1 + 0.0125 * n] * 2)[0] for n in range(-2, 3)) + 0.1


def test_the_cone_relaxation_refuses_to_switch(tmp_path):
    done = gts("run", "ada", write_site(tmp_path, chain(), "socp", switching=ALL), "--out", tmp_path / "x.h5")
    assert done.exit_code == 2 and "--model ac" in done.stderr


class Steady:
    """A site whose load and sun only flicker."""

    def __init__(self, folder, **switching):
        self.log, self.state, self.periods = folder / "log.csv", folder / "state", 0
        self.path = write_site(folder, chain(), switching=ALL | switching)
        self.log.write_text("time,load_total_mw,load_total_mvar,solar_total_mw,tap_reg\n")

    def cycle(self, tap=""):
        rng = np.random.default_rng(self.periods)
        load, sun = 1 + 0.02 * wander(rng, 100, 5), 2 + 0.1 * wander(rng, 100, 5)
        with open(self.log, "a") as file:
            for n in range(100):
                file.write(f"{stamp(600 * self.periods + 6 * n)},{load[n]},{load[n] / 2},{sun[n]},{tap}\n")
        self.periods += 1
        done = quick_cycle(self.path, self.state, self.log)
        return json.loads(done.stdout)["slow"]


@pytest.mark.parametrize("cost", [0, thorough(0.002)])
def test_cycles_do_not_hunt(tmp_path, cost):
    site = Steady(tmp_path, cost_per_step=cost)
    steps = [site.cycle()["switching_operations"] for _ in range(8)]
    assert steps[0] > 0 and not any(steps[2:])


def test_the_logs_position_wins_over_the_last_plans(tmp_path):
    site = Steady(tmp_path, max_steps=1)
    first, second = site.cycle(), site.cycle(tap=3)
    assert positions(first)[0] == -1 and positions(second)[0] == 2
    assert second["switching_operations"] == 1 + abs(positions(second)[1] - positions(first)[1])


def test_dispatch_acts_on_the_tap_that_the_row_shows(tmp_path):
    site = Steady(tmp_path)
    tap = positions(site.cycle())[0]
    header = "load_total_mw,load_total_mvar,solar_total_mw,tap_reg\n"
    (rows := tmp_path / "rows.csv").write_text(
        header + "".join(f"2,1,0,{each}\n" for each in ("", tap, tap + 1))
    )
    unknown, same, higher = (
        float(row["min_voltage_pu"]) for row in table(gts("dispatch", site.state, rows).stdout)
    )
    assert same == pytest.approx(unknown, abs=1e-6) and higher - same == pytest.approx(0.0125, abs=0.002)
