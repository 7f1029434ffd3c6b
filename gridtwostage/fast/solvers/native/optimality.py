"""Whether the set-points are optimal on the grid model itself, whatever the subproblem's solver claims."""

import math

from gridtwostage.arrays import Floats, Records
from gridtwostage.fast.slot import Terms
from gridtwostage.fast.solvers.native.limits import group_slack
from gridtwostage.fast.solvers.native.pricing import marginal_price, price_gap
from gridtwostage.fast.solvers.native.subproblem import DEVIATION, GROUPS, Subproblem
from gridtwostage.fast.solvers.native.units import cheapest, own_slope
from gridtwostage.jit import inner

# The duality gap that an answer may have, as a share of the fast stage's cost scale.
_GAP = 1e-6
# The gap is of first order, so in a nearly flat valley it far overstates what is left to gain. A slot that is
# still moving may stop at these multiples of it, after its patience and after 2.5 times that.
WIDER_GAP, WIDEST_GAP = 30.0, 300.0


# On a nodal grid, this share of a unit's own curvature is counted on in every direction.
_SURE_CURVATURE = 0.5
# There a subproblem is solved to the first share of the scale, or to the second while its rows are new.
# It starts again from the gap that is left, within the last two.
_FINEST, _ROUGHEST, _NEAREST, _FURTHEST = 1e-6, 1e-4, 1e-4, 3e-2


@inner
def fit_precision(terms: Terms, header: Records, gap: float) -> None:
    """`gap` is as `duality_gap` gives it."""
    header.precision = _ROUGHEST if gap == math.inf else _FINEST
    header.again = min(max(gap * _GAP * terms.ease, _NEAREST), _FURTHEST)


@inner
def gap_allowed(patience_spent: float) -> float:
    return 1.0 if patience_spent < 1 else WIDER_GAP if patience_spent < 2.5 else WIDEST_GAP


@inner
def duality_gap(
    terms: Terms, adjoint: Records, problem: Subproblem, prices: Floats, damping: float, at_kink: bool
) -> float:
    """How much cheaper the slot could be, in units of what is allowed. For LinDistFlow this is a bound.

    `at_kink` says that the steps go back and forth across a kink, as at the end of a load's voltage range.
    The gradient never vanishes there, and what is left to gain lies within the last step.
    """
    units, rows, header = problem.units, problem.rows, problem.header[0]
    price = marginal_price(problem)
    gap, allowed = (
        price_gap(terms, problem),
        _GAP * (terms.ease * terms.cost_scale if terms.ease > 1 else header.scale),
    )
    for n in range(len(prices) if terms.ease > 1 else 0):
        allowed += terms.leeway * abs(prices[n])
    for group in range(DEVIATION + 1, GROUPS):
        slack = group_slack(terms, problem, group)
        unspent = problem.penalty[group]
        for j in range(header.rows):
            if rows[j].group == group:
                gap += abs(rows[j].multiplier * (slack - rows[j].value))
                unspent -= rows[j].multiplier
                allowed += terms.leeway * abs(rows[j].multiplier)
        # A limit that could be met must be, however little its penalty adds.
        if slack > 0 and unspent > 0.5 * problem.penalty[group] and slack > 2 * terms.leeway:
            gap += allowed * WIDEST_GAP
        gap += abs(unspent) * slack
    for i in range(len(units)):
        units[i].linear_p, units[i].linear_q = -adjoint[units[i].outlet].p, -adjoint[units[i].outlet].q
        units[i].linear_p += own_slope(units[i])
    for b in range(len(problem.surpluses)):
        surplus = problem.surpluses[b]
        gap += abs(surplus.price * max(surplus.value, 0.0) - surplus.multiplier * surplus.value)
        for i in range(problem.nodes[surplus.node].first, problem.nodes[surplus.node].last):
            units[i].linear_p += surplus.multiplier
    for i in range(len(units)):
        unit = units[i]
        p, q = cheapest(unit, unit.linear_p, unit.linear_q)
        gain = unit.linear_p * (unit.p - p) + unit.linear_q * (unit.q - q)
        leaf = problem.nodes[header.shared + i]
        if terms.ease > 1 and damping == 0:
            # The unit's own losses end the gain before it gets there.
            bend = (
                _SURE_CURVATURE
                * (price * leaf.loss_curve + leaf.curvature)
                * ((unit.p - p) ** 2 + (unit.q - q) ** 2)
            )
            gain = gain * gain / (2 * bend) if bend > max(gain, 0.0) else gain
        in_step = abs(unit.linear_p * unit.p_max * unit.step_p) + abs(
            unit.linear_q * unit.q_max * unit.step_q
        )
        gap += min(gain, in_step) if at_kink else gain
    return gap / allowed
