"""Mehrotra's predictor-corrector method on a `Subproblem`.

It takes the circles, the kink between the two prices and the elastic limits as they are, so one solve
replaces a search over prices and tangent cuts.
"""

import math

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner, routine
from gridtwostage.compiled.lanes import spread, store
from gridtwostage.fast.solvers.native.dense import combine, multiply, solve_dense
from gridtwostage.fast.solvers.native.newton import apply_inverse, factorise
from gridtwostage.fast.solvers.native.residuals import is_slack, lay_out, measure
from gridtwostage.fast.solvers.native.subproblem import (
    COLD,
    GROUPS,
    SAME_ROWS,
    VALUES,
    Scratch,
    Subproblem,
    first_pairs,
    row_blocks,
)
from gridtwostage.fast.solvers.native.units import follow_unit, unit_right_side

_MAX_STEPS = 60
# The duality gap at a cold start and at one with new rows, as shares of the fast stage's cost scale.
_START_GAP = 0.1, 3e-2


@inner
def solve_subproblem(problem: Subproblem, scratch: Scratch) -> None:
    """Leave the optimum, or the point where the steps ran out, in the shares and the rows' multipliers."""
    header, pairs = problem.header[0], scratch.pairs
    _, first_surplus, first_row = first_pairs(problem)
    count = first_row + header.rows
    solved = False
    lay_out(problem, scratch)
    while not solved:
        cold = header.start == COLD
        for step in range(_MAX_STEPS if cold else _MAX_STEPS // 2):
            if step == 0:
                _start(problem, scratch, cold)
            gap, infeasibility, scale = measure(problem, scratch, count)
            solved = gap + 0.1 * infeasibility < header.precision * scale
            if solved or math.isnan(gap + infeasibility):
                break
            for k in range(count):
                pair = pairs[k]
                per_both = 1.0 / (pair.gap * pair.dual)
                pair.per_gap, pair.per_dual = per_both * pair.dual, per_both * pair.gap
            factorise(problem, scratch, scale)
            _take_step(problem, scratch, count, gap, scale)
        header.start = SAME_ROWS if solved else COLD
        if cold:
            break
    for j in range(header.rows):
        problem.rows[j].multiplier = pairs[first_row + j].dual
    for b in range(len(problem.surpluses)):
        problem.surpluses[b].multiplier = pairs[first_surplus + 2 * b + 1].dual


@inner
def _start(problem: Subproblem, scratch: Scratch, cold: bool) -> None:
    """Centre every pair: from the middle of the units' ranges, or next to the last optimum."""
    units, rows, pairs, header = problem.units, problem.rows, scratch.pairs, problem.header[0]
    first_group, first_surplus, first_row = first_pairs(problem)
    count = first_row + header.rows
    first_gap = header.again if header.start == SAME_ROWS else _START_GAP[header.start]
    mu = first_gap * header.scale / (len(units) + 1)
    for i in range(len(units) if cold else 0):
        units[i].share_p, units[i].share_q = 0.7, 0.0
    for k in range(count):
        if cold or not is_slack(k, first_group, first_surplus, first_row):
            pairs[k].gap = 0.0
    for j in range(header.rows):
        pairs[first_row + j].dual = rows[j].multiplier
    measure(problem, scratch, count)
    for k in range(count):
        pair = pairs[k]
        if is_slack(k, first_group, first_surplus, first_row):
            penalty = (
                problem.penalty[k - first_group]
                if k < first_surplus
                else problem.surpluses[(k - first_surplus) // 2].price
            )
            pair.dual = penalty if cold else pair.dual
            pair.gap = max(pair.gap, mu / max(pair.dual, 0.01 * penalty))
        else:
            span = 0.3 if k < first_group else rows[k - first_row].span if k >= first_row else rows[0].span
            least_dual = mu / span if cold else math.sqrt(mu * header.scale) / span / 3
            pair.dual = 0.0 if cold else pair.dual
            pair.gap = max(-pair.residual, mu / max(pair.dual, least_dual))
        pair.dual = max(pair.dual, mu / pair.gap)


@inner
def _take_step(problem: Subproblem, scratch: Scratch, count: int, gap: float, scale: float) -> None:
    """The gaps and the duals each go as far as they can, as for a linear program."""
    pairs, target, trust, length, dual_length = scratch.pairs, 0.0, 0.0, 1.0, 1.0
    for corrector in range(2):
        for k in range(count):
            pair = pairs[k]
            pair.push = (
                target - pair.gap * pair.dual - (trust * pair.d_gap * pair.d_dual if corrector else 0.0)
            )
        _direction(problem, scratch)
        fall = dual_fall = 1e-9
        for k in range(count):
            pair = pairs[k]
            fall, dual_fall = (
                max(fall, -pair.d_gap * pair.per_gap),
                max(dual_fall, -pair.d_dual * pair.per_dual),
            )
        most = max(0.99, min(1 - 10 * gap / scale, 0.9999)) if corrector else 1.0
        length, dual_length = min(1.0, most / fall), min(1.0, most / dual_fall)
        if not corrector:
            trust, predicted = math.sqrt(min(length, dual_length)), 0.0
            for k in range(count):
                pair = pairs[k]
                predicted += (pair.gap + length * pair.d_gap) * (pair.dual + dual_length * pair.d_dual)
            target = (
                max(min(predicted / gap, 1.0) ** 3 * gap, 0.1 * problem.header[0].precision * scale) / count
            )
    for k in range(count):
        pairs[k].gap += length * pairs[k].d_gap
        pairs[k].dual += dual_length * pairs[k].d_dual
    for i in range(len(problem.units)):
        problem.units[i].share_p += length * scratch.step[2 * i]
        problem.units[i].share_q += length * scratch.step[2 * i + 1]


@routine
def _direction(problem: Subproblem, scratch: Scratch) -> None:
    """The Newton step that changes each pair's gap × dual by its `push`."""
    units, rows, pairs, step = problem.units, problem.rows, scratch.pairs, scratch.step
    count, each, row_step = problem.header[0].rows, problem.header[0].unit_pairs, scratch.by_row[VALUES]
    first_group, first_surplus, first_row = first_pairs(problem)
    for i in range(len(units)):
        step[2 * i], step[2 * i + 1] = unit_right_side(units[i], pairs, each * i, each)
    for b in range(len(problem.surpluses)):
        slack, pair = pairs[first_surplus + 2 * b], pairs[first_surplus + 2 * b + 1]
        node = problem.nodes[problem.surpluses[b].node]
        pull = _shortfall(pair, slack) / (pair.gap / pair.dual + slack.gap / slack.dual)
        for i in range(node.first, node.last):
            step[2 * i] -= units[i].p_max * pull
    responses, blocks, own = scratch.responses, row_blocks(problem), len(scratch.responses) - 1
    for i in range(len(step)):
        store(responses, own, i, spread(step[i]))
    apply_inverse(problem, scratch, responses, own)
    for i in range(len(step)):
        step[i] = responses[own, i, 0]
    multiply(scratch.slopes, blocks, step, scratch.by_row, VALUES)
    for j in range(count):
        row_step[j] += _shortfall(pairs[first_row + j], pairs[first_group + rows[j].group])
    solve_dense(scratch.lower, count + problem.header[0].modes, scratch.pivots, scratch.by_row, VALUES)
    combine(responses, 0, blocks, scratch.by_row, VALUES, scratch.spare)
    for i in range(len(step)):
        step[i] -= scratch.spare[i]
    for g in range(GROUPS):
        pairs[first_group + g].d_dual = pairs[first_group + g].residual
    for j in range(count):
        pairs[first_row + j].d_dual = row_step[j]
        pairs[first_group + rows[j].group].d_dual -= row_step[j]
    for b in range(len(problem.surpluses)):
        slack, pair = pairs[first_surplus + 2 * b], pairs[first_surplus + 2 * b + 1]
        node, moved = problem.nodes[problem.surpluses[b].node], _shortfall(pair, slack)
        for i in range(node.first, node.last):
            moved += units[i].p_max * step[2 * i]
        pair.d_dual = moved / (pair.gap / pair.dual + slack.gap / slack.dual)
        slack.d_dual = slack.residual - pair.d_dual
    for k in range(first_group, first_row + count):
        pair = pairs[k]
        pair.d_gap = (pair.push - pair.gap * pair.d_dual) * pair.per_dual
    for i in range(len(units)):
        follow_unit(units[i], pairs, each * i, each, step[2 * i], step[2 * i + 1])


@inner
def _shortfall(pair: Records, slack: Records) -> float:
    """How far an elastic row is from its target if no dual changes."""
    return (
        pair.residual + pair.push * pair.per_dual - (slack.push - slack.gap * slack.residual) * slack.per_dual
    )
