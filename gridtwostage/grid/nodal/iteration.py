"""The nodal power flow and its adjoint: each a short iteration on the ports' currents, with the same factors.

With C the ports' incidence, u = Cᵀ V their voltages and r(u) each one's current beyond y u:

    Y V = (substation voltage) × source current − C r(u)

For a function F with dF = Re(gᵀ dV), the prices λ on the nodes' currents solve the transposed system

    Yᵀ λ = g − C (along Λ + conj(across Λ)),    Λ = Cᵀ λ
"""

import math

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.grid.nodal.factors import backward, forward, solve_core
from gridtwostage.grid.nodal.laws import law_at
from gridtwostage.grid.nodal.system import DEPTH, System
from gridtwostage.jit import inner, routine, vectorised

# Rows of `System.at_nodes` and `System.at_ports`. The last is an adjoint that the next does not start from.
# They are not plain numbers, for each of which Numba would compile a function anew.
VOLTAGES, PRICES, RIGHT_SIDE, OTHER_PRICES = np.array([0, 1, 2, 2])
MAX_STEPS = 150
# A load's law jumps at the ends of its range, and may flip there for ever. From this step on, the tolerance
# grows by this factor a step, up to this multiple.
_PATIENCE, _EASING, _MOST_EASING = 40, 1.2, 1e3
# No voltage that means anything is this high, in pu².
_HIGHEST = 100.0


@inner
def no_load_start(system: System, v_substation: float) -> None:
    for k in range(len(system.ports)):
        system.at_ports[VOLTAGES, k] = system.ports[k].idle * math.sqrt(v_substation)
        system.at_ports[PRICES, k] = 0


@routine
def solve_flow(system: System, v_substation: float, tolerance_pu: float) -> bool:
    """Solve for `system.demands`, from the ports' last voltages. False if there is no solution.

    An infinite tolerance takes one step, which is a linear model.
    """
    factors, layout, ports, state = system.factors, system.layout, system.ports, system.state
    voltage, right, level = system.at_nodes[VOLTAGES], system.at_nodes[RIGHT_SIDE], math.sqrt(v_substation)
    for k in range(len(ports)):
        if ports[k].demand >= 0:
            demand = system.demands[ports[k].demand]
            ports[k].s = complex(ports[k].share * demand.demand_p, ports[k].share * demand.demand_q)
    for j in range(factors.core, len(right)):
        right[j] = level * layout.source_current[j]
    if not iterate(system, VOLTAGES, tolerance_pu):
        return False
    for j in range(factors.core):
        voltage[j] = 0
    backward(factors, False, voltage, 0, factors.core)
    for n in range(1, len(state)):
        place = layout.voltages[n]
        state[n].v = place.gain * _squared(voltage[place.a] - voltage[place.b])
    for n in layout.rated:
        conductor, current = system.conductors[n], 0j
        for k in range(conductor.first, conductor.last):
            current += system.entries[k].y * voltage[system.entries[k].column]
        power = _sender(system, conductor) * current.conjugate()
        conductor.current, state[n].p, state[n].q = current, power.real, power.imag
    power = 0j
    for entry in layout.sources:
        power -= voltage[entry.row] * (entry.y * voltage[entry.column]).conjugate()
        if entry.row == entry.column:
            power += voltage[entry.row] * level * layout.source_current[entry.row].conjugate()
    state[0].v, state[0].p, state[0].q = v_substation, power.real, power.imag
    return True


@inner
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def _sender(system: System, conductor: Records) -> complex:
    return conductor.direction if conductor.by_current else system.at_nodes[VOLTAGES, conductor.sender]


@inner
def _drawn(system: System, port: Records, u_squared: float) -> tuple[complex, complex]:
    """A port's conjugate power, and its slope in |u|."""
    if port.law < 0:
        return port.s.conjugate(), 0j
    law, u = system.layout.laws[port.law], math.sqrt(u_squared) * port.per_rated
    (p, slope_p), (q, slope_q) = law_at(law, 0, u), law_at(law, 1, u)
    slope = complex(port.s.real * slope_p * port.per_rated, -port.s.imag * slope_q * port.per_rated)
    return complex(port.s.real * p, -port.s.imag * q), slope


@routine
def linearise_ports(system: System) -> float:
    """Get ready for adjoints at the last power flow. Returns the MW that the ports draw."""
    total = 0.0
    for k in range(len(system.ports)):
        port, u = system.ports[k], system.at_ports[VOLTAGES, k]
        per_square = 1 / _squared(u)
        power, slope = _drawn(system, port, _squared(u))
        half = slope * (0.5 * math.sqrt(per_square))
        port.along, port.across = half - port.y, (half - power * per_square) * (u * u * per_square)
        total += power.real
    return total


@routine
def iterate(system: System, kind: int, tolerance: float) -> bool:
    """Solve on the core for the right-hand side, from the last values of this row of `at_ports`."""
    factors, ports, history, values = system.factors, system.ports, system.history, system.at_ports[kind]
    adjoint, right = kind != VOLTAGES, system.at_nodes[RIGHT_SIDE]
    solution, kept = system.at_nodes[PRICES if adjoint else VOLTAGES], 0
    for step in range(MAX_STEPS):
        wanted = history[1 if step else 0]
        for k in range(len(ports)):
            port, value = ports[k], values[k]
            if adjoint:
                current = port.along * value + (port.across * value).conjugate()
            else:
                square = _squared(value)
                current = (_drawn(system, port, square)[0] * (1 / square) - port.y) * value
            wanted[2 * k], wanted[2 * k + 1] = current.real, current.imag
        kept = accelerate(history, step, kept) if step else 0
        for j in range(np.uint32(factors.core), np.uint32(len(right))):
            solution[j] = right[j]
        for k in range(len(ports)):
            current = complex(history[0, 2 * k], history[0, 2 * k + 1])
            solution[ports[k].a] -= current
            solution[ports[k].b] += current
        solve_core(factors, adjoint, solution)
        change = size = total = 0.0
        for k in range(len(ports)):
            value = solution[ports[k].a] - solution[ports[k].b]
            change, size = max(change, _squared(value - values[k])), max(size, _squared(value))
            values[k], total = value, total + value.real
        if not math.isfinite(total) or (not adjoint and size > _HIGHEST and tolerance < math.inf):
            return False
        easing = min(_EASING ** (step - _PATIENCE), _MOST_EASING) if step > _PATIENCE else 1.0
        if change <= (easing * tolerance) ** 2 * (size if adjoint else 1.0):
            return True
    return False


@vectorised
def accelerate(history: Floats, step: int, kept: int) -> int:
    """Anderson's method. Row 0 has the currents last tried and row 1 those that they led to.

    The next to try go into row 0. Rows 2 and 3 remember a residual and a result, and the rest hold their
    `kept` earlier changes, with those of the residual orthonormal. Returns the new `kept`.
    """
    tried, result, last_residual, last_result = history[0], history[1], history[2], history[3]
    kept = kept if kept < DEPTH else 0
    new_residual, new_result, before = history[4 + 2 * kept], history[5 + 2 * kept], 0.0
    for i in range(len(tried)):
        residual = result[i] - tried[i]
        new_residual[i], new_result[i] = residual - last_residual[i], result[i] - last_result[i]
        last_residual[i], last_result[i], tried[i] = residual, result[i], result[i]
        before += new_residual[i] * new_residual[i]
    if step == 1:
        return 0
    for m in range(kept + 1):
        old_residual, old_result, overlap, weight = history[4 + 2 * m], history[5 + 2 * m], 0.0, 0.0
        for i in range(len(tried)):
            overlap += old_residual[i] * new_residual[i]
            weight += old_residual[i] * last_residual[i]
        if m < kept:
            for i in range(len(tried)):
                new_residual[i] -= overlap * old_residual[i]
                new_result[i] -= overlap * old_result[i]
                tried[i] -= weight * old_result[i]
        elif overlap > 1e-6 * before:
            scale = 1 / math.sqrt(overlap)
            for i in range(len(tried)):
                tried[i] -= weight / overlap * new_result[i]
                new_residual[i] *= scale
                new_result[i] *= scale
            return kept + 1
    # The new change adds nothing to the old ones, which have gone stale.
    for i in range(len(tried)):
        tried[i] = result[i]
    return 0


@inner
def clear_seeds(system: System) -> None:
    for j in range(system.at_nodes.shape[1]):
        system.at_nodes[RIGHT_SIDE, j] = 0
    for effect in system.layout.effects:
        system.conductors[effect.place].price = 0
    system.adjoint[0].v = 0.0


@inner
def seed_voltage(system: System, n: int, weight: float) -> None:
    """Add `weight` times a place's squared voltage to the function whose gradient is wanted."""
    voltage, seeds, place = system.at_nodes[VOLTAGES], system.at_nodes[RIGHT_SIDE], system.layout.voltages[n]
    seed = 2 * weight * place.gain * (voltage[place.a] - voltage[place.b]).conjugate()
    seeds[place.a] += seed
    seeds[place.b] -= seed


@inner
def seed_flow(system: System, n: int, weight_p: float, weight_q: float) -> None:
    """Likewise for the P and Q of a place's conductor."""
    seeds, conductor, weight = system.at_nodes[RIGHT_SIDE], system.conductors[n], complex(weight_p, weight_q)
    per_current = weight * _sender(system, conductor).conjugate()
    conductor.price += per_current
    for k in range(conductor.first, conductor.last):
        seeds[system.entries[k].column] += per_current * system.entries[k].y
    if not conductor.by_current:
        seeds[conductor.sender] += (weight * conductor.current).conjugate()


@inner
def seed_import(system: System, weight: float) -> None:
    """Likewise for the MW from the main grid."""
    voltage, seeds, level = (
        system.at_nodes[VOLTAGES],
        system.at_nodes[RIGHT_SIDE],
        math.sqrt(system.state[0].v),
    )
    for entry in system.layout.sources:
        seeds[entry.row] -= weight * (entry.y * voltage[entry.column]).conjugate()
        seeds[entry.column] -= weight * voltage[entry.row].conjugate() * entry.y
        if entry.row == entry.column:
            own = system.layout.source_current[entry.row].conjugate()
            seeds[entry.row] += weight * level * own
            system.adjoint[0].v += weight * (voltage[entry.row] * own).real / (2 * level)


@routine
def solve_adjoint(system: System, kind: int, tolerance: float) -> bool:
    """Leave the seeded function's derivatives in the units' demands and the substation's v in `adjoint`."""
    ports, layout, adjoint, prices = system.ports, system.layout, system.adjoint, system.at_ports[kind]
    forward(system.factors, True, system.at_nodes[RIGHT_SIDE], 0, system.factors.core)
    for k in range(len(ports) if kind == OTHER_PRICES else 0):
        prices[k] = 0
    solved = iterate(system, kind, tolerance)
    for k in range(layout.first_unit_port, len(ports)):
        adjoint[ports[k].demand].p = adjoint[ports[k].demand].q = 0.0
    for k in range(layout.first_unit_port, len(ports)):
        u = system.at_ports[VOLTAGES, k]
        price = prices[k] * u * (ports[k].share / _squared(u))
        adjoint[ports[k].demand].p -= price.real
        adjoint[ports[k].demand].q -= price.imag
    for entry in layout.sources:
        if entry.row == entry.column:
            price = system.at_nodes[PRICES, entry.row] * layout.source_current[entry.row]
            adjoint[0].v += price.real / (2 * math.sqrt(system.state[0].v))
    return solved
