"""A replay's scheduled devices: the states that the site goes through, and the accounts of each kind."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.kinds import by_kind
from gridtwostage.devices.scheduling import Schedule, State
from gridtwostage.io.store.replay import Recording, SchemeReplay, series_names
from gridtwostage.operation.ahead.day import DayAhead, step_seconds
from gridtwostage.operation.ahead.program import Horizon, best_plans, energy_prices, price_table
from gridtwostage.problem.market import Prices
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import PLANNING_SCHEMES
from gridtwostage.problem.settlement import deviation_charge
from gridtwostage.uncertainty.forecast import slot_seconds, times_of
from gridtwostage.uncertainty.tracking import Tracker


def run_states(
    scenario: Scenario, states: Sequence[State], seconds: Floats, hours: Floats, power_mw: Floats
) -> tuple[list[State], Floats]:
    """The states after these slots, and slots × devices of their levels at each slot's end."""
    states, levels = deepcopy(list(states)), np.zeros(power_mw.shape)
    for n, (device, state) in enumerate(zip(scenario.devices, states, strict=True)):
        for row, (start, span, mw) in enumerate(np.column_stack([seconds, hours, power_mw[:, n]]).tolist()):
            device.advance(state, start, span, mw)
            levels[row, n] = device.level(state, start)
    return list(states), levels


def run_uncontrolled(
    scenario: Scenario, states: list[State], rows: Measurements, interval: float
) -> tuple[Scenario, Floats]:
    """Rows × devices of their power with no dispatch, and the scenario with its means as the schedules."""
    power = np.zeros((len(rows), len(states)))
    runs = [device.RUNS_UNCONTROLLED for device in scenario.devices]
    if any(runs):
        tracker = Tracker(scenario, states, partial(slot_seconds, interval))
        timeline = tracker.timeline(replace(scenario, row_seconds=interval), replace(rows, sensors=()))
        for row in range(len(rows)):
            power[row] = np.multiply(
                runs, [offer.low_mw for offer in timeline.offers(row, scenario.connection.copy())]
            )
            timeline.note(power[row], math.nan)
    each = zip(power.mean(axis=0).tolist(), states, strict=True)
    schedules = tuple(Schedule(float(times_of(rows)[0]), mw, 0.0, 0.0, state) for mw, state in each)
    return replace(scenario, schedules=schedules), power


def first_states(scenario: Scenario, seconds: float) -> list[State]:
    """The site's own, which are no guess."""
    return [device.replay_state(seconds) for device in scenario.devices]


@dataclass(frozen=True, eq=False)
class Accounts:
    """What is the same for every scheme."""

    scenario: Scenario
    prices: list[Prices]  # for each period
    firsts: Ints  # each period's first slot
    recording: Recording
    after: DayAhead  # the day that follows

    def settle(self, found: SchemeReplay, power_mw: Floats, planned_mw: Floats) -> SchemeReplay:
        """`power_mw` is slots × devices, and `planned_mw` periods × devices."""
        scenario, hours, cost = self.scenario, self.recording.hours, found.totals.cost
        series, by_key = dict[str, Floats](), {}
        levels = run_states(
            scenario,
            first_states(scenario, self.recording.seconds[0]),
            self.recording.seconds,
            hours,
            power_mw,
        )[1]
        for kind, own in by_kind(scenario.devices).items():
            units, planned = [scenario.devices[n] for n in own], planned_mw[:, own].sum(axis=1)
            if not (found.scheme in PLANNING_SCHEMES or kind.RUNS_UNCONTROLLED):
                continue
            account = _Account(self, units, found, planned, power_mw[:, own], levels[:, own])
            by_key[kind.KEY], more = kind.settle(units, account)
            values = kind.SIGN * power_mw[:, own], levels[:, own], kind.SIGN * planned
            cost, series = cost + more, series | dict(zip(series_names(kind), values, strict=True))
        solved = float(hours[np.isfinite(found.slots.cost_per_hour)].sum()) or math.nan
        totals = replace(
            found.totals, cost=cost, cost_per_hour=cost / solved, parts=found.totals.parts | by_key
        )
        return replace(found, totals=totals, series=series)

    def by_slot(self, values: Floats) -> Floats:
        return np.repeat(values, np.diff(self.firsts, append=len(self.recording.hours)))


class _Account:
    """See `devices.scheduling.Account`."""

    def __init__(
        self,
        books: Accounts,
        units: list[ScheduledDevice],
        found: SchemeReplay,
        planned_mw: Floats,
        power_mw: Floats,
        levels: Floats,
    ) -> None:
        self.books, self.units, self.power_mw, self.levels = books, units, power_mw, levels
        self.seconds, self.hours, self.table = (
            books.recording.seconds,
            books.recording.hours,
            price_table(books.prices),
        )
        self.buy, self.sell, self.block = (
            books.by_slot(self.table[name]) for name in ("buy", "sell", "block")
        )
        self.net_load_mw = books.recording.load_mw - books.recording.solar_mw
        self.real = np.where(np.isfinite(found.slots.import_mw), found.slots.import_mw, self.net_load_mw)
        self.idle, self.bought = self.real + power_mw.sum(axis=1), books.by_slot(found.periods.block_mw)
        self.bought_if_idle = self.bought + ~np.isnan(self.block) * books.by_slot(planned_mw)
        self.mean_price = float(
            np.average(books.by_slot(energy_prices(self.table, np.ones(1))), weights=self.hours)
        )

    def _at_energy_price(self, mw: Floats) -> float:
        retail = deviation_charge(self.buy, self.sell, mw)
        return float(self.hours @ np.where(np.isnan(self.block), retail, self.block * mw))

    def _bill(self, mw: Floats, bought: Floats) -> float:
        deviations = deviation_charge(self.buy, self.sell, mw - bought)
        return float(self.hours @ (np.nan_to_num(self.block) * bought + deviations))

    def savings(self) -> tuple[float, float]:
        on_bill = self._bill(self.idle, self.bought_if_idle) - self._bill(self.real, self.bought)
        return on_bill, self._at_energy_price(self.idle) - self._at_energy_price(self.real)

    def best_saving(self, states: Sequence[State], end_price: float) -> float:
        # Means over a period can only make the best schedule look cheaper, so the bound holds for the slots.
        firsts = self.books.firsts
        hours, totals = np.add.reduceat([self.hours, self.hours * self.idle], firsts, axis=1)
        means = np.divide(totals, hours, out=np.zeros(len(hours)), where=hours > 0)
        steps = Horizon(self.seconds[firsts], hours, **self.table, import_mw=means, end_price=end_price)
        return self._at_energy_price(self.idle) - best_plans(self.units, states, steps).cost

    def next_day_cost(self, states: Sequence[State]) -> float:
        after, each = self.books.after, np.ones(len(self.books.after.prices))
        hours, usual = each * step_seconds(self.books.scenario) / 3600, each * self.net_load_mw.mean()
        return best_plans(
            self.units, states, Horizon(after.seconds, hours, **price_table(after.prices), import_mw=usual)
        ).cost
