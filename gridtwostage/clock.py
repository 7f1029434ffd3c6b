"""Moments as seconds since 1970 in UTC, and what the clocks of a time zone show."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

HOUR, DAY = 3600.0, 86400.0
# Earlier times are a time of day, or seconds from some start: they say nothing of the date.
FIRST_DATED = 366 * DAY
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Clocks change on a quarter of an hour.
_QUARTER = 900


def is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def zone_named(name: str | None) -> tzinfo | None:
    return None if name is None else ZoneInfo(name)


def offsets(wall: float, zone: tzinfo | None) -> tuple[float, float]:
    """Seconds ahead of UTC, the first and the second time that the clocks show `wall`."""
    return (0.0, 0.0) if zone is None or not wall >= FIRST_DATED else _offsets(int(wall // _QUARTER), zone)


@lru_cache(maxsize=256)
def _offsets(quarter: int, zone: tzinfo) -> tuple[float, float]:
    moment = _moment(quarter * _QUARTER).replace(tzinfo=zone)
    first, second = ((moment.replace(fold=f).utcoffset() or timedelta()).total_seconds() for f in (0, 1))
    return first, min(first, second)  # an hour that the clocks skip does not come twice


def wall_time(seconds: float, zone: tzinfo | None) -> float:
    """What the zone's clocks show at that moment."""
    if zone is None or seconds < FIRST_DATED:
        return seconds
    return seconds + (_moment(seconds).astimezone(zone).utcoffset() or timedelta()).total_seconds()


def days_before(seconds: float, days: int, zone: tzinfo | None) -> float:
    """The moment at which the zone's clocks showed the same time, that many days earlier."""
    wall = wall_time(seconds, zone) - days * DAY
    return wall - offsets(wall, zone)[0]


def iso_time(seconds: float, zone: tzinfo | None = None) -> str:
    return _moment(seconds).astimezone(zone or UTC).isoformat(timespec="seconds")


def _moment(seconds: float) -> datetime:
    # Kept within the years that `datetime` can hold.
    return _EPOCH + timedelta(seconds=min(max(seconds, -6e10), 2.5e11))
