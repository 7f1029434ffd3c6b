"""Time stamps in CSV cells, as seconds since 1970 in UTC. A time with no zone is read as UTC."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.io.messages import show
from gridtwostage.io.tables.numbers import GAPS
from gridtwostage.io.tables.table import Header, column_key

DAY = 86400.0
_ISO_FIX = "Write times like 2024-03-31T14:05:00"
_MAX_CHARS = 80
_SERIAL_DAYS = 25569, 73050  # the years 1970 to 2099, as a spreadsheet counts days
_LAST_SECOND = 253402300799.0  # of the year 9999
# English names, whatever the locale: `strptime` and `calendar` follow it.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_COLUMN = re.compile(
    r"(time|date|time_?stamp|date_?time|date_and_time)(_(utc|gmt|local|iso|s|[dmy]{1,4}|hh?|ss|hh?mm))*"
)
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6})?")
_STAMP = re.compile(
    r"(?:(?P<date>.+?)(?:[\s,_]+(?:at )?|t))??"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")


class AmbiguousDate(ValueError):
    """Either of the first two numbers could be the month."""


def time_kind(name: str) -> str | None:
    """`date`, `time` or `stamp` (both in one) if that header cell names such a column."""
    found = _COLUMN.fullmatch(column_key(name))
    if not found:
        return None
    return found[1] if found[1] in ("date", "time") else "stamp"


def time_columns(header: Header) -> list[int]:
    """The column that holds the time, or a date column and a time column, or none."""
    first: dict[str | None, int] = {}
    for column, name in enumerate(header.names):
        first.setdefault(time_kind(name), column)
    for kinds in (("stamp",), ("date", "time"), ("time",), ("date",)):
        if all(kind in first for kind in kinds):
            return [first[kind] for kind in kinds]
    return []


def parse_time(text: str, day_first: bool | None = None) -> float:
    """Raises `ValueError`. A plain number is in seconds; a time with no date falls on 1 January 1970."""
    text = text.strip()
    if len(text) > _MAX_CHARS:
        raise ValueError(text)
    if text[4:5] == "-":
        try:
            return _seconds(datetime.fromisoformat(text))
        except ValueError:
            pass
    lower = " ".join(text.lower().split())
    if found := _COMPACT.fullmatch(lower):
        return _seconds(datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}"))
    if _NUMBER.fullmatch(lower):
        return _epoch(float(lower.replace(",", ".")))
    if found := _STAMP.fullmatch(lower):
        return (_midnight(found["date"], day_first) if found["date"] else 0.0) + _time_of_day(found)
    if text[:8].isdigit():
        return _seconds(datetime.fromisoformat(text))
    return _midnight(lower, day_first)


def may_be_day_number(text: str) -> bool:
    """Whether a single cell could be a spreadsheet's date, such as 45365.4999, as well as seconds."""
    found = re.fullmatch(r"(\d{5})[.,]\d+", text)
    return found is not None and _SERIAL_DAYS[0] < int(found[1]) < _SERIAL_DAYS[1]


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _epoch(number: float) -> float:
    # Loggers count in s, ms, µs or ns, and for dates since 1973 the size tells which.
    for per_second in (1, 1e3, 1e6, 1e9):
        if abs(number) < 1e11 * per_second:
            return number / per_second
    raise ValueError(number)


def _time_of_day(found: re.Match[str]) -> float:
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute >= 60 or second >= 61 or seconds > DAY:  # meters end a day at 24:00
        raise ValueError(found[0])
    ahead = 3600 * int(found["zone_hours"] or 0) + 60 * int(found["zone_minutes"] or 0)
    return seconds + (ahead if found["sign"] == "-" else -ahead)


def _midnight(date: str, day_first: bool | None) -> float:
    date = _WEEKDAY.sub("", date)
    if found := _YEAR_FIRST.fullmatch(date):
        year, month, day = found[1], int(found[3]), int(found[4])
    elif found := _YEAR_LAST.fullmatch(date):
        year, day, month = found[4], int(found[1]), int(found[3])
        if day_first is None:
            day_first = _order(found)
        if day_first is None and day != month:
            raise AmbiguousDate(date)
        if not day_first:
            day, month = month, day
    else:
        year, month, day = _named_month(date)
    full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100  # as POSIX reads two digits
    return datetime(full_year, month, day, tzinfo=UTC).timestamp()


def _order(found: re.Match[str]) -> bool | None:
    """Whether the day comes first, if this date shows it. With dots it does, by every country's custom."""
    if int(found[3]) > 12:
        return False if int(found[1]) <= 12 else None
    return True if int(found[1]) > 12 or found[2] == "." else None


def _named_month(date: str) -> tuple[str, int, int]:
    date = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", date)
    (word,), (day, year) = re.findall(r"[^\W\d]+", date), re.findall(r"\d+", date)
    (month,) = (number for number, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word))
    if len(day) == 4:
        day, year = year, day
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(date)
    return year, month, int(day)


class TimeReader:
    """Reads one table's times. Its header, or a day above 12, settles the order of day and month."""

    def __init__(self, header: Header) -> None:
        self.header, self.columns = header, time_columns(header)
        names = "_".join(column_key(header.names[column]) for column in self.columns)
        hint = re.search(r"_(dd?_mm?|mm?_dd?)_yy", names)
        self.day_first: bool | None = hint[1].startswith("d") if hint else None

    def text(self, cells: Sequence[str]) -> str:
        return " ".join(cells[column].strip() for column in self.columns)

    def learn(self, rows: Iterable[Sequence[str]]) -> None:
        if self.day_first is not None or not self.columns:
            return
        for cells in rows:
            text = self.text(cells)[:_MAX_CHARS]
            if _YEAR_FIRST.match(text):
                return
            if (found := _YEAR_LAST.search(text)) and (order := _order(found)) is not None:
                self.day_first = order
                return

    def read(self, cells: Sequence[str], line: int | None) -> float:
        """The row's time, or NaN for a gap."""
        if any(cells[column].strip().casefold() in GAPS for column in self.columns):
            return float("nan")
        text = self.text(cells)
        try:
            seconds = parse_time(text, self.day_first)
            if abs(seconds) <= _LAST_SECOND:
                return seconds
        except AmbiguousDate:
            cause = (
                f"the date in {show(text)} is ambiguous: nothing shows whether the day or the month is first"
            )
            fix = f"{_ISO_FIX}, or name the column `time (dd/mm/yyyy)` or `time (mm/dd/yyyy)`"
            raise self.header.error(cause, fix, line, self.columns[0]) from None
        except (ValueError, OverflowError):
            pass
        raise self.header.error(f"{show(text)} is not a date and time", _ISO_FIX, line, self.columns[0])

    def check_series(self, seconds: Floats, example: str) -> None:
        """Refuse times, in the file's order, that each look right alone but would be misread together."""
        steps = np.diff(seconds)
        if not len(steps):
            return
        low, high, step = seconds.min(), seconds.max(), np.median(np.abs(steps))
        # As days these are about an hour apart at most; as seconds, they would be over 20 rows a second.
        if (
            _NUMBER.fullmatch(example)
            and low > _SERIAL_DAYS[0]
            and high < _SERIAL_DAYS[1]
            and 0 < step < 0.05
        ):
            cause = f"times such as {show(example)} look like a spreadsheet's day numbers"
            raise self.header.error(cause, f"Format the column as dates. {_ISO_FIX}", None, self.columns[0])
        if ":" in example and high <= DAY and np.abs(steps).max() > DAY / 2 and steps.min() < 0:
            cause = "the times have no date and pass midnight, so their order is unknown"
            raise self.header.error(cause, _ISO_FIX, None, self.columns[0])
