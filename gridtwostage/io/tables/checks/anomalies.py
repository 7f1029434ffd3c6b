"""Signs that a column does not hold what it is read as: a wrong unit, a wrong sign, or a frozen meter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import DAY, HOUR, wall_time, zone_named
from gridtwostage.io.tables.mapping.channels import Channel
from gridtwostage.io.tables.mapping.layout import BEYOND_SPAN, ColumnLayout
from gridtwostage.io.tables.mapping.names import TOTAL
from gridtwostage.io.tables.table.units import PERCENT, SHARE
from gridtwostage.io.tables.values.convert import may_idle
from gridtwostage.io.tables.values.energy import IDLE
from gridtwostage.messages import list_names, show

# Times the rating or the nominal load. One bus strays much further from its nominal load than a feeder.
MOST_SOLAR, _MOST_TOTAL, _MOST_BUS = 1.5, 10.0, 100.0
# A column that is 1,000 times too small stays below these shares, and a true one seldom does.
_LEAST_TOTAL, _LEAST_PART = 0.01, 0.002
_FEWEST_ROWS = 3  # one bus may well export for a moment
_MIDDAY_HOURS, _DAYLIGHT_HOURS, _LONG_SECONDS = (10, 14), (9, 17), 3000
# A column is frozen if it stands still for this long and this many rows, after taking this many values.
_FROZEN_SECONDS, _FROZEN_ROWS, _LIVELY_VALUES = 1800, 6, 5
# With no such past it takes longer. A round figure may be a coarse meter's, so then all columns must stand
# still, and for this many rows.
_ALWAYS_FROZEN_SECONDS, _ALL_FROZEN_ROWS = 3000, 30
_LARGE_STEP = 0.5  # of the usual power
_CLIPPING = 0.9  # above this share of its rating, a unit's output may be flat
_VOLTAGE_OFF_PU = 0.25  # no grid in service is this far from 1 pu
# No real load follows the sun with this correlation, and by this many MW for each of the sun's.
_CLOSE, _NEARER_TWO = 0.9, 1.5
_UNIT_FIX = "Check its unit, and set `unit` under `measurements`"


class Anomaly(NamedTuple):
    kind: str
    channel: Channel
    text: str


def describe(doubts: list[Anomaly]) -> list[str]:
    """One line for the columns that share a doubt."""
    names: dict[str, list[str]] = {}
    for doubt in doubts:
        names.setdefault(doubt.text, []).append(show(doubt.channel.name))
    return [f"{list_names(found)}: {text}" for text, found in names.items()]


class AnomalyDetector:
    """Its methods take `measured`, which has a column per channel, in MW, Mvar and pu."""

    def __init__(self, layout: ColumnLayout) -> None:
        self._layout, self._channels = layout, layout.channels
        whole = np.array([channel.meaning.index == TOTAL for channel in self._channels])
        is_output = [c.meaning.is_output and c.meaning.measure == "mw" for c in self._channels]
        self._is_rated = layout.is_solar | is_output
        self._factors = np.where(self._is_rated, MOST_SOLAR, np.where(whole, _MOST_TOTAL, _MOST_BUS))
        self._usual = np.array([channel.meaning.usual for channel in self._channels])
        is_judged = (layout.is_needed | self._is_rated) & (self._usual > 0)
        self._most = np.where(is_judged, self._factors * self._usual, np.inf)
        self._totals = layout.empty.to_load_mw.sum(axis=0), layout.empty.to_solar.sum(axis=0)

    def too_large(self, sizes: Floats) -> list[Anomaly]:
        doubts = []
        for n in (np.abs(sizes) > self._most).nonzero()[0].tolist():
            channel, nominal = self._channels[n], "rating" if self._is_rated[n] else "nominal load"
            text = f"over {self._factors[n]:g} times the {nominal}. {_UNIT_FIX}"
            if channel.unit.is_energy and not channel.source.counter:
                text += ", or `counter: true` for a running total"
            doubts.append(Anomaly("large", channel, text))
        return doubts

    def implausible(self, seconds: Floats, measured: Floats, values: Floats) -> list[Anomaly]:
        """What these rows, taken together, show of units and signs."""
        doubts = list(self._reversed(measured, values))
        for n, channel in enumerate(self._channels):
            if len(series := measured[~np.isnan(measured[:, n]), n]):
                doubts += self._of_unit(n, channel, series, seconds)
        return doubts

    def _of_unit(self, n: int, channel: Channel, series: Floats, seconds: Floats) -> Iterator[Anomaly]:
        meaning, peak = channel.meaning, np.abs(series).max()
        if meaning.measure == "pu" and (middle := np.median(series)) and abs(middle - 1) > _VOLTAGE_OFF_PU:
            yield Anomaly("voltage", channel, f"it reads as {middle:.4g} pu. {_UNIT_FIX}")
        if meaning.span:
            yield from _beyond_span(channel, series, *meaning.span)
        if not self._layout.is_needed[n] or meaning.measure != "mw" or not meaning.usual:
            return
        is_part = len(channel.source.names) + len(channel.source.minus) > 1 or channel.is_phase_part
        if self._layout.is_solar[n]:
            small = series.max() > 0 and self._is_dim(series, meaning.usual, seconds)
        else:
            least = _LEAST_TOTAL if meaning.kind == "load" and meaning.index == TOTAL else _LEAST_PART
            small = 0 < peak < least * meaning.usual
            # Import passes through zero, but does not stay there.
            small &= meaning.kind == "load" or len(series) >= _FEWEST_ROWS or not self._layout.site.pv
        if small and not is_part:
            nominal = "rating" if self._layout.is_solar[n] else "nominal load"
            yield Anomaly("small", channel, f"never above {_LEAST_TOTAL:.0%} of the {nominal}. {_UNIT_FIX}")
        if channel.source.counter and not is_part and _moves_in_steps(series, meaning.usual):
            text = "the counter stands still and then leaps, so each row's power is wrong"
            yield Anomaly("coarse", channel, f"{text}. Log it less often, or with more digits")
        rises = np.diff(series * np.sign(series[-1]))
        is_summed = channel.unit.is_energy and not channel.source.counter and len(rises) >= 2
        if is_summed and (rises > 0).all() and peak > MOST_SOLAR * meaning.usual:
            yield Anomaly("large", channel, "it only ever rises. For a running total, set `counter: true`")

    def _is_dim(self, series: Floats, rating: float, seconds: Floats) -> bool:
        """Little solar power is normal but for a whole day, at midday, or for longer than a dawn lasts."""
        if np.ptp(seconds) >= DAY:
            return bool(series.max() < _LEAST_TOTAL * rating)
        if not seconds[-1] > DAY:
            return False
        hour = wall_time(seconds[-1], zone_named(self._layout.site.zone)) % DAY / HOUR
        first, last = _DAYLIGHT_HOURS if np.ptp(seconds) >= _LONG_SECONDS else _MIDDAY_HOURS
        return first <= hour <= last and 0 < series.min() <= series.max() < _LEAST_PART / 2 * rating

    def _reversed(self, measured: Floats, values: Floats) -> Iterator[Anomaly]:
        nominal = self._layout.site.nominal("load", "mw")
        load, solar = (values @ each for each in self._totals)
        is_negative = self._layout.site.feeder.load_mw.sum() > 0 and np.median(load) < 0
        for n, channel in enumerate(self._channels):
            meaning, series = channel.meaning, measured[:, n]
            if not self._layout.is_needed[n] or meaning.measure != "mw" or channel.is_subtracted:
                continue
            flip = f"set `sign: {-channel.source.sign:g}` under `measurements`"
            if meaning.kind == "import" and (is_negative or _follows_twice(load, solar, meaning.usual)):
                shows = "is negative" if is_negative else "rises and falls with the sun"
                text = f"the load that this import gives {shows}. If it counts export as positive, {flip}"
                yield Anomaly("sign", channel, f"{text}; else check that every unit's output is logged")
            elif (
                meaning.kind == "import"
                and not channel.is_phase_part
                and _lacks_export(channel, series, solar)
            ):
                text = "it is zero while the sun shines, and never negative, so the load may hold the export"
                yield Anomaly("export", channel, f"{text}. Name the export's column under `minus`")
            elif meaning.kind == "load" and (series < 0).any():
                is_own = (
                    meaning.index != TOTAL
                    and nominal[meaning.index] > 0
                    and (series < 0).sum() >= max(len(series), _FEWEST_ROWS)
                )
                if is_own or (is_negative and np.nanmedian(series) < 0):
                    text = f"the load is negative. If its sign is the other way round, {flip}"
                    yield Anomaly("sign", channel, f"{text}; if it is the net flow, map it to `import_mw`")

    def frozen(self, seconds: Floats, measured: Floats, *, at_end: bool) -> list[Anomaly]:
        """Columns that stood still: at the end of these rows, or else anywhere in them."""
        doubts, all_still = [], True
        watched = np.flatnonzero(self._layout.is_needed).tolist()
        for n in watched:
            channel, good = self._channels[n], ~np.isnan(measured[:, n])
            if not good.any():
                continue
            times, series = seconds[good], measured[good, n]
            starts = np.flatnonzero(np.diff(series, prepend=np.nan) != 0)
            stops = np.append(starts[1:], len(series))
            spans = np.where(self._may_be_flat(n, series[starts]), 0.0, times[stops - 1] - times[starts])
            run = len(starts) - 1 if at_end else int(spans.argmax())
            rows, value = stops[run] - starts[run], series[starts[run]]
            is_long = spans[run] >= _ALWAYS_FROZEN_SECONDS
            all_still &= is_long and rows >= _ALL_FROZEN_ROWS
            if spans[run] >= _FROZEN_SECONDS and rows >= _FROZEN_ROWS:
                is_round = value != 0 and np.isclose(float(f"{value:.2g}"), value, rtol=1e-9, atol=0)
                is_sure = (is_long and not is_round) or len(np.unique(series)) >= _LIVELY_VALUES
                text = f"frozen at the same value for {spans[run] / 60:,.0f} minutes. Check the meter"
                doubts.append((is_sure, Anomaly("frozen", channel, text)))
        return [doubt for is_sure, doubt in doubts if is_sure or (all_still and len(watched) > 1)]

    def _may_be_flat(self, n: int, levels: Floats) -> Bools:
        channel = self._channels[n]
        meaning, site = channel.meaning, self._layout.site
        if channel.source.counter:  # it is frozen only if it does not count
            return (levels != 0) | may_idle(channel) | (meaning.index != TOTAL)
        if self._layout.is_solar[n]:
            units = site.pv if meaning.index == TOTAL else [site.pv[meaning.index]]
            most = sum(min(unit.rating_mw, unit.inverter_mva) for unit in units)
            return (levels <= IDLE * meaning.usual) | ((levels >= _CLIPPING * most) & (levels <= most))
        may_be_off = may_idle(channel) or meaning.index != TOTAL or meaning.measure == "mvar"
        return (levels == 0) & (may_be_off or len(channel.source.names) > 1)


def _beyond_span(channel: Channel, series: Floats, low: float, high: float) -> Iterator[Anomaly]:
    label = channel.meaning.label
    if channel.unit == PERCENT and series.max() <= _LEAST_TOTAL and (series * 100 % 1).any():
        fix = "If it is a share, set `unit: share` under `measurements`"
        yield Anomaly("span", channel, f"it is read in percent, and is never above 1. {fix}")
    if low - BEYOND_SPAN <= series.min() and series.max() <= high + BEYOND_SPAN:
        return
    if channel.meaning.measure == "steps":
        text = f"positions outside {low:g} to {high:g} are not used. Count them from neutral, or from all off"
    elif channel.unit == SHARE and series.max() > 1:
        source = f"from: {show(channel.name)}, " * channel.is_guessed
        fix = f"add `measurements: {{columns: {{{label}: {{{source}unit: percent}}}}}}`"
        text = f"a state of charge is a share, so values over 1 are not used. If they are in percent, {fix}"
    else:
        text = f"a state of charge below empty or above full is not used. {_UNIT_FIX}"
    yield Anomaly("span", channel, text)


def _moves_in_steps(series: Floats, usual: float) -> bool:
    """Whether power comes in single rows, and is too large for the last digit at dawn."""
    alone = (series[:-2] == 0) & (np.abs(series[1:-1]) > _LARGE_STEP * usual) & (series[2:] == 0)
    return bool(alone.sum() >= _FEWEST_ROWS and alone.sum() > np.count_nonzero(series) / 2)


def _lacks_export(channel: Channel, series: Floats, solar: Floats) -> bool:
    """A register that counts one way stands still while the site exports."""
    is_still = (series == 0) & (solar > IDLE * channel.meaning.usual)
    return not channel.source.minus and not (series < 0).any() and is_still.sum() >= _FEWEST_ROWS


def _follows_twice(load: Floats, solar: Floats, size: float) -> bool:
    """An import of the wrong sign gives twice the solar power, less the load."""
    if len(load) < _FROZEN_ROWS or solar.std() < IDLE * size or not load.std():
        return False
    correlation = np.corrcoef(load, solar)[0, 1]
    return bool(correlation > _CLOSE and correlation * load.std() > _NEARER_TWO * solar.std())
