"""Each channel's last reading, which stands in while it has a gap."""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import HOUR
from gridtwostage.io.tables.values.energy import LATE

_FRESH_SECONDS = 300.0
LONGEST_INTERVAL = HOUR


def fresh_seconds(interval: float | Floats) -> Floats:
    """How long a reading is as good as new: some minutes, or until a second in a row has failed to come."""
    return np.fmax(_FRESH_SECONDS, LATE * np.minimum(interval, LONGEST_INTERVAL))


class HeldReadings(NamedTuple):
    """All are rows × channels."""

    values: Floats  # NaN before the first reading
    ages: Floats  # in seconds; infinite if there is no earlier reading, or no time to tell by
    overdue: Bools
    broken: Bools  # the channel's latest row was a gap, as opposed to no row at all


class LastReadings:
    def __init__(self, channels: int) -> None:
        self._values, self._seconds, self._steps = np.full((3, channels), np.nan)
        self._broken = self._unbroken = np.zeros(channels, bool)
        self._zeros = np.zeros(channels)

    def keep(self, seconds: float, values: Floats) -> None:
        """A row with no gap."""
        self._steps, self._seconds = seconds - self._seconds, self._zeros + seconds
        self._values, self._broken = values, self._unbroken

    def hold(self, seconds: Floats, values: Floats, silent: Bools, interval: float) -> HeldReadings:
        """`interval` stands for a channel's own until it has had two readings."""
        good = ~np.isnan(values)
        if good.all():
            for moment, row in zip(seconds[-2:].tolist(), values[-2:].copy(), strict=True):
                self.keep(moment, row)
            return HeldReadings(values, np.zeros(values.shape), ~good, ~good)
        now = np.broadcast_to(seconds[:, None], values.shape)
        read_at = _carry(self._seconds, now, good)
        steps = _carry(self._steps, now - np.vstack([self._seconds, read_at[:-1]]), good)
        held, broken = _carry(self._values, values, good), _carry(self._broken, ~good, ~silent) > 0
        self._values, self._seconds, self._steps, self._broken = held[-1], read_at[-1], steps[-1], broken[-1]
        ages = np.where(good, 0.0, np.where(now >= read_at, now - read_at, np.inf))
        return HeldReadings(
            held.copy(), ages, ages > fresh_seconds(np.where(steps > 0, steps, interval)), broken
        )


def _carry(before: Floats | Bools, values: Floats | Bools, good: Bools) -> Floats:
    """Each entry that is not good takes the last good one above it, or else the one `before`."""
    rows = np.maximum.accumulate(np.where(good, np.arange(1, len(good) + 1)[:, None], 0))
    return np.take_along_axis(np.vstack([before, values]), rows, axis=0)
