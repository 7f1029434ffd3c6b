"""How one iteration's time and memory grow with the buses and with the inverters."""

import tracemalloc
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.common import duration, iteration_seconds, table
from benchmarks.feeders import equipped, generated_feeder, subdivided
from benchmarks.solvers import daqp_seconds
from gridtwostage.fast.slot import TIGHT
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import ModelName
from gridtwostage.slow.start import mean_value_start
from gridtwostage.uncertainty.samplers import training_sampler


def start_of(buses: int, inverters: int, model: ModelName, parts: int = 1) -> Plan:
    """PDA's start, with a band that the mean-value solution only just keeps, so that many limits bind."""
    scenario = equipped("generated", generated_feeder(buses), inverters, 0.01)
    scenario = replace(scenario, model=model, feeder=subdivided(scenario.feeder, parts))
    return mean_value_start(scenario, "pda", training_sampler(scenario))


def by_buses(title: str, starts: Iterable[Plan]) -> None:
    lines, last = [], None
    for start in starts:
        spent = iteration_seconds(start, "auto", 512)
        tracemalloc.start()
        iteration_seconds(start, "auto", 64, 1)
        memory = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        growth = [f"{spent / last[0]:.1f}", f"{memory / last[1]:.1f}"] if last else ["", ""]
        lines.append(
            [f"{len(start.scenario.feeder):,}", duration(spent), growth[0], f"{memory:.1f}", growth[1]]
        )
        last = spent, memory
    table(title, ["Buses", "PDA iteration", "Growth", "Memory for 64 iterations, MiB", "Growth"], lines)


def by_inverters() -> None:
    lines = []
    for inverters in (3, 10, 30, 100, 300):
        start = replace(start_of(1000, inverters, "ldf"), scheme="deterministic")
        times = [iteration_seconds(start, "auto", 64, 2)]
        times += [iteration_seconds(start, solver, 3, 1) for solver in ("ecos", "clarabel")]
        cells = [str(inverters), *map(duration, times), f"{min(times[1:]) / times[0]:.0f}", ""]
        if inverters <= 30:
            rows = training_sampler(start.scenario).draw(np.random.default_rng(0), 16)
            cells[-1] = duration(daqp_seconds(start, rows, TIGHT)[0])
        lines.append(cells)
    header = ["Inverters", "auto", "ECOS", "Clarabel", "Faster of those over auto", "DAQP, its calls alone"]
    table("One tight-band iteration on 1,000 buses, model ldf", header, lines)


if __name__ == "__main__":
    by_buses("One feeder, cut ever finer", (start_of(101, 10, "ac", parts) for parts in (1, 10, 100)))
    by_buses("Three different feeders", (start_of(buses, 10, "ac") for buses in (100, 1000, 10000)))
    by_inverters()
