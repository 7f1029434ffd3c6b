"""Logs with one row per sensor: which columns they have, and how their readings gather into rows."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from gridtwostage.io.tables.table.header import column_key
from gridtwostage.io.tables.values.raw import RawRows

_NAME_COLUMNS = (
    *("entity_id", "statistic_id", "tag", "tag_name", "tagname", "sensor", "sensor_id", "field"),
    *("point", "channel", "signal", "metric", "topic", "obis", "name"),
)
_VALUE_COLUMNS = ("state", "value", "reading", "wert")
# Readings this close together are one poll of the sensors.
_POLL_SECONDS = 5.0


def long_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns of the sensor's name and of its value, where both have a usual name."""
    keys = list(map(column_key, names))
    name = next((keys.index(key) for key in _NAME_COLUMNS if key in keys), None)
    value = next((keys.index(key) for key in _VALUE_COLUMNS if key in keys), None)
    return None if name is None or value is None else (name, value)


def bare_tag(tag: str) -> str:
    """Without the prefix that Home Assistant gives it."""
    return re.sub(r"^sensor\.", "", tag)


class RowAssembler:
    """Gathers readings, in order of time, into rows. A live row waits until the `needed` have been seen.

    Only the first row waits for those that `may_rest`, as a tariff's register does for hours.
    """

    def __init__(self, channels: int, needed: Collection[int] = (), may_rest: Collection[int] = ()) -> None:
        self._width, self._unseen, self._may_rest = channels, set(needed), set(may_rest)
        self._open: dict[int, float] = {}
        self._began = self._seconds = self._length = np.nan
        self._last, self.line = -1, 0
        self._follower: dict[int, int | None] = {}  # the channel that came next in the same poll, last time

    def __bool__(self) -> bool:
        return bool(self._open)

    def ends_before(self, channel: int, seconds: float) -> bool:
        """Whether this reading belongs to another row than the open one."""
        return bool(self._open) and (channel in self._open or abs(seconds - self._began) > _POLL_SECONDS)

    def add(self, channel: int, number: float, seconds: float, length: float, line: int) -> None:
        self._follower[self._last] = channel if abs(seconds - self._seconds) <= _POLL_SECONDS else None
        if not self._open:
            self._began = seconds
        self._open[channel], self._last = number, channel
        self._seconds, self._length, self.line = seconds, length, line
        self._unseen.discard(channel)

    @property
    def is_complete(self) -> bool:
        """Whether a live row can be answered now, since the poll before brought nothing more."""
        follower = self._follower.get(self._last)
        return not self._unseen and (follower is None or follower in self._open)

    def take(self) -> RawRows:
        numbers, silent = np.full((1, self._width), np.nan), np.ones((1, self._width), bool)
        channels = list(self._open)
        numbers[0, channels], silent[0, channels] = list(self._open.values()), False
        self._open = {}
        self._unseen -= self._may_rest
        times = np.array([self._seconds]), np.array([self._length]), np.array([self.line])
        return RawRows(*times, numbers, silent, np.zeros(1, bool))


def gather(readings: RawRows, channels: Sequence[int], width: int) -> RawRows:
    """`readings` has one number a row, which belongs to that entry of `channels`."""
    gatherer, rows = RowAssembler(width), []
    columns = (readings.numbers[:, 0], readings.seconds, readings.lengths, readings.lines)
    for channel, number, seconds, length, line in zip(channels, *(c.tolist() for c in columns), strict=True):
        if gatherer.ends_before(channel, seconds):
            rows.append(gatherer.take())
        gatherer.add(channel, number, seconds, length, line)
    return RawRows.join([*rows, gatherer.take()])
