"""Power from energy: per interval, or from a running counter."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import HOUR

# The usual step is the median of this many: it follows a change of interval, but not two lost rows.
_NEIGHBOURS = 5
# A step this many times the usual one has lost rows in it.
LATE = 1.5
# A column is on a slower clock once it has had this many readings, and no two in a row.
_SPARSE_READINGS = 4
# Within this share of its rating a unit is idle. Its meter may then show a little below zero.
IDLE = 0.05
# A reset near a round figure is no roll-over unless it gives at most this many times the last power, and
# one interval takes no more than this share of the counter's range.
_MOST_RISE, _MOST_OF_RANGE = 3.0, 0.02
# A leap to this many times the usual power is a new meter or a false reading, which leaps twice at most.
_LEAP, _MOST_LEAPS = 10.0, 2
# Rows are a regular series if they have this many steps, and this share of those equals a neighbour.
_REGULAR_STEPS, _REGULAR_SHARE = 3, 0.8


def is_regular(seconds: Floats) -> bool:
    """Whether a long step between these times is a hole, and no quiet stretch in a list of changes."""
    is_same = np.diff(seconds, 2) == 0
    regular = np.append(is_same, False) | np.append(False, is_same)
    return len(seconds) > _REGULAR_STEPS and bool(regular.mean() >= _REGULAR_SHARE)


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


class EnergyIntervals:
    """The same for one column of energy. A gap takes its interval with it, unless gaps are the rule."""

    def __init__(self, *, from_start: bool) -> None:
        self._rows, self._readings = Intervals(from_start=from_start), Intervals(from_start=from_start)
        self._count, self._was_read, self._keeps_up = 0, False, False

    def lengths(self, seconds: Floats, is_read: Bools) -> Floats:
        """One for each row that `is_read`."""
        self._keeps_up |= bool((is_read & np.append(self._was_read, is_read[:-1])).any())
        self._count, self._was_read = self._count + int(is_read.sum()), bool(is_read[-1])
        of_rows = self._rows.lengths(seconds)[is_read]
        if self._keeps_up or not is_read.any():
            return of_rows
        # As with an hour's energy in every fourth row.
        own = self._readings.lengths(seconds[is_read])
        return own if self._count >= _SPARSE_READINGS else of_rows


class Counter:
    """The mean power between a counter's readings, in its unit per hour. `usual` is that power's size."""

    def __init__(self, usual: float, *, may_fall: bool) -> None:
        self._usual, self._may_fall = usual, may_fall
        self._last: tuple[float, float] | None = None
        self._before_fall: tuple[float, float] | None = None
        self._power, self.resets, self._leaps = math.nan, 0, 0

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
            self._count(_rate(last, self._last))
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

    def _count(self, power: float) -> None:
        self._leaps = self._leaps + 1 if 0 < abs(self._power) <= _LEAP * self._usual < abs(power) else 0
        if 0 < self._leaps <= _MOST_LEAPS:
            self.resets += 1
        else:
            self._power = power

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
