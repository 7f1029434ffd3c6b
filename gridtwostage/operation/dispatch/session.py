"""`gts dispatch`: one row of set-points for each row of measurements, from a file or live."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise, repeat
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gridtwostage.clock import iso_time
from gridtwostage.errors import InputError
from gridtwostage.fast.controller import Controller
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.io.setpoints import JsonWriter, SetpointWriter
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.opening import file_rows, stream_rows
from gridtwostage.io.tables.readers.stream import RowStream, StreamRow
from gridtwostage.io.text import open_binary
from gridtwostage.messages import count
from gridtwostage.operation.dispatch.channels import check_output, open_output
from gridtwostage.operation.dispatch.plan_source import LoadedPlan, PlanSource
from gridtwostage.operation.dispatch.saved_states import SavedStates
from gridtwostage.problem.scenario import Distribution, Solver
from gridtwostage.uncertainty.metering.sensors import output_sensors
from gridtwostage.uncertainty.samplers import DistributionSampler, chunk_rows

BAD_ROW, FILLED, EXPIRED = "error_bad_row", "gap_filled", "plan_expired"
_TROUBLES = {
    BAD_ROW: "could not be read, and got no set-points",
    "failed": "had no solution, and got no set-points",
    "outside_loose_band": "left the loose band",
    "line_overloaded": "overloaded a line",
    "connection_limit_exceeded": "broke a limit of the grid connection",
    "tight_band_infeasible": "had no set-point that reaches the tight band",
    FILLED: "had a gap, for which an earlier reading stood in",
    EXPIRED: "came after the plan had expired",
}
# Of a run of bad rows only the first few are explained, so that a dead meter cannot flood the log.
_EXPLAINED = 5


@dataclass
class StatusCounts:
    rows: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    assumed: list[str] = field(default_factory=list)  # the warnings about values that moved the set-points

    def warnings(self) -> list[str]:
        found = ((self.statuses[status], text) for status, text in _TROUBLES.items())
        return [f"{number} of {count(self.rows, 'row')} {text}" for number, text in found if number]


def dispatch_rows(
    plan: Path,
    samples: Path,
    out: Path | None,
    *,
    stdin: BinaryIO,
    stdout: BinaryIO,
    solver: Solver = "auto",
    as_json: bool = False,
    warn: Callable[[list[str]], None],
    on_batch: Callable[[], None] = lambda: None,
) -> StatusCounts:
    """`samples` is a file, or `-` for `stdin`. A pipe is live like `-`: each row is answered as it comes."""
    piped = str(samples) == "-"
    live = piped or samples.is_fifo() or samples.is_char_device()
    if out is not None:
        check_output(out, samples)
    session = _Session(PlanSource(plan), solver, live, warn)
    scenario = session.loaded.result.plan.scenario
    with ExitStack() as stack:
        record, name = session.loaded.record, "standard input" if piped else str(samples)
        # The plan's own rows show which pass of a repeated hour the first row is in.
        after = record.last_row_seconds if record else -math.inf
        if live:
            file = stdin if piped else stack.enter_context(_opened(samples))
            rows = stream_rows(file, name, LogContext.of(scenario), after=after)
        else:
            rows = file_rows(samples, LogContext.of(scenario), after=after)
        warn([note for note in rows.layout.notes if note not in rows.assumed])
        session.assume(rows.assumed)
        session.prepare(rows)
        if live:
            rows.before_row = lambda: session.follow(rows)
        target = stack.enter_context(open_output(out, stdout, live=live))
        names = [unit.name for unit in scenario.pv]
        writer = (JsonWriter if as_json else SetpointWriter)(
            target,
            names,
            has_time=rows.has_time,
            has_caps=session.has_caps,
            device_columns=list(scenario.device_columns),
        )
        target.flush()
        try:
            batches = _batches(rows, 1 if live else chunk_rows(len(scenario.feeder)), strict=not live)
            for batch, then in (
                _with_next_time(batches) if scenario.links_slots and not live else zip(batches, repeat(None))
            ):
                session.answer(rows, batch, writer, then)
                target.flush()
                on_batch()
        except KeyboardInterrupt:
            warn(session.tally.warnings() if live else [])
            raise
        if not live and session.tally.rows == session.tally.statuses[BAD_ROW]:
            cause = "every row has a gap" if session.tally.rows else "there are no rows below the header"
            raise InputError(cause, "Add the measurements", file=samples)
    session.count.save(scenario)
    warn(session.tally.warnings())
    return session.tally


def _opened(path: Path) -> BinaryIO:
    """Not kept inside `open_binary`, which would blame this file for a failure to write another."""
    with open_binary(path) as file:
        return open(os.dup(file.fileno()), "rb")


def _batches(rows: RowStream, size: int, *, strict: bool) -> Iterator[list[StreamRow]]:
    while batch := list(islice(rows, size)):
        for row in batch:
            if strict and row.error and not row.is_gap:
                raise row.error
        yield batch


def _with_next_time(batches: Iterator[list[StreamRow]]) -> Iterator[tuple[list[StreamRow], float | None]]:
    """Each batch, and the time until which its last set-points stand."""
    for batch, after in pairwise(chain(batches, [[]])):
        answered = [row for row in after if row.values is not None]
        yield batch, answered[0].seconds if answered else after[-1].seconds if after else None


class _Session:
    def __init__(
        self, source: PlanSource, solver: Solver, live: bool, warn: Callable[[list[str]], None]
    ) -> None:
        self.source, self.solver, self.live, self.warn = source, solver, live, warn
        self.tally, self._bad_run, self._unwritten = StatusCounts(), 0, list[str]()
        self._told_expired = False
        loaded = source.load()
        self.count = SavedStates(source, loaded.result.plan.scenario, live, warn)
        self.recent = self.count.recent
        self.has_caps = loaded.result.plan.margin_model is not None
        self._use(loaded, self._controller_for(loaded))

    def follow(self, rows: RowStream) -> None:
        """Take up the state folder's new plan, if there is one and it can be used."""
        if not self.source.has_changed():
            return
        try:
            loaded = self.source.load()
            old, new = (each.result.plan.scenario for each in (self.loaded, loaded))
            if output_sensors(old) != output_sensors(new):
                cause = "the new plan has other units than the columns already written"
                raise InputError(cause, "Restart `gts dispatch`", file=loaded.path)
            if new.metering and not self.has_caps:
                cause = "the new plan has `metering`, whose caps need columns that are not being written"
                raise InputError(cause, "Restart `gts dispatch`", file=loaded.path)
            controller = self._controller_for(loaded)
            rows.refit(LogContext.of(new))
        except InputError as error:
            self.warn([f"going on with the plan before: {error}"])
        else:
            self._use(loaded, controller)
            self.prepare(rows)

    def assume(self, texts: list[str]) -> None:
        """These go to standard error, and into the JSON of the next row that is answered."""
        self.warn(texts)
        self.tally.assumed += texts
        self._unwritten += texts

    def answer(
        self, rows: RowStream, batch: list[StreamRow], writer: SetpointWriter, then: float | None
    ) -> None:
        answers = self._solve(rows, [row for row in batch if row.values is not None], then)
        for row in batch:
            self.tally.rows += 1
            if row.notes:
                self.assume(list(row.notes))
            self._bad_run = self._bad_run + 1 if row.error else 0
            if row.error:
                self.tally.statuses[BAD_ROW] += 1
                if self._bad_run <= _EXPLAINED:
                    self.warn([str(row.error)])
                writer.write_failure(row.time_text, BAD_ROW)
                continue
            p, q, caps, cells, imported, cost, lowest, highest, status = next(answers)
            self.tally.statuses[status] += 1
            self.tally.statuses.update([FILLED] * row.is_filled)
            marks = [FILLED] * row.is_filled + [EXPIRED] * self._expired(row)
            status = "+".join(marks if marks and status == "ok" else [status, *marks])
            writer.write(
                row.time_text,
                p,
                q,
                import_mw=imported,
                cost_per_hour=cost,
                min_voltage_pu=lowest,
                max_voltage_pu=highest,
                status=status,
                caps_mw=caps,
                devices=cells,
                warnings=self._unwritten,
            )
            self._unwritten = []

    def _solve(self, rows: RowStream, good: list[StreamRow], then: float | None) -> Iterator[tuple[Any, ...]]:
        if not good:
            return iter(())
        values, readings = np.array([row.values for row in good]), np.array([row.readings for row in good])
        scenario = self.controller.plan.scenario
        seconds = self.count.times(scenario, [row.seconds for row in good], then)
        batch = replace(rows.layout, values=values, readings=readings, seconds=seconds)
        if self.recent.tracker and "states" not in self.recent.told:
            self.recent.told.add("states")
            texts = self.recent.tracker.assumptions(scenario, batch)
            self.assume([f"{batch.source}: {text}" for text in texts])
        answer = self.controller.dispatch(batch)
        if self.live:  # before the set-points go out, so that a kill loses nothing that has acted
            self.count.save(scenario)
        self._pass_on_notes()
        for row, reason in answer.failures.items():
            if self._explained_failures < _EXPLAINED:
                self._explained_failures += 1
                self.warn(
                    [f"{rows.layout.source}, line {good[row].line}: no solver found set-points ({reason})"]
                )
        voltage = np.sqrt(np.maximum(answer.v_squared[:, self.controller.plan.scenario.monitored], 0))
        columns = (
            answer.pv_mw,
            answer.pv_mvar,
            answer.pv_limit_mw,
            np.reshape([*answer.device_columns.values()], (-1, len(answer))).T,
            answer.import_mw,
            answer.cost_per_hour,
        )
        lists = (column.tolist() for column in (*columns, voltage.min(axis=1), voltage.max(axis=1)))
        return zip(*lists, answer.status, strict=True)

    def prepare(self, rows: RowStream) -> None:
        self.controller.prepare(rows.layout)
        self._source = rows.layout.source
        self._pass_on_notes()

    def _pass_on_notes(self) -> None:
        if notes := self.recent.notes:
            self.warn([f"{self._source}: {note}" for note in notes])
            notes.clear()

    def _expired(self, row: StreamRow) -> bool:
        record = self.loaded.record
        if record is None or not self.loaded.expired_for(row):
            return False
        self.tally.statuses[EXPIRED] += 1
        if not self._told_expired:
            self._told_expired, until = True, iso_time(record.valid_until_seconds)
            self.warn([f"{self.loaded.path}: the plan expired at {until}; check that `gts cycle` is running"])
        return True

    def _controller_for(self, loaded: LoadedPlan) -> Controller:
        return Controller(loaded.result.plan, self.solver, live=self.live, recent=self.recent)

    def _use(self, loaded: LoadedPlan, controller: Controller) -> None:
        self.loaded, self.controller, self._told_expired, self._explained_failures = (
            loaded,
            controller,
            False,
            0,
        )
        self.warn(loaded.doubts())
        # One slot now, so that the first real row does not wait for the solver to load.
        plan = loaded.result.plan
        dispatch_with(controller.stage, plan, DistributionSampler(plan.scenario, Distribution()).mean())
        controller.stage.reset()
