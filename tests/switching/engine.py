"""OpenDSS's own InvControl, RegControl and CapControl on a scenario's feeder and units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.io.importers.opendss.controls import solve_with_controls, with_controls
from gridtwostage.io.importers.opendss.engine import solve_model
from gridtwostage.local.plan import unswitched
from gridtwostage.local.simulation import LocalControls
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.samples import Samples


def controlled(scenario, model):
    import opendssdirect as dss

    dss.Text.Command("clear")
    return replace(scenario, feeder=with_controls(scenario.feeder, solve_with_controls(model)[1]))


def practice_of(scenario):
    own = unswitched(scenario)
    return LocalControls(own, own.slow.moved(own.slow.idle, SUBSTATION, own.feeder.source_pu**2))


def slots_at(scenario, load, sun):
    """At these shares of the nominal load and of the units' ratings."""
    feeder = scenario.feeder
    return Samples(
        np.outer(sun, scenario.fast.size_mw), np.outer(load, feeder.load_mw), np.outer(load, feeder.load_mvar)
    )


class Solved(NamedTuple):
    positions: np.ndarray
    voltage_pu: np.ndarray  # of each place but the substation
    q_mvar: np.ndarray


class Engine:
    """Each unit must be able to give 44% of its MVA as Mvar at any active power."""

    def __init__(self, model, scenario):
        import opendssdirect as dss

        self.dss, self.scenario, feeder = dss, scenario, scenario.feeder
        self.send("clear")
        solve_model(model)
        for bank in (
            each for each in feeder.stepped_devices if each.kind != TAPS
        ):  # the reader turned them on
            states = [int(n < bank.position) for n in range(bank.highest)]
            self.send(f"capacitor.{bank.name}.states={states}")
            if not bank.position:
                self.send(f"open capacitor.{bank.name} 1")
        for n, unit in enumerate(scenario.pv):
            bus = feeder.index[unit.bus]
            phases = unit.phases or tuple(feeder.nodes.phases(bus))
            kv = feeder.base_kv[bus] / (np.sqrt(3) if len(phases) == 1 else 1)
            self.send(
                f"new pvsystem.u{n} bus1={unit.bus}.{'.'.join(map(str, phases))} phases={len(phases)} "
                f"kv={kv} pmpp={1e3 * unit.rating_mw} kva={1e3 * unit.inverter_mva} %cutin=0 %cutout=0 "
                "wattpriority=yes vminpu=0.5 vmaxpu=1.5 "
                f"kvarmax={440 * unit.inverter_mva} kvarmaxabs={440 * unit.inverter_mva}"
            )
        if scenario.pv:
            self.send("new xycurve.vv npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[1 1 0 0 -1 -1]")
            self.send(
                "new invcontrol.vv mode=voltvar vvc_curve1=vv voltage_curvex_ref=rated "
                "refreactivepower=varmax deltaq_factor=0.3 varchangetolerance=1e-4 "
                "voltagechangetolerance=1e-5"
            )
        self.send("set maxcontroliter=2000 tolerance=1e-8")

    def send(self, command):
        self.dss.Text.Command(command)

    def follow(self, load, sun, seconds):
        """In the engine's time mode, where each control waits for its delay."""
        self.send("set controlmode=time")
        rows = [self._solve(*row) for row in zip(load, sun, seconds, strict=True)]
        return Solved(*map(np.array, zip(*rows, strict=True)))

    def _solve(self, load, sun, seconds):
        dss, feeder, q = self.dss, self.scenario.feeder, []
        dss.Solution.LoadMult(load)
        dss.Solution.Hour(int(seconds // 3600))
        dss.Solution.Seconds(seconds % 3600)
        for n in range(len(self.scenario.pv)):
            dss.PVsystems.Name(f"u{n}")
            dss.PVsystems.Irradiance(sun)
        dss.Solution.SolveSnap()
        for n in range(len(self.scenario.pv)):
            dss.Circuit.SetActiveElement(f"pvsystem.u{n}")
            q.append(-sum(dss.CktElement.Powers()[1::2]) / 1e3)
        return [self._position(each) for each in feeder.stepped_devices], self._voltages(), q

    def _position(self, switch):
        if switch.kind == TAPS:
            self.dss.Transformers.Name(switch.name)
            self.dss.Transformers.Wdg(1)
            first = self.dss.CktElement.BusNames()[0].partition(".")[0]
            self.dss.Transformers.Wdg(1 if first == switch.bus else 2)
            return round((self.dss.Transformers.Tap() - 1) / 0.00625)
        self.dss.Capacitors.Name(switch.name)
        return sum(self.dss.Capacitors.States())

    def _voltages(self):
        feeder, circuit = self.scenario.feeder, self.dss.Circuit
        if not hasattr(self, "_order"):
            index = {name: n for n, name in enumerate(circuit.AllNodeNames())}
            nodes = zip(feeder.nodes.bus, feeder.nodes.number, strict=True)
            self._order = np.array([*(index[f"{feeder.buses[bus]}.{node}"] for bus, node in nodes), -1])
        own = slice(1, feeder.terminals.own)
        volts = np.append(np.array(circuit.AllBusVolts()).view(complex), 0)[
            self._order[feeder.terminal_maps.across[own]]
        ]
        base = 1e3 * feeder.base_kv[feeder.terminals.bus[own]] / np.sqrt(3 * feeder.terminal_maps.gain[own])
        return np.abs(volts[:, 0] - volts[:, 1]) / base
