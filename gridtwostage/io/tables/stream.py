"""Measurements row by row as they arrive, for the live fast stage."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.io.tables.columns import EXPECTED, ColumnMatcher
from gridtwostage.io.tables.rows import RowReader
from gridtwostage.io.tables.table import find_header
from gridtwostage.io.tables.times import may_be_day_number
from gridtwostage.io.text import MAX_LINE_CHARS, stream_lines
from gridtwostage.problem.samples import Measurements


@dataclass(frozen=True, eq=False)
class StreamRow:
    """One data line. Exactly one of `values` and `error` is None."""

    line: int
    time_text: str | None
    seconds: float | None  # None if there is no time, or it cannot be read; the values are good all the same
    values: Floats | None  # one per column of the layout, in MW and Mvar
    error: InputError | None
    notes: tuple[str, ...] = ()  # doubts about the values, such as their unit; each comes once a stream


class RowStream:
    """An iterator of `StreamRow`. Making one waits for the header, and for nothing after it."""

    def __init__(self, file: BinaryIO, name: str, feeder: Feeder, pv: Sequence[PvUnit]) -> None:
        matcher, lines = ColumnMatcher(feeder, pv), stream_lines(file, name)
        self._header = find_header(lines, name, score=matcher.score, expected=EXPECTED)
        self._reader = RowReader(self._header, matcher)
        self._lines = enumerate(lines, self._header.line + 1)
        self._doubted = np.zeros(len(self._reader.columns), bool)
        self.has_time: bool = self._reader.has_time
        self.layout: Measurements = self._reader.layout

    def __iter__(self) -> Iterator[StreamRow]:
        return self

    def __next__(self) -> StreamRow:
        for line, text in self._lines:
            if len(text) > MAX_LINE_CHARS:
                cause = f"the line is longer than the limit of {MAX_LINE_CHARS:,} characters"
                return StreamRow(line, None, None, None, self._header.error(cause, "Check its source", line))
            if cells := self._header.split(text):
                return self._row(line, cells)
        raise StopIteration

    def _row(self, line: int, cells: list[str]) -> StreamRow:
        reader = self._reader
        if len(cells) == len(self._header.names):  # a garbled row must not set the style for all that follow
            reader.learn(lambda: [cells])
        time_text, seconds = self._time(line, cells)
        try:
            numbers = reader.read(cells, line)
        except InputError as error:
            return StreamRow(line, time_text, seconds, None, error)
        if math.isnan(sum(numbers)):
            return StreamRow(line, time_text, seconds, None, reader.gap_error(cells, line))
        values = reader.convert(np.array(numbers))
        suspect = reader.suspect(values) & ~self._doubted
        self._doubted |= suspect
        notes = tuple(f"{self._header.file}, line {line}: {note}" for note in reader.unit_notes(suspect))
        return StreamRow(line, time_text, seconds, values, None, notes)

    def _time(self, line: int, cells: list[str]) -> tuple[str | None, float | None]:
        if not self.has_time:
            return None, None
        text = self._reader.times.text(cells)
        try:
            seconds = math.nan if may_be_day_number(text) else self._reader.times.read(cells, line)
        except InputError:
            seconds = math.nan
        return text, None if math.isnan(seconds) else seconds


def stream_rows(file: BinaryIO, name: str, feeder: Feeder, pv: Sequence[PvUnit]) -> RowStream:
    """Read the header of an open binary file or pipe, which `name` stands for in messages."""
    return RowStream(file, name, feeder, pv)
