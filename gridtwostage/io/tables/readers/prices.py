"""The price of any moment, which the present period and the look ahead both go by."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridtwostage.clock import DAY, HOUR, days_before, iso_time, offsets, wall_time
from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.limits import LIMIT_NAMES
from gridtwostage.io.tables.mapping.prices import BLOCK
from gridtwostage.io.tables.readers.price_table import PriceRow, PriceTable
from gridtwostage.io.text import FilePath
from gridtwostage.problem.connection import LimitChange
from gridtwostage.problem.market import Prices
from gridtwostage.problem.scenario import Scenario

# Across a hole this short, the row before it says more than the day before.
_SHORT_HOLE = HOUR
_DAYS_TRIED = 7


class InForce(NamedTuple):
    row: PriceRow
    prices: Prices
    why: str = ""  # the row stands in, since the moment has no usable one of its own


class PriceSchedule:
    """The scenario's own prices, at all times."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def at(self, seconds: float) -> Prices:
        return self.scenario.prices

    def limits(self, start: float, stop: float) -> tuple[LimitChange, ...]:
        """The connection's, at the start and at each change before the stop."""
        own = self.scenario.grid_connection
        return (LimitChange(start, own.export_limit_mw, own.import_limit_mw),)

    def expected(self, seconds: float) -> Prices | None:
        """As `at`, for a look ahead, which goes on where that is refused. None if nothing is known."""
        with suppress(InputError):
            return self.at(seconds)
        return None

    def remarks_ahead(self, moments: Iterable[float]) -> tuple[list[str], list[str]]:
        """What stands in at these later moments: the doubts, and the notes."""
        return [], []

    def doubts(self, seconds: float) -> list[str]:
        """What needs a person's attention, if these prices are used."""
        return []

    def notes(self, seconds: float) -> list[str]:
        """What else is worth knowing."""
        return []


class PriceFile(PriceSchedule):
    def __init__(self, path: FilePath, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.table = PriceTable(path, scenario)

    def at(self, seconds: float) -> Prices:
        return self._in_force(seconds).prices

    def limits(self, start: float, stop: float) -> tuple[LimitChange, ...]:
        table, found = self.table, list[LimitChange]()
        if not table.limit_columns:
            return super().limits(start, stop)
        edges = np.append(table.starts, [row.start + row.length for row in table.rows])
        if table.is_daily:
            # On a day when the clocks change, an edge lies at either of its two times.
            walls = np.add.outer(edges, DAY * np.arange(start // DAY - 1, stop // DAY + 2)).ravel()
            edges = np.array(
                [wall - offset for wall in walls.tolist() for offset in offsets(wall, table.daily_zone)]
            )
        for seconds in [start, *np.unique(edges[(edges > start) & (edges < stop)]).tolist()]:
            limits = tuple(self._limit(seconds, name) for name in LIMIT_NAMES)
            found += [LimitChange(seconds, *limits)] * (not found or found[-1][1:] != limits)
        return tuple(found)

    def _limit(self, seconds: float, name: str) -> float | None:
        """The tightest of the rows of that time. Where none covers it, the scenario's counts as well."""
        row, table = self._row_before(seconds), self.table
        same = table.rows[
            np.searchsorted(table.starts, row.start) : np.searchsorted(table.starts, row.start, "right")
        ]
        limits = [table.limit(each, name) for each in same]
        limits += [] if self._covers(row, seconds) else [getattr(self.scenario.grid_connection, name)]
        return min((mw for mw in limits if mw is not None), default=None)

    def _in_force(self, seconds: float) -> InForce:
        """The moment's own row, else that of the same time on the latest day that has one, else the last."""
        own, fault = self._row_before(seconds), None
        try:
            last = self.table.starting_at(own.start)
            if self._covers(last[0], seconds):
                return InForce(*last)
            why = f"no row covers {iso_time(seconds)}"
        except InputError as error:
            fault, why = error, f"{error.place} cannot be used for {iso_time(seconds)}: {error.cause}"
        end = np.fmin(own.start + own.length, seconds)
        following = self.table.starts[np.searchsorted(self.table.starts, seconds, "right") :][:1]
        is_short = not fault and len(following) and following[0] - end <= _SHORT_HOLE
        first = max(int((seconds - end) // DAY), 1)
        for days in () if self.table.is_daily or is_short else range(first, first + _DAYS_TRIED + 1):
            with suppress(InputError):
                found = self.table.starting_at(
                    self._row_before(then := days_before(seconds, days, self.table.zone)).start
                )
                if self._covers(found[0], then):
                    return InForce(*found, f"{why}, so the prices of {iso_time(then)} stand in")
        if fault:
            raise fault
        return InForce(
            *last, f"{why}, so the prices of {self.table.header.place(last[0].line)} are still in use"
        )

    def _row_before(self, seconds: float) -> PriceRow:
        last = int(np.searchsorted(self.table.starts, self._own_time(seconds), side="right")) - 1
        if last < 0 and not self.table.is_daily:
            cause = f"the prices begin at {iso_time(self.table.starts[0])}, after {iso_time(seconds)}"
            raise InputError(cause, "Add an earlier row", file=self.table.header.file)
        return self.table.rows[last]

    def _covers(self, row: PriceRow, seconds: float) -> bool:
        age = self._own_time(seconds) - row.start
        return not (age % DAY if self.table.is_daily else age) >= row.length

    def doubts(self, seconds: float) -> list[str]:
        row, _, why = self._in_force(seconds)
        doubts, steps = [why] if why else [], np.diff(np.unique(self.table.starts))
        if self.table.is_daily and len(steps) + 1 < len(self.table.starts):
            fix = f"If the rows are for different days, choose with `where` under `{BLOCK}`"
            doubts.append(f"a time of day comes twice, and all rows are read as one day. {fix}")
        elif not (self.table.is_daily or why) and len(steps) and seconds - row.start > max(steps.max(), DAY):
            doubts.append(f"the last prices are from {iso_time(row.start)}, and are still in use")
        own = self._row_before(seconds).line
        following = min((other.line for other in self.table.rows if other.line > own), default=math.inf)
        for line, error in self.table.skipped:
            if own < line < following:
                place = self.table.header.place(line)
                doubts.append(f"skipped {place}, which may hold the present prices: {error.cause}")
        return [f"{self.table.header.file}: {doubt}" for doubt in [*doubts[:2], *self.table.general_doubts()]]

    def remarks_ahead(self, moments: Iterable[float]) -> tuple[list[str], list[str]]:
        """That tomorrow's prices are not out yet is the rule, and needs no one's attention."""
        priced = next(
            (row for row in reversed(self.table.rows) if not self.table.is_blank(row)), self.table.rows[-1]
        )
        for seconds in moments:
            try:
                why = self._in_force(seconds).why
            except InputError as error:
                why = f"{error.place} cannot be used: {error.cause}, so the prices before it stand in"
            if why:
                texts = [f"{self.table.header.file}: in the look ahead, {why}"]
                return ([], texts) if seconds > priced.start and not self.table.is_daily else (texts, [])
        return [], []

    def notes(self, seconds: float) -> list[str]:
        row, prices, _ = self._in_force(seconds)
        notes = self.table.general_notes()
        if prices.block is None and self.scenario.prices.block is not None:
            place = self.table.header.place(row.line)
            notes.append(
                f"no block is traded in this period, since its price does not fit {place}: "
                f"buy {prices.buy:g}, sell {prices.sell:g}"
            )
        return [f"{self.table.header.file}: {note}" for note in notes]

    def _own_time(self, seconds: float) -> float:
        return wall_time(seconds, self.table.daily_zone) % DAY if self.table.is_daily else seconds
