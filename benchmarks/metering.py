"""The promise with real meters, on the tests' separate plant: the figures of docs/metering.md."""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import table
from gridtwostage.fast.pool import usable_cores
from tests.metering.plant import PERIOD_ROWS, Loop, Plant, Slots, open_loop, paper_site, sunshine, weak_site

TOTALS = {"loads": "total"}
REALISTIC = TOTALS | {"impedance_error": 0.05, "delay_seconds": 6}
TIGHT, LOOSE = 0.05, 0.001
# Most constants were chosen on seed 0.
ROWS, PERIODS, SEED = 10000, 10, 3
# Uniform margins are bisected between zero and this, in pu.
WIDEST_OPEN, WIDEST_CLOSED, HALVINGS = 0.008, 0.016, 4


def site_of(name: str) -> tuple[dict, dict]:
    if name == "case33bw":
        return weak_site()
    feeder, scenario = paper_site(int(name[len("scenario")]))
    return feeder, scenario | ({"line_limit_mva": None} if name.endswith("no rating") else {})


def cell(runs: Iterable[Slots]) -> str:
    return "; ".join(
        f"{run.cost:.2f}, {run.outside_tight:.1%}, {run.outside_loose:.2%}, {run.overloaded:.1%}"
        for run in runs
    )


def best_uniform(attempt: Callable[[float], list[Slots]], widest: float) -> tuple[str, list[Slots]]:
    """The narrowest margin that keeps both bands. It is not asked to keep the lines' ratings."""
    low, high, best, runs = 0.0, widest, None, []
    for _ in range(HALVINGS):
        runs = attempt(margin := (low + high) / 2)
        if all(run.outside_tight <= TIGHT and run.outside_loose <= LOOSE for run in runs):
            high, best = margin, runs
        else:
            low = margin
    return (f"{high:.5f}", best) if best else (f"none up to {low:.5f}", runs)


def in_open_loop(name: str) -> list[str]:
    def run(metering: dict | None = None, margin: float = 0.0, each: bool = False) -> list[Slots]:
        with tempfile.TemporaryDirectory() as folder:
            plant, quick = Plant(site_of(name)), {"eval_samples": 64}
            return [
                open_loop(plant, Path(folder), ROWS, metering, margin, each=each, algorithm=quick)[1].means()
            ]

    widest = WIDEST_OPEN if name == "case33bw" else WIDEST_OPEN / 2
    margin, uniform = best_uniform(lambda margin: run(margin=margin), widest)
    return [name, cell(run(each=True)), cell(run(TOTALS)), cell(uniform), margin]


def in_closed_loop(case: tuple[str, str]) -> list[list[str]]:
    name, sky = case
    sun = sunshine(sky, PERIOD_ROWS * (PERIODS + 1), SEED)

    def run(impedances: tuple[float, ...] = (0.95, 1.05), **settings: object) -> list[Slots]:
        with tempfile.TemporaryDirectory() as folder:
            loops = {
                size: Loop(Plant(site_of(name), size), sun, seed=SEED, **settings) for size in impedances
            }
            return [loop.run(Path(folder, str(size))).means() for size, loop in loops.items()]

    meters = [unit["bus"] for unit in site_of(name)[1]["pv"]]
    totals, output = run(metering=REALISTIC), run((1.05,), metering=REALISTIC | {"solar": "output"})
    margin, uniform = best_uniform(lambda margin: run(margin=margin), WIDEST_CLOSED)
    energy = output[0].energy_mw / totals[1].energy_mw
    found = {
        "exact knowledge, no delay, true model": run((1.0,), late=0, each=True),
        "totals": totals,
        "totals and voltage meters": run(metering=REALISTIC | {"voltages": meters}),
        f"uniform margin, {margin}": uniform,
        f"output alone, +5%: {energy:.1%} of the energy": output,
    }
    return [[name, sky, what, cell(runs)] for what, runs in found.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("open", "closed"), action="append")
    parts = parser.parse_args().part or ("open", "closed")
    print("Each cell: $/h, and the shares outside the tight band, outside the loose band and over a rating.")
    with ProcessPoolExecutor(usable_cores()) as pool:
        if "closed" in parts:
            names = ("scenario1", "scenario1, no rating", "case33bw")
            cases = [(name, sky) for name in names for sky in ("cloud", "clear")]
            lines = [line for some in pool.map(in_closed_loop, cases) for line in some]
            table("Closed loop", ["Feeder", "Sky", "Knowledge", "Impedances −5%; +5%"], lines)
        if "open" in parts:
            names = (*(f"scenario{number}" for number in range(1, 6)), "scenario1, no rating", "case33bw")
            header = ["Scenario", "Exact knowledge", "Totals", "Best uniform margin", "That margin, pu"]
            table("Open loop", header, list(pool.map(in_open_loop, names)))
