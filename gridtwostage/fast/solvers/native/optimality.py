"""Whether the set-points are optimal on the grid model itself, whatever the subproblem's solver claims."""

import math

from gridtwostage.arrays import Floats, Records
from gridtwostage.compiled.jit import inner, routine
from gridtwostage.fast.slot import GAP, SolverConstants
from gridtwostage.fast.solvers.native.limits import group_slack
from gridtwostage.fast.solvers.native.pricing import marginal_price, price_gap
from gridtwostage.fast.solvers.native.subproblem import DEVIATION, GROUPS, TIGHT_GROUP, Subproblem
from gridtwostage.fast.solvers.native.units import STRIP, cheapest, own_slope

# The gap is of first order, so in a nearly flat valley it far overstates what is left to gain. A slot that is
# still moving may stop at these multiples of it, after its patience and after 2.5 times that.
WIDER_GAP, WIDEST_GAP = 30.0, 300.0
# What a strip may leave to gain, in price scales for each MW of its range: about 2% of its power.
_STRIP_GAP = 1e-4

# On a nodal grid, this share of a unit's own curvature is counted on in every direction.
_SURE_CURVATURE = 0.5
# The gaps at which a subproblem's solve ends, as shares of the scale: in a slot's first round, with new rows,
# and else. One with the same rows starts again from the gap that is left, within the last two.
_ALWAYS_FINE = 1e-8, 1e-8, 1e-8, 1e-5, 1e-5
_ON_TREE = 1e-4, 1e-6, 1e-8, 1e-6, 1e-5
_ON_NODES = 1e-4, 1e-4, 1e-6, 1e-4, 3e-2
# One that need only show that a slot costs enough ends at this share of what is at stake, and by the second.
_ESTIMATE, _ROUGHEST = 0.1, 1e-2


@inner
def fit_precision(constants: SolverConstants, progress: Records, header: Records, at_stake: float) -> None:
    """`at_stake` is how far `Answers.enough` lies under the other band's cost, if it is set."""
    first, new_rows, finest, nearest, furthest = (
        _ON_NODES if constants.nodal else _ON_TREE if progress.exact else _ALWAYS_FINE
    )
    header.precision = new_rows if progress.gap == math.inf else finest
    if progress.rounds == 1:
        header.precision = max(first, min(_ESTIMATE * at_stake / header.scale, _ROUGHEST) * progress.exact)
    header.again = min(max(progress.gap * GAP * constants.ease, nearest), furthest)


@inner
def beyond_cost(constants: SolverConstants, adjoint: Records, problem: Subproblem) -> float:
    """The dual bound on the slot's optimum, less the cost at these set-points."""
    rest = -price_gap(constants, problem) - _left_to_gain(constants, adjoint, problem, 0.0, False)
    for j in range(1, problem.header[0].rows):
        rest += problem.rows[j].multiplier * problem.rows[j].value
    return rest


@inner
def band_cost(problem: Subproblem, limits: Records) -> float:
    """The cost is convex in the limits, so widening the tight band saves no more than its multipliers say."""
    most = 0.0
    for j in range(1, problem.header[0].rows):
        row = problem.rows[j]
        if row.group == TIGHT_GROUP:
            limit = limits[row.terminal]
            room = limit.loose_high - limit.tight_high if row.side > 0 else limit.tight_low - limit.loose_low
            most += row.multiplier * max(room, 0.0)
    return most


@inner
def gap_allowed(patience_spent: float) -> float:
    return 1.0 if patience_spent < 1 else WIDER_GAP if patience_spent < 2.5 else WIDEST_GAP


@inner
def duality_gap(
    constants: SolverConstants,
    adjoint: Records,
    problem: Subproblem,
    prices: Floats,
    damping: float,
    at_kink: bool,
) -> float:
    """How much cheaper the slot could be, in units of what is allowed. For LinDistFlow this is a bound.

    `at_kink` says that the steps go back and forth across a kink, as at the end of a load's voltage range.
    The gradient never vanishes there, and what is left to gain lies within the last step.
    """
    rows, header = problem.rows, problem.header[0]
    gap, allowed = (
        price_gap(constants, problem),
        GAP * constants.ease * (constants.cost_scale if constants.nodal else header.scale),
    )
    # Where a limit or the peak sets the price, every error costs that much more.
    allowed *= max(abs(marginal_price(problem)) / constants.price_scale, 1.0)
    for n in range(len(prices) if constants.nodal else 0):
        allowed += constants.leeway * abs(prices[n])
    for group in range(DEVIATION + 1, GROUPS):
        slack = group_slack(constants, problem, group)
        unspent = problem.penalty[group]
        for j in range(header.rows):
            if rows[j].group == group:
                gap += abs(rows[j].multiplier * (slack - rows[j].value))
                unspent -= rows[j].multiplier
                allowed += constants.leeway * abs(rows[j].multiplier)
        # A limit that could be met must be, however little its penalty adds.
        if slack > 0 and unspent > 0.5 * problem.penalty[group] and slack > 2 * constants.leeway:
            gap += allowed * WIDEST_GAP
        gap += abs(unspent) * slack
    return (gap + _left_to_gain(constants, adjoint, problem, damping, at_kink)) / allowed


@inner
def strips_are_settled(constants: SolverConstants, problem: Subproblem) -> bool:
    """Follows `duality_gap`, which is too wide to show where a small strip should be.

    A first subproblem on a nodal grid has an earlier slot's slopes, so its error would last for many slots.
    """
    for i in range(len(problem.units)):
        unit = problem.units[i]
        room = unit.p - unit.p_low if unit.linear_p > 0 else unit.p_low + unit.p_max - unit.p
        if (
            unit.feasible_set == STRIP
            and abs(unit.linear_p) * room > _STRIP_GAP * constants.price_scale * unit.p_max
        ):
            return False
    return True


@routine
def _left_to_gain(
    constants: SolverConstants, adjoint: Records, problem: Subproblem, damping: float, at_kink: bool
) -> float:
    """The units' part of the gap: by how much they could lower the Lagrangian."""
    units, header, price, gap = problem.units, problem.header[0], marginal_price(problem), 0.0
    for i in range(len(units)):
        units[i].linear_p, units[i].linear_q = (
            -adjoint[units[i].connection_point].p,
            -adjoint[units[i].connection_point].q,
        )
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
        if constants.nodal and damping == 0:
            # The unit's own losses end the gain before it gets there.
            curve = price * leaf.loss_curve + leaf.curvature
            bend = _SURE_CURVATURE * (
                (curve + unit.stiffness) * (unit.p - p) ** 2 + curve * (unit.q - q) ** 2
            )
            gain = gain * gain / (2 * bend) if bend > max(gain, 0.0) else gain
        in_step = abs(unit.linear_p * unit.p_max * unit.step_p) + abs(
            unit.linear_q * unit.q_max * unit.step_q
        )
        gap += min(gain, in_step) if at_kink else gain
    return gap
