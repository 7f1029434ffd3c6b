"""`voltage.alpha_per: bus`, judged by a plant that counts each bus for itself."""

import numpy as np
import pytest

from tests.metering.plant import SLACK, Plant, open_loop, paper_site

ALPHA, SLOTS = 0.05, 4000


def star():
    """Four laterals that each swing with their own sun, so that they leave the band at different times."""
    feeder = {
        "base_kv": 12.47,
        "substation": 0,
        "lines": [{"from": 0, "to": n, "r_ohm": 5.0, "x_ohm": 1.0} for n in range(1, 5)],
        "loads": [{"bus": n, "p_mw": 0.2, "q_mvar": 0.05} for n in range(1, 5)],
    }
    pv = [{"bus": n, "rating_mw": 1.3, "inverter_mva": 1.3, "min_power_factor": 0.98} for n in range(1, 5)]
    return feeder, paper_site()[1] | {"pv": pv, "diesel": []}


def judged(folder, site, alpha_per):
    plant, voltage = (
        Plant(site),
        {"tight_pu": [0.98, 1.02], "loose_pu": [0.95, 1.05], "substation_pu": [1, 1]},
    )
    run, slots = open_loop(plant, folder, SLOTS, each=True, voltage=voltage | {"alpha_per": alpha_per})
    outside = np.abs(slots.mean_voltages - 1) > 0.02 + SLACK
    return run, slots.cost.mean(), outside.mean(axis=0).max(), outside.any(axis=1).mean()


def test_each_bus_keeps_alpha_and_the_plan_costs_less(tmp_path):
    _, whole_cost, _, whole_rate = judged(tmp_path, star(), "feeder")
    run, cost, worst, anywhere = judged(tmp_path, star(), "bus")
    assert run["promise_kept"] and max(worst, whole_rate) <= ALPHA + 0.005 and anywhere > 1.5 * ALPHA
    assert run["evaluation"]["worst_bus_rate"] == pytest.approx(worst, abs=0.012)
    assert cost < whole_cost - 0.1
