"""The rows of a log's files as one series in order of time, with what could not be read."""

import math
import time
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from gridtwostage.arrays import Ints
from gridtwostage.clock import DAY, offsets
from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.table.header import Header
from gridtwostage.io.tables.table.numbers import AmbiguousNumber
from gridtwostage.io.tables.times.columns import Stamp, TimeReader
from gridtwostage.io.tables.times.zones import Clock
from gridtwostage.io.tables.values.empty import EmptyCells
from gridtwostage.io.tables.values.long import gather
from gridtwostage.io.tables.values.raw import RawRows
from gridtwostage.io.tables.values.rows import (
    BLOCK,
    GapRow,
    RowReader,
    is_summary,
    tag_columns,
    tags_in,
    with_mapped_tags,
)
from gridtwostage.messages import count, show

Row = tuple[int | None, list[str]]  # the line number is not known in the tail of a long file
# The present, and the reach of a tail, go by most of this many rows: one wrong clock does not count.
DECIDING_ROWS = 15
_LAST_ROWS = 3  # the same for where the log ends
_NO_TIME = Stamp(math.nan)


@dataclass(frozen=True)
class FileRows:
    """Rows of one file. `sample` holds rows from elsewhere in it, which show its style and its sensors."""

    header: Header
    rows: Callable[[], Iterable[Row]]
    sample: Sequence[list[str]] = ()
    unfinished: list[str] | None = None  # a last line with no line ending

    def cells(self) -> Iterator[list[str]]:
        yield from self.sample
        yield from (cells for _, cells in self.rows())


class Scan:
    """Reads `parts`, the oldest first. If `strict`, a bad row raises `InputError` and is not just noted."""

    def __init__(self, parts: Sequence[FileRows], site: LogContext, *, strict: bool) -> None:
        self.strict, self.notes = strict, list[str]()
        self.skipped: list[tuple[float, InputError]] = []  # each with the time of the last good row above it
        self.faults: list[tuple[float, int, InputError]] = []  # unreadable cells, by time and channel
        # For each sensor, the times of such cells and the error of the last. They cost no row.
        self.sensor_faults: dict[int, tuple[list[float], InputError]] = {}
        self.is_reversed = self.starts_in_repeated_hour = self.is_cut_short = False
        self.seconds_back = 0.0  # by which the last rows lie before the newest
        self.alerts: list[str] = []
        self.goes_on_to = -math.inf  # the time of the last row, if that is passed over
        self.ends_unfinished = False
        self._newest = -math.inf
        self._left_out: tuple[FileRows, str] | None = None
        readers = self._readers(parts, site)
        self.reader = readers[-1][1]
        self._clocks: dict[int, Clock] = defaultdict(self.reader.times.clock)
        series = [self._read(part, reader) for part, reader in readers]
        for number in range(len(series) - 1):
            # Where files overlap, the newer has the last word.
            own, *later = (raw.seconds + 1j * tags for raw, tags in series[number:])  # time and sensor
            keep, (raw, tags) = ~np.isin(own, np.concatenate(later)), series[number]
            series[number] = raw[keep], tags[keep]
        raw, tags = RawRows.join([raw for raw, _ in series]), np.concatenate([tags for _, tags in series])
        self.first_seconds = raw.seconds[:DECIDING_ROWS]
        if len(raw) and self.reader.has_time:
            order = self._order(raw, tags)
            raw, tags = raw[order], tags[order]
        if self._left_out:
            # Files that run side by side are no rotation, and the one left out may hold what is needed.
            part, text = self._left_out
            is_beside = len(raw) and _last_time(part, site) > raw.seconds[0]
            (self.alerts if is_beside else self.notes).append(text)
        if self.reader.long and len(raw):
            raw = gather(raw, tags.tolist(), len(self.reader.channels))
        self.raw = EmptyCells(self.reader.layout).fill(raw, is_last=not site.is_forecast)

    def _readers(self, parts: Sequence[FileRows], site: LogContext) -> list[tuple[FileRows, RowReader]]:
        longs = ((part, tag_columns(part.header, site)) for part in parts)
        tags = list(
            dict.fromkeys(tag for part, long in longs if long for tag in tags_in(part.cells(), long[0]))
        )
        tags = tags if self.strict else with_mapped_tags(tags, site)
        readers: list[tuple[FileRows, RowReader]] = []
        for part in reversed(parts):
            try:
                reader = RowReader(part.header, site, tags)
                if readers and (not reader.has_time or bool(reader.long) != bool(readers[-1][1].long)):
                    raise part.header.error("the file has another form than the newest", "")
            except InputError as error:
                if not readers:
                    raise
                self._left_out = part, f"left out {part.header.file} and the files before it: {error.cause}"
                self.is_cut_short = True
                break
            reader.learn(part.cells)
            reader.refuse_mixed(cells for _, cells in part.rows())
            readers.insert(0, (part, reader))
        for _, reader in readers:
            for _, other in readers:
                reader.adopt(other)
        return readers

    def _read(self, part: FileRows, reader: RowReader) -> tuple[RawRows, Ints]:
        """With the channel of each row of a long log."""
        numbers, stamps, zones, example = array("d"), array("d"), list[tzinfo | None](), ""
        now = math.inf if reader.layout.site.is_forecast else time.time()
        skipped: list[tuple[int, InputError]] = []
        faults: list[tuple[int, int, InputError]] = []
        passed_over, text_rows, texts = None, defaultdict[int, list[int]](list), dict[int, InputError]()
        for line, cells in part.rows():
            passed_over = cells
            channels = reader.channels_of(cells) if reader.long else None
            if channels == []:
                continue
            if is_summary(cells):
                self.notes.append(f"skipped the summary row {show(cells[0])}")
                continue
            try:
                found, bad = reader.read(cells, line, channels)
                stamp = self._stamp(reader, cells, line, found, bad)
            except InputError as error:
                if isinstance(error, GapRow) or not (self.strict or isinstance(error, AmbiguousNumber)):
                    skipped.append((len(zones) - 1, error))
                    continue
                raise
            passed_over = None
            # A portal's export of today has blank rows for the hours still to come.
            if (
                stamp.wall > now - DAY
                and reader.is_blank(cells)
                and Clock().utc(stamp.wall, stamp.zone) > now
            ):
                continue
            for channel, fault in bad.items():
                if reader.is_essential[channel]:
                    faults.append((len(zones), channel, fault))
                else:
                    text_rows[channel].append(len(zones))
                    texts[channel] = fault
            numbers.extend(found)
            for channel in channels or (0,):
                stamps.extend((stamp.wall, stamp.length, line or 0, channel))
                zones.append(stamp.zone)
            example = example or (reader.times.text(cells) if reader.has_time else "")
        seconds, lengths, lines, tags = np.array(stamps).reshape(-1, 4).T.copy()
        values = np.array(numbers).reshape(-1, 1 if reader.long else len(reader.channels))
        order, tags = np.arange(len(seconds)), tags.astype(np.int64)
        if reader.has_time and len(seconds):
            reader.times.check_series(seconds, example)
            if np.sign(np.diff(seconds)).sum() < 0:
                order, self.is_reversed = order[::-1], True
            self.starts_in_repeated_hour |= not self._clocks and len(set(offsets(seconds[0], zones[0]))) > 1
            for row in order.tolist() if any(zones) else ():
                seconds[row] = self._clocks[tags[row]].utc(seconds[row], zones[row])
        self.skipped += [(seconds[row] if row >= 0 else self._newest, error) for row, error in skipped]
        self._newest = seconds[order[-1]] if len(seconds) else self._newest
        if reader is not self.reader and len(skipped) > 1 and not len(seconds):
            self.alerts.append(f"no row of {part.header.file} is usable: {skipped[-1][1].cause}")
        if last := part.unfinished or passed_over:
            self.goes_on_to = _seconds(reader.times, last, self._newest)
            self.ends_unfinished = bool(part.unfinished)
        # An older file may have its columns in another order.
        moved = dict(enumerate(range(len(reader.channels))))
        if reader is not self.reader and not reader.long:
            places = {channel.key: number for number, channel in enumerate(reader.channels)}
            picks = [places.get(channel.key, -1) for channel in self.reader.channels]
            values = np.column_stack([values, np.full(len(values), np.nan)])[:, picks]
            moved = {old: new for new, old in enumerate(picks)}
        self.faults += [(seconds[row], moved[n], error) for row, n, error in faults if n in moved]
        for n in texts.keys() & moved.keys():
            earlier = self.sensor_faults.get(moved[n], ([],))[0]
            self.sensor_faults[moved[n]] = [*earlier, *seconds[text_rows[n]].tolist()], texts[n]
        raw = RawRows.of(seconds, lengths, lines.astype(np.int64), values)
        return raw[order], tags[order]

    def _stamp(
        self,
        reader: RowReader,
        cells: list[str],
        line: int | None,
        found: list[float],
        bad: dict[int, InputError],
    ) -> Stamp:
        """The row's time. Raises for a row that must not be kept."""
        for error in (error for number, error in bad.items() if reader.is_essential[number]):
            # Unless the file has shown its decimal mark, the rows that do read may be misread too.
            if self.strict or (isinstance(error, AmbiguousNumber) and not reader.numbers.decimal_mark):
                raise error
        try:
            stamp = reader.times.read(cells, line) if reader.has_time else _NO_TIME
        except InputError as error:
            if not any(map(math.isfinite, found)):  # a footer, say
                raise GapRow(error.cause, error.fix, file=error.file, place=error.place) from None
            raise
        if reader.has_time and math.isnan(stamp.wall):
            place = reader.header.place(line, reader.times.columns[0])
            raise GapRow("the time is missing", "Fill in the cell", file=reader.header.file, place=place)
        return stamp

    def _order(self, raw: RawRows, tags: Ints) -> Ints:
        """The rows to keep, in order of time."""
        seconds, rows = raw.seconds, np.arange(len(raw))
        if not self.strict:
            # One row with a clock far ahead must not become the whole window while good rows follow it.
            lasts = len(tags) - 1 - np.unique(tags[::-1], return_index=True)[1]
            ahead = seconds > max(seconds[lasts].max(), np.median(seconds[-DECIDING_ROWS:])) + DAY
            if ahead.any():
                self.notes.append(
                    f"skipped {count(int(ahead.sum()), 'row')} dated over a day after the last ones"
                )
            rows = rows[~ahead]
            ends = max(seconds[lasts].max(), np.median(seconds[-_LAST_ROWS:]))
            self.seconds_back = float(seconds[rows].max() - ends)
        if self.is_reversed or (not self.reader.long and (np.diff(seconds[rows]) < 0).any()):
            self.notes.append("sorted the rows by time")
        return rows[np.argsort(seconds[rows], kind="stable")]


def _seconds(times: TimeReader, cells: list[str], after: float = -math.inf) -> float:
    """NaN if the row has no time that can be read."""
    stamp = times.read_if_any(cells)
    return times.clock(after).utc(stamp.wall, stamp.zone)


def _last_time(part: FileRows, site: LogContext) -> float:
    try:
        times, rows = TimeReader(part.header, site.form, site.zone, BLOCK), list(part.cells())
        times.learn(rows.copy)
    except InputError:
        return math.nan
    return _seconds(times, rows[-1]) if rows else math.nan
