"""Every command on other people's models, from their starters, with everything switched on."""

import json

import numpy as np
import pytest
import yaml

from gridtwostage import load_scenario
from gridtwostage.grid.fixed_devices import KIND_NAMES, switchable
from tests.inputs.shapes import FILES
from tests.together.commands import ROWS, command, every_command, planned
from tests.together.features import FORECAST, MAPPED
from tests.together.hamlet import PRICES, merged

MODELS = [
    "opendss/ieee4/4Bus-YY-Bal.DSS",
    "opendss/ieee13/IEEE13Nodeckt.dss",
    "opendss/ieee34/ieee34Mod1.dss",
    "opendss/ieee37/ieee37.dss",
    "opendss/ieee123/IEEE123Master.dss",
    "opendss/iowa240/iowa240.dss",
    "opendss/european_lv/Master.dss",
    "pandapower/1-LV-rural1--0-sw.json",
    "pandapower/1-MV-rural--0-sw.json",
    "pandapower/case33bw.json",
    "pandapower/cigre_mv_pv_wind.json",
    "pandapower/mv_oberrhein.json",
]


def everything_on(starter):
    """The keys to add. The new units stand at the largest load and at the last, and are sized by those."""
    feeder = starter.feeder
    at_bus = np.bincount(feeder.loads.bus, feeder.load_mw)
    size, far_size = float(at_bus.max()), float(at_bus[at_bus > 0][-1])
    large = {"name": "new", "bus": feeder.buses[at_bus.argmax()]}
    far = {"name": "new", "bus": feeder.buses[np.flatnonzero(at_bus > 0)[-1]]}
    switching = {name: "all" for kind, name in KIND_NAMES.items() if switchable(feeder, kind)}
    need, total = {"energy_mwh": size / 10, "from": "10:00", "by": "14:00"}, float(at_bus.sum())
    charge = {"per_mw": 12000, "peak_so_far_mw": total}
    return {
        "format_version": 5,
        "pv": [far | {"rating_mw": far_size, "inverter_mva": 1.1 * far_size}],
        "diesel": [large | {"max_mw": size / 4, "cost_per_mwh": 30, "cost_per_mw2h": 15 / size}],
        "batteries": [large | {"power_mw": size / 3, "energy_mwh": size, "wear_per_mwh": 2}],
        "flexible_loads": [large | {"max_mw": size / 10, "needs": [need]}],
        "grid_connection": {"import_limit_mw": 1.5 * total, "demand_charge": charge},
        "switching": switching | {"cost_per_step": 0.05},
        "voltage": {"alpha_per": "bus", "substation_step_pu": 0.005},
        "metering": {"loads": "total", "voltages": [], "impedance_error": 0.05, "delay_seconds": 6},
        "measurements": MAPPED,
        "operation": FORECAST | {"prices": "prices.csv"},
        "algorithm": {"eval_samples": 1000},
    }


def write_site(folder, model):
    command(
        "init", folder / "starter", "--feeder", model, *["--substation", 58] * ("oberrhein" in model.name)
    )
    path = folder / "starter" / "configs" / "scenario.yaml"
    keys, added = yaml.safe_load(path.read_text()), everything_on(load_scenario(path))
    added |= {key: [*keys.get(key, ()), *added[key]] for key in ("pv", "diesel", "batteries")}
    (folder / "site.yaml").write_text(yaml.safe_dump(merged(keys, added)))
    (folder / "prices.csv").write_text(PRICES)
    site, rng = load_scenario(folder / "site.yaml"), np.random.default_rng(0)
    load, sun = rng.uniform(0.75, 0.8, ROWS), sum(unit.rating_mw for unit in site.pv)
    columns = {
        "Used": 1000 * load * site.feeder.load_mw.sum(),
        "load_total_mvar": load * site.feeder.load_mvar.sum(),
        "solar_total_mw": sun * rng.uniform(0.7, 0.8, ROWS),
        **{f"battery_{each.name}_soc": np.full(ROWS, 0.6) for each in site.batteries},
    }
    header, values = ["time", *columns], np.transpose([*columns.values()]).tolist()
    rows = [[f"2025-06-20 11:{n:02}:00", *row] for n, row in enumerate(values)]
    (folder / "log.csv").write_bytes(FILES["workbook"](header, rows))
    (folder / "earlier.csv").write_bytes(FILES["records"](header, rows[:-10]))
    (folder / "stream.csv").write_bytes(FILES["csv"](header, rows))
    forecast = {f"2025-06-20 {hour}:00": 80 * sun * (20 - hour) for hour in range(11, 21)}
    (folder / "sun.json").write_text(json.dumps(forecast))


@pytest.mark.thorough
@pytest.mark.parametrize("model", MODELS)
def test_every_command_with_everything_on(tmp_path, shared_data, model):
    write_site(tmp_path, shared_data / model)
    run, cycle, replayed = every_command(tmp_path, "pda", others=["local"])
    assert (run["misses"], cycle["misses"], replayed["results"][0]["promise_kept"]) == ([], [], True)
    # On CIGRE's feeder no step of the substation leaves room for the margins, with or without a battery.
    assert run["stop_reason"] == "converged" or "cigre" in model
    (tmp_path / "plain.yaml").write_text("extends: site.yaml\nbatteries: []\n")
    plain = planned("run", "pda", tmp_path / "plain.yaml", "--out", tmp_path / "plain.h5")["evaluation"]
    assert run["evaluation"]["cost_per_hour"] <= plain["cost_per_hour"] + plain["cost_stderr"]
