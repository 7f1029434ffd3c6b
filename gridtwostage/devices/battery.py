"""Batteries. The state is `soc`, with `is_soc_known` false while that is a guess and the battery idles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, HOUR, iso_time
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.roles import FastUnit, PowerRange, stored_mw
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
from gridtwostage.linear import LinearProgram
from gridtwostage.messages import money

# A reading that has not changed may be rounded, so the count goes on to this far from it, as a share.
_ROUNDING = 0.01
# The count keeps this far inside the range, as a share, for the rounding of what is written.
_INSIDE = 1e-6
# Energy is worth this many price scales more when the battery is its whole range below its schedule.
_RESTORING_PRICE = 0.5
# A sensor that reports only changes has moved by this share at most, if it is alive.
_DRIFT = 0.05
# A reserve takes no more than this share of the range, so that the rest can still be traded.
_LARGEST_RESERVE = 0.5
# A share of a bound on the earnings under this many cost scales says nothing.
_NO_BOUND = 1e-3


@dataclass(frozen=True)
class Battery(ScheduledDevice):
    KEY, PREFIX, NOUN, FORMAT_VERSION = "batteries", "battery", "battery", 3
    MAY_FALL_SHORT = False
    READING, LEVEL, LEVEL_TITLE, PLANNED = "soc", "soc", "State of charge", "course_mw"
    LATER_FIELDS = "is_soc_given", "charge_from_grid", "discharge_to_grid"
    CAPTION = "Within a period, a battery also absorbs deviations and holds the voltage."

    power_mw: float
    energy_mwh: float
    inverter_mva: float
    round_trip_efficiency: float = 0.9
    soc_range: tuple[float, float] = (0.1, 0.9)
    initial_soc: float = 0.5
    wear_per_mwh: float = 0.0  # on energy delivered
    is_soc_given: bool = True  # whether `initial_soc` is the scenario's own, and not the default
    charge_from_grid: bool = True
    discharge_to_grid: bool = True

    @property
    def efficiency(self) -> float:
        """In one direction."""
        return math.sqrt(self.round_trip_efficiency)

    @property
    def size_mw(self) -> float:
        return min(self.power_mw, self.inverter_mva)

    def format_version(self, schedule: Schedule | None) -> int:
        if not (self.charge_from_grid and self.discharge_to_grid):
            return 5
        return 4 if schedule and not self.is_known(schedule.state) else 3

    def fast_unit(self, schedule: Schedule | None, hours: float) -> FastUnit:
        soc = schedule.state["soc"] if schedule else self._resting_soc(hours)
        is_known, size = not schedule or self.is_known(schedule.state), self.size_mw
        low, high = self._bounds(soc, soc, hours) if is_known else (0.0, 0.0)
        target = schedule.power_mw if schedule else 0.0
        own = PowerRange(-size, size, low, high, target, self.efficiency, self.wear_per_mwh)
        own = own._replace(may_import=self.charge_from_grid, may_export=self.discharge_to_grid)
        return FastUnit(self.connection_point, size, self.inverter_mva, 0.0, self.inverter_mva, own)

    def _bounds(self, lowest: float, highest: float, hours: float) -> tuple[float, float]:
        """The power that it can keep up for this long, from any state of charge between these two."""
        room, left = max(self.soc_range[1] - highest, 0), max(lowest - self.soc_range[0], 0)
        rate = self.energy_mwh / hours
        return -min(self.size_mw, room * rate / self.efficiency), min(
            self.size_mw, left * rate * self.efficiency
        )

    def _resting_soc(self, hours: float) -> float:
        """With no schedule: as near to `initial_soc` as leaves its whole power for this long, either way."""
        (low, high), reach = self.soc_range, self.size_mw * hours / self.energy_mwh
        least, most = low + reach / self.efficiency, high - reach * self.efficiency
        return min(max(self.initial_soc, least), most) if least < most else (low + high) / 2

    def _gain(self, hours: float, power_mw: float) -> float:
        return hours * float(stored_mw(power_mw, self.efficiency)) / self.energy_mwh

    def _scheduled_soc(self, schedule: Schedule, seconds: float, period_seconds: float) -> float:
        hours = min(max(seconds - schedule.seconds, 0), period_seconds) / HOUR
        return float(schedule.state["soc"]) + self._gain(hours, schedule.power_mw)

    def first_state(self) -> State:
        return _state(self.initial_soc, self.is_soc_given)

    def replay_state(self, seconds: float) -> State:
        return _state(self.initial_soc)

    def advance(self, state: State, seconds: float, hours: float, power_mw: float) -> None:
        """Nothing is clipped, so that a fault of the dispatch shows in a replay."""
        state["soc"] += self._gain(hours, power_mw)

    def level(self, state: State, seconds: float) -> float:
        return float(state["soc"])

    def is_known(self, state: State) -> bool:
        return bool(state.get("is_soc_known", True))

    def offer(self, state: State, slot: Slot) -> Offer:
        lowest = highest = soc = _share(state["soc"] + self._gain(slot.hours, slot.last_mw))
        if 0 <= (reading := slot.reading) <= 1:
            near = _ROUNDING * (reading == state.get("reading"))
            soc = min(max(soc, reading - near), reading + near)
            lowest, highest, state["reading"] = min(soc, reading), max(soc, reading), reading
            state.pop("is_soc_known", None)
        state["soc"], (empty, full), schedule = soc, self.soc_range, slot.schedule
        low, high = self._bounds(lowest - _INSIDE, highest + _INSIDE, slot.hold_hours)
        if schedule:
            target, wanted = (
                schedule.power_mw,
                self._scheduled_soc(schedule, slot.seconds, slot.period_seconds),
            )
        else:
            target, wanted = 0.0, self._resting_soc(slot.plan_hours)
        shift = _RESTORING_PRICE * slot.price_scale * (wanted - soc) / (full - empty)
        return Offer(low, high, target, shift) if self.is_known(state) else Offer(0.0, 0.0, target, shift)

    def follow(self, state: State, slot: Slot, is_new: bool) -> None:
        """The cycle may have had a reading that the rows lack, which replaces a count that is far off."""
        if not (slot.schedule and self.is_known(slot.schedule.state)):
            return
        gain, planned = self._gain(slot.hours, slot.last_mw), slot.schedule.state["soc"]
        hours = (abs(slot.seconds - slot.schedule.seconds) + slot.period_seconds) / HOUR
        reach = _ROUNDING + hours * self.size_mw / self.energy_mwh
        if not state.pop("is_soc_known", True) or abs(_share(state["soc"] + gain) - planned) > reach:
            state["soc"] = planned - gain

    def assumption(self, state: State) -> str:
        fix = f"Log it as {self.column('soc')}"
        counted = f"that is counted from its set-points, starting at {state['soc']:.2f}. {fix}"
        idle = f"it stays idle until one comes. {fix}, or give `initial_soc`"
        return f"has no reading of its state of charge, so {counted if self.is_known(state) else idle}"

    def recall(self, past: DevicePast) -> tuple[State, str]:
        """What is older than the last reading says nothing."""
        reading, schedule = past.reading, past.schedule
        if reading and past.is_recent:
            return _state(reading.value), ""
        since, is_unchanged = (reading.seconds, reading.is_unchanged) if reading else (-math.inf, False)
        lacks = "has no recent reading of its state of charge"
        fix = "Check the sensor" if reading else f"Log it as {self.column('soc')}"

        def taken(soc: float, source: str) -> tuple[State, str]:
            return _state(_share(soc)), f"{lacks}, which is taken to be {_share(soc):.2f}, {source}. {fix}"

        if (count := past.saved()) and count.seconds >= since:
            counted = count.state["soc"] + self._gain(
                max(past.begins - count.seconds, 0) / HOUR, count.last_mw
            )
            if not (reading and is_unchanged and abs(_share(counted) - reading.value) <= _DRIFT):
                return taken(counted, "as `gts dispatch` has counted it")
        if reading and is_unchanged and past.begins - since <= DAY:
            return _state(reading.value), ""
        if schedule and self.is_known(schedule.state) and schedule.seconds >= since and not is_unchanged:
            soc = self._scheduled_soc(schedule, past.begins, past.period_seconds)
            return taken(soc, "as if it had followed the last plan")
        if reading and not reading.has_stopped:
            return taken(reading.value, f"as it was at {iso_time(since)}")
        if self.is_soc_given and not reading:
            return taken(self.initial_soc, "its `initial_soc`")
        doubt = f"{lacks}, so it stays idle. {fix}" + ("" if reading else ", or give `initial_soc`")
        return _state(reading.value if reading else self.initial_soc, False), doubt

    def add_to(self, program: LinearProgram, day: Day, state: State, grid: GridNeeds) -> ReadPlan:
        """A battery that starts outside its range may stay there, but goes no further out."""
        hours, power, start = day.hours, self.size_mw * self.is_known(state), state["soc"] * self.energy_mwh
        least, most = (end * self.energy_mwh for end in self.soc_range)
        least, most, steps = min(least, start), max(most, start), np.arange(len(hours))
        gain, loss, before = hours * self.efficiency, hours / self.efficiency, start * (steps == 0)
        bought, spare = (
            program.unknowns(0 * hours, 0, power),
            program.unknowns(hours * grid.spare_price, 0, grid.spare_mw),
        )
        delivered = program.unknowns(hours * self.wear_per_mwh, 0, power)
        stored = program.unknowns(-day.end_price * (steps == steps[-1]), least, most)
        program.add(day.balance, (bought, -1), (delivered, 1))
        energy = program.equal(before, (stored, 1), (bought, -gain), (spare, -gain), (delivered, loss))
        program.add(energy[1:], (stored[:-1], -1))
        # It may change direction within a step, but not do both at once.
        moved = (bought, 1), (spare, 1), (delivered, 1)
        program.at_most(power, *moved)
        program.at_most(power / 2, *moved, (program.unknowns(hours * grid.loss_price), -1))
        unmet, needed = program.unknowns(hours * grid.need_price), np.asarray(grid.needed_mw)
        program.at_most(np.where(needed > 0, -needed, power), (bought, 1), (delivered, -1), (unmet, -1))
        if day.pace < 1:
            emptying = program.at_most(day.pace * (before - least), (delivered, loss))
            filling = program.at_most(day.pace * (most - before), (bought, gain), (spare, gain))
            program.add(emptying[1:], (stored[:-1], -day.pace))
            program.add(filling[1:], (stored[:-1], day.pace))
        if day.reserve_hours:
            reserve = min(day.reserve_hours * power / self.efficiency, _LARGEST_RESERVE * (most - least))
            program.between(
                least + reserve, np.inf, (stored, 1), (program.unknowns(hours * day.reserve_price), 1)
            )
        if not self.charge_from_grid:
            program.add(day.local_surplus, (bought, 1))
            program.at_most(np.where(day.import_mw < 0, power, 0), (spare, 1))
        if not self.discharge_to_grid:
            program.add(day.local_use, (delivered, 1))
        return lambda found: Planned(
            found.x[delivered] - found.x[bought] - found.x[spare], -float(found.marginals[energy[0]])
        )

    def summary(self, schedule: Schedule | None, means: Means) -> dict[str, Any]:
        found = super().summary(schedule, means) | {
            "stored_mw": means.stored_mw,
            "delivered_mw": means.delivered_mw,
        }
        if schedule:
            found |= {"soc": schedule.state["soc"], "planned_mw": schedule.power_mw}
            found |= {} if self.is_known(schedule.state) else {"soc_known": False}
        return found

    def summary_text(self, schedule: Schedule | None, means: Means) -> str:
        text = f"delivers {means.delivered_mw:.3g} MW on average"
        if schedule:
            verb = "deliver" if schedule.power_mw >= 0 else "take"
            text = f"{schedule.state['soc']:.0%} full, and to {verb} {abs(schedule.power_mw):.3g} MW"
        return f"{text}; a stored MWh is worth {means.price_per_mwh:.4g} $"

    def drift_text(self, mw: float) -> str:
        return f"{'fills' if mw > 0 else 'drains'} at {abs(mw):.3g} MW on average"

    @classmethod
    def settle(cls, units: Sequence[Self], account: Account) -> tuple[dict[str, float], float]:
        """docs/batteries.md defines these figures."""
        capacity, first = (
            np.array([getattr(each, name) for each in units]) for name in ("energy_mwh", "initial_soc")
        )
        empty, full = np.transpose([each.soc_range for each in units])
        when_empty, when_full = (account.next_day_cost([_state(soc) for soc in end]) for end in (empty, full))
        price = (when_empty - when_full) / float((full - empty) @ capacity)
        gained = price * float((account.levels[-1] - first) @ capacity)
        wear = float(account.hours @ np.maximum(account.power_mw, 0) @ [each.wear_per_mwh for each in units])
        on_bill, by_trade = account.savings()
        best = account.best_saving([_state(soc) for soc in first], price) - price * float(first @ capacity)
        totals = {
            "earned": on_bill + gained - wear,
            "by_trade": by_trade + gained - wear,
            "trade_bound": best,
        }
        return totals | {"stored_worth": gained, "end_price_per_mwh": price}, -gained

    @classmethod
    def replay_text(cls, totals: dict[str, float], levels: Floats, scale: float) -> tuple[str, str]:
        earned, by_trade, bound = money(totals["earned"], scale), totals["by_trade"], totals["trade_bound"]
        share = f" ({by_trade / bound:.0%})" if bound > _NO_BOUND * scale else ""
        return (
            f"the batteries earned {earned} $. Trade made {money(by_trade, scale)} $ of that, "
            f"where perfect foresight could make {money(bound, scale)} ${share}. "
            f"They were {levels.min():.1%} to {levels.max():.1%} full.",
            "Earnings are after wear, and leave out losses, curtailment and the voltage. They and the cost "
            f"count the change in stored energy at {totals['end_price_per_mwh']:.4g} $/MWh. "
            "With no dispatch, batteries are idle.",
        )

    @classmethod
    def joint_level(cls, units: Sequence[Self], levels: Floats) -> tuple[Floats, Sequence[float]]:
        shares = np.array([each.energy_mwh for each in units]) / sum(each.energy_mwh for each in units)
        return levels @ shares, list(shares @ [each.soc_range for each in units])


def _state(soc: float, is_known: bool = True) -> State:
    return {"soc": float(soc)} | ({} if is_known else {"is_soc_known": False})


def _share(soc: float) -> float:
    return min(max(float(soc), 0.0), 1.0)
