"""Times that carry no zone. The readers take them as UTC; `operation.timezone` says where they belong."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

# Earlier times are a time of day, or seconds from some start: they say nothing of the date.
FIRST_DATED = 366 * 86400.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ZONED = re.compile(r"(z|utc|gmt|(:\d\d|t\d{4,6})([.,]\d+)?\s*([ap]\.?m\.?)?\s*(utc|gmt)?\s*[+-][\d:]+)$")
_COUNT = re.compile(r"(?!(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?$)[\d.,e+]+")


def is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def has_zone(text: str) -> bool:
    """Whether a time cell fixes its own moment: by an offset, or as a count of seconds."""
    text = text.strip().lower()
    return bool(_ZONED.search(text) or _COUNT.fullmatch(text))


def to_utc(seconds: float, zone: str | None) -> float:
    """The moment meant by a wall-clock time that was read as UTC. A repeated hour is taken as its first."""
    if zone is None or seconds < FIRST_DATED:
        return seconds
    offset = _moment(seconds).replace(tzinfo=ZoneInfo(zone)).utcoffset()
    return seconds - (offset or timedelta()).total_seconds()


def iso_time(seconds: float) -> str:
    return _moment(seconds).isoformat(timespec="seconds")


def _moment(seconds: float) -> datetime:
    # Kept within the years that `datetime` can hold.
    return _EPOCH + timedelta(seconds=min(max(seconds, -6e10), 2.5e11))
