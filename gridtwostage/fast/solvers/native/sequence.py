"""One slot as a short sequence of subproblems: solve, run the power flow, add broken limits, repeat.

The sequence ends when the optimality conditions hold on the grid model itself, whatever the subproblem's
solver claims. LinDistFlow needs one round unless a new limit appears; the exact model needs about three.
"""

import math

from gridtwostage.arrays import Records
from gridtwostage.fast.slot import ANSWERED, HAND_OVER, MARGIN, Answers, Request, Terms, overload, summarise
from gridtwostage.fast.solvers.native.interior import solve_subproblem
from gridtwostage.fast.solvers.native.limits import add_broken_limits, age_rows, group_slack, limit_value
from gridtwostage.fast.solvers.native.linearise import lagrangian_gradient, linearise
from gridtwostage.fast.solvers.native.subproblem import COLD, GROUPS, NEW_ROWS, Subproblem
from gridtwostage.fast.solvers.native.workspace import Layout, Workspace
from gridtwostage.grid.radial.sweeps import Tree, flat_start, import_and_losses, solve_flow
from gridtwostage.jit import inner, kernel
from gridtwostage.problem.plan import BLOCK, FIRST_DIESEL, V_SUBSTATION

GO_ON = 1
# The duality gap that an answer may have, as a share of the fast stage's cost scale.
_GAP = 1e-6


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
    terms, tree, layout, problem = work.terms, work.tree, work.layout, work.problems[band]
    progress, header = layout.progress[0], problem.header[0]
    if first:
        _begin(tree, layout, problem, request, row)
    progress.rounds += 1
    lost = progress.rounds > 5 * progress.patience or math.isnan(problem.rows[0].multiplier)
    if lost or not _move(tree, layout, problem, request, first):
        header.rows = 1
        return HAND_OVER
    imported, losses = import_and_losses(tree, progress.exact == 1)
    _read_values(terms, tree, layout, problem, request, row, imported)
    added = 0 if first else add_broken_limits(terms, layout, tree.state, problem, band)
    if added < 0:
        header.rows = 1
        return HAND_OVER
    least_current_price = lagrangian_gradient(terms, tree, layout, problem, request)
    if added > 0:
        progress.gap, header.start = math.inf, min(header.start, NEW_ROWS)
    elif not first:
        gap = _duality_gap(terms, tree, problem)
        # The gap is of first order, so in a nearly flat valley it far overstates what is left to gain.
        spent = progress.rounds / progress.patience
        if gap < (1 if spent < 1 else 30 if spent < 2.5 else 300):
            _write_answer(work, problem, request, row, answers, band, imported, losses)
            age_rows(problem)
            return HAND_OVER if progress.certify and least_current_price < 0 else ANSWERED
        # Steps that turn back without closing the gap are a cycle. More curvature shortens them.
        if progress.turn < 0 and gap > 0.5 * progress.gap:
            progress.damping = 3 * progress.damping + 0.02
        elif progress.turn > 0:
            progress.damping *= 0.5
        progress.gap = gap
    linearise(terms, tree, layout, problem)
    return GO_ON


@inner
def _begin(tree: Tree, layout: Layout, problem: Subproblem, request: Request, row: int) -> None:
    progress, state = layout.progress[0], tree.state
    progress.rounds, progress.damping, progress.gap, problem.header[0].start = 0, 0.0, math.inf, COLD
    for n in range(len(state)):
        state[n].demand_p = request.load_mw[row, n] - layout.sites[n].generated_p
        state[n].demand_q = request.load_mvar[row, n] - layout.sites[n].generated_q
    for d in range(len(layout.diesel_buses)):
        state[layout.diesel_buses[d]].demand_p -= request.z[FIRST_DIESEL + d]
    for i in range(len(problem.units)):
        unit = problem.units[i]
        unit.p_max = min(max(request.solar_mw[row, unit.index], 0.0), unit.rating)
        cone = unit.q_per_p * unit.p_max
        unit.q_max, unit.slope = min(cone, unit.rating), unit.rating / max(cone, unit.rating)
        unit.p = unit.q = 0.0
    for j in range(problem.header[0].rows):
        problem.rows[j].multiplier = 0.0


@inner
def _move(tree: Tree, layout: Layout, problem: Subproblem, request: Request, first: bool) -> bool:
    """Put the inverters where the subproblem says, or as far that way as the power flow has a solution."""
    state = tree.state
    for attempt in range(6):
        for i in range(len(problem.units)):
            unit = problem.units[i]
            if attempt == 0:
                _project(unit)
            elif first:
                unit.share_p, unit.share_q = 1.25 - 0.25 * attempt, 0.0
            elif unit.p_max > 0:
                unit.share_p = 0.5 * (unit.share_p + unit.last_p)
                unit.share_q = 0.5 * (unit.share_q + unit.last_q)
            p, q = unit.p_max * unit.share_p, unit.q_max * unit.share_q
            state[unit.bus].demand_p += unit.p - p
            state[unit.bus].demand_q += unit.q - q
            unit.p, unit.q = p, q
        if attempt > 0 or not state[0].v > 0:
            flat_start(tree, request.z[V_SUBSTATION])
        state[0].v = request.z[V_SUBSTATION]
        if solve_flow(tree, layout.progress[0].exact == 1):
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
def _project(unit: Records) -> None:
    """Make equation (7) hold exactly. A solver's answer is off by its tolerance at most."""
    p = 1.0 if unit.share_p > 1 - 1e-8 else unit.share_p if unit.share_p > 1e-8 else 0.0
    q = min(max(unit.share_q, -p / unit.slope), p / unit.slope) if abs(unit.share_q) < 1e9 else 0.0
    size = math.sqrt((unit.p_max * p) ** 2 + (unit.q_max * q) ** 2) / unit.rating
    unit.share_p, unit.share_q = p / max(size, 1.0), q / max(size, 1.0)


@inner
def _read_values(
    terms: Terms, tree: Tree, layout: Layout, problem: Subproblem, request: Request, row: int, imported: float
) -> None:
    problem.rows[0].value = imported - request.z[BLOCK]
    for j in range(1, problem.header[0].rows):
        problem.rows[j].value = limit_value(terms, layout, tree.state, problem.rows[j])
    for b in range(len(problem.surpluses)):
        surplus = problem.surpluses[b]
        surplus.value = -request.load_mw[row, surplus.bus]
        for i in range(problem.nodes[surplus.node].first, problem.nodes[surplus.node].last):
            surplus.value += problem.units[i].p


@inner
def _duality_gap(terms: Terms, tree: Tree, problem: Subproblem) -> float:
    """How much cheaper the slot could be, in units of what is allowed. For LinDistFlow this is a bound."""
    units, rows, header = problem.units, problem.rows, problem.header[0]
    gap, allowed = 0.0, _GAP * header.scale
    for group in range(GROUPS):
        slack = group_slack(problem, group) if group > 0 else max(rows[0].value, 0.0)
        unspent = problem.penalty[group]
        for j in range(header.rows):
            if rows[j].group == group:
                gap += abs(rows[j].multiplier * (slack - rows[j].value))
                unspent -= rows[j].multiplier
                allowed += MARGIN * abs(rows[j].multiplier) if j > 0 else 0.0
        # A limit that could be met must be, however little its penalty adds.
        if group > 0 and slack > 0 and unspent > 0.5 * problem.penalty[group] and slack > 2 * MARGIN:
            gap += allowed * 300
        gap += abs(unspent) * slack
    for i in range(len(units)):
        units[i].linear_p, units[i].linear_q = -tree.adjoint[units[i].bus].p, -tree.adjoint[units[i].bus].q
    for b in range(len(problem.surpluses)):
        surplus = problem.surpluses[b]
        gap += abs(terms.pv_surplus * max(surplus.value, 0.0) - surplus.multiplier * surplus.value)
        for i in range(problem.nodes[surplus.node].first, problem.nodes[surplus.node].last):
            units[i].linear_p += surplus.multiplier
    for i in range(len(units)):
        unit = units[i]
        gap += unit.linear_p * unit.p + unit.linear_q * unit.q - _cheapest(unit, unit.linear_p, unit.linear_q)
    return gap / allowed


@inner
def _cheapest(unit: Records, price_p: float, price_q: float) -> float:
    """The least of price · (p, q) over an inverter's feasible set."""
    corner = min(unit.p_max, unit.rating / math.sqrt(1 + unit.q_per_p**2))
    size = math.sqrt(price_p**2 + price_q**2)
    p = min(max(-price_p * unit.rating / size, corner), unit.p_max) if size > 0 else corner
    q = min(unit.q_per_p * p, math.sqrt(max(unit.rating**2 - p * p, 0.0)))
    return min(0.0, price_p * p - abs(price_q) * q)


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
    tree, layout, summary = work.tree, work.layout, answers.summary[band]
    summary.import_mw, summary.losses_mw = imported, losses
    summary.price, summary.line_excess = work.terms.sell + problem.rows[0].multiplier, -0.5
    for i in range(len(problem.units)):
        unit = problem.units[i]
        answers.pv_mw[band, unit.index], answers.pv_mvar[band, unit.index] = unit.p, unit.q
    answers.v_squared[band, 0] = tree.state[0].v
    for n in range(1, len(tree.state)):
        bus = tree.state[n]
        answers.v_squared[band, n] = bus.v
        summary.line_excess = max(
            summary.line_excess, overload(bus.p, bus.q, layout.sites[n].per_limit_squared)
        )
    answers.gradient[band, V_SUBSTATION], answers.gradient[band, BLOCK] = tree.adjoint[0].v, -summary.price
    for d in range(len(layout.diesel_buses)):
        answers.gradient[band, FIRST_DIESEL + d] = -tree.adjoint[layout.diesel_buses[d]].p
    summarise(work.terms, request, row, layout.pv_buses, answers, band)
