"""Tells a real loop from phases that only part and meet again."""

from gridtwostage.errors import InputError
from gridtwostage.grid.network import LoopError
from gridtwostage.io.importers.opendss.circuit import Circuit


def true_cause(loop: LoopError, circuit: Circuit) -> InputError:
    ring = loop.buses[:-1]
    for n, bus in enumerate(ring):
        behind, ahead = (_nodes(circuit, bus, other) for other in (ring[n - 1], ring[(n + 1) % len(ring)]))
        if behind and ahead and behind.isdisjoint(ahead):
            return InputError(
                f"separate phases take separate paths around buses {' - '.join(loop.buses)}, which is a "
                "loop in the balanced equivalent",
                "Give the phases the same buses along the way, or separate buses where they meet again",
                file=loop.file,
            )
    return loop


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
