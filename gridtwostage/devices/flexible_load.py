"""Loads that can wait, such as a vehicle depot: each needs some energy by a deadline, at unity power factor.

Energy goes to the open need with the earliest deadline. The state has `drawn`, the MWh that each need has
had, and `uptake`, the share of the power allowed that the load has lately drawn.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, HOUR, iso_time, offsets, zone_named
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.roles import FastUnit, PowerRange
from gridtwostage.devices.scheduling import (
    Account,
    Day,
    DevicePast,
    GridNeeds,
    Means,
    Offer,
    Planned,
    ReadPlan,
    Schedule,
    Slot,
    State,
)
from gridtwostage.errors import InputError
from gridtwostage.linear import LinearProgram, Optimum

# Its price rises by this share of the price scale over its whole power, so that an error of the size of the
# line losses in that price moves it only a little from its schedule.
_STIFFNESS = 0.5
# It makes up for lost energy within about this time, in hours, or within this many rows if that is longer.
# For that it pays up to this share of the price scale more: about what the lines lose.
_CATCH_UP_HOURS, _CATCH_UP_ROWS, _CATCH_UP_PRICE = 2 / 60, 3, 0.15
# With no time to spare its energy is worth up to this many price scales: more than holding a peak is.
# In a plan with no schedule it is worth up to the second. Both are below what the bands and the ratings are.
_URGENT_PRICE, _HIGHEST_PRICE = 7.5, 5.0
# The uptake follows the readings within about this many hours at full power. It counts as whole from the
# second on, since meters err, and as no less than the third, so that a load that is off is still tried.
_UPTAKE_HOURS, _WHOLE_UPTAKE, _LEAST_UPTAKE = 0.2, 0.97, 0.02
# Of equal prices the look ahead takes the earlier, which is safer: a day's wait costs this share of a price.
_IMPATIENCE = 0.005
# A need is met once less than this share of it is left, and short only if more than the second is.
_MET, _SHORT = 1e-6, 0.005
# A cycle counts from the log, whose rows may stand for the slot before them. Within this many rows of full
# power, the count of `gts dispatch` is as good.
_ROWS_APART = 1.5


class Need(NamedTuple):
    """As the scenario gives it. `clock` says what its two times are."""

    start: float
    by: float
    energy_mwh: float
    clock: Literal["daily", "local", "utc"]  # seconds from the site's midnight, on its clocks, or in UTC


class Window(NamedTuple):
    """A need on its own day, in UTC. Windows sort by their deadlines."""

    by: float
    start: float
    energy_mwh: float

    @property
    def key(self) -> str:
        return f"{self.start:.0f}/{self.by:.0f}"

    def left_mwh(self, state: State) -> float:
        left = self.energy_mwh - float(state["drawn"].get(self.key, 0.0))
        return left if left > _MET * self.energy_mwh else 0.0


@dataclass(frozen=True)
class FlexibleLoad(ScheduledDevice):
    KEY, PREFIX, NOUN, FORMAT_VERSION = "flexible_loads", "flex", "flexible load", 5
    COLUMNS, SIGN, RUNS_UNCONTROLLED, CHECKS_HEADROOM = ("mw",), -1.0, True, True
    LEVEL, LEVEL_TITLE, PLANNED = "met", "Share met of the needs that are open", "flex_planned_mw"
    CAPTION = "With no dispatch, a load draws its whole power as soon as a need opens."

    max_mw: float
    needs: tuple[Need, ...]
    shortfall_per_mwh: float
    zone: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "needs", tuple(map(Need._make, self.needs)))

    def in_zone(self, zone: str | None) -> Self:
        return replace(self, zone=zone)

    def windows(self, start: float, stop: float) -> list[Window]:
        """Those that are open at some time from `start` up to and with `stop`."""
        days = range(int(start // DAY), int(stop // DAY) + 1)
        return sorted(
            {own for day in days for own in self._on_day(day) if own.by > start and own.start <= stop}
        )

    @cached_property
    def _on_day(self) -> Callable[[int], list[Window]]:
        return lru_cache(8)(partial(_windows_on, self.needs, zone_named(self.zone)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_on_day"}

    @cached_property
    def steady_mw(self) -> float:
        """What a plan with no schedule draws: the needs' energy, spread over the time that they are open."""
        hours, reached = 0.0, -math.inf
        for need in sorted(self.needs):
            hours, reached = hours + max(need.by - max(need.start, reached), 0) / HOUR, max(reached, need.by)
        return min(sum(need.energy_mwh for need in self.needs) / hours, self.max_mw) if hours else 0.0

    def fast_unit(self, schedule: Schedule | None, hours: float) -> FastUnit:
        most, target = (
            (self.max_mw * bool(self.needs), self.steady_mw)
            if schedule is None
            else (0.0, -schedule.power_mw)
        )
        if schedule and any(
            own.left_mwh(schedule.state) for own in self.windows(schedule.seconds, schedule.seconds)
        ):
            most = self.max_mw * _uptake(schedule.state)
        own = PowerRange(
            -self.max_mw, 0.0, -max(most, target), 0.0, -target, stiffness=_STIFFNESS, owed_mw=target
        )
        # The rating never binds, so that the range alone does.
        return FastUnit(self.connection_point, self.max_mw, 2 * self.max_mw, range=own)

    def price_range(self, price_scale: float) -> tuple[float, float]:
        return -_HIGHEST_PRICE * price_scale, min(self.shortfall_per_mwh, _HIGHEST_PRICE * price_scale)

    def first_state(self) -> State:
        return {"drawn": {}, "uptake": 1.0}

    def replay_state(self, seconds: float) -> State:
        """A need that is open as the recording begins has had its share for the time before."""
        each = self.windows(seconds, seconds)
        drawn = {own.key: own.energy_mwh * (seconds - own.start) / (own.by - own.start) for own in each}
        return self.first_state() | {"drawn": drawn}

    def advance(self, state: State, seconds: float, hours: float, power_mw: float) -> None:
        stop, drawn, left = seconds + HOUR * hours, state["drawn"], -power_mw * hours
        for own in self.windows(seconds, stop) if left > 0 else ():
            inside = (min(stop, own.by) - max(seconds, own.start)) / HOUR
            taken = min(left, -power_mw * inside, own.left_mwh(state))
            drawn[own.key], left = drawn.get(own.key, 0.0) + taken, left - taken
        state["drawn"] = {key: mwh for key, mwh in drawn.items() if float(key.partition("/")[2]) > stop - DAY}

    def level(self, state: State, seconds: float) -> float:
        each = self.windows(seconds, seconds)
        return (
            1 - sum(own.left_mwh(state) for own in each) / sum(own.energy_mwh for own in each)
            if each
            else 0.0
        )

    def offer(self, state: State, slot: Slot) -> Offer:
        if not slot.is_timed:
            return Offer(-self.max_mw * bool(self.needs), 0.0, -self.steady_mw, 0.0)
        self._count(state, slot)
        now, schedule, uptake = slot.seconds, slot.schedule, _uptake(state)
        if not (each := [own for own in self.windows(now, now) if own.left_mwh(state)]):
            state["uptake"] = 1.0
            return Offer(0.0, 0.0, 0.0, 0.0)
        due = np.cumsum([own.left_mwh(state) for own in each])
        most = min(self.max_mw, due[-1] / slot.next_hours / uptake)
        hours = (np.array([own.by for own in each]) - now) / HOUR
        spare = np.maximum(hours - slot.lead_hours, 0.0)
        target, shift = float((due / np.maximum(spare, slot.next_hours)).max()), 0.0
        is_urgent, lacking = (due >= self.max_mw * uptake * spare).any(), due - self.max_mw * hours
        late = next(
            (own for own, mwh in zip(each, lacking, strict=True) if mwh > _SHORT * own.energy_mwh), None
        )
        warning = (
            f"has drawn too little to get its {late.energy_mwh:g} MWh by {self._time(late.by)}"
            if late
            else ""
        )
        if schedule and now < schedule.seconds + slot.period_seconds:
            target, behind = self._scheduled_mw(schedule, state, slot, min(own.start for own in each))
            shift = min(_STIFFNESS * behind / self.max_mw, _CATCH_UP_PRICE) * slot.price_scale
        more = min(self.shortfall_per_mwh, _URGENT_PRICE * slot.price_scale) - (
            schedule.price_per_mwh if schedule else 0.0
        )
        if is_urgent and more > 0:
            return Offer(-most, 0.0, -most, more, True, warning)
        return Offer(-most, 0.0, -min(target / uptake, most), shift, False, warning)

    def _count(self, state: State, slot: Slot) -> None:
        """A reading stands for the time since the last row. No set-point is counted on beyond the hold."""
        hours, drew = min(slot.hours, slot.hold_hours), slot.last_mw
        if not math.isnan(slot.reading):
            drew, allowed = -max(slot.reading, 0.0), -slot.last_mw
            if allowed > 0:
                weight = 1 - math.exp(-allowed * hours / self.max_mw / _UPTAKE_HOURS)
                state["uptake"] += weight * (min(-drew / allowed, 1.0) - state["uptake"])
        start = slot.seconds - HOUR * slot.hours
        skipped = min(max(state.pop("counted_until", start) - start, 0.0) / HOUR, hours)
        self.advance(state, start + HOUR * skipped, hours - skipped, drew)
        state["last_hours"] = slot.next_hours

    def _scheduled_mw(
        self, schedule: Schedule, state: State, slot: Slot, opened: float
    ) -> tuple[float, float]:
        """The schedule's power while a need is open, and the power that would make up for what is behind."""
        each = self.windows(schedule.seconds, stop := schedule.seconds + slot.period_seconds)
        start, end = max(schedule.seconds, opened), min(stop, max(own.by for own in each) if each else stop)
        power = -schedule.power_mw * slot.period_seconds / max(end - start, HOUR * slot.next_hours)
        drawn = sum(own.left_mwh(schedule.state) - own.left_mwh(state) for own in each)
        behind = max(power * max(slot.seconds - start, 0) / HOUR - drawn, 0.0)
        return power, behind / max(_CATCH_UP_HOURS, _CATCH_UP_ROWS * slot.next_hours)

    def follow(self, state: State, slot: Slot, is_new: bool) -> None:
        """What a new plan has counted from the log replaces the count, unless the two agree."""
        if not (is_new and slot.schedule and slot.schedule.state.get("is_measured")):
            return
        # Both are brought to the later of their two times.
        logged, own, planned = deepcopy(slot.schedule.state), deepcopy(state), slot.schedule.seconds
        counted = slot.seconds - HOUR * slot.hours
        self.advance(logged, planned, max(counted - planned, 0.0) / HOUR, slot.last_mw)
        self.advance(own, counted, min(max(planned - counted, 0.0), slot.period_seconds) / HOUR, slot.last_mw)
        room, each = (
            _ROWS_APART * self.max_mw * state.get("last_hours", 0.0),
            self.windows(counted, max(counted, planned)),
        )
        if any(abs(need.left_mwh(own) - need.left_mwh(logged)) > room for need in each):
            state["drawn"], state["counted_until"] = logged["drawn"], planned

    def recall(self, past: DevicePast) -> tuple[State, str]:
        schedule = (
            past.schedule if past.schedule and 0 <= past.begins - past.schedule.seconds <= DAY else None
        )
        earlier, since = (
            (schedule.state, schedule.seconds)
            if schedule
            else (self.first_state(), self._opened(past.begins))
        )
        starts, hours, readings = past.readings(since)
        state, doubt, column = deepcopy(earlier), "", self.column("mw")
        if is_measured := bool(np.isfinite(readings[-1])):
            stops = np.minimum(starts + HOUR * hours, past.begins)
            for row in np.flatnonzero((stops > since) & (readings > 0)).tolist():
                start = max(starts[row], since)
                self.advance(state, float(start), float(stops[row] - start) / HOUR, -float(readings[row]))
            if starts[0] > since + past.period_seconds and self.windows(since, min(starts[0], past.begins)):
                doubt = f"is taken to have drawn nothing before {self._time(starts[0])}, where the log begins"
            with suppress(InputError):  # the log is enough to plan from
                state["uptake"] = count.state["uptake"] if (count := past.saved()) else 1.0
        elif counted := past.counted_now(self):
            state, doubt = counted, "is taken to have drawn what `gts dispatch` allowed it"
        elif schedule:
            span = min(past.begins - since, past.period_seconds) / HOUR
            self.advance(state, since, span, schedule.power_mw)
            doubt = "is taken to have followed the last plan"
        else:
            doubt = "is taken to have drawn nothing yet"
        doubts = (
            [f"{doubt}. Log what it draws as {column}"] if doubt and self.windows(since, past.begins) else []
        )
        for own in self.windows(since, past.begins) if schedule else ():
            if own.by <= past.begins and own.left_mwh(state) > _SHORT * own.energy_mwh:
                doubts.append(
                    f"was {own.left_mwh(state):.3g} MWh short at its deadline, {self._time(own.by)}"
                )
        kept = {name: state[name] for name in ("drawn", "uptake")}
        return kept | {"is_measured": is_measured}, "; it ".join(doubts)

    def _opened(self, seconds: float) -> float:
        """When the needs that are open then began, with those that they overlap."""
        start = seconds
        while start > seconds - 2 * DAY and (
            earlier := [own.start for own in self.windows(start, start) if own.start < start]
        ):
            start = min(earlier)
        return start

    def _time(self, seconds: float) -> str:
        return iso_time(seconds, zone_named(self.zone))

    def range_during(self, start: float, stop: float) -> tuple[float, float]:
        return -self.max_mw * bool(self.windows(start, stop - 1)), 0.0

    def add_to(self, program: LinearProgram, day: Day, state: State, grid: GridNeeds) -> ReadPlan:
        """The unknowns are each need's MWh in each step. One that outlasts the day may wait."""
        first, stops = float(day.seconds[0]), day.seconds + HOUR * day.hours
        each = [own for own in self.windows(first, float(stops[-1]) - 1) if own.left_mwh(state)]
        deadlines, begins = (np.array([getattr(own, name) for own in each]) for name in ("by", "start"))
        ends = deadlines - day.spare_time * (deadlines - np.maximum(begins, first)) - HOUR * day.lead_hours
        ends = np.maximum(ends, np.minimum(deadlines, first + HOUR * day.lead_hours))
        open_hours = (np.minimum(stops, ends[:, None]) - np.maximum(day.seconds, begins[:, None])).clip(
            0
        ) / HOUR
        # What it has lately drawn tells only of the needs that are open now.
        in_present = day.seconds < max((own.by for own in each if own.start <= first), default=first)
        drawing_mw = self.max_mw * np.where(in_present, _uptake(state), 1.0)
        most_mw, any_open = np.minimum(drawing_mw, grid.headroom_mw), open_hours.max(axis=0, initial=0.0)
        waiting = _IMPATIENCE * np.abs(day.prices).max() * (day.seconds - first) / DAY
        bought = program.unknowns(waiting * day.hours, 0, most_mw * any_open / day.hours)
        spare = program.unknowns(day.hours * grid.spare_price, 0, grid.spare_mw)
        program.add(day.balance, (bought, -1))
        program.add(day.local_use[day.import_mw > 0], (bought[day.import_mw > 0], -1))
        program.at_most(drawing_mw * any_open / day.hours, (bought, 1), (spare, 1))
        # Free energy is taken at once, since its losses cost nothing and the sun may not last.
        beyond_half = program.unknowns(day.hours * grid.loss_price * (day.prices > 0))
        program.at_most(self.max_mw / 2, (bought, 1), (beyond_half, -1))
        shared, left = (
            program.equal(0.0, (bought, day.hours), (spare, day.hours)),
            [own.left_mwh(state) for own in each],
        )
        short = program.unknowns(np.full(len(each), self.shortfall_per_mwh))
        later = program.unknowns(
            np.full(len(each), day.end_price), 0, self.max_mw * (ends - stops[-1]).clip(0) / HOUR
        )
        needs = program.equal(np.array(left), (short, 1), (later, 1))
        for row, hours in zip(needs, open_hours, strict=True):
            steps = np.flatnonzero(hours)
            energy = program.unknowns(np.zeros(len(steps)), 0, (drawing_mw * hours)[steps])
            program.add(row, (energy, 1))
            program.add(shared[steps], (energy, -1))

        def read(found: Optimum) -> Planned:
            # The time that was kept for errors can still make up for some of a shortfall.
            last_mw = most_mw[np.searchsorted(day.seconds, ends, "right") - 1]
            lacking, warnings = found.x[short] - last_mw * (deadlines - ends) / HOUR, []
            for n in np.flatnonzero(lacking > _SHORT * np.array([own.energy_mwh for own in each])).tolist():
                # Needs that overlap share the power, so they are judged together.
                group = np.flatnonzero(open_hours @ open_hours[n] > 0).tolist() or [n]
                hours, due = open_hours[group].max(axis=0), sum(left[k] for k in group)
                cause = self._cause(due, hours, drawing_mw, most_mw, day)
                text = f"will be {lacking[n]:.3g} MWh short of the {each[n].energy_mwh:g} MWh"
                warnings.append(f"{text} that it needs by {self._time(each[n].by)}, because {cause}")
            price = float(found.marginals[needs[0]]) if each else 0.0
            return Planned(-found.x[bought] - found.x[spare], price, tuple(warnings))

        return read

    def _cause(self, due_mwh: float, hours: Floats, drawing_mw: Floats, most_mw: Floats, day: Day) -> str:
        due = (1 - _SHORT / 2) * due_mwh
        if self.max_mw * hours.sum() < due:
            return f"{due_mwh:.3g} MWh are still due, and {hours.sum():.3g} h at its max_mw are not enough"
        if drawing_mw @ hours < due:
            return f"it draws only {drawing_mw.min() / self.max_mw:.0%} of the power that it is allowed"
        if most_mw @ hours < due:
            return f"the voltage band or a line's rating leaves room for only {most_mw @ hours:.3g} MWh"
        if most_mw @ (hours * (day.prices < self.shortfall_per_mwh)) < due or not day.import_bound:
            return f"the energy costs more than its shortfall_per_mwh of {self.shortfall_per_mwh:g}"
        return f"{day.import_bound} leaves no room for more"

    def summary(self, schedule: Schedule | None, means: Means) -> dict[str, Any]:
        found = super().summary(schedule, means) | {"drawn_mw": means.stored_mw}
        if schedule is None:
            return found | {"planned_mw": self.steady_mw}
        needs = [
            {"from": self._time(own.start), "by": self._time(own.by), "energy_mwh": own.energy_mwh}
            | {"remaining_mwh": own.left_mwh(schedule.state)}
            for own in self.windows(schedule.seconds, schedule.seconds + DAY - 1)
        ]
        return found | {"planned_mw": 0.0 - schedule.power_mw, "needs": needs}

    def summary_text(self, schedule: Schedule | None, means: Means) -> str:
        if schedule is None:
            return f"draws {means.stored_mw:.3g} MW on average, where its needs take {self.steady_mw:.3g} MW"
        left = sum(own.left_mwh(schedule.state) for own in self.windows(schedule.seconds, schedule.seconds))
        return f"to draw {abs(schedule.power_mw):.3g} MW, with {left:.3g} MWh still due"

    def drift_text(self, mw: float) -> str:
        return f"draws {abs(mw):.3g} MW {'more' if mw > 0 else 'less'} than its needs take, on average"

    @classmethod
    def settle(cls, units: Sequence[Self], account: Account) -> tuple[dict[str, float], float]:
        """Energy for a need whose deadline lies after the recording is credited at the mean price."""
        start, stop = float(account.seconds[0]), float(account.seconds[-1] + HOUR * account.hours[-1])
        totals = dict.fromkeys(
            ("drawn_mwh", "needed_mwh", "shortfall_mwh", "shortfall_cost", "drawn_ahead_worth"), 0.0
        )
        for unit, power in zip(units, account.power_mw.T, strict=True):
            first, state, drawn = unit.replay_state(start), unit.replay_state(start), dict[str, float]()
            for slot in np.column_stack([account.seconds, account.hours, power]).tolist():
                unit.advance(state, *slot)
                drawn |= state["drawn"]
            totals["drawn_mwh"] -= float(account.hours @ power)
            for own in unit.windows(start, stop - 1):
                needed, left = own.left_mwh(first), own.left_mwh({"drawn": first["drawn"] | drawn})
                if own.by > stop:
                    totals["drawn_ahead_worth"] += (needed - left) * account.mean_price
                    continue
                totals["needed_mwh"], totals["shortfall_mwh"] = (
                    totals["needed_mwh"] + needed,
                    totals["shortfall_mwh"] + left,
                )
                totals["shortfall_cost"] += left * unit.shortfall_per_mwh
        return totals, totals["shortfall_cost"] - totals["drawn_ahead_worth"]

    @classmethod
    def replay_text(cls, totals: dict[str, float], levels: Floats, scale: float) -> tuple[str, str]:
        due, short = totals["needed_mwh"], totals["shortfall_mwh"]
        met = (
            f"Of the {due:.3g} MWh that fell due, {short:.3g} MWh were not met."
            if due
            else "No need fell due."
        )
        return (
            f"the flexible loads drew {totals['drawn_mwh']:.3g} MWh. {met}",
            "The cost includes any shortfall, less the worth of energy drawn for a later deadline.",
        )


def _uptake(state: State) -> float:
    return 1.0 if state["uptake"] >= _WHOLE_UPTAKE else max(float(state["uptake"]), _LEAST_UPTAKE)


def _windows_on(needs: tuple[Need, ...], zone: tzinfo | None, day: int) -> list[Window]:
    """Those that touch this day in UTC. Needs with the same window are one."""
    energies: dict[tuple[float, float], float] = {}
    for need in needs:
        for midnight in [DAY * each for each in range(day - 2, day + 2)] if need.clock == "daily" else [0.0]:
            start, by = (midnight + time for time in (need.start, need.by))
            if need.clock != "utc" and abs(start - DAY * day) < by - start + 2 * DAY:
                start, by = start - offsets(start, zone)[0], by - offsets(by, zone)[1]
            if max(start, DAY * day) < min(by, DAY * (day + 1)):
                energies[by, start] = energies.get((by, start), 0.0) + need.energy_mwh
    return [Window(by, start, energy) for (by, start), energy in energies.items()]
