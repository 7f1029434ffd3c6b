"""Finding the header of a table whose form a scenario describes: a log, a forecast or a price file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from gridtwostage.io.tables.file.cells import MAX_BYTES
from gridtwostage.io.tables.file.formats import CSV, JSON, open_table
from gridtwostage.io.tables.table.header import (
    HEADER_SCORE,
    Header,
    Score,
    column_key,
    find_header,
    given_header,
)
from gridtwostage.io.tables.table.rows import Table
from gridtwostage.io.tables.table.units import without_unit
from gridtwostage.io.tables.times.names import is_time
from gridtwostage.io.text import FilePath, decode_text, read_bytes
from gridtwostage.messages import show
from gridtwostage.problem.site import TableFormat


class HeaderFinder:
    """`score` and `expected` are for the standard names. `names` are further columns that `form` names."""

    def __init__(self, form: TableFormat, score: Score, expected: str, names: Iterable[str] = ()) -> None:
        self.form, self._standard_score = form, score
        mapped = list(names) or form.mapped_names
        self._keys, self._time_keys = set(map(column_key, mapped)), set(map(column_key, form.time.names))
        self.expected = ", ".join(map(show, [*form.time.names, *mapped][:4])) if mapped else expected

    def score(self, cells: list[str]) -> int:
        if not self._keys and not self._time_keys:
            return self._standard_score(cells)
        keys = {column_key(spelling) for cell in cells for spelling in (cell, without_unit(cell))}
        has_time = bool(keys & self._time_keys) or any(map(is_time, cells))
        # Without its time, a line that starts with an empty cell is the upper part of a header.
        whole = has_time or bool(cells[0]) or "column_1" in self._time_keys
        named = len(keys & self._keys) if whole else 0
        words = len(cells) > 1 and all(any(map(str.isalpha, cell)) for cell in cells if cell)
        return self._standard_score(cells) + HEADER_SCORE * (named + (has_time and words and all(cells[:2])))

    def find(
        self, lines: Iterator[str], file: FilePath, kind: str = CSV, *, looks_below: bool = True
    ) -> tuple[Header, Iterator[str]]:
        """The header, and the lines below its first. Unless it `looks_below`, it waits for none of those."""
        if self.form.header and kind != JSON:
            first = next(lines, "")
            header, lines = given_header(self.form.header, first, file), chain([first], lines)
        else:
            header = find_header(lines, file, score=self.score, expected=self.expected, kind=kind)
        return self.completed(header, lines) if looks_below else (header, lines)

    def completed(self, header: Header, lines: Iterator[str]) -> tuple[Header, Iterator[str]]:
        """With the rows of names and units that follow its first. They stay among the lines."""
        seen: list[str] = []
        for text in lines:
            seen.append(text)
            before, header = header, header.with_row_below(text)
            if header is before or header.units:
                break
        return self.filtered(header), chain(seen, lines)

    def filtered(self, header: Header) -> Header:
        where = tuple((header.locate(name), text.casefold()) for name, text in self.form.where.items())
        return replace(header, where=where)

    def read(self, path: FilePath) -> Table:
        with open_table(path, self.form) as (file, kind):
            lines = decode_text(read_bytes(file, path, MAX_BYTES), path).split("\n")
        header = self.find(iter(lines), path, kind)[0]
        return Table(header, lines[header.line :])
