"""From a `Wiring` to the `NodalFeeder` of what its substation feeds."""

from collections import deque
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from gridtwostage.arrays import Complexes, Ints
from gridtwostage.errors import InputError
from gridtwostage.grid.base import Generator, Loads
from gridtwostage.grid.network import bus_figures, lengths_or_none
from gridtwostage.grid.nodal.feeder import EARTH, NodalFeeder, Nodes, Ports, SteppedAdmittances
from gridtwostage.grid.nodal.laws import LAW_WIDTH
from gridtwostage.grid.nodal.terminals import TappedEntry, TerminalPair, find_terminals
from gridtwostage.grid.nodal.wiring import Element, Node, WiredLoad, Wiring
from gridtwostage.grid.stepped_devices import TAPS, SteppedDevice
from gridtwostage.messages import list_names

# A stiffer source, in pu, moves no voltage, and leaves its own power to the rounding.
_STIFFEST_SOURCE = 1e10


def build_nodal(wiring: Wiring, substation: str, source_pu: float) -> NodalFeeder:
    """What has no path to the substation is left out, with a note if it has load."""
    live = _live_nodes(wiring, substation)
    elements = [each for each in wiring.elements if not live.isdisjoint(each.named_nodes)]
    links = [link for element in elements for link in _links(element)]
    feeds = _walk(links, substation)
    if len(feeds) < 2:
        raise InputError("the feeder has no lines", "Connect a bus to the substation")
    index = {name: n for n, name in enumerate(feeds)}
    named = sorted((node for node in live if node[0] in index), key=lambda node: (index[node[0]], node[1]))
    number = {node: n for n, node in enumerate(named)}
    nodes = Nodes(
        np.array([index[bus] for bus, _ in named]),
        np.array([own for _, own in named]),
        np.array([own in wiring.phases[bus] for bus, own in named]),
        np.array([number.get((bus, wiring.neutrals.get(bus, 0)), EARTH) for bus in feeds]),
        np.array([bus in wiring.unearthed for bus in feeds]),
    )
    terminals, terminal_maps, limit_mva, tapped = find_terminals(
        nodes, feeds, links, number, wiring.has_phases
    )
    loads, dead = _live_loads(wiring, number)
    loads.sort(key=lambda load: index[load.bus])
    generators = [_on_live_nodes(unit, number) for unit in wiring.generators if unit.bus in index]
    stepped_devices = [each for each in wiring.stepped_devices if each.bus in index]
    stepped_devices.sort(key=lambda each: each.kind != TAPS)
    in_threes = all(len(wiring.phases[bus]) in (0, 3) for bus in feeds)
    in_threes &= all(len(load.pairs) == 3 for load in loads if load.s_mva)
    in_threes &= all(len(unit.nodes) in (0, 6) for unit in generators if unit)
    note = f"Loads with no path to the substation are left out: {list_names(dead)}."
    return NodalFeeder(
        buses=tuple(feeds),
        parent=np.array([index[link.start] if link else -1 for link in feeds.values()]),
        **bus_figures([wiring.buses[bus] for bus in feeds]),
        length_km=lengths_or_none([link.element.length_km if link else 0.0 for link in feeds.values()]),
        limit_mva=limit_mva,
        load_mw=np.array([load.s_mva.real for load in loads], float),
        load_mvar=np.array([load.s_mva.imag for load in loads], float),
        generators=tuple(filter(None, generators)),
        stepped_devices=tuple(stepped_devices),
        stepped_admittances=_effects(elements, tapped, stepped_devices, number),
        source_pu=source_pu,
        notes=(*wiring.notes, *[note] * bool(dead)),
        terminals=terminals,
        loads=Loads(np.array([index[load.bus] for load in loads], np.int64), tuple(x.name for x in loads)),
        nodes=nodes,
        terminal_maps=terminal_maps,
        ports=_ports(loads, number),
        **_matrices(elements, number),
        unbalanced=bool(wiring.has_phases and (wiring.asymmetric or not in_threes)),
    )


def _live_nodes(wiring: Wiring, substation: str) -> set[Node]:
    number: dict[Node, int] = {}
    pairs, roots = [], []
    for element in wiring.elements:
        nodes = np.array([number.setdefault(n, len(number)) if n[1] else EARTH for n in element.named_nodes])
        pairs.append(nodes[np.argwhere(element.pattern)])
        if element.role == "source" and element.terminals[0] == substation:
            roots += nodes[element.span(0)].tolist()
    for load in wiring.loads:  # a neutral may have nothing on it but loads
        ends = [
            [number.setdefault((load.bus, n), len(number)) if n else EARTH for n in p] for p in load.pairs
        ]
        pairs.append(np.array(ends, np.int64).reshape(-1, 2))
    joined = np.concatenate(pairs)
    joined = joined[(joined != EARTH).all(axis=1)]
    graph = coo_array((np.ones(len(joined)), joined.T), shape=(len(number),) * 2)
    parts = connected_components(graph, directed=False)[1]
    fed = np.isin(parts, parts[[root for root in roots if root != EARTH]])
    return {node for node, n in number.items() if fed[n]}


def _links(element: Element) -> list[TerminalPair]:
    """One for each other bus that the element joins to its first."""
    found: dict[frozenset[str], TerminalPair] = {}
    for first, second in combinations(range(len(element.terminals)), 2):
        ends = frozenset((element.terminals[first], element.terminals[second]))
        is_new = len(ends) == 2 and not ends <= frozenset().union(*found)
        if is_new and element.pattern[element.span(first), element.span(second)].any():
            found[ends] = TerminalPair(element, first, second)
    return list(found.values())


def _walk(links: list[TerminalPair], substation: str) -> dict[str, TerminalPair | None]:
    """Each bus with the link that feeds it by the fewest steps, depth first to keep a lateral together."""
    touching: dict[str, list[TerminalPair]] = {}
    for link in links:
        touching.setdefault(link.start, []).append(link)
        touching.setdefault(link.end, []).append(link.reversed())
    onward: dict[str, list[TerminalPair]] = {substation: []}
    waiting = deque([substation])
    while waiting:
        for link in touching.get(waiting.popleft(), ()):
            if link.end not in onward:
                onward[link.start].append(link)
                onward[link.end] = []
                waiting.append(link.end)
    feeds: dict[str, TerminalPair | None] = {substation: None}
    stack = onward[substation][::-1]
    while stack:
        link = stack.pop()
        feeds[link.end] = link
        stack += onward[link.end][::-1]
    return feeds


def _is_live(bus: str, pair: tuple[int, int], number: dict[Node, int]) -> bool:
    return pair[0] != pair[1] and all(not own or (bus, own) in number for own in pair)


def _live_loads(wiring: Wiring, number: dict[Node, int]) -> tuple[list[WiredLoad], list[str]]:
    """The loads with their live pairs alone, and the names of those that have none."""
    loads, dead = [], []
    for load in wiring.loads:
        if pairs := [pair for pair in load.pairs if _is_live(load.bus, pair, number)]:
            loads.append(replace(load, pairs=pairs, s_mva=load.s_mva * len(pairs) / len(load.pairs)))
        elif load.s_mva:
            dead.append(load.name or f"that of bus {load.bus}")
    return loads, dead


def _on_live_nodes(unit: Generator, number: dict[Node, int]) -> Generator | None:
    pairs = zip(unit.nodes[::2], unit.nodes[1::2], strict=True)
    return unit if all(_is_live(unit.bus, pair, number) for pair in pairs) else None


def _ports(loads: list[WiredLoad], number: dict[Node, int]) -> Ports:
    laws = {law: n for n, law in enumerate(dict.fromkeys(load.law for load in loads if load.law))}
    owners = [n for n, load in enumerate(loads) for _ in load.pairs]
    ends = [number.get((load.bus, own), EARTH) for load in loads for pair in load.pairs for own in pair]
    return Ports(
        np.array(ends, np.int64).reshape(-1, 2),
        np.array(owners, np.int64),
        np.array([loads[n].rated_pu for n in owners], float),
        np.array([laws.get(loads[n].law or (), -1) for n in owners], np.int64),
        np.array(list(laws), float).reshape(-1, LAW_WIDTH),
    )


def _effects(
    elements: list[Element],
    tapped: list[list[TappedEntry]],
    stepped_devices: list[SteppedDevice],
    number: dict[Node, int],
) -> SteppedAdmittances:
    taps = {each.name: n for n, each in enumerate(stepped_devices) if each.kind == TAPS}
    banks = {each.name: n for n, each in enumerate(stepped_devices) if each.kind != TAPS}
    found = [
        (taps.get(a or "", -1), taps.get(b or "", -1), terminal, 0, node, y)
        for terminal, entries in enumerate(tapped)
        for a, b, node, y in entries
    ]
    for element in (each for each in elements if each.taps or each.bank):
        nodes = [number.get(node, EARTH) for node in element.named_nodes]
        for i, j in np.argwhere(element.pattern).tolist():
            a, b = (taps.get(element.taps.get(k, ""), -1) for k in (i, j))
            a = banks.get(element.bank[0], -1) if element.bank else a
            if max(a, b) >= 0 and EARTH not in (nodes[i], nodes[j]):
                found.append((a, b, 0, nodes[i], nodes[j], element.pattern[i, j]))
    whole = np.array([each[:5] for each in found], np.int64).reshape(-1, 5)
    return SteppedAdmittances(
        whole[:, :2], whole[:, 2], whole[:, 3:], np.array([each[5] for each in found], complex)
    )


def _matrices(elements: list[Element], number: dict[Node, int]) -> dict[str, Any]:
    blocks: dict[str, list[tuple[Ints, Complexes]]] = {
        "series": [],
        "shunt": [],
        "capacitor": [],
        "source": [],
    }
    current = np.zeros(len(number) + 1, complex)
    for element in elements:
        nodes, y = np.array([number.get(node, EARTH) for node in element.named_nodes]), element.y
        if element.current is not None:
            softening = min(1.0, _STIFFEST_SOURCE / np.abs(y).max())
            np.add.at(current, nodes, softening * element.current)
            y = softening * y
        if element.charging is not None:
            blocks["shunt"].append((nodes, element.charging))
            y = y - element.charging
        blocks[element.role].append((nodes, y))
    series, shunts, capacitors, source = (_add_up(each, len(number)) for each in blocks.values())
    return {
        "series": series,
        "shunts": shunts,
        "capacitors": capacitors,
        "sources": source,
        "source_current": current[:-1],
    }


def _add_up(blocks: list[tuple[Ints, Complexes]], size: int) -> csr_array:
    if not blocks:
        return csr_array((size, size), dtype=complex)
    rows = np.concatenate([nodes.repeat(len(nodes)) for nodes, _ in blocks])
    columns = np.concatenate([np.concatenate([nodes] * len(nodes)) for nodes, _ in blocks])
    values = np.concatenate([y.ravel() for _, y in blocks])
    kept = (rows != EARTH) & (columns != EARTH) & (values != 0)
    return csr_array((values[kept], (rows[kept], columns[kept])), shape=(size, size), dtype=complex)
