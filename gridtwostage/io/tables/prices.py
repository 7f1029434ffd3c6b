"""Prices that change with time, from a CSV file. Each row holds from its time until the next row's."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.io.messages import show, suggest
from gridtwostage.io.tables.numbers import NumberReader
from gridtwostage.io.tables.table import HEADER_SCORE, Header, column_key, read_table
from gridtwostage.io.tables.times import TimeReader, time_kind
from gridtwostage.io.tables.zones import has_zone, iso_time, to_utc
from gridtwostage.io.text import FilePath
from gridtwostage.problem.market import Prices

_NAMES = tuple(field.name for field in fields(Prices))


@dataclass(frozen=True, eq=False)
class PriceSchedule:
    source: str
    seconds: Floats
    prices: tuple[Prices, ...]

    def at(self, seconds: float) -> Prices:
        row = int(np.searchsorted(self.seconds, seconds, side="right")) - 1
        if row < 0:
            cause = f"the prices begin at {iso_time(self.seconds[0])}, after {iso_time(seconds)}"
            raise InputError(cause, "Add an earlier row", file=self.source)
        return self.prices[row]

    def doubts(self, seconds: float) -> list[str]:
        """A file that has stopped growing: its last row is older than a day, and than any step in it."""
        if len(self.seconds) < 2 or seconds - self.seconds[-1] <= max(np.diff(self.seconds).max(), 86400):
            return []
        return [f"{self.source}: the last prices are from {iso_time(self.seconds[-1])}, and are still in use"]


def read_prices(path: FilePath, fallback: Prices, zone: str | None = None) -> PriceSchedule:
    """A price that has no column keeps its value in `fallback`."""
    table = read_table(path, score=_score, expected=f"time and any of {', '.join(_NAMES)}")
    header = table.header
    times, numbers = TimeReader(header), NumberReader(header)
    if not times.columns:
        raise header.error("there is no `time` column", "Add one that says from when each row holds")
    columns = _columns(header, times.columns)
    times.learn(cells for _, cells in table.rows())
    numbers.learn(cells[column] for _, cells in table.rows() for column in columns.values())
    found: dict[float, Prices] = {}
    for line, cells in table.rows():
        header.check_width(cells, line)
        values = {name: numbers.read(cells[column], line, column) for name, column in columns.items()}
        seconds = times.read(cells, line)
        if math.isnan(seconds + sum(values.values())):
            raise header.error("a cell is empty or NaN", "Fill it in, or remove the row", line)
        prices = _checked(replace(fallback, **values), header, line)
        seconds = to_utc(seconds, None if has_zone(times.text(cells)) else zone)
        if found.setdefault(seconds, prices) != prices:
            cause = f"an earlier row gives other prices for {show(times.text(cells))}"
            raise header.error(cause, "Keep one, or write the times with their UTC offset", line)
    if not found:
        raise InputError("there are no rows below the header", "Add the prices", file=path)
    order = sorted(found)
    return PriceSchedule(str(path), np.array(order), tuple(found[seconds] for seconds in order))


def _name(cell: str) -> str:
    return column_key(cell).removesuffix("_mwh").removesuffix("_per").removesuffix("_price")


def _score(cells: list[str]) -> int:
    known = sum(_name(cell) in _NAMES or time_kind(cell) is not None for cell in cells)
    return HEADER_SCORE * known if len(cells) > 1 else 0


def _columns(header: Header, time_columns: list[int]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, cell in enumerate(header.names):
        if column in time_columns or not cell:
            continue
        if (name := _name(cell)) not in _NAMES:
            raise header.error("this is not a price", suggest(name, _NAMES), column=column)
        if columns.setdefault(name, column) != column:
            raise header.error(f"the {name} price is given twice", "Keep one column", column=column)
    if not columns:
        raise header.error("no column holds a price", f"Add any of {', '.join(_NAMES)}")
    return columns


def _checked(prices: Prices, header: Header, line: int) -> Prices:
    if not 0 <= prices.sell < prices.block < prices.buy:
        cause = (
            f"the prices are out of order: sell {prices.sell:g}, block {prices.block:g}, buy {prices.buy:g}"
        )
        fix = "They must satisfy 0 <= sell < block < buy; a price with no column is the scenario's"
        raise header.error(cause, fix, line)
    if prices.pv_surplus < 0:
        raise header.error("the pv_surplus price is negative", "Give zero or more", line)
    return prices
