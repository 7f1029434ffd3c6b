"""An OpenDSS circuit's loads and generators, each as powers between pairs of nodes."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from gridtwostage.grid.base import Generator
from gridtwostage.grid.nodal import wiring as wired
from gridtwostage.grid.nodal.feeder import between_phases
from gridtwostage.grid.nodal.laws import ZipShares, make_law
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.opendss.circuit import Circuit, Element
from gridtwostage.io.importers.opendss.injections import as_generator

# The siemens that the engine gives a load's solidly earthed neutral.
_SOLID_SIEMENS = 1e6
# A neutral this near to earth in the solution counts as held there.
_HELD_PU = 1e-5
_LAW_FIGURES = ("model", "vlowpu", "vminpu", "vmaxpu", "cvrwatts", "cvrvars", *(f"zipv{n}" for n in range(7)))


def _conductor_pairs(element: Element) -> list[tuple[int, int]]:
    """Of each closed phase, by the element's own conductors."""
    count, opened = len(element.nodes[0]), element.opened[0]
    is_delta = element.figures["delta"]
    pairs = [(k, (k + 1) % count if is_delta else count - 1) for k in range(element.phases)]
    return [(a, b) for a, b in pairs if not (opened[a] or (is_delta and opened[b]))]


def load_ports(load: Element, base_kv: float) -> wired.WiredLoad:
    figures, pairs = load.figures, _conductor_pairs(load)
    s_mva = complex(figures["kw"], figures["kvar"]) / 1e3 * len(pairs) / load.phases
    rated_kv = figures["kv"] / (math.sqrt(3) if load.phases in (2, 3) and not figures["delta"] else 1.0)
    return wired.WiredLoad(
        load.name.partition(".")[2],
        load.buses[0],
        s_mva,
        [(load.nodes[0][a], load.nodes[0][b]) for a, b in pairs],
        rated_kv / base_kv,
        _law(*(figures.get(name, 0.0) for name in _LAW_FIGURES)),
    )


@cache
def _law(model: float, lowest: float, low: float, high: float, *more: float) -> tuple[float, ...]:
    exponent_p, exponent_q, z_p, i_p, p_p, z_q, i_q, p_q, drop_out = more
    power, impedance = ZipShares(1.0), ZipShares(impedance=1.0)
    stiff = ZipShares(1.0, below=low**-2 if low else 1.0)
    mixes = {
        2: (impedance, impedance),
        3: (power, ZipShares(1.0, exponent=2.0)),
        4: (ZipShares(1.0, exponent=exponent_p), ZipShares(1.0, exponent=exponent_q)),
        5: (ZipShares(current=1.0), ZipShares(current=1.0)),
        6: (stiff, ZipShares(1.0, below=1.0, above=1.0)),
        7: (stiff, impedance),
        8: (ZipShares(p_p, i_p, z_p), ZipShares(p_q, i_q, z_q)),
    }
    return make_law(
        *mixes.get(int(model), (power, power)), lowest, low, high, drop_out if model == 8 else 0.0
    )


def neutral_earthing(load: Element, base_kv: float, circuit: Circuit, remarks: Grid) -> list[wired.Element]:
    """What `Rneut` and `Xneut` put between a load's neutral and earth.

    The engine's iteration takes that current out again, so it holds only a neutral that it never lets move.
    """
    ohms, node = complex(load.figures["rneut"], load.figures["xneut"]), load.nodes[0][-1]
    if ohms.real < 0 or load.figures["delta"] or not node:
        return []
    if abs(circuit.voltage_kv[load.buses[0]][node]) > _HELD_PU * base_kv:
        remarks.remark("As in OpenDSS's power flow, `Rneut` carries no current at these loads", load.name)
        return []
    y = np.array([[(1 / ohms if ohms else complex(_SOLID_SIEMENS)) * base_kv**2]])
    return [wired.Element(load.name, load.buses[:1], [node], y, "shunt")]


def generator_ports(element: Element, floating: bool, remarks: Grid) -> list[Generator]:
    """At its solved power. With no path to earth, constant powers in wye would have no definite voltage."""
    pairs, nodes, kv, ka = _conductor_pairs(element), element.nodes[0], element.kv, element.ka
    if not pairs:
        return []
    if floating and element.phases > 1 and not element.figures["delta"]:
        pairs = between_phases([a for a, _ in pairs])
    unit = as_generator(element, remarks)
    powers = np.full(len(pairs), complex(unit.p_mw, unit.q_mvar) / len(pairs))
    if pairs[0][1] == len(nodes) - 1 and not element.figures["delta"]:
        powers = np.array([-(kv[a] - kv[b]) * ka[a].conjugate() for a, b in pairs])
    named = tuple(nodes[k] for pair in pairs for k in pair)
    return [replace(unit, nodes=named, powers=tuple(powers.view(float).tolist()))]
