"""Timing and tables for the benchmarks."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import gridtwostage as gts
from gridtwostage.fast.pool import usable_cores
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Scenario, Solver, StepSizes
from gridtwostage.problem.schemes import ModelName
from gridtwostage.slow.loop import LoopSettings, SaddleLoop
from gridtwostage.slow.steps import measure_spread
from gridtwostage.uncertainty.samplers import Stream, chunk_rows, generator, training_sampler

ROOT = Path(__file__).parent.parent
# Third-party data, which is optional: see docs/development.md.
DATA = ROOT.parent / "shared" / "data"


def shipped(name: str, model: ModelName = "ldf") -> Scenario:
    return replace(gts.load_scenario(ROOT / "configs" / f"{name}.yaml"), model=model)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    return f"{name}, {usable_cores()} cores, {platform.system()}, Python {platform.python_version()}"


def table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least wall time of some runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def duration(value: float) -> str:
    unit, size = ("µs", 1e-6) if value < 1e-3 else ("ms", 1e-3) if value < 1 else ("s", 1)
    return f"{float(f'{value / size:.3g}'):g} {unit}"


def iteration_seconds(start: Plan, solver: Solver, count: int, repeats: int = 3) -> float:
    """One whole iteration: drawing its sample, the slot, the steps and the sliding averages."""
    scenario, sampler = start.scenario, training_sampler(start.scenario)
    tuning = LoopSettings(measure_spread(scenario, sampler), StepSizes(), 0.04, True, True, head_start=4096)
    loop = SaddleLoop(FastStage(scenario, start.model, solver), start, tuning, 10**9)
    rng, rows = generator(0, Stream.TRAINING), min(chunk_rows(len(scenario.feeder)), count)
    chunks = count // rows

    def iterate() -> None:
        for _ in range(chunks):
            loop.advance(sampler.draw_balanced(rng, rows))

    loop.advance(sampler.draw_balanced(rng, 4))  # builds the solver
    return seconds(iterate, repeats) / (rows * chunks)


def measured_process(*arguments: object) -> tuple[float, float, str]:
    """Wall seconds, peak resident MiB and standard output of `python ARGUMENTS`."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, cwd=ROOT
    )
    output = process.stdout.read() if process.stdout else ""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):
        raise RuntimeError(f"{arguments} exited with {process.returncode}")
    return (
        time.perf_counter() - began,
        usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        output,
    )
