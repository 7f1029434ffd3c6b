"""A small feeder with a regulator and a capacitor bank, and every combination of their positions."""

from dataclasses import replace
from itertools import product

import numpy as np
import yaml

import gridtwostage as gts

STEPS, BANK_STEPS = 3, 2


def chain(seed=0, tap=0, bank=0):
    """Eight buses in a row. Seeds vary the loads and the impedances."""
    rng = np.random.default_rng(seed)
    size, load = rng.uniform(0.7, 1.3, (2, 7)).tolist()
    return {
        "base_kv": 12.47,
        "substation": 0,
        "lines": [
            {"from": n, "to": n + 1, "r_ohm": 0.9 * own, "x_ohm": 1.0 * own} for n, own in enumerate(size)
        ],
        "loads": [{"bus": n + 1, "p_mw": 0.35 * own, "q_mvar": 0.17 * own} for n, own in enumerate(load)],
        "regulators": [
            {"name": "reg", "from": 3, "to": 4, "steps": STEPS, "step_pu": 0.0125, "position": tap}
        ],
        "capacitors": [{"name": "bank", "bus": 5, "q_mvar": 1.2, "steps": BANK_STEPS, "position": bank}],
    }


def write_site(folder, feeder, model="ac", band=0.025, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "feeder.yaml").write_text(yaml.safe_dump(feeder))
    site = {
        "feeder": "feeder.yaml",
        "model": model,
        "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
        "voltage": {"tight_pu": [1 - band, 1 + band], "loose_pu": [0.9, 1.1], "substation_pu": [0.97, 1.03]}
        | keys.pop("voltage", {}),
        "pv": [{"bus": 7, "rating_mw": 2.5, "inverter_mva": 2.7}],
        "uncertainty": {"load": {"relative_std": 0.1}, "solar": {"low": 0.3, "high": 1}},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site | keys))
    return folder / "site.yaml"


def planned(folder, feeder, scheme, **keys):
    return gts.run(gts.load_scenario(write_site(folder, feeder, **keys)), scheme, jobs=1)


def against_every_combination(folder, seed, scheme, **keys):
    """The plan that switches, and the cost of each combination that keeps the promise, on the same samples.

    Each combination is a feeder file with the devices at those positions, and no `switching`.
    """
    chosen = planned(
        folder, chain(seed), scheme, switching={"regulators": "all", "capacitors": "all"}, **keys
    )
    costs = {}
    for positions in product(range(-STEPS, STEPS + 1), range(BANK_STEPS + 1)):
        scenario = gts.load_scenario(write_site(folder, chain(seed, *positions), **keys))
        scenario = replace(scenario, algorithm=replace(scenario.algorithm, max_iterations=8192))
        if (result := gts.run(scenario, scheme, jobs=1)).verdict.kept:
            costs[positions] = result.evaluation.on_model.cost_per_hour
    return chosen, costs
