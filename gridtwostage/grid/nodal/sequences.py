"""A `Network`, which is given by its sequence impedances, as a `Wiring`: balanced, or phase by phase."""

import cmath
import math
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.arrays import Complexes
from gridtwostage.grid.base import ConnectionPoint, Generator
from gridtwostage.grid.network import ALL_PHASES, Branch, Network, VoltageSource
from gridtwostage.grid.nodal.feeder import between_phases
from gridtwostage.grid.nodal.wiring import Element, Rating, WiredLoad, Wiring
from gridtwostage.grid.stepped_devices import TAPS, SteppedDevice, ganged
from gridtwostage.messages import list_names

# A switch or an ideal source is this many times the network's own power, in pu. It then moves a
# voltage by about one over this, and the rounding leaks about as little.
_STIFFNESS = 1e8
# An impedance under this, in pu, says nothing of the network's size.
_NEGLIGIBLE_PU = 1e-9

_TURN = cmath.rect(1, 2 * math.pi / 3)
# Each phase's part in the zero, the positive and the negative sequence.
_PARTS = np.array([[1, 1, 1], [1, _TURN**2, _TURN], [1, _TURN, _TURN**2]])
# What one per unit of each sequence's admittance puts between the phases. A phase has a third of the power.
_SPREAD = np.einsum("as,bs->sab", _PARTS, _PARTS.conj()) / 9


def balanced_wiring(network: Network, substation: str) -> Wiring:
    stiff, buses, stepped_devices = _stiff_pu(network), network.buses, list(ganged(network.stepped_devices))
    regulators = {
        frozenset((each.bus, each.other_bus)): each for each in stepped_devices if each.kind == TAPS
    }
    elements = [
        Element("source", [bus], [1], np.array([[stiff]]), "source", current=np.array([stiff * each.voltage]))
        for bus, each in network.sources_with(substation).items()
    ]
    for line in network.branches:
        y = _two_port(complex(line.r_pu, line.x_pu), line.ratio, line.shift_degrees, stiff)
        rating = Rating(line.limit_mva, 1.0)
        elements.append(
            Element("", [line.start, line.end], [1, 1], y, rating=rating, length_km=line.length_km)
        )
        if stepped := regulators.get(frozenset((line.start, line.end))):
            elements[-1].taps = {int(stepped.bus == line.end): stepped.name}
    for name, bus in buses.items():
        elements.append(
            Element("", [name], [1], np.array([[complex(bus.shunt_mw, bus.shunt_mvar)]]), "shunt")
        )
        elements.append(Element("", [name], [1], np.array([[1j * bus.capacitor_mvar]]), "capacitor"))
    loads = [
        WiredLoad("", name, complex(bus.load_mw, bus.load_mvar), [(1, 0)]) for name, bus in buses.items()
    ]
    for bank in (each for each in stepped_devices if each.kind != TAPS):
        elements.append(
            Element("", [bank.bus], [1], np.zeros((1, 1), complex), bank=(bank.name, np.array([[1j]])))
        )
    generators, phases = network.generators, {name: [1] for name in buses}
    return Wiring(
        buses,
        phases,
        {},
        set(),
        elements,
        loads,
        generators,
        stepped_devices,
        list(network.notes),
        has_phases=False,
    )


def phase_wiring(network: Network, substation: str) -> Wiring:
    phasing, stiff, sources = network.phasing, _stiff_pu(network), network.sources_with(substation)
    phases = {name: set(ALL_PHASES if name in sources else ()) for name in network.buses}
    for line in network.branches:
        phases[line.start].update(line.phases)
        phases[line.end].update(line.phases)
    wiring = Wiring(
        network.buses, {name: sorted(own) for name, own in phases.items()}, notes=list(network.notes)
    )
    wiring.stepped_devices = network.stepped_devices
    regulators = {each.name: each for each in network.stepped_devices if each.kind == TAPS}
    wiring.unearthed = _unearthed(network, substation)
    wiring.generators = [_generator(unit, wiring) for unit in network.generators]
    wiring.elements = [
        *(_source(bus, each, stiff) for bus, each in sources.items()),
        *(_branch(line, stiff, regulators) for line in network.branches),
        *_shunts(network, wiring),
    ]
    wiring.loads = _loads(network, wiring)
    skewed = any(len({tap.stepped for tap in line.taps}) > 1 for line in network.branches)
    wiring.asymmetric = (
        skewed
        or any(len(set(unit.powers[part::2])) > 1 for unit in network.generators for part in (0, 1))
        or any(len(part.connection_point.phases) in (1, 2) for part in phasing.capacitors)
    )
    wiring.notes += phasing.notes
    if moved := _moved_between_phases(network, wiring):
        wiring.notes.append(
            "These loads and generators lie between a phase and earth, but no transformer earths their "
            "buses. Each is moved to lie between that phase and the next, which changes the phases' "
            "voltages. Check the transformer's `vector_group`, or connect them in delta: "
            f"{list_names(moved)}."
        )
    if phasing.assumed:
        wiring.notes.append(
            "No zero-sequence impedance is given for these lines and transformers, so it is taken as the "
            "positive one. A real one is often 3 times that, and unbalances more: "
            f"{list_names(phasing.assumed)}."
        )
    return wiring


def _stiff_pu(network: Network) -> float:
    power = sum(math.hypot(bus.load_mw, bus.load_mvar) for bus in network.buses.values())
    sizes = [size for line in network.branches if (size := math.hypot(line.r_pu, line.x_pu)) > _NEGLIGIBLE_PU]
    # With little load, the units are of a size that the lines can carry.
    return _STIFFNESS * max(power, 0.1 / sum(sizes) if sizes else 1.0)


def _admittance(z_pu: complex, stiff: float) -> complex:
    return 0j if cmath.isinf(z_pu) else 1 / z_pu if abs(z_pu) * stiff > 1 else complex(stiff)


def _two_port(z_pu: complex, ratio: float, shift_degrees: float, stiff: float) -> Complexes:
    turns = cmath.rect(ratio, -math.radians(shift_degrees))
    return _admittance(z_pu, stiff) * np.array([[ratio**2, -turns.conjugate()], [-turns, 1]])


def _in_phases(by_sequence: list[complex]) -> Complexes:
    return np.tensordot(by_sequence, _SPREAD, 1)


def _source(bus: str, source: VoltageSource, stiff: float) -> Element:
    y = _in_phases([_admittance(z, stiff) for z in (source.z0_pu, 0j, source.z2_pu)])
    current = stiff / 3 * source.voltage * _PARTS[:, 1]
    return Element("source", [bus], [*ALL_PHASES], y, "source", current=current)


def _self_and_mutual(line: Branch) -> tuple[complex, complex]:
    z1 = complex(line.r_pu, line.x_pu)
    z0 = z1 if line.z0_pu is None else line.z0_pu
    return (z0 + 2 * z1) / 3, (z0 - z1) / 3


def balanced_branch(line: Branch) -> Branch:
    """For a line of one or two phases: the same drop and losses, if they carry equal power."""
    own, mutual = _self_and_mutual(line)
    z_pu = 3 * own if len(line.phases) == 1 else 1.5 * (own - mutual / 2)
    return replace(line, r_pu=z_pu.real, x_pu=z_pu.imag, z0_pu=None, phases=ALL_PHASES)


def _branch(line: Branch, stiff: float, regulators: dict[str, SteppedDevice]) -> Element:
    z1, count = complex(line.r_pu, line.x_pu), len(line.phases)
    if count == 3:
        sides = ((z1 if line.z0_pu is None else line.z0_pu, 1), (z1, 1), (z1, -1))
        ports = [_two_port(z, line.ratio, sign * line.shift_degrees, stiff) for z, sign in sides]
        y = np.einsum("sij,sab->iajb", ports, _SPREAD).reshape(6, 6)
    else:
        own, mutual = _self_and_mutual(line)
        common, apart = (_admittance(z, stiff) / 3 for z in (own + (count - 1) * mutual, own - mutual))
        series = apart * np.eye(count) + (common - apart) / count
        y = np.kron([[line.ratio**2, -line.ratio], [-line.ratio, 1]], series)
    rating = Rating(line.limit_mva, 1 / count, line.by_current)
    element = Element(
        "", [line.start, line.end], [*line.phases] * 2, y, rating=rating, length_km=line.length_km
    )
    for name, phases, skew in line.taps:
        first = count * (name in regulators and regulators[name].bus == line.end)
        for k in (first + k for k, phase in enumerate(line.phases) if phase in phases):
            element.taps[k], y[k] = name, y[k] / skew
            y[:, k] /= skew
    return element


def _unearthed(network: Network, substation: str) -> set[str]:
    sections = DisjointSet(network.buses)
    for line in network.branches:
        if not cmath.isinf(line.z0_pu or 0):
            sections.merge(line.start, line.end)
    earths = (*network.sources_with(substation), *network.phasing.earthed)
    earthed = {sections[bus] for bus in earths if bus in network.buses}
    return {bus for bus in network.buses if sections[bus] not in earthed}


def _pairs(wiring: Wiring, connection_point: ConnectionPoint) -> list[tuple[int, int]]:
    phases = list(connection_point.phases) or wiring.phases[connection_point.bus]
    if connection_point.connection != "delta" and connection_point.bus not in wiring.unearthed:
        return [(phase, 0) for phase in phases]
    return between_phases(phases) or [(phases[0], phases[0] % 3 + 1)]


def _generator(unit: Generator, wiring: Wiring) -> Generator:
    """Where nothing is earthed, no current can return through the earth."""
    if unit.bus not in wiring.unearthed or all(unit.nodes):
        return unit
    pairs = (_pairs(wiring, ConnectionPoint(unit.bus, (phase,)))[0] for phase in unit.nodes[::2])
    return replace(unit, nodes=tuple(node for pair in pairs for node in pair))


def _moved_between_phases(network: Network, wiring: Wiring) -> list[str]:
    """Not those with equal power on three phases, which need no earth."""
    loads = [
        name
        for name, connection_point, s_mva in network.phasing.loads
        if s_mva
        and connection_point.bus in wiring.unearthed
        and connection_point.connection != "delta"
        and connection_point.phases
    ]
    units = zip(network.generators, wiring.generators, strict=True)
    return loads + [given.name for given, wired in units if given != wired]


def _shunts(network: Network, wiring: Wiring) -> list[Element]:
    elements, phasing = [], network.phasing

    def one_mvar(bus: str, phases: list[int]) -> Complexes:
        """A bank is an earthed star, unless it would be the only earth."""
        return _in_phases([0j, 1j, 1j]) if bus in wiring.unearthed else 1j / len(phases) * np.eye(len(phases))

    banks = {name: bus.capacitor_mvar for name, bus in network.buses.items()}
    for name, connection_point, s_mva in (
        part for part in phasing.capacitors if part.connection_point.bus in banks
    ):
        banks[connection_point.bus] -= s_mva.imag
        phases = list(connection_point.phases) or wiring.phases[connection_point.bus]
        y = one_mvar(connection_point.bus, phases)
        elements.append(
            Element(name, [connection_point.bus], phases, s_mva.imag * y, "capacitor", bank=(name, y))
        )
    for name, bus in network.buses.items():
        phases, shunt = wiring.phases[name], complex(bus.shunt_mw, bus.shunt_mvar)
        if phasing.zero_shunts is not None:
            y = _in_phases([phasing.zero_shunts.get(name, 0j), shunt, shunt])
            elements.append(Element("", [name], phases, y, "shunt"))
        elif shunt:
            elements.append(Element("", [name], phases, shunt / len(phases) * np.eye(len(phases)), "shunt"))
        if banks[name]:
            elements.append(Element("", [name], phases, banks[name] * one_mvar(name, phases), "capacitor"))
    return elements


def _loads(network: Network, wiring: Wiring) -> list[WiredLoad]:
    """A bus whose loads the file does not keep apart has one, on all of its phases."""
    rest = {name: complex(bus.load_mw, bus.load_mvar) for name, bus in network.buses.items()}
    loads = []
    for name, connection_point, s_mva in network.phasing.loads:
        if connection_point.bus in network.buses:
            loads.append(WiredLoad(name, connection_point.bus, s_mva, _pairs(wiring, connection_point)))
            rest.pop(connection_point.bus, None)
    return loads + [
        WiredLoad("", bus, s_mva, _pairs(wiring, ConnectionPoint(bus))) for bus, s_mva in rest.items()
    ]
