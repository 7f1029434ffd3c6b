"""Slots, plans and cycles on whole utility feeders: python -m benchmarks.utility [9500] [8500]."""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

import gridtwostage as gts
from benchmarks.common import duration, hardware, measured_process, seconds, table
from benchmarks.flows import FILES, MODELS, opendss_clock
from gridtwostage.fast.controller import Controller
from gridtwostage.problem.plan import Plan
from gridtwostage.slow.margins import first_margin_model, refresh_typical
from gridtwostage.slow.start import mean_value_start
from gridtwostage.studies.init import init
from gridtwostage.uncertainty.samplers import training_sampler
from tests.batteries.plant import stamp
from tests.operation.days import wander, write_log

# Tight bands that most slots reach only with the inverters' help.
BINDING = {"IEEE 9500": [0.953, 1.09], "IEEE 8500": [0.93, 1.12]}
ROOF_MW, TURNS, ROWS = 0.008, 8, 16
SLOTS = ["Case", "Metering", "Tight band binds", "Slot", "OpenDSS's power flows", "Passed on"]
COMMANDS = [
    "Case",
    "Command",
    "Wall time",
    "Peak MiB",
    "Stop, iterations",
    "Samples",
    "Outside tight",
    "Limit broken",
]


def starter(folder: Path, name: str, roofs: int = 0, *, binding: bool = False) -> Path:
    """With this many inverters more, each across a customer's split phase."""
    path = init(Path(tempfile.mkdtemp(dir=folder)), FILES[name]).scenario
    site = yaml.safe_load(path.read_text())
    if roofs:
        feeder = gts.load_scenario(path).feeder
        buses = np.random.default_rng(0).choice(np.unique(feeder.loads.bus), roofs, replace=False)
        roof = {"rating_mw": ROOF_MW, "inverter_mva": 1.1 * ROOF_MW, "connection": "delta"}
        site["pv"] = [roof | {"bus": feeder.buses[n]} for n in buses]
    if binding:
        site["voltage"]["tight_pu"] = BINDING[name]
    path.write_text(yaml.safe_dump(site))
    return path


def slot_rows(title: str, name: str, plan: Plan) -> list[list[str]]:
    """With metering, a slot is also the estimate and the caps. Turns alternate with OpenDSS's."""
    sampler, opendss = training_sampler(plan.scenario), opendss_clock(FILES[name], plan.scenario.feeder)
    exact, rows = replace(plan, scenario=replace(plan.scenario, metering=None), margin_model=None), []
    for metering, each in (("the total load", plan), ("none", exact)):
        controller, rng, answers, times = Controller(each, "auto"), np.random.default_rng(0), [], []
        controller.dispatch_samples(sampler.draw(rng, 4))
        for samples in (sampler.draw(rng, ROWS) for _ in range(TURNS)):
            spent = seconds(lambda: answers.append(controller.dispatch_samples(samples)))  # noqa: B023
            times.append((spent / ROWS, opendss(samples)))
        (ours, theirs), excess = (
            np.mean(times, axis=0),
            np.concatenate([a.summary.tight_excess for a in answers]),
        )
        binds, passed_on = np.mean(excess > -1e-4), controller.stage.handed_over.total()
        rows.append([title, metering, f"{binds:.0%}", duration(ours), f"{ours / theirs:.1f}", str(passed_on)])
    return rows


def mean_value_plan(path: Path) -> Plan:
    """Untrained, and with no slot leaving the band by choice."""
    scenario = gts.load_scenario(path)
    sampler = training_sampler(scenario)
    plan = mean_value_start(scenario, "pda", sampler)
    return refresh_typical(
        replace(plan, violation_price=np.inf, margin_model=first_margin_model(scenario, sampler))
    )


def command_row(title: str, command: str, *arguments: object) -> list[str]:
    spent, memory, output = measured_process("-m", "gridtwostage", *arguments, "--json")
    found = json.loads(output)
    stop, judged = f"{found['stop_reason']}, {found['iterations']:,}", found["evaluation"]
    rates = f"{judged['tight_violation_rate']:.1%}", f"{judged['limit_violation_rate']:.2%}"
    return [title, command, duration(spent), f"{memory:,.0f}", stop, f"{judged['samples']:,}", *rates]


def cycle_rows(title: str, path: Path) -> list[list[str]]:
    """Twenty minutes of a sunny noon, about the nominal load."""
    scenario, rng = gts.load_scenario(path), np.random.default_rng(0)
    load, sun = 1 + 0.02 * wander(rng, 200, 100), 0.8 * (1 + 0.05 * wander(rng, 200, 30))
    p, q = (each.sum() * load for each in (scenario.feeder.load_mw, scenario.feeder.load_mvar))
    solar, log, rows = scenario.fast.solar_mw.sum() * sun, path.with_name("log.csv"), []
    lines = [f"{stamp(43200 + 6 * n)},{p[n]:.4f},{q[n]:.4f},{solar[n]:.4f}\n" for n in range(200)]
    for kind, count in (("cold", 100), ("warm", 200)):
        options = "--state", path.with_name("state"), "--measurements", write_log(log, lines[:count])
        rows.append(command_row(title, f"{kind} cycle", "cycle", path, *options))
    return rows


def ieee9500(folder: Path) -> None:
    slots, commands, out = [], [], folder / "plan.h5"
    for title, binding in (("starter", False), ("narrow band", True)):
        path = starter(folder, "IEEE 9500", binding=binding)
        commands += [
            command_row(title, "cold plan", "run", "pda", path, "--out", out),
            *cycle_rows(title, path),
        ]
        slots += slot_rows(title, "IEEE 9500", gts.open_result(out).plan)
    table("IEEE 9500: one whole PDA slot", SLOTS, slots)
    table("IEEE 9500: commands", COMMANDS, commands)


def ieee8500(folder: Path) -> None:
    paths = {
        "100 inverters": starter(folder, "IEEE 8500", 100),
        "1,000 inverters": starter(folder, "IEEE 8500", 1000),
        "1,000, narrow band": starter(folder, "IEEE 8500", 1000, binding=True),
    }
    slots = [slot_rows(title, "IEEE 8500", mean_value_plan(path)) for title, path in paths.items()]
    table("IEEE 8500: one whole PDA slot", SLOTS, [row for rows in slots for row in rows])
    table("IEEE 8500: commands", COMMANDS, cycle_rows("1,000 inverters", paths["1,000 inverters"]))


if __name__ == "__main__":
    if not MODELS.is_dir():
        sys.exit(print(f"Skipped: the IEEE feeders are not in {MODELS}."))
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        for part in sys.argv[1:] or ["9500", "8500"]:
            {"9500": ieee9500, "8500": ieee8500}[part](Path(temporary))
