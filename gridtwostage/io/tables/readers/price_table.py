"""The rows of a price file. A row is judged only when a plan needs it."""

import math
import re
from dataclasses import asdict, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, HOUR, days_before, zone_named
from gridtwostage.errors import InputError
from gridtwostage.io.tables.checks.mixed import MixedSeries
from gridtwostage.io.tables.file.cells import is_gap
from gridtwostage.io.tables.mapping.limits import limit_columns
from gridtwostage.io.tables.mapping.prices import BLOCK, MARKET, no_unit, price_columns, price_header
from gridtwostage.io.tables.table.numbers import NumberReader
from gridtwostage.io.tables.times.columns import Stamp, TimeReader, UnsettledOrder
from gridtwostage.io.tables.values.energy import Intervals, is_regular
from gridtwostage.io.text import FilePath
from gridtwostage.messages import count, list_names, show
from gridtwostage.problem.market import Prices, price_fault
from gridtwostage.problem.scenario import Scenario

# A file's prices are in another unit if their usual size is this many times off the scenario's.
_OFF_SCALE = 50
_SCALE_ROWS, _USUAL_QUANTILE = 200, 0.75  # which neither a spike nor a sunny day near zero moves
# A price with no unit is per MWh if it is nearer to the scenario's than one in cents per kWh would be.
_SAME_SCALE = 10**0.5
_CURRENCY = re.compile(r"\s*[$€£]\s*")
# Products such as 8.223 × 10 are rounded to this many decimals, so that equal prices stay equal.
_DECIMALS = 9


class PriceRow(NamedTuple):
    start: float  # in UTC, or from midnight in a daily table
    length: float  # NaN if the row holds until the next
    line: int
    cells: list[str]


class PriceTable:
    """A price that has no column is the scenario's."""

    def __init__(self, path: FilePath, scenario: Scenario) -> None:
        self.scenario = scenario
        self.form = form = scenario.operation.price_format
        table = price_header(form).read(path)
        self.header = header = table.header
        self.times = TimeReader(header, form, scenario.operation.timezone, BLOCK, daily=True)
        if not self.times.columns:
            raise header.error("there is no `time` column", self.times.naming_fix)
        self._numbers, rows = NumberReader(header, form.decimal, block=BLOCK), list(table.rows())
        self.limit_columns = limit_columns(header, form, BLOCK)
        self._read = [column.position for column in self.limit_columns.values()]
        taken = [*self.times.used, *dict(header.where), *self._read]
        self.columns, self.ignored = price_columns(
            header, form, taken, [cells for _, cells in rows], bool(self._read)
        )
        self._read += [column.position for column in self.columns.values()]
        self.times.learn(lambda: (cells for _, cells in rows))
        self._numbers.learn(
            _CURRENCY.sub("", cells[position]) for _, cells in rows for position in self._read
        )
        self.skipped: list[tuple[int, InputError]] = []  # rows whose time cannot be read
        stamps = [(stamp, line, cells) for line, cells in rows if (stamp := self._stamp(cells, line))]
        if not stamps:
            empty = InputError("there are no rows below the header", "Add the prices", file=path)
            raise self.skipped[0][1] if self.skipped else empty
        self.is_daily = all(
            0 <= stamp.wall <= DAY and ":" in self.times.text(cells) for stamp, _, cells in stamps
        )
        if not self.is_daily:
            walls = np.array([stamp.wall for stamp, _, _ in stamps])
            self.times.check_series(walls, self.times.text(stamps[0][2]))
        self.daily_zone = stamps[0][0].zone
        self.rows = self._in_order(stamps)
        self.starts = np.array([row.start for row in self.rows])
        self._usable: dict[float, tuple[PriceRow, Prices]] = {}
        for name, column in self.columns.items():
            ratio = self._usual_size(name) / (self._own_size or math.nan) if column.is_unit_assumed else 1.0
            if not 1 / _SAME_SCALE <= ratio <= _SAME_SCALE:
                raise no_unit(header, column.position)

    def _stamp(self, cells: list[str], line: int) -> Stamp | None:
        try:
            if math.isnan((stamp := self.times.read(cells, line)).wall):
                raise self.header.error("the time is missing", "Fill it in, or remove the row", line)
        except InputError as error:
            if isinstance(error, UnsettledOrder):
                raise
            if any(any(map(str.isdigit, cells[position])) for position in self._read):
                self.skipped.append((line, error))
            return None
        return stamp

    def _in_order(self, stamps: list[tuple[Stamp, int, list[str]]]) -> list[PriceRow]:
        if np.sign(np.diff([stamp.wall for stamp, _, _ in stamps])).sum() < 0:
            stamps.reverse()
        clock = self.times.clock()
        rows = [PriceRow(clock.utc(s.wall, s.zone), s.length, line, cells) for s, line, cells in stamps]
        times = np.unique([row.start for row in rows])
        lengths = dict(zip(times.tolist(), self._lengths(times).tolist(), strict=True))
        if self.times.from_end and len(times) > 1:
            rows = [
                row._replace(start=row.start - lengths[row.start], length=lengths[row.start]) for row in rows
            ]
        else:
            rows = [
                row._replace(length=lengths[row.start]) if math.isnan(row.length) else row for row in rows
            ]
        if self.is_daily:
            rows = [row._replace(start=row.start % DAY) for row in rows]
        return sorted(rows, key=lambda row: row.start)

    def _lengths(self, times: Floats) -> Floats:
        """For how long the row of each time holds, as far as the steps between the rows show it."""
        steps, lengths = np.diff(times), np.full(len(times), np.nan)
        # A market's series has an end, and a list of changes has none.
        if is_regular(times) and np.median(steps) < DAY - HOUR and not self.is_daily:
            return Intervals(from_start=not self.times.from_end).lengths(times)
        if self.times.from_end and len(steps):
            return np.append(times[0] + DAY - times[-1] if self.is_daily else steps[0], steps)
        # In a tariff that is written out day by day, the last row lasts as long as it did the day before.
        for before in (
            np.flatnonzero(times == days_before(times[-1], 1, self.zone)) if not self.is_daily else ()
        ):
            lengths[-1] = steps[before] if steps[before] < DAY - HOUR else np.nan
        return lengths

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.scenario.operation.timezone) or self.times.zone

    def general_notes(self) -> list[str]:
        notes = []
        if self.ignored and not self.form.mapped_names:
            notes.append(f"ignored the columns {list_names(list(map(show, self.ignored)))}")
        if self.skipped:
            first = self.header.place(self.skipped[0][0])
            notes.append(f"skipped {count(len(self.skipped), 'undated row')}, from {first}")
        return notes

    @property
    def _own_size(self) -> float:
        return max(abs(price or 0.0) for price in asdict(self.scenario.prices).values())

    def _usual_size(self, name: str) -> float:
        """0 if the column has no price."""
        sizes = np.abs([self.number(row, name) for row in self.rows[:: len(self.rows) // _SCALE_ROWS + 1]])
        return (
            float(np.quantile(sizes[sizes > 0], _USUAL_QUANTILE, method="lower"))
            if (sizes > 0).any()
            else 0.0
        )

    def general_doubts(self) -> list[str]:
        """Those that hold at every moment."""
        doubts = [*self.times.assumed, *self._unit_doubts()]
        if (market := self.columns.get(MARKET)) and market.is_unit_assumed:
            doubts.append(
                f"{show(self.header.name(market.position))} has no unit, and is taken per MWh by its size. "
                f"Give it under `{BLOCK}`, as in `columns: {{price: {{unit: EUR/MWh}}}}`"
            )
        return doubts

    def _unit_doubts(self) -> list[str]:
        own, sizes = (
            self._own_size,
            {name: self._usual_size(name) for name in self.columns.keys() - {"pv_surplus"}},
        )
        usual = {self.columns[name].position: size for name, size in sizes.items() if size}
        names = [key for key, size in usual.items() if not own / _OFF_SCALE <= size <= own * _OFF_SCALE]
        # A selling price alone may well be tiny.
        if not own or not usual or max(usual, key=usual.__getitem__) not in names:
            return []
        size = max(usual.values())
        return [
            f"{list_names([show(self.header.names[position]) for position in sorted(names)])}: read as up to "
            f"{size:.4g} per MWh in most rows, where the scenario has {own:g}. "
            f"Set the unit under `{BLOCK}`, such as `unit: EUR/kWh`"
        ]

    def number(self, row: PriceRow, name: str) -> float:
        """Per MWh, or NaN if the cell cannot be read."""
        try:
            return self._number(row, name)
        except InputError:
            return math.nan

    def _number(self, row: PriceRow, name: str) -> float:
        column = self.columns[name]
        number = self._numbers.read(_CURRENCY.sub("", row.cells[column.position]), row.line, column.position)
        if math.isnan(number) and column.empty is None:
            cause = "a cell is empty or NaN, and a plan needs its price"
            raise self.header.error(cause, "Fill it in, or remove the row", row.line)
        return round(column.factor * ((column.empty or 0.0) if math.isnan(number) else number), _DECIMALS)

    def limit(self, row: PriceRow, name: str) -> float | None:
        """In MW. With no column or an empty cell it is the scenario's, which may be none."""
        own: float | None = getattr(self.scenario.grid_connection, name)
        if (column := self.limit_columns.get(name)) is None:
            return own
        self.header.check_width(row.cells, row.line)
        if math.isnan(number := self._numbers.read(row.cells[column.position], row.line, column.position)):
            return own if column.empty is None else column.factor * column.empty
        if not 0 <= (mw := round(column.factor * number, _DECIMALS)) < math.inf:
            cause = f"{show(row.cells[column.position])} is not a limit"
            raise self.header.error(
                cause, "Give zero or more, or leave the cell empty", row.line, column.position
            )
        return mw

    def is_blank(self, row: PriceRow) -> bool:
        return all(is_gap(row.cells[column.position]) for column in self.columns.values())

    def starting_at(self, start: float) -> tuple[PriceRow, Prices]:
        """Raises `InputError` if no plan can be made for the rows of that time."""
        if start in self._usable:
            return self._usable[start]
        same = self.rows[np.searchsorted(self.starts, start) : np.searchsorted(self.starts, start, "right")]
        # Some exports give the hour that the clocks skip a row with no price.
        row, *others = [row for row in same if not self.is_blank(row)] or same
        prices = self._prices(row)
        for other in others:
            if self._prices(other) != prices:
                cause = f"an earlier row gives other prices for {show(self.times.text(other.cells))}"
                fix = f"If the clocks went back, give --timezone; else choose with `where` under `{BLOCK}`"
                raise self._mixed or self.header.error(cause, fix, other.line)
        return self._usable.setdefault(start, (row, prices))

    @cached_property
    def _mixed(self) -> InputError | None:
        return MixedSeries(self.times, self._read, BLOCK).see(row.cells for row in self.rows).error()

    def _prices(self, row: PriceRow) -> Prices:
        self.header.check_width(row.cells, row.line)
        given: dict[str, Any] = {name: self._number(row, name) for name in self.columns}
        own, limits = self.scenario.prices, self.scenario.block_limits_mw
        market = given.pop(MARKET, given.get("block") if self.form.spreads else None)
        if market is not None:
            above, below = self.spreads()
            sides = {"buy": round(market + above, _DECIMALS), "sell": round(market - below, _DECIMALS)}
            given = {"block": market, **sides} | given
            given["block"] = None if own.block is None else given["block"]
        prices = replace(own, **given)
        if price_fault(prices, limits) and "block" not in self.columns:
            prices = replace(prices, block=None)
        if fault := price_fault(prices, limits):
            raise self.header.error(
                fault[0], f"{fault[1]}. A price with no column is the scenario's", row.line
            )
        return prices

    def spreads(self) -> tuple[float, float]:
        """Of `buy` above the market price and `sell` below it. By default they are the scenario's own."""
        own = self.scenario.prices
        if self.form.spreads:
            return self.form.spreads["buy"], self.form.spreads["sell"]
        if own.block is None:
            fix = f"Add them under `{BLOCK}`, such as `spreads: {{buy: 20, sell: 10}}` per MWh"
            raise self.header.error("the file has one market price, and the scenario has no spreads", fix)
        return own.buy - own.block, own.block - own.sell
