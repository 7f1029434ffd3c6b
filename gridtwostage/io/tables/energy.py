"""Power from energy: per interval, or from a running counter."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridtwostage.arrays import Floats
from gridtwostage.io.tables.zones import HOUR

# The usual step is the median of this many: it follows a change of interval, but not two lost rows.
_NEIGHBOURS = 5
# A step this many times the usual one has lost rows in it.
LATE = 1.5
# Within this share of its rating a unit is idle. Its meter may then show a little below zero.
IDLE = 0.05
# A reset near a round figure is no roll-over unless it gives at most this many times the last power, and
# one interval takes no more than this share of the counter's range.
_MOST_RISE, _MOST_OF_RANGE = 3.0, 0.02


class Intervals:
    """The length of each row's interval, from the steps between rows. It keeps the last few for a stream."""

    def __init__(self, *, from_start: bool) -> None:
        self._from_start, self._recent = from_start, np.empty(0)

    def lengths(self, seconds: Floats) -> Floats:
        """NaN while there is no step to go by."""
        times = np.concatenate([self._recent, seconds])
        self._recent = times[~np.isnan(times)][-_NEIGHBOURS:]
        steps = np.abs(np.diff(times))
        if not len(real := np.sort(steps[steps > 0])):
            return np.full(len(seconds), np.nan)
        usual = real[(len(real) - 1) // 2]
        steps = np.where(steps > 0, steps, usual)
        if len(steps) > _NEIGHBOURS:
            around = sliding_window_view(np.pad(steps, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS)
            usual = np.median(around, axis=1)
        steps = np.where(steps < LATE * usual, steps, usual)
        return np.concatenate([steps, steps[-1:]] if self._from_start else [steps[:1], steps])[
            -len(seconds) :
        ]


class Counter:
    """The mean power between a counter's readings, in its unit per hour. `usual` is that power's size."""

    def __init__(self, usual: float, *, may_fall: bool) -> None:
        self._usual, self._may_fall = usual, may_fall
        self._last: tuple[float, float] | None = None
        self._before_fall: tuple[float, float] | None = None
        self._power, self.resets = math.nan, 0

    def power(self, seconds: float, total: float) -> float:
        """NaN for the first reading, and while the counter is stuck at zero."""
        if math.isnan(seconds):
            return math.nan
        last, self._last = self._last, (seconds, total)
        if last is None or seconds < last[0]:
            return math.nan
        if seconds == last[0]:
            self._last = last
        elif self._before_fall and total >= self._before_fall[1]:
            # The counter is back where it was, so the fall was a false reading.
            self._power, self._before_fall = _rate(self._before_fall, self._last), None
            self.resets -= 1
        elif self._before_fall and total == last[1] == 0 and self._power > IDLE * self._usual:
            return math.nan  # a meter that is out of reach often reads zero
        elif total >= last[1] or (self._may_fall and not 0 <= total < last[1] / 2):
            if total != last[1]:
                self._before_fall = None
            self._power = _rate(last, self._last)
        else:
            self._before_fall, self.resets = last, self.resets + 1
            if (rolled := self._rolled_over(last, self._last)) is not None:
                self._power = rolled
                return rolled
            # What it counted since its reset is the whole interval's only if it is about as much as before.
            since_zero = _rate((last[0], 0.0), self._last)
            if self._power / LATE <= since_zero <= max(LATE * self._power, self._usual * (not self._power)):
                self._power = since_zero
        return self._power

    def _rolled_over(self, before: tuple[float, float], after: tuple[float, float]) -> float | None:
        """The power, if the counter was about to run out of digits or bits."""
        if before[1] <= 0 or after[1] < 0:
            return None
        for limit in (10.0 ** math.floor(math.log10(before[1]) + 1), 2.0**16, 2.0**32):
            power, counted = _rate(before, (after[0], after[1] + limit)), after[1] + limit - before[1]
            if before[1] < limit and power <= _MOST_RISE * self._power and counted <= _MOST_OF_RANGE * limit:
                return power
        return None


def _rate(before: tuple[float, float], after: tuple[float, float]) -> float:
    return (after[1] - before[1]) * HOUR / (after[0] - before[0] or math.nan)
