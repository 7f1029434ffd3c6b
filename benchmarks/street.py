"""The figures of docs/streets.md: an hour in closed loop after an hour of history, with OpenDSS as the plant.

Arguments choose some of the streets, skies and cases, as in `european clear fair`.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import table
from tests.street.best import Best
from tests.street.loop import Loop, StreetPlant
from tests.street.streets import EUROPEAN, SOURCE_PU, Street, european, lane, measured_households, sky

STREETS, SKIES, HOUR = ("european", "lane"), ("broken", "clear"), 360
INVERTERS = {"loads": "total", "inverter_voltages": True}
CASES = {
    "total": "The total load",
    "phases": "Each phase's total",
    "meters": "The total, and nine voltage meters at three ends",
    "inverters": "The total, and the inverters' voltages",
    "faults": "The same, with a wandering source and a tenth of the units deaf",
    "fair": "The inverters' voltages, `curtailment: fair`",
}
# The evaluation changes no set-point, and takes most of a cycle's time.
OPTIONS = "--eval-samples", 64


def inputs(name: str, sky_name: str, folder: Path) -> tuple[Street, np.ndarray, np.ndarray]:
    """From 9:00. The second street has households that the first has not."""
    street, first = (european(), 1) if name == "european" else (lane(folder), 56)
    houses = len(street.houses)
    return street, measured_households(houses, first, 9, 2 * HOUR), sky(sky_name, houses, 2 * HOUR)


def measure(name: str, sky_name: str, case: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        street, load_mw, sun = inputs(name, sky_name, Path(folder))
        own = {"total": {"loads": "total"}, "phases": {"loads": "phases"}}
        own["meters"] = {"loads": "total", "voltages": street.ends}
        loop = Loop(street, load_mw, sun, own.get(case, INVERTERS), HOUR, options=OPTIONS)
        if case == "fair":
            loop.keys = {"curtailment": "fair"}
        if case == "faults":
            loop.deaf = tuple(range(len(street.houses) - 1, 0, -10))
            loop.source_pu = SOURCE_PU + 0.005 * np.sqrt(2) * np.sin(np.arange(2 * HOUR) / 20)
        found, best, judged = loop.run(Path(folder)), Best(StreetPlant(street)), slice(HOUR + 1, None)
        source_pu = None if loop.source_pu is None else loop.source_pu[judged]
        harvest = f"{found.share / best.share(load_mw[judged], sun[judged], source_pu):.1%}"
        if case == "fair":
            harvest += (
                f", worst house {found.shares.min() / best.worst_house(load_mw[judged], sun[judged], 5):.1%}"
            )
    rate = loop.reported_rate
    cells = [f"{found.outside().mean():.1%}", f"{found.outside_loose.mean():.1%}", harvest]
    cells += ["unverified" if rate is None else f"{rate:.1%} ({found.outside_at_meters.mean():.1%})"]
    cells += [str(loop.all_warnings.count("left out") + loop.all_warnings.count("does without"))]
    print(name, sky_name, case, *cells, sep=" | ", file=sys.stderr, flush=True)
    return [CASES[case], name, sky_name, *cells]


def main() -> None:
    if not EUROPEAN.exists():
        print(f"The streets are skipped, since there is no {EUROPEAN}.")
        return
    chosen = ([each for each in own if each in sys.argv] or list(own) for own in (CASES, STREETS, SKIES))
    cases, streets, skies = zip(*product(*chosen), strict=True)
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(measure, streets, skies, cases))
    header = ["Known", "Street", "Sky", "Outside tight", "Outside loose", "Share of the best harvest"]
    table("Streets", [*header, "Reported (the plant's, at the meters)", "Meters dropped"], rows)


if __name__ == "__main__":
    main()
