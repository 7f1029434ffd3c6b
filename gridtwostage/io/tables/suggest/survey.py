"""What a table holds, found from its cells alone: its header, its times and its columns of numbers."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY
from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.cells import LIKE_NUMBER, LIKE_TIME, NeedsKeys, has_time_and_number, is_gap
from gridtwostage.io.tables.file.formats import JSON, open_table, other_format
from gridtwostage.io.tables.table.finder import HeaderFinder
from gridtwostage.io.tables.table.header import (
    DELIMITERS,
    HEADER_SCORE,
    MAX_TITLE_LINES,
    Header,
    find_header,
    is_units_row,
    split_cells,
)
from gridtwostage.io.tables.table.numbers import NumberReader, split_unit
from gridtwostage.io.tables.table.units import is_date_pattern
from gridtwostage.io.tables.times import stamps
from gridtwostage.io.tables.times.columns import AEMO_ZONE, TimeReader, UnsettledOrder
from gridtwostage.io.tables.times.names import is_time
from gridtwostage.io.tables.times.zones import zone_in_header
from gridtwostage.io.text import FilePath, stream_lines
from gridtwostage.messages import show
from gridtwostage.problem.site import ColumnSource, TableFormat

# The cells that are looked at, from the top of the file.
_CELLS = 500_000
# With this many columns of numbers and a row a day, the columns are the times of day.
_HOURS_OF_DAY = 23


@dataclass
class Suggestion:
    """A block in the scenario file's keys, and what in it is only a guess."""

    block: dict[str, Any] = field(default_factory=lambda: {"columns": {}})
    remarks: list[str] = field(default_factory=list)


class Survey:
    """Raises `InputError` if no row near the top holds data. `suggestion` starts with the table's form."""

    def __init__(self, path: FilePath, keys: dict[str, Any]) -> None:
        """`keys` are those of the block that are settled, such as `sheet`, `decimal` or the `time` column."""
        self.suggestion, form = Suggestion(), TableFormat.from_block(keys)
        with open_table(path, form) as (file, kind):
            lines = stream_lines(file, path)
            top = list(islice(lines, MAX_TITLE_LINES + 3))
            header = self._find_header(top, path, kind)
            finder = HeaderFinder(form, len, "")
            self.header = header = finder.completed(header, iter(top[header.line :]))[0]
            below = top[header.line :] + list(islice(lines, _CELLS // len(header.names)))
        self.rows = [cells for text in below if (cells := header.split(text))]
        self._reader = NumberReader(header, form.decimal)
        self.suggestion.block |= {key: value for key, value in keys.items() if key != "columns"}
        self.times = self._find_times(form.time)
        others = [column for column in range(len(header.names)) if column not in self.times.used]
        self.numeric = [column for column in others if self._is_numeric(column)]
        self.textual = [column for column in others if column not in self.numeric]
        self._reader.learn(cells[column] for cells in self.rows for column in self.numeric)
        self.seconds = self._read_times()
        is_daily = len(self.rows) > 1 and not np.nanmin(np.abs(np.diff(self.seconds)), initial=DAY) < DAY
        numbers = [re.sub(r"\D", "", header.names[column]) for column in self.numeric]
        if is_daily and {str(hour) for hour in range(1, _HOURS_OF_DAY + 1)} <= {
            n.lstrip("0") for n in numbers
        }:
            raise other_format(path)

    def numbers(self, column: int) -> Floats:
        numbers = np.full(len(self.rows), np.nan)
        for row, cells in enumerate(self.rows):
            with suppress(InputError):
                numbers[row] = self._reader.read(
                    split_unit(re.sub(r"[$€£]", "", cells[column]))[0], 0, column
                )
        return numbers

    def texts(self, column: int) -> list[str]:
        return [cells[column].strip() for cells in self.rows]

    def name(self, column: int) -> str:
        """What a scenario must call the column."""
        name = self.header.names[column]
        return name if self.header.find(name) == [column] else f"column {column + 1}"

    def _is_numeric(self, column: int) -> bool:
        filled = [text for text in self.texts(column) if not is_gap(text)]
        return 2 * sum(
            bool(LIKE_NUMBER.fullmatch(text) and not LIKE_TIME.search(text)) for text in filled
        ) >= len(filled)

    def _find_header(self, lines: list[str], path: FilePath, kind: str) -> Header:
        if kind == JSON:
            return find_header(lines, path, score=len, expected="", kind=kind)
        number, mark = _first_data_line(lines, path)
        above = ([cell.strip() for cell in split_cells(text, mark)] for text in reversed(lines[:number]))
        above = (cells for cells in above if len(cells) > 1 and not all(map(is_gap, cells)))
        names = next(above, None)
        if names is None:
            names = [f"column {n}" for n in range(1, len(split_cells(lines[number], mark)) + 1)]
            self.suggestion.block["header"] = names
            self.suggestion.remarks.append(
                "the file has no header, so the columns are guessed from their values"
            )
            return Header(str(path), 0, mark, names)
        if is_units_row(names) and not is_date_pattern(names[0]):
            names = next(above, names)
        upper = next(above, [""])
        if is_time(upper[0]) and len(upper) == len(names) and (not names[0] or zone_in_header(names[0])):
            names = upper  # the first of two rows of names
        return find_header(
            lines, path, score=lambda cells: HEADER_SCORE * (cells == names), expected="", kind=kind
        )

    def _find_times(self, given: ColumnSource) -> TimeReader:
        reader = TimeReader(self.header, TableFormat({"time": given}), None, "", daily=True)
        first = [cell.strip() for cell in self.rows[0]] if self.rows else []
        found = [
            column for column, text in enumerate(first[: len(self.header.names)]) if LIKE_TIME.search(text)
        ]
        clocks = [column for column in found if re.match(r"\d\d?:\d\d", first[column])]
        if not reader.columns or (clocks and ":" not in reader.text(first) and not given.period):
            dated = reader.columns[:1] or [column for column in found if column not in clocks][:1]
            found = dated + (clocks[:1] if not dated or re.fullmatch(r"[^:]{6,11}", first[dated[0]]) else [])
            reader = TimeReader(
                self.header, TableFormat({"time": ColumnSource(list(map(self.name, found)))}), None, ""
            )
        with suppress(NeedsKeys):  # the trial of the block meets it again
            reader.learn(self.rows.copy)
        if names := [self.name(column) for column in reader.columns]:
            time: dict[str, Any] = {"from": names[0] if len(names) == 1 else names}
            self.suggestion.block["columns"]["time"] = time
            if reader.period_column is not None:
                time["period"] = {"from": self.name(reader.period_column), "minutes": reader.period_minutes}
            if reader.is_aemo:
                time["zone"], self.suggestion.block["stamp"] = AEMO_ZONE, "end"
            self.suggestion.remarks += [text.partition(". ")[0] for text in reader.assumed]
        return reader

    def _read_times(self) -> Floats:
        seconds = np.full(len(self.rows), np.nan)
        for row, cells in enumerate(self.rows if self.times.columns else ()):
            try:
                seconds[row] = self.times.read(cells, None).wall
            except UnsettledOrder:
                self._guess_order()
                return self._read_times()
            except InputError:
                continue
        return seconds

    def _guess_order(self) -> None:
        """The order that leaves the rows closer together, or else the one usual with this separator."""
        texts, spans = [self.times.text(cells) for cells in self.rows], {}
        for day_first in (True, False):
            days = []
            for text in {text.split()[0] for text in texts if text.strip()}:
                with suppress(ValueError, OverflowError):
                    days.append(stamps.parse_time(text, day_first) / DAY)
            spans[day_first] = np.ptp(days) if days else math.inf
        is_european = self.header.delimiter == ";" and not texts[0].lower().endswith("m")
        self.times.day_first = (
            bool(spans[True] < spans[False]) if spans[True] != spans[False] else is_european
        )
        self.suggestion.block["columns"]["time"]["order"] = "dmy" if self.times.day_first else "mdy"
        self.suggestion.remarks.append(
            f"the order of day and month in {show(texts[0])} is a guess: dmy or mdy"
        )


def _first_data_line(lines: list[str], path: FilePath) -> tuple[int, str]:
    """The first line with a time and a number, or else with numbers alone, and its separator."""
    # A comma beside a semicolon or a tab is a decimal mark.
    marks = [
        max(DELIMITERS, key=lambda m: text.count(m) * (math.inf if m in ";\t" and m in text else 1))
        for text in lines
    ]
    rows = [
        [cell.strip() for cell in split_cells(text, mark)] for text, mark in zip(lines, marks, strict=True)
    ]
    for is_data in (has_time_and_number, lambda cells: all(map(LIKE_NUMBER.fullmatch, cells))):
        for number, cells in enumerate(rows):
            if len(cells) > 1 and is_data(cells):
                return number, marks[number]
    raise InputError(
        "no row near the top holds a time and a number",
        "Check that it is a table in CSV, .xlsx or JSON",
        file=path,
    )
