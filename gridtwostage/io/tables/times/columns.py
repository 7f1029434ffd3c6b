"""How a table's times are read, from one column or from several."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, FIRST_DATED, HOUR, offsets, zone_named
from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.cells import NeedsKeys, is_gap
from gridtwostage.io.tables.table.header import Header, column_key
from gridtwostage.io.tables.table.units import spaced
from gridtwostage.io.tables.times import stamps
from gridtwostage.io.tables.times.names import is_aemo, time_columns, time_kind, usual_choice
from gridtwostage.io.tables.times.numbered import Numbering, day_span, number_in
from gridtwostage.io.tables.times.zones import Clock, has_zone, zone_in_header
from gridtwostage.messages import show
from gridtwostage.problem.site import TableFormat

_ISO_FIX = "Write times like 2024-03-31T14:05:00"
AEMO_ZONE = "Australia/Brisbane"
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|\+\d\d:\d\d)?")
_WALL_EPOCH = datetime(1970, 1, 1)
_PLAIN = re.compile(r"[\d./-]+[ T][\d:.]+Z?")
_RANGE = re.compile(r"(.*\d:\d\d.*?)(?:\s+(?:-|to|bis)\s+|\s*[–—]\s*|/(?=\d{4}-))(.*\d:\d\d.*)")
# `07:00-08:00`, which after a date could as well be a time and its offset.
_TIGHT_RANGE = re.compile(r"((.*[ T])?\d\d?:\d\d(:\d\d)?)-(\d\d?:\d\d(?(3):\d\d))")
_HOURS = re.compile(r"(\d\d?)\s*[-–]\s*(\d\d?)")
_DATED = re.compile(r"\d{1,4}([-/.])\w{1,9}\1\d{2,4},?[ T]+\d\d?:")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?$")
_HOUR_OF_HALF = re.compile(r"(\d\d?)\s*([ap]m)", re.I)
_SAMPLE_ROWS = 50
# Great Britain and New Zealand have half-hours under these names.
_HALF_HOURS = re.compile(r"(settlement|trading)_?period")


class UnsettledOrder(InputError):
    """Nothing shows whether the day or the month comes first."""


class Stamp(NamedTuple):
    wall: float  # seconds since 1970, as the clock of `zone` shows them; NaN for a gap
    zone: tzinfo | None = None
    length: float = math.nan  # of the row's interval, if the row gives its end as well


class TimeReader:
    """Reads one table's times. `block` names the scenario's block that describes the table.

    A `daily` table, such as a tariff's, may give hours such as `7` or `7 AM` with no date.
    """

    def __init__(
        self, header: Header, form: TableFormat, zone: str | None, block: str, *, daily: bool = False
    ) -> None:
        self.header, self._block, self._daily = header, block, daily
        kinds, period = time_columns(header), form.time.period
        self.columns = [header.locate(name) for name in form.time.names] or usual_choice(kinds, daily=daily)
        kind = self._kind(self.columns[-1]) if self.columns else None
        if len(self.columns) == 1 and kind in ("time", "start", "end", "hour", "period") and "date" in kinds:
            self.columns.insert(0, kinds["date"])
        self.period_column = header.locate(period["from"]) if period else None
        self.period_minutes: float | None = period["minutes"] if period else None
        if period and self.columns[1:] == [self.period_column]:
            self.columns.pop()
        is_numbered = kind == "hour" or (len(self.columns) == 2 and kind in (None, "period", "time"))
        self._number_column = self.columns[-1] if is_numbered else None
        self._is_hours, self._numbering = kind == "hour", Numbering()
        said = " ".join(map(header.said, self.columns))
        if kind == "hour":
            kind = (
                "end"
                if re.search(r"end|\bhe\b", said, re.I)
                else "start"
                if "begin" in said.lower()
                else None
            )
        self.is_aemo = len(self.columns) == 1 and not period and is_aemo(header, self.columns[0])
        self.stamp = form.stamp or ("end" if self.is_aemo else kind if kind in ("start", "end") else None)
        self.stamp = "start" if period and not self._is_hours else self.stamp
        self.end_column = kinds.get("end") if kind == self.stamp == "start" else None
        own = zone_named(form.time.zone) or zone_in_header(said) or zone_in_header(header.zone_title)
        self.zone = own or zone_named(AEMO_ZONE if self.is_aemo else zone)
        self._zone_column = None if own else kinds.get("zone")
        hint = re.search(r"(?:^|_)(dd?_mm?|mm?_dd?)_yy", column_key(said))
        order = form.time.order or (hint[1] if hint else None)
        self.day_first = order.startswith("d") if order and order != "ymd" else None
        self.has_tight_ranges = False
        self.assumed: list[str] = []  # what the file does not settle, for a warning

    def _kind(self, column: int) -> str | None:
        return time_kind(self.header.names[column]) or time_kind(self.header.unit(column))

    @property
    def used(self) -> list[int]:
        others = (self.end_column, self.period_column, self._zone_column)
        return self.columns + [column for column in others if column is not None]

    @property
    def naming_fix(self) -> str:
        """For the error about a table that needs a time column and has none."""
        return f"Add one, or name it under `{self._block}`: `columns: {{time: {{from: NAME}}}}`"

    @property
    def from_start(self) -> bool:
        """Whether a row's time, as it is read, is the start of its interval."""
        return self.stamp == "start" or self.period_minutes is not None

    @property
    def from_end(self) -> bool:
        """Whether the file or the scenario says that it is the end."""
        return self.stamp == "end" and not self.from_start

    def clock(self, after: float = -math.inf) -> Clock:
        return Clock(after, ends=self.from_end)

    def text(self, cells: Sequence[str]) -> str:
        last = cells[self.columns[-1]].strip()
        if self._is_hours and (found := _HOURS.fullmatch(last)):
            last = f"{found[1]}:00 - {found[2]}:00"
        elif self._is_hours and (hour := number_in(last)) is not None:
            last = f"{hour}:00"
        elif self._daily and (found := _HOUR_OF_HALF.fullmatch(last)):
            last = f"{found[1]}:00 {found[2]}"
        # A market's day may begin on the day before in UTC, so a time that has its own date keeps it.
        if len(self.columns) > 1 and not (last.startswith(date := self._date(cells)) or _DATED.match(last)):
            last = f"{date} {last}"
        return last if self.period_column is None else f"{last} {cells[self.period_column].strip()}"

    def _date(self, cells: Sequence[str]) -> str:
        """A spreadsheet keeps a date as its midnight."""
        return _MIDNIGHT.sub("", cells[self.columns[0]].strip())

    def is_plain(self, cells: Sequence[str]) -> bool:
        """Whether the row's time is one cell in ISO 8601, which shows all there is to know of it."""
        is_alone = len(self.columns) == 1 and self.period_column is None
        return is_alone and _ISO.fullmatch(cells[self.columns[0]]) is not None

    def learn(self, rows: Callable[[], Iterable[Sequence[str]]]) -> None:
        """Settle what these rows show: the order of day and month, ranges, and how hours are numbered."""
        if not self.columns:
            return
        texts = map(self.text, rows())
        first = list(islice(texts, _SAMPLE_ROWS))
        # An offset takes two values at most, for summer and winter.
        ends = {found[4] for text in first if (found := _TIGHT_RANGE.fullmatch(text))}
        self.has_tight_ranges |= len(ends) > 2 or any(end.zfill(5) > "12:00" for end in ends)
        if self.day_first is None and not any(map(stamps.year_comes_first, first)):
            orders = map(stamps.day_comes_first, chain(first, texts))
            self.day_first = next((order for order in orders if order is not None), None)
        if self._number_column is not None:
            self._learn_numbering(rows, self._number_column)

    def _learn_numbering(self, rows: Callable[[], Iterable[Sequence[str]]], column: int) -> None:
        cells = [row[column].strip() for row in islice(rows(), _SAMPLE_ROWS) if not is_gap(row[column])]
        if self._is_hours and self._daily and "24:00" in cells:
            self.stamp = self.stamp or "end"
        are_whole = all(cell.partition(":")[2] in ("", "00", "00:00") for cell in cells)
        numbers = [cell for cell in cells if number_in(cell) is not None]
        if not are_whole or 2 * len(numbers) <= len(cells) or (":" in numbers[0] and not self._is_hours):
            return
        found = self._numbering = Numbering((self._date(row), number_in(row[column])) for row in rows())
        self._is_hours |= self._kind(column) != "period" and found.highest <= 25
        if not self._is_hours:
            self._learn_period(column, found)
            return
        if ":" not in numbers[0] and (self.stamp is None or self.assumed):
            self._learn_first_hour(column, found, self._date(next(iter(rows()))))
        inner = time_columns(self.header).get("period")
        if inner is not None and self.period_column is None and len(self.columns) > 1:
            parts = {number_in(row[inner]) for row in rows()}
            if 1 < len(parts) <= found.most_repeats and parts == set(range(1, len(parts) + 1)):
                raise self._needs_period(inner, 60 // len(parts), "numbers the periods of each hour")

    def _learn_first_hour(self, column: int, found: Numbering, date: str) -> None:
        """Hours from 0 name their start, and hours from 1 their end."""
        hours = 24.0
        with suppress(ValueError, OverflowError):
            hours = min(day_span(stamps.parse_time(date, self.day_first), self.zone)[1] / HOUR, hours)
        self.stamp, self.assumed = "end" if found.lowest and found.highest >= hours else "start", []
        if found.lowest and self.stamp == "start" and len(self.columns) > 1:
            self.assumed = [
                f"{show(self.header.name(column))} has neither an hour 0 nor an hour 24, and is taken to "
                f"name each hour's start. Give `stamp: start` or `stamp: end` under `{self._block}`"
            ]

    def _learn_period(self, column: int, found: Numbering) -> None:
        name, minutes = self.header.name(column), found.period_minutes()
        is_named = _HALF_HOURS.fullmatch(column_key(spaced(name))) and found.highest <= 50
        is_sure = minutes and (found.has_several_days or (is_named and minutes == 30))
        minutes = minutes if is_sure else 30 if is_named else minutes
        unknown = "numbers the periods of a day, and nothing shows how long they are"
        error = self._needs_period(column, minutes or 30, unknown)
        if minutes is None:
            raise error
        if not is_sure:
            self.assumed = [f"{show(name)} is taken to number periods of {minutes} minutes. {error.fix}"]
        self.period_minutes, self.stamp, self.period_column = minutes, "start", self.columns.pop()
        self._number_column = None

    def _needs_period(self, column: int, minutes: int, what: str) -> NeedsKeys:
        name, others = self.header.name(column), [self.header.name(n) for n in self.columns if n != column]
        time = {"from": others, "period": {"from": name, "minutes": minutes}}
        listed = show(others[0]) if len(others) == 1 else f"[{', '.join(map(show, others))}]"
        keys = f"from: {listed}, period: {{from: {show(name)}, minutes: {minutes}}}"
        fix = f"Say so under `{self._block}`: `columns: {{time: {{{keys}}}}}`"
        error = NeedsKeys(
            f"{show(name)} {what}", fix, file=self.header.file, place=self.header.place(0, column)
        )
        return error.suggesting(
            {"columns": {"time": time}}, f"that a period has {minutes} minutes is a guess"
        )

    def read(self, cells: Sequence[str], line: int | None) -> Stamp:
        zone = self.zone
        if self._zone_column is not None:
            zone = zone_in_header(cells[self._zone_column]) or zone
        if self.end_column is None and self.is_plain(cells):
            try:
                moment = datetime.fromisoformat(cells[self.columns[0]])
            except ValueError:  # such as 24:00
                pass
            else:
                if moment.tzinfo:
                    return Stamp(moment.timestamp())
                return Stamp((moment - _WALL_EPOCH).total_seconds(), zone)
        if any(is_gap(cells[column]) for column in self.columns):
            return Stamp(math.nan)
        text = self.text(cells)
        try:
            if stamp := self._numbered(cells, zone):
                return stamp
            start, end = self._ends(text, cells)
            wall = stamps.parse_time(start, self.day_first)
            if abs(wall) <= stamps.LAST_SECOND:
                zone = None if zone and has_zone(start) else zone
                return Stamp(wall, zone, math.nan if is_gap(end) else self._length(wall, end, zone))
        except stamps.AmbiguousDate:
            cause = (
                f"the date in {show(text)} is ambiguous: nothing shows whether the day or the month is first"
            )
            fix = f"Add `columns: {{time: {{order: dmy}}}}` under `{self._block}` for dd/mm/yyyy, or mdy"
            place = self.header.place(line, self.columns[0])
            raise UnsettledOrder(cause, fix, file=self.header.file, place=place) from None
        except (ValueError, OverflowError):
            pass
        cause, fix = f"{show(text)} is not a date and time", _ISO_FIX
        if self.period_minutes:
            cause = f"{show(text)} is not a date with one of its periods of {self.period_minutes:g} minutes"
            fix = f"They count from 1 at local midnight. Check the zone, and `period` under `{self._block}`"
        if self.day_first is not None and stamps.day_comes_first(text) is (not self.day_first):
            cause += f" with the {'day' if self.day_first else 'month'} first"
            fix = f"Check the time's `order` under `{self._block}`"
        raise self.header.error(cause, fix, line, self.columns[0])

    def _numbered(self, cells: Sequence[str], zone: tzinfo | None) -> Stamp | None:
        """None unless the row numbers its period, or its hour in elapsed time. Raises `ValueError`."""
        hour = number_in(cells[self.columns[-1]]) if self._is_hours and len(self.columns) > 1 else None
        if hour is None and self.period_column is None:
            return None
        midnight = stamps.parse_time(date := self._date(cells), self.day_first)
        start, span = day_span(midnight, zone)
        is_elapsed = hour is None or (span != DAY and self._numbering.counts_elapsed_hours(date))
        since, length = (hour or 0) * HOUR, math.nan
        if self.period_column is not None:
            length, number = 60 * (self.period_minutes or 0), number_in(cells[self.period_column]) or 0
            if not 0 < number * length <= (span if hour is None else HOUR) or midnight % DAY:
                raise ValueError(number)
            since += (number - 1) * length - HOUR * (self.stamp == "end")
        elif not is_elapsed:
            return None
        return Stamp(start + since, None, length) if is_elapsed else Stamp(midnight + since, zone, length)

    def read_if_any(self, cells: Sequence[str]) -> Stamp:
        """A time that cannot be read is a gap here."""
        try:
            return self.read(cells, None) if self.columns else Stamp(math.nan)
        except InputError:
            return Stamp(math.nan)

    def _ends(self, text: str, cells: Sequence[str]) -> tuple[str, str]:
        if self.end_column is not None:
            return text, cells[self.end_column]
        if _PLAIN.fullmatch(text) or text.count(":") < 2 or len(text) > 2 * stamps.MAX_CHARS:
            return text, ""
        if found := _RANGE.fullmatch(text):
            return found[1], found[2]
        if "-" in text[-9:] and (found := _TIGHT_RANGE.fullmatch(text)):
            return (found[1], found[4]) if self.has_tight_ranges or not found[2] else (text, "")
        return text, ""

    def _length(self, start: float, end_text: str, zone: tzinfo | None) -> float:
        try:
            end = stamps.parse_time(end_text, self.day_first)
        except (ValueError, OverflowError):
            return math.nan
        length = end - (start % DAY if end <= DAY else start)
        if length <= 0:  # the clocks went back, or an end with no date is on the next day
            length += HOUR if start >= FIRST_DATED and length > -HOUR else DAY
        skipped = offsets(start + length, zone)[0] - offsets(start, zone)[0]
        length -= skipped if 0 < skipped < length else 0
        # 00:00 to 00:14 names the last minute within the interval, and 00:14:59 its last second.
        length += next((short for short in (60, 1) if (length + short) % 300 == 0), 0)
        return length if length > 0 else math.nan

    def check_series(self, seconds: Floats, example: str) -> None:
        """Refuse times, in the file's order, that each look right alone but would be misread together."""
        steps = np.diff(seconds)
        if not len(steps):
            return
        low, high, step = seconds.min(), seconds.max(), np.median(np.abs(steps))
        # As days these are about an hour apart at most; as seconds, they would be over 20 rows a second.
        in_range = low > stamps.SERIAL_DAYS[0] and high < stamps.SERIAL_DAYS[1]
        if stamps.NUMBER.fullmatch(example) and in_range and 0 < step < 0.05:
            cause = f"times such as {show(example)} look like a spreadsheet's day numbers"
            raise self.header.error(cause, f"Format the column as dates. {_ISO_FIX}", None, self.columns[0])
        if ":" in example and high <= DAY and np.abs(steps).max() > DAY / 2 and steps.min() < 0:
            cause = "the times have no date and pass midnight, so their order is unknown"
            raise self.header.error(cause, _ISO_FIX, None, self.columns[0])
