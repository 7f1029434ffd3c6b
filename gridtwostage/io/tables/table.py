"""CSV as people save it: any common separator, with titles above the header and empty rows anywhere."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from gridtwostage.errors import InputError
from gridtwostage.io.messages import show
from gridtwostage.io.text import MIB, FilePath, read_text

MAX_BYTES = 256 * MIB
MAX_TITLE_LINES = 100
# The semicolon is first so that it wins a tie: a table of one column may then hold decimal commas.
_DELIMITERS = ";,\t|"
HEADER_SCORE = 2

# How much a row looks like the header. The first to reach `HEADER_SCORE` is taken for it.
Score = Callable[[list[str]], int]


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


@dataclass(frozen=True)
class Header:
    file: str
    line: int
    delimiter: str
    names: list[str]

    def error(self, cause: str, fix: str, line: int | None = 0, column: int | None = None) -> InputError:
        """An error at a line: by default the header's own, and None where the number is not known."""
        places = [] if line is None else [f"line {line or self.line}"]
        if column is not None:
            places.append(f"column {show(self.names[column])}")
        return InputError(cause, fix, file=self.file, place=", ".join(places))

    def data_cells(self, cells: list[str]) -> list[str] | None:
        """The cells, padded to the header's width. None for an empty row, a comment or the header again."""
        first = cells[0].strip(" \t\ufeff") if cells else ""
        if not first and not "".join(cells).strip():
            return None
        if first.startswith("# ") or first == "#":
            return None
        if first == self.names[0] and [cell.strip() for cell in cells[1 : len(self.names)]] == self.names[1:]:
            return None
        return cells + [""] * (len(self.names) - len(cells))

    def split(self, text: str) -> list[str] | None:
        return self.data_cells(split_cells(text, self.delimiter))

    def check_width(self, cells: list[str], line: int | None) -> None:
        if len(cells) > len(self.names) and "".join(cells[len(self.names) :]).strip():
            fix = "Check for a stray separator, or for decimal commas in a comma-separated file"
            raise self.error(
                f"the row has {len(cells)} cells, but the header has {len(self.names)}", fix, line
            )


def find_header(lines: Iterable[str], file: FilePath, *, score: Score, expected: str) -> Header:
    """Consume lines up to and including the header. `expected` describes its columns, for the error."""
    closest: tuple[tuple[int, int], int, str] | None = None
    for line, text in enumerate(islice(lines, MAX_TITLE_LINES + 1), 1):
        splits = {mark: [cell.strip() for cell in split_cells(text, mark)] for mark in _DELIMITERS}
        ranks = {mark: (score(cells), len(cells)) for mark, cells in splits.items()}
        delimiter = max(ranks, key=ranks.__getitem__)
        if ranks[delimiter][0] >= HEADER_SCORE:
            names = splits[delimiter]
            while not names[-1]:
                names.pop()
            return Header(str(file), line, delimiter, names)
        if any(splits[delimiter]) and (closest is None or ranks[delimiter] > closest[0]):
            closest = ranks[delimiter], line, text
    fix = f"It needs a header row with the columns {expected}"
    if closest is None:
        raise InputError("the file is empty", fix, file=file)
    cause = f"no header with known columns was found; this line reads {show(closest[2])}"
    raise InputError(
        cause, f"{fix}, separated by commas, semicolons or tabs", file=file, place=f"line {closest[1]}"
    )


@dataclass(frozen=True)
class Table:
    header: Header
    lines: list[str]  # those below the header

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each data row with its line number, padded to the header's width."""
        done = 0
        while done < len(self.lines):
            text, line = self.lines[done], self.header.line + done + 1
            cells, used = self._quoted_row(done) if '"' in text else (text.split(self.header.delimiter), 1)
            done += used
            if data := self.header.data_cells(cells):
                yield line, data

    def _quoted_row(self, start: int) -> tuple[list[str], int]:
        """The cells of a row with quotes, and the number of lines that it spans."""
        lines = (self.lines[number] + "\n" for number in range(start, len(self.lines)))
        reader = csv.reader(lines, delimiter=self.header.delimiter, skipinitialspace=True, strict=True)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            if self.lines[start].count('"') % 2 == 0:  # only padding after a closing quote
                return split_cells(self.lines[start], self.header.delimiter), 1
            line = self.header.line + start + 1
            raise self.header.error("a quote is never closed", "Close or remove it", line) from None


def read_table(path: FilePath, *, score: Score, expected: str) -> Table:
    lines = read_text(path, max_bytes=MAX_BYTES).split("\n")
    header = find_header(lines, path, score=score, expected=expected)
    return Table(header, lines[header.line :])
