"""One slot as a short sequence of subproblems: solve, run the power flow, add broken limits, repeat.

The sequence ends when the optimality conditions hold on the grid model itself, whatever the subproblem's
solver claims. LinDistFlow needs one round unless a new limit appears; the exact model needs about three.
"""

import math

from gridtwostage.fast.slot import (
    ANSWERED,
    HAND_OVER,
    Answers,
    Request,
    Terms,
    limits_row,
    load_at,
    summarise,
)
from gridtwostage.fast.solvers.native import grids
from gridtwostage.fast.solvers.native.interior import solve_subproblem
from gridtwostage.fast.solvers.native.limits import add_broken_limits, age_rows, read_limit
from gridtwostage.fast.solvers.native.optimality import duality_gap, gap_allowed
from gridtwostage.fast.solvers.native.pricing import begin_pricing, choose_side, marginal_price
from gridtwostage.fast.solvers.native.subproblem import COLD, NEW_ROWS, Subproblem
from gridtwostage.fast.solvers.native.units import begin_unit, project
from gridtwostage.fast.solvers.native.workspace import Grid, Layout, Workspace
from gridtwostage.jit import inner, kernel
from gridtwostage.problem.promise import overload

GO_ON = 1
NO_DOUBT, UNSETTLED, NO_FLOW, NO_ROOM, INEXACT = range(5)
DOUBTS = {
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
            solve_subproblem(work.problems[band], work.scratches[band], work.terms)
    return state


@kernel
def advance(work: Workspace, request: Request, row: int, answers: Answers, band: int, first: bool) -> int:
    """Judge the subproblem's answer (or begin the slot), and set up the next subproblem if one is needed."""
    terms, grid, layout, problem = work.terms, work.grid, work.layout, work.problems[band]
    progress, header = layout.progress[0], problem.header[0]
    if first:
        _begin(grid, layout, problem, request, row)
        begin_pricing(terms, problem)
    progress.rounds += 1
    progress.doubt = NO_DOUBT
    if progress.rounds > 5 * progress.patience or math.isnan(problem.rows[0].multiplier):
        progress.doubt = UNSETTLED
    elif not _move(terms, grid, layout, problem, request, first):
        progress.doubt = NO_FLOW
    if progress.doubt:
        header.rows = 1
        return HAND_OVER
    imported, losses = grids.import_and_losses(grid, layout)
    _read_values(terms, grid, layout, problem, request, row, imported)
    added = (
        0
        if first
        else add_broken_limits(
            terms, request.limits[limits_row(request, row)], layout, grid.state, problem, band
        )
    )
    if added < 0:
        header.rows, progress.doubt = 1, NO_ROOM
        return HAND_OVER
    least_current_price = grids.lagrangian_gradient(grid, terms, layout, problem, request)
    if added > 0:
        progress.gap, header.start = math.inf, min(header.start, NEW_ROWS)
    elif not first:
        gap = duality_gap(terms, grid.adjoint, problem)
        if gap < gap_allowed(progress.rounds / progress.patience):
            _write_answer(work, problem, request, row, answers, band, imported, losses)
            age_rows(problem)
            progress.doubt = INEXACT if progress.certify and least_current_price < 0 else NO_DOUBT
            return HAND_OVER if progress.doubt else ANSWERED
        # Steps that turn back without closing the gap are a cycle. More curvature shortens them.
        if progress.turn < 0 and gap > 0.5 * progress.gap:
            progress.damping = 3 * progress.damping + 0.02
        elif progress.turn > 0:
            progress.damping *= 0.5
        progress.gap = gap
    choose_side(terms, problem)
    grids.linearise(grid, terms, layout, problem)
    return GO_ON


@inner
def _begin(grid: Grid, layout: Layout, problem: Subproblem, request: Request, row: int) -> None:
    """The demand is the compiled form of `injection.net_demand`, with the fast units off."""
    progress = layout.progress[0]
    progress.rounds, progress.damping, progress.gap, problem.header[0].start = 0, 0.0, math.inf, COLD
    grids.set_loads(grid, layout, request, row)
    for own in layout.switched:
        grid.gear.switches[own.outlet].wanted = request.z[own.entry]
    grids.move_switches(grid)
    for own in layout.injected:
        grids.add_demand(grid, own.outlet, -request.z[own.entry], 0.0)
    for i in range(len(problem.units)):
        begin_unit(problem.units[i], request.available_mw[row, problem.units[i].index])
    for j in range(problem.header[0].rows):
        problem.rows[j].multiplier = 0.0


@inner
def _move(
    terms: Terms, grid: Grid, layout: Layout, problem: Subproblem, request: Request, first: bool
) -> bool:
    """Put the units where the subproblem says, or as far that way as the power flow has a solution."""
    state = grid.state
    for attempt in range(6):
        for i in range(len(problem.units)):
            unit = problem.units[i]
            if attempt == 0:
                project(unit)
            elif first:
                unit.share_p, unit.share_q = 1.25 - 0.25 * attempt, 0.0
            else:
                unit.share_p = 0.5 * (unit.share_p + unit.last_p)
                unit.share_q = 0.5 * (unit.share_q + unit.last_q)
            p, q = unit.p_max * unit.share_p, unit.q_max * unit.share_q
            grids.add_demand(grid, unit.outlet, unit.p - p, unit.q - q)
            unit.p, unit.q = p, q
        if grids.run_flow(grid, layout, request.z[terms.substation], attempt > 0 or not state[0].v > 0):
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
    terms: Terms, grid: Grid, layout: Layout, problem: Subproblem, request: Request, row: int, imported: float
) -> None:
    problem.rows[0].value = imported - request.z[terms.block]
    for j in range(1, problem.header[0].rows):
        read_limit(terms, problem.rows[j], grid.state, request.limits[limits_row(request, row)])
    for b in range(len(problem.surpluses)):
        surplus = problem.surpluses[b]
        node = problem.nodes[surplus.node]
        surplus.value = -load_at(request, row, layout.unit_sites[problem.units[node.first].index])
        for i in range(node.first, node.last):
            surplus.value += problem.units[i].p


@inner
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
    terms, grid, layout = work.terms, work.grid, work.layout
    summary, limits = answers.summary[band], request.limits[limits_row(request, row)]
    summary.import_mw, summary.losses_mw = imported, losses
    summary.price, summary.line_excess = marginal_price(problem), -0.5
    for i in range(len(problem.units)):
        unit = problem.units[i]
        answers.p_mw[band, unit.index], answers.q_mvar[band, unit.index] = unit.p, unit.q
    answers.v_squared[band, 0] = grid.state[0].v
    for n in range(1, len(grid.state)):
        bus = grid.state[n]
        answers.v_squared[band, n] = bus.v
        summary.line_excess = max(summary.line_excess, overload(bus.p, bus.q, limits[n].per_rating_squared))
    answers.gradient[band, terms.substation] = grid.adjoint[0].v
    answers.gradient[band, terms.block] = -summary.price
    for own in layout.injected:
        answers.gradient[band, own.entry] = -grid.adjoint[own.outlet].p
    if len(layout.switched):
        grids.switch_gradients(grid, terms, layout, problem)
    for own in layout.switched:
        answers.gradient[band, own.entry] = grid.gear.switches[own.outlet].gradient
    summarise(terms, request, row, layout.unit_sites, answers, band)
