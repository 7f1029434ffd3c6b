"""Tells a real loop from phases that only part and meet again."""

from gridtwostage.io.importers.grid import NoEquivalent
from gridtwostage.io.importers.opendss.circuit import Circuit


def refuse_parted_phases(loop: list[str], circuit: Circuit) -> None:
    """`loop` lists the buses around one in the balanced equivalent, with the first again at the end."""
    ring = loop[:-1]
    for n, bus in enumerate(ring):
        behind, ahead = (_nodes(circuit, bus, other) for other in (ring[n - 1], ring[(n + 1) % len(ring)]))
        if behind and ahead and behind.isdisjoint(ahead):
            raise NoEquivalent(f"separate phases take separate paths around buses {' - '.join(loop)}")


def _nodes(circuit: Circuit, bus: str, neighbour: str) -> set[int]:
    return {
        node
        for element in circuit.elements
        if neighbour in element.buses
        for at, nodes in zip(element.buses, element.nodes, strict=True)
        if at == bus
        for node in nodes
        if node
    }
