"""Time zones: in a header, in a cell, and for wall-clock times that carry none."""

import math
import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from gridtwostage.clock import is_zone, offsets
from gridtwostage.io.tables.table.units import spaced

# Only abbreviations that mean one thing the world over.
OFFSET_HOURS = {"wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
OFFSET_HOURS |= {"utc": 0, "gmt": 0, "jst": 9, "aest": 10, "aedt": 11, "edt": -4, "mdt": -6, "pdt": -7}
NAMED_OFFSET = re.compile(rf"(?<=[\dm])[ (]+({'|'.join(OFFSET_HOURS)})\)?$")
# Above a column, these stand for a region's clock, summer time included.
_REGIONS = {
    "Europe/Berlin": ("cet", "cest", "mez", "mesz"),
    "Europe/Helsinki": ("eet", "eest"),
    "Europe/Lisbon": ("wet",),
    "Europe/London": ("bst",),
    "America/New_York": ("edt", "ept"),
    "America/Chicago": ("cdt", "cpt"),
    "America/Denver": ("mdt",),
    "America/Los_Angeles": ("pdt", "ppt"),
    "Australia/Sydney": ("aedt",),
}
_STANDARD_HOURS = {"utc": 0, "gmt": 0, "est": -5, "mst": -7, "pst": -8, "jst": 9, "aest": 10}
_IN_BRACKETS = {
    "Z": "utc",
    "ET": "edt",
    "CT": "cdt",
    "MT": "mdt",
    "PT": "pdt",
}  # too short to go by elsewhere
ZONE_WORDS = frozenset(_STANDARD_HOURS).union(*_REGIONS.values())
_HEADER_OFFSET = re.compile(r"(?:utc|gmt|[(\[])\s*([+-])\s*(\d\d?)(?::?([0-5]\d))?(?!\d)")
_ZONED = re.compile(r"(z|utc|gmt|(:\d\d|t\d{4,6})([.,]\d+)?\s*([ap]\.?m\.?)?\s*(utc|gmt)?\s*[+-][\d:]+)$")
_COUNT = re.compile(r"(?!(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?$)\d+([.,]\d*)?(e\+?\d+)?")
# A row this little before the last one is out of order, and no sign that the clocks went back.
_JITTER_SECONDS = 120


@lru_cache(maxsize=256)
def zone_in_header(text: str) -> tzinfo | None:
    """As in `time (UTC)`, `MTU (CET/CEST)`, `Time, GMT-05:00` or `time [Europe/Berlin]`."""
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+(?:(?<=-)\d+|\+\d+)?)+", text):
        if is_zone(name):
            return ZoneInfo(name)
    text = re.sub(r"(?<=[(\[])(Z|[ECMP]T)(?=[)\]])", lambda found: _IN_BRACKETS[found[1]], text)
    apart = re.sub(r"(?i)(?<=[a-z])(?=utc|gmt)|(?<=utc|gmt)", " ", spaced(text))  # as in `TIMEUTC`
    words = set(re.findall(r"[a-z]+", f"{text} {apart}".casefold()))
    for name, abbreviations in _REGIONS.items():
        if words.intersection(abbreviations):
            return ZoneInfo(name)
    if (found := _HEADER_OFFSET.search(text.casefold())) and int(found[2]) < 24:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    return next((timezone(timedelta(hours=h)) for word, h in _STANDARD_HOURS.items() if word in words), None)


def has_zone(text: str) -> bool:
    """Whether a time cell fixes its own moment: by an offset, or as a count of seconds."""
    text = text.strip().lower()
    return bool(_ZONED.search(text) or _COUNT.fullmatch(text) or NAMED_OFFSET.search(text))


class Clock:
    """Turns one series of wall-clock times into UTC. Their order settles the hour that comes twice."""

    def __init__(self, after: float = -math.inf, *, ends: bool = False) -> None:
        """With `ends`, a time may be by the clock that ran during its interval, as in `hour ending 02:00`."""
        self._ends = ends
        self._last, self._step = after, 0.0 if after > -math.inf else math.inf

    def utc(self, wall: float, zone: tzinfo | None) -> float:
        first, second = offsets(wall, zone) if zone else (0.0, 0.0)
        if zone and self._ends:
            before = offsets(wall - 1, zone)
            first, second = max(first, before[0]), min(second, before[1]) if before[0] >= first else second
        seconds = wall - first
        # In an hourly series the clocks show no step back, only the same time again.
        is_hourly = self._step > first - second - _JITTER_SECONDS
        if seconds < self._last - _JITTER_SECONDS or (is_hourly and seconds <= self._last):
            seconds = wall - second
        if seconds > self._last:
            self._step = seconds - self._last
        self._last = seconds
        return seconds
