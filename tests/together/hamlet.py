"""A feeder of four buses with a log, for one mix of features."""

import json

import numpy as np
import yaml

from tests.inputs.shapes import FILES
from tests.together.commands import ROWS
from tests.together.features import FEATURES

LINES = [
    {
        "from": "head",
        "to": "school",
        "r_ohm": 0.7,
        "x_ohm": 1.0,
        "r0_ohm": 1.5,
        "x0_ohm": 3.0,
        "limit_mva": 4,
    },
    {"from": "school", "to": "barn", "r_ohm": 1.6, "x_ohm": 1.1, "r0_ohm": 2.4, "x0_ohm": 3.3},
    {"from": "school", "to": "croft", "phases": [2], "r_ohm": 1.2, "x_ohm": 0.6},
]
TIE = {"from": "barn", "to": "croft", "phases": [2], "r_ohm": 9.0, "x_ohm": 5.0}
FEEDER = {
    "format_version": 3,
    "base_kv": 11,
    "substation": "head",
    "lines": LINES,
    "loads": [
        {"bus": "school", "p_mw": 0.8, "q_mvar": 0.3},
        {"bus": "barn", "p_mw": 0.25, "q_mvar": 0.06},
        {"bus": "croft", "p_mw": 0.07, "q_mvar": 0.02},
        {"bus": "barn", "phases": [1], "p_mw": 0.002},  # a house
    ],
    "capacitors": [{"bus": "school", "name": "bank", "q_mvar": 0.2, "steps": 2}],
    "regulators": [{"name": "reg", "from": "head", "to": "school"}],
}
SCENARIO = {
    "format_version": 6,
    "feeder": "hamlet.yaml",
    "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
    "voltage": {"tight_pu": [0.975, 1.025], "loose_pu": [0.94, 1.06], "substation_pu": [1, 1]},
    "pv": [
        {"bus": "barn", "rating_mw": 3, "inverter_mva": 3.3, "max_mvar": 1.2},
        {"bus": "croft", "rating_mw": 0.1},
    ],
}
PRICES = "time,block,buy,sell\n00:00,31,40,15\n11:10,-4,6,-20\n11:20,90,120,60\n"
ENVELOPE = "time,buy,sell,export_limit_kw\n00:00,40,15,\n11:08,40,15,0\n11:17,60,30,700\n"


def merged(base, over):
    both = {
        key: merged(base[key], over[key]) for key in base.keys() & over.keys() if isinstance(over[key], dict)
    }
    return base | over | both


def log_lines(mix, seed):
    """A row a minute, with every column that some feature reads."""
    rng, load = np.random.default_rng(seed), "Used" if mix["mapped"] == "yes" else "load_total_kw"
    sun = rng.uniform(0.6, 0.87, ROWS)
    columns = {load: rng.uniform(1000, 1200, ROWS), "load_total_kvar": rng.uniform(340, 400, ROWS)}
    if mix["metering"] in ("meters", "street"):
        columns |= {
            "pv_barn_mw": 3 * sun,
            "pv_croft_mw": 0.1 * sun,
            "pv_barn_mvar": -0.6 * sun,
            "pv_croft_mvar": 0 * sun,
        }
        phases = ["_1", "_2", "_3"] if mix["model"] == "ac3" else [""]
        columns |= {f"voltage_barn{phase}_pu": rng.normal(0.99 + 0.04 * sun, 0.001) for phase in phases}
    else:
        columns["solar_total_mw"] = 3.1 * sun
    if mix["metering"] == "street":
        units = ["pv_barn", "pv_croft", *["battery_b"] * (mix["battery"] != "no")]
        columns |= {f"{unit}_voltage_pu": rng.normal(0.99 + 0.03 * sun, 0.001) for unit in units}
        for phase, share in enumerate((0.31, 0.38, 0.31), 1):
            columns[f"import_{phase}_mw"] = share * columns[load] / 1e3 - sun
            columns[f"import_{phase}_mvar"] = share * columns["load_total_kvar"] / 1e3 + 0.15 * sun
    if mix["battery"] != "no":
        columns["battery_b_soc"] = np.full(ROWS, rng.choice([0.1, 0.5, 0.9]))
    if mix["flexible"] == "yes":
        columns["flex_vans_mw"] = rng.uniform(0, 0.2, ROWS)
    rows = (",".join(f"{value:.5f}" for value in row) for row in zip(*columns.values(), strict=True))
    return [
        f"time,{','.join(columns)}\n",
        *(f"2025-06-20 11:{n:02}:00,{row}\n" for n, row in enumerate(rows)),
    ]


def write_site(folder, mix, keys, seed=0):
    scenario = SCENARIO | {"seed": seed}
    for more in (*(FEATURES[name][choice] for name, choice in mix.items()), keys):
        scenario = merged(scenario, more)
    lines = log_lines(mix, seed)
    files = {
        "site.yaml": yaml.safe_dump(scenario),
        "hamlet.yaml": yaml.safe_dump(FEEDER),
        "ring.yaml": yaml.safe_dump(FEEDER | {"lines": [*LINES, TIE]}),
        "market.csv": PRICES,
        "envelope.csv": ENVELOPE,
        "sun.json": json.dumps({f"2025-06-20 {hour}:00": 300 * (20 - hour) for hour in range(11, 21)}),
        "stream.csv": "".join(lines),
    }
    # A log's format is told by its content.
    header, *rows = (line.rstrip().split(",") for line in lines)
    write = FILES[{"no": "csv", "json": "records", "workbook": "workbook"}[mix["log"]]]
    (folder / "log.csv").write_bytes(write(header, rows))
    (folder / "earlier.csv").write_bytes(write(header, rows[:-10]))
    for name, text in files.items():
        (folder / name).write_text(text)
