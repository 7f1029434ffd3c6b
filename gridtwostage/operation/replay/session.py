"""`gts replay`: both stages in closed loop over a recording, judged by the AC power flow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from gridtwostage.clock import DAY
from gridtwostage.errors import GtsError
from gridtwostage.fast.pool import usable_cores
from gridtwostage.io.site_settings import price_schedule
from gridtwostage.io.store.container import StoreWriter
from gridtwostage.io.store.replay import (
    NO_CONTROL,
    PeriodSeries,
    Recording,
    Replay,
    SchemeReplay,
    write_replay,
)
from gridtwostage.io.tables.readers.forecast import read_forecast
from gridtwostage.io.tables.readers.prices import PriceSchedule
from gridtwostage.messages import count
from gridtwostage.operation.ahead.connection import with_limits
from gridtwostage.operation.ahead.day import DayAhead
from gridtwostage.operation.feedback import join
from gridtwostage.operation.replay.devices import Accounts
from gridtwostage.operation.replay.progress import CarriedState, ReplayPeriod, SchemeProgress, run_stretch
from gridtwostage.operation.replay.recording import read_recording
from gridtwostage.operation.replay.switching import saved_positions
from gridtwostage.operation.replay.totals import total_up
from gridtwostage.problem.fairness import worst_unit_share
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Distribution, Scenario
from gridtwostage.problem.schemes import ADA, LOCAL, PDA, PLANNING_SCHEMES, SCHEMES, SchemeName
from gridtwostage.progress import Progress
from gridtwostage.studies.local import local_warnings
from gridtwostage.studies.workers.pool import ProcessPool, WorkerDiedError
from gridtwostage.uncertainty.forecast import latest, sampling_interval, slot_seconds, times_of

# Periods that a worker takes at once: enough to outweigh sending them, and little for Ctrl-C to lose.
_STRETCH_PERIODS = 6


def replay_file(
    scenario: Scenario,
    path: Path,
    out: Path,
    schemes: Sequence[SchemeName] = (),
    *,
    profiles: Path | None = None,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Replay:
    """After Ctrl-C the file holds the periods that every scheme had finished."""
    session = ReplaySession(scenario, read_recording(path, scenario, profiles), schemes)
    with StoreWriter(out, "replay") as store:
        try:
            session.run(jobs, on_progress)
        except KeyboardInterrupt:
            write_replay(store.root, session.result())
            raise
        replay = session.result()
        write_replay(store.root, replay)
    return replay


class ReplaySession:
    def __init__(self, scenario: Scenario, rows: Measurements, schemes: Sequence[SchemeName] = ()) -> None:
        # The scenario's own samples play no part, and would travel to every worker.
        self.scenario, self.rows = replace(scenario, uncertainty=Distribution()), rows
        self.schedule: PriceSchedule = price_schedule(scenario)
        names = [*dict.fromkeys(schemes or PLANNING_SCHEMES), NO_CONTROL]
        self.tracks = {name: SchemeProgress(CarriedState(), [], [], []) for name in names}
        self.retries: list[str] = []
        can_move = LOCAL.name in names or len(scenario.slow.whole)
        self.devices = tuple(saved_positions(scenario)) if can_move else ()
        self.times, period = times_of(rows), scenario.operation.period_seconds
        # Periods start at round times of the clock, as they do under cron.
        numbers, firsts = np.unique(np.floor(self.times / period), return_index=True)
        self.starts, self.edges = np.maximum(numbers * period, self.times[0]), [*firsts.tolist(), len(rows)]
        # Now, so that a price that cannot be used fails before any work.
        self.prices, self.interval = (
            [self.schedule.at(start) for start in self.starts],
            sampling_interval(self.times),
        )

        self.limited = with_limits(self.scenario, self.schedule, self.starts[0], self.times[-1] + DAY)
        self.waits = np.diff(self.times, append=self.times[-1] + self.interval)
        self.hours, self.forecast = slot_seconds(self.interval, self.waits) / 3600, read_forecast(scenario)

    def steps(self) -> Iterator[ReplayPeriod]:
        for start, prices, (first, stop) in zip(
            self.starts.tolist(), self.prices, pairwise(self.edges), strict=True
        ):
            # The first period has no past, so it plans from its first row.
            history = latest(self.rows[: max(first, 1)], self.scenario.operation.history_seconds)
            ahead = (
                DayAhead.at(self.scenario, start, self.schedule, self.forecast)
                if self.scenario.looks_ahead
                else None
            )
            connection = with_limits(self.scenario, self.schedule, start).grid_connection
            yield ReplayPeriod(
                start,
                prices,
                history,
                self.rows[first:stop],
                self.interval,
                self.hours[first:stop],
                connection,
                ahead,
            )

    def run(self, jobs: int | None = None, on_progress: Progress | None = None) -> Replay:
        # The baselines go together, since they share their z.
        together = [each for each in SCHEMES.values() if each.is_baseline], [PDA], [ADA], [LOCAL]
        groups = [own for group in together if (own := [n for n in self.tracks if SCHEMES.get(n) in group])]
        groups[-1].append(NO_CONTROL)
        steps, done = self.steps(), 0

        def tick() -> None:
            if on_progress:
                on_progress("replaying periods", done, len(self.starts))

        size = min(jobs or usable_cores(), len(groups))
        with ProcessPool(size) as pool:
            # The first period runs here, so that the kernels are compiled once.
            while stretch := list(islice(steps, _STRETCH_PERIODS if size > 1 and done else 1)):
                pasts = [{name: self.tracks[name].carried for name in group} for group in groups]
                if size > 1 and done:
                    parts = self._on_workers(pool, pasts, stretch, tick)
                else:
                    parts = [run_stretch(self.scenario, each, stretch, tick) for each in pasts]
                self._extend({name: track for part in parts for name, track in part.items()})
                done += len(stretch)
                tick()
        return self.result()

    def _on_workers(
        self,
        pool: ProcessPool,
        pasts: list[dict[str, CarriedState]],
        steps: list[ReplayPeriod],
        tick: Callable[[], None],
    ) -> list[dict[str, SchemeProgress]]:
        def on_retry(key: int, cause: str) -> None:
            self.retries.append(
                f"a worker {cause} during {', '.join(pasts[key])}; its periods were run again"
            )

        tasks = {key: partial(run_stretch, self.scenario, each, steps) for key, each in enumerate(pasts)}
        futures = dict(pool.run(tasks, tick, on_retry))
        try:
            # In order, so that the error that shows does not depend on which worker was faster.
            return [futures[key].result() for key in tasks]
        except WorkerDiedError as error:
            raise GtsError(f"A part of the replay failed: {error}") from None

    def _extend(self, new: dict[str, SchemeProgress]) -> None:
        # In one assignment, so that Ctrl-C leaves every scheme at the same slot.
        self.tracks = {name: old.then(new[name]) for name, old in self.tracks.items()}

    def result(self) -> Replay:
        slots, rows = self.edges[len(self.tracks[NO_CONTROL].decisions)], self.rows
        waits, hours = self.waits, self.hours[:slots]
        gaps = slot_seconds(self.interval, waits) < waits
        load, solar = (rows.values[:slots] @ each.sum(axis=0) for each in (rows.to_load_mw, rows.to_solar))
        recording = Recording(rows.source, self.times[:slots], hours, load, np.maximum(solar, 0))
        accounts = self._accounts(recording) if self.scenario.devices and slots else None
        schemes = tuple(
            self._scheme(name, track, recording, accounts) for name, track in self.tracks.items() if slots
        )
        warnings = [*self.scenario.feeder.notes, *rows.notes]
        warnings += local_warnings(self.scenario) if LOCAL.name in self.tracks else []
        # Each kind of remark on the prices and the forecast once: those of the first period that has any.
        for remarks in (self.schedule.doubts, self.schedule.notes, self.forecast.time_doubts):
            warnings += next(filter(None, map(remarks, self.starts.tolist())), [])
        warnings += self.forecast.alerts
        if self.scenario.looks_ahead:
            beyond = DayAhead.after(self.scenario, self.starts[-1], self.schedule, self.prices[-1]).seconds
            warnings += self.schedule.remarks_ahead(beyond.tolist())[0]
        if gaps.any():
            warnings.append(
                f"{rows.source}: {count(int(gaps.sum()), 'gap')} of {waits[gaps].sum() / 3600:.3g} h in all, "
                "left out of the totals. The period after a gap plans from the rows before it."
            )
        warnings += [
            f"{name} kept its last plan in {count(len(track.failures), 'period')}, first {track.failures[0]}"
            for name, track in self.tracks.items()
            if track.failures
        ]
        warnings += [
            f"{name}: {count(len(track.warnings), 'warning')} in planning, first that {track.warnings[0]}"
            for name, track in self.tracks.items()
            if track.warnings
        ]
        return Replay(
            self.limited, recording, schemes, slots < len(rows), (*warnings, *self.retries), self.devices
        )

    def _scheme(
        self, name: str, track: SchemeProgress, recording: Recording, accounts: Accounts | None
    ) -> SchemeReplay:
        *series, planned_mw = map(np.array, zip(*track.decisions, strict=True))
        outcome, periods = join(track.outcomes), PeriodSeries(*series)
        worst = None
        if self.scenario.voltage.alpha_per == "bus":
            counts = np.cumsum([each.against_alpha for each in track.outcomes], axis=0).max(axis=1)
            worst = counts / self.edges[1 : len(counts) + 1]
        unconverged = int((~periods.converged).sum())
        hours = (
            np.add.reduceat(recording.hours, self.edges[: len(track.outcomes)])
            / np.diff(self.edges)[: len(track.outcomes)]
        )
        unit_mwh = np.tensordot(hours, np.array([each.unit_mw for each in track.outcomes]), 1)
        totals = total_up(self.limited, name, outcome, recording, unconverged, track.operations)
        totals = replace(totals, worst_unit_share=worst_unit_share(*unit_mwh))
        positions = np.concatenate(track.positions) if self.devices else None
        found = SchemeReplay(name, totals, outcome.slots, periods, positions, worst, unit_mwh)
        if accounts is None:
            return found
        return accounts.settle(found, outcome.device_mw, planned_mw)

    def _accounts(self, recording: Recording) -> Accounts:
        done, end = len(self.tracks[NO_CONTROL].decisions), recording.seconds[-1] + 3600 * recording.hours[-1]
        after = DayAhead.after(self.scenario, end, self.schedule, self.prices[done - 1])
        return Accounts(self.scenario, self.prices[:done], np.array(self.edges[:done]), recording, after)
