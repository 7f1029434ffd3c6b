"""Export limits, a flexible load and a demand charge in closed loop, judged on a separate plant."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import table
from gridtwostage.fast.pool import usable_cores
from tests.connection import cases

_METERED, _PHASES = {"metering": cases.METERING}, {"model": "ac3"}
_LATE = {"metering": cases.METERING | {"delay_seconds": 6}}
# Each is a title, the scenario's keys, and how the plant differs from the model.
EXACT = "Exact knowledge", {}, {}
METERED = "Metering, on `ac3`", _METERED | _PHASES, cases.metered()
LATE = "Metering, and set-points 6 s late", _LATE, cases.metered(late=1)
SLOW_CHARGER = "It takes only 70% of what it is allowed", {}, {"draws": lambda hour, allowed: 0.7 * allowed}
KILLED = "`gts dispatch` is killed before each cycle", {}, {"restarts": True}
EXPORTS = [(0.5, EXACT), (0.0, EXACT), (0.5, METERED), (0.0, METERED), (0.5, LATE)]
DEPOTS = [EXACT, METERED, SLOW_CHARGER]
PEAKS = [EXACT, (LATE[0], LATE[1], LATE[2] | {"step": 6}), KILLED]


def _run(loop):
    with tempfile.TemporaryDirectory() as folder:
        return loop.run(Path(folder))


def export_row(number: int) -> list[str]:
    limit, (title, keys, site) = EXPORTS[number]
    broken, below = cases.export_figures(_run(cases.exporting(limit, keys, 13, **site)), limit)
    return [title, f"{limit:g}", f"{broken:.1%}", f"{below:.4f}"]


def depot_row(number: int) -> list[str]:
    title, keys, site = DEPOTS[number]
    energy, cost = cases.depot_figures(_run(cases.depot(keys, **site)))
    return [title, f"{energy:.3f}", f"{cost - 1:.1%}"]


def peak_row(number: int) -> list[str]:
    title, keys, site = PEAKS[number]
    return [title, f"{cases.interval_means(_run(cases.stepping(keys, **site))).max():.3f}"]


if __name__ == "__main__":
    with ProcessPoolExecutor(usable_cores()) as pool:
        for title, header, row, each in [
            ("Export", ["Limit, MW", "Slots over it", "MW under it"], export_row, EXPORTS),
            ("A depot", ["MWh by the deadline", "Cost above perfect foresight"], depot_row, DEPOTS),
            ("A peak", ["Highest interval, MW"], peak_row, PEAKS),
        ]:
            table(title, ["Case", *header], list(pool.map(row, range(len(each)))))
