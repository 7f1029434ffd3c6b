"""The solver's steps on a radial grid: exact slopes and curvatures from the power flow, in every round."""

from gridtwostage.arrays import Ints
from gridtwostage.fast.slot import Request, Terms
from gridtwostage.fast.solvers.native.pricing import loss_surcharge, marginal_price
from gridtwostage.fast.solvers.native.subproblem import (
    LINE_GROUP,
    Subproblem,
    set_curvature,
    take_from_linear,
    upward,
)
from gridtwostage.fast.solvers.native.workspace import Layout
from gridtwostage.grid.gear import take_up_positions
from gridtwostage.grid.radial import sweeps, switching
from gridtwostage.grid.radial.sweeps import Tree, finish_root, pull_back, push_up
from gridtwostage.jit import inner


@inner
def add_demand(tree: Tree, outlet: int, p: float, q: float) -> None:
    tree.state[outlet].demand_p += p
    tree.state[outlet].demand_q += q


@inner
def set_loads(tree: Tree, layout: Layout, request: Request, row: int) -> None:
    for n in range(len(tree.state)):
        tree.state[n].demand_p = request.load_mw[row, n] - layout.sites[n].generated_p
        tree.state[n].demand_q = request.load_mvar[row, n] - layout.sites[n].generated_q


@inner
def move_switches(tree: Tree) -> None:
    if take_up_positions(tree.gear):
        switching.apply_levels(tree, 1.0)


@inner
def switch_gradients(tree: Tree, terms: Terms, layout: Layout, problem: Subproblem) -> None:
    price = 0.0 if layout.progress[0].exact else marginal_price(problem) + loss_surcharge(terms, problem)
    switching.switch_gradients(tree, price)


@inner
def run_flow(tree: Tree, layout: Layout, v_substation: float, afresh: bool) -> bool:
    if afresh:
        sweeps.no_load_start(tree, v_substation)
    tree.state[0].v = v_substation
    return sweeps.solve_flow(tree, layout.progress[0].exact == 1)


@inner
def import_and_losses(tree: Tree, layout: Layout) -> tuple[float, float]:
    return sweeps.import_and_losses(tree, layout.progress[0].exact == 1)


@inner
def lagrangian_gradient(
    tree: Tree, terms: Terms, layout: Layout, problem: Subproblem, request: Request
) -> float:
    """Leave the Lagrangian's gradient in `tree.adjoint`, and its curvature in the nodes' `curvature`.

    Returns the least price on any line's squared current. Where it is negative the cone relaxation would
    invent losses.
    """
    surcharge = loss_surcharge(terms, problem)
    _seed_import(tree, layout, marginal_price(problem) + surcharge)
    for n in range(1, len(tree.adjoint)):
        tree.adjoint[n].v = request.voltage_price[n]
    for j in range(1, problem.header[0].rows):
        _seed_row(tree, problem, j, problem.rows[j].multiplier)
    for n in range(len(tree.adjoint) - 1, 0, -1):
        push_up(tree, n)
    for n in range(len(problem.nodes)):
        problem.nodes[n].curvature = 0.0
    finish_root(tree)
    least = 0.0
    for n in layout.gradient_lines:
        price = pull_back(tree, n)
        problem.nodes[layout.sites[n].node].curvature += 2 * price / tree.state[n].v
        least = min(least, price)
    if surcharge > 0:
        # The import was priced as its losses are. The demand within it costs only λ.
        tree.adjoint[0].p -= surcharge
        for n in layout.gradient_lines:
            tree.adjoint[n].p -= surcharge
    return least


@inner
def linearise(tree: Tree, terms: Terms, layout: Layout, problem: Subproblem) -> None:
    """Follows `lagrangian_gradient`. The voltage prices' slope is what the rows leave of that gradient."""
    units, nodes, rows, progress = problem.units, problem.nodes, problem.rows, layout.progress[0]
    price, header = marginal_price(problem), problem.header[0]
    for i in range(len(units)):
        units[i].linear_p, units[i].linear_q = (
            -tree.adjoint[units[i].outlet].p,
            -tree.adjoint[units[i].outlet].q,
        )
    for n in range(len(nodes)):
        node = nodes[n]
        node.loss_curve, node.g_pp, node.g_pq, node.g_qp, node.g_qq = 0.0, 1.0, 0.0, 0.0, 1.0
    _seed_import(tree, layout, 1.0)
    for n in range(0 if progress.exact else len(tree.adjoint) - 1, 0, -1):
        push_up(tree, n)
    for n in layout.unit_lines:
        node, line, factor = nodes[layout.sites[n].node], tree.lines[n], tree.factor[n]
        loss = pull_back(tree, n) / tree.state[n].v
        node.loss_curve += 2 * (max(loss, 0.0) if progress.exact else line.r)
        # A line passes on a flow and the change in its own losses.
        p, q = upward(node, line.r, line.x)
        node.g_pp, node.g_pq = node.g_pp + p * factor.alpha_p, node.g_pq + p * factor.alpha_q
        node.g_qp, node.g_qq = node.g_qp + q * factor.alpha_p, node.g_qq + q * factor.alpha_q
    for i in range(len(units) if header.losses_apart else 0):
        tree.adjoint[units[i].outlet].p, tree.adjoint[units[i].outlet].q = 1.0, 0.0
    _read_slopes(tree, problem, 0, price)
    least_price = max(header.price, terms.loss_price)
    for n in range(len(nodes)):
        node = nodes[n]
        # An upper voltage limit curves the Lagrangian downward; the subproblem must stay convex.
        rest = max(
            node.curvature - max(price, least_price) * node.loss_curve, -0.995 * least_price * node.loss_curve
        )
        set_curvature(node, rest if progress.exact else 0.0, terms, header, progress.damping)
    for j in range(1, problem.header[0].rows):
        _row_gradient(tree, problem, j, layout.unit_lines)
        _read_slopes(tree, problem, j, rows[j].multiplier)


@inner
def _seed_import(tree: Tree, layout: Layout, price: float) -> None:
    loss_price = 0.0 if layout.progress[0].exact else 2 * price
    for n in range(len(tree.adjoint)):
        seed, weight = tree.adjoint[n], loss_price * tree.lines[n].r
        seed.v, seed.p, seed.q = 0.0, weight * tree.state[n].p, weight * tree.state[n].q
    tree.adjoint[0].p, tree.adjoint[0].q = price, 0.0


@inner
def _seed_row(tree: Tree, problem: Subproblem, j: int, weight: float) -> None:
    row = problem.rows[j]
    seed, bus = tree.adjoint[row.place], tree.state[row.place]
    if row.group == LINE_GROUP:
        weight *= row.per_rating_squared
        seed.p += weight * bus.p
        seed.q += weight * bus.q
    else:
        seed.v += weight * row.side


@inner
def _row_gradient(tree: Tree, problem: Subproblem, j: int, lines: Ints) -> None:
    """Touches only the path to the row's bus and the lines that lead to units."""
    adjoint = tree.adjoint
    for n in lines:
        adjoint[n].v = adjoint[n].p = adjoint[n].q = 0.0
    n = problem.rows[j].place
    while n >= 0:
        adjoint[n].v = adjoint[n].p = adjoint[n].q = 0.0
        n = tree.lines[n].parent
    _seed_row(tree, problem, j, 1.0)
    n = problem.rows[j].place
    while n > 0:
        push_up(tree, n)
        n = tree.lines[n].parent
    for n in lines:
        pull_back(tree, n)


@inner
def _read_slopes(tree: Tree, problem: Subproblem, j: int, multiplier: float) -> None:
    for i in range(len(problem.units)):
        found = tree.adjoint[problem.units[i].outlet]
        problem.slopes[j, 2 * i], problem.slopes[j, 2 * i + 1] = -found.p, -found.q
    take_from_linear(problem, j, multiplier)
