"""Time stamps in CSV cells, as seconds since 1970 in UTC. A time with no zone is read as UTC."""

import re
from datetime import UTC, datetime

from gridtwostage.clock import DAY
from gridtwostage.io.tables.times.zones import NAMED_OFFSET, OFFSET_HOURS

MAX_CHARS = 80
SERIAL_DAYS = 25569, 73050  # the years 1970 to 2099, as a spreadsheet counts days
LAST_SECOND = 253402300799.0  # of the year 9999
# English names, whatever the locale: `strptime` and `calendar` follow it.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?")
_DAY_NUMBER = re.compile(r"(\d{5})[.,]\d+")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6})?")
_STAMP = re.compile(
    r"(?:(?P<date>.+?)(?:[\s,_]+(?:at |- )?|t))??"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")


class AmbiguousDate(ValueError):
    """Either of the first two numbers could be the month."""


def parse_time(text: str, day_first: bool | None = None) -> float:
    """Raises `ValueError`. A plain number is in seconds; a time with no date falls on 1 January 1970."""
    text = text.strip()
    if len(text) > MAX_CHARS:
        raise ValueError(text)
    if text[4:5] == "-":
        try:
            return _seconds(datetime.fromisoformat(text))
        except ValueError:
            pass
    lower = " ".join(text.lower().split())
    if found := NAMED_OFFSET.search(lower):
        return parse_time(lower[: found.start()], day_first) - 3600 * OFFSET_HOURS[found[1]]
    if found := _COMPACT.fullmatch(lower):
        return _seconds(datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}"))
    if NUMBER.fullmatch(lower):
        return _epoch(float(lower.replace(",", ".")))
    if found := _STAMP.fullmatch(lower):
        return (_midnight(found["date"], day_first) if found["date"] else 0.0) + _time_of_day(found)
    if text[:8].isdigit():
        return _seconds(datetime.fromisoformat(text))
    return _midnight(lower, day_first)


def day_comes_first(text: str) -> bool | None:
    """Whether the day stands before the month, if this time shows it."""
    found = _YEAR_LAST.search(text[:MAX_CHARS])
    return _order(found) if found else None


def year_comes_first(text: str) -> bool:
    return _YEAR_FIRST.match(text) is not None


def may_be_day_number(text: str) -> bool:
    """Whether a single cell could be a spreadsheet's date, such as 45365.4999, as well as seconds."""
    found = _DAY_NUMBER.fullmatch(text)
    return found is not None and SERIAL_DAYS[0] < int(found[1]) < SERIAL_DAYS[1]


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
