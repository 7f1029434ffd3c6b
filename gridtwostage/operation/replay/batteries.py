"""A replay's batteries: the energy that the site stores, what that earns, and the most that it could."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.io.store.replay import Earnings, Recording, SchemeReplay
from gridtwostage.operation.ahead.course import Ahead, step_seconds
from gridtwostage.operation.ahead.program import Day, best_schedule, price_table
from gridtwostage.problem.fast_units import stored_mw
from gridtwostage.problem.market import Prices
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.settlement import deviation_charge


def first_soc(scenario: Scenario) -> Floats:
    return np.array([battery.initial_soc for battery in scenario.batteries])


def soc_after(scenario: Scenario, soc: Floats, power_mw: Floats, hours: Floats) -> Floats:
    """Slots × batteries, at each slot's end. Nothing is clipped, so a fault of the dispatch would show."""
    gained = hours[:, None] * stored_mw(power_mw, scenario.fast.stores["efficiency"])
    return soc + np.cumsum(gained, axis=0) / [battery.energy_mwh for battery in scenario.batteries]


@dataclass(frozen=True, eq=False)
class Accounts:
    """What is the same for every scheme."""

    scenario: Scenario
    prices: list[Prices]  # for each period
    firsts: Ints  # each period's first slot
    recording: Recording
    after: Ahead  # the day that follows

    def settle(self, found: SchemeReplay, power_mw: Floats, course_mw: Floats) -> SchemeReplay:
        hours = self.recording.hours
        soc = soc_after(self.scenario, first_soc(self.scenario), power_mw, hours)
        earnings = self._earnings(found, power_mw, course_mw, soc[-1])
        cost = found.totals.cost - earnings.stored_worth
        solved = float(hours[np.isfinite(found.slots.cost_per_hour)].sum()) or math.nan
        totals = replace(found.totals, cost=cost, cost_per_hour=cost / solved, batteries=earnings)
        return replace(found, totals=totals, battery_mw=power_mw, battery_soc=soc, course_mw=course_mw)

    @property
    def _net_load_mw(self) -> Floats:
        return self.recording.load_mw - self.recording.solar_mw

    @property
    def _capacity_mwh(self) -> Floats:
        return np.array([battery.energy_mwh for battery in self.scenario.batteries])

    def _means(self, values: Floats) -> Floats:
        hours = self.recording.hours
        spans, totals = np.add.reduceat([hours, hours * values], self.firsts, axis=1)
        return np.divide(totals, spans, out=np.zeros(len(spans)), where=spans > 0)

    def _by_slot(self, values: Floats) -> Floats:
        return np.repeat(values, np.diff(self.firsts, append=len(self.recording.hours)))

    @cached_property
    def _end_price(self) -> float:
        """What full batteries would save over empty ones in the next day, for each MWh."""
        batteries, each = self.scenario.batteries, np.ones(len(self.after.prices))
        table, usual = price_table(self.after.prices), float(self._net_load_mw.mean())
        day = Day(each * step_seconds(self.scenario) / 3600, **table, import_mw=each * usual)
        empty, full = np.transpose([battery.soc_range for battery in batteries])
        saved = best_schedule(batteries, empty, day).cost - best_schedule(batteries, full, day).cost
        return saved / float((full - empty) @ self._capacity_mwh)

    def _earnings(self, found: SchemeReplay, power_mw: Floats, course_mw: Floats, soc: Floats) -> Earnings:
        """Against the same slots with idle batteries, and a block larger by what they were to deliver."""
        scenario, table, hours = self.scenario, price_table(self.prices), self.recording.hours
        buy, sell, block = (self._by_slot(table[name]) for name in ("buy", "sell", "block"))
        real = np.where(np.isfinite(found.slots.import_mw), found.slots.import_mw, self._net_load_mw)
        idle, first, price = real + power_mw.sum(axis=1), first_soc(scenario), self._end_price
        ahead, course = self._by_slot(found.periods.block_mw), ~np.isnan(block) * self._by_slot(course_mw)

        def at_energy_price(mw: Floats) -> float:
            return float(hours @ np.where(np.isnan(block), deviation_charge(buy, sell, mw), block * mw))

        def bill(mw: Floats, bought: Floats) -> float:
            return float(hours @ (np.nan_to_num(block) * bought + deviation_charge(buy, sell, mw - bought)))

        gained = price * float((soc - first) @ self._capacity_mwh)
        kept = gained - float(hours @ np.maximum(power_mw, 0) @ scenario.fast.stores["wear_per_mwh"])
        # Means over a period can only make the best schedule look cheaper, so the bound holds for the slots.
        day = Day(np.add.reduceat(hours, self.firsts), **table, import_mw=self._means(idle), end_price=price)
        best = best_schedule(scenario.batteries, first, day).cost + price * float(first @ self._capacity_mwh)
        return Earnings(
            earned=bill(idle, ahead + course) - bill(real, ahead) + kept,
            by_trade=at_energy_price(idle) - at_energy_price(real) + kept,
            trade_bound=at_energy_price(idle) - best,
            stored_worth=gained,
            end_price_per_mwh=price,
        )
