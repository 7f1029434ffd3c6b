"""From a log's own numbers to MW, Mvar and pu, with its gaps filled. A file and a stream share this."""

import math
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import HOUR
from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.channels import Channel
from gridtwostage.io.tables.mapping.layout import BEYOND_SPAN, ColumnLayout
from gridtwostage.io.tables.table.header import Header
from gridtwostage.io.tables.table.units import PERCENT, SHARE
from gridtwostage.io.tables.values.energy import IDLE, Counter, EnergyIntervals, Intervals
from gridtwostage.io.tables.values.gaps import LastReadings, fresh_seconds
from gridtwostage.io.tables.values.raw import RawRows
from gridtwostage.messages import show

# In a file, a last reading stands in for this long. Beyond that the sun and the load have moved on.
LONGEST_HOLD = HOUR
# Shares of the base: below the first, about midway, a voltage is to neutral, and below the second it is off.
_LINE_TO_LINE, _LIVE = 0.76, 0.3
_GLITCHES = 1  # this many readings above 1 among good ones say nothing of the unit


@dataclass(frozen=True, eq=False)
class Converted:
    seconds: Floats  # the end of each row's interval
    values: Floats
    readings: Floats
    usable: Bools
    # The rest are rows × channels.
    measured: Floats  # in MW, Mvar and pu; NaN where there is no reading
    held: Floats  # the same, with the gaps filled
    negative: Bools  # solar power too far below zero to be read
    filled: Bools  # a gap in a needed channel, with something standing in
    overdue: Bools  # and that for longer than a reading stays fresh
    lost: Bools  # a gap in a needed channel, with nothing to stand in
    charges: Floats  # the readings of a state of charge that can be believed; NaN elsewhere
    stopped: Bools  # a state of charge whose readings have given way to gaps


def may_idle(channel: Channel) -> bool:
    """Whether a channel rests at zero for hours, as PV does at night and an export register by day."""
    return channel.meaning.kind == "solar" or channel.meaning.is_output or bool(channel.source.minus)


class Converter:
    """Converts rows in the order in which they come, all at once or one by one.

    `patience` is how long a reading that is overdue still stands in: 0 in a stream.
    """

    def __init__(self, layout: ColumnLayout, *, from_start: bool, patience: float) -> None:
        self.layout, self.from_start, self._patience = layout, from_start, patience
        channels, given = layout.channels, layout.site.form.interval_minutes
        self._given = 60 * given if given else math.nan
        self.interval = self._given  # the usual one, as far as it is known
        self._usual = np.array([channel.meaning.usual for channel in channels])
        self._gains, self._sizes = np.array([(c.gain, c.unit.size) for c in channels]).T
        self._lowest = np.where(
            layout.is_solar & [not c.source.minus for c in channels], -IDLE * self._usual, -np.inf
        )
        # The solar power of the same row says more of an inverter's output than its last reading.
        self._has_stand_in = np.array([(c.meaning.kind, c.meaning.measure) == ("pv", "mw") for c in channels])
        self._may_idle = np.array(list(map(may_idle, channels)))
        self._rows, self._last = Intervals(from_start=from_start), LastReadings(len(channels))
        self.counters = {n: _counter(channel) for n, channel in enumerate(channels) if channel.source.counter}
        energies = (n for n, c in enumerate(channels) if c.unit.is_energy and not c.source.counter)
        self._energies = {n: EnergyIntervals(from_start=from_start) for n in energies}
        # Each voltage's base in kV, once a reading has shown which it is.
        self.bases = {n: math.nan for n, c in enumerate(channels) if c.unit.name in ("V", "kV")}
        self._is_charge = np.array([channel.meaning.measure == "soc" for channel in channels])
        self._highest = np.where(self._is_charge, 1 + BEYOND_SPAN, np.finfo(float).max)
        # For each charge that is read as a share: how many readings fit that, and how many only fit percent.
        self._votes = {n: np.zeros(2) for n, channel in enumerate(channels) if channel.unit == SHARE}
        is_guessed = any(channels[n].is_guessed for n in self._votes)
        self._needs_past = bool(from_start or self.counters or self._energies or self.bases or is_guessed)

    def convert_plain(self, seconds: float, numbers: list[float]) -> Floats | None:
        """A short cut for one row that has no gap and needs no earlier row: its channels, or else None."""
        measured = np.array(numbers) * self._gains / self._sizes
        is_possible = (measured >= self._lowest) & (np.abs(measured) <= self._highest)
        if self._needs_past or np.count_nonzero(is_possible) < len(numbers):
            return None
        self._last.keep(seconds, measured)
        return measured

    def convert(self, raw: RawRows) -> Converted:
        needed, measured = self.layout.is_needed, self._measure(raw)
        negative = measured < self._lowest
        measured[negative] = np.nan
        held = self._last.hold(raw.seconds, measured, raw.silent, self.interval)
        missing, values, overdue, lost = np.isnan(measured), held.values, held.overdue, held.overdue
        readings = np.where(held.broken | held.overdue, np.nan, values)
        if missing.any():
            idle = overdue & self._may_idle & (np.abs(values) <= IDLE * self._usual) & (held.ages < np.inf)
            lost = overdue & ~idle & ((held.ages > self._patience) | (held.ages == np.inf))
            values[idle | (overdue & self.layout.is_solar & (held.ages > LONGEST_HOLD))] = 0.0
            # A long log has no row while a value stays the same, so silence from an idle unit is no gap.
            overdue = overdue & ~(idle & ~held.broken)
            if self._patience:
                self._fill_start(raw, measured, values, lost, overdue)
            values[(held.overdue | (held.broken & self._has_stand_in)) & ~needed] = np.nan
            if (spare := self.layout.is_spare).any():
                values, lost = np.where(spare & np.isnan(values), self._usual, values), lost & ~spare
        usable = ~(lost & needed).any(axis=1) & (~missing & needed).any(axis=1)
        filled = (held.broken | overdue) & needed & ~lost
        is_percent = self._in_percent(measured)
        readings[:, is_percent] = np.nan
        is_charge = self._is_charge & ~is_percent & (measured >= -BEYOND_SPAN) & (measured <= self._highest)
        stopped = self._is_charge & held.broken & held.overdue & (held.ages < np.inf)
        columns = self.layout.values(values), self.layout.readings(readings)
        gaps = (
            filled,
            overdue & filled,
            lost & needed,
            np.where(is_charge, measured.clip(0, 1), np.nan),
            stopped,
        )
        return Converted(self._ends(raw), *columns, usable, measured, values, negative, *gaps)

    def _in_percent(self, measured: Floats) -> Bools:
        """The charges that are in percent but read as shares. Their 1% must not pass for a full battery."""
        found = np.zeros(measured.shape[1], bool)
        for n, votes in self._votes.items():
            fits = measured[:, n] <= self._highest[n]
            if self.layout.channels[n].is_guessed:  # nothing says that its 1 is a full battery
                fits &= measured[:, n] != 1
            votes += fits.sum(), (~fits & (measured[:, n] <= PERCENT.size)).sum()
            found[n] = votes[1] > min(votes[0], _GLITCHES)
        self._needs_past |= bool(found.any())
        return found

    def _ends(self, raw: RawRows) -> Floats:
        lengths = raw.lengths
        if self.from_start:
            lengths = self._known(lengths, self._rows.lengths(raw.seconds))
        return raw.seconds + np.where(np.isnan(lengths), 0.0, lengths)

    def _known(self, own: Floats, from_steps: Floats) -> Floats:
        """Intervals as the rows give them, or else the scenario, the steps between rows, or the usual."""
        for otherwise in (self._given, from_steps, self.interval):
            own = np.where(np.isnan(own), otherwise, own)
        return own

    def _measure(self, raw: RawRows) -> Floats:
        numbers = raw.numbers.copy()
        for n, intervals in self._energies.items():
            if (spoken := ~raw.silent[:, n]).any():
                rows = ~np.isnan(numbers[:, n])
                from_steps = intervals.lengths(raw.seconds[spoken], rows[spoken])
                numbers[rows, n] *= HOUR / self._known(raw.lengths[rows], from_steps)
        for n, counter in self.counters.items():
            rows = ~np.isnan(numbers[:, n])
            numbers[rows, n] = list(map(counter.power, raw.seconds[rows].tolist(), numbers[rows, n].tolist()))
            if self.layout.channels[n].source.empty is not None:
                numbers[~rows & ~raw.silent[:, n] & ~raw.blank, n] = 0.0
        measured = numbers * self._gains / self._sizes
        for n, base in self.bases.items():
            kv, rated = measured[:, n], self._usual[n]
            if math.isnan(base) and len(live := kv[kv > _LIVE * rated]):
                base = self.bases[n] = rated if np.median(live) > _LINE_TO_LINE * rated else rated / 3**0.5
            kv /= rated if math.isnan(base) else base
        return measured

    def _fill_start(
        self, raw: RawRows, measured: Floats, values: Floats, lost: Bools, overdue: Bools
    ) -> None:
        """Before a channel's first reading, that one stands in. A cycle goes on even if there is none."""
        for n in np.flatnonzero(lost[0] & self.layout.is_needed).tolist():
            channel, known = self.layout.channels[n], np.flatnonzero(~np.isnan(measured[:, n]))
            if len(known):
                first = known[0]
                near = raw.seconds[first] - raw.seconds[:first] <= fresh_seconds(self.interval)
                idle = self._may_idle[n] and abs(measured[first, n]) <= IDLE * self._usual[n]
                rows = np.flatnonzero(near | (idle and not np.isnan(raw.seconds[first])))
                values[:first, n], lost[rows, n] = np.where(near, measured[first, n], 0.0), False
                overdue[:first, n] = ~near & ~raw.silent[:first, n]
            elif self._patience == math.inf and np.isnan(raw.numbers[:, n]).all():
                meaning = channel.meaning
                if self._may_idle[n] or (meaning.kind == "load" and len(channel.source.names) < 2):
                    values[:, n], lost[:, n] = 0.0 if self._may_idle[n] else meaning.usual, False
                    overdue[:, n] = channel.source.empty is None


def _counter(channel: Channel) -> Counter:
    meaning = channel.meaning
    is_net = (
        meaning.kind not in ("solar", "load", "pv", "diesel") or meaning.measure == "mvar"
    ) and not channel.source.minus
    return Counter(meaning.usual * channel.unit.size / abs(channel.gain), may_fall=is_net or channel.gain < 0)


def gap_cause(channel: Channel, number: float) -> tuple[str, str]:
    """Why a channel whose cell held this number has no reading, and the fix."""
    label = channel.meaning.label
    if math.isnan(number):
        if may_idle(channel):
            fix = f"If that means no power, add `measurements: {{columns: {{{label}: {{empty: 0}}}}}}`"
            return "the value is missing (empty or NaN)", fix
        return "the value is missing (empty or NaN)", "Check the meter"
    if channel.source.counter and number == 0:
        return "the counter stands at zero", "Check the meter"
    if channel.source.counter:
        return (
            "a counter gives power only from its second reading on",
            "Give an earlier row too, with its time",
        )
    cause = f"{channel.unit.name} is energy per interval, and no earlier row shows how long the interval is"
    return cause, "Add its length, such as `measurements: {interval_minutes: 15}`"


def why_unread(
    header: Header, channel: Channel, raw: RawRows, done: Converted, row: int, number: int
) -> InputError:
    """Why `channel`, which has that number, has no reading in that row."""
    if done.negative[row, number]:
        key = f"`measurements: {{columns: {{{channel.meaning.label}: {{sign: {-channel.source.sign:g}}}}}}}`"
        cause = f"the solar power is negative by over {IDLE:.0%} of the rating"
        fix = f"If the logger counts generation as negative, add {key}; leave a missing value empty"
    elif raw.silent[row, number]:
        cause, fix = "the sensor has sent nothing", "Check its name and its meter"
        if len(channel.source.names) > 1 and channel.source.empty is None:
            fix += ", or if it is a tariff's register that rests, set `empty: 0` under `measurements`"
    elif np.isnan(raw.numbers[row]).all() and done.usable.any() and np.count_nonzero(~raw.silent[row]) > 1:
        cause, fix = (
            "every value is missing (empty or NaN)",
            "Check the meters, unless its time is yet to come",
        )
    else:
        cause, fix = gap_cause(channel, raw.numbers[row, number])
    place = ", ".join(
        filter(None, (header.place(int(raw.lines[row]) or None), f"column {show(channel.name)}"))
    )
    return InputError(cause, fix, file=header.file, place=place)
