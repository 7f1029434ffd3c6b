"""A solved OpenDSS circuit, as a balanced `Grid` with the same total load."""

import math
from dataclasses import replace
from statistics import fmean

from gridtwostage.errors import InputError
from gridtwostage.grid.network import Bus, Tap
from gridtwostage.io.importers.grid import Grid, NoEquivalent, SeriesBranch
from gridtwostage.io.importers.opendss import two_port
from gridtwostage.io.importers.opendss.bases import base_voltages
from gridtwostage.io.importers.opendss.circuit import FROZEN_CONTROLS, Circuit, Element
from gridtwostage.io.importers.opendss.injections import INJECTIONS, add_injection
from gridtwostage.io.importers.opendss.stepped_devices import bank, regulator, remark_on_tap_numbers
from gridtwostage.io.importers.opendss.two_port import Phasors, TwoPort, directions
from gridtwostage.messages import list_names


def reduce_circuit(circuit: Circuit) -> Grid:
    grid = Grid(notes=list(circuit.notes))
    phasors = two_port.unit_phasors(circuit)
    ports, shunts = _passive_elements(circuit, phasors, grid)
    base = base_voltages(circuit, [(port.start, port.end, port.rated_ratio) for port in ports], grid)
    grid.buses = {bus: Bus(kv * math.sqrt(3)) for bus, kv in base.items()}
    for bus in grid.buses.keys() & circuit.coordinates.keys():
        grid.buses[bus].x, grid.buses[bus].y = circuit.coordinates[bus]
    for element, bus in shunts:
        y_pu = two_port.shunt_admittance(element, phasors, bus) * base[bus] ** 2
        if bus in circuit.floating:  # what leads to earth carries only what the solution shows
            y_pu = element.drawn_mva.conjugate() / _voltage_pu(circuit, phasors, base, bus) ** 2
        is_device = element.kind in ("capacitor", "reactor") and len(set(element.buses)) == 1
        (grid.add_shunt if is_device else grid.add_admittance)(bus, y_pu)
    pairs: dict[frozenset[str], list[TwoPort]] = {}
    for port in ports:
        pairs.setdefault(frozenset((port.start, port.end)), []).append(port)
        grid.add_admittance(port.start, port.y_start * base[port.start] ** 2)
        grid.add_admittance(port.end, port.y_end * base[port.end] ** 2)
    taps = _taps(circuit)
    for between in pairs.values():
        grid.links += _links(between, base, taps, grid)
    linked = {port.name for port in ports}
    for element in circuit.elements:
        switch, bus = regulator(element) if element.name in linked else None, element.buses[0]
        if element.kind == "capacitor" and element.name not in linked:
            switch = bank(
                element, two_port.shunt_admittance(element.all_on, phasors, bus).imag * base[bus] ** 2
            )
        grid.stepped_devices += [switch] if switch else []
        if element.kind == "vsource":
            _add_source(element, circuit, phasors, base, grid)
        elif element.kind in INJECTIONS:
            add_injection(element, phasors, base[element.buses[0]], grid)
    for switch in grid.stepped_devices:
        remark_on_tap_numbers(switch, grid)
    for name in circuit.controls:
        grid.remark(FROZEN_CONTROLS, name)
    return grid


def _passive_elements(
    circuit: Circuit, phasors: Phasors, grid: Grid
) -> tuple[list[TwoPort], list[tuple[Element, str]]]:
    ports, shunts = [], []
    for element in circuit.elements:
        if element.kind in ("vsource", *INJECTIONS):
            continue
        wired = [bus for bus, nodes in zip(element.buses, element.nodes, strict=True) if any(nodes)]
        live = [bus for bus in dict.fromkeys(wired) if directions(element, phasors, bus).any()]
        if len(live) > 2 or element.kind == "autotrans":
            kind = "an autotransformer" if element.kind == "autotrans" else "a transformer"
            raise NoEquivalent(f"it is {kind} between {list_names(live)}", place=element.name)
        if element.kind == "transformer" and two_port.has_series_winding(element, phasors):
            raise NoEquivalent("it is a booster, with a winding in series with a phase", place=element.name)
        port = None
        if len(live) == 2 and element.kind == "transformer":
            port = two_port.transformer(element, phasors, *live)
        elif len(live) == 2:
            port = two_port.series_element(element, phasors)
        if port:
            ports.append(port)
            if any(map(any, element.opened)):
                grid.remark("Only the closed phases of these lines are kept", element.name, live[0])
        elif live:  # a shunt device, or a branch that is open at its other end
            shunts += [(element, bus) for bus in live]
        elif not any(map(any, element.opened)):
            grid.remark(
                "Elements on neutral or dead conductors only are left out", element.name, element.buses[0]
            )
    return ports, shunts


def _taps(circuit: Circuit) -> dict[str, tuple[Tap, ...]]:
    """By element. A tap on one half of a centre-tapped winding leaves the other half as it is."""
    return {
        element.name: (Tap(switch.name), *[Tap("")] * (element.buses.count(switch.bus) - 1))
        for element in circuit.elements
        if (switch := regulator(element))
    }


def _links(
    ports: list[TwoPort], base: dict[str, float], taps: dict[str, tuple[Tap, ...]], grid: Grid
) -> list[SeriesBranch]:
    """The elements between two buses. On the same phases they are parallel; on others they are one bank."""
    start, end = ports[0].start, ports[0].end
    windings = [port for port in ports if port.is_transformer]
    if len(windings) > 1:
        # An open-delta bank passes its common phase through a jumper, which is no parallel path.
        common = frozenset.intersection(*(port.nodes[start] for port in windings))
        if len(common) == 1 and all(len(port.nodes[start]) == 2 for port in windings):
            ports = [port for port in ports if port.is_transformer or port.nodes[start] != common]
    links = [replace(_link(port, base), taps=taps.get(port.name, ())) for port in ports]
    links = [link if link.start == start else link.reversed() for link in links]
    uses = [(port.nodes[start], port.nodes[end]) for port in ports]
    if len(set(uses)) == 1:
        return links
    names = list_names([port.name for port in ports])
    wires = [
        node for port in ports if not (port.is_transformer and port.phases == 1) for node in port.nodes[end]
    ]
    wound = {node for port in ports if port.is_transformer and port.phases == 1 for node in port.nodes[end]}
    if len(set(uses)) < len(uses) or len(set(wires)) < len(wires) or wound.intersection(wires):
        raise NoEquivalent(f"{names} form a loop through buses {start} - {end} on some of their phases")
    shares = [port.phases / sum(other.phases for other in ports) for port in ports]
    members = list(zip(shares, links, strict=True))
    if windings:
        grid.remark("Single-phase banks become one transformer at their mean ratio", f"{start} - {end}", end)
    return [
        replace(
            links[0],
            name=names,
            z_pu=sum(share**2 * link.z_pu for share, link in members),
            ratio=sum(share * link.ratio for share, link in members),
            limit_mva=sum(link.limit_mva for link in links),
            taps=tuple(tap for link in links for tap in link.taps or [Tap("")]),
        )
    ]


def _link(port: TwoPort, base: dict[str, float]) -> SeriesBranch:
    return SeriesBranch(
        port.name,
        port.start,
        port.end,
        port.z_ohm / base[port.end] ** 2,
        port.ratio * base[port.start] / base[port.end],
        min(port.limit_mva, port.limit_ka * base[port.start]),
        # The directions follow the loaded voltages, so only whole steps of 30° are the windings' own.
        30.0 * round(port.shift_degrees / 30),
        port.length_km,
    )


def _voltage_pu(circuit: Circuit, phasors: Phasors, base: dict[str, float], bus: str) -> float:
    return fmean(abs(circuit.voltage_kv[bus][node]) for node in phasors[bus]) / base[bus]


def _add_source(
    source: Element, circuit: Circuit, phasors: Phasors, base: dict[str, float], grid: Grid
) -> None:
    bus = source.buses[0]
    if any(node in phasors[source.buses[1]] for node in source.nodes[1]):
        raise InputError("a source in series is not modelled", "Earth its `bus2`", place=source.name)
    if not directions(source, phasors, bus).any():
        return
    grid.sources[bus] = _voltage_pu(circuit, phasors, base, bus)
    admittance = abs(two_port.shunt_admittance(source, phasors, bus)) * base[bus] ** 2
    if (drop := abs(source.drawn_mva) / admittance) > 1e-3:
        grid.remark(
            "The substation's voltage is held at its bus, so the impedance behind it is left out",
            f"{source.name} (up to {drop:.4f} pu of drop at nominal load)",
            bus,
        )
