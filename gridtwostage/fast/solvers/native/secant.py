"""Curvature that a nodal grid's loss modes leave out, learnt from how the gradient changes.

Most of it comes from loads that turn into impedances above or below some voltage. Each lesson is a mode of
its own, by the symmetric rank-one rule, and is kept from slot to slot.
"""

import math

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner
from gridtwostage.fast.solvers.native.dense import entry
from gridtwostage.fast.solvers.native.pricing import marginal_price
from gridtwostage.fast.solvers.native.subproblem import LEARNT_MODES, Subproblem
from gridtwostage.fast.solvers.native.units import STRIP

# A step teaches something if it met this share more or less curvature than the subproblem had. With less, the
# earlier lessons fade, down to the second share. This many times more is a load's jump, and no curvature.
_SURPRISE, _LEAST_KEPT, _JUMP = 0.3, 0.1, 10.0
# A miss that lies nearly across its step comes from something else, such as old slopes.
_LEAST_COSINE = 0.05


@inner
def learn_curvature(problem: Subproblem, adjoint: Records) -> None:
    """Follows the gradient at a subproblem's answer, while `linear` and the modes are still that one's."""
    units, header, price = problem.units, problem.header[0], marginal_price(problem)
    miss, step, expected = problem.directions[-1], problem.directions[-2], 0.0
    for i in range(len(units)):
        unit, leaf = units[i], problem.nodes[header.shared + i]
        p, q, weight = (
            unit.p_max * unit.step_p,
            unit.q_max * unit.step_q,
            price * leaf.loss_curve + leaf.curvature,
        )
        step[2 * i], step[2 * i + 1], expected = p, q, expected + weight * (p * p + q * q)
        miss[2 * i] = -adjoint[unit.connection_point].p - unit.linear_p - weight * p
        miss[2 * i + 1] = -adjoint[unit.connection_point].q - unit.linear_q - weight * q
    for m in range(header.modes):
        mode, direction, move = problem.modes[m], problem.directions[m], 0.0
        for i in range(len(step)):
            move += direction[i] * step[i]
        pull = (price * mode.loss_curve + mode.curvature) * move
        expected += pull * move
        for i in range(len(step)):
            miss[i] -= pull * direction[i]
    for j in range(header.rows):
        multiplier = problem.rows[j].multiplier if j else price
        for i in range(len(step)):
            miss[i] -= multiplier * entry(problem.slopes, j, i)
    more = size = length = 0.0
    for i in range(len(step)):
        # A unit's own cost is no part of the grid's gradient.
        unit = units[i // 2]
        has_cost = unit.feasible_set == STRIP or unit.price != 0 or unit.stiffness != 0
        miss[i] = 0.0 if has_cost and i % 2 == 0 else miss[i]
        more, size, length = more + miss[i] * step[i], size + miss[i] ** 2, length + step[i] ** 2
    if more < -_SURPRISE * expected:
        for m in range(header.loss_modes, header.loss_modes + min(header.learnt, LEARNT_MODES)):
            problem.modes[m].curvature *= max(1 + more / expected, _LEAST_KEPT)
    elif _SURPRISE * expected < more < _JUMP * expected and more > _LEAST_COSINE * math.sqrt(size * length):
        m = header.loss_modes + header.learnt % LEARNT_MODES
        problem.modes[m].loss_curve, problem.modes[m].curvature = 0.0, 1 / more
        for i in range(len(step)):
            problem.directions[m, i] = miss[i]
        header.learnt += 1
