"""A log that has been read from files: its rows, and what a person should know about them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.devices.scheduling import LastReading
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.tables.checks.anomalies import Anomaly
from gridtwostage.io.tables.checks.findings import Findings
from gridtwostage.io.tables.mapping.channels import log_header
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.values.convert import LONGEST_HOLD, Converted, Converter
from gridtwostage.io.tables.values.gaps import LONGEST_INTERVAL
from gridtwostage.io.tables.values.scan import DECIDING_ROWS, FileRows, Scan
from gridtwostage.io.text import FilePath
from gridtwostage.problem.samples import Measurements

# This many of a log's columns are enough to show its interval.
_TIMED_CHANNELS = 16
# A sensor that repeats itself this often among its last readings is polled. One repeat may be a restart.
_LAST_CHARGES, _REPEATS = 6, 2


@dataclass(frozen=True, eq=False)
class Log:
    rows: Measurements  # its `notes` end with the alerts
    alerts: tuple[str, ...]  # the notes that need a person's attention
    interval_seconds: float  # between its latest rows; 0 if nothing shows it
    scan: Scan
    converter: Converter
    converted: Converted
    doubts: list[Anomaly]

    @property
    def are_means(self) -> bool:
        """Whether each row is the mean of the interval before its time, and no reading of that moment."""
        times, has_lengths = self.scan.reader.times, not np.isnan(self.scan.raw.lengths).all()
        has_energies = any(channel.unit.is_energy for channel in self.scan.reader.channels)
        return times.from_start or times.from_end or has_lengths or has_energies

    def last_charges(self) -> dict[str, LastReading]:
        """By their columns, from all the rows that were read, however old."""
        done, found = self.converted, {}
        for n, channel in enumerate(self.scan.reader.channels):
            if not len(rows := np.flatnonzero(~np.isnan(done.charges[:, n]))[-_LAST_CHARGES:]):
                continue
            socs, last = done.charges[rows, n], rows[-1]
            is_polled = (np.diff(socs) == 0).sum() >= _REPEATS
            is_unchanged = bool(self.scan.raw.silent[last + 1 :, n].all() and not is_polled)
            is_regular = (
                bool(self.scan.reader.long)
                or is_polled
                or (len(rows) > _REPEATS and np.ptp(rows) < len(rows))
            )
            has_stopped = bool(is_regular and not is_unchanged)
            found[channel.meaning.label] = LastReading(
                float(done.seconds[last]), float(socs[-1]), is_unchanged, has_stopped
            )
        return found


def read_log(path: FilePath, site: LogContext, *, strict: bool = True) -> Log:
    """Every row of the file, in order of time. Unless `strict`, bad rows are skipped."""
    table = log_header(site).read(path)
    return finish(Scan([FileRows(table.header, table.rows)], site, strict=strict))


def read_measurements(path: FilePath, feeder: BaseFeeder, pv: Sequence[PvUnit]) -> Measurements:
    """The rows of a file whose columns have the standard names."""
    return read_log(path, LogContext(feeder, pv)).rows


def usual_interval(seconds: Floats) -> float:
    """NaN if there is no step between these times."""
    steps = np.diff(seconds)
    steps = np.sort(steps[steps > 0])
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else math.nan


def finish(scan: Scan, window_seconds: float | None = None) -> Log:
    """All rows of a recording, or with `window_seconds` the latest of a log that is still growing."""
    reader, raw, is_live = scan.reader, scan.raw, window_seconds is not None
    if not len(raw):
        raise _no_rows(scan, is_live)
    patience = math.inf if is_live else LONGEST_HOLD
    converter = Converter(reader.layout, from_start=reader.times.from_start, patience=patience)
    if math.isnan(converter.interval):
        converter.interval = usual_interval(raw.seconds)
    done = converter.convert(raw)
    inside = np.ones(len(raw), bool)
    if window_seconds is not None and done.usable.any():
        inside = done.seconds >= done.seconds[done.usable].max() - window_seconds
    findings = Findings(scan, done, inside, converter.interval, is_live)
    kept = done.usable & inside
    rows = replace(
        reader.layout.empty,
        values=done.values[kept],
        seconds=np.maximum.accumulate(done.seconds[kept]) if reader.has_time else None,
        readings=done.readings[kept],
    )
    notes, alerts = (
        tuple(f"{rows.source}: {text}" for text in dict.fromkeys(texts))
        for texts in (findings.notes, [*reader.layout.alerts, *findings.alerts])
    )
    # The sensors of a long log may be read at moments of their own.
    read = ~np.isnan(raw.numbers[:, reader.layout.is_needed]).T
    own = np.fmin.reduce(
        [usual_interval(raw.seconds[rows][-DECIDING_ROWS:]) for rows in read[:_TIMED_CHANNELS]]
    )
    steps = own, raw.lengths[-1], converter.interval
    interval = min(next((float(step) for step in steps if step > 0), 0.0), LONGEST_INTERVAL)
    rows = replace(rows, notes=(*(note for note in (*rows.notes, *notes) if note not in alerts), *alerts))
    return Log(rows, alerts, interval, scan, converter, done, findings.doubts)


def _no_rows(scan: Scan, is_live: bool) -> InputError:
    if scan.skipped:
        error = scan.skipped[-1][1]
        cause = f"no row of the log is usable; in the last, {error.cause}"
        return InputError(cause, error.fix, file=error.file, place=error.place)
    if is_live:
        fix = (
            "Wait for one. If the logger has just begun a new file, give --measurements the one before it too"
        )
        return scan.reader.header.error("there are no finished rows below the header", fix)
    return InputError(
        "there are no rows below the header", "Add the measurements", file=scan.reader.header.file
    )
