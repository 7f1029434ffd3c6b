"""The arrays that the nodal power flow works in, for one feeder and one set of units."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array, csr_array

from gridtwostage.arrays import Complexes, Floats, Ints, Records, record_type
from gridtwostage.compiled.bundles import bundle
from gridtwostage.grid.base import ConnectionPoint
from gridtwostage.grid.nodal.anderson import make_memory
from gridtwostage.grid.nodal.factors import Factors, elimination_order, factorised, solve_core
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.position_arrays import PositionArrays, make_position_arrays

# Rows of `System.at_nodes` and `System.at_ports`. They are not plain numbers, for each of which Numba would
# compile a function anew.
VOLTAGES, ADJOINT, RIGHT_SIDE = np.array([0, 1, 2])
# At the ports, PRICES is the first of three adjoints, each of which starts from its own last solution. One at
# OTHER_PRICES starts from zero. A port's current beyond y u moves by ALONG × du + ACROSS × conj(du), and
# PIECE is the first of its three terms (see `ports.py`).
OTHER_ADJOINT, ALONG, ACROSS, PIECE = np.array([4, 5, 6, 7])
# Systems kept for one feeder: metering asks for a few scales of the impedances, again and again.
_KEPT = 12

# `s` is the power drawn at rated voltage, `y` the admittance that the factors hold for the port, and `idle`
# its voltage u with no other current.
_PORT = record_type("share per_rated", "demand law", "s y idle")
# What every step reads of a port: its two nodes, and the range of |u|² in which its piece holds.
_LINK = record_type("low high", indices="a b")
_VOLTAGE = record_type("gain", indices="a b")
# p + j q is the conjugate current times the sender's voltage, or for a rating of current its `direction`.
_CONDUCTOR = record_type("", "", "direction current price", "sender by_current first last")
_ENTRY = record_type("", "", "y", "row column")
# `at` is its entry in L, U or D, or for a terminal among the currents' entries, where the file has `saved`.
_EFFECT = record_type("", "a b terminal row column at", "y saved")
_STATE = record_type("v p q")
_DEMAND = record_type("demand_p demand_q")
_SYSTEMS: WeakKeyDictionary[NodalFeeder, dict[object, "System"]] = WeakKeyDictionary()


@bundle
class NodalLayout(NamedTuple):
    """What no solve changes. The node after the last is the earth."""

    laws: Floats
    voltages: Records  # for each terminal
    rated: np.ndarray  # the terminals whose conductors have a rating
    sources: Records  # of the sources' admittance
    source_current: Complexes
    first_unit_port: int
    stepped_admittances: Records  # of the stepped devices
    unfactored: Complexes  # see `factorised`


@bundle
class System(NamedTuple):
    factors: Factors
    layout: NodalLayout
    ports: Records  # the loads', the generators', and then the units'
    links: Records  # for each port
    position_arrays: PositionArrays
    conductors: Records  # for each terminal
    entries: Records  # of their currents
    demands: Records  # the loads, and then the units
    state: Records  # for each terminal; entry 0 holds the substation voltage and the flow from the main grid
    adjoint: Records  # for each demand; entry 0 also holds the derivative in the substation's v
    at_nodes: Complexes
    at_ports: Complexes
    memory: tuple[Floats, np.ndarray]  # of `accelerate`


def make_system(
    feeder: NodalFeeder, connection_points: tuple[ConnectionPoint, ...] = (), impedance: float = 1.0
) -> System:
    """With arrays of its own for all that a solve writes to."""
    kept = _SYSTEMS.setdefault(feeder, {})
    if (system := kept.get((connection_points, impedance))) is None:
        system = _assemble(feeder if impedance == 1 else feeder.with_impedances(impedance), connection_points)
        if len(kept) >= _KEPT:
            kept.clear()
        kept[connection_points, impedance] = system
    size, ports, demands = len(system.factors.pivot) + 1, len(system.ports), len(system.demands)
    if len(feeder.stepped_devices):
        own = {name: getattr(system.factors, name).copy() for name in ("lower", "upper", "pivot")}
        position_arrays = system.position_arrays._replace(
            stepped_devices=_copy(system.position_arrays.stepped_devices)
        )
        system = system._replace(
            factors=system.factors._replace(**own),
            position_arrays=position_arrays,
            entries=_copy(system.entries),
        )
    return system._replace(
        ports=_copy(system.ports),
        links=_copy(system.links),
        conductors=_copy(system.conductors),
        demands=np.zeros(demands, _DEMAND),
        state=np.zeros(len(feeder), _STATE),
        adjoint=np.zeros(max(demands, 1), _STATE),
        at_nodes=np.zeros((3, size), complex),
        at_ports=np.zeros((PIECE + 3, ports), complex),
        memory=make_memory(2 * ports),
    )


def _copy(values: Records) -> Records:
    """As bytes, which is many times faster than field by field."""
    return values.view(np.uint8).copy().view(values.dtype)


def _assemble(feeder: NodalFeeder, connection_points: tuple[ConnectionPoint, ...]) -> System:
    (ports, ends), size = _ports(feeder, connection_points), len(feeder.nodes.bus)
    ends, links = ends % (size + 1), np.zeros(len(ports), _LINK)
    signs = np.tile([1.0, -1.0], len(ports)), (np.arange(len(ports)).repeat(2), ends.ravel())
    incidence = csr_array(signs, shape=(len(ports), size + 1))[:, :size]
    y = feeder.series + feeder.shunts + feeder.capacitors + feeder.sources
    y = csr_array(y + incidence.T @ (incidence * ports["y"][:, None]))
    stepped_admittances, kept = feeder.stepped_admittances, np.zeros(len(feeder.buses), bool)
    switched = stepped_admittances.nodes[stepped_admittances.terminal == 0]
    pattern = csr_array(abs(y) + csr_array((np.ones(len(switched)), switched.T), shape=y.shape))
    kept[feeder.nodes.bus[[*ends[ends < size], *feeder.sources.nonzero()[0], *switched.ravel()]]] = True
    order, core = elimination_order(pattern, feeder.nodes.bus, kept)
    factors, unfactored = factorised(y[order][:, order], pattern[order][:, order], core)
    rank = np.append(np.argsort(order), size)
    links["a"], links["b"] = rank[ends].T
    source_current = np.append(feeder.source_current[order], 0)
    idle = source_current.copy()
    solve_core(factors._replace(core=0), False, idle)
    ports["idle"] = idle[links["a"]] - idle[links["b"]]

    terminal_maps, voltages = feeder.terminal_maps, np.zeros(len(feeder), _VOLTAGE)
    voltages["gain"], (voltages["a"], voltages["b"]) = terminal_maps.gain, rank[terminal_maps.across].T
    conductors = np.zeros(len(feeder), _CONDUCTOR)
    conductors["sender"], conductors["by_current"] = rank[terminal_maps.sender], terminal_maps.by_current
    conductors["by_current"] |= feeder.nodes.unearthed[feeder.nodes.bus[terminal_maps.sender]]
    conductors["by_current"] |= ~feeder.nodes.is_phase[terminal_maps.sender]
    conductors["direction"] = np.exp(1j * np.angle(idle[conductors["sender"]]))
    conductors["first"], conductors["last"] = (
        terminal_maps.currents.indptr[:-1],
        terminal_maps.currents.indptr[1:],
    )
    currents, sources = (_entries(matrix, rank) for matrix in (terminal_maps.currents, feeder.sources))
    sources["row"] = rank[sources["row"]]
    rated, first = (
        np.flatnonzero(np.isfinite(feeder.limit_mva)).astype(np.uint32),
        (ports["demand"] < len(feeder.load_mw)).sum(),
    )
    layout = NodalLayout(
        feeder.ports.laws,
        voltages,
        rated,
        sources,
        source_current,
        int(first),
        _effects(feeder, factors, currents, rank),
        unfactored,
    )
    demands = np.zeros(len(feeder.load_mw) + len(connection_points), _DEMAND)
    return System(
        factors,
        layout,
        ports,
        links,
        make_position_arrays(feeder.stepped_devices),
        conductors,
        currents,
        demands,
        None,
        None,
        idle,
        idle,
        make_memory(0),
    )


def _effects(feeder: NodalFeeder, factors: Factors, currents: Records, rank: Ints) -> Records:
    given, starts = feeder.stepped_admittances, feeder.terminal_maps.currents.indptr
    stepped_admittances = np.zeros(len(given.y), _EFFECT)
    (
        (stepped_admittances["a"], stepped_admittances["b"]),
        (stepped_admittances["row"], stepped_admittances["column"]),
    ) = given.stepped_devices.T, rank[given.nodes].T
    stepped_admittances["terminal"], stepped_admittances["y"] = given.terminal, given.y
    for effect in stepped_admittances:
        terminal, (first, second) = effect["terminal"], sorted((effect["row"], effect["column"]))
        if terminal:
            own = currents["column"][starts[terminal] : starts[terminal + 1]].tolist()
            effect["at"] = starts[terminal] + own.index(effect["column"])
            effect["saved"] = currents["y"][effect["at"]]
        elif first == second:
            effect["at"] = first
        else:
            own = factors.others[factors.start[first] : factors.start[first + 1]].tolist()
            effect["at"] = int(factors.start[first]) + own.index(second)
    return stepped_admittances


def _entries(matrix: csr_array, rank: Ints) -> Records:
    listed = coo_array(matrix)
    entries = np.zeros(listed.nnz, _ENTRY)
    entries["row"], entries["column"], entries["y"] = listed.row, rank[listed.col], listed.data
    return entries


def _ports(feeder: NodalFeeder, connection_points: tuple[ConnectionPoint, ...]) -> tuple[Records, Ints]:
    """With each one's two nodes, where −1 is the earth."""
    own, count = feeder.ports, len(feeder.load_mw)
    loads = np.zeros(len(own.load), _PORT)
    loads["demand"], loads["law"], loads["per_rated"] = own.load, own.law, 1 / own.rated_pu
    loads["share"] = 1 / np.bincount(own.load, minlength=1)[own.load]
    nominal = (feeder.load_mw - 1j * feeder.load_mvar)[own.load] * loads["share"]
    # A generator's negative admittance would undo what ties a floating section to earth.
    loads["y"] = nominal * (nominal.real > 0) * loads["per_rated"] ** 2
    fixed = [(pair, -1, 0.0, -s) for unit in feeder.generators for pair, s in feeder.generator_ports(unit)]
    for demand, connection_point in enumerate(connection_points, count):
        pairs = feeder.node_pairs(connection_point)
        fixed += [(pair, demand, 1 / len(pairs), 0j) for pair in pairs]
    others = np.zeros(len(fixed), _PORT)
    for column, name in enumerate(("demand", "share", "s"), 1):
        others[name] = [port[column] for port in fixed]
    others["law"], ends = -1, np.array([port[0] for port in fixed], np.int64).reshape(-1, 2)
    return np.concatenate([loads, others], dtype=_PORT), np.concatenate([own.across, ends])
