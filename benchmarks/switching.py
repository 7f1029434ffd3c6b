"""The chosen positions against every combination, and α for each bus against α for the feeder."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import gridtwostage as gts
from benchmarks.common import shipped, table
from gridtwostage.fast.pool import usable_cores
from tests.switching.support import against_every_combination
from tests.switching.test_each_bus import judged, star

CASES = [(0, scheme, model) for scheme in ("pda", "ada") for model in ("ldf", "ac")]
CASES += [(1, "pda", "ldf"), (2, "pda", "ac"), (0, "pda", "ac3")]


def positions(case: tuple[int, str, str]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        chosen, costs = against_every_combination(Path(folder), *case[:2], model=case[2])
    slow, best = chosen.as_dict()["slow"], min(costs, key=costs.get)
    return [
        *map(str, case),
        f"{slow['taps']['reg']}, {slow['capacitors']['bank']}" + " (MISSED)" * (not chosen.verdict.kept),
        "{}, {}".format(*best),
        f"{chosen.evaluation.on_model.cost_per_hour - costs[best]:+.3f}",
        f"{max(costs.values()) - costs[best]:.3f}",
    ]


def each_bus(name: str) -> list[str]:
    scenario = shipped(name, "ac")
    whole, each = (
        gts.run(
            replace(scenario, voltage=replace(scenario.voltage, alpha_per=per)), "pda", jobs=1
        ).evaluation.on_model
        for per in ("feeder", "bus")
    )
    rates = f"{each.worst_bus_rate:.1%}", f"{each.tight_violation_rate:.1%}"
    return [name, f"{whole.cost_per_hour:.2f}", f"{each.cost_per_hour:.2f}", *rates]


def laterals(alpha_per: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        _, cost, worst, anywhere = judged(Path(folder), star(), alpha_per)
    return [alpha_per, f"{cost:.2f}", f"{worst:.1%}", f"{anywhere:.1%}"]


if __name__ == "__main__":
    with ProcessPoolExecutor(usable_cores()) as pool:
        header = [
            "Seed",
            "Scheme",
            "Model",
            "Chosen",
            "Best",
            "Above the best, $/h",
            "Worst that keeps it, $/h",
        ]
        table("Tap and capacitor steps", header, list(pool.map(positions, CASES)))
        header = ["Scenario", "Feeder, $/h", "Each bus, $/h", "Worst bus outside", "Some bus outside"]
        table("alpha_per", header, list(pool.map(each_bus, [f"scenario{n}" for n in range(1, 6)])))
        header = ["alpha_per", "$/h", "Worst bus outside", "Some bus outside"]
        table("Four laterals, on a separate plant", header, list(pool.map(laterals, ("feeder", "bus"))))
