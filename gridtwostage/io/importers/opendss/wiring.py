"""A solved OpenDSS circuit, conductor by conductor: each element's own admittance matrix, in per unit."""

import math

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.grid.network import Bus
from gridtwostage.grid.nodal import wiring as wired
from gridtwostage.grid.nodal.wiring import Rating, Wiring
from gridtwostage.grid.stepped_devices import tap_scales
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.opendss.bases import base_voltages, ratios_by_rating
from gridtwostage.io.importers.opendss.circuit import FROZEN_CONTROLS, PLACEHOLDER_AMPS, Circuit, Element
from gridtwostage.io.importers.opendss.injections import INJECTIONS, remark_on_misfit
from gridtwostage.io.importers.opendss.ports import generator_ports, load_ports, neutral_earthing
from gridtwostage.io.importers.opendss.stepped_devices import bank, regulator, remark_on_tap_numbers
from gridtwostage.io.importers.opendss.two_port import unit_phasors

# A node under this share of its base voltage is no phase: for nodes 1 to 3, and for the others, among which
# a floating star point can be half way up.
_LIVE_SHARES = 0.25, 0.6
# A section is earthed if shifting it as a whole meets this share of its windings' admittance.
_EARTHED_SHARE = 1e-4
# A delta that is earthed at a corner or at a winding's middle has its centre a half or a whole phase voltage
# from earth. Unequal loads shift a star by less than this share, and its phases must then show that.
_OFF_CENTRE_SHARE = 0.4
# The phases of a bus count as unequal from here, in pu.
_UNEQUAL_PU = 1e-4
# Of a bank's admittance: too little to move a voltage, and well above the rounding.
_LEAK_SHARE = 1e-9
_MISFITS = "These loads do not draw their stated power, because their kV or phases do not fit their bus"


def circuit_wiring(circuit: Circuit, remarks: Grid) -> Wiring:
    """`remarks` gathers the notes, and the facts of the generators."""
    base = base_voltages(circuit, ratios_by_rating(circuit), remarks)
    remarks.buses = buses = {bus: Bus(kv * math.sqrt(3)) for bus, kv in base.items()}
    wiring, returns = Wiring(buses, {}), _return_nodes(circuit)
    for bus, voltages in circuit.voltage_kv.items():
        buses[bus].x, buses[bus].y = circuit.coordinates.get(bus, (math.nan, math.nan))
        sizes = {node: abs(kv) / base[bus] for node, kv in sorted(voltages.items())}
        live = {node: size for node, size in sizes.items() if size > _LIVE_SHARES[node > 3]}
        wiring.phases[bus] = list(live)
        wiring.asymmetric |= max(live.values(), default=0) - min(live.values(), default=0) > _UNEQUAL_PU
        if neutrals := [node for node in sorted(voltages) if (bus, node) in returns and node not in live]:
            wiring.neutrals[bus] = neutrals[0]
    passive = [element for element in circuit.elements if element.kind not in INJECTIONS]
    wiring.elements = [_element(element, base, wiring, circuit) for element in passive]
    loads = [element for element in circuit.elements if element.kind == "load"]
    wiring.unearthed, floating = _unearthed(passive, loads, wiring, circuit)
    wiring.elements += [_star_leak(each, wiring) for each in wiring.elements if each.bank]
    boosters = {name for name, scale in tap_scales(wiring.stepped_devices).items() if not scale.neutral_ratio}
    wiring.elements += [_split_off_leak(each) for each in wiring.elements if boosters & {*each.taps.values()}]
    phasors = unit_phasors(circuit)
    for load in loads:
        remark_on_misfit(_MISFITS, load, phasors, base[load.buses[0]], remarks)
        wiring.loads.append(load_ports(load, base[load.buses[0]]))
        wiring.elements += neutral_earthing(load, base[load.buses[0]], circuit, remarks)
    for element in circuit.elements:
        if element.kind in INJECTIONS and element.kind != "load":
            wiring.generators += generator_ports(element, element.buses[0] in floating, remarks)
    for switch in wiring.stepped_devices:
        remark_on_tap_numbers(switch, remarks)
    for name in circuit.controls:
        remarks.remark(FROZEN_CONTROLS, name)
    wiring.notes = remarks.all_notes()
    return wiring


def _return_nodes(circuit: Circuit) -> set[wired.Node]:
    """Those that may be a bus's neutral. The star point of one bank, winding or load is not."""
    carried, users = set[wired.Node](), dict[wired.Node, list[str]]()
    for element in circuit.elements:
        ends = zip(element.buses, element.nodes, strict=True)
        own = {(bus, node) for bus, nodes in ends for node in nodes if node > 3}
        if element.kind == "line":
            carried |= own
        for node in own:
            users.setdefault(node, []).append(element.kind)
    return carried | {node for node, kinds in users.items() if kinds[1:] and set(kinds) & set(INJECTIONS)}


def _element(element: Element, base: dict[str, float], wiring: Wiring, circuit: Circuit) -> wired.Element:
    width, first = len(element.nodes[0]), element.buses[0]
    kv = np.repeat([base[bus] for bus in element.buses], width)
    y = element.y_siemens * np.outer(kv, kv)
    nodes = [node for terminal in element.nodes for node in terminal]
    found = wired.Element(
        element.name, element.buses, nodes, y, length_km=element.figures.get("length_km", 0.0)
    )
    if element.kind == "vsource":
        found.role = "source"
        found.current = kv * (element.y_siemens @ element.kv - element.ka) / source_pu(circuit)
    elif element.kind == "line":
        found.charging = np.zeros_like(y)
        for own, other in ((found.span(0), found.span(1)), (found.span(1), found.span(0))):
            found.charging[own, own] = y[own, own] + y[own, other]
    elif element.kind in ("capacitor", "reactor") and not _joins_phases(element, wiring):
        found.role = "capacitor" if element.kind == "capacitor" else "shunt"
        _count_shunt(element, wiring, circuit, base[first])
        # The nodal model takes the level only as a share of the whole bank's.
        if element.kind == "capacitor" and (switch := bank(element, 1.0)):
            found.bank = switch.name, element.all_on.y_siemens * np.outer(kv, kv)
            wiring.stepped_devices.append(switch)
    if switch := regulator(element):
        tapped = found.span(int(element.figures["tap_winding"]))
        found.taps = dict.fromkeys(range(tapped.start, tapped.stop), switch.name)
        wiring.stepped_devices.append(switch)
    amps = element.figures.get("normamps", 0.0)
    if element.kind == "line" and 0 < amps < PLACEHOLDER_AMPS:
        count = sum(node in wiring.phases[first] for node in element.nodes[0]) or 1
        found.rating = Rating(count * amps * base[first] / 1e3, 1 / count, by_current=True)
    elif mva := element.figures.get("normhkva", 0.0) / 1e3:
        winding_kv = element.figures["kv0"] / (math.sqrt(3) if element.phases > 1 else 1.0)
        found.rating = Rating(mva, base[first] / winding_kv / element.phases, at_first=True)
    else:
        found.rating = Rating(math.inf, 1 / element.phases)
    return found


def _star_leak(bank: wired.Element, wiring: Wiring) -> wired.Element:
    """With every step off, an unearthed bank's star point would have no voltage."""
    is_star = [node not in wiring.phases[bus] for bus, node in bank.named_nodes]
    leak = np.diag(_LEAK_SHARE * bank.pattern.diagonal() * is_star)
    return wired.Element(bank.name, bank.terminals, bank.nodes, leak, "shunt")


def _split_off_leak(booster: wired.Element) -> wired.Element:
    """Take the engine's slight admittance to earth out of the tapped winding, and return it.

    It does not follow the tap. Left in, it would grow into a short circuit as the tap nears zero.
    """
    own = list(booster.taps)
    leak = booster.y[np.ix_(own, own)].sum(axis=1)
    booster.y[own, own] -= leak
    bus = booster.named_nodes[own[0]][0]
    return wired.Element(booster.name, [bus], [booster.nodes[k] for k in own], np.diag(leak), "shunt")


def source_pu(circuit: Circuit) -> float:
    """The set-point that the substation voltage stands for. Other sources move in proportion."""
    sources = (element for element in circuit.elements if element.kind == "vsource")
    return next(each.figures["pu"] for each in sources if each.buses[0] == circuit.substation)


def _joins_phases(element: Element, wiring: Wiring) -> bool:
    ends = zip(element.buses, element.nodes, strict=True)
    return len({bus for bus, nodes in ends if set(nodes) & set(wiring.phases[bus])}) > 1


def _count_shunt(element: Element, wiring: Wiring, circuit: Circuit, base_kv: float) -> None:
    bus = element.buses[0]
    sizes = [abs(circuit.voltage_kv[bus][node]) for node in element.nodes[0] if node in wiring.phases[bus]]
    at_one_pu = element.drawn_mva / np.mean(np.square(sizes)) * base_kv**2 if sizes else 0j
    wiring.buses[bus].shunt_mw += at_one_pu.real
    wiring.buses[bus].capacitor_mvar += max(-at_one_pu.imag, 0.0)
    wiring.buses[bus].shunt_mvar += min(-at_one_pu.imag, 0.0)


def _unearthed(
    passive: list[Element], loads: list[Element], wiring: Wiring, circuit: Circuit
) -> tuple[set[str], set[str]]:
    """The buses of the sections that no winding earths, and of those that no load earths either."""
    sections = DisjointSet(wiring.buses)
    for element, found in zip(passive, wiring.elements, strict=True):
        is_wire = element.kind not in ("transformer", "autotrans", "vsource") and len(element.buses) == 2
        if element.kind == "autotrans" or (is_wire and found.y[found.span(0), found.span(1)].any()):
            sections.merge(*element.buses[:2])
    to_earth, size = dict.fromkeys(wiring.buses, 0.0), dict.fromkeys(wiring.buses, 0.0)
    for element, found in zip(passive, wiring.elements, strict=True):
        if element.kind == "capacitor":
            continue
        y = found.y if found.charging is None else found.y - found.charging
        for section in {sections[bus] for bus in element.buses}:
            # In volts, a whole section shifts alike. Its buses may differ in base across an autotransformer.
            own = wiring.buses[section].base_kv
            shift = np.array(
                [
                    own / wiring.buses[bus].base_kv * (n > 0 and sections[bus] == section)
                    for bus, n in found.named_nodes
                ]
            )
            if (met := abs(shift @ y @ shift)) > 1e-9 * (whole := shift @ np.abs(y) @ shift):
                to_earth[section] += met
            if element.kind == "vsource":
                to_earth[section] = math.inf
            elif element.kind == "transformer":
                size[section] = min(size[section] or math.inf, whole or math.inf)
    loose = {bus for bus in wiring.buses if to_earth[sections[bus]] <= _EARTHED_SHARE * size[sections[bus]]}
    shifted = {
        sections[bus]
        for bus, kv in circuit.floating.items()
        if abs(kv) > _OFF_CENTRE_SHARE * abs(circuit.voltage_kv[bus][1])
    }
    loaded = {sections[load.buses[0]] for load in loads if 0 in load.nodes[0]}
    unearthed = {bus for bus in wiring.buses if bus in loose or sections[bus] in shifted}
    return unearthed, {bus for bus in loose if sections[bus] not in loaded}
