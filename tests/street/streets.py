"""Low-voltage streets with a PV unit on every roof, their households, and the skies above them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.metering.plant import sunshine
from tests.operation.support import ROOT

SHARED = ROOT.parent / "shared" / "data"
EUROPEAN = SHARED / "opendss" / "european_lv"
STEP, SOURCE_PU, TIGHT, LOOSE = 10, 1.02, (0.94, 1.053), (0.9, 1.075)
# A cloud's edge takes up to this many seconds to cross the street.
CROSSING_SECONDS = 30

_LANE = """\
clear
set defaultbasefrequency=50
new circuit.lane bus1=grid basekv=20 pu=1.02 mvasc3=100 mvasc1=100
new transformer.kiosk buses=[grid kiosk] conns=[delta wye] kvs=[20 .4] kvas=[250 250] xhl=4 %rs=[.6 .6]
new linecode.main nphases=3 r1=.44 x1=.1 r0=1.7 x0=.4 c1=0 c0=0 units=km
new linecode.side nphases=3 r1=.64 x1=.09 r0=2.2 x0=.36 c1=0 c0=0 units=km
new linecode.service nphases=1 r1=2.3 x1=.17 r0=2.3 x0=.17 c1=0 c0=0 units=km
"""


@dataclass(frozen=True)
class Street:
    feeder: Path
    houses: list[tuple[str, int]]  # the bus and the phase of each load, in the model's order
    ends: list[str]  # three-phase buses at three far ends
    head: str  # the line that leaves the transformer
    rating_mw: float

    def site(self, metering, **keys):
        """The scenario file's keys. Only the meters are declared, and nothing is tuned."""
        unit = {"rating_mw": self.rating_mw, "inverter_mva": 1.1 * self.rating_mw}
        return {
            "feeder": str(self.feeder),
            "model": "ac3",
            "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
            "voltage": {"tight_pu": TIGHT, "loose_pu": LOOSE, "substation_pu": (SOURCE_PU, SOURCE_PU)},
            "pv": [
                {"name": f"roof{n}", "bus": bus, "phases": [phase], **unit}
                for n, (bus, phase) in enumerate(self.houses)
            ],
            "metering": {"impedance_error": 0.05, "delay_seconds": STEP, "solar": "output", **metering},
            **keys,
        }


def european():
    """The IEEE European low-voltage feeder, with 4 kW on each of its 55 houses."""
    found = re.findall(r"Bus1=(\d+)\.(\d)", (EUROPEAN / "Loads.txt").read_text())
    houses = [(bus, int(phase)) for bus, phase in found]
    return Street(EUROPEAN / "Master.dss", houses, ["562", "639", "899"], "line1", 0.004)


def lane(folder, poles=(6, 4, 3), span_m=40):
    """A bundled overhead line of our own, with two branches. Each pole serves two or three houses."""
    rng, lines, houses, ends = np.random.default_rng(5), [], [], []
    for branch, (count, start) in enumerate(zip(poles, ("kiosk", "p0_1", "p0_2"), strict=True)):
        for pole in range(count):
            bus, code = f"p{branch}_{pole}", "side" if branch else "main"
            lines.append(f"new line.{bus} bus1={start} bus2={bus} linecode={code} length={span_m} units=m")
            for phase in rng.choice([1, 2, 3], rng.integers(2, 4), replace=False, p=[0.45, 0.3, 0.25]):
                name, metres = f"house{len(houses)}", rng.integers(8, 25)
                lines += [
                    f"new line.{name} phases=1 bus1={bus}.{phase} bus2={name}.{phase} linecode=service "
                    f"length={metres} units=m",
                    f"new load.{name} phases=1 bus1={name}.{phase} kv=.23 kw=1.5 pf=.97 vminpu=.8 vmaxpu=1.2",
                ]
                houses.append((name, int(phase)))
            start = bus
        ends.append(start)
    path = folder / "lane.dss"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(_LANE + "\n".join(lines) + "\nset voltagebases=[20 .4]\ncalcvoltagebases\nsolve\n")
    return Street(path, houses, ends, "p0_0", 0.005)


def measured_households(houses, first, hour, slots):
    """Slots × houses, in MW, from the European feeder's profiles at one minute."""
    folder, minutes = EUROPEAN / "Daily_1min_100profiles", int(60 * hour) + np.arange(slots) * STEP // 60
    each = [np.loadtxt(folder / f"load_profile_{first + n}.txt")[minutes] for n in range(houses)]
    return np.transpose(each) / 1e3


def generated_households(houses, slots, seed):
    """A small steady load, and appliances that switch on at random: kW, minutes, and uses in an hour."""
    rng, appliances = (
        np.random.default_rng(seed),
        ((0.3, 15, 1.0), (2.2, 4, 0.8), (3, 15, 0.08), (9, 6, 0.04)),
    )
    kw = np.tile(rng.uniform(0.03, 0.15, houses), (slots, 1))
    for power, minutes, uses in appliances:
        for slot, house in np.argwhere(rng.random(kw.shape) < uses * STEP / 3600):
            kw[slot : slot + round(rng.uniform(0.5, 1.5) * 60 * minutes / STEP), house] += power
    return kw / 1e3


def sky(name, houses, slots, hour=None):
    """Slots × houses, as shares of the rating. `broken` and `clear` are measured skies."""
    if name == "broken":
        light, step, start = np.loadtxt(SHARED / "broken_cloud_5s.csv") / 115, 5, 0.0
    elif name == "clear":
        light, step, start = (
            np.loadtxt(SHARED / "measured_day.csv", usecols=3, delimiter=",", skiprows=1) / 10,
            6,
            11,
        )
    else:
        light, step, start = sunshine(name.removeprefix("generated_"), 2 * slots + 10, 3), 6, 0.0
    lags = np.random.default_rng(1).uniform(0, CROSSING_SECONDS, houses)
    seconds = 3600 * (start if hour is None else hour) + STEP * np.arange(slots)[:, None] + lags
    return np.minimum(np.interp(seconds, step * np.arange(len(light)), light), 1.0)
