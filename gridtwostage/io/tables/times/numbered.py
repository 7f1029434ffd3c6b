"""Times that are given as a date and the number of an hour or of a settlement period."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import tzinfo

from gridtwostage.clock import DAY, HOUR, offsets

# `7`, `HE 07`, `07:00`, and `2A`, `2B` or `02X` for the hour that comes twice.
_NUMBER = re.compile(r"(?:he? ?)?(\d{1,3})(?::00(?::00)?|[.,]0)? ?[abx*]?", re.I)
_USUAL_MINUTES = (60, 30, 15, 10, 5)


def number_in(cell: str) -> int | None:
    found = _NUMBER.fullmatch(cell.strip())
    return int(found[1]) if found else None


def day_span(midnight: float, zone: tzinfo | None) -> tuple[float, float]:
    """The start in UTC and the length of the day that begins at this wall-clock time."""
    start, end = (wall - offsets(wall, zone)[0] for wall in (midnight, midnight + DAY))
    return start, end - start


class Numbering:
    """How often each number comes on each date."""

    def __init__(self, rows: Iterable[tuple[str, int | None]] = ()) -> None:
        self._days: dict[str, Counter[int]] = defaultdict(Counter)
        for date, number in rows:
            if number is not None:
                self._days[date][number] += 1
        numbers = set().union(*self._days.values())
        self.lowest, self.highest = min(numbers, default=None), max(numbers, default=0)
        self.has_several_days = len(self._days) > 1
        self.most_repeats = max((max(day.values()) for day in self._days.values()), default=0)

    def counts_elapsed_hours(self, date: str) -> bool:
        """Whether that day's hours run on through a change of the clocks, with none repeated or left out."""
        own = self._days.get(date)
        if not own or len(own) == DAY / HOUR or min(own) > 1:
            return False
        return len(own) == max(own) - min(own) + 1 and len(set(own.values())) == 1

    def period_minutes(self) -> int | None:
        """The length at which the numbers fill a day of 23, 24 or 25 hours."""
        for minutes in _USUAL_MINUTES:
            is_whole = self.highest * minutes in (23 * 60, 24 * 60, 25 * 60)
            if is_whole and (self.has_several_days or self.lowest == 1):
                return minutes
        return None
