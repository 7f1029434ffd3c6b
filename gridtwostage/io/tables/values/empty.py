"""What a cell with no number stands for: the scenario's `empty`, a register that rests, or no reading."""

from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import HOUR
from gridtwostage.io.tables.mapping.layout import ColumnLayout
from gridtwostage.io.tables.mapping.names import TOTAL
from gridtwostage.io.tables.values.raw import EMPTY, RawRows

# From above this share of its rating, the sun does not set within one row.
_HIGH_SUN = 0.25


class EmptyCells:
    """Fills rows in the order in which they come, all at once or one by one."""

    def __init__(self, layout: ColumnLayout) -> None:
        self._layout, channels = layout, layout.channels
        self._values = np.array([np.nan if c.source.counter else c.source.empty for c in channels], float)
        # The columns that add up to one figure, such as a day and a night register.
        summed = {c.meaning for c in channels if len(c.source.names) + len(c.source.minus) > 1}
        self._sums = [[n for n, c in enumerate(channels) if c.meaning == meaning] for meaning in summed]
        self._take_turns = [True] * len(summed)
        self._totals = np.full(len(channels), np.nan)  # each counter's last

    def fill(self, raw: RawRows, *, is_last: bool = False) -> RawRows:
        """With `is_last`, these rows end the log."""
        is_empty, needed = raw.numbers == EMPTY, self._layout.is_needed
        has_number = np.isfinite(raw.numbers).any(axis=1)
        # An empty solar column means night, unless the load's is empty too.
        blank = ~has_number & (np.isnan(raw.numbers) & ~raw.silent & needed).any(axis=1)
        if is_last and has_number.any() and self._cannot_stop(raw, last := np.flatnonzero(has_number)[-1]):
            blank[last + 1 :] = True
        numbers = np.where(is_empty, np.where(blank[:, None], np.nan, self._values), raw.numbers)
        raw = replace(raw, numbers=numbers, silent=raw.silent.copy(), blank=blank)
        for number in range(len(self._sums)):
            self._rest(raw, number)
        return raw

    def _cannot_stop(self, raw: RawRows, row: int) -> bool:
        """Whether empty rows after this one are times still to come, whatever `empty` says."""
        hours = (raw.seconds[row] - raw.seconds[row - 1]) / HOUR if row else 0.0
        for n in np.flatnonzero(self._layout.is_needed).tolist():
            channel = self._layout.channels[n]
            mw = raw.numbers[row, n] * channel.gain / channel.unit.size
            least = _HIGH_SUN * channel.meaning.usual * (hours if channel.unit.is_energy else 1.0)
            if not self._layout.is_solar[n] and channel.meaning.index == TOTAL:
                return True
            if self._layout.is_solar[n] and not channel.source.counter and EMPTY > mw > least > 0:
                return True
        return False

    def _rest(self, raw: RawRows, number: int) -> None:
        """In a log with a row per sensor, a register that has no row while another has one counts nothing."""
        members = self._sums[number]
        spoken = ~raw.silent[:, members]
        self._take_turns[number] &= bool((spoken.sum(axis=1) < 2).all())
        # Sensors that report on change do so at odd moments, and a silent one of those keeps its value.
        is_turn = ~np.isnan(raw.numbers[:, members]).all(axis=1) & (raw.seconds % 60 == 0)
        totals = {n: self._last_totals(raw.numbers[:, n], n) for n in members}
        for n in members:
            if self._layout.channels[n].source.counter:  # its first reading gives no power
                is_turn &= raw.silent[:, n] | ~np.isnan(totals[n])
        for n in members:
            channel, rows = self._layout.channels[n], is_turn & raw.silent[:, n]
            # Any one of these signs also fits a sensor that has lost a row.
            signs = self._take_turns[number], channel.unit.is_energy, channel.source.empty == 0
            if sum(signs) >= 2:
                raw.numbers[rows, n], raw.silent[rows, n] = (
                    totals[n][rows] if channel.source.counter else 0.0,
                    False,
                )

    def _last_totals(self, numbers: Floats, channel: int) -> Floats:
        """The reading before each row."""
        known: Bools = ~np.isnan(series := np.append(self._totals[channel], numbers))
        held = series[np.maximum.accumulate(np.where(known, np.arange(len(series)), 0))]
        self._totals[channel] = held[-1]
        return held[:-1]
