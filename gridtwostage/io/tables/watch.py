"""Doubts about a stream's values, from a sample of its latest rows."""

import math
from collections import deque

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.io.tables.convert import Converted, gap_cause
from gridtwostage.io.tables.doubts import Doubt, Inspector, describe
from gridtwostage.io.tables.layout import Layout

# One row is kept of each such time, and enough of them to span the hour that shows a frozen meter.
_SAMPLE_SECONDS, _SAMPLES = 30, 128
# The sample is looked through at its first row, and then each time that this many have been added.
_CHECK_EVERY = 8


class Watch:
    def __init__(self, layout: Layout) -> None:
        self._channels, self._inspector = layout.channels, Inspector(layout)
        self._sample = deque[tuple[float, Floats, Floats]](maxlen=_SAMPLES)
        self._seen, self._added, self._told = 0, 0, set[tuple[str, int]]()

    def see(self, done: Converted, is_good: Bools) -> dict[int, list[str]]:
        """What each of the good rows gives cause to say for the first time, if anything."""
        is_odd = (self._inspector.is_too_large(done.measured) | done.filled).sum(axis=1).tolist()
        notes = {}
        for row in np.flatnonzero(is_good).tolist():
            doubts = self._sampled(float(done.seconds[row]), done.measured[row], done.values[row])
            if is_odd[row]:
                doubts += self._inspector.too_large(done.measured[row])
                doubts += map(self._filled, np.flatnonzero(done.filled[row]).tolist())
            if new := [doubt for doubt in doubts if (doubt.kind, doubt.channel.position) not in self._told]:
                self._told.update((doubt.kind, doubt.channel.position) for doubt in new)
                notes[row] = describe(new)
        return notes

    def _filled(self, number: int) -> Doubt:
        channel = self._channels[number]
        return Doubt(
            "gap",
            channel,
            f"there is no reading, so the last one stands in. {gap_cause(channel, math.nan)[1]}",
        )

    def _sampled(self, seconds: float, measured: Floats, values: Floats) -> list[Doubt]:
        self._seen += 1
        since = abs(seconds - self._sample[-1][0]) if self._sample else math.inf
        # Rows with no time count as a second each.
        if since < _SAMPLE_SECONDS or (math.isnan(since) and self._seen % _SAMPLE_SECONDS):
            return []
        self._sample.append((seconds, measured.copy(), values.copy()))
        self._added += 1
        if self._added % _CHECK_EVERY != 1:
            return []
        times, measured, values = map(np.array, zip(*self._sample, strict=True))
        return self._inspector.implausible(times, measured, values) + self._inspector.frozen(
            times, measured, at_end=True
        )
