"""The newest rows of a growing log, in a time that does not depend on the log's size."""

import math
import os
from collections.abc import Sequence
from itertools import islice
from typing import BinaryIO

import numpy as np

from gridtwostage.devices.inverter import PvUnit
from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.io.messages import count
from gridtwostage.io.tables.columns import EXPECTED, ColumnMatcher
from gridtwostage.io.tables.rows import RowBuffer, RowReader
from gridtwostage.io.tables.table import MAX_BYTES, find_header
from gridtwostage.io.text import MIB, FilePath, detect_encoding, inner_lines, open_binary, stream_lines
from gridtwostage.problem.samples import Measurements

_FIRST_BYTES = 2**16
_HEAD_ROWS = 20
# The window is covered once most of this many leading rows lie before it: one wrong clock does not count.
_VOTERS = 15
_DAY_SECONDS = 86400

Row = tuple[int | None, list[str]]  # the line number is known only if the tail is the whole file


def read_tail(path: FilePath, feeder: Feeder, pv: Sequence[PvUnit], *, seconds: float) -> Measurements:
    """The rows at most `seconds` older than the newest. Bad rows are skipped and counted in the notes."""
    if not seconds >= 0:
        raise InputError(
            f"a window of {seconds} seconds is not possible", "Give a positive length", file=path
        )
    with open_binary(path) as file:
        if not file.seekable():
            raise InputError("a pipe has no tail to read", "Name the log file itself", file=path)
        reader = _read_head(file, path, ColumnMatcher(feeder, pv))
        size = file.seek(0, os.SEEK_END)
        length = _FIRST_BYTES
        while True:
            whole = length >= size
            tail = _Tail(
                reader, _whole_rows(file, reader) if whole else _last_rows(file, reader, size, length)
            )
            if whole or tail.covers(seconds):
                return tail.window(seconds)
            if length >= MAX_BYTES:
                cause = (
                    f"the last {MAX_BYTES // MIB} MiB of the log hold less than the window's {seconds:g} s"
                )
                raise InputError(cause, "Check the times in its last rows, or shorten the window", file=path)
            length *= 4


def _read_head(file: BinaryIO, path: FilePath, matcher: ColumnMatcher) -> RowReader:
    lines = stream_lines(file, path, finished=False)
    header = find_header(lines, path, score=matcher.score, expected=EXPECTED)
    reader = RowReader(header, matcher)
    if not reader.has_time:
        raise header.error("the log has no `time` column", "Add one, so that the latest rows can be found")
    # A whole file is read by what its first rows show of its numbers and dates; the tail must agree.
    rows = [cells for text in islice(lines, _HEAD_ROWS) if (cells := header.split(text))]
    reader.learn(lambda: rows)
    return reader


def _whole_rows(file: BinaryIO, reader: RowReader) -> list[Row]:
    header = reader.header
    file.seek(0)
    lines = islice(enumerate(stream_lines(file, header.file, finished=False), 1), header.line, None)
    return [(line, cells) for line, text in lines if (cells := header.split(text))]


def _last_rows(file: BinaryIO, reader: RowReader, size: int, length: int) -> list[Row]:
    file.seek(0)
    encoding, _ = detect_encoding(file.read(4), reader.header.file)
    start = file.seek((size - length) // 4 * 4)  # on a character's edge in UTF-16 and UTF-32
    lines = inner_lines(file.read(size - start), encoding)
    return [(None, cells) for text in lines if (cells := reader.header.split(text))]


class _Tail:
    def __init__(self, reader: RowReader, rows: list[Row]) -> None:
        self.reader = reader
        reader.learn(lambda: (cells for _, cells in rows))
        buffer = RowBuffer(reader)
        # Each skipped row as the number of good rows above it, and what is wrong with it.
        self.skipped: list[tuple[int, InputError]] = []
        for line, cells in rows:
            try:
                if not buffer.add(cells, line):
                    self.skipped.append((len(buffer), reader.gap_error(cells, line)))
            except InputError as error:
                self.skipped.append((len(buffer), error))
        self.values, self.times = buffer.arrays()
        # One row with a clock far ahead must not become the whole window while good rows follow it.
        present = max(self.times[-1], np.median(self.times[-_VOTERS:])) if len(self.times) else 0.0
        self.ahead = self.times > present + _DAY_SECONDS
        self.newest = self.times[~self.ahead].max(initial=-math.inf)

    def covers(self, seconds: float) -> bool:
        return len(self.times) > 0 and bool(np.median(self.times[:_VOTERS]) < self.newest - seconds)

    def window(self, seconds: float) -> Measurements:
        if not len(self.times):
            if self.skipped:
                error = self.skipped[-1][1]
                cause = f"no row of the log is usable; in the last, {error.cause}"
                raise InputError(cause, error.fix, file=error.file, place=error.place)
            raise self.reader.header.error("there are no finished rows below the header", "Wait for one")
        inside = (self.times >= self.newest - seconds) & ~self.ahead
        errors = [error for above, error in self.skipped if above >= inside.argmax()]
        notes = []
        if self.ahead.any():
            notes.append(
                f"skipped {count(int(self.ahead.sum()), 'row')} dated over a day after the last ones"
            )
        if errors:
            place = f" ({errors[-1].place})" if errors[-1].place else ""
            notes.append(f"skipped {count(len(errors), 'bad row')}; in the last{place}, {errors[-1].cause}")
        return self.reader.collect(self.values[inside], self.times[inside], notes)
