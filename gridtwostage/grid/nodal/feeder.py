"""A network as sparse admittance matrices over its nodes. A node is one conductor at one bus."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Bools, Complexes, Floats, Ints
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint, Generator, Loads, Terminals
from gridtwostage.grid.stepped_devices import TAPS

EARTH = -1
Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Nodes:
    """In the order of their buses."""

    bus: Ints
    number: Ints  # at its bus, as the model counts them
    is_phase: Bools
    neutral: Ints  # for each bus: its neutral's node, or EARTH
    unearthed: Bools  # for each bus: whether only the voltages between its phases are defined

    @cached_property
    def at_bus(self) -> list[dict[int, int]]:
        """For each bus, the node of each number."""
        found: list[dict[int, int]] = [{0: EARTH} for _ in self.neutral]
        for node, (bus, number) in enumerate(zip(self.bus.tolist(), self.number.tolist(), strict=True)):
            found[bus][number] = node
        return found

    def phases(self, bus: int) -> dict[int, int]:
        return {number: node for number, node in self.at_bus[bus].items() if number and self.is_phase[node]}


@dataclass(frozen=True, eq=False)
class TerminalMaps:
    """How each terminal's voltage and flow follow from the nodes' voltages."""

    across: Ints  # terminals × 2 nodes
    gain: Floats  # of the squared voltage: a third between phases
    currents: csr_array  # terminals × nodes
    sender: Ints  # the node that the current leaves
    by_current: Bools  # the rating is one of current, so its MVA is at the base voltage


@dataclass(frozen=True, eq=False)
class Ports:
    """The loads' parts. Each lies between two nodes, and takes an equal share of its load."""

    across: Ints  # ports × 2 nodes
    load: Ints
    rated_pu: Floats
    law: Ints  # a row of `laws`, or -1 for constant power
    laws: Floats  # see `laws.py`


@dataclass(frozen=True, eq=False)
class SteppedAdmittances:
    """The entries that the stepped devices change. See `switching.py`."""

    stepped_devices: Ints  # entries × 2; -1 for none
    terminal: Ints  # whose current has the entry, or 0 for an entry of Y
    nodes: Ints  # entries × 2: its row and its column
    y: Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class NodalFeeder(BaseFeeder):
    """Voltages are in per unit of the base to neutral, and powers in MW for one conductor.

    A balanced network has one node for each bus, which stands for all three phases.
    """

    terminals: Terminals
    loads: Loads
    nodes: Nodes
    terminal_maps: TerminalMaps
    ports: Ports
    stepped_admittances: SteppedAdmittances
    series: csr_array  # of lines and transformers
    shunts: csr_array
    capacitors: csr_array
    # The sources, as a Norton equivalent. The current is for a substation voltage of 1 pu.
    sources: csr_array
    source_current: Complexes
    unbalanced: bool = False

    @property
    def nodal(self) -> Self:
        return self

    def check_connection(self, connection_point: ConnectionPoint) -> None:
        self.node_pairs(connection_point)

    def terminals_across(self, connection_point: ConnectionPoint) -> list[int]:
        terminals, across = self.terminals_at(connection_point.bus), self.terminal_maps.across
        pairs = [set(pair) for pair in self.node_pairs(connection_point)]
        exact = [n for n in terminals if set(across[n]) in pairs]
        return exact or [n for n in terminals if across[n, 0] in set().union(*pairs)] or terminals

    def demand_columns(self, connection_points: tuple[ConnectionPoint, ...]) -> Ints:
        return len(self.load_mw) + np.arange(len(connection_points))

    def with_impedances(self, scale: float) -> Self:
        terminal_maps = replace(self.terminal_maps, currents=self.terminal_maps.currents / scale)
        stepped_admittances = replace(
            self.stepped_admittances, y=self.stepped_admittances.y / np.where(self._on_taps, scale, 1.0)
        )
        return replace(
            self,
            series=self.series / scale,
            terminal_maps=terminal_maps,
            stepped_admittances=stepped_admittances,
            other_view=None,
        )

    def without_capacitors(self) -> Self:
        """The regulators come first among the stepped devices, so they keep their numbers."""
        stepped_admittances = SteppedAdmittances(
            *(values[self._on_taps] for values in vars(self.stepped_admittances).values())
        )
        none = csr_array(self.series.shape, dtype=complex)
        return replace(super().without_capacitors(), capacitors=none, stepped_admittances=stepped_admittances)

    @property
    def _on_taps(self) -> Bools:
        return np.asarray(
            self.stepped_admittances.stepped_devices.max(axis=1)
            < sum(each.kind == TAPS for each in self.stepped_devices)
        )

    def node_pairs(self, connection_point: ConnectionPoint) -> list[Pair]:
        """The pairs of nodes that share a unit's power. Raises `InputError` if the bus has no such pairs."""
        bus = self.index[connection_point.bus]
        live, unearthed = self.nodes.phases(bus), bool(self.nodes.unearthed[bus])
        chosen = (connection_point.phases if self.has_phases else ()) or tuple(live)
        if not chosen or not live.keys() >= set(chosen):
            missing = f"phase {next(n for n in chosen if n not in live)}" if chosen else "live phase"
            fix = f"It has {', '.join(map(str, live))}" if live else "Choose another bus"
            raise InputError(f"bus {connection_point.bus} has no {missing}", fix)
        if not (self.has_phases and (connection_point.connection == "delta" or unearthed)):
            return [(live[number], int(self.nodes.neutral[bus])) for number in chosen]
        if len(chosen) == 1 or connection_point.connection == "wye":
            cause = (
                f"bus {connection_point.bus} is not earthed, so a unit" if unearthed else "a unit in delta"
            )
            fix = "Name two or three, as in `phases: [1, 2]`" + ", with no `connection`" * unearthed
            raise InputError(f"{cause} lies between phases", fix)
        return between_phases([live[number] for number in chosen])

    def generator_ports(self, unit: Generator) -> list[tuple[Pair, complex]]:
        if not unit.nodes:
            pairs = self.node_pairs(ConnectionPoint(unit.bus))
            return [(pair, complex(unit.p_mw, unit.q_mvar) / len(pairs)) for pair in pairs]
        nodes = [self.nodes.at_bus[self.index[unit.bus]][number] for number in unit.nodes]
        powers = map(complex, unit.powers[::2], unit.powers[1::2])
        return list(zip(zip(nodes[::2], nodes[1::2], strict=True), powers, strict=True))

    def connection_point_of(self, unit: Generator) -> ConnectionPoint:
        """For a unit that takes the generator's place."""
        bus = self.index[unit.bus]
        live = self.nodes.phases(bus)
        phases = tuple(number for number in live if number in unit.nodes)
        is_delta = any(number in live for number in unit.nodes[1::2]) and not self.nodes.unearthed[bus]
        return ConnectionPoint(
            unit.bus, phases if len(phases) < len(live) else (), "delta" if is_delta else None
        )


def between_phases(nodes: list[int]) -> list[Pair]:
    """One pair for two phases, and a ring for more."""
    pairs = list(zip(nodes, [*nodes[1:], *nodes[:1]], strict=True))
    return pairs if len(nodes) > 2 else pairs[: max(len(nodes) - 1, 0)]
