"""Whole utility feeders on `ac3`, beside OpenDSS: python -m benchmarks.utility [flows] [slots] [plans]."""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import opendssdirect
import yaml

import gridtwostage as gts
from benchmarks.common import ROOT, duration, hardware, measured_process, seconds, table
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.stage import FastStage
from gridtwostage.grid.nodal.powerflow import solve_nodal
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.studies.init import init
from gridtwostage.uncertainty.samplers import training_sampler
from tests.batteries.plant import stamp
from tests.operation.days import wander, write_log

MODELS = ROOT.parent / "shared" / "data" / "opendss"
FILES = {"IEEE 9500": "ieee9500/Master-unbal-initial-config.dss", "IEEE 8500": "ieee8500/Master-unbal.dss"}
# OpenDSS's default. It does not settle on IEEE 9500 much below that.
TOLERANCE_PU, ROWS, ROOF_MW = 1e-4, 32, 0.008


def starter(folder: Path, name: str, roofs: int = 0) -> Path:
    """With this many inverters more, each across a customer's split phase."""
    path = init(folder / f"{name[-4:]}-{roofs}", MODELS / FILES[name]).scenario
    if roofs:
        feeder, site = gts.load_scenario(path).feeder, yaml.safe_load(path.read_text())
        buses = np.random.default_rng(0).choice(np.unique(feeder.loads.bus), roofs, replace=False)
        roof = {"rating_mw": ROOF_MW, "inverter_mva": 1.1 * ROOF_MW, "connection": "delta"}
        path.write_text(yaml.safe_dump(site | {"pv": [roof | {"bus": feeder.buses[n]} for n in buses]}))
    return path


def opendss_seconds(name: str, scenario: Scenario, samples: Samples) -> float:
    """One power flow from the last, with the controls off. Setting the loads is not timed."""
    dss, feeder, spent = opendssdirect.NewContext(), scenario.feeder, 0.0
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    for command in (f'redirect "{MODELS / FILES[name]}"', "solve", "set controlmode=off maxiterations=200"):
        dss.Text.Command(command)
    dss.Solution.Convergence(TOLERANCE_PU)
    column = {load: n for n, load in enumerate(feeder.loads.names)}
    for p, q in zip(samples.load_mw, samples.load_mvar, strict=True):
        for load in dss.Loads:
            if (n := column.get(load.Name().lower())) is not None:
                load.kW(1e3 * p[n])
                load.kvar(1e3 * q[n])
        began = time.perf_counter()
        dss.Solution.Solve()
        spent += time.perf_counter() - began
        assert dss.Solution.Converged()
    return spent / len(samples)


def flow_row(name: str, path: Path) -> list[str]:
    scenario = gts.load_scenario(path)
    samples, feeder = training_sampler(scenario).draw(np.random.default_rng(0), ROWS), scenario.feeder
    arguments = (samples.load_mw, samples.load_mvar), np.full(ROWS, feeder.source_pu**2), np.ones(ROWS)
    ours = seconds(lambda: solve_nodal(feeder, (), *arguments, np.zeros((ROWS, 0)), TOLERANCE_PU), 4) / ROWS
    theirs = opendss_seconds(name, scenario, samples)
    return [name, duration(ours), duration(theirs), f"{theirs / ours:.1f}"]


def slot_row(name: str, path: Path) -> list[str]:
    """A PDA slot solves for the loose band, and again for the tight one if it must."""
    scenario = gts.override(replace(gts.load_scenario(path), metering=None), iterations=64)
    plan, stage = (
        replace(gts.make_plan(scenario, "ada"), scheme="pda", violation_price=np.inf),
        FastStage(scenario, "ac3", "auto"),
    )
    plan = replace(
        plan, lower_multipliers=0 * plan.lower_multipliers, upper_multipliers=0 * plan.upper_multipliers
    )
    samples = training_sampler(scenario).draw(np.random.default_rng(0), ROWS)
    tight = dispatch_with(stage, plan, samples).summary.band.mean()
    ours, theirs = (
        seconds(lambda: dispatch_with(stage, plan, samples), 2) / ROWS,
        opendss_seconds(name, scenario, samples),
    )
    return [
        name,
        str(len(scenario.pv)),
        f"{tight:.0%}",
        duration(ours),
        f"{ours / theirs:.1f}",
        str(stage.handed_over.total()),
    ]


def command_row(title: str, *arguments: object) -> list[str]:
    spent, memory, output = measured_process("-m", "gridtwostage", *arguments, "--json")
    found = json.loads(output)
    stop, rate = (
        f"{found['stop_reason']}, {found['iterations']:,}",
        found["evaluation"]["tight_violation_rate"],
    )
    return [
        title,
        duration(spent),
        f"{memory:.0f}",
        stop,
        f"{rate:.1%}",
        str(sum(map(len, found["binding"].values()))),
    ]


def cycle_rows(title: str, path: Path) -> list[list[str]]:
    """A sunny noon at 80% of the nominal load."""
    scenario, rng = gts.load_scenario(path), np.random.default_rng(0)
    load, sun = 0.8 * (1 + 0.02 * wander(rng, 200, 100)), 0.8 * (1 + 0.05 * wander(rng, 200, 30))
    p, q, solar = (
        scenario.feeder.load_mw.sum() * load,
        scenario.feeder.load_mvar.sum() * load,
        scenario.fast.solar_mw.sum() * sun,
    )
    lines = [f"{stamp(43200 + 6 * n)},{p[n]:.4f},{q[n]:.4f},{solar[n]:.4f}\n" for n in range(200)]
    options = ("--state", path.with_name("state"), "--measurements", path.with_name("log.csv"))
    return [
        write_log(options[-1], lines[:rows])
        and command_row(f"{title}, {kind} cycle", "cycle", path, *options)
        for kind, rows in (("cold", 100), ("warm", 200))
    ]


def main(parts: list[str], folder: Path) -> None:
    print(hardware())
    paths = {"IEEE 9500": starter(folder, "IEEE 9500"), "IEEE 8500": starter(folder, "IEEE 8500", 1000)}
    if "flows" in parts:
        table(
            "One power flow",
            ["Feeder", "gts", "OpenDSS", "Ratio"],
            [flow_row(*each) for each in paths.items()],
        )
    if "slots" in parts:
        cases = [*paths.items(), ("IEEE 8500", starter(folder, "IEEE 8500", 100))]
        header = ["Feeder", "Inverters", "Slots solved twice", "Slot", "OpenDSS's power flows", "Passed on"]
        table("One whole PDA slot", header, [slot_row(*each) for each in cases])
    if "plans" in parts:
        rows = [
            command_row(
                "IEEE 9500, `gts run pda`", "run", "pda", paths["IEEE 9500"], "--out", folder / "plan.h5"
            )
        ]
        rows += [row for each in paths.items() for row in cycle_rows(*each)]
        table(
            "Commands",
            ["Case", "Wall time", "Peak MiB", "Stop, iterations", "Outside tight", "Binding"],
            rows,
        )


if __name__ == "__main__":
    if not MODELS.is_dir():
        sys.exit(print(f"Skipped: the IEEE feeders are not in {MODELS}."))
    with tempfile.TemporaryDirectory() as name:
        main(sys.argv[1:] or ["flows", "slots", "plans"], Path(name))
