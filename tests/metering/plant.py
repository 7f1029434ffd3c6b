"""A plant that shares nothing with gts: its own loads, impedances and physics, behind files and pipes."""

import csv
import json
import subprocess
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
import yaml
from scipy.signal import lfilter

from tests.operation.days import spells, wander
from tests.operation.support import GTS, ROOT, gts, quick_cycle, table, write_columns

STEP, PERIOD_ROWS, START = 6, 100, datetime(2024, 6, 1, 11)
# The plant calls a limit broken beyond this, in pu or as a share of a rating.
SLACK = 2e-6


@cache
def paper_site(number=1):
    """The feeder and the scenario, as their files hold them."""
    feeder = yaml.safe_load((ROOT / "feeders" / "sce56.yaml").read_text())
    scenario = yaml.safe_load((ROOT / "configs" / "scenario1.yaml").read_text())
    changes = yaml.safe_load((ROOT / "configs" / f"scenario{number}.yaml").read_text())
    for key in ("voltage", "uncertainty"):
        scenario[key] = scenario[key] | changes.get(key, {})
    return feeder | {"capacitors": []}, scenario | {"model": "ac"}


@cache
def weak_site():
    """Baran and Wu's 33 buses, from pandapower, with solar power at the ends of three laterals."""
    from pandapower.networks import case33bw

    net = case33bw()
    lines = [
        {
            "from": int(line.from_bus),
            "to": int(line.to_bus),
            "r_ohm": line.r_ohm_per_km,
            "x_ohm": line.x_ohm_per_km,
        }
        for line in net.line[net.line.in_service].itertuples()
    ]
    loads = [
        {"bus": int(load.bus), "p_mw": 0.6 * load.p_mw, "q_mvar": 0.6 * load.q_mvar}
        for load in net.load.itertuples()
    ]
    scenario = {
        "model": "ac",
        "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
        "voltage": {"tight_pu": [0.97, 1.03], "loose_pu": [0.95, 1.05]},
        "pv": [
            {"bus": bus, "rating_mw": 1.5, "inverter_mva": 1.65, "min_power_factor": 0.9}
            for bus in (17, 24, 32)
        ],
        "diesel": [{"bus": bus, "max_mw": 0.2, "cost_per_mwh": 40, "cost_per_mw2h": 40} for bus in (14, 30)],
        "uncertainty": {"load": {"scale": 1, "relative_std": 0.2}, "solar": {"low": 0.5, "high": 1}},
    }
    return {"base_kv": 12.66, "substation": 0, "lines": lines, "loads": loads}, scenario


class Slots(NamedTuple):
    """One entry for each slot."""

    cost: np.ndarray
    outside_tight: np.ndarray
    outside_loose: np.ndarray
    overloaded: np.ndarray
    energy_mw: np.ndarray
    import_mw: np.ndarray
    mean_voltages: np.ndarray

    def means(self):
        return Slots(*(np.mean(values, axis=0) for values in self))


class Plant:
    def __init__(self, site, impedance=1.0):
        self.feeder, self.scenario = feeder, scenario = site
        names = [feeder["substation"], *(line["to"] for line in feeder["lines"])]
        self.at = at = {str(name): n for n, name in enumerate(names)}
        parent = [0, *(at[str(line["from"])] for line in feeder["lines"])]
        self.parent, self.beyond = np.array(parent), np.zeros((len(names), len(names)))
        for bus in range(1, len(names)):
            line = bus
            while line:
                self.beyond[line, bus], line = 1, parent[line]
        ohms = np.array([0, *(complex(line["r_ohm"], line["x_ohm"]) for line in feeder["lines"])])
        self.shared = self.beyond.T @ ((impedance * ohms / feeder["base_kv"] ** 2)[:, None] * self.beyond)
        self.nominal = np.zeros(len(names), complex)
        for load in feeder["loads"]:
            self.nominal[at[str(load["bus"])]] += complex(load["p_mw"], load["q_mvar"])
        self.pv = {key: np.array([unit[key] for unit in scenario["pv"]]) for key in scenario["pv"][0]}
        self.names = [str(bus) for bus in self.pv["bus"]]

    def deliver(self, cap, q, sun):
        p, room = np.minimum(cap, sun), np.tan(np.arccos(self.pv["min_power_factor"]))
        room = np.minimum(room * p, np.sqrt(np.maximum(self.pv["inverter_mva"] ** 2 - p**2, 0)))
        return p + 1j * np.clip(q, -room, room)

    def operate(self, slow, loads, output):
        """Voltages and `Slots` for rows of complex loads and output, by a fixed point on the currents."""
        demand, scenario, source = loads.copy(), self.scenario, slow["substation_voltage_pu"]
        demand[:, [self.at[name] for name in self.names]] -= output
        prices, cost = scenario["prices_per_mwh"], 0.0
        for unit in scenario["diesel"]:
            mw = slow["diesel_mw"][str(unit["bus"])]
            demand[:, self.at[str(unit["bus"])]] -= mw
            cost += unit["cost_per_mwh"] * mw + unit["cost_per_mw2h"] * mw**2
        v, moved = np.full(demand.shape, source, complex), 1.0
        while moved > 1e-10:
            current = np.conj(demand / v)
            moved, v = np.abs((new := source - current @ self.shared) - v).max(), new
        deviation = (source * np.conj(current.sum(axis=1))).real - slow["block_mw"]
        cost += prices["block"] * slow["block_mw"] + np.maximum(
            prices["buy"] * deviation, prices["sell"] * deviation
        )
        size, flow = np.abs(v), np.abs(v[:, self.parent] * (current @ self.beyond.T))
        tight, loose = (
            (size[:, 1:].min(axis=1) < low - SLACK) | (size[:, 1:].max(axis=1) > high + SLACK)
            for low, high in (scenario["voltage"]["tight_pu"], scenario["voltage"]["loose_pu"])
        )
        overloaded = flow.max(axis=1) > (1 + SLACK) * (scenario.get("line_limit_mva") or np.inf)
        return size, Slots(
            cost, tight, loose, overloaded, output.real.sum(axis=1), deviation + slow["block_mw"], size[:, 1:]
        )

    def write(self, folder, metering=None, margin=0.0, **keys):
        """The scenario for gts, whose bands may be narrower than the plant's by a uniform margin."""
        bands = {name: self.scenario["voltage"][name] for name in ("tight_pu", "loose_pu")}
        voltage = {name: [low + margin, high - margin] for name, (low, high) in bands.items()}
        voltage["substation_pu"] = bands["loose_pu"]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "feeder.yaml").write_text(yaml.safe_dump(self.feeder))
        changes = {"feeder": "feeder.yaml", "voltage": voltage, "metering": metering}
        (folder / "site.yaml").write_text(yaml.safe_dump(self.scenario | changes | keys))
        return folder / "site.yaml"

    def set_points(self, rows):
        """Caps and reactive powers. Without metering, the active set-point is the cap."""
        cap = [
            [float(row.get(f"pv_{name}_limit_mw") or row[f"pv_{name}_mw"]) for name in self.names]
            for row in rows
        ]
        return np.array(cap), np.array(
            [[float(row[f"pv_{name}_mvar"]) for name in self.names] for row in rows]
        )

    def load_columns(self, loads, each):
        if not each:
            return {"load_total_mw": loads.real.sum(axis=-1), "load_total_mvar": loads.imag.sum(axis=-1)}
        parts = (("mw", loads.real), ("mvar", loads.imag))
        return {f"load_{bus}_{unit}": values[..., n] for bus, n in self.at.items() for unit, values in parts}


def open_loop(plant, folder, count, metering=None, margin=0.0, *, each=False, drop=(), scheme="pda", **keys):
    """`gts run`, then `gts dispatch` on independent rows. Returns the run's JSON and the `Slots`."""
    law, rng = plant.scenario["uncertainty"], np.random.default_rng(12)
    factors = law["load"]["scale"] * (1 + 0.2 * rng.standard_normal((2, count, len(plant.nominal))))
    loads = factors[0] * plant.nominal.real + 1j * factors[1] * plant.nominal.imag
    sun = plant.pv["rating_mw"] * rng.uniform(
        law["solar"]["low"], law["solar"]["high"], (count, len(plant.names))
    )
    columns = plant.load_columns(loads, each) | {
        f"solar_{name}_mw": sun[:, n] for n, name in enumerate(plant.names)
    }
    columns = {name: values for name, values in columns.items() if name not in drop}
    path = plant.write(folder, metering, margin, **keys)
    write_columns(folder / "rows.csv", columns)
    run = json.loads(gts("run", scheme, path, "--out", folder / "plan.h5", "--json", "--jobs", 1).stdout)
    rows = table(gts("dispatch", folder / "plan.h5", folder / "rows.csv").stdout)
    return run, plant.operate(run["slow"], loads, plant.deliver(*plant.set_points(rows), sun))[1]


def sunshine(sky, count, seed):
    """Shares of the rating. Under `cloud`, one step in twenty is over a quarter of it, and dips reach 3%."""
    rng = np.random.default_rng([seed, 1])
    clear = 0.95 * np.abs(np.sin(np.pi * (5 + np.arange(count) * STEP / 3600) / 13)) ** 1.3
    if sky == "clear":
        return clear * (1 + 0.004 * wander(rng, count, 10))
    spell = spells(rng, count, 14)
    light = np.where(spell % 2, np.clip(rng.uniform(-0.02, 0.7, count + 1), 0.03, 1)[spell], 1.0)
    return clear * lfilter([0.72], [1, -0.28], light, zi=[0.28])[0]


@dataclass
class Loop:
    """`gts cycle` every ten minutes, and `gts dispatch` on a pipe. Set-points act `late` rows later."""

    plant: Plant
    sun: np.ndarray  # shares of the rating; the first period passes with no control
    metering: dict | None = None
    margin: float = 0.0
    late: int = 1
    each: bool = False  # whether the log has every load
    seed: int = 0
    z_with_set_points: bool = False  # or else it acts as soon as it is published
    scheme: str = "pda"

    def loads(self):
        rng, count, nominal = np.random.default_rng([self.seed, 2]), len(self.sun), self.plant.nominal
        level = 0.85 * (1 + 0.03 * wander(rng, count + 1000, 200)[1000:] + 0.002 * rng.standard_normal(count))
        p, q = (
            1 + 0.2 * np.array([[wander(rng, count + 1000, 200)[1000:] for _ in nominal] for _ in range(2)])
        ).swapaxes(1, 2)
        return level[:, None] * (p * nominal.real + 1j * q * nominal.imag)

    def reading(self, row, loads, sun, output, voltages, rng):
        plant, metering = self.plant, self.metering or {}
        cells = plant.load_columns(loads, self.each)
        for n, name in enumerate(plant.names):
            cells |= {} if metering.get("solar") == "output" else {f"solar_{name}_mw": sun[n]}
            cells |= {f"pv_{name}_mw": output[n].real, f"pv_{name}_mvar": output[n].imag}
        for bus in metering.get("voltages", ()):
            cells[f"voltage_{bus}_pu"] = voltages[plant.at[str(bus)]] + 0.001 * rng.standard_normal()
        time = (START + timedelta(seconds=STEP * row)).isoformat()
        return {"time": time} | {name: f"{value:.6f}" for name, value in cells.items()}

    def run(self, folder):
        """The `Slots` after the first period, with `summaries` and `warnings` left on this object."""
        plant, state, log, rng = (
            self.plant,
            folder / "state",
            folder / "log.csv",
            np.random.default_rng(self.seed),
        )
        path, self.summaries, slots, process = plant.write(folder, self.metering, self.margin), [], [], None
        idle = {
            "substation_voltage_pu": 1.0,
            "block_mw": 0.0,
            "diesel_mw": {str(unit["bus"]): 0.0 for unit in plant.scenario["diesel"]},
        }
        slow, sent = idle, [(idle, plant.pv["inverter_mva"], 0.0)] * max(self.late, 1)
        with open(log, "w", buffering=1) as file, open(folder / "stderr", "w+") as errors:
            for row, (share, loads) in enumerate(zip(self.sun, self.loads(), strict=True)):
                sun = share * plant.pv["rating_mw"]
                if row % PERIOD_ROWS == 0 and row:
                    done = quick_cycle(path, state, log, "--scheme", self.scheme)
                    assert done.exit_code in (0, 3), done.stderr
                    self.summaries.append(json.loads(done.stdout))
                    slow = self.summaries[-1]["slow"]
                acting, *asked = sent[-max(self.late, 1)]
                output = plant.deliver(*asked, sun)
                voltages, slot = plant.operate(
                    acting if self.z_with_set_points else slow, loads[None], output[None]
                )
                cells = self.reading(row, loads, sun, output, voltages[0], rng)
                header, line = ",".join(cells) + "\n", ",".join(cells.values()) + "\n"
                file.write(line if row else header + line)
                if row < PERIOD_ROWS:
                    continue
                if process is None:
                    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
                    process = subprocess.Popen([*GTS, "dispatch", state, "-"], text=True, bufsize=1, **pipes)
                    process.stdin.write(header)
                    answers = csv.DictReader(process.stdout)
                process.stdin.write(line)
                cap, q = plant.set_points([next(answers)])
                sent.append((slow, cap[0], q[0]))
                if not self.late:
                    _, slot = plant.operate(slow, loads[None], plant.deliver(cap, q, sun))
                if row >= PERIOD_ROWS + self.late:
                    slots.append(slot)
            process.communicate()
            errors.seek(0)
            self.warnings = errors.read()
        return Slots(*map(np.concatenate, zip(*slots, strict=True)))
