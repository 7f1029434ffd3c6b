"""The figures of docs/local.md: `local` against OpenDSS's controls, and beside PDA over a measured day."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import gridtwostage as gts
from benchmarks.common import DATA, hardware, table
from gridtwostage.io.store.container import StoreWriter
from gridtwostage.io.store.replay import write_replay
from gridtwostage.operation.replay.recording import read_recording
from gridtwostage.operation.replay.session import ReplaySession
from gridtwostage.problem.scenario import Scenario
from gridtwostage.report.replay.table import replay_header, replay_headline, replay_rows
from tests.switching.engine import Engine, controlled, practice_of, slots_at

# The model, and each PV unit's bus, phases and MW.
FEEDERS = {
    "IEEE 13": (
        "opendss/ieee13/IEEE13Nodeckt.dss",
        [(675, [1, 2, 3], 1.2), (680, [1, 2, 3], 1.0), (611, [3], 0.3), (646, [2], 0.3)],
    ),
    "IEEE 123": (
        "opendss/ieee123/Run_IEEE123Bus.DSS",
        [(83, [1, 2, 3], 1.2), (65, [1, 2, 3], 1.0), (114, [1], 0.3), (48, [1, 2, 3], 0.8)],
    ),
}
# An inverter's MVA over its MW, and its Mvar over its MVA, which is what IEEE 1547 asks of it.
OVERSIZE, REACTIVE = 1.1, 0.44
SCENARIO = """
feeder: {feeder}
model: ac3
prices_per_mwh: {{block: 37, buy: 45, sell: 19}}
voltage: {{tight_pu: [0.95, 1.05], loose_pu: [0.9, 1.1], substation_pu: [0.95, 1.05]}}
pv: {pv}
switching: {{regulators: all, cost_per_step: 0.05}}
"""
# The day's highest load, as a share of the feeder's nominal one.
PEAK_LOAD = 1.0


def scenario_of(name: str, data: Path, folder: Path) -> Scenario:
    model, units = FEEDERS[name]
    pv = [
        {"bus": bus, "phases": phases, "rating_mw": mw, "inverter_mva": OVERSIZE * mw}
        | {"max_mvar": REACTIVE * OVERSIZE * mw}
        for bus, phases, mw in units
    ]
    path = folder / f"{name.replace(' ', '').lower()}.yaml"
    path.write_text(SCENARIO.format(feeder=data / model, pv=pv))
    return controlled(gts.load_scenario(path), data / model)


def measured_day(data: Path, hours: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the MW, Mvar and sun as shares of the day's highest."""
    cells = np.loadtxt(data / "measured_day.csv", str, delimiter=",", skiprows=1)
    times, values = cells[:, 0].astype("datetime64[s]"), cells[:, 1:].astype(float)
    hour = (times - times[0]).astype(float) / 3600
    chosen = (hours[0] <= hour) & (hour < hours[1])
    return times[chosen], (values / values.max(axis=0) * [PEAK_LOAD, PEAK_LOAD, 1])[chosen]


def agreement(name: str, data: Path, folder: Path, hours: list[float]) -> list[str]:
    scenario, (times, shares) = scenario_of(name, data, folder), measured_day(data, hours)
    seconds, load, sun = (times - times[0]).astype(float), shares[:, 0], shares[:, 2]
    practice, samples = practice_of(scenario), slots_at(scenario, load, sun)
    began = time.perf_counter()
    course = practice.follow(practice.start(), samples, seconds, (seconds[1] - seconds[0]) / 2)
    took, voltages = time.perf_counter() - began, practice.power_flow(samples, course).voltage_pu[:, 1:]
    theirs = Engine(data / FEEDERS[name][0], scenario).follow(load, sun, seconds)
    start = [each.position for each in scenario.feeder.stepped_devices]
    apart = np.abs(np.where(np.isnan(course.positions), start, course.positions) - theirs.positions).max(
        axis=1
    )
    gaps = np.abs(voltages[:, : theirs.voltage_pu.shape[1]] - theirs.voltage_pu).max(axis=1)
    steps = np.abs(np.diff(theirs.positions, axis=0, prepend=[start])).sum()
    return [
        name,
        f"{len(times):,}",
        f"{course.operations.sum()}",
        f"{steps:.0f}",
        f"{(apart == 0).mean():.1%}",
        f"{apart.max():.0f}",
        f"{gaps[apart == 0].max(initial=0):.1e}",
        f"{gaps.max():.4f}",
        f"{took:.1f}",
    ]


def replay_day(data: Path, folder: Path, arguments: argparse.Namespace) -> None:
    scenario, (times, shares) = scenario_of("IEEE 123", data, folder), measured_day(data, arguments.hours)
    feeder, path = scenario.feeder, folder / "measured_day.csv"
    values = shares * [feeder.load_mw.sum(), feeder.load_mvar.sum(), scenario.fast.size_mw.sum()]
    lines = (f"{when},{p:.5f},{q:.5f},{sun:.5f}\n" for when, (p, q, sun) in zip(times, values, strict=True))
    path.write_text("time,load_total_mw,load_total_mvar,solar_total_mw\n" + "".join(lines))
    began, rows = time.perf_counter(), replace(read_recording(path, scenario), source=path.name)
    replay = ReplaySession(scenario, rows, arguments.schemes).run(arguments.jobs)
    table(replay_headline(replay), replay_header(replay), replay_rows(replay))
    print(f"\n{len(replay.schemes[0].periods.seconds)} periods in {time.perf_counter() - began:.0f} s")
    if arguments.out:
        with StoreWriter(arguments.out, "replay") as store:
            write_replay(store.root, replay)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", nargs=2, type=float, default=[0, 24], metavar=("FROM", "TO"))
    parser.add_argument("--only", choices=["agreement", "day"])
    parser.add_argument("--schemes", nargs="+", default=["pda", "local"])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--out", type=Path, help="keep the replay, for `gts report`")
    arguments = parser.parse_args()
    if not (data := arguments.data.resolve()).is_dir():
        print(f"Skipped: the IEEE feeders and the measured day are not in {data}.")
        return
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "day":
            header = ["Feeder", "Rows", "Steps", "OpenDSS's", "Rows with the same taps", "Most taps apart"]
            header += ["Voltage gap with the same taps, pu", "In any row, pu", "Seconds"]
            rows = [agreement(name, data, Path(folder), arguments.hours) for name in FEEDERS]
            table("Against InvControl and RegControl", header, rows)
        if arguments.only != "agreement":
            replay_day(data, Path(folder), arguments)


if __name__ == "__main__":
    main()
