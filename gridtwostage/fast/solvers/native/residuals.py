"""A `Subproblem` at the interior-point method's current point: residuals, slopes and curvatures."""

from gridtwostage.fast.solvers.native.subproblem import (
    GROUPS,
    Scratch,
    Subproblem,
    downward,
    first_pairs,
    upward,
)
from gridtwostage.fast.solvers.native.units import unit_residuals
from gridtwostage.jit import inner

# Large multipliers leave less precision, so this many times what the limits cost is added to the scale.
_LIMIT_COST_WEIGHT = 30.0


@inner
def measure(problem: Subproblem, scratch: Scratch, count: int) -> tuple[float, float, float]:
    """Returns the duality gap, what the residuals could cost, and the scale to judge both by."""
    pairs, header = scratch.pairs, problem.header[0]
    first_group, first_surplus, first_row = first_pairs(problem)
    price = header.price + pairs[first_row].dual
    losses = _flows(problem, price) + _modes(problem, scratch, price)
    for i in range(len(problem.units)):
        unit, leaf, each = problem.units[i], problem.nodes[header.shared + i], header.unit_pairs
        unit_residuals(unit, pairs, each * i, each, unit.linear_p + leaf.y_p, unit.linear_q + leaf.y_q)
    for g in range(GROUPS):
        pairs[first_group + g].residual = problem.penalty[g] - pairs[first_group + g].dual
    gap = infeasibility = limit_cost = 0.0
    for j in range(header.rows):
        row, pair = problem.rows[j], pairs[first_row + j]
        value = _row(problem, scratch, j, price if j == 0 else pair.dual) + (losses if j == 0 else 0.0)
        slack = pairs[first_group + row.group]
        pair.residual = value - slack.gap + pair.gap
        slack.residual -= pair.dual
        limit_cost += pair.dual * row.span if j > 0 else 0.0
    for b in range(len(problem.surpluses)):
        slack, pair = pairs[first_surplus + 2 * b], pairs[first_surplus + 2 * b + 1]
        node = problem.nodes[problem.surpluses[b].node]
        slack.residual = problem.surpluses[b].price - slack.dual - pair.dual
        pair.residual = problem.surpluses[b].value + node.move_p - slack.gap + pair.gap
        node.weight_p += 1.0 / (pair.gap / pair.dual + slack.gap / slack.dual)
        for i in range(node.first, node.last):
            problem.units[i].residual_p += problem.units[i].p_max * pair.dual
    scale = header.scale + _LIMIT_COST_WEIGHT * limit_cost
    for k in range(count):
        pair = pairs[k]
        gap += pair.gap * pair.dual
        if is_slack(k, first_group, first_surplus, first_row):
            infeasibility += abs(pair.residual) * pair.gap
        else:
            # A limit must hold even where breaking it would gain next to nothing.
            least = 2 * scale if k > first_row else 0.01 * header.scale if k < first_group else 0.0
            infeasibility += abs(pair.residual) * (pair.dual + least)
    for i in range(len(problem.units)):
        infeasibility += 0.1 * (abs(problem.units[i].residual_p) + abs(problem.units[i].residual_q))
    return gap, infeasibility, scale


@inner
def is_slack(k: int, first_group: int, first_surplus: int, first_row: int) -> bool:
    """A slack is its own gap, and its residual is that of its penalty."""
    return first_group <= k < first_row and (k < first_surplus or (k - first_surplus) % 2 == 0)


@inner
def _flows(problem: Subproblem, price: float) -> float:
    """Each node's move and weight. Returns the losses' curved part. Its slope is in a, the rest in y."""
    units, nodes, shared, losses = problem.units, problem.nodes, problem.header[0].shared, 0.0
    for n in range(shared):
        nodes[n].move_p = nodes[n].move_q = 0.0
    for i in range(len(units)):
        unit, leaf = units[i], nodes[shared + i]
        leaf.move_p, leaf.move_q = (
            unit.p_low + unit.p_max * unit.share_p - unit.p,
            unit.q_max * unit.share_q - unit.q,
        )
    for n in range(len(nodes) - 1, 0, -1):
        node = nodes[n]
        p, q = upward(node, node.move_p, node.move_q)
        nodes[node.parent].move_p += p
        nodes[node.parent].move_q += q
        node.weight_p = node.weight_q = price * node.loss_curve + node.curvature
        losses += 0.5 * node.loss_curve * (node.move_p**2 + node.move_q**2)
    nodes[0].a_p = nodes[0].a_q = nodes[0].y_p = nodes[0].y_q = 0.0
    for n in range(1, len(nodes)):
        node = nodes[n]
        p, q = downward(node, nodes[node.parent].a_p, nodes[node.parent].a_q)
        node.a_p, node.a_q = p + node.loss_curve * node.move_p, q + node.loss_curve * node.move_q
        p, q = downward(node, nodes[node.parent].y_p, nodes[node.parent].y_q)
        node.y_p, node.y_q = p + node.curvature * node.move_p, q + node.curvature * node.move_q
    return losses


@inner
def _modes(problem: Subproblem, scratch: Scratch, price: float) -> float:
    """Follows `_flows`, and does the same for the modes. Their slopes go into `scratch.slopes`."""
    units, header, losses = problem.units, problem.header[0], 0.0
    leaves = problem.nodes[header.shared :]
    for m in range(header.modes):
        mode, direction, slopes, move = (
            problem.modes[m],
            problem.directions[m],
            scratch.slopes[header.rows + m],
            0.0,
        )
        for i in range(len(units)):
            move += direction[2 * i] * leaves[i].move_p + direction[2 * i + 1] * leaves[i].move_q
        mode.weight, losses = (
            price * mode.loss_curve + mode.curvature,
            losses + 0.5 * mode.loss_curve * move**2,
        )
        in_losses, in_rest = mode.loss_curve * move, mode.curvature * move
        for i in range(len(units)):
            leaf, p, q = leaves[i], direction[2 * i], direction[2 * i + 1]
            leaf.a_p, leaf.a_q = leaf.a_p + in_losses * p, leaf.a_q + in_losses * q
            leaf.y_p, leaf.y_q = leaf.y_p + in_rest * p, leaf.y_q + in_rest * q
            slopes[2 * i], slopes[2 * i + 1] = units[i].p_max * p, units[i].q_max * q
    return losses


@inner
def _row(problem: Subproblem, scratch: Scratch, j: int, dual: float) -> float:
    """The row's value. Its slope goes into `scratch.slopes`, and into the units' residuals."""
    units, nodes, shared, row = problem.units, problem.nodes, problem.header[0].shared, problem.rows[j]
    own, value = nodes[row.node], row.value
    if row.curve > 0:
        value += 0.5 * row.curve * (own.move_p**2 + own.move_q**2)
        own.weight_p += dual * row.curve
        own.weight_q += dual * row.curve
        for n in range(1, len(nodes)):
            node = nodes[n]
            node.a_p, node.a_q = downward(node, nodes[node.parent].a_p, nodes[node.parent].a_q)
            if n == row.node:
                node.a_p, node.a_q = row.curve * node.move_p, row.curve * node.move_q
    for i in range(len(units)):
        unit, leaf = units[i], nodes[shared + i]
        p, q = problem.slopes[j, 2 * i], problem.slopes[j, 2 * i + 1]
        value += p * leaf.move_p + q * leaf.move_q
        if j == 0 or row.curve > 0:
            p, q = p + leaf.a_p, q + leaf.a_q
        scratch.slopes[j, 2 * i], scratch.slopes[j, 2 * i + 1] = unit.p_max * p, unit.q_max * q
        unit.residual_p += dual * unit.p_max * p
        unit.residual_q += dual * unit.q_max * q
    return value
