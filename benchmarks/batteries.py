"""A battery on scenario 1: one period against the extensive form, and whole days against perfect foresight.

The days need two files that are not ours: `python -m benchmarks.batteries DAY.csv PRICES.csv`. The first has
`time`, the total load in MW and Mvar, and the total sun. The second has 2024's `time` and `price`, in ct/kWh.
"""

import csv
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, table
from gridtwostage.fast.pool import usable_cores
from tests.batteries.plant import BATTERY, Outcome, Site
from tests.batteries.support import against_extensive_form

# A weekday in winter, summer and autumn, a spring Sunday with negative hours, and the dearest evening.
DATES = ("2024-01-17", "2024-05-12", "2024-07-10", "2024-10-08", "2024-12-12")


def one_period(bus: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        cost, best, drift = against_extensive_form(Path(folder), BATTERY | {"bus": bus}, 200)
    return [str(bus), f"{cost:.3f}", f"{best:.3f}", f"{drift:+.4f}"]


def one_day(task: tuple[Path, np.ndarray, dict | None]) -> Outcome:
    totals = np.loadtxt(task[0], delimiter=",", skiprows=1, usecols=(1, 2, 3))
    with tempfile.TemporaryDirectory() as folder:
        seconds = np.arange(len(totals)) * 86400 / len(totals)
        return Site(seconds, totals, *task[1:]).run(Path(folder))._replace(summaries=[])


def days(
    pool: ProcessPoolExecutor, day: Path, prices: Path, dates: tuple[str, ...] = DATES
) -> list[list[str]]:
    with prices.open() as file:
        hourly = [(row["time"][:10], 10 * float(row["price"])) for row in csv.DictReader(file)]
    # Only the day's own prices are given, so the look ahead takes the next day to be the same.
    markets = [np.array([price for when, price in hourly if when == date]) for date in dates]
    found = pool.map(one_day, [(day, market, battery) for market in markets for battery in (BATTERY, None)])
    return [
        [
            date,
            f"{market.min():.0f} to {market.max():.0f}",
            f"{own.bound:.1f}",
            f"{own.by_trade:.1f} ({own.by_trade / own.bound:.0%})",
            f"{without.cost - own.cost:.1f} ({(without.cost - own.cost) / own.bound:.0%})",
            f"{own.outside_tight:.2%}",
            f"{own.soc.min():.4f} to {own.soc.max():.4f}",
        ]
        for date, market, own, without in zip(dates, markets, found, found, strict=True)
    ]


if __name__ == "__main__":
    paths = [Path(name) for name in sys.argv[1:]] or [
        DATA / "measured_day.csv",
        DATA / "de_2024_hour_price.csv",
    ]
    with ProcessPoolExecutor(usable_cores()) as pool:
        header = ["Battery at bus", "ADA, $/h", "Extensive form, $/h", "Stored, MW"]
        table("One period", header, list(pool.map(one_period, (2, 17, 44))))
        if all(path.exists() for path in paths):
            header = [
                "Prices of",
                "Per MWh",
                "Bound, $",
                "By trade, $",
                "Whole saving, $",
                "Outside tight",
                "Charge",
            ]
            table("The measured day", header, days(pool, *paths))
        else:
            print(f"\nNo days were run.\n{__doc__}")
