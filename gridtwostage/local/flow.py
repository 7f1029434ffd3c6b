"""The exact power flow of one slot at a time, with what a control's meters read from it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from gridtwostage.arrays import Complexes, Floats
from gridtwostage.compiled.jit import kernel
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.controls import Ammeter
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.nodal.iteration import solve_flow
from gridtwostage.grid.nodal.powerflow import TOLERANCE_PU
from gridtwostage.grid.nodal.switching import move_stepped_devices
from gridtwostage.grid.nodal.system import VOLTAGES, make_system
from gridtwostage.grid.stepped_devices import TAPS

_solve_flow, _move_stepped_devices = kernel(solve_flow), kernel(move_stepped_devices)
Reading = Callable[[], Complexes]  # of the last power flow


class NotModelledError(Exception):
    """The model lacks the bus or the line that a meter is on."""


class SlotFlow:
    """Of a balanced model, whose meters see three equal phases."""

    def __init__(
        self,
        feeder: BaseFeeder,
        connection_points: tuple[ConnectionPoint, ...],
        substation_pu: float,
        impedance: float,
    ) -> None:
        self.feeder, self.connection_points = feeder, connection_points
        self.substation_pu, self.impedance = substation_pu, impedance
        self.v_squared = np.ones(len(feeder))

    def move(self, positions: Floats) -> None:
        self._positions = positions

    def solve(self, demand_mw: Floats, demand_mvar: Floats) -> bool:
        """For one row of the demands of `power_flow`. False if there is no solution."""
        self._last = power_flow(
            self.feeder,
            demand_mw,
            demand_mvar,
            self.substation_pu,
            connection_points=self.connection_points,
            impedance=self.impedance,
            positions=self._positions,
        )
        self.v_squared = self._last.v_squared[0]
        return bool(self._last.converged[0])

    def volts(self, buses: Sequence[str], nodes: Sequence[int]) -> Reading:
        """To earth."""
        at, angles = self._buses(buses), np.exp(-2j * np.pi / 3 * (np.array(nodes) - 1))
        at_one_pu = self._base_volts(buses) * angles * np.isin(nodes, (1, 2, 3))
        return lambda: np.sqrt(self.v_squared[at]) * at_one_pu

    def amps(self, meter: Ammeter) -> Reading:
        feeder, (own, other) = self.feeder.radial, self._buses([meter.bus, meter.other_bus])
        if not feeder or feeder.parent[line := max(own, other)] != min(own, other):
            raise NotModelledError
        volts = self.volts([meter.bus] * len(meter.nodes), meter.nodes)
        z = self.impedance * complex(feeder.r_pu[line], feeder.x_pu[line]) / feeder.ratio[line] ** 2

        def read() -> Complexes:
            power, v = complex(self._last.p_mw[0, line], self._last.q_mvar[0, line]), volts()
            if own == line:
                power = z * abs(power) ** 2 / self.v_squared[other] - power
            return np.conj(np.divide(1e6 * power / meter.parallel, v, out=0 * v, where=v != 0))

        return read

    def _buses(self, names: Sequence[str]) -> list[int]:
        if not self.feeder.index.keys() >= set(names):
            raise NotModelledError
        return [self.feeder.index[name] for name in names]

    def _base_volts(self, buses: Sequence[str]) -> Floats:
        return 1e3 / math.sqrt(3) * self.feeder.base_kv[self._buses(buses)]


class PhaseFlow(SlotFlow):
    """Each solve starts from the last."""

    feeder: NodalFeeder

    def __init__(
        self,
        feeder: NodalFeeder,
        connection_points: tuple[ConnectionPoint, ...],
        substation_pu: float,
        impedance: float,
    ) -> None:
        super().__init__(feeder, connection_points, substation_pu, impedance)
        self._system, self._warm = make_system(feeder, connection_points, impedance), False
        self.v_squared = self._system.state["v"]
        self._mw, self._mvar = self._system.demands["demand_p"], self._system.demands["demand_q"]

    def move(self, positions: Floats) -> None:
        self._system.position_arrays.stepped_devices["wanted"] = positions
        _move_stepped_devices(self._system)

    def solve(self, demand_mw: Floats, demand_mvar: Floats) -> bool:
        self._mw[:], self._mvar[:], level = demand_mw, demand_mvar, self.substation_pu**2
        if not (self._warm and _solve_flow(self._system, level, TOLERANCE_PU)):
            self._system.at_ports[VOLTAGES] = self._system.ports["idle"] * self.substation_pu
            self._warm = _solve_flow(self._system, level, TOLERANCE_PU)
        return self._warm

    def volts(self, buses: Sequence[str], nodes: Sequence[int]) -> Reading:
        at_bus, voltage = self.feeder.nodes.at_bus, self._system.at_nodes[VOLTAGES]
        # A dead conductor has no node, and no voltage.
        own = [at_bus[bus].get(node, -1) for bus, node in zip(self._buses(buses), nodes, strict=True)]
        at = np.array([self._ranks.get(node, -1) for node in own])
        base = self._base_volts(buses) * (at >= 0)
        return lambda: voltage[at] * base

    def amps(self, meter: Ammeter) -> Reading:
        volts = self.volts(meter.column_buses, meter.column_nodes)
        y = (np.array(meter.real) + 1j * np.array(meter.imaginary)).reshape(len(meter.nodes), -1)
        y /= self.impedance
        for n, stepped in enumerate(self.feeder.stepped_devices):
            if (stepped.kind, stepped.name) == (TAPS, meter.transformer):
                levels, columns = (
                    self._system.position_arrays.stepped_devices["level"],
                    np.array(meter.column_buses),
                )
                on_tap, own = 1.0 * (columns == stepped.bus), meter.bus == stepped.bus
                return lambda: y @ (volts() / levels[n] ** on_tap) / levels[n] ** own
        return lambda: y @ volts()

    @cached_property
    def _ranks(self) -> dict[int, int]:
        """Where the system holds each node's voltage."""
        layout, across = self._system.layout, self.feeder.terminal_maps.across
        nodes = np.concatenate([*across.T, coo_array(self.feeder.sources).row])
        ranks = np.concatenate([layout.voltages["a"], layout.voltages["b"], layout.sources["row"]])
        return {node: rank for node, rank in zip(nodes.tolist(), ranks.tolist(), strict=True) if node >= 0}


def slot_flow(
    feeder: BaseFeeder, connection_points: tuple[ConnectionPoint, ...], substation_pu: float, impedance: float
) -> SlotFlow:
    if feeder.nodal and feeder.has_phases:
        return PhaseFlow(feeder.nodal, connection_points, substation_pu, impedance)
    return SlotFlow(feeder, connection_points, substation_pu, impedance)
