"""Doubts about a stream's values, from a sample of its latest rows."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.io.tables.checks.anomalies import Anomaly, AnomalyDetector, describe
from gridtwostage.io.tables.mapping.layout import ColumnLayout
from gridtwostage.io.tables.values.convert import gap_cause

# One row is kept of each such time, and enough of them to span the hour that shows a frozen meter.
_SAMPLE_SECONDS, _SAMPLES = 30, 128
# The sample is looked through at its first row, and then each time that this many have been added: the
# second figure once it is full, since a wrong unit or sign has shown by then.
_CHECK_EVERY, _CHECK_LATER = 8, 24


class LiveAnomalies:
    def __init__(self, layout: ColumnLayout) -> None:
        self._channels, self._inspector = layout.channels, AnomalyDetector(layout)
        self._sample = deque[tuple[float, Floats, Floats]](maxlen=_SAMPLES)
        self._seen, self._added, self._told = 0, 0, set[tuple[str, int]]()

    def see(self, seconds: float, measured: Floats, values: Floats, filled: Sequence[int] = ()) -> list[str]:
        """What a good row gives cause to say for the first time. `filled` are its channels with a gap."""
        doubts = self._inspector.too_large(measured) + self._sampled(seconds, measured, values)
        return self._new([*doubts, *map(self._filled, filled)]) if doubts or filled else []

    def see_text(self, faults: dict[int, InputError]) -> list[str]:
        """For the cells of sensors that could not be read."""
        texts = {n: f"{error.cause}, and is taken as a gap. {error.fix}" for n, error in faults.items()}
        return self._new([Anomaly("text", self._channels[n], text) for n, text in texts.items()])

    def _new(self, doubts: list[Anomaly]) -> list[str]:
        new = [doubt for doubt in doubts if (doubt.kind, doubt.channel.position) not in self._told]
        self._told.update((doubt.kind, doubt.channel.position) for doubt in new)
        return describe(new)

    def _filled(self, number: int) -> Anomaly:
        channel = self._channels[number]
        if channel.meaning.measure == "soc":
            return Anomaly(
                "gap", channel, "its readings have stopped, so the charge is counted from the set-points"
            )
        fix = gap_cause(channel, math.nan)[1]
        return Anomaly("gap", channel, f"there is no reading, so the last one stands in. {fix}")

    def _sampled(self, seconds: float, measured: Floats, values: Floats) -> list[Anomaly]:
        self._seen += 1
        since = abs(seconds - self._sample[-1][0]) if self._sample else math.inf
        # Rows with no time count as a second each.
        if since < _SAMPLE_SECONDS or (math.isnan(since) and self._seen % _SAMPLE_SECONDS):
            return []
        self._sample.append((seconds, measured.copy(), values.copy()))
        self._added += 1
        if self._added % (_CHECK_EVERY if self._added < _SAMPLES else _CHECK_LATER) != 1:
            return []
        times, measured, values = map(np.array, zip(*self._sample, strict=True))
        frozen = self._inspector.frozen(times, measured, at_end=True)
        return self._inspector.implausible(times, measured, values) + frozen
