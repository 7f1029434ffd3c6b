"""Measurements row by row as they arrive, for the live fast stage."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.io.tables.checks.live import LiveAnomalies
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.times.columns import Stamp
from gridtwostage.io.tables.times.stamps import may_be_day_number
from gridtwostage.io.tables.times.zones import Clock
from gridtwostage.io.tables.values.convert import Converter, why_unread
from gridtwostage.io.tables.values.empty import EmptyCells
from gridtwostage.io.tables.values.long import RowAssembler
from gridtwostage.io.tables.values.raw import RawRows
from gridtwostage.io.tables.values.rows import GapRow, RowReader, is_summary
from gridtwostage.io.text import MAX_LINE_CHARS
from gridtwostage.messages import show
from gridtwostage.problem.samples import Measurements

Line = tuple[int, str]
# Enough to make a file's rows cheap to convert, and few enough to keep the memory flat.
_BATCH_CELLS = 2000


@dataclass(frozen=True, eq=False)
class StreamRow:
    """One data line, or one poll of a long log's sensors. Exactly one of `values` and `error` is None."""

    line: int
    time_text: str | None
    seconds: float | None  # in UTC; None if there is no time to be read, and the values are good all the same
    values: Floats | None = None  # one per column of the layout, in MW and Mvar
    error: InputError | None = None
    readings: Floats | None = None  # one per sensor of the layout, where there are values; NaN for a gap
    is_gap: bool = False  # the error is a missing reading, and nothing in the row is wrong
    is_filled: bool = False  # an earlier reading stands in for a gap
    notes: tuple[str, ...] = ()  # doubts about the values, such as their unit; each comes once a stream


class RowStream:
    """An iterator of `StreamRow` over the numbered `lines` below a header. `opening` makes one.

    `before_row` is called between a line's arrival and its reading, and may call `refit`. `interval` is the
    usual time between rows, if known, and `after` a moment that the first row does not precede. Unless
    `is_live`, rows are read ahead and converted together.
    """

    _reader: RowReader
    _converter: Converter

    def __init__(
        self,
        reader: RowReader,
        lines: Iterable[Line],
        *,
        interval: float = math.nan,
        after: float = -math.inf,
        is_live: bool = True,
    ) -> None:
        self.before_row: Callable[[], None] = lambda: None
        self.has_time: bool = reader.has_time
        self._lines, self._ready = iter(lines), deque[StreamRow]()
        self._clocks: dict[int, Clock] = defaultdict(lambda: self._reader.times.clock(after))
        self._open_text: str | None = None
        self._is_live, self._waiting = is_live, list[tuple[RawRows, str | None, dict[int, InputError]]]()
        self._start(reader, interval)

    @property
    def layout(self) -> Measurements:
        return self._reader.layout.empty

    @property
    def assumed(self) -> list[str]:
        """What the header leaves open, and moves the set-points."""
        texts = (*self._reader.layout.alerts, *self._reader.times.assumed)
        return [f"{self._reader.header.file}: {text}" for text in texts]

    def refit(self, site: LogContext) -> None:
        """Raises `InputError`, and changes nothing, if the columns do not fit this site."""
        old, reader = self._reader, RowReader(self._reader.header, site, self._reader.tags)
        reader.adopt(old)
        if reader.channels == old.channels:  # the counters and the last readings go on
            self._reader, self._converter.layout = reader, reader.layout
        else:
            self._start(reader, self._converter.interval)

    def _start(self, reader: RowReader, interval: float) -> None:
        self._reader, self._watch, self._previous = reader, LiveAnomalies(reader.layout), math.nan
        self._converter = Converter(reader.layout, from_start=reader.times.from_start, patience=0)
        self._converter.interval = self._converter.interval if math.isnan(interval) else interval
        self._empty, self._mixture = EmptyCells(reader.layout), reader.mixture()
        summed = [n for n, channel in enumerate(reader.channels) if len(channel.source.names) > 1]
        self._gatherer = RowAssembler(
            len(reader.channels), np.flatnonzero(reader.layout.is_needed).tolist(), summed
        )
        # States of charge from rows that got no answer, and notes, for the next row that gets one.
        self._unsent, self._notes = np.full(len(reader.channels), np.nan), list[str]()
        self._faults: dict[int, InputError] = {}

    def __iter__(self) -> Iterator[StreamRow]:
        return self

    def __next__(self) -> StreamRow:
        while not self._ready:
            if (found := next(self._lines, None)) is not None:
                self._take(*found)
            elif self._gatherer:
                self._close_poll()
            elif self._waiting:
                self._answer()
            else:
                raise StopIteration
        return self._ready.popleft()

    def _take(self, line: int, text: str) -> None:
        header = self._reader.header
        if len(text) > MAX_LINE_CHARS:
            cause = f"the line is longer than the limit of {MAX_LINE_CHARS:,} characters"
            self._refuse(line, None, math.nan, header.error(cause, "Check its source", line))
        elif (cells := header.split(text)) and not is_summary(cells):
            self.before_row()
            self._read(line, cells)

    def _read(self, line: int, cells: list[str]) -> None:
        reader = self._reader
        channels = reader.channels_of(cells) if reader.long else None
        if channels == []:
            return
        # A garbled row must not set the style for all that follow.
        if self._is_live and len(cells) == len(reader.header.names):
            try:
                self._learn(cells)
            except InputError as error:
                self._refuse(line, reader.times.text(cells), math.nan, error)
                return
        text, stamp, time_error = self._time(line, cells)
        seconds = (
            self._clocks[channels[0] if channels else 0].utc(stamp.wall, stamp.zone) if stamp else math.nan
        )
        length = stamp.length if stamp else math.nan
        try:
            numbers, faults = reader.read(cells, line, channels)
            if time_error and (channels or any(channel.unit.is_energy for channel in reader.channels)):
                raise time_error
        except InputError as error:
            self._refuse(line, text, seconds, error)
            return
        if texts := {n: faults.pop(n) for n in list(faults) if not reader.is_essential[n]}:
            self._notes += self._placed(line, self._watch.see_text(texts))
        if channels is None:
            if math.isnan(length) and self._answer_plain(line, text, seconds, numbers):
                return
            times = np.array([seconds]), np.array([length]), np.array([line])
            self._wait(RawRows.of(*times, np.array([numbers])), text, faults)
            return
        if self._gatherer.ends_before(channels[0], seconds):
            self._close_poll()
        for channel, number in zip(channels, numbers, strict=True):
            self._gatherer.add(channel, number, seconds, length, line)
        self._open_text, self._faults = text, self._faults | faults
        if self._is_live and self._gatherer.is_complete:
            self._close_poll()

    def _learn(self, cells: list[str]) -> None:
        """What a file shows before its first row is answered, a pipe shows row by row."""
        times, assumed = self._reader.times, self._reader.times.assumed
        self._reader.learn_row(cells)
        self._notes += [f"{times.header.file}: {text}" for text in times.assumed if text not in assumed]
        if (
            times.from_start != self._converter.from_start
        ):  # its first row has shown numbered hours or periods
            self._converter = Converter(self._reader.layout, from_start=times.from_start, patience=0)
        self._mixture.check_live(cells)

    def _close_poll(self) -> None:
        faults, self._faults = self._faults, {}
        self._wait(self._gatherer.take(), self._open_text, faults)

    def _time(self, line: int, cells: list[str]) -> tuple[str | None, Stamp | None, InputError | None]:
        if not self.has_time:
            return None, None, None
        times = self._reader.times
        text = times.text(cells)
        try:
            if not may_be_day_number(text) and not math.isnan((stamp := times.read(cells, line)).wall):
                return text, stamp, None
        except InputError as error:
            return text, None, error
        return text, None, times.header.error(f"{show(text)} is no time", "Check the logger's clock", line)

    def _answer_plain(self, line: int, text: str | None, seconds: float, numbers: list[float]) -> bool:
        """Most rows can be answered alone, which is ten times as quick for a live one."""
        if self._waiting or (measured := self._converter.convert_plain(seconds, numbers)) is None:
            return False
        self._step_to(seconds)
        layout, row = self._reader.layout, measured[None]
        values, readings = layout.values(row)[0], layout.readings(row)[0]
        notes = self._with_waiting(self._placed(line, self._watch.see(seconds, measured, values)))
        self._unsent.fill(np.nan)
        self._ready.append(StreamRow(line, text, _known(seconds), values, readings=readings, notes=notes))
        return True

    def _step_to(self, seconds: float) -> None:
        step, self._previous = seconds - self._previous, seconds
        if step > 0 and not step >= self._converter.interval:
            self._converter.interval = step

    def _placed(self, line: int, notes: list[str]) -> tuple[str, ...]:
        header = self._reader.header
        return tuple(f"{header.file}, {header.place(line)}: {note}" for note in notes) if notes else ()

    def _with_waiting(self, notes: tuple[str, ...]) -> tuple[str, ...]:
        waiting, self._notes = self._notes, []
        return (*waiting, *notes)

    def _answer(self) -> None:
        """Convert the rows that wait."""
        if not self._waiting:
            return
        (parts, texts, faults), self._waiting = zip(*self._waiting, strict=True), []
        raw, reader = self._empty.fill(RawRows.join(parts)), self._reader
        for moment in raw.seconds.tolist():
            self._step_to(moment)
        done = self._converter.convert(raw)
        is_good = done.usable & ~done.negative.any(axis=1) & [not found for found in faults]
        lines, seconds = raw.lines.tolist(), done.seconds.tolist()
        for n in range(len(raw)):
            place = lines[n], texts[n], _known(seconds[n])
            self._unsent = np.where(np.isnan(done.charges[n]), self._unsent, done.charges[n])
            if raw.silent[n, reader.layout.is_needed].all():
                continue
            if is_good[n]:
                values, gaps = done.values[n], (done.filled[n] | done.stopped[n]).nonzero()[0].tolist()
                notes = self._placed(lines[n], self._watch.see(seconds[n], done.measured[n], values, gaps))
                readings, is_filled = self._with_unsent(done.readings[n]), bool(done.filled[n].any())
                row = StreamRow(*place, values, None, readings, False, is_filled, self._with_waiting(notes))
            elif faults[n]:
                row = StreamRow(*place, error=next(iter(faults[n].values())))
            else:
                unread = done.negative[n], done.lost[n], reader.layout.is_needed & ~raw.silent[n]
                number = int(next(mask for mask in unread if mask.any()).argmax())
                error = why_unread(reader.header, reader.channels[number], raw, done, n, number)
                row = StreamRow(*place, error=error, is_gap=not done.negative[n].any())
            self._ready.append(row)

    def _with_unsent(self, readings: Floats) -> Floats:
        if np.isnan(self._unsent).all():
            return readings
        unsent = self._reader.layout.readings(self._unsent[None])[0]
        self._unsent.fill(np.nan)
        return np.where(np.isnan(readings), unsent, readings)

    def _wait(self, raw: RawRows, text: str | None, faults: dict[int, InputError]) -> None:
        self._waiting.append((raw, text, faults))
        if self._is_live or len(self._waiting) * len(self._reader.channels) >= _BATCH_CELLS:
            self._answer()

    def _refuse(self, line: int, text: str | None, seconds: float, error: InputError) -> None:
        self._answer()
        self._ready.append(
            StreamRow(line, text, _known(seconds), error=error, is_gap=isinstance(error, GapRow))
        )


def _known(seconds: float) -> float | None:
    return None if math.isnan(seconds) else float(seconds)
