"""A street on OpenDSS, run by `gts cycle` and `gts dispatch` through a log and a pipe."""

import csv
import json
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from tests.operation.support import GTS, gts
from tests.phases.engine import TOLERANCE_PU, Plant, Slow, bus_of
from tests.street.streets import LOOSE, SOURCE_PU, STEP, TIGHT, Street

START, LONGER_LINES = datetime(2024, 6, 1, 9), 1.05


class StreetPlant(Plant):
    def __init__(self, street: Street, impedance=LONGER_LINES):
        super().__init__(street.site({}), impedance)
        self.street, self.source_pu = street, None
        self.at_units = [self.voltages.index(f"{bus}.{phase}") for bus, phase in street.houses]
        self.at_ends = [n for n, name in enumerate(self.voltages) if bus_of(name) in street.ends]

    def set_loads(self, load_mw, source_pu=SOURCE_PU):
        if source_pu != self.source_pu:
            self.source_pu = source_pu
            self.hold(Slow(source_pu))
        self.demand(load_mw, load_mw * self.load_mvar / self.load_mw)

    def deliver(self, cap, q, sun):
        p = np.minimum(cap, sun)
        room = np.minimum(self.mvar_per_mw * p, np.sqrt(self.inverter_mva**2 - p**2))
        return p, np.clip(q, -room, room)

    def head_flows(self):
        """MW and Mvar into the street, for each phase."""
        self.dss.Circuit.SetActiveElement(f"line.{self.street.head}")
        return np.reshape(self.dss.CktElement.Powers()[:6], (3, 2)) / 1e3


class Outcome(NamedTuple):
    """One row for each slot under control."""

    highest_pu: np.ndarray
    lowest_pu: np.ndarray
    at_meters_pu: np.ndarray  # slots × voltage meters, without their noise
    output_mw: np.ndarray
    sun_mw: np.ndarray

    def outside(self, band=TIGHT):
        return (self.highest_pu > band[1] + TOLERANCE_PU) | (self.lowest_pu < band[0] - TOLERANCE_PU)

    @property
    def outside_loose(self):
        return self.outside(LOOSE)

    @property
    def outside_at_meters(self):
        return ((self.at_meters_pu > TIGHT[1]) | (self.at_meters_pu < TIGHT[0])).any(axis=1)

    @property
    def shares(self):
        """Of each roof's sun."""
        return self.output_mw.sum(axis=0) / self.sun_mw.sum(axis=0)

    @property
    def share(self):
        return self.output_mw.sum() / self.sun_mw.sum()


@dataclass
class Loop:
    """The first `history` rows pass with no control. Set-points act one slot late."""

    street: Street
    load_mw: np.ndarray
    sun: np.ndarray  # as shares of the rating
    metering: dict
    history: int = 360
    period_rows: int = 60
    options: tuple = ()  # of `gts cycle`
    keys: dict = field(default_factory=dict)
    source_pu: np.ndarray | None = None
    deaf: tuple[int, ...] = ()  # the units that deliver all their sun whatever they are sent
    noise_pu: float = 0.0005
    spoil: Callable[[int, dict], dict] = lambda row, cells: cells  # what faulty meters make of a row
    restarts: tuple[int, ...] = ()  # the rows before which `gts dispatch` is killed

    def reading(self, row, plant, output, voltages, imported, rng):
        """The row's cells, and the voltages at the meters."""
        cells, meters = {"import_mw": imported, "import_mvar": -plant.dss.Circuit.TotalPower()[1] / 1e3}, {}
        if self.metering.get("loads") == "phases":
            cells = {}
            for phase, (mw, mvar) in enumerate(plant.head_flows(), 1):
                cells |= {f"import_{phase}_mw": mw, f"import_{phase}_mvar": mvar}
        for n, (p, q) in enumerate(zip(*output, strict=True)):
            cells |= {f"pv_roof{n}_mw": p, f"pv_roof{n}_mvar": q}
        if self.metering.get("voltages"):
            meters |= {
                f"voltage_{plant.voltages[n].replace('.', '_')}_pu": voltages[n] for n in plant.at_ends
            }
        if self.metering.get("inverter_voltages"):
            meters |= {f"pv_roof{n}_voltage_pu": voltages[at] for n, at in enumerate(plant.at_units)}
        cells |= {name: value + self.noise_pu * rng.standard_normal() for name, value in meters.items()}
        time = (START + timedelta(seconds=STEP * row)).isoformat()
        texts = {name: f"{value:.7f}" for name, value in self.spoil(row, cells).items()}
        return {"time": time} | texts, list(meters.values())

    def cycle(self, folder):
        state = "--state", folder / "state", "--measurements", folder / "log.csv"
        done = gts("cycle", folder / "site.yaml", *state, "--json", *self.options)
        assert done.exit_code in (0, 3), done.stderr
        self.summaries.append(json.loads(done.stdout))

    def run(self, folder):
        """Leaves the cycles' `summaries`, and the `answers` and `warnings` of `gts dispatch`, here."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "site.yaml").write_text(json.dumps(self.street.site(self.metering, **self.keys)))
        plant, rng, slots, pipe = StreetPlant(self.street), np.random.default_rng(0), [], None
        sun_mw, self.summaries, self.answers = self.street.rating_mw * self.sun, [], []
        sent = np.array([plant.inverter_mva, 0 * plant.inverter_mva])
        with open(folder / "log.csv", "w", buffering=1) as log, open(folder / "stderr", "w+") as errors:
            for row, (loads, sun) in enumerate(zip(self.load_mw, sun_mw, strict=True)):
                if row >= self.history and (row - self.history) % self.period_rows == 0:
                    self.cycle(folder)
                plant.set_loads(loads, SOURCE_PU if self.source_pu is None else self.source_pu[row])
                sent[:, self.deaf] = [[np.inf], [0.0]]
                output = plant.deliver(*sent, sun)
                voltages, imported = plant.solve(*output)
                cells, at_meters = self.reading(row, plant, output, voltages, imported, rng)
                header, line = ",".join(cells) + "\n", ",".join(cells.values()) + "\n"
                log.write(line if row else header + line)
                if row > self.history:
                    slots.append((voltages.max(), voltages.min(), at_meters, output[0], sun))
                if row < self.history:
                    continue
                if pipe and row in self.restarts:
                    pipe = pipe.kill()
                pipe = pipe or Pipe(folder / "state", header, errors)
                self.answers.append(answer := pipe.ask(line))
                sent[:] = [
                    [answer[f"pv_roof{n}_{end}"] for n in range(len(sun))] for end in ("limit_mw", "mvar")
                ]
            pipe.process.communicate()
            self.cycle(folder)
            errors.seek(0)
            self.warnings = errors.read()
        return Outcome(*map(np.array, zip(*slots, strict=True)))

    @property
    def reported_rate(self):
        """Outside the tight band, over the cycles that had a plan to review."""
        found = [each["feedback"] for each in self.summaries[1:]]
        rates, slots = ([each[key] for each in found] for key in ("realised_tight_violation_rate", "slots"))
        return None if None in rates else np.average(rates, weights=slots)

    @property
    def all_warnings(self):
        return "\n".join([self.warnings, *(text for each in self.summaries for text in each["warnings"])])


class Pipe:
    def __init__(self, state, header, errors):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
        self.process = subprocess.Popen([*GTS, "dispatch", state, "-"], text=True, bufsize=1, **pipes)
        self.process.stdin.write(header)
        self.answers = csv.DictReader(self.process.stdout)

    def ask(self, line):
        self.process.stdin.write(line)
        return next(self.answers)

    def kill(self):
        self.process.kill()
        self.process.communicate()
