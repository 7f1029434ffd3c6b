"""A `Subproblem` at the interior-point method's current point: residuals, slopes and curvatures."""

from gridtwostage.compiled.jit import inner, routine
from gridtwostage.compiled.lanes import WIDTH, load, store
from gridtwostage.fast.solvers.native.dense import combine, entry, multiply, set_entry
from gridtwostage.fast.solvers.native.subproblem import (
    GROUPS,
    MEMBERS,
    VALUES,
    WEIGHTS,
    Scratch,
    Subproblem,
    downward,
    first_pairs,
    row_blocks,
    upward,
)
from gridtwostage.fast.solvers.native.units import unit_residuals

# Large multipliers leave less precision, so this many times what the limits cost is added to the scale.
_LIMIT_COST_WEIGHT = 30.0


@inner
def lay_out(problem: Subproblem, scratch: Scratch) -> None:
    """The slopes of the rows and the modes at Δ = 0, in shares, and the groups' members."""
    units, header, slopes, blocks = problem.units, problem.header[0], scratch.slopes, row_blocks(problem)
    for g in range(header.rows // WIDTH):
        for i in range(len(units)):
            store(slopes, g, 2 * i, units[i].p_max * load(problem.slopes, g, 2 * i))
            store(slopes, g, 2 * i + 1, units[i].q_max * load(problem.slopes, g, 2 * i + 1))
    for j in range(header.rows - header.rows % WIDTH, WIDTH * blocks):
        m = j - header.rows
        for i in range(len(scratch.step)):
            slope = (
                entry(problem.slopes, j, i)
                if m < 0
                else problem.directions[m, i]
                if m < header.modes
                else 0.0
            )
            set_entry(slopes, j, i, slope * (units[i >> 1].q_max if i & 1 else units[i >> 1].p_max))
    for j in range(WIDTH * blocks):
        for group in range(GROUPS):
            scratch.by_row[MEMBERS + group, j] = j < header.rows and problem.rows[j].group == group


@routine
def measure(problem: Subproblem, scratch: Scratch, count: int) -> tuple[float, float, float]:
    """Returns the duality gap, what the residuals could cost, and the scale to judge both by."""
    pairs, header = scratch.pairs, problem.header[0]
    first_group, first_surplus, first_row = first_pairs(problem)
    price = header.price + pairs[first_row].dual
    values, weights, blocks = scratch.by_row[VALUES], scratch.by_row[WEIGHTS], row_blocks(problem)
    losses = _flows(problem, scratch, price)
    multiply(scratch.slopes, blocks, scratch.spare, scratch.by_row, VALUES)
    losses += _modes(problem, scratch, price)
    for g in range(GROUPS):
        pairs[first_group + g].residual = problem.penalty[g] - pairs[first_group + g].dual
    gap = infeasibility = limit_cost = 0.0
    for j in range(header.rows):
        row, pair = problem.rows[j], pairs[first_row + j]
        weights[j] = price if j == 0 else pair.dual
        change = _curved_row(problem, scratch, j, pair.dual) if j == 0 or row.curve > 0 else values[j]
        slack = pairs[first_group + row.group]
        pair.residual = row.value + change + (losses if j == 0 else 0.0) - slack.gap + pair.gap
        slack.residual -= pair.dual
        limit_cost += pair.dual * row.span if j > 0 else 0.0
    combine(scratch.slopes, 0, blocks, scratch.by_row, WEIGHTS, scratch.spare)
    for i in range(len(problem.units)):
        unit, leaf, each = problem.units[i], problem.nodes[header.shared + i], header.unit_pairs
        unit_residuals(unit, pairs, each * i, each, unit.linear_p + leaf.y_p, unit.linear_q + leaf.y_q)
        unit.residual_p += scratch.spare[2 * i]
        unit.residual_q += scratch.spare[2 * i + 1]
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
def _flows(problem: Subproblem, scratch: Scratch, price: float) -> float:
    """Each node's move and weight. Returns the losses' curved part. Its slope is in a, the rest in y.

    The units' moves, in shares, go into `scratch.spare`.
    """
    units, nodes, shared, losses = problem.units, problem.nodes, problem.header[0].shared, 0.0
    for n in range(shared):
        nodes[n].move_p = nodes[n].move_q = 0.0
    for i in range(len(units)):
        unit, leaf = units[i], nodes[shared + i]
        p, q = unit.share_p - unit.last_p, unit.share_q - unit.last_q
        scratch.spare[2 * i], scratch.spare[2 * i + 1] = p, q
        leaf.move_p, leaf.move_q = unit.p_max * p, unit.q_max * q
    for n in range(len(nodes) - 1, 0, -1):
        node = nodes[n]
        p, q = upward(node, node.move_p, node.move_q)
        nodes[node.parent].move_p += p
        nodes[node.parent].move_q += q
        node.weight_q = price * node.loss_curve + node.curvature
        node.weight_p = node.weight_q + node.stiffness
        losses += 0.5 * node.loss_curve * (node.move_p**2 + node.move_q**2)
    nodes[0].a_p = nodes[0].a_q = nodes[0].y_p = nodes[0].y_q = 0.0
    for n in range(1, len(nodes)):
        node = nodes[n]
        p, q = downward(node, nodes[node.parent].a_p, nodes[node.parent].a_q)
        node.a_p, node.a_q = p + node.loss_curve * node.move_p, q + node.loss_curve * node.move_q
        p, q = downward(node, nodes[node.parent].y_p, nodes[node.parent].y_q)
        node.y_p = p + (node.curvature + node.stiffness) * node.move_p
        node.y_q = q + node.curvature * node.move_q
    return losses


@inner
def _modes(problem: Subproblem, scratch: Scratch, price: float) -> float:
    """As `_flows`, from the modes' `VALUES`. The losses' slope goes into `spare`, the rest into `WEIGHTS`."""
    header, moves, weights, losses = problem.header[0], scratch.by_row[VALUES], scratch.by_row[WEIGHTS], 0.0
    for j in range(WIDTH * row_blocks(problem)):
        weights[j] = 0.0
    for m in range(header.modes):
        mode, j = problem.modes[m], header.rows + m
        mode.weight, weights[j] = price * mode.loss_curve + mode.curvature, mode.loss_curve * moves[j]
        losses += 0.5 * weights[j] * moves[j]
    if header.modes:
        combine(
            scratch.slopes, header.rows // WIDTH, row_blocks(problem), scratch.by_row, WEIGHTS, scratch.spare
        )
    for m in range(header.modes):
        weights[header.rows + m] = problem.modes[m].curvature * moves[header.rows + m]
    return losses


@inner
def _curved_row(problem: Subproblem, scratch: Scratch, j: int, dual: float) -> float:
    """Its change from Δ = 0, but for the losses' curved part. Its slope here goes into `scratch.slopes`."""
    units, nodes, header, row = problem.units, problem.nodes, problem.header[0], problem.rows[j]
    own, change = nodes[row.node], 0.0
    if j > 0:
        change = 0.5 * row.curve * (own.move_p**2 + own.move_q**2)
        own.weight_p += dual * row.curve
        own.weight_q += dual * row.curve
        for n in range(1, len(nodes)):
            node = nodes[n]
            node.a_p, node.a_q = downward(node, nodes[node.parent].a_p, nodes[node.parent].a_q)
            if n == row.node:
                node.a_p, node.a_q = row.curve * node.move_p, row.curve * node.move_q
    for i in range(len(units)):
        unit, leaf = units[i], nodes[header.shared + i]
        p, q = entry(problem.slopes, j, 2 * i), entry(problem.slopes, j, 2 * i + 1)
        change += p * leaf.move_p + q * leaf.move_q
        p, q = unit.p_max * (p + leaf.a_p), unit.q_max * (q + leaf.a_q)
        if j == 0 and header.modes:
            p, q = p + scratch.spare[2 * i], q + scratch.spare[2 * i + 1]
        set_entry(scratch.slopes, j, 2 * i, p)
        set_entry(scratch.slopes, j, 2 * i + 1, q)
    return change
