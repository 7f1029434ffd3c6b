"""Rows of measurements, read the same way from a whole file, a log's tail or a stream."""

import math
from array import array
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.errors import InputError
from gridtwostage.grid.network import list_names
from gridtwostage.io.messages import count, show
from gridtwostage.io.tables.columns import LOAD_P, LOAD_Q, SOLAR, ColumnMatcher, Quantity
from gridtwostage.io.tables.numbers import GAPS, NumberReader
from gridtwostage.io.tables.table import Header
from gridtwostage.io.tables.times import TimeReader
from gridtwostage.problem.samples import Measurements

NIGHT_DRAW = 0.05  # the share of its rating that an idle inverter and its meter's offset may show as negative
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
PLAUSIBLE = {SOLAR: 1.5, LOAD_P: 100, LOAD_Q: 100}  # times the rating or the nominal load


class RowReader:
    """Turns the cells under one header into values in MW and Mvar, and times."""

    def __init__(self, header: Header, matcher: ColumnMatcher) -> None:
        self.header = header
        self.columns, self.layout = matcher.match(header)
        self.numbers, self.times = NumberReader(header), TimeReader(header)
        self.has_time = bool(self.times.columns)
        self._positions = [column.position for column in self.columns]
        self._per_mega = np.array([column.per_mega for column in self.columns])
        self._floor = np.array([0.0 if column.quantity == SOLAR else -np.inf for column in self.columns])
        self._plausible = np.array([PLAUSIBLE[c.quantity] * c.usual or np.inf for c in self.columns])
        self._solar_limits = [
            (number, -NIGHT_DRAW * column.usual * column.per_mega)
            for number, column in enumerate(self.columns)
            if column.quantity == SOLAR
        ]

    def learn(self, rows: Callable[[], Iterable[list[str]]]) -> None:
        """Settle the decimal mark and the order of day and month, if these rows show them."""
        self.numbers.learn(cells[position] for cells in rows() for position in self._positions)
        self.times.learn(rows())

    def read(self, cells: list[str], line: int | None) -> list[float]:
        """The row's numbers in the file's units, with NaN for a gap."""
        self.header.check_width(cells, line)
        if cells[0].strip(" :").casefold() in _SUMMARIES:
            raise self.header.error(f"{show(cells[0])} starts a summary row, not a slot", "Remove it", line)
        values = self.numbers.read_row(cells, line, self._positions)
        for number, lowest in self._solar_limits:
            if values[number] < lowest:
                raise self.header.error(
                    f"the solar power {values[number]:g} is negative by over {NIGHT_DRAW:.0%} of the rating",
                    "Give available power as a positive number, and leave a missing value empty",
                    line,
                    self._positions[number],
                )
        return values

    def gap_error(self, cells: list[str], line: int | None) -> InputError:
        """Names the first gap of a row that has one."""
        needed = self._positions + self.times.columns
        column = next((at for at in needed if cells[at].strip().casefold() in GAPS), None)
        return self.header.error("the value is missing (empty or NaN)", "Fill in the cell", line, column)

    def convert(self, values: Floats) -> Floats:
        """To MW and Mvar, with an inverter's own draw at night clipped away."""
        return np.maximum(values / self._per_mega, self._floor)

    def collect(self, values: Floats, seconds: Floats | None, notes: list[str]) -> Measurements:
        """Rows from `read` as `Measurements`, in order of time and with notes on what looks wrong."""
        if seconds is not None:
            if (np.diff(seconds) < 0).any():
                order = np.argsort(seconds, kind="stable")
                values, seconds = values[order], seconds[order]
                notes = [*notes, "sorted the rows by time"]
            if repeated := int((np.diff(seconds) == 0).sum()):
                notes = [*notes, f"kept {count(repeated, 'row')} with the same time as another"]
        if clipped := int((values < self._floor).sum()):
            notes = [*notes, f"clipped {count(clipped, 'slightly negative solar value')} to zero"]
        values = self.convert(values)
        notes = notes + self.unit_notes(self.suspect(np.abs(values).max(axis=0)))
        all_notes = (*self.layout.notes, *(f"{self.header.file}: {note}" for note in notes))
        return replace(self.layout, values=values, seconds=seconds, notes=all_notes)

    def suspect(self, peaks: Floats) -> Bools:
        """Which columns' values, in MW, are too large to be believed."""
        return np.abs(peaks) > self._plausible

    def unit_notes(self, suspect: Bools) -> list[str]:
        names: dict[Quantity, list[str]] = {}
        for number in np.flatnonzero(suspect):
            column = self.columns[number]
            names.setdefault(column.quantity, []).append(show(self.header.names[column.position]))
        return [
            f"{list_names(found)}: over {PLAUSIBLE[quantity]:g} times the "
            f"{'rating' if quantity == SOLAR else 'nominal load'}. Check the unit (kW or MW)"
            for quantity, found in names.items()
        ]


class RowBuffer:
    """The complete rows read so far, held compactly."""

    def __init__(self, reader: RowReader) -> None:
        self.reader = reader
        self._values, self._seconds = array("d"), array("d")
        self._time_example = ""

    def __len__(self) -> int:
        return len(self._seconds)

    def add(self, cells: list[str], line: int | None) -> bool:
        """Keep the row, unless it has a gap. A bad one raises `InputError`."""
        values = self.reader.read(cells, line)
        if math.isnan(sum(values)):
            return False
        seconds = self.reader.times.read(cells, line) if self.reader.has_time else 0.0
        if math.isnan(seconds):
            return False
        self._values.extend(values)
        self._seconds.append(seconds)
        self._time_example = self._time_example or self.reader.times.text(cells)
        return True

    def arrays(self) -> tuple[Floats, Floats]:
        """The values and the times, in the file's order and units."""
        values, seconds = (
            np.array(self._values).reshape(-1, len(self.reader.columns)),
            np.array(self._seconds),
        )
        if self.reader.has_time:
            self.reader.times.check_series(seconds, self._time_example)
        return values, seconds
