"""Which voltages of a network the bands apply to, and which conductor goes with each."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import Terminals
from gridtwostage.grid.nodal.feeder import EARTH, Nodes, TerminalMaps, between_phases
from gridtwostage.grid.nodal.wiring import Element, Node

TappedEntry = tuple[
    str | None, str | None, int, complex
]  # the regulators of its row and column, a node, and y


class TerminalPair(NamedTuple):
    """Two terminals of an element, at different buses."""

    element: Element
    near: int
    far: int

    @property
    def start(self) -> str:
        return self.element.terminals[self.near]

    @property
    def end(self) -> str:
        return self.element.terminals[self.far]

    def reversed(self) -> "TerminalPair":
        return TerminalPair(self.element, self.far, self.near)


@dataclass
class _Place:
    name: str
    bus: int
    phase: int
    across: tuple[int, int]
    gain: float = 1.0
    upstream: int = -1
    # Of its conductor.
    line_start: int = -1
    line_share: float = 1.0
    limit_mva: float = math.inf
    sender: int = EARTH
    by_current: bool = False
    current: list[tuple[int, complex]] = field(default_factory=list)
    tapped: list[TappedEntry] = field(default_factory=list)


def find_terminals(
    nodes: Nodes,
    feeds: dict[str, TerminalPair | None],
    links: list[TerminalPair],
    number: dict[Node, int],
    has_phases: bool,
) -> tuple[Terminals, TerminalMaps, Floats, list[list[TappedEntry]]]:
    """With each terminal's limit in MVA, and what taps change of its current. `feeds` is each bus's link."""
    index, terminals = (
        {name: n for n, name in enumerate(feeds)},
        [_Place(next(iter(feeds)), 0, 0, (EARTH, EARTH))],
    )
    at_bus = [[0]]
    for name, bus in list(index.items())[1:]:
        voltages = _voltages(nodes, name, bus, has_phases)
        at_bus.append(list(range(len(terminals), len(terminals) + len(voltages))))
        terminals += voltages
    own, lines = len(terminals), dict[tuple[str, str], list[TerminalPair]]()
    for link in links:
        if link.start in index and at_bus[index[link.start]] and at_bus[index[link.end]]:
            link = link if index[link.start] < index[link.end] else link.reversed()
            lines.setdefault((link.start, link.end), []).append(link)
    # A voltage goes with the line from its bus's parent, and not with one that closes a loop.
    for start, end in sorted(lines, key=lambda ends: getattr(feeds[ends[1]], "start", None) != ends[0]):
        _add_line(
            terminals, lines[start, end], index[start], at_bus[index[start]], at_bus[index[end]], number
        )
    for terminal in terminals[1:]:
        terminal.upstream = max(terminal.upstream, 0)

    def each(name: str) -> np.ndarray:
        return np.array([getattr(terminal, name) for terminal in terminals])

    entries = [(n, node, y) for n, terminal in enumerate(terminals) for node, y in terminal.current]
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    currents = csr_array((values, (rows, columns)), shape=(len(terminals), len(number)), dtype=complex)
    names = tuple(terminal.name for terminal in terminals)
    return (
        Terminals(names, own, *map(each, ("bus", "phase", "upstream", "line_start", "line_share"))),
        TerminalMaps(each("across"), each("gain"), currents, each("sender"), each("by_current")),
        each("limit_mva"),
        [terminal.tapped for terminal in terminals],
    )


def _voltages(nodes: Nodes, name: str, bus: int, has_phases: bool) -> list[_Place]:
    """Between the phases where nothing is earthed, else to the neutral where there is one, else to earth."""
    live, neutral = list(nodes.phases(bus).values()), int(nodes.neutral[bus])
    if not has_phases:
        return [_Place(name, bus, 0, (live[0], EARTH))]
    unearthed = nodes.unearthed[bus]
    return [
        _Place(
            ".".join([name, *(str(nodes.number[node]) for node in pair if node != EARTH)]),
            bus,
            int(nodes.number[pair[0]]),
            pair,
            1 / 3 if unearthed else 1.0,
        )
        for pair in (between_phases(live) if unearthed else [(node, neutral) for node in live])
    ]


def _add_line(
    terminals: list[_Place],
    links: list[TerminalPair],
    start: int,
    near: list[int],
    far: list[int],
    number: dict[Node, int],
) -> None:
    """Give each conductor between two buses a terminal. `near` and `far` are those buses' terminals."""
    total, taken = sum(link.element.rating.mva for link in links), []
    for link in links:
        element, rating = link.element, link.element.rating
        nodes = [number.get(node, EARTH) for node in element.named_nodes]
        rated = 0 if rating.at_first else link.near
        for k in range(element.width):
            row, before, after = (t * element.width + k for t in (rated, link.near, link.far))
            if nodes[row] == EARTH or np.count_nonzero(element.y[row]) < 2:  # earthed, or open
                continue
            free = [terminals[n] for n in far if terminals[n].line_start < 0]
            terminal = next((each for each in free if each.across[0] == nodes[after]), None)
            if terminal is None:
                terminals.append(terminal := replace(terminals[far[0]]))
            own = [n for n in near if terminals[n].across[0] == nodes[before]]
            terminal.upstream, terminal.line_start, terminal.sender = (own or near)[0], start, nodes[row]
            terminal.limit_mva, terminal.by_current = rating.mva * rating.share, rating.by_current
            terminal.line_share = (
                terminal.limit_mva / total if total < math.inf else rating.share / len(links)
            )
            sign = 1 if rated == link.near else -1
            terminal.current = [
                (node, sign * y)
                for node, y in zip(nodes, element.y[row].tolist(), strict=True)
                if node != EARTH
            ]
            terminal.tapped = [
                (element.taps.get(row), element.taps.get(column), node, sign * element.y[row, column])
                for column, node in enumerate(nodes if element.taps else ())
                if node != EARTH and element.y[row, column] and element.taps.keys() & {row, column}
            ]
            taken.append(terminal)
    for n in far:
        if terminals[n].upstream < 0 and taken:  # the second leg of a centre tap
            terminals[n].upstream = taken[0].upstream
