"""`gts cycle` and a live `gts dispatch` in closed loop, on a plant that shares nothing with gts."""

import json
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np

from tests.batteries.plant import gain_mw
from tests.metering.plant import Plant, weak_site
from tests.operation.days import wander
from tests.operation.support import GTS, quick_cycle

MIDNIGHT, PERIOD = datetime(2024, 6, 3), 600
RETAIL = {"block": None, "buy": 90, "sell": 40}


def stamp(seconds):
    return (MIDNIGHT + timedelta(seconds=float(seconds))).isoformat()


def hourly(prices, columns="buy,sell"):
    """A price file with a row for each hour. Each of `prices` is a row's cells."""
    return f"time,{columns}\n" + "".join(f"{stamp(3600 * n)},{cells}\n" for n, cells in enumerate(prices))


@dataclass
class Loop:
    """Baran and Wu's feeder, with 2.2 MW of load and 4.5 MW of PV. Times are hours from midnight."""

    keys: dict
    start: float
    stop: float
    load: Callable = lambda hour: 1.0  # times the nominal
    sun: Callable = lambda hour: 0.0  # as a share of the rating
    step: float = 60.0
    noise: float = 0.005  # of the total load, from row to row
    hidden: float = 0.0  # of each load about its share, which the rows then do not show
    impedance: float = 1.0
    late: int = 0  # rows by which the set-points are
    draws: Callable = lambda hour, allowed: allowed  # what a flexible load makes of its allowance
    unlogged: tuple = ()
    prices: str | None = None
    scheme: str = "pda"
    restarts: bool = False  # `gts dispatch` is killed before each cycle

    def _write(self, plant, folder):
        operation = {"prices": "prices.csv"} if self.prices else {}
        keys = {"diesel": [], "prices_per_mwh": RETAIL, "operation": operation} | self.keys
        path = plant.write(folder, keys.pop("metering", None), **keys)
        (folder / "prices.csv").write_text(self.prices or "")
        plant.scenario = plant.scenario | keys | {"prices_per_mwh": {"block": 0, "buy": 0, "sell": 0}}
        return path

    def _loads(self, plant, hours):
        rng, count = np.random.default_rng(5), len(hours)
        own = 1 + self.hidden * np.transpose([wander(rng, count, 100) for _ in plant.nominal])
        level = np.array([self.load(hour) for hour in hours]) * (1 + self.noise * wander(rng, count, 10))
        shares = own * plant.nominal
        return shares * (level * plant.nominal.real.sum() / shares.real.sum(axis=1))[:, None]

    def _operate(self, plant, slow, loads, sun, sent, hour):
        """The plant's slot under these set-points, and what the battery and the flexible load then do."""
        demand, powers = loads.copy(), {}
        for unit in self.keys.get("batteries", ()):
            powers["battery_b_mw"], mvar = (float(sent.get(f"battery_b_{own}", 0)) for own in ("mw", "mvar"))
            demand[plant.at[str(unit["bus"])]] -= powers["battery_b_mw"] + 1j * mvar
        for unit in self.keys.get("flexible_loads", ()):
            name = f"flex_{unit['name']}_mw"
            powers[name] = self.draws(hour, float(sent.get(name, 0)))
            demand[plant.at[str(unit["bus"])]] += powers[name]
        cap, q = plant.set_points([sent]) if sent else (0 * sun[None], 0 * sun[None])
        return plant.operate(slow, demand[None], plant.deliver(cap, q, sun))[1], powers

    def run(self, folder):
        plant = Plant(weak_site(), self.impedance)
        path, state, log = self._write(plant, folder), folder / "state", folder / "log.csv"
        seconds = np.arange(3600 * self.start - 2 * PERIOD, 3600 * self.stop, self.step)
        battery, loads = next(iter(self.keys.get("batteries", ())), None), self._loads(plant, seconds / 3600)
        slow = {"substation_voltage_pu": 1.0, "block_mw": 0.0, "diesel_mw": {}}
        sent, soc, process, rows, cycles = (
            [{}] * (1 + self.late),
            battery and battery["initial_soc"],
            None,
            [],
            [],
        )
        try:
            for second, load in zip(seconds, loads, strict=True):
                hour, is_controlled = second / 3600, second >= 3600 * self.start
                if is_controlled and second % PERIOD == 0:
                    if process and self.restarts:
                        process = _kill(process)
                    done = quick_cycle(path, state, log, "--scheme", self.scheme)
                    assert done.exit_code in (0, 3), done.stderr
                    cycles.append(json.loads(done.stdout) | {"hour": hour, "said": done.stderr})
                    slow = cycles[-1]["slow"]
                sun = self.sun(hour) * plant.pv["rating_mw"]
                before, powers = self._operate(plant, slow, load, sun, sent[-1], hour)
                cells = plant.load_columns(load, False) | {"solar_total_mw": sun.sum()} | powers
                cells |= {"import_mw": before.import_mw[0]} | ({"battery_b_soc": soc} if battery else {})
                cells = {name: value for name, value in cells.items() if name not in self.unlogged}
                header, line = (
                    f"time,{','.join(cells)}\n",
                    f"{stamp(second)},{','.join(f'{v:.7f}' for v in cells.values())}\n",
                )
                with open(log, "a") as file:
                    file.write(line if file.tell() else header + line)
                if not is_controlled:
                    continue
                process = process or _dispatcher(state, header, folder)
                process.stdin.write(line)
                process.stdin.flush()
                sent.append(json.loads(process.stdout.readline()))
                slot, powers = self._operate(plant, slow, load, sun, sent[-1 - self.late], hour)
                if battery:
                    soc += (
                        self.step
                        / 3600
                        * float(gain_mw(battery, powers["battery_b_mw"]))
                        / battery["energy_mwh"]
                    )
                seen = {
                    name: getattr(slot, name)[0] for name in ("import_mw", "outside_tight", "outside_loose")
                }
                curtailed = sun.sum() - slot.energy_mw[0]
                rows.append(
                    seen
                    | powers
                    | {"hour": hour, "curtailed_mw": curtailed, "soc": soc, "status": sent[-1]["status"]}
                )
        finally:
            _kill(process)
        series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return SimpleNamespace(
            **series, cycles=cycles, hours=self.step / 3600, plant=plant, loads=loads[-len(rows) :]
        )


def _dispatcher(state, header, folder):
    with open(folder / "dispatch.err", "a") as said:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": said}
        process = subprocess.Popen([*GTS, "dispatch", state, "-", "--json"], text=True, **pipes)
    process.stdin.write(header)
    return process


def _kill(process):
    if process:
        process.kill()
        process.communicate()
