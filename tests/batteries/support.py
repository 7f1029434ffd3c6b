import json

import numpy as np

from tests.batteries.plant import extensive_form, gain_mw
from tests.metering.plant import Plant, paper_site
from tests.operation.support import gts, table, write_columns


def against_extensive_form(folder, battery, count):
    """ADA's cost on the plant, the optimum on the same rows, and the mean power that the battery stored."""
    plant, rng = Plant(paper_site()), np.random.default_rng(3)
    # Mirrored, so that the rows' means are the distribution's.
    normal, uniform = (
        0.2 * rng.standard_normal((2, count // 2, len(plant.nominal))),
        rng.uniform(-1, 1, (count // 2, 2)),
    )
    factors = 1 + np.concatenate([normal, -normal], axis=1)
    loads = factors[0] * plant.nominal.real + 1j * factors[1] * plant.nominal.imag
    sun = plant.pv["rating_mw"] * (0.75 + 0.25 * np.concatenate([uniform, -uniform]))
    path, plan = plant.write(folder, batteries=[battery]), folder / "plan.h5"
    run = json.loads(gts("run", "ada", path, "--out", plan, "--json", "--jobs", 1).stdout)
    assert (run["stop_reason"], run["promise_kept"], run["handed_over"]) == ("converged", True, {})
    columns = plant.load_columns(loads, True) | {
        f"solar_{name}_mw": sun[:, n] for n, name in enumerate(plant.names)
    }
    columns["battery_b_soc"] = np.full(count, battery["initial_soc"])
    write_columns(folder / "rows.csv", columns)
    rows = table(gts("dispatch", plan, folder / "rows.csv").stdout)
    power, reactive = (np.array([float(row[f"battery_b_{unit}"]) for row in rows]) for unit in ("mw", "mvar"))
    net = loads.copy()
    net[:, plant.at[str(battery["bus"])]] -= power + 1j * reactive
    cost = plant.operate(run["slow"], net, plant.deliver(*plant.set_points(rows), sun))[1].cost.mean()
    stored = gain_mw(battery, power).mean()
    # What these rows happen to store or drain counts at the block's price.
    cost += (
        battery["wear_per_mwh"] * np.maximum(power, 0).mean()
        - plant.scenario["prices_per_mwh"]["block"] * stored
    )
    return cost, extensive_form(plant, battery, loads, sun), stored
