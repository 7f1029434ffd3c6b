"""A plant on OpenDSS. It shares only the model file with gts, and gets set-points by file as a user does."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np
import opendssdirect
from click.testing import CliRunner
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gridtwostage as gts
from gridtwostage.cli.main import main
from tests.operation.support import write_columns

TAP_STEP, TAP_RANGE = 0.00625, 16
TOLERANCE_PU = 1e-6
NEUTRAL = 4
# What the engine gives a line whose script states no rating.
DEFAULT_AMPS = 400


@dataclass(frozen=True)
class Slow:
    """What holds for a whole period. A device that is not named stays as the script solved it."""

    source_pu: float
    block_mw: float = 0.0
    taps: Mapping[str, float] = field(default_factory=dict)
    capacitors: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Rows:
    solar_mw: np.ndarray
    load_mw: np.ndarray
    load_mvar: np.ndarray

    def __len__(self) -> int:
        return len(self.solar_mw)


@dataclass(frozen=True)
class Flows:
    voltage_pu: np.ndarray
    import_mw: np.ndarray
    loading: np.ndarray  # each row's highest conductor current over its rating

    def beyond(self, band: Sequence[float]) -> np.ndarray:
        """How far each row's worst voltage is outside the band; negative inside."""
        return np.maximum(band[0] - self.voltage_pu.min(axis=1), self.voltage_pu.max(axis=1) - band[1])

    def outside(self, band: Sequence[float]) -> float:
        return float(np.mean(self.beyond(band) > TOLERANCE_PU))

    def mean_beyond(self, band: Sequence[float]) -> float:
        mean = self.voltage_pu.mean(axis=0)
        return float(max(band[0] - mean.min(), mean.max() - band[1]))

    def cost(self, prices: Mapping[str, float], block_mw: float) -> float:
        above = self.import_mw - block_mw
        return float(
            prices["block"] * block_mw + np.mean(above * np.where(above > 0, prices["buy"], prices["sell"]))
        )


def bus_of(terminal: str) -> str:
    return terminal.split(".")[0].lower()


class Plant:
    """The feeder and named PV units of `site`, a scenario file's keys. `impedance` scales the lines."""

    def __init__(self, site: dict, impedance: float = 1.0) -> None:
        self.site, self.units = site, site["pv"]
        self.dss = dss = opendssdirect.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        dss.Text.Command(f'redirect "{site["feeder"]}"')
        dss.Text.Command("solve")
        dss.Text.Command("set controlmode=off tolerance=1e-8 maxiterations=200")
        if impedance != 1:
            for line in dss.Lines:
                line.Length(line.Length() * impedance)

        self.loads = [load.Name() for load in dss.Loads]
        self.load_buses = np.array([bus_of(dss.CktElement.BusNames()[0]) for _ in dss.Loads])
        nominal = np.array([(load.kW(), load.kvar()) for load in dss.Loads]) * dss.Solution.LoadMult() / 1e3
        self.load_mw, self.load_mvar = nominal.T
        dss.Solution.LoadMult(1.0)

        self.tap_winding = {each.Transformer().lower(): each.TapWinding() for each in dss.RegControls}
        self.solved_taps = {
            name: round((self._winding(name).Tap() - 1) / TAP_STEP) for name in self.tap_winding
        }
        self.bank_steps = {bank.Name(): bank.NumSteps() for bank in dss.Capacitors}
        self.solved_capacitors = {bank.Name(): int(sum(bank.States())) for bank in dss.Capacitors}

        dss.Vsources.First()
        self.source_bus = bus_of(dss.CktElement.BusNames()[0])
        self.earthed = self._earthed_buses()
        for number, unit in enumerate(self.units):
            self._connect(number, unit)
        dss.Solution.Solve()
        self._find_voltages()
        self._rated = np.array([self._is_rated(name) for name in dss.PDElements.AllNames()])

    def _winding(self, name: str):
        self.dss.Transformers.Name(name)
        self.dss.Transformers.Wdg(self.tap_winding[name])
        return self.dss.Transformers

    def _is_rated(self, name: str) -> bool:
        self.dss.Circuit.SetActiveElement(name)
        kind, element = name.split(".")[0].lower(), self.dss.CktElement
        ends = " - ".join(map(bus_of, element.BusNames()))
        if self.site.get("ratings_mva", {}).get(ends) == "none":
            return False
        return kind == "transformer" or (kind == "line" and element.NormalAmps() != DEFAULT_AMPS)

    def _earthed_buses(self) -> set[str]:
        """Those that lines join to the source or to a wye winding."""
        dss, earths = self.dss, {self.source_bus}
        for transformer in dss.Transformers:
            for winding, terminal in enumerate(dss.CktElement.BusNames(), 1):
                transformer.Wdg(winding)
                if not transformer.IsDelta():
                    earths.add(bus_of(terminal))
        index = {bus: number for number, bus in enumerate(dss.Circuit.AllBusNames())}
        ends = np.array([(index[bus_of(line.Bus1())], index[bus_of(line.Bus2())]) for line in dss.Lines])
        _, section = connected_components(coo_array((np.ones(len(ends)), ends.T), (len(index),) * 2))
        earthed = {section[index[bus]] for bus in earths}
        return {bus for bus, number in index.items() if section[number] in earthed}

    def _bus(self, bus: str) -> tuple[list[int], int, float]:
        """Its phases, the node that they are measured to, and its kV to neutral."""
        self.dss.Circuit.SetActiveBus(bus)
        nodes = sorted(map(int, self.dss.Bus.Nodes()))
        return [n for n in nodes if n < NEUTRAL], NEUTRAL if NEUTRAL in nodes else 0, self.dss.Bus.kVBase()

    def _connect(self, number: int, unit: dict) -> None:
        """A unit is a negative load of constant power."""
        bus = str(unit["bus"]).lower()
        phases, star, kv = self._bus(bus)
        nodes = unit.get("phases", phases)
        if bus in self.earthed:
            kind, count, nodes, kv = "wye", len(nodes), [*nodes, star], kv * (3**0.5 if len(nodes) > 1 else 1)
        else:
            kind, count, kv = "delta", 3 if len(nodes) == 3 else 1, kv * 3**0.5
        self.dss.Text.Command(
            f"new load.judged_unit{number} bus1={bus}.{'.'.join(map(str, nodes))} phases={count} conn={kind} "
            f"kv={kv} kw=0 kvar=0 model=1 vminpu=0.5 vlowpu=0.4 vmaxpu=2"
        )

    def _find_voltages(self) -> None:
        index = {node.lower(): number for number, node in enumerate(self.dss.Circuit.YNodeOrder())}
        found = {}
        for bus in self.dss.Circuit.AllBusNames():
            if bus == self.source_bus:
                continue
            phases, star, kv = self._bus(bus)
            pairs = [(phase, star) for phase in phases]
            if bus not in self.earthed:
                pairs, kv = list(combinations(phases, 2)), kv * 3**0.5
            for a, b in pairs:
                name = f"{bus}.{a}.{b}" if b else f"{bus}.{a}"
                found[name] = index[f"{bus}.{a}"], index[f"{bus}.{b}"] if b else len(index), kv * 1e3
        self.voltages = list(found)
        self._from, self._to, self._base = map(np.array, zip(*found.values(), strict=True))

    def hold(self, slow: Slow) -> None:
        """A tap may be fractional here, for the reference's slopes."""
        self.dss.Vsources.First()
        self.dss.Vsources.PU(slow.source_pu)
        for name, position in {**self.solved_taps, **slow.taps}.items():
            self._winding(name).Tap(1 + TAP_STEP * position)
        for name, on in {**self.solved_capacitors, **slow.capacitors}.items():
            states = " ".join(str(int(step < on)) for step in range(self.bank_steps[name]))
            self.dss.Text.Command(f"edit capacitor.{name} states=[{states}]")

    def _draw_power(self, first: int, mw: np.ndarray, mvar: np.ndarray) -> None:
        loads = self.dss.Loads
        for number, (p, q) in enumerate(zip(mw.tolist(), mvar.tolist(), strict=True), first):
            loads.Idx(number)
            loads.kW(p * 1e3)
            loads.kvar(q * 1e3)

    def demand(self, mw: np.ndarray, mvar: np.ndarray) -> None:
        self._draw_power(1, mw, mvar)

    def solve(self, pv_mw: np.ndarray, pv_mvar: np.ndarray) -> tuple[np.ndarray, float]:
        """The voltages that the bands apply to, and the import."""
        self._draw_power(len(self.loads) + 1, -pv_mw, -pv_mvar)
        self.dss.Solution.Solve()
        if not self.dss.Solution.Converged():
            raise RuntimeError("OpenDSS did not converge")
        volts = np.append(np.asarray(self.dss.Circuit.YNodeVArray()).view(complex), 0)
        return np.abs(volts[self._from] - volts[self._to]) / self._base, -self.dss.Circuit.TotalPower()[
            0
        ] / 1e3

    def run(self, slow: Slow, rows: Rows, pv_mw: np.ndarray, pv_mvar: np.ndarray) -> Flows:
        self.hold(slow)
        found = []
        for row in range(len(rows)):
            self.demand(rows.load_mw[row], rows.load_mvar[row])
            solved = self.solve(pv_mw[row], pv_mvar[row])
            percent = np.asarray(self.dss.PDElements.AllPctNorm())[self._rated]
            found.append((*solved, percent.max(initial=0) / 100))
        return Flows(*map(np.array, zip(*found, strict=True)))

    def uncontrolled(self, slow: Slow, rows: Rows) -> Flows:
        """All of the sun at unity power factor."""
        return self.run(slow, rows, np.minimum(rows.solar_mw, self.inverter_mva), 0 * rows.solar_mw)

    @property
    def inverter_mva(self) -> np.ndarray:
        return np.array([unit.get("inverter_mva", unit["rating_mw"]) for unit in self.units])

    @property
    def mvar_per_mw(self) -> np.ndarray:
        return np.tan(np.arccos([unit.get("min_power_factor", 0.9) for unit in self.units]))

    def draw(self, count: int, seed: int, mirrored: bool = False) -> Rows:
        """`mirrored` adds each row's mirror image, which takes most of the noise out of a mean."""
        rng, (load, solar) = np.random.default_rng(seed), map(self.site["uncertainty"].get, ("load", "solar"))
        share = rng.uniform(solar["low"], solar["high"], (count, len(self.units)))
        factor = rng.normal(1, load["relative_std"], (2, count, len(self.loads)))
        if mirrored:
            share = np.vstack([share, solar["low"] + solar["high"] - share])
            factor = np.hstack([factor, 2 - factor])
        p, q = load["scale"] * factor
        return Rows(share * [unit["rating_mw"] for unit in self.units], p * self.load_mw, q * self.load_mvar)


@dataclass(frozen=True)
class Planned:
    """A plan file, and the JSON that was published with it."""

    path: Path
    published: dict

    @property
    def slow(self) -> Slow:
        slow = self.published["slow"]
        switched = slow.get("taps") or {}, slow.get("capacitors") or {}
        return Slow(slow["substation_voltage_pu"], slow["block_mw"], *switched)


def plan(site: dict, scheme: str, folder: Path) -> Planned:
    scenario, path = folder / f"{scheme}.yaml", folder / f"{scheme}.h5"
    scenario.write_text(json.dumps(site))
    return Planned(path, gts.run(gts.load_scenario(scenario), scheme, out=path, jobs=1).as_dict())


def readings(plant: Plant, slow: Slow, rows: Rows) -> dict[str, np.ndarray]:
    """What the site's meters show, by standard column. Voltages are read with the inverters uncontrolled."""
    names, metering = [unit["name"] for unit in plant.units], plant.site.get("metering", {})
    columns = {f"solar_{name}_mw": values for name, values in zip(names, rows.solar_mw.T, strict=True)}
    # A balanced model knows its loads only by bus.
    meters = np.array(plant.loads) if plant.site["model"] == "ac3" else plant.load_buses
    if metering.get("loads") == "total":
        meters = np.full(len(meters), "total")
    for measure, values in (("mw", rows.load_mw), ("mvar", rows.load_mvar)):
        columns |= {f"load_{name}_{measure}": values[:, meters == name].sum(axis=1) for name in meters}
    if buses := [str(bus) for bus in metering.get("voltages", ())]:
        true = plant.uncontrolled(slow, rows).voltage_pu
        read = np.random.default_rng(0).normal(true, metering.get("voltage_std_pu", 0.001))
        for name, values in zip(plant.voltages, read.T, strict=True):
            if bus_of(name) in buses:
                columns["voltage_{}_{}_pu".format(*name.split("."))] = values
        for name, values in zip(names, np.minimum(rows.solar_mw, plant.inverter_mva).T, strict=True):
            columns |= {f"pv_{name}_mw": values, f"pv_{name}_mvar": 0 * values}
    return columns


def operate(plant: Plant, planned: Planned, rows: Rows) -> tuple[Flows, dict[str, np.ndarray]]:
    """The plant under gts's set-points for these rows, and the set-point file's columns."""
    names, columns = [unit["name"] for unit in plant.units], readings(plant, planned.slow, rows)
    samples, answers = planned.path.with_suffix(".in.csv"), planned.path.with_suffix(".out.csv")
    write_columns(samples, columns, "%.12f")
    ran = CliRunner().invoke(main, ["dispatch", str(planned.path), str(samples), "--out", str(answers)])
    if ran.exit_code:
        raise RuntimeError(ran.output) from ran.exception
    with answers.open(newline="") as file:
        written = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
    said = {name: np.array(cells, str if name == "status" else float) for name, cells in written.items()}

    # With metering, an inverter is sent a cap in place of an output.
    sent = np.column_stack([said.get(f"pv_{name}_limit_mw", said[f"pv_{name}_mw"]) for name in names])
    mvar = np.column_stack([said[f"pv_{name}_mvar"] for name in names])
    mw = np.minimum(sent, rows.solar_mw)
    excess = max((np.hypot(mw, mvar) - plant.inverter_mva).max(), (abs(mvar) - plant.mvar_per_mw * mw).max())
    if max(excess, -mw.min()) > 1e-5 * plant.inverter_mva.max():
        raise ValueError("a set-point is beyond its inverter's limits")
    return plant.run(planned.slow, rows, mw, mvar), said
