"""A table's header: where it is, what its columns are called, and which rows below it hold data."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest

from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.cells import LIKE_NUMBER, LIKE_TIME, is_gap
from gridtwostage.io.tables.file.formats import CSV, JSON
from gridtwostage.io.tables.table.units import is_date_pattern, is_unit, without_unit
from gridtwostage.io.tables.times.zones import zone_in_header
from gridtwostage.io.text import FilePath
from gridtwostage.messages import show, suggest

MAX_TITLE_LINES = 100
# The semicolon is first so that it wins a tie: a table of one column may then hold decimal commas.
DELIMITERS = ";,\t|"
HEADER_SCORE = 2
_UNIT_CHARS = 8  # a unit that gts does not know, such as Ah or rpm, is no longer than this
_NAMES_ZONE = re.compile(r"time[ _]?zone|zeitzone|\btimes? (are )?in\b", re.I)

# How much a row looks like the header. The first to reach `HEADER_SCORE` is taken for it.
Score = Callable[[list[str]], int]


class Absent(str):
    """A cell beyond the end of a short row. It reads as an empty one."""


class NoHeader(InputError):
    """No line near the top of the file names the columns."""


def column_key(name: str) -> str:
    """A header cell without its case, spaces and punctuation: `P (MW)` is `p_mw`."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def split_cells(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a cell beyond the csv module's size limit: the reader of that cell will object
            pass
    return text.split(delimiter)


def is_units_row(cells: Sequence[str]) -> bool:
    """Units alone, but for a first cell that may be a word, such as `Unit`, a zone or the dates' pattern."""
    if not cells or not _is_label(cells[0]):
        return False
    rest = [cell.strip() for cell in cells[1:] if cell.strip(" -[]()")]
    other = [c for c in rest if not (is_unit(c) or is_date_pattern(c) or c[0] + c[-1] == "[]")]
    are_short = all(len(cell) <= _UNIT_CHARS and _is_label(cell) for cell in other)
    return any(map(is_unit, rest)) and are_short and 2 * len(other) < len(rest)


def _is_label(cell: str) -> bool:
    """Whether the cell is neither a time nor a number. A zone's offset is no time."""
    cell = re.sub(r"(?<![\d:])[+-]\d\d?:\d\d", "", cell).strip()
    return not (cell[:1].isdigit() or LIKE_TIME.search(cell) or LIKE_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Header:
    file: str
    line: int  # 0 if the file has none, and the names come from elsewhere
    delimiter: str
    names: list[str]
    units: list[str] = field(default_factory=list)  # from a row of units
    stack: list[list[str]] = field(default_factory=list)  # the rows of a header of several lines
    where: tuple[tuple[int, str], ...] = ()  # the cells that a row must have to be read
    format: str = CSV  # that the file came in
    zone_title: str = ""  # a line above the header that names a time zone

    def place(self, line: int | None = 0, column: int | None = None) -> str:
        """A line: by default the header's own, and None where the number is not known."""
        places = [f"line {line or self.line}"] if line is not None and (line or self.line) else []
        if self.format == JSON:
            places = [f"record {line - self.line}"] if line and line > self.line else []
        if column is not None:
            places.append(f"column {show(self.name(column))}")
        return ", ".join(places)

    def error(self, cause: str, fix: str, line: int | None = 0, column: int | None = None) -> InputError:
        return InputError(cause, fix, file=self.file, place=self.place(line, column))

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def unit(self, column: int) -> str:
        return self.units[column].strip(" []()") if column < len(self.units) else ""

    def said(self, column: int) -> str:
        """All that the header's lines say of that column."""
        cells = (row[column].strip() for row in (self.names, *self.stack, self.units) if column < len(row))
        return " ".join(dict.fromkeys(cells)).strip()

    def with_row_below(self, text: str) -> "Header":
        """With a row of units, or with a second row of names as Victron writes it. Else it is unchanged."""
        cells = [cell.strip() for cell in split_cells(text, self.delimiter)]
        if self.units or cells == self.names:
            return self
        if is_units_row(cells):
            return replace(self, units=cells)
        named = [cell for cell in cells[1:] if cell]
        is_names = bool(named) and all(_is_label(cell) and not is_gap(cell) for cell in named)
        if (
            self.stack
            or not is_names
            or (cells[0] and not (_is_label(cells[0]) and zone_in_header(cells[0])))
        ):
            return self
        pairs = zip_longest(self.names[1:], cells[1:], fillvalue="")
        names = [low if named.count(low) == 1 else f"{high} {low}".strip() for high, low in pairs]
        return replace(self, names=[self.names[0], *names], stack=[self.names, cells])

    @cached_property
    def _own_rows(self) -> dict[str, list[list[str]]]:
        """The header's rows, by their first cell. A logger may write them again further down."""
        rows = [row for row in (self.names, self.units, *self.stack) if row]
        return {row[0]: [other for other in rows if other[0] == row[0]] for row in rows}

    @cached_property
    def _spellings(self) -> dict[tuple[int, str], list[int]]:
        """The columns that go by each spelling, with its rank: the exact name is 0."""
        found: dict[tuple[int, str], list[int]] = {}
        for column, name in enumerate(self.names):
            others = [without_unit(name), f"column {column + 1}"]
            others += ["value"] * (self.format == JSON and len(self.names) == 2 and column == 1)
            others += [row[column] for row in self.stack if column < len(row)]
            for key in {(0, name), (1, column_key(name)), *((2, column_key(other)) for other in others)}:
                found.setdefault(key, []).append(column)
        return found

    def find(self, name: str) -> list[int]:
        """The columns that a scenario may mean by this name."""
        keys = ((0, name), (1, column_key(name)), (2, column_key(name)))
        return next((self._spellings[key] for key in keys if key[1] and key in self._spellings), [])

    def lone_column(self, taken: Collection[int]) -> int | None:
        """The one column of a JSON file beside its times. In a map from time to value it has no name."""
        others = [column for column in range(len(self.names)) if column not in taken]
        return others[0] if self.format == JSON and len(others) == 1 else None

    def locate(self, name: str) -> int:
        found = self.find(name)
        if not found:
            cause = f"the scenario names {show(name)}, which this file does not have"
            raise self.error(cause, suggest(name, filter(None, self.names)))
        if len(found) > 1:
            fix = f"Name one by its place, such as `column {found[0] + 1}`"
            raise self.error(f"{len(found)} columns go by the name {show(name)}", fix)
        return found[0]

    def data_cells(self, cells: list[str]) -> list[str] | None:
        """The cells, padded to the header's width. None for an empty row, a comment or the header again."""
        first = cells[0].strip(" \t\ufeff") if cells else ""
        if not first and not "".join(cells).strip():
            return None
        if first.startswith("# ") or first == "#":
            return None
        for row in self._own_rows.get(first, ()):
            if [cell.strip() for cell in cells[1 : len(row)]] == row[1:]:
                return None
        cells = cells + [Absent()] * (len(self.names) - len(cells))
        if self.where and any(cells[column].strip().casefold() != text for column, text in self.where):
            return None
        return cells

    def split(self, text: str) -> list[str] | None:
        return self.data_cells(split_cells(text, self.delimiter))

    def check_width(self, cells: list[str], line: int | None) -> None:
        if len(cells) > len(self.names) and "".join(cells[len(self.names) :]).strip():
            fix = "Check for a stray separator, or for decimal commas in a comma-separated file"
            raise self.error(
                f"the row has {len(cells)} cells, but the header has {len(self.names)}", fix, line
            )


def find_header(
    lines: Iterable[str], file: FilePath, *, score: Score, expected: str, kind: str = CSV
) -> Header:
    """Consume lines up to and including the header. `expected` describes its columns, for the error."""
    closest: tuple[tuple[int, int], int, str] | None = None
    above: list[str] = []
    marks = DELIMITERS if kind == CSV else "\t"
    for line, text in enumerate(islice(lines, MAX_TITLE_LINES + 1), 1):
        splits = {mark: [cell.strip() for cell in split_cells(text, mark)] for mark in marks}
        for mark, cells in splits.items():
            if is_date_pattern(cells[0]) and is_units_row(cells):
                return _stacked(Header(str(file), line, mark, cells, format=kind), above)
        ranks = {mark: (score(cells), len(cells)) for mark, cells in splits.items()}
        delimiter = max(ranks, key=ranks.__getitem__)
        if ranks[delimiter][0] >= HEADER_SCORE or kind == JSON:
            names = splits[delimiter]
            while len(names) > 1 and not names[-1]:
                names.pop()
            title = next(filter(_NAMES_ZONE.search, above), "")
            return Header(str(file), line, delimiter, names, format=kind, zone_title=title)
        if any(splits[delimiter]) and (closest is None or ranks[delimiter] > closest[0]):
            closest = ranks[delimiter], line, text
        above.append(text)
    fix = f"It needs a header row with the columns {expected}"
    if closest is None:
        raise NoHeader("the file is empty", fix, file=file)
    cause = f"no header with known columns was found; this line reads {show(closest[2])}"
    raise NoHeader(cause, fix, file=file, place=f"line {closest[1]}")


def _stacked(last: Header, above: list[str]) -> Header:
    """A header that ends in its row of units, as SMA's does. The rows above that name the columns."""
    stack = [last.names]
    for text in reversed(above):
        cells = [cell.strip() for cell in split_cells(text, last.delimiter)]
        if len(cells) != len(last.names) or not any(cells[1:]) or cells[0].startswith("sep="):
            break
        stack.insert(0, cells)
    names = [" ".join(filter(None, parts[:-1])) or parts[-1] for parts in zip(*stack, strict=True)]
    return replace(last, names=names, units=last.names, stack=stack)


def given_header(names: Sequence[str], first_line: str, file: FilePath) -> Header:
    """For a file with no header of its own, whose first line shows the separator."""
    delimiter = min(DELIMITERS, key=lambda mark: abs(len(split_cells(first_line, mark)) - len(names)))
    return Header(str(file), 0, delimiter, list(names))
