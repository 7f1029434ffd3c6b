"""Measured loads and solar power from CSV: a whole file, the tail of a growing log, or a live stream."""

from collections.abc import Sequence

from gridtwostage.devices.inverter import PvUnit
from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.io.messages import count
from gridtwostage.io.tables.columns import EXPECTED, ColumnMatcher
from gridtwostage.io.tables.rows import RowBuffer, RowReader
from gridtwostage.io.tables.stream import stream_rows
from gridtwostage.io.tables.table import read_table
from gridtwostage.io.tables.tail import read_tail
from gridtwostage.io.text import FilePath
from gridtwostage.problem.samples import Measurements

__all__ = ["read_measurements", "read_tail", "stream_rows"]


def read_measurements(path: FilePath, feeder: Feeder, pv: Sequence[PvUnit]) -> Measurements:
    """Every row of the file, in order of time. Rows with a gap are skipped and counted in the notes."""
    matcher = ColumnMatcher(feeder, pv)
    table = read_table(path, score=matcher.score, expected=EXPECTED)
    reader = RowReader(table.header, matcher)
    reader.learn(lambda: (cells for _, cells in table.rows()))
    buffer = RowBuffer(reader)
    gaps = [line for line, cells in table.rows() if not buffer.add(cells, line)]
    if not buffer:
        if not gaps:
            raise InputError("there are no rows below the header", "Add the measurements", file=path)
        line, cells = next(table.rows())
        cause, fix = "every row has a gap (an empty or NaN cell)", "Fill the column, or remove it"
        raise InputError(cause, fix, file=path, place=reader.gap_error(cells, line).place)
    skipped = count(len(gaps), "row")
    notes = [f"skipped {skipped} with an empty or NaN cell, first on line {gaps[0]}"] if gaps else []
    values, seconds = buffer.arrays()
    return reader.collect(values, seconds if reader.has_time else None, notes)
