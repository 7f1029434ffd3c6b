"""A replay's batteries: the energy that the site really stores, what that earns, and the most that it could."""

from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.io.store.replay import Earnings
from gridtwostage.operation.ahead.program import Day, best_schedule, end_price, energy_prices, price_table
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
    hours: Floats  # for each slot
    net_load_mw: Floats  # likewise

    def _means(self, values: Floats) -> Floats:
        spans = np.add.reduceat(self.hours, self.firsts)
        totals = np.add.reduceat(self.hours * values, self.firsts)
        return np.divide(totals, spans, out=np.zeros(len(spans)), where=spans > 0)

    def _by_slot(self, values: Floats) -> Floats:
        return np.repeat(values, np.diff(self.firsts, append=len(self.hours)))

    def earnings(self, import_mw: Floats, block_mw: Floats, course_mw: Floats, power_mw: Floats) -> Earnings:
        """Against the same slots with idle batteries, and a block larger by what they were to deliver."""
        scenario, table = self.scenario, price_table(self.prices)
        buy, sell, block = (self._by_slot(table[name]) for name in ("buy", "sell", "block"))
        solved, soc = np.isfinite(import_mw), first_soc(scenario)
        real, power = np.where(solved, import_mw, self.net_load_mw), power_mw.sum(axis=1)
        ahead, course = self._by_slot(block_mw), np.where(np.isnan(block), 0.0, self._by_slot(course_mw))

        def at_energy_price(mw: Floats) -> float:
            return float(self.hours @ np.where(np.isnan(block), deviation_charge(buy, sell, mw), block * mw))

        def bill(mw: Floats, bought: Floats) -> float:
            return float(
                self.hours @ (np.nan_to_num(block) * bought + deviation_charge(buy, sell, mw - bought))
            )

        price = end_price(energy_prices(table, self._means(self.net_load_mw)))
        capacity = np.array([battery.energy_mwh for battery in scenario.batteries])
        gained = price * float((soc_after(scenario, soc, power_mw, self.hours)[-1] - soc) @ capacity)
        kept = gained - float(self.hours @ np.maximum(power_mw, 0) @ scenario.fast.stores["wear_per_mwh"])
        # Means over a period can only make the best schedule look cheaper, so the bound holds for the slots.
        day = Day(
            np.add.reduceat(self.hours, self.firsts),
            **table,
            import_mw=self._means(real + power),
            end_price=price,
        )
        best = best_schedule(scenario.batteries, soc, day).cost + price * float(soc @ capacity)
        return Earnings(
            earned=bill(real + power, ahead + course) - bill(real, ahead) + kept,
            by_trade=at_energy_price(real + power) - at_energy_price(real) + kept,
            trade_bound=at_energy_price(real + power) - best,
            stored_worth=gained,
            end_price_per_mwh=price,
        )
