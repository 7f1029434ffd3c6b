"""What each port draws at its voltage u.

Near u, the current beyond y u is (c₀ / |u|² + c₁ / |u| + c₂) u. Each port keeps that piece of its law until
u leaves it, so the loops over all the ports have no branch, and work on several at once.
"""

import math

from gridtwostage.arrays import Complexes, Floats
from gridtwostage.compiled.jit import inner, routine, vectorised
from gridtwostage.grid.nodal.laws import piece_ends, piece_terms
from gridtwostage.grid.nodal.system import ACROSS, ALONG, PIECE, VOLTAGES, System


@inner
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def _times(value: complex, factor: float) -> complex:
    """`value * factor` would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


@inner
def take_demands(system: System) -> None:
    for k in range(len(system.ports)):
        port, link = system.ports[k], system.links[k]
        if port.demand >= 0:
            demand = system.demands[port.demand]
            s = complex(port.share * demand.demand_p, port.share * demand.demand_q)
            if s != port.s:
                port.s, link.high = s, 0.0
        follow_voltage(system, k, system.at_ports[VOLTAGES, k])


@inner
def follow_voltage(system: System, k: int, u: complex) -> None:
    link, square = system.links[k], squared(u)
    if not ((link.low < square) & (square <= link.high)):
        _take_piece(system, k, square)


@routine
def _take_piece(system: System, k: int, square: float) -> None:
    port, link, low, high = system.ports[k], system.links[k], 0.0, math.inf
    p = q = 1.0, 0.0, 0.0
    if port.law >= 0:
        law, u = system.layout.laws[port.law], math.sqrt(square) * port.per_rated
        p, q, (low, high) = piece_terms(law, 0, u), piece_terms(law, 1, u), piece_ends(law, u)
        low, high = (low / port.per_rated) ** 2, (high / port.per_rated) ** 2
    link.low, link.high, mw, mvar = low, high, port.s.real, port.s.imag
    for power in range(3):
        system.at_ports[PIECE + power, k] = complex(mw * p[power], -mvar * q[power])
        mw, mvar = mw * port.per_rated, mvar * port.per_rated
    system.at_ports[PIECE + 2, k] -= port.y


@vectorised
def port_currents(at_ports: Complexes, currents: Floats) -> None:
    """At their voltages, as pairs of a real and an imaginary part."""
    u, c0, c1, c2 = at_ports[VOLTAGES], at_ports[PIECE], at_ports[PIECE + 1], at_ports[PIECE + 2]
    for k in range(len(u)):
        per_size = 1 / math.sqrt(squared(u[k]))
        current = (_times(_times(c0[k], per_size) + c1[k], per_size) + c2[k]) * u[k]
        currents[2 * k], currents[2 * k + 1] = current.real, current.imag


@inner
def port_current(system: System, k: int) -> complex:
    """All that one port draws, at the last power flow."""
    at_ports, u = system.at_ports, system.at_ports[VOLTAGES, k]
    curved = (at_ports[PIECE, k] / abs(u) + at_ports[PIECE + 1, k]) / abs(u)
    return complex((curved + at_ports[PIECE + 2, k] + system.ports[k].y) * u)


@vectorised
def port_responses(at_ports: Complexes, prices: Complexes, currents: Floats) -> None:
    """What stands for the currents in an adjoint, at these prices."""
    along, across = at_ports[ALONG], at_ports[ACROSS]
    for k in range(len(prices)):
        current = along[k] * prices[k] + (across[k] * prices[k]).conjugate()
        currents[2 * k], currents[2 * k + 1] = current.real, current.imag


@vectorised
def linearise_ports(system: System) -> None:
    """Get ready for adjoints at the last power flow."""
    at_ports = system.at_ports
    u, c0, c1, c2 = at_ports[VOLTAGES], at_ports[PIECE], at_ports[PIECE + 1], at_ports[PIECE + 2]
    along, across = at_ports[ALONG], at_ports[ACROSS]
    for k in range(len(u)):
        per_size = 1 / math.sqrt(squared(u[k]))
        half, turn = _times(c1[k], 0.5 * per_size), _times(u[k], per_size)
        along[k], across[k] = c2[k] + half, -(_times(c0[k], per_size * per_size) + half) * (turn * turn)


@inner
def drawn_mw(system: System) -> float:
    at_ports, total = system.at_ports, 0.0
    for k in range(len(system.ports)):
        square = squared(at_ports[VOLTAGES, k])
        curved = (at_ports[PIECE + 2, k].real + system.ports[k].y.real) * square
        total += at_ports[PIECE, k].real + at_ports[PIECE + 1, k].real * math.sqrt(square) + curved
    return total
