"""One slot as a short sequence of subproblems: solve, run the power flow, add broken limits, repeat.

The sequence ends when the optimality conditions hold on the grid model itself, whatever the subproblem's
solver claims. LinDistFlow needs one round unless a new limit appears; the exact model needs about three.
"""

import math

from gridtwostage.compiled.jit import inner, kernel, routine
from gridtwostage.devices.roles import stored_mw
from gridtwostage.fast.slot import (
    ANSWERED,
    HAND_OVER,
    LOOSE,
    TIGHT,
    Answers,
    Request,
    SolverConstants,
    limits_row,
    load_at,
    summarise,
)
from gridtwostage.fast.solvers.native import grids
from gridtwostage.fast.solvers.native.interior import solve_subproblem
from gridtwostage.fast.solvers.native.limits import add_broken_limits, age_rows, read_limit
from gridtwostage.fast.solvers.native.optimality import (
    band_cost,
    beyond_cost,
    duality_gap,
    fit_precision,
    gap_allowed,
    strips_are_settled,
)
from gridtwostage.fast.solvers.native.pricing import (
    begin_pricing,
    choose_side,
    deviation_price,
    kink_mw,
    marginal_price,
)
from gridtwostage.fast.solvers.native.subproblem import COLD, NEW_ROWS, Subproblem
from gridtwostage.fast.solvers.native.units import (
    STRIP,
    WEDGE,
    apply_terms,
    begin_strip,
    begin_wedge,
    own_slope,
    project,
)
from gridtwostage.fast.solvers.native.workspace import Grid, SolverLayout, Workspace
from gridtwostage.problem.promise import overload

# In shares of the losses' curvature: what a cycle adds, at first and late in a slot on a nodal grid, whose
# curvature leaves more out. From the last on, it is taken for a kink.
_FIRST_DAMPING, _LATE_DAMPING, _KINK_DAMPING = 0.02, 0.3, 3.0
# The interior-point method needs some price on a kink: this share of the price scale.
_LEAST_KINK = 1e-4
# Under this share of its rating a strip is idle.
_IDLE = 1e-6
# A rough solve leaves a unit up to this many times its precision from a limit that binds.
_SNAP = 3.0
# Under this share of its sun a unit is held by a limit, which will allow about the same MW in the next slot.
_CURTAILED = 0.999

GO_ON = 2
NO_FAILURE, UNSETTLED, NO_FLOW, NO_ROOM, INEXACT = range(5)
FAILURE_REASONS = {
    UNSETTLED: "the set-points did not settle",
    NO_FLOW: "the power flow has no solution",
    NO_ROOM: "too many limits bind at once",
    INEXACT: "the cone relaxation is not exact here",
}


@kernel
def solve_compiled(work: Workspace, request: Request, row: int, answers: Answers, band: int) -> int:
    """ANSWERED, or HAND_OVER if the answer is in doubt."""
    state, rounds = GO_ON, 0
    while state == GO_ON:
        state, rounds = advance(work, request, row, answers, band, rounds == 0), rounds + 1
        if state == GO_ON:
            solve_subproblem(work.problems[band], work.scratches[band])
    return state


@inner
def advance(work: Workspace, request: Request, row: int, answers: Answers, band: int, first: bool) -> int:
    """Judge the subproblem's answer (or begin the slot), and set up the next subproblem if one is needed."""
    constants, grid, layout, problem = work.constants, work.grid, work.layout, work.problems[band]
    progress, header = layout.progress[0], problem.header[0]
    if first:
        follows = band == LOOSE and answers.summary[TIGHT].solved == 1
        _begin(constants, grid, layout, problem, work.problems[TIGHT if follows else band], request, row)
    progress.rounds += 1
    progress.failure, progress.band, estimating = NO_FAILURE, band, answers.enough[0] < math.inf
    progress.rough = first or (estimating and progress.rounds == 2 and progress.exact == 1)
    if progress.rounds > 5 * progress.patience or (not first and math.isnan(problem.rows[0].multiplier)):
        progress.failure = UNSETTLED
    elif not _move(constants, grid, layout, problem, request, first):
        progress.failure = NO_FLOW
    if progress.failure:
        header.rows = 1
        return HAND_OVER
    imported, losses = grids.import_and_losses(grid, layout)
    if first:
        begin_pricing(constants, problem, request, row, imported - _curtailed_mw(problem))
    _read_values(constants, grid, layout, problem, request, row, imported)
    least_current_price = grids.lagrangian_gradient(grid, constants, layout, problem, request)
    # A gradient that did not converge may shape a step, but it proves no answer.
    has_gradient = not math.isnan(least_current_price)
    if estimating and has_gradient and not first:
        _write_answer(work, problem, request, row, answers, band, imported, losses)
        summary = answers.summary[band]
        if (
            summary.cost + summary.added_cost + beyond_cost(constants, grid.adjoint, problem)
            > answers.enough[0]
        ):
            summary.solved = 0
            return ANSWERED
    # A round costs more on a nodal grid, so there it pays to guess the limits from where the units start.
    added, limits = 0, request.limits[limits_row(request, row)]
    if not first or (constants.nodal and band == TIGHT):
        added = add_broken_limits(constants, limits, layout, grid.state, problem, band)
    if added < 0:
        header.rows, progress.failure = 1, NO_ROOM
        return HAND_OVER
    if added > 0:
        progress.gap, header.start = math.inf, min(header.start, NEW_ROWS)
    elif has_gradient and not progress.rough:
        at_kink = constants.nodal and progress.rounds > progress.patience and progress.damping > _KINK_DAMPING
        gap = duality_gap(constants, grid.adjoint, problem, request.voltage_price, progress.damping, at_kink)
        too_soon = constants.nodal and progress.rounds == 2 and not strips_are_settled(constants, problem)
        if gap < gap_allowed(progress.rounds / progress.patience) and not too_soon:
            _write_answer(work, problem, request, row, answers, band, imported, losses)
            age_rows(problem)
            progress.failure = INEXACT if progress.certify and least_current_price < 0 else NO_FAILURE
            return HAND_OVER if progress.failure else ANSWERED
        # Steps that turn back without closing the gap are a cycle. More curvature shortens them.
        late = constants.nodal and progress.rounds > progress.patience // 2
        if progress.turn < 0 and (late or gap > 0.5 * progress.gap):
            progress.damping = 3 * progress.damping + (_LATE_DAMPING if late else _FIRST_DAMPING)
        elif progress.turn > 0 and not at_kink:
            progress.damping *= 0.5
        progress.gap = gap
    at_stake = answers.summary[TIGHT].cost + answers.summary[TIGHT].added_cost - answers.enough[0]
    fit_precision(constants, progress, header, at_stake if estimating else 0.0)
    choose_side(constants, problem, not first)
    grids.linearise(grid, constants, layout, problem)
    for i in range(len(problem.units) if len(request.ranges) or len(request.terms) else 0):
        problem.units[i].linear_p += own_slope(problem.units[i])
        problem.nodes[header.shared + i].stiffness = problem.units[i].stiffness
    return GO_ON


@inner
def _begin(
    constants: SolverConstants,
    grid: Grid,
    layout: SolverLayout,
    problem: Subproblem,
    last: Subproblem,
    request: Request,
    row: int,
) -> None:
    """The units start where they were in `last`. The demand is `injection.net_demand`, with them off."""
    progress = layout.progress[0]
    progress.rounds, progress.damping, progress.gap, problem.header[0].start = 0, 0.0, math.inf, COLD
    grids.set_loads(grid, layout, request, row)
    for own in layout.switched:
        grid.position_arrays.stepped_devices[own.connection_point].wanted = request.z[own.entry]
    grids.move_stepped_devices(grid)
    for own in layout.injected:
        grids.add_demand(grid, own.connection_point, -request.z[own.entry], 0.0)
    for i in range(len(problem.units)):
        unit, n = problem.units[i], problem.units[i].index - len(layout.unit_sites)
        unit.share_p, unit.share_q = last.units[i].share_p, last.units[i].share_q
        held_mw = last.units[i].p if unit.feasible_set == WEDGE and unit.share_p < _CURTAILED else math.inf
        if len(request.terms):
            unit.q_per_p, unit.q_at_zero = (
                request.terms[unit.index].q_per_p,
                request.terms[unit.index].q_at_zero,
            )
        if unit.feasible_set == STRIP:
            kink = begin_strip(
                unit, request.ranges[n], request.z[layout.energy_prices[n]], request.connection[0].mode
            )
            problem.surpluses[n - len(request.ranges)].price = max(kink, _LEAST_KINK * constants.price_scale)
        else:
            begin_wedge(unit, request.available_mw[row, unit.index])
        if len(request.terms):
            terms = request.terms[unit.index]
            apply_terms(unit, terms)
            grids.add_demand(grid, unit.connection_point, -terms.fixed_mw, -terms.fixed_mvar)
        if held_mw < math.inf and unit.p_max > 0:
            unit.share_p = min(max((held_mw - unit.p_low) / unit.p_max, 0.0), 1.0)
    for j in range(problem.header[0].rows):
        problem.rows[j].multiplier = 0.0


@inner
def _curtailed_mw(problem: Subproblem) -> float:
    total = 0.0
    for unit in problem.units:
        total += unit.p_low + unit.p_max - unit.p if unit.feasible_set == WEDGE else 0.0
    return total


@inner
def _move(
    constants: SolverConstants,
    grid: Grid,
    layout: SolverLayout,
    problem: Subproblem,
    request: Request,
    first: bool,
) -> bool:
    """Put the units where the subproblem says, or as far that way as the power flow has a solution."""
    state, snap = grid.state, problem.header[0].precision * (_SNAP if constants.nodal else 1.0)
    for attempt in range(6):
        for i in range(len(problem.units)):
            unit = problem.units[i]
            if attempt == 0:
                project(unit, 0.0 if first else snap)
            elif first:
                unit.share_p, unit.share_q = 1.25 - 0.25 * attempt, 0.0
            else:
                unit.share_p = 0.5 * (unit.share_p + unit.last_p)
                unit.share_q = 0.5 * (unit.share_q + unit.last_q)
            p, q = unit.p_low + unit.p_max * unit.share_p, unit.q_max * unit.share_q
            grids.add_demand(grid, unit.connection_point, unit.p - p, unit.q - q)
            unit.p, unit.q = p, q
        if grids.run_flow(
            grid, constants, layout, request.z[constants.substation], attempt > 0 or not state[0].v > 0
        ):
            layout.progress[0].turn = 0.0
            for i in range(len(problem.units)):
                unit = problem.units[i]
                step_p, step_q = unit.share_p - unit.last_p, unit.share_q - unit.last_q
                layout.progress[0].turn += step_p * unit.step_p + step_q * unit.step_q
                unit.step_p, unit.step_q = (0.0, 0.0) if first else (step_p, step_q)
                unit.last_p, unit.last_q = unit.share_p, unit.share_q
            return True
    state[0].v = 0.0
    return False


@inner
def _read_values(
    constants: SolverConstants,
    grid: Grid,
    layout: SolverLayout,
    problem: Subproblem,
    request: Request,
    row: int,
    imported: float,
) -> None:
    problem.rows[0].value = imported - kink_mw(problem)
    for j in range(1, problem.header[0].rows):
        read_limit(constants, problem.rows[j], grid.state, request.limits[limits_row(request, row)])
    for b in range(len(problem.surpluses)):
        surplus = problem.surpluses[b]
        node = problem.nodes[surplus.node]
        unit = problem.units[node.first]
        surplus.value = (
            0.0 if unit.feasible_set == STRIP else -load_at(request, row, layout.unit_sites[unit.index])
        )
        for i in range(node.first, node.last):
            surplus.value += problem.units[i].p


@routine
def _write_answer(
    work: Workspace,
    problem: Subproblem,
    request: Request,
    row: int,
    answers: Answers,
    band: int,
    imported: float,
    losses: float,
) -> None:
    constants, grid, layout = work.constants, work.grid, work.layout
    summary, limits = answers.summary[band], request.limits[limits_row(request, row)]
    summary.import_mw, summary.losses_mw, summary.added_cost, solar = (
        imported,
        losses,
        0.0,
        len(layout.unit_sites),
    )
    summary.marginal_price, summary.line_excess = marginal_price(problem), -0.5
    summary.price = deviation_price(constants, problem, imported > request.z[constants.block])
    for i in range(len(problem.units)):
        unit = problem.units[i]
        answers.p_mw[band, unit.index], answers.q_mvar[band, unit.index] = unit.p, unit.q
        if unit.feasible_set == STRIP:
            own, entry = request.ranges[unit.index - solar], layout.energy_prices[unit.index - solar]
            # An interior point leaves an idle unit a hair from zero.
            p = answers.p_mw[band, unit.index] = unit.p if abs(unit.p) > _IDLE * unit.rating else 0.0
            beyond = stored_mw(p, own.efficiency) - stored_mw(own.target_mw, own.efficiency)
            # z descends, and the price of the energy is a multiplier: it falls while too much is stored.
            answers.gradient[band, entry] = beyond
            summary.added_cost += 0.5 * unit.stiffness * (p - unit.target) ** 2
            summary.added_cost -= (request.z[entry] + own.price_shift) * beyond
        elif len(request.terms):
            summary.added_cost += (unit.price + 0.5 * unit.stiffness * (unit.p - unit.target)) * (
                unit.p - unit.target
            )
        if len(request.terms):
            answers.p_mw[band, unit.index] += request.terms[unit.index].fixed_mw
            answers.q_mvar[band, unit.index] += request.terms[unit.index].fixed_mvar
    answers.v_squared[band, 0] = grid.state[0].v
    for n in range(1, len(grid.state)):
        bus = grid.state[n]
        answers.v_squared[band, n] = bus.v
        summary.line_excess = max(summary.line_excess, overload(bus.p, bus.q, limits[n].per_rating_squared))
    answers.gradient[band, constants.substation] = grid.adjoint[0].v
    answers.gradient[band, constants.block] = -summary.price
    for own in layout.injected:
        answers.gradient[band, own.entry] = -grid.adjoint[own.connection_point].p
    if len(layout.switched):
        grids.stepped_gradients(grid, constants, layout, problem)
    for own in layout.switched:
        answers.gradient[band, own.entry] = grid.position_arrays.stepped_devices[
            own.connection_point
        ].gradient
    summarise(constants, request, row, layout.unit_sites, answers, band)
    summary.band_cost = band_cost(problem, limits)
