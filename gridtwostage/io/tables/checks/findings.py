"""What a person should know about a log's rows: gaps, skipped rows, and values that look wrong."""

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import DAY, iso_time
from gridtwostage.errors import InputError
from gridtwostage.io.tables.checks.anomalies import AnomalyDetector, describe
from gridtwostage.io.tables.table.numbers import AmbiguousNumber
from gridtwostage.io.tables.values.convert import Converted, why_unread
from gridtwostage.io.tables.values.gaps import fresh_seconds
from gridtwostage.io.tables.values.scan import Scan
from gridtwostage.messages import count, list_names, show, suggest

# The rows by which a running log is judged: those of the last minutes, and no fewer than this.
_RECENT_SECONDS, _RECENT_ROWS = 600, 3
# Bad rows at the end of a log are trouble once they stand for this long, or are this many.
_LOST_SECONDS, _LOST_ROWS = 120, 20
_SAME_TIME_ROWS = 10  # this many repeats of times that are a day apart lack the time of day
_SLOW_SECONDS = 300  # a faster logger may well round two rows to one time
_BAD_SHARE = 0.2  # more bad cells than this, for each row, are a fault in how a column is read


class Findings:
    """The notes and alerts for the rows `inside`. Raises `InputError` if those cannot be used."""

    def __init__(self, scan: Scan, done: Converted, inside: Bools, interval: float, is_live: bool) -> None:
        self._scan, self._done, self._inside, self._is_live = scan, done, inside, is_live
        self._channels, self._interval = scan.reader.channels, interval
        self.notes, self.alerts = list(scan.notes), [*scan.alerts, *scan.reader.times.assumed]
        # A log's older rows only inform the plan, but every row of a forecast steers it.
        self._lesser = self.alerts if scan.reader.layout.site.is_forecast else self.notes
        self._refuse_unusable()
        self._recent = inside & done.usable
        if is_live:
            times = done.seconds[self._recent]
            self._recent &= done.seconds >= min(times[-1] - _RECENT_SECONDS, times[-_RECENT_ROWS:][0])
        if is_live and scan.seconds_back > fresh_seconds(0.0):
            self.alerts.append(
                f"its clock went back: the last rows are dated {scan.seconds_back / 60:,.0f} minutes before "
                "earlier ones, which are taken as the newest. For a log in local time, give --timezone"
            )
        self._note_gaps()
        self._note_faults()
        if not self._note_skipped() and is_live:
            self._note_later_rows()
        self._note_values()

    def _why(self, row: int, number: int) -> InputError:
        """Why that channel has no reading in that row."""
        raw, channel = self._scan.raw, self._channels[number]
        for seconds, faulty, error in reversed(self._scan.faults):
            if faulty == number and seconds == raw.seconds[row]:
                return error
        return why_unread(self._scan.reader.header, channel, raw, self._done, row, number)

    def _refuse_unusable(self) -> None:
        done, needed = self._done, self._scan.reader.layout.is_needed
        if self._scan.strict and done.negative.any():
            raise self._why(*np.argwhere(done.negative)[0])
        unread = np.isnan(done.measured).all(axis=0) & needed
        garbled = [number for _, number, _ in self._scan.faults if unread[number]]
        if done.usable.any() and not garbled:
            return
        number = garbled[0] if garbled else int(np.argmax(unread if unread.any() else done.lost[-1]))
        if self._scan.raw.silent[:, number].all():
            name, reader = self._channels[number].name, self._scan.reader
            fix = suggest(name, reader.layout.ignored) if reader.layout.ignored else "Check its name"
            raise reader.header.error(f"no row is for the sensor {show(name)}", fix, None)
        error = self._why(len(done.usable) - 1, number)
        is_gap = np.isnan(self._scan.raw.numbers[-1, number]) and not garbled
        cause = f"every row has a gap; in the last, {error.cause}" if is_gap else error.cause
        raise InputError(cause, error.fix, file=error.file, place=error.place)

    def _note_gaps(self) -> None:
        done, raw, inside = self._done, self._scan.raw, self._inside
        kept, last = inside & done.usable, np.flatnonzero(self._recent)[-1]
        # A counter's first reading is no gap.
        gaps = np.isnan(raw.numbers) | done.negative
        brief = (done.filled & gaps)[kept].sum(axis=0) > 0
        for number in np.flatnonzero((done.overdue | done.lost)[inside].any(axis=0) | brief).tolist():
            late = (done.overdue[:, number] | (done.lost[:, number] & gaps[:, number])) & inside
            if not (late[last] if self._is_live else (late & ~raw.silent[:, number]).any()):
                brief[number] |= done.overdue[kept, number].any()
                continue
            rows = np.flatnonzero((late | done.filled[:, number]) & inside)
            spoken = np.flatnonzero(~raw.silent[: rows[-1] + 1, number] & gaps[: rows[-1] + 1, number])
            error = self._why(spoken[-1] if len(spoken) else rows[-1], number)
            brief[number] = False
            self.alerts.append(
                f"{show(self._channels[number].name)} has no reading in {count(len(rows), 'row')}"
                f"{self._stand_in(number, rows[-1])}; in the last, {error.cause}. {error.fix}"
            )
        if brief.any():
            names = list_names([show(self._channels[number].name) for number in np.flatnonzero(brief)])
            rows_filled = count(int(done.filled[kept][:, brief].any(axis=1).sum()), "row")
            self._lesser.append(
                f"filled the gaps of {names} in {rows_filled} with the nearest earlier reading"
            )

    def _note_faults(self) -> None:
        first = self._scan.raw.seconds[self._inside][0]
        faults = [fault for fault in self._scan.faults if not fault[0] < first]
        rows, numbers = np.nonzero(self._done.negative & self._inside[:, None])
        if total := len(faults) + len(rows):
            error = faults[-1][2] if faults else self._why(rows[-1], numbers[-1])
            text = f"took {count(total, 'bad cell')} as gaps; at {error.place}, {error.cause}. {error.fix}"
            is_many = total > _BAD_SHARE * self._inside.sum() + 1 or isinstance(error, AmbiguousNumber)
            is_recent = bool(faults) and faults[-1][0] >= self._scan.raw.seconds[self._recent][0]
            (self.alerts if is_many or is_recent else self._lesser).append(text)
        for number, (times, error) in self._scan.sensor_faults.items():
            if total := sum(not seconds < first for seconds in times):
                self.alerts.append(
                    f"took {count(total, 'cell')} of {show(self._channels[number].name)} as gaps; "
                    f"in the last, {error.cause}. {error.fix}"
                )

    def _stand_in(self, number: int, row: int) -> str:
        if self._done.lost[row, number]:
            return ""
        return f", and is taken as {self._done.held[row, number]:.4g} {self._channels[number].meaning.unit}"

    def _note_later_rows(self) -> None:
        """However few they are, rows that are passed over must not hide that the log has moved on."""
        scan = self._scan
        last = scan.raw.seconds[self._recent][-1]
        end = np.fmax(scan.goes_on_to, scan.raw.seconds[-1])
        # Other sensors of a long log may well be read more often.
        if end - last > fresh_seconds(self._interval if scan.reader.long else 0.0):
            fix = "Its last line has no line ending, and is taken as half written"
            self.alerts.append(
                f"the log goes on to {iso_time(end)}, but its newest usable row is of {iso_time(last)}. "
                + (fix if scan.ends_unfinished else "Check the meters, and the last rows")
            )

    def _note_skipped(self) -> bool:
        """Returns whether that took an alert."""
        done, raw, inside = self._done, self._scan.raw, self._inside
        needed = self._scan.reader.layout.is_needed
        first, last = raw.seconds[inside & done.usable][[0, -1]]
        bad = [
            (seconds, error)
            for seconds, error in self._scan.skipped
            if not (self._is_live and seconds < first)
        ]
        unused = (
            inside
            & ~done.usable
            & ((np.isnan(raw.numbers) & ~raw.silent) | done.negative)[:, needed].any(axis=1)
        )
        skipped = len(bad) + int(unused.sum())
        if unused.any():
            row = int(np.flatnonzero(unused)[-1])
            number = int(np.argmax(np.isnan(done.measured[row]) & ~raw.silent[row] & needed))
            bad.append((raw.seconds[row], self._why(row, number)))
        if not bad:
            return False
        error = max(reversed(bad), key=lambda each: each[0])[1]
        place = f" ({error.place})" if error.place else ""
        text = f"skipped {count(skipped, 'bad row')}; in the last{place}, {error.cause}"
        at_end = sum(seconds >= last for seconds, _ in self._scan.skipped)
        at_end += int((unused & (raw.seconds > last)).sum())
        if self._is_live and at_end and (at_end >= _LOST_ROWS or not at_end * self._interval < _LOST_SECONDS):
            self.alerts.append(
                f"the newest usable row is {count(at_end, 'row')} from the end: {text}. {error.fix}"
            )
        elif skipped > (inside & done.usable).sum():
            self.alerts.append(f"{text}. {error.fix}")
        else:
            self._lesser.append(text)
            return False
        return True

    def _note_values(self) -> None:
        done, layout, recent = self._done, self._scan.reader.layout, self._recent
        inspector, kept = AnomalyDetector(layout), self._inside & done.usable
        sizes = np.nan_to_num(np.abs(done.measured))
        large = peaks = inspector.too_large(sizes[kept].max(axis=0))
        if self._is_live:
            # One wild reading is a glitch, which the forecast leaves out.
            large = inspector.too_large(_medians(np.abs(done.measured[recent])))
            self.notes += describe([doubt for doubt in peaks if doubt not in large])
        # Some faults show only over the whole history, and one that has just begun only at its end.
        found = {
            (doubt.kind, doubt.channel.position): doubt
            for rows in (kept, recent)[: 1 + self._is_live]
            for doubt in inspector.implausible(done.seconds[rows], done.measured[rows], done.values[rows])
        }
        doubts = large + list(found.values())
        if self._scan.reader.has_time:
            if not layout.site.is_forecast:
                doubts += inspector.frozen(done.seconds, done.measured, at_end=self._is_live)
            is_same = np.diff(done.seconds[kept]) == 0
            if repeated := int(is_same.sum()):
                differing = (is_same & np.diff(done.values[kept], axis=0).any(axis=1)).sum()
                text = f"kept {count(repeated, 'row')} with the same time as another"
                if repeated >= _SAME_TIME_ROWS and not self._interval < DAY / 2:
                    fix = "`measurements: {columns: {time: {from: [DATE, TIME]}}}`"
                    self.alerts.append(f"{text}. If the time of day has its own column, add {fix}")
                elif differing > max(_BAD_SHARE * kept.sum(), 1) and self._interval >= _SLOW_SECONDS:
                    fix = "If they are of several meters, choose with `where` under `measurements`"
                    self.alerts.append(f"{text}, and other values. {fix}")
                else:
                    self.notes.append(text)
        self.doubts = doubts
        # A plan that rests on a voltage meter checks that meter itself.
        self.notes += describe([doubt for doubt in doubts if doubt.kind == "voltage"])
        self.alerts += describe([doubt for doubt in doubts if doubt.kind != "voltage"])
        if clipped := int((done.measured[kept][:, layout.is_solar] < 0).sum()):
            self.notes.append(f"clipped {count(clipped, 'slightly negative solar value')} to zero")


def _medians(measured: Floats) -> Floats:
    return np.ma.median(np.ma.masked_invalid(measured), axis=0).filled(0.0)
