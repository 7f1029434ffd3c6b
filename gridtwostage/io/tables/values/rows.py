"""The cells under one header as numbers, the same way for a whole file, a log's tail and a stream."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice

from gridtwostage.errors import InputError
from gridtwostage.io.tables.checks.mixed import MixedSeries
from gridtwostage.io.tables.file.cells import is_gap
from gridtwostage.io.tables.mapping.channels import Channel, find_channels
from gridtwostage.io.tables.mapping.layout import ColumnLayout
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.table.header import Absent, Header, column_key
from gridtwostage.io.tables.table.numbers import NumberReader, is_ambiguous, split_unit
from gridtwostage.io.tables.table.units import parse_unit
from gridtwostage.io.tables.times.columns import TimeReader
from gridtwostage.io.tables.values.long import bare_tag, long_columns
from gridtwostage.io.tables.values.raw import EMPTY

BLOCK = "measurements"
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean", "summe", "gesamt")
# `1.410` is doubtful if, read as 1.41, it is below this share of the column's usual size.
_DOUBTFUL = 0.01
# The interval by which the usual size of an energy is judged, in hours.
_USUAL_HOURS = 0.25
_SIZED_ROWS = 200  # enough to show the size of each column
_MOST_TAGS = 20_000


class GapRow(InputError):
    """A row that is skipped even where a bad one is an error."""


def is_summary(cells: list[str]) -> bool:
    return cells[0].strip(" :").casefold() in _SUMMARIES


def tag_columns(header: Header, site: LogContext) -> tuple[int, int] | None:
    """For a log with one row per sensor, the columns of the sensor's name and of its value."""
    if site.form.long:
        return header.locate(site.form.long["name"]), header.locate(site.form.long["value"])
    is_wide = any(map(site.knows, header.names)) or any(map(header.find, site.form.mapped_names))
    return None if is_wide else long_columns(header.names)


def tags_in(rows: Iterable[list[str]], column: int) -> list[str]:
    tags: dict[str, None] = {}
    for cells in rows:
        if len(tags) < _MOST_TAGS:
            tags[cells[column].strip()] = None
    return list(filter(None, tags))


def with_mapped_tags(tags: Sequence[str], site: LogContext) -> list[str]:
    """For a part of a long log, which need not have shown every sensor that the scenario names."""
    known = set(map(_tag_key, tags))
    return [*tags, *dict.fromkeys(name for name in site.form.mapped_names if _tag_key(name) not in known)]


def _tag_key(tag: str) -> str:
    return column_key(bare_tag(tag))


class RowReader:
    """`tags` are the sensors of a log that has a row for each."""

    def __init__(self, header: Header, site: LogContext, tags: Sequence[str] = ()) -> None:
        self.header, self.tags, self.long = header, tags, tag_columns(header, site)
        self.times = TimeReader(header, site.form, site.zone, BLOCK)
        self.numbers = NumberReader(header, site.form.decimal, block=BLOCK)
        self.has_time = bool(self.times.columns)
        if self.long and not self.has_time:
            fix = "Name it under `measurements`: `columns: {time: {from: NAME}}`"
            raise header.error("a log with one row per sensor needs a `time` column", fix)
        named, taken = header, [*self.times.used, *(column for column, _ in header.where)]
        if self.long:
            named, taken = replace(header, names=list(tags), units=[], stack=[list(map(bare_tag, tags))]), []
        channels = find_channels(named, site, taken, tags=bool(self.long))
        self.layout = ColumnLayout(named, site, channels, taken, self.has_time)
        self.channels = self.layout.channels
        self._positions = [self.long[1]] if self.long else [channel.position for channel in self.channels]
        self.is_essential = self.layout.is_needed & ~self.layout.is_spare  # a bad cell there costs the row
        needed = (
            c.position
            for c, n in zip(self.channels, self.layout.is_needed, strict=True)
            if n and c.source.empty is None
        )
        self._last_needed = max(self._positions if self.long else needed, default=0)
        self._by_tag: dict[str, list[int]] = {}
        for number, channel in enumerate(self.channels if self.long else ()):
            self._by_tag.setdefault(_tag_key(channel.name), []).append(number)
        self._by_tag |= {tag: self._by_tag.get(_tag_key(tag), []) for tag in tags}

    def learn(self, rows: Callable[[], Iterable[list[str]]]) -> None:
        """Settle the decimal mark and the order of day and month, if these rows show them."""
        whole = (cells for cells in rows() if not self.is_cut_off(cells))
        ours = (cells for cells in whole if not self.long or self.channels_of(cells))
        self.numbers.learn(cells[position] for cells in ours for position in self._positions)
        if not self.numbers.decimal_mark:
            self._learn_from_sizes(islice(rows(), _SIZED_ROWS))
        self.times.learn(rows)

    def mixture(self) -> MixedSeries:
        return MixedSeries(self.times, self._positions, BLOCK, self.long[0] if self.long else None)

    def refuse_mixed(self, rows: Iterable[list[str]]) -> None:
        if (
            error := self.mixture()
            .see(cells for cells in rows if not self.long or self.channels_of(cells))
            .error()
        ):
            raise error

    def learn_row(self, cells: list[str]) -> None:
        """`learn` for a stream, which costs nothing once there is nothing more to settle."""
        has_numbers = self.numbers.decimal_mark or all(cells[p].isdigit() for p in self._positions)
        if not has_numbers or (self.has_time and not self.times.is_plain(cells)):
            self.learn(lambda: [cells])

    def _learn_from_sizes(self, rows: Iterable[list[str]]) -> None:
        """The mark is the decimal one if most of a column would be far too large otherwise."""
        votes = Counter[tuple[int, str]]()
        for cells in rows:
            for number in self.channels_of(cells) if self.long else range(len(self.channels)):
                channel = self.channels[number]
                if channel.source.counter or not (channel.meaning.is_power and channel.meaning.usual):
                    continue
                cell = split_unit(cells[self.long[1] if self.long else channel.position])[0]
                is_decimal = is_ambiguous(cell) and not _is_doubtful(channel, float(cell.replace(",", ".")))
                votes[number, cell[-4] if is_decimal else ""] += 1
        for (number, mark), found in votes.items():
            if mark and found > votes[number, ""] and mark == self.numbers.usual_mark(mark):
                self.numbers.decimal_mark = mark

    def adopt(self, other: "RowReader") -> None:
        """Take what another part of the same log has settled, where this one has not."""
        self.numbers.decimal_mark = self.numbers.decimal_mark or other.numbers.decimal_mark
        self.numbers.thousands_mark = self.numbers.thousands_mark or other.numbers.thousands_mark
        self.times.has_tight_ranges |= other.times.has_tight_ranges
        if self.times.day_first is None:
            self.times.day_first = other.times.day_first

    def is_cut_off(self, cells: list[str]) -> bool:
        """Whether the row ends before a cell that it needs. Its last number may then lack digits too."""
        return isinstance(cells[self._last_needed], Absent)

    def is_blank(self, cells: list[str]) -> bool:
        return all(is_gap(cells[position]) for position in self._positions)

    def channels_of(self, cells: list[str]) -> list[int]:
        """The channels that a row of a long log is for: none if its sensor is not read."""
        tag = cells[self.long[0]].strip() if self.long else ""
        return self._by_tag[tag] if tag in self._by_tag else self._by_tag.get(_tag_key(tag), [])

    def read(
        self, cells: list[str], line: int | None, channels: Sequence[int] | None = None
    ) -> tuple[list[float], dict[int, InputError]]:
        """The numbers of all channels, or of those of a long row, and why one cannot be read."""
        self.header.check_width(cells, line)
        if self.is_cut_off(cells):
            place = self.header.place(line, self._last_needed)
            raise GapRow(
                "the row is cut off", "Complete it, or remove it", file=self.header.file, place=place
            )
        if channels is None:
            if plain := self.numbers.read_plain([cells[p] for p in self._positions]):
                return plain, {}
            channels = range(len(self.channels))
        numbers, faults = [], {}
        for number in channels:
            channel = self.channels[number]
            try:
                numbers.append(self._read(channel, cells, line))
            except InputError as error:
                numbers.append(math.nan)
                faults[number] = error
        return numbers, faults

    def _read(self, channel: Channel, cells: list[str], line: int | None) -> float:
        position = self.long[1] if self.long else channel.position
        (cell, suffix), factor = split_unit(cells[position]), 1.0
        if suffix and not (factor := _conversion(suffix, channel)):
            cell = cells[position]
        if math.isnan(number := self.numbers.read(cell, line, position) * (factor or 1.0)):
            return math.nan if channel.source.empty is None else EMPTY
        if not self.numbers.decimal_mark and is_ambiguous(cell) and _is_doubtful(channel, number):
            raise self.numbers.ambiguous(cell, line, position)
        return number


def _conversion(suffix: str, channel: Channel) -> float:
    """From the unit in a cell to its column's, or 0 if the two do not fit."""
    own, unit = channel.unit, parse_unit(suffix, channel.meaning.measure)
    if unit is None or unit == own:
        return float(unit is not None)
    is_alike = (unit.measure, unit.is_energy) == (own.measure, own.is_energy) and "pu" not in (
        unit.name,
        own.name,
    )
    # A `scale` may have been meant to do the same, and mW is no MW.
    return own.size / unit.size if is_alike and channel.source.scale == 1 and suffix[0] != "m" else 0.0


def _is_doubtful(channel: Channel, number: float) -> bool:
    usual = channel.meaning.usual * (_USUAL_HOURS if channel.unit.is_energy else 1.0)
    return channel.meaning.is_power and abs(number * channel.gain) / channel.unit.size < _DOUBTFUL * usual
