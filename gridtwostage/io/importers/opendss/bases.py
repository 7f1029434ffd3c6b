"""The base voltage of each bus of an OpenDSS circuit."""

import math

from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.opendss.circuit import Circuit, Element

_BASE_TOLERANCE = 0.1  # a bus's own base is trusted this close to what the transformers' ratings imply
# A winding's rated voltage may be to neutral, between phases, or between the legs of a split phase.
_WINDING_FACTORS = (1.0, math.sqrt(3), 1 / math.sqrt(3), 2.0, 0.5)

Ratio = tuple[str, str, float]  # two buses, and the second's rated voltage over the first's


def base_voltages(circuit: Circuit, ratios: list[Ratio], grid: Grid) -> dict[str, float]:
    """Line-to-neutral kV. OpenDSS's own bases may be missing, or wrong without an error."""
    onward: dict[str, list[tuple[str, float]]] = {bus: [] for bus in circuit.base_kv}
    for start, end, ratio in ratios:
        onward[start].append((end, ratio))
        onward[end].append((start, 1 / ratio))
    stack = [(e.buses[0], _source_kv(e)) for e in reversed(circuit.elements) if e.kind == "vsource"]
    base: dict[str, float] = {}
    while stack:
        bus, implied = stack.pop()
        if bus in base:
            continue
        base[bus] = circuit.base_kv[bus]
        if not abs(base[bus] / implied - 1) <= _BASE_TOLERANCE:
            base[bus] = implied
            grid.remark(
                "Voltage bases that are missing or do not fit are taken from the source and transformer "
                "ratings, at buses",
                bus,
                bus,
            )
        stack += [(other, base[bus] * ratio) for other, ratio in onward[bus]]
    return {bus: base.get(bus, own or 1.0) for bus, own in circuit.base_kv.items()}


def _source_kv(source: Element) -> float:
    between_phases = 2 * math.sin(math.pi / source.phases) if source.phases > 1 else 1.0
    return source.figures["basekv"] / between_phases


def ratios_by_rating(circuit: Circuit) -> list[Ratio]:
    """For every element between buses, however many windings it has."""
    ratios = []
    for element in circuit.elements:
        first, figures, width = element.buses[0], element.figures, len(element.nodes[0])
        for t, bus in enumerate(element.buses):
            if bus == first or not element.y_siemens[:width, t * width : (t + 1) * width].any():
                continue
            sizes = [max(map(abs, circuit.voltage_kv[end].values()), default=0.0) for end in (first, bus)]
            rated = figures.get(f"kv{t}", 1.0) / figures.get("kv0", 1.0)
            if "kv0" in figures and all(sizes):
                solved = sizes[1] / sizes[0] * figures["tap0"] / figures[f"tap{t}"] / rated
                rated *= min(_WINDING_FACTORS, key=lambda factor: abs(math.log(solved / factor)))
            ratios.append((first, bus, rated))
    return ratios
