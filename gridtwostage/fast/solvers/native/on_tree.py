"""The solver's steps on a radial grid: exact slopes and curvatures from the power flow."""

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner
from gridtwostage.compiled.lanes import WIDTH, blocks_for, load, spread, store
from gridtwostage.fast.slot import Request, SolverConstants
from gridtwostage.fast.solvers.native.pricing import loss_surcharge, marginal_price
from gridtwostage.fast.solvers.native.subproblem import (
    LINE_GROUP,
    SAME_ROWS,
    Subproblem,
    set_curvature,
    set_slope,
    take_from_linear,
    upward,
)
from gridtwostage.fast.solvers.native.workspace import SolverLayout
from gridtwostage.grid.position_arrays import take_up_positions
from gridtwostage.grid.radial import sweeps, switching
from gridtwostage.grid.radial.sweeps import Tree, finish_root, pull_back, pulled, push_up, pushed

# A power flow that only places a rough subproblem ends at this step, in pu². Its error is about the
# square.
_ROUGH_STEP = 5e-3
# The rows' slopes barely move in these rounds, and only shape the step.
_STILL_FROM, _STILL_TO = 3, 5


@inner
def add_demand(tree: Tree, connection_point: int, p: float, q: float) -> None:
    tree.state[connection_point].demand_p += p
    tree.state[connection_point].demand_q += q


@inner
def set_loads(tree: Tree, layout: SolverLayout, request: Request, row: int) -> None:
    for n in range(len(tree.state)):
        tree.state[n].demand_p = request.load_mw[row, n] - layout.sites[n].generated_p
        tree.state[n].demand_q = request.load_mvar[row, n] - layout.sites[n].generated_q


@inner
def move_stepped_devices(tree: Tree) -> None:
    if take_up_positions(tree.position_arrays):
        switching.apply_levels(tree, 1.0)


@inner
def stepped_gradients(
    tree: Tree, constants: SolverConstants, layout: SolverLayout, problem: Subproblem
) -> None:
    price = 0.0 if layout.progress[0].exact else marginal_price(problem) + loss_surcharge(constants, problem)
    switching.stepped_gradients(tree, price)


@inner
def run_flow(
    tree: Tree, constants: SolverConstants, layout: SolverLayout, v_substation: float, afresh: bool
) -> bool:
    progress, tree.state[0].v = layout.progress[0], v_substation
    if afresh:
        sweeps.no_load_start(tree, v_substation)
    step = _ROUGH_STEP if progress.rough else constants.ease * sweeps.LAST_STEP
    return sweeps.solve_flow(tree, progress.exact == 1, step)


@inner
def import_and_losses(tree: Tree, layout: SolverLayout) -> tuple[float, float]:
    return sweeps.import_and_losses(tree, layout.progress[0].exact == 1)


@inner
def lagrangian_gradient(
    tree: Tree, constants: SolverConstants, layout: SolverLayout, problem: Subproblem, request: Request
) -> float:
    """Leave the Lagrangian's gradient in `tree.adjoint`, and its curvature in the nodes' `curvature`.

    Returns the least price on any line's squared current. Where it is negative the cone relaxation would
    invent losses.
    """
    surcharge = loss_surcharge(constants, problem)
    _seed_import(tree, layout, marginal_price(problem) + surcharge)
    for n in range(1, len(tree.adjoint)):
        tree.adjoint[n].v = request.voltage_price[n]
    for j in range(1, problem.header[0].rows):
        row = problem.rows[j]
        seed, (v, p, q) = tree.adjoint[row.terminal], _row_seeds(tree, row)
        seed.v, seed.p, seed.q = (
            seed.v + row.multiplier * v,
            seed.p + row.multiplier * p,
            seed.q + row.multiplier * q,
        )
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
def linearise(tree: Tree, constants: SolverConstants, layout: SolverLayout, problem: Subproblem) -> None:
    """Follows `lagrangian_gradient`. The voltage prices' slope is what the rows leave of that gradient."""
    units, nodes, rows, progress = problem.units, problem.nodes, problem.rows, layout.progress[0]
    price, header = marginal_price(problem), problem.header[0]
    for i in range(len(units)):
        units[i].linear_p, units[i].linear_q = (
            -tree.adjoint[units[i].connection_point].p,
            -tree.adjoint[units[i].connection_point].q,
        )
    for n in range(len(nodes)):
        node = nodes[n]
        node.loss_curve, node.g_pp, node.g_pq, node.g_qp, node.g_qq = 0.0, 1.0, 0.0, 0.0, 1.0
    still = header.start == SAME_ROWS and _STILL_FROM <= progress.rounds <= _STILL_TO
    for g in range(blocks_for(header.rows) if header.rows > 1 and not still else 0):
        _row_slopes(tree, layout, problem, g)
    if progress.exact:
        tree.adjoint[0].p, tree.adjoint[0].q = 1.0, 0.0
        for n in layout.unit_lines:
            tree.adjoint[n].v = tree.adjoint[n].p = tree.adjoint[n].q = 0.0
    else:
        _seed_import(tree, layout, 1.0)
        for n in range(len(tree.adjoint) - 1, 0, -1):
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
        tree.adjoint[units[i].connection_point].p, tree.adjoint[units[i].connection_point].q = 1.0, 0.0
    for i in range(len(units)):
        set_slope(
            problem,
            0,
            i,
            -tree.adjoint[units[i].connection_point].p,
            -tree.adjoint[units[i].connection_point].q,
        )
    least_price = max(header.price, constants.loss_price)
    for n in range(len(nodes)):
        node = nodes[n]
        # An upper voltage limit curves the Lagrangian downward; the subproblem must stay convex.
        rest = max(
            node.curvature - max(price, least_price) * node.loss_curve, -0.995 * least_price * node.loss_curve
        )
        set_curvature(node, rest if progress.exact else 0.0, constants, header, progress.damping)
    for j in range(header.rows):
        take_from_linear(problem, j, rows[j].multiplier if j else price)


@inner
def _seed_import(tree: Tree, layout: SolverLayout, price: float) -> None:
    loss_price = 0.0 if layout.progress[0].exact else 2 * price
    for n in range(len(tree.adjoint)):
        seed, weight = tree.adjoint[n], loss_price * tree.lines[n].r
        seed.v, seed.p, seed.q = 0.0, weight * tree.state[n].p, weight * tree.state[n].q
    tree.adjoint[0].p, tree.adjoint[0].q = price, 0.0


@inner
def _row_seeds(tree: Tree, row: Records) -> tuple[float, float, float]:
    """Its derivatives in its own terminal's v, P and Q."""
    if row.group == LINE_GROUP:
        bus = tree.state[row.terminal]
        return 0.0, row.per_rating_squared * bus.p, row.per_rating_squared * bus.q
    return float(row.side), 0.0, 0.0


@inner
def _row_slopes(tree: Tree, layout: SolverLayout, problem: Subproblem, g: int) -> None:
    """Of a block of rows. Touches only the paths to their buses and the lines that lead to units."""
    prices, lines = layout.row_prices, tree.lines
    for n in layout.unit_lines:
        for k in range(3):
            store(prices, n, k, spread(0.0))
    for j in range(max(WIDTH * g, 1), min(WIDTH * (g + 1), problem.header[0].rows)):
        n, lane, (v, p, q) = problem.rows[j].terminal, j - WIDTH * g, _row_seeds(tree, problem.rows[j])
        prices[n, 1, lane], prices[n, 2, lane] = p, q
        while n > 0:
            prices[n, 0, lane] = v
            n, v, p, q = lines[n].parent, pushed(tree, n, v, p, q), 0.0, 0.0
    for n in layout.unit_lines:
        above = lines[n].parent
        entering = load(prices, above, 1) + load(prices, n, 1), load(prices, above, 2) + load(prices, n, 2)
        found = pulled(tree, n, load(prices, n, 0), entering[0], entering[1])
        store(prices, n, 1, found[1])
        store(prices, n, 2, found[2])
    for i in range(len(problem.units)):
        for k in range(2):
            store(problem.slopes, g, 2 * i + k, -1.0 * load(prices, problem.units[i].connection_point, 1 + k))
