"""A plan at work on rows that follow one another in time."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.fast.live import LiveDispatch
from gridtwostage.fast.metered import respond
from gridtwostage.fast.policy import Dispatch, dispatch_with, start_violation_count
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.fairness import LossAccount, RunningAccount
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Solver
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.uncertainty.metering.coverage import given_by
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.positions import at_positions, position_runs
from gridtwostage.uncertainty.metering.readout import Readout
from gridtwostage.uncertainty.tracking import Timeline, Tracker

_ONLY_TOTALS = (
    "the rows give the loads only as a total, but the plan assumes exact knowledge of each, so its promise "
    "does not hold here. Add `metering: {loads: total}` to the scenario, and plan again"
)


class Controller:
    """With `live`, the rows come one at a time, and show the effect of the set-points that were sent."""

    def __init__(
        self, plan: Plan, solver: Solver, *, live: bool = False, recent: DispatchState | None = None
    ) -> None:
        if SCHEMES[plan.scheme].is_local:
            raise InputError("`local` leaves every device to its own control, so it has no set-points")
        self.plan, self.live, self.recent, self.violation_count = (
            plan,
            live,
            recent or DispatchState(),
            start_violation_count(plan),
        )
        self.stage = FastStage(plan.scenario, plan.model, solver)
        self.readout: Readout | None = None  # with metering, once the columns are known
        self._columns: tuple[str, ...] | None = None
        self.solver, self._live = solver, LiveDispatch(self.stage)
        self._elsewhere: tuple[dict[str, int], Controller] | None = None

    @cached_property
    def _observer(self) -> Observer:
        return Observer(self.plan)

    def prepare(self, layout: Measurements) -> None:
        """Get ready for rows with these columns."""
        self._columns = layout.columns
        if self.plan.margin_model:
            self.readout = Readout(self.plan, layout, self.recent)
        elif given_by(self.plan.scenario, layout).loads is not None:
            self.recent.note("totals", _ONLY_TOTALS)

    def dispatch(self, rows: Measurements) -> Dispatch:
        """A row that shows a device elsewhere than the plan has it gets set-points for where it is."""
        if runs := position_runs(self.plan, rows):
            parts = {part.start: self._at(at).dispatch_as_planned(rows[part]) for part, at in runs}
        else:
            parts = {0: self.dispatch_as_planned(rows)}
        if tracker := self.recent.tracker:
            for text in tracker.warnings:
                self.recent.note(text, text)
            tracker.warnings.clear()
        return _joined(parts)

    def _at(self, positions: dict[str, int]) -> "Controller":
        if not positions:
            return self
        if self._elsewhere is None or self._elsewhere[0] != positions:
            other = Controller(
                at_positions(self.plan, positions), self.solver, live=self.live, recent=self.recent
            )
            other.violation_count, self._elsewhere = self.violation_count, (positions, other)
            where = ", ".join(f"{name} at {position}" for name, position in positions.items())
            self.recent.note(
                "positions", f"the rows have {where}, and the plan does not. The set-points follow the rows"
            )
        return self._elsewhere[1]

    def dispatch_as_planned(self, rows: Measurements) -> Dispatch:
        if rows.columns != self._columns:
            self.prepare(rows)
        if self.readout is None:
            return self.dispatch_loads(rows)
        timeline, parts = self._timeline(rows), {}
        if self.live and len(rows) == 1:
            return self._dispatch_live(self.readout, rows, timeline)
        for first, estimate, lacking in self.readout.read(rows, live=False):
            part = slice(first, first + len(estimate.samples))
            own, account = timeline and timeline[part], self._account(rows[part])
            # The plan's ν is for its own meters. With fewer, every slot must do all that it can.
            parts[first] = respond(
                self.stage, self.plan, estimate, strict=lacking, timeline=own, account=account
            )
        return _joined(parts)

    def _dispatch_live(self, readout: Readout, row: Measurements, timeline: Timeline | None) -> Dispatch:
        """Here the account takes the output that was measured, and the sun that lay behind the caps."""
        recent, plan, fast = self.recent, self.plan, self.plan.scenario.fast
        recent.move_to(None if row.seconds is None else float(row.seconds[0]))
        if losses := self._losses():
            plan = replace(plan, lost_shares=losses.lost_shares(fast.solar_mw, plan.lost_shares))
        (estimated,) = readout.read(row, live=True)
        answer = self._live.respond(plan, readout, estimated, timeline)
        if losses and recent.sun_headroom:
            output_mw = readout.output[0, : fast.solar]
            delivered_mw = np.where(np.isnan(output_mw), answer.pv_mw[0], output_mw)
            losses.add(recent.sun_headroom.available_mw, delivered_mw, recent.wait_seconds)
        return answer

    def _losses(self) -> LossAccount | None:
        if not self.plan.scenario.is_fair:
            return None
        self.recent.account = self.recent.account or LossAccount.empty(len(self.plan.scenario.pv))
        return self.recent.account

    def _account(self, rows: Measurements) -> RunningAccount | None:
        if (losses := self._losses()) is None:
            return None
        times = [None] * len(rows) if rows.seconds is None else rows.seconds.tolist()
        return RunningAccount(losses, np.array([self.recent.move_to(each) for each in times]))

    def _timeline(self, rows: Measurements) -> Timeline | None:
        if not (scenario := self.plan.scenario).links_slots:
            return None
        self.recent.tracker = self.recent.tracker or Tracker(scenario)
        return self.recent.tracker.timeline(scenario, rows)

    def dispatch_loads(self, rows: Measurements) -> Dispatch:
        """Rows in time, by their loads and sun alone."""
        return self.dispatch_samples(rows.spread(), self._timeline(rows), self._account(rows))

    def dispatch_samples(
        self, samples: Samples, timeline: Timeline | None = None, account: RunningAccount | None = None
    ) -> Dispatch:
        """Loads and sun alone, as the plan's load meters would show them."""
        if self.plan.margin_model is None:
            return dispatch_with(
                self.stage,
                self.plan,
                samples,
                violation_count=self.violation_count,
                timeline=timeline,
                account=account,
            )
        observer = self._observer
        estimate, strict = observer.estimate(observer.view.shown(samples)), bool(observer.coverage.meters)
        return respond(self.stage, self.plan, estimate, strict=strict, timeline=timeline, account=account)


def _joined(parts: dict[int, Dispatch]) -> Dispatch:
    """From parts by their first row."""
    if len(parts) == 1:
        return parts[0]
    arrays = (each.name for each in fields(Dispatch) if each.name not in ("failures", "scenario"))
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts.values()]) for name in arrays
    }
    joined["summary"] = joined["summary"].view(np.recarray)
    failures = {first + row: why for first, part in parts.items() for row, why in part.failures.items()}
    return Dispatch(**joined, failures=failures, scenario=next(iter(parts.values())).scenario)
