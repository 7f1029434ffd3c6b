"""Slopes and curvatures of the subproblem, from the power flow at the current set-points."""

from gridtwostage.arrays import Floats, Ints
from gridtwostage.fast.slot import Request, Terms
from gridtwostage.fast.solvers.native.subproblem import LINE_GROUP, Subproblem, upward
from gridtwostage.fast.solvers.native.workspace import Layout
from gridtwostage.grid.radial.sweeps import Tree, finish_root, pull_back, push_up
from gridtwostage.jit import inner


@inner
def lagrangian_gradient(
    terms: Terms, tree: Tree, layout: Layout, problem: Subproblem, request: Request
) -> float:
    """Leave the Lagrangian's gradient in `tree.adjoint`, and its curvature in the nodes' `bend`.

    Returns the least price on any line's squared current. Where it is negative the cone relaxation would
    invent losses.
    """
    _seed_import(tree, layout, terms.sell + problem.rows[0].multiplier)
    for n in range(1, len(tree.adjoint)):
        tree.adjoint[n].v = request.voltage_price[n]
    for j in range(1, problem.header[0].rows):
        _seed_row(tree, layout, problem, j, problem.rows[j].multiplier)
    for n in range(len(tree.adjoint) - 1, 0, -1):
        push_up(tree, n)
    for n in range(len(problem.nodes)):
        problem.nodes[n].bend = 0.0
    finish_root(tree)
    least = 0.0
    for n in layout.spine:
        price = pull_back(tree, n)
        problem.nodes[layout.sites[n].node].bend += 2 * price / tree.state[n].v
        least = min(least, price)
    return least


@inner
def linearise(terms: Terms, tree: Tree, layout: Layout, problem: Subproblem) -> None:
    """Follows `lagrangian_gradient`. The voltage prices' slope is what the rows leave of that gradient."""
    units, nodes, rows, progress = problem.units, problem.nodes, problem.rows, layout.progress[0]
    price = terms.sell + rows[0].multiplier
    for i in range(len(units)):
        units[i].linear_p, units[i].linear_q = -tree.adjoint[units[i].bus].p, -tree.adjoint[units[i].bus].q
    for n in range(len(nodes)):
        node = nodes[n]
        node.loss_curve, node.g_pp, node.g_pq, node.g_qp, node.g_qq = 0.0, 1.0, 0.0, 0.0, 1.0
    _seed_import(tree, layout, 1.0)
    for n in range(0 if progress.exact else len(tree.adjoint) - 1, 0, -1):
        push_up(tree, n)
    for n in layout.pv_spine:
        node, line, factor = nodes[layout.sites[n].node], tree.lines[n], tree.factor[n]
        loss = pull_back(tree, n) / tree.state[n].v
        node.loss_curve += 2 * (max(loss, 0.0) if progress.exact else line.r)
        # A line passes on a flow and the change in its own losses.
        p, q = upward(node, line.r, line.x)
        node.g_pp, node.g_pq = node.g_pp + p * factor.alpha_p, node.g_pq + p * factor.alpha_q
        node.g_qp, node.g_qq = node.g_qp + q * factor.alpha_p, node.g_qq + q * factor.alpha_q
    _read_slopes(tree, problem, problem.slopes[0], price)
    for n in range(len(nodes)):
        node = nodes[n]
        # An upper voltage limit bends the Lagrangian downward; the subproblem must stay convex.
        bend = max(node.bend - price * node.loss_curve, -0.995 * terms.sell * node.loss_curve)
        bend = bend if progress.exact else 0.0
        node.bend = bend + progress.damping * (abs(bend) + terms.buy * node.loss_curve)
    for j in range(1, problem.header[0].rows):
        _row_gradient(tree, layout, problem, j, layout.pv_spine)
        _read_slopes(tree, problem, problem.slopes[j], rows[j].multiplier)


@inner
def _seed_import(tree: Tree, layout: Layout, price: float) -> None:
    loss_price = 0.0 if layout.progress[0].exact else 2 * price
    for n in range(len(tree.adjoint)):
        seed, weight = tree.adjoint[n], loss_price * tree.lines[n].r
        seed.v, seed.p, seed.q = 0.0, weight * tree.state[n].p, weight * tree.state[n].q
    tree.adjoint[0].p, tree.adjoint[0].q = price, 0.0


@inner
def _seed_row(tree: Tree, layout: Layout, problem: Subproblem, j: int, weight: float) -> None:
    row = problem.rows[j]
    seed, bus = tree.adjoint[row.bus], tree.state[row.bus]
    if row.group == LINE_GROUP:
        weight *= layout.sites[row.bus].per_limit_squared
        seed.p += weight * bus.p
        seed.q += weight * bus.q
    else:
        seed.v += weight * row.side


@inner
def _row_gradient(tree: Tree, layout: Layout, problem: Subproblem, j: int, spine: Ints) -> None:
    """Touches only the path to the row's bus and the lines that lead to inverters."""
    adjoint = tree.adjoint
    for n in spine:
        adjoint[n].v = adjoint[n].p = adjoint[n].q = 0.0
    n = problem.rows[j].bus
    while n >= 0:
        adjoint[n].v = adjoint[n].p = adjoint[n].q = 0.0
        n = tree.lines[n].parent
    _seed_row(tree, layout, problem, j, 1.0)
    n = problem.rows[j].bus
    while n > 0:
        push_up(tree, n)
        n = tree.lines[n].parent
    for n in spine:
        pull_back(tree, n)


@inner
def _read_slopes(tree: Tree, problem: Subproblem, slopes: Floats, multiplier: float) -> None:
    for i in range(len(problem.units)):
        unit = problem.units[i]
        slopes[2 * i], slopes[2 * i + 1] = -tree.adjoint[unit.bus].p, -tree.adjoint[unit.bus].q
        unit.linear_p -= multiplier * slopes[2 * i]
        unit.linear_q -= multiplier * slopes[2 * i + 1]
