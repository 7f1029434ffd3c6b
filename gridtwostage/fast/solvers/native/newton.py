"""The interior-point method's Newton system.

Losses couple the units only along their tree, so the Hessian is eliminated from the leaves in
O(units). The few limit rows then leave a small dense system in their multipliers. A mode is one more such
row, which gives way by one over its curvature.
"""

import math

from gridtwostage.arrays import Floats, Records
from gridtwostage.fast.solvers.native.subproblem import (
    Scratch,
    Subproblem,
    downward,
    first_pairs,
    upward,
)
from gridtwostage.fast.solvers.native.units import factorise_unit
from gridtwostage.jit import inner, vectorised

# Keeps the system regular where the cost is flat, as between two units on one bus. The kink of their
# common surplus magnifies the rounding in that flat direction, so they need more.
_REGULARISATION, _UNDER_KINK = 1e-8, 3e-5


@inner
def factorise(problem: Subproblem, scratch: Scratch, scale: float) -> None:
    """`nodes[n].weight_*` must hold the Lagrangian's curvature in the flows through each node."""
    units, nodes, pairs, header = problem.units, problem.nodes, scratch.pairs, problem.header[0]
    for n in range(header.shared):
        nodes[n].c_pp = nodes[n].c_pq = nodes[n].c_qq = 0.0
    for i in range(len(units)):
        leaf, each = nodes[header.shared + i], header.unit_pairs
        kinked = len(problem.surpluses) > 0 and leaf.loss_curve == 0
        floor = (_UNDER_KINK if kinked else _REGULARISATION) * scale / len(units)
        factorise_unit(units[i], leaf, pairs, each * i, each, floor)
        _pass_up(leaf, nodes[leaf.parent])
    for n in range(header.shared - 1, 0, -1):
        node = nodes[n]
        w_p, w_q = node.weight_p, node.weight_q
        spread = max(node.c_pp * node.c_qq - node.c_pq**2, 0.0)
        per = 1.0 / (1 + node.c_pp * w_p + node.c_qq * w_q + spread * w_p * w_q)
        node.m_pp, node.m_pq = (1 + node.c_qq * w_q) * per, -node.c_pq * w_q * per
        node.m_qp, node.m_qq = -node.c_pq * w_p * per, (1 + node.c_pp * w_p) * per
        node.c_pp, node.c_qq = (node.c_pp + spread * w_q) * per, (node.c_qq + spread * w_p) * per
        node.c_pq *= per
        _pass_up(node, nodes[node.parent])
    _factorise_rows(problem, scratch)


@inner
def _pass_up(node: Records, above: Records) -> None:
    """c is how far a node's flow gives way to a price on it. The parent's gains g c gᵀ."""
    pp, qp = upward(node, node.c_pp, node.c_pq)
    pq, qq = upward(node, node.c_pq, node.c_qq)
    above.c_pp += pp * node.g_pp + pq * node.g_pq
    above.c_pq += pp * node.g_qp + pq * node.g_qq
    above.c_qq += qp * node.g_qp + qq * node.g_qq


@inner
def _factorise_rows(problem: Subproblem, scratch: Scratch) -> None:
    rows, pairs, schur, slopes = problem.rows, scratch.pairs, scratch.schur, scratch.slopes
    first_group, _, first_row = first_pairs(problem)
    count = problem.header[0].rows
    size = count + problem.header[0].modes
    for j in range(size):
        response = scratch.responses[j]
        for i in range(len(response)):
            response[i] = slopes[j, i]
        apply_inverse(problem, response)
    _products(scratch.responses, slopes, size, schur)
    for j in range(size):
        if j < count:
            group, pair = rows[j].group, pairs[first_row + j]
            give, own = pairs[first_group + group].gap / pairs[first_group + group].dual, pair.gap / pair.dual
        else:
            group, give, own = -1, 0.0, 1 / max(problem.modes[j - count].weight, 1e-100)
        for k in range(j):
            entry = schur[j, k] + (give if j < count and rows[k].group == group else 0.0)
            schur[j, k] = (entry - dot(schur[j, :k], schur[k, :k])) * schur[k, k]
        entry = schur[j, j] + give + own
        # Twin rows, as across a switch, leave a pivot that is all rounding.
        schur[j, j] = 1.0 / math.sqrt(max(entry - dot(schur[j, :j], schur[j, :j]), 1e-13 * abs(entry)))


@vectorised
def _products(left: Floats, right: Floats, size: int, out: Floats) -> None:
    """The lower half of left rightᵀ, for the first `size` rows. Blocks of 3 × 3 save reading."""
    whole = size - size % 3
    for j in range(0, whole, 3):
        a, b, c = left[j], left[j + 1], left[j + 2]
        for k in range(0, j + 1, 3):
            x, y, z = right[k], right[k + 1], right[k + 2]
            ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            for i in range(len(a)):
                ax, ay, az = ax + a[i] * x[i], ay + a[i] * y[i], az + a[i] * z[i]
                bx, by, bz = bx + b[i] * x[i], by + b[i] * y[i], bz + b[i] * z[i]
                cx, cy, cz = cx + c[i] * x[i], cy + c[i] * y[i], cz + c[i] * z[i]
            out[j, k], out[j, k + 1], out[j, k + 2] = ax, ay, az
            out[j + 1, k], out[j + 1, k + 1], out[j + 1, k + 2] = bx, by, bz
            out[j + 2, k], out[j + 2, k + 1], out[j + 2, k + 2] = cx, cy, cz
    for j in range(whole, size):
        for k in range(j + 1):
            out[j, k] = dot(left[j], right[k])


@inner
def solve_rows(schur: Floats, values: Floats, count: int) -> None:
    for j in range(count):
        values[j] = (values[j] - dot(schur[j, :j], values[:j])) * schur[j, j]
    for j in range(count - 1, -1, -1):
        values[j] *= schur[j, j]
        for k in range(j):
            values[k] -= schur[j, k] * values[j]


@inner
def apply_inverse(problem: Subproblem, vector: Floats) -> None:
    """Multiply `vector`, in place, by the inverse of the Hessian that `factorise` eliminated."""
    units, nodes, shared = problem.units, problem.nodes, problem.header[0].shared
    if problem.header[0].separate:
        for i in range(len(units)):
            unit, p = units[i], vector[2 * i]
            q = (vector[2 * i + 1] - unit.lower * p) * unit.pivot_q
            vector[2 * i], vector[2 * i + 1] = p * unit.pivot_p - unit.lower * q, q
        return
    for n in range(shared):
        nodes[n].a_p = nodes[n].a_q = 0.0
    for n in range(len(nodes) - 1, 0, -1):
        node = nodes[n]
        if n >= shared:
            unit, i = units[n - shared], 2 * (n - shared)
            q = (vector[i + 1] - unit.lower * vector[i]) * unit.pivot_q
            p, q = unit.p_max * (vector[i] * unit.pivot_p - unit.lower * q), unit.q_max * q
        else:
            p, q = node.m_pp * node.a_p + node.m_pq * node.a_q, node.m_qp * node.a_p + node.m_qq * node.a_q
            node.a_p, node.a_q = p, q
        p, q = upward(node, p, q)
        nodes[node.parent].a_p += p
        nodes[node.parent].a_q += q
    nodes[0].y_p = nodes[0].y_q = 0.0
    for n in range(1, shared):
        node = nodes[n]
        y_p, y_q = downward(node, nodes[node.parent].y_p, nodes[node.parent].y_q)
        node.y_p = y_p + node.weight_p * (node.a_p - node.c_pp * y_p - node.c_pq * y_q)
        node.y_q = y_q + node.weight_q * (node.a_q - node.c_pq * y_p - node.c_qq * y_q)
    for i in range(len(units)):
        unit, leaf = units[i], nodes[shared + i]
        y_p, y_q = downward(leaf, nodes[leaf.parent].y_p, nodes[leaf.parent].y_q)
        p, q = vector[2 * i] - unit.p_max * y_p, vector[2 * i + 1] - unit.q_max * y_q
        vector[2 * i + 1] = (q - unit.lower * p) * unit.pivot_q
        vector[2 * i] = p * unit.pivot_p - unit.lower * vector[2 * i + 1]


@vectorised
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
