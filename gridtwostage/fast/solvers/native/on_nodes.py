"""The solver's steps on a nodal grid.

The Lagrangian's gradient is taken anew in every round. The rows' slopes only shape the step, so they are
kept from slot to slot, and taken anew when a slot is slow to settle.
"""

import math

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner
from gridtwostage.fast.slot import Request, SolverConstants
from gridtwostage.fast.solvers.native.dense import entry
from gridtwostage.fast.solvers.native.pricing import loss_surcharge, marginal_price
from gridtwostage.fast.solvers.native.secant import learn_curvature
from gridtwostage.fast.solvers.native.subproblem import (
    LEARNT_MODES,
    LINE_GROUP,
    SAME_ROWS,
    Subproblem,
    set_curvature,
    set_slope,
    take_from_linear,
)
from gridtwostage.fast.solvers.native.workspace import SolverLayout
from gridtwostage.grid.nodal import iteration, switching
from gridtwostage.grid.nodal.iteration import clear_seeds, seed_import, solve_adjoint
from gridtwostage.grid.nodal.ports import drawn_mw, linearise_ports
from gridtwostage.grid.nodal.system import ADJOINT, OTHER_ADJOINT, System

# The last change of a voltage in pu, well inside the solver's leeway. Then that of the prices, as a share:
# for the Lagrangian, and for a row's slope.
_FLOW_TOLERANCE, _GRADIENT_TOLERANCE, _SLOPE_TOLERANCE = 1e-6, 1e-4, 3e-3
# The first two in a rough round.
_ROUGH_FLOW, _ROUGH_GRADIENT = 5e-5, 1e-3
# From this round on, the slopes are taken anew in each: of the rows worth this share of the cost scale.
_FRESH_FROM, _BINDING = 4, 1e-5
# A slot's first step also changes the multipliers, so only later ones show the curvature.
_LEARNING_FROM = 3
# A line this far under its rating, as a share, keeps its slope.
_FAR_FROM_RATING = 0.3


@inner
def add_demand(system: System, connection_point: int, p: float, q: float) -> None:
    system.demands[connection_point].demand_p += p
    system.demands[connection_point].demand_q += q


@inner
def set_loads(system: System, layout: SolverLayout, request: Request, row: int) -> None:
    count = request.load_mw.shape[1]
    for n in range(len(system.demands)):
        system.demands[n].demand_p = request.load_mw[row, n] if n < count else 0.0
        system.demands[n].demand_q = request.load_mvar[row, n] if n < count else 0.0


@inner
def move_stepped_devices(system: System) -> None:
    switching.move_stepped_devices(system)


@inner
def stepped_gradients(
    system: System, constants: SolverConstants, layout: SolverLayout, problem: Subproblem
) -> None:
    switching.stepped_gradients(system)


@inner
def run_flow(
    system: System, constants: SolverConstants, layout: SolverLayout, v_substation: float, afresh: bool
) -> bool:
    if afresh:
        iteration.no_load_start(system, v_substation)
    tolerance = _ROUGH_FLOW if layout.progress[0].rough else _FLOW_TOLERANCE
    return iteration.solve_flow(system, v_substation, tolerance)


@inner
def import_and_losses(system: System, layout: SolverLayout) -> tuple[float, float]:
    return system.state[0].p, system.state[0].p - drawn_mw(system)


@inner
def lagrangian_gradient(
    system: System, constants: SolverConstants, layout: SolverLayout, problem: Subproblem, request: Request
) -> float:
    """Leave it in `system.adjoint`. Returns NaN if the adjoint did not converge, and else zero."""
    surcharge, progress = loss_surcharge(constants, problem), layout.progress[0]
    linearise_ports(system)
    clear_seeds(system)
    seed_import(system, marginal_price(problem) + surcharge)
    for n in range(1, len(system.state)):
        if request.voltage_price[n] != 0:
            iteration.seed_voltage(system, n, request.voltage_price[n])
    for j in range(1, problem.header[0].rows):
        _seed_row(system, problem.rows[j], problem.rows[j].multiplier)
    # No limit has a price in a first round, and the two bands' differ.
    kind = ADJOINT if progress.rounds == 1 else ADJOINT + 1 + progress.band
    solved = solve_adjoint(system, kind, _ROUGH_GRADIENT if progress.rough else _GRADIENT_TOLERANCE)
    for n in range(request.load_mw.shape[1], len(system.demands)):
        system.adjoint[n].p -= surcharge
    if solved and progress.rounds >= _LEARNING_FROM and problem.header[0].start == SAME_ROWS:
        learn_curvature(problem, system.adjoint)
    return 0.0 if solved else math.nan


@inner
def _seed_row(system: System, row: Records, weight: float) -> None:
    if row.group == LINE_GROUP:
        weight, flow = weight * row.per_rating_squared, system.state[row.terminal]
        iteration.seed_flow(system, row.terminal, weight * flow.p, weight * flow.q)
    else:
        iteration.seed_voltage(system, row.terminal, weight * row.side)


@inner
def linearise(system: System, constants: SolverConstants, layout: SolverLayout, problem: Subproblem) -> None:
    """Follows `lagrangian_gradient`."""
    units, rows, header, progress = problem.units, problem.rows, problem.header[0], layout.progress[0]
    for unit in units:
        unit.linear_p, unit.linear_q = (
            -system.adjoint[unit.connection_point].p,
            -system.adjoint[unit.connection_point].q,
        )
    for j in range(header.rows):
        row = rows[j]
        # A line's slope turns with its flow.
        turning = row.group == LINE_GROUP and row.value > -_FAR_FROM_RATING
        if j == 0 and header.losses_apart:
            for i in range(len(units)):
                set_slope(problem, j, i, -1.0, 0.0)
            row.has_slopes = 0
        elif (
            turning
            or not row.has_slopes
            or (
                progress.rounds >= _FRESH_FROM
                and (j == 0 or row.multiplier * row.span >= _BINDING * header.scale)
            )
        ):
            clear_seeds(system)
            if j == 0:
                seed_import(system, 1.0)
            else:
                _seed_row(system, row, 1.0)
            solve_adjoint(system, OTHER_ADJOINT, _SLOPE_TOLERANCE)
            for i in range(len(units)):
                found = system.adjoint[units[i].connection_point]
                set_slope(problem, j, i, -found.p, -found.q)
            row.has_slopes = 1
        take_from_linear(problem, j, row.multiplier if j else marginal_price(problem))
    for i in range(len(units)):
        leaf = problem.nodes[header.shared + i]
        leaf.loss_curve = units[i].own_curve
        set_curvature(leaf, 0.0, constants, header, progress.damping)
    for m in range(header.loss_modes):
        problem.modes[m].loss_curve = 2.0
        set_curvature(problem.modes[m], 0.0, constants, header, progress.damping)
    _add_turning_modes(problem)


@inner
def _add_turning_modes(problem: Subproblem) -> None:
    """A line's limit is a circle, and a lower voltage limit nearly one. Each curves across its own slope."""
    header = problem.header[0]
    header.modes = header.loss_modes + min(header.learnt, LEARNT_MODES)
    for j in range(1, header.rows):
        row = problem.rows[j]
        is_round = row.group == LINE_GROUP or row.side < 0
        if is_round and row.multiplier * row.span > 1e-4 * header.scale and header.modes < len(problem.modes):
            mode, direction = problem.modes[header.modes], problem.directions[header.modes]
            mode.loss_curve = 0.0
            mode.curvature = row.multiplier * (
                1 / max(1 + 2 * row.value, 0.1) if row.group == LINE_GROUP else 0.5
            )
            for i in range(0, len(direction), 2):
                direction[i], direction[i + 1] = entry(problem.slopes, j, i + 1), -entry(problem.slopes, j, i)
            header.modes += 1
