"""One column of a surveyed log, with guesses at its role, its unit and whether it is a counter."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import HOUR
from gridtwostage.io.tables.readers.log import usual_interval
from gridtwostage.io.tables.table.header import column_key
from gridtwostage.io.tables.table.units import UNITS, Unit
from gridtwostage.io.tables.values.energy import IDLE

_ENERGY = re.compile(
    r"energ|yield|ertrag|counter|z.e?hler|meter_?reading|(^|_)e_?(day|total)|(^|_)\d_(8|29)_\d(_|$)"
)
_COUNTER = re.compile(
    r"counter|z.e?hler|lifetime|cumul|today|da(il)?y|tages|gesamtertrag|total_?yield|(^|_)\d_8_\d(_|$)"
)
# So many rows without a fall are no ramp of the load or the sun.
_STEADY_ROWS = 96
USUAL_INTERVAL = HOUR / 4


@dataclass(frozen=True, eq=False)
class Series:
    name: str  # as `from` must give it
    said: str  # all that the header says of it
    stated_unit: Unit | None
    seconds: Floats
    numbers: Floats
    usual_mw: float
    headroom: float = 3.0  # its peak is at most this many times the usual size

    @cached_property
    def known(self) -> Floats:
        """The numbers, without gaps and in order of time."""
        numbers = self.numbers[np.argsort(self.seconds, kind="stable")]
        return numbers[~np.isnan(numbers)]

    @cached_property
    def interval(self) -> float:
        return usual_interval(np.sort(self.seconds))

    @cached_property
    def is_counter(self) -> bool:
        unit, known = self.stated_unit, self.known
        rises = np.diff(known)
        is_named = bool(_COUNTER.search(column_key(self.said)))
        falls = (rises < 0) & (known[1:] > known[:-1] / 2)  # a reset is no fall
        if (unit and not unit.is_energy) or falls.any() or not len(known):
            return False
        if is_named or not (rises > 0).any():
            return is_named or bool(unit and self._is_too_large(known.max(), unit))
        is_steady = len(rises) >= _STEADY_ROWS and (rises > 0).sum() > 10 * (rises < 0).sum()
        if unit:
            return is_steady or self._is_too_large(known.max(), unit)
        return is_steady or bool(_ENERGY.search(column_key(self.said)))

    @cached_property
    def amounts(self) -> Floats:
        """Power, or energy per interval, in the file's unit."""
        return np.maximum(np.diff(self.known), 0) if self.is_counter else self.known

    @cached_property
    def unit(self) -> Unit:
        """The stated one, or else the largest that leaves the values within their usual size."""
        if self.stated_unit:
            return self.stated_unit
        hours = "h" if self.is_counter or _ENERGY.search(column_key(self.said)) else ""
        units = [UNITS[f"{prefix}w{hours}"] for prefix in ("m", "k", "")]
        peak = float(np.quantile(np.abs(self.amounts), 0.99)) if len(self.amounts) else 0.0
        return (
            next((unit for unit in units if not self._is_too_large(peak, unit)), units[-1])
            if peak
            else units[1]
        )

    @cached_property
    def mean_mw(self) -> float:
        return self._in_mw(float(self.amounts.mean()), self.unit) if len(self.amounts) else 0.0

    @property
    def is_negative(self) -> bool:
        return bool(len(self.amounts) and self.amounts.max() < -IDLE * self.amounts.min())

    @property
    def rests(self) -> bool:
        """Whether it is about zero, or empty, for a good part of the time, as solar power is."""
        sizes = np.abs(self.amounts)
        busy = (sizes > IDLE * sizes.max(initial=0)).sum()
        return bool(busy < 0.8 * (len(self.numbers) - self.is_counter))

    @property
    def is_empty_when_idle(self) -> bool:
        """Whether its gaps lie beside low values, or at the file's ends."""
        gaps, sizes = np.isnan(self.numbers), np.abs(self.numbers)
        edges = np.flatnonzero(np.diff(gaps))
        beside = np.fmax(sizes[edges], sizes[edges + 1])
        is_low = beside <= 2 * IDLE * max(
            np.abs(self.known).max(initial=0), self.usual_mw * self.unit.size * (not self.unit.is_energy)
        )
        return bool(gaps.any() and not self.is_counter and (not len(edges) or is_low.mean() >= 0.5))

    def _in_mw(self, amount: float, unit: Unit) -> float:
        interval = self.interval if self.interval > 0 else USUAL_INTERVAL
        return amount / unit.size * (HOUR / interval if unit.is_energy else 1.0)

    def _is_too_large(self, amount: float, unit: Unit) -> bool:
        return self._in_mw(amount, unit) > self.headroom * self.usual_mw
