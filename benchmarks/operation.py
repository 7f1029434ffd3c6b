"""The figures of docs/closed_loop.md: python -m benchmarks.operation [RECORDING.csv]."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, ROOT, table
from gridtwostage import Scenario, evaluate, load_scenario, override
from gridtwostage.operation.period import plan_period
from gridtwostage.operation.replay.recording import read_recording
from gridtwostage.operation.replay.session import ReplaySession
from gridtwostage.operation.review import review
from gridtwostage.report.replay.table import HEADER, replay_rows
from gridtwostage.uncertainty.forecast import times_of
from tests.operation.days import KINDS, day_lines, write_log

# The method's constants were chosen on seed 0.
SEEDS = (1, 2, 3)
EVERY, COMMON_SAMPLES = 12, 3000
MEASURED = DATA / "measured_day.csv"


def all_schemes(scenario: Scenario, path: Path, jobs: int) -> None:
    replay = ReplaySession(scenario, read_recording(path, scenario)).run(jobs)
    unconverged = (str(each.totals.unconverged_periods) for each in replay.schemes)
    rows = [[*row, count] for row, count in zip(replay_rows(replay), unconverged, strict=True)]
    table(path.name, [*HEADER, "Unconverged plans"], rows)


def pda_alone(scenario: Scenario, paths: list[Path]) -> None:
    rows = [
        [
            path.stem,
            *replay_rows(ReplaySession(scenario, read_recording(path, scenario), ["pda"]).run(1))[0][1:],
        ]
        for path in paths
    ]
    table("PDA on generated days", ["Day", *HEADER[1:]], rows)


def warm_and_cold(scenario: Scenario, path: Path) -> None:
    """Every twelfth period is also planned cold: to its stopping rule, and cut off after fewer iterations."""
    found: dict[str, list[tuple[float, ...]]] = {}
    past = None
    for number, step in enumerate(ReplaySession(scenario, read_recording(path, scenario)).steps()):
        if past and number % EVERY == EVERY // 2:
            # With no debt, both starts solve the same problem.
            level = replace(past, memory=replace(past.memory, debt=0.0))
            warm = plan_period(scenario, "pda", step.history, level)
            periods = {"warm": warm, "cold": plan_period(scenario, "pda", step.history)}
            for factor in (1, 3):
                short = override(scenario, iterations=factor * warm.training.iterations)
                periods[f"cold, cut at {factor} × warm"] = plan_period(short, "pda", step.history)
            for name, period in periods.items():
                seen = evaluate(period.training.plan, warm.sampler, count=COMMON_SAMPLES, jobs=1).ac_check
                figures = period.training.iterations, seen.cost_per_hour, seen.tight_violation_rate
                found.setdefault(name, []).append(figures)
        past = plan_period(scenario, "pda", step.history, past).past
        past = past.after(times_of(step.rows), review(past.plan, step.rows))
    cold, rows = np.array(found["cold"]), []
    for name, figures in found.items():
        iterations, cost, rate = np.array(figures).T
        share, extra = iterations / cold[:, 0], cost - cold[:, 1]
        rows.append(
            [
                name,
                f"{iterations.mean():,.0f}",
                f"{share.mean():.3f} ({share.max():.3f})",
                f"{extra.mean():+.3f} ({extra.max():+.3f})",
                f"{rate.mean():.2%} ({rate.max():.2%})",
            ]
        )
    header = ["Start", "Iterations", "Share of cold's", "$/h above cold", "Outside tight"]
    table(f"{path.name}: mean (worst) of {len(cold)} periods", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "recording",
        type=Path,
        nargs="?",
        default=MEASURED if MEASURED.exists() else None,
        help="a day on scenario 1's feeder",
    )
    parser.add_argument("--part", choices=("days", "seeds", "warm"), action="append")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    parts = arguments.part or ("days", "seeds", "warm")
    scenario = override(load_scenario(ROOT / "configs" / "scenario1.yaml"), model="ac")
    with tempfile.TemporaryDirectory() as folder:
        generated = [
            write_log(Path(folder, f"{kind}-{seed}.csv"), day_lines(kind, seed))
            for kind in KINDS
            for seed in SEEDS
        ]
        days = [*filter(None, [arguments.recording]), generated[0]]
        for day in days if "days" in parts else ():
            all_schemes(scenario, day, arguments.jobs)
        if "seeds" in parts:
            pda_alone(scenario, generated)
        for day in days if "warm" in parts else ():
            warm_and_cold(scenario, day)


if __name__ == "__main__":
    main()
