"""The nodal power flow and its adjoint: each a short iteration on the ports' currents, with the same factors.

With C the ports' incidence, u = Cᵀ V their voltages and r(u) each one's current beyond y u:

    Y V = (substation voltage) × source current − C r(u)

For a function F with dF = Re(gᵀ dV), the prices λ on the nodes' currents solve the transposed system

    Yᵀ λ = g − C (along Λ + conj(across Λ)),    Λ = Cᵀ λ
"""

import math

import numpy as np

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner, routine
from gridtwostage.compiled.lanes import less_product
from gridtwostage.grid.nodal.anderson import accelerate
from gridtwostage.grid.nodal.factors import backward, forward_to_core, solve_core
from gridtwostage.grid.nodal.ports import follow_voltage, port_currents, port_responses, squared, take_demands
from gridtwostage.grid.nodal.system import ADJOINT, OTHER_ADJOINT, RIGHT_SIDE, VOLTAGES, System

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
        for kind in range(ADJOINT, OTHER_ADJOINT):
            system.at_ports[kind, k] = 0


@routine
def solve_flow(system: System, v_substation: float, tolerance_pu: float) -> bool:
    """Solve for `system.demands`, from the ports' last voltages. False if there is no solution.

    An infinite tolerance takes one step, which is a linear model.
    """
    factors, layout, state = system.factors, system.layout, system.state
    voltage, right, level = system.at_nodes[VOLTAGES], system.at_nodes[RIGHT_SIDE], math.sqrt(v_substation)
    take_demands(system)
    for j in range(factors.core, len(right)):
        right[j] = level * layout.source_current[j]
    if not iterate(system, VOLTAGES, tolerance_pu):
        return False
    for j in range(factors.core):
        voltage[j] = 0
    backward(factors, False, voltage, 0, factors.core)
    for n in range(1, len(state)):
        terminal = layout.voltages[n]
        state[n].v = terminal.gain * squared(voltage[terminal.a] - voltage[terminal.b])
    conductors, entries = system.conductors, system.entries
    for n in layout.rated:
        conductor, back = conductors[n], 0j
        for k in range(conductor.first, conductor.last):
            back = less_product(back, entries[k].y, voltage[entries[k].column])
        power = _sender(system, conductor) * -back.conjugate()
        conductor.current, state[n].p, state[n].q = -back, power.real, power.imag
    power = 0j
    for entry in layout.sources:
        power -= voltage[entry.row] * (entry.y * voltage[entry.column]).conjugate()
        if entry.row == entry.column:
            power += voltage[entry.row] * level * layout.source_current[entry.row].conjugate()
    state[0].v, state[0].p, state[0].q = v_substation, power.real, power.imag
    return True


@inner
def _sender(system: System, conductor: Records) -> complex:
    return conductor.direction if conductor.by_current else system.at_nodes[VOLTAGES, conductor.sender]


@routine
def iterate(system: System, kind: int, tolerance: float) -> bool:
    """Solve on the core for the right-hand side, from the last values of this row of `at_ports`."""
    factors, links, values = system.factors, system.links, system.at_ports[kind]
    latest, changes = system.memory
    adjoint, right, earth = kind != VOLTAGES, system.at_nodes[RIGHT_SIDE], len(factors.pivot)
    solution, kept = system.at_nodes[ADJOINT if adjoint else VOLTAGES], 0
    for step in range(MAX_STEPS):
        if adjoint:
            port_responses(system.at_ports, values, latest[min(step, 1)])
        else:
            port_currents(system.at_ports, latest[min(step, 1)])
        kept = accelerate(latest, changes, step, kept) if step else 0
        for j in range(np.uint32(factors.core), np.uint32(len(right))):
            solution[j] = right[j]
        for k in range(len(links)):
            current = complex(latest[0, 2 * k], latest[0, 2 * k + 1])
            solution[links[k].a] -= current
            # Most end at the earth, where each sum would wait for the one before.
            if links[k].b != earth:
                solution[links[k].b] += current
        solve_core(factors, adjoint, solution)
        change = size = total = 0.0
        for k in range(len(links)):
            value = solution[links[k].a] - solution[links[k].b]
            moved, square = squared(value - values[k]), squared(value)
            change, size = moved if moved > change else change, square if square > size else size
            values[k], total = value, total + value.real
            if not adjoint:
                follow_voltage(system, k, value)
        if not math.isfinite(total) or (not adjoint and size > _HIGHEST and tolerance < math.inf):
            return False
        easing = min(_EASING ** (step - _PATIENCE), _MOST_EASING) if step > _PATIENCE else 1.0
        if change <= (easing * tolerance) ** 2 * (size if adjoint else 1.0):
            return True
    return False


@inner
def clear_seeds(system: System) -> None:
    for j in range(system.at_nodes.shape[1]):
        system.at_nodes[RIGHT_SIDE, j] = 0
    for effect in system.layout.stepped_admittances:
        system.conductors[effect.terminal].price = 0
    system.adjoint[0].v = 0.0


@inner
def seed_voltage(system: System, n: int, weight: float) -> None:
    """Add `weight` times a terminal's squared voltage to the function whose gradient is wanted."""
    voltage, seeds, terminal = (
        system.at_nodes[VOLTAGES],
        system.at_nodes[RIGHT_SIDE],
        system.layout.voltages[n],
    )
    seed = 2 * weight * terminal.gain * (voltage[terminal.a] - voltage[terminal.b]).conjugate()
    seeds[terminal.a] += seed
    seeds[terminal.b] -= seed


@inner
def seed_flow(system: System, n: int, weight_p: float, weight_q: float) -> None:
    """Likewise for the P and Q of a terminal's conductor."""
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
    forward_to_core(system.factors, system.at_nodes[RIGHT_SIDE])
    for k in range(len(ports) if kind == OTHER_ADJOINT else 0):
        prices[k] = 0
    solved = iterate(system, kind, tolerance)
    for k in range(layout.first_unit_port, len(ports)):
        adjoint[ports[k].demand].p = adjoint[ports[k].demand].q = 0.0
    for k in range(layout.first_unit_port, len(ports)):
        u = system.at_ports[VOLTAGES, k]
        price = prices[k] * u * (ports[k].share / squared(u))
        adjoint[ports[k].demand].p -= price.real
        adjoint[ports[k].demand].q -= price.imag
    for entry in layout.sources:
        if entry.row == entry.column:
            price = system.at_nodes[ADJOINT, entry.row] * layout.source_current[entry.row]
            adjoint[0].v += price.real / (2 * math.sqrt(system.state[0].v))
    for k in range(0 if solved else len(ports)):
        prices[k] = 0  # the next must not start from what diverged
    return solved
