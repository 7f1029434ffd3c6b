"""The month's peak import so far, and what the rest of the present interval may take without a new one."""

from dataclasses import dataclass
from typing import Self

from gridtwostage.clock import HOUR, iso_time, wall_time, zone_named
from gridtwostage.problem.connection import DemandCharge, GridConnection

# Each interval aims this share under the peak. Otherwise every small error would raise it for good.
_ROOM = 0.003


@dataclass
class Peak:
    """Files store these fields under their own names."""

    given_mw: float  # the scenario's `peak_so_far_mw`. A new figure there replaces the record
    peak_mw: float
    month: str | None = None
    seconds: float | None = None  # up to which the import has been counted
    last_mw: float | None = None  # the import that was expected from then on
    # The present interval: its start, the hours counted, and the least and the most energy that they took.
    start: float | None = None
    hours: float = 0.0
    least_mwh: float = 0.0
    most_mwh: float = 0.0

    @classmethod
    def of(cls, connection: GridConnection) -> Self | None:
        """As a plan's period begins."""
        if (charge := connection.demand_charge) is None:
            return None
        return (
            cls(**connection.peak) if connection.peak else cls(charge.peak_so_far_mw, charge.peak_so_far_mw)
        )

    def merge(self, other: Self) -> None:
        """Take up another count of the same import, as far as it knows more."""
        if other.given_mw != self.given_mw or (other.month or "") < (self.month or ""):
            return
        highest = max(self.peak_mw, other.peak_mw) if self.month in (other.month, None) else other.peak_mw
        # A count with no gap in this interval goes on, since its next row brings it up to date.
        is_whole = (
            self.start == other.start and (self.seconds or 0.0) - (self.start or 0.0) < HOUR * self.hours + 1
        )
        if (other.start or 0.0, other.hours) >= (self.start or 0.0, self.hours) and not (
            is_whole and self.hours
        ):
            vars(self).update(vars(other))
        self.peak_mw = highest


class PeakMeter:
    """Counts the import into a `Peak`. Time that no row covers counts as no import."""

    def __init__(self, peak: Peak, charge: DemandCharge, zone: str | None) -> None:
        self.peak, self.length, self.zone = peak, 60 * charge.minutes, zone_named(zone)

    @property
    def is_at_end(self) -> bool:
        """Whether the interval has been counted to its end, to a millisecond."""
        return (self.peak.seconds or 0.0) >= (self.peak.start or 0.0) + self.length - 1e-3

    def month_of(self, seconds: float) -> str:
        return iso_time(seconds, self.zone)[:7]

    def move_to(self, seconds: float) -> float:
        """Close the interval if that time lies after it. Returns the end of the one that it lies in."""
        peak = self.peak
        if peak.start is None or seconds >= peak.start + self.length:
            start = seconds - wall_time(seconds, self.zone) % self.length
            month = self.month_of(start)
            peak.peak_mw = (
                max(peak.peak_mw, peak.least_mwh * HOUR / self.length) if peak.month in (None, month) else 0.0
            )
            peak.month, peak.start, peak.hours, peak.least_mwh, peak.most_mwh = month, start, 0.0, 0.0, 0.0
        return peak.start + self.length

    def count(self, start: float, stop: float, least_mw: float, most_mw: float) -> None:
        """The import of that time lay between these two. What has been counted is passed over."""
        peak = self.peak
        start = max(each for each in (start, peak.seconds, peak.start) if each is not None)
        while start < stop:
            until = min(stop, self.move_to(start))
            hours, start = (until - start) / HOUR, until
            peak.hours, peak.seconds = peak.hours + hours, until
            peak.least_mwh, peak.most_mwh = peak.least_mwh + hours * least_mw, peak.most_mwh + hours * most_mw

    def allowed_mw(self, seconds: float, step_hours: float, target_mw: float) -> float:
        """The import that would end the interval at the target, or at the peak if that is higher.

        The part of the interval that was not counted is taken to have been at that level.
        """
        left = (self.move_to(seconds) - seconds) / HOUR
        aim = target_mw if target_mw > self.peak.peak_mw else (1 - _ROOM) * self.peak.peak_mw
        return aim + (aim * self.peak.hours - self.peak.most_mwh) / max(left, step_hours)
