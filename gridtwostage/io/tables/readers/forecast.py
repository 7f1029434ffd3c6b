"""The load and the sun to come. It is read as a log is, and what cannot be believed is left out."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, HOUR, iso_time
from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.channels import MAPPING_FIX
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import Log, read_log
from gridtwostage.io.tables.table.header import NoHeader
from gridtwostage.io.tables.values.energy import Intervals, is_regular
from gridtwostage.io.text import FilePath
from gridtwostage.problem.scenario import Scenario

_QUANTITIES = ("load", "sun")
# In a regular series, a step is a hole if it is longer than this, and than this many of the usual ones.
_LONGEST_STEP, _MOST_STEPS = 3 * HOUR, 2.5
_NO_HEADER_FIX = f"It needs `time`, and solar_total_mw or load_total_mw. {MAPPING_FIX}"
_STANDS_IN = "the site's own past stands in"


@dataclass(frozen=True, eq=False)
class Forecast:
    source: str = ""
    seconds: Floats = field(default_factory=lambda: np.empty(0))
    totals: Floats = field(
        default_factory=lambda: np.empty((0, 2))
    )  # rows × (load, sun) in MW; NaN if not given
    reach: float = 0.0  # beyond the first and the last row, if those are the middles of intervals
    alerts: tuple[str, ...] = ()

    def at(self, seconds: Floats) -> Floats:
        """Moments × (load, sun). NaN where the forecast does not say."""
        if not len(times := self.seconds):
            return np.full((len(seconds), 2), np.nan)
        steps = np.diff(times, prepend=times[0], append=times[-1])
        longest = max(_LONGEST_STEP, _MOST_STEPS * np.median(steps)) if is_regular(times) else np.inf
        inside = (seconds >= times[0] - self.reach) & (seconds <= times[-1] + self.reach)
        inside &= (steps[np.searchsorted(times, seconds)] <= longest) | np.isin(seconds, times)
        found = np.transpose([np.interp(seconds, times, column) for column in self.totals.T])
        return np.where(inside[:, None], found, np.nan)

    def time_doubts(self, start: float) -> list[str]:
        """Whether it covers a look ahead from that moment."""
        if not len(self.seconds):
            return []
        first, last = self.seconds[0] - self.reach, self.seconds[-1] + self.reach
        if last < start or first > start + DAY:
            edge = f"ends at {iso_time(last)}" if last < start else f"begins only at {iso_time(first)}"
            return [f"{self.source}: the forecast {edge}, so {_STANDS_IN}"]
        holes = np.diff(self.seconds) > 0
        holes &= (self.seconds[1:] > start) & (self.seconds[:-1] < start + DAY)
        holes &= np.isnan(self.at((self.seconds[1:] + self.seconds[:-1]) / 2)).all(axis=1)
        # Some services leave out the night.
        holes &= np.nan_to_num(np.abs(self.totals[1:]) + np.abs(self.totals[:-1])).any(axis=1)
        after = [iso_time(seconds) for seconds in self.seconds[:-1][holes][:1]]
        return [f"{self.source}: the forecast has a hole after {each}, where {_STANDS_IN}" for each in after]


def forecast_site(scenario: Scenario) -> LogContext:
    return replace(LogContext.of(scenario), form=scenario.operation.forecast_format, is_forecast=True)


def in_forecast_terms(text: str) -> str:
    """A log's messages name the log's block."""
    text = re.sub(r"`measurements: (\{.*?\})`", r"`operation: {forecast_format: \1}`", text)
    return text.replace("`measurements`", "`forecast_format`").replace(
        "check LOG", "check --kind forecast FORECAST"
    )


def read_forecast_rows(path: FilePath, site: LogContext) -> Log:
    try:
        log = read_log(path, site, strict=False)
        if log.rows.seconds is None:
            raise InputError("the forecast has no `time` column", log.scan.reader.times.naming_fix, file=path)
    except InputError as error:
        error.fix = in_forecast_terms(_NO_HEADER_FIX if isinstance(error, NoHeader) else error.fix)
        raise
    notes, alerts = (tuple(map(in_forecast_terms, texts)) for texts in (log.rows.notes, log.alerts))
    return replace(log, rows=replace(log.rows, notes=notes), alerts=alerts)


def read_forecast(scenario: Scenario) -> Forecast:
    """Only the look ahead goes by a forecast, so one that cannot be read is a warning, and stops no plan."""
    if not (scenario.looks_ahead and (path := scenario.operation.forecast)):
        return Forecast()
    try:
        return forecast_of(read_forecast_rows(path, forecast_site(scenario)))
    except InputError as error:
        return Forecast(path, alerts=(f"the forecast is not used, and {_STANDS_IN}: {error}",))


def forecast_of(log: Log) -> Forecast:
    rows, reader, alerts = log.rows, log.scan.reader, list(log.alerts)
    assert rows.seconds is not None
    totals, origins = rows.totals(), reader.layout.origins.items()
    given = {"sun" if meaning.kind == "solar" else "load" for meaning, origin in origins if origin}
    for doubt in log.doubts:
        is_sun = bool(reader.layout.is_solar[reader.channels.index(doubt.channel)])
        quantity = _QUANTITIES[is_sun]
        # A day of snow is no wrong unit.
        is_wrong = doubt.kind in ("large", "sign") or (doubt.kind == "small" and not is_sun)
        if is_wrong and quantity in given:
            given.remove(quantity)
            alerts.append(f"{rows.source}: the forecast of the {quantity} is not used, and {_STANDS_IN}")
    totals[:, [quantity not in given for quantity in _QUANTITIES]] = np.nan
    # Of two rows for one time, the later one is the newer forecast.
    last = np.append(np.diff(rows.seconds) > 0, True)
    seconds, totals = rows.seconds[last], totals[last]
    half = np.nan_to_num(Intervals(from_start=False).lengths(seconds)) / 2 * log.are_means
    return Forecast(
        rows.source, np.maximum.accumulate(seconds - half), totals, float(half[-1]), tuple(alerts)
    )
