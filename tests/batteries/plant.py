"""A site with a battery, which keeps its own state of charge and shares nothing with gts."""

import json
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from tests.metering.plant import Plant, paper_site
from tests.operation.support import gts, quick_cycle, table

BATTERY = {
    "name": "b",
    "bus": 17,
    "power_mw": 1,
    "energy_mwh": 2,
    "inverter_mva": 1.1,
    "round_trip_efficiency": 0.9,
    "soc_range": [0.1, 0.9],
    "initial_soc": 0.5,
    "wear_per_mwh": 2,
}
START, PERIOD = datetime(2024, 6, 1), 600
# `buy` is this far above the market price, and `sell` this far below, as in the paper.
ABOVE, BELOW = 8, 18


def gain_mw(battery, power_mw):
    one_way = battery["round_trip_efficiency"] ** 0.5
    return np.where(power_mw > 0, -power_mw / one_way, -power_mw * one_way)


def stamp(seconds):
    return (START + timedelta(seconds=float(seconds))).isoformat()


def perfect_foresight(battery, prices, hours, end_price):
    """The most that buying and selling at these prices can earn."""
    one_way, size = battery["round_trip_efficiency"] ** 0.5, battery["energy_mwh"]
    taken, given = cp.Variable(len(prices), nonneg=True), cp.Variable(len(prices), nonneg=True)
    gained = cp.cumsum(hours * (one_way * taken - given / one_way))
    earned = (
        hours * (prices @ (given - taken) - battery["wear_per_mwh"] * cp.sum(given)) + end_price * gained[-1]
    )
    low, high = (size * (end - battery["initial_soc"]) for end in battery["soc_range"])
    limits = [taken + given <= battery["power_mw"], gained >= low, gained <= high]
    return cp.Problem(cp.Maximize(earned), limits).solve(cp.CLARABEL)


def worth_next_day(battery, prices):
    """Of a stored MWh, between a full battery and an empty one."""
    (low, high), usual = battery["soc_range"], max(np.median(prices), 0)
    empty, full = (
        perfect_foresight(battery | {"initial_soc": soc}, prices, 1.0, usual) for soc in (low, high)
    )
    return (full - empty) / ((high - low) * battery["energy_mwh"]) + usual


def extensive_form(plant, battery, loads, sun):
    """The least mean cost on the cone relaxation, with the mean voltages in the band and the energy level."""
    scenario, (rows, size) = plant.scenario, loads.shape
    ohms = np.array([complex(line["r_ohm"], line["x_ohm"]) for line in plant.feeder["lines"]])
    r, x = (np.tile(part / plant.feeder["base_kv"] ** 2, (rows, 1)) for part in (ohms.real, ohms.imag))
    parent = np.eye(size)[:, plant.parent[1:]]

    def onto(units):
        return np.eye(size)[[plant.at[str(unit["bus"])] for unit in units]]

    def each(key, units=scenario["pv"]):
        return np.array([unit[key] for unit in units])

    p, q, squared = (cp.Variable((rows, size - 1)) for _ in range(3))
    v, source, block, diesel = (
        cp.Variable((rows, size)),
        cp.Variable(),
        cp.Variable(),
        cp.Variable((1, len(scenario["diesel"]))),
    )
    solar, reactive = cp.Variable(sun.shape, nonneg=True), cp.Variable(sun.shape)
    taken, given, held = (
        cp.Variable((rows, 1), nonneg=True),
        cp.Variable((rows, 1), nonneg=True),
        cp.Variable((rows, 1)),
    )
    net_p = loads.real - solar @ onto(scenario["pv"]) - (given - taken) @ onto([battery])
    net_p = net_p - np.ones((rows, 1)) @ diesel @ onto(scenario["diesel"]) + p @ parent.T
    net_q = loads.imag - reactive @ onto(scenario["pv"]) - held @ onto([battery]) + q @ parent.T
    before, one_way = v @ parent, battery["round_trip_efficiency"] ** 0.5
    tight, loose = (np.square(scenario["voltage"][name]) for name in ("tight_pu", "loose_pu"))

    def within(radius, *parts):
        stacked = cp.vstack([cp.vec(part, order="F") for part in parts])
        return cp.norm(stacked, axis=0) <= radius

    limits = [
        p - cp.multiply(r, squared) == net_p[:, 1:],
        q - cp.multiply(x, squared) == net_q[:, 1:],
        v[:, 1:] == before - 2 * (cp.multiply(r, p) + cp.multiply(x, q)) + cp.multiply(r**2 + x**2, squared),
        within(cp.vec(before + squared, order="F"), 2 * p, 2 * q, before - squared),
        within(scenario["line_limit_mva"], p, q),
        v[:, 0] == source,
        v >= loose[0],
        v <= loose[1],
        cp.mean(v[:, 1:], axis=0) >= tight[0],
        cp.mean(v[:, 1:], axis=0) <= tight[1],
        diesel >= 0,
        diesel[0] <= each("max_mw", scenario["diesel"]),
        solar <= sun,
        cp.abs(reactive) <= solar @ np.diag(np.tan(np.arccos(each("min_power_factor")))),
        within(np.repeat(each("inverter_mva"), rows), solar, reactive),
        taken + given <= battery["power_mw"],
        within(battery["inverter_mva"], given - taken, held),
        cp.sum(one_way * taken - given / one_way) == 0,
    ]
    prices, deviation = scenario["prices_per_mwh"], net_p[:, 0] - block
    cost = prices["block"] * block + cp.mean(
        cp.maximum(prices["buy"] * deviation, prices["sell"] * deviation)
    )
    cost += each("cost_per_mwh", scenario["diesel"]) @ diesel[0] + battery["wear_per_mwh"] * cp.mean(given)
    cost += each("cost_per_mw2h", scenario["diesel"]) @ cp.square(diesel[0])
    problem = cp.Problem(cp.Minimize(cost), limits)
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value


class Outcome(NamedTuple):
    """From the second period on. The first passes with no control."""

    cost: float  # with the wear, and less the worth of the energy gained
    by_trade: float  # the battery's power at the market price, likewise
    bound: float  # on that
    outside_tight: float
    outside_loose: float
    soc: np.ndarray  # after each row
    power_mw: np.ndarray
    summaries: list


@dataclass
class Site:
    """The paper's feeder. `gts cycle` plans each period, and a new `gts dispatch` answers its rows."""

    seconds: np.ndarray
    totals: np.ndarray  # rows × (load in MW, load in Mvar, sun)
    market: np.ndarray  # a price for each hour
    battery: dict | None = field(default_factory=lambda: BATTERY)
    logs_soc: bool = True  # in each period's first row
    keys: dict = field(default_factory=dict)  # of the scenario
    options: tuple = ()  # of `gts cycle`

    def _write(self, plant, folder):
        keys = {"batteries": [self.battery]} if self.battery else {}
        path = plant.write(folder, operation={"prices": "prices.csv"}, **keys | self.keys)
        lines = [
            f"{stamp(3600 * n)},{p:.3f},{p + ABOVE:.3f},{p - BELOW:.3f}\n" for n, p in enumerate(self.market)
        ]
        (folder / "prices.csv").write_text("time,block,buy,sell\n" + "".join(lines))
        return path

    def _lines(self, part, soc):
        """The state of charge is known only up to the set-points that have been given."""
        cells = (
            [f",{soc:.6f}", *[","] * (part.sum() - 1)]
            if self.logs_soc and self.battery
            else [""] * part.sum()
        )
        return "".join(
            f"{stamp(second)},{p:.4f},{q:.4f},{sun:.4f}{cell}\n"
            for second, (p, q, sun), cell in zip(self.seconds[part], self.totals[part], cells, strict=True)
        )

    def run(self, folder):
        plant, battery = Plant(paper_site()), self.battery or BATTERY
        path, state, log, rows = (
            self._write(plant, folder),
            folder / "state",
            folder / "log.csv",
            folder / "rows.csv",
        )
        header = (
            "time,load_total_mw,load_total_mvar,solar_total_mw"
            + ",battery_b_soc" * bool(self.logs_soc and self.battery)
            + "\n"
        )
        hours, period = (
            np.diff(self.seconds, append=2 * self.seconds[-1] - self.seconds[-2]) / 3600,
            self.seconds // PERIOD,
        )
        shares, soc, parts, summaries = plant.nominal, battery["initial_soc"], [], []
        log.write_text(header + self._lines(period == period[0], soc))
        for number in np.unique(period)[1:]:
            part = period == number
            lines, price = self._lines(part, soc), self.market[int(number * PERIOD // 3600)]
            # The cycle runs as the period's first row comes in.
            with open(log, "a") as file:
                file.write(lines.partition("\n")[0] + "\n")
            done = quick_cycle(path, state, log, *self.options)
            assert done.exit_code in (0, 3), done.stderr
            summaries.append(json.loads(done.stdout))
            rows.write_text(header + lines)
            answers = table(gts("dispatch", state, rows).stdout)
            with open(log, "a") as file:
                file.write(lines.partition("\n")[2])
            p, q, sun = self.totals[part].T[:, :, None]
            loads = p * shares.real / shares.real.sum() + 1j * q * shares.imag / shares.imag.sum()
            power, reactive = (
                np.array([float(row.get(f"battery_b_{unit}", 0)) for row in answers])
                for unit in ("mw", "mvar")
            )
            assert np.abs(power).max() <= battery["power_mw"] + 1e-6
            assert np.hypot(power, reactive).max() <= battery["inverter_mva"] + 1e-6
            loads[:, plant.at[str(battery["bus"])]] -= power + 1j * reactive
            prices = {"block": price, "buy": price + ABOVE, "sell": price - BELOW}
            plant.scenario = plant.scenario | {"prices_per_mwh": prices}
            output = plant.deliver(
                *plant.set_points(answers), sun * plant.pv["rating_mw"] / plant.pv["rating_mw"].sum()
            )
            slots = plant.operate(summaries[-1]["slow"], loads, output)[1]
            course = soc + np.cumsum(hours[part] * gain_mw(battery, power)) / battery["energy_mwh"]
            soc = course[-1]
            parts.append(
                [
                    hours[part],
                    slots.cost,
                    slots.outside_tight,
                    slots.outside_loose,
                    course,
                    power,
                    price + 0 * power,
                ]
            )
        hours, cost, tight, loose, socs, power, prices = np.concatenate(parts, axis=1)
        end_price = worth_next_day(battery, np.roll(self.market, -int(-(-self.seconds[-1] // 3600))))
        kept = end_price * (soc - battery["initial_soc"]) * battery["energy_mwh"]
        kept -= battery["wear_per_mwh"] * hours @ np.maximum(power, 0)
        steps = np.array([each[-1][0] for each in parts])
        bound = perfect_foresight(battery, steps, PERIOD / 3600, end_price)
        return Outcome(
            hours @ cost - kept,
            hours @ (prices * power) + kept,
            bound,
            tight.mean(),
            loose.mean(),
            socs,
            power,
            summaries,
        )
