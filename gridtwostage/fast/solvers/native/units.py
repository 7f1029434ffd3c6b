"""Equation (7), compiled: all that the solver knows of a fast unit's feasible set.

The unknowns are shares, p = p_low + p_max × share_p and q = q_max × share_q, so that the set keeps an
interior at night and at unity power factor. In shares, the unit's pairs are

    0      p ≤ 1
    1, 2   ± slope × q ≤ tilt × p + (1 − tilt)       tilt is the share of Q's room that p_max brings
    3      ½ (|(p_low + p_max p, q_max q)|² / rating² − 1) ≤ 0
    4      p ≥ 0                                     left out where pairs 1 and 2 imply it for every unit

A set has one of two shapes. A WEDGE reaches from p = 0, or from a floor, to the power available. A STRIP lies
between two bounds on p, with a fixed bound on q. In both, p_max is the width.
"""

import math

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner
from gridtwostage.problem.connection import ANY_FLOW, EXPORTING, IMPORTING

WEDGE, STRIP = range(2)
# A floor stays under this share of the rating, so that the set keeps an interior.
_HIGHEST_FLOOR = 0.99
# Under this share of its rating, a unit's cost curves no further.
_DARK = 1e-3


@inner
def begin_wedge(unit: Records, available_mw: float) -> None:
    unit.p_low, unit.p_max = 0.0, min(max(available_mw, 0.0), unit.rating)
    room = unit.q_at_zero + unit.q_per_p * unit.p_max
    unit.q_max, unit.slope = min(room, unit.rating), unit.rating / max(room, unit.rating)
    unit.p = unit.q = 0.0


@inner
def apply_terms(unit: Records, terms: Records) -> None:
    """Follows `begin_wedge` or `begin_strip`. `terms` is one record of `UNIT_TERMS`."""
    high = min(unit.p_low + unit.p_max, terms.most_mw)
    if unit.feasible_set == STRIP:
        unit.p_low = min(max(unit.p_low, terms.least_mw), terms.most_mw)
        unit.p_max = max(high - unit.p_low, 0.0)
        return
    unit.p_low = min(max(terms.least_mw, 0.0), high, _HIGHEST_FLOOR * unit.rating)
    unit.p_max, room = high - unit.p_low, unit.q_at_zero + unit.q_per_p * high
    unit.tilt = unit.q_per_p * unit.p_max / room if room > 0 else 1.0
    unit.q_max = min(room, unit.rating)
    unit.price, unit.target = -terms.price, high
    unit.stiffness = terms.steepness / max(high, _DARK * unit.rating)


@inner
def begin_strip(unit: Records, own: Records, price: float, mode: int) -> float:
    """`own` is its `PowerRange`. Returns how much more a MW costs when delivered than when taken.

    That is never below zero, as it would be at a negative price if it could take and deliver at once.
    """
    low = own.low_mw if own.may_import or mode in (ANY_FLOW, EXPORTING) else max(own.low_mw, 0.0)
    high = own.high_mw if own.may_export or mode in (ANY_FLOW, IMPORTING) else min(own.high_mw, 0.0)
    unit.p_low, unit.p_max, unit.q_max, unit.slope = low, max(high - low, 0.0), unit.q_at_zero, 1.0
    unit.p, unit.q, unit.stiffness = 0.0, 0.0, own.stiffness * unit.price_per_size
    unit.price, unit.target = (price + own.price_shift) * own.efficiency, own.target_mw
    return max(unit.price / own.efficiency**2 + own.cost_per_mwh - unit.price, 0.0)


@inner
def own_slope(unit: Records) -> float:
    """Of the unit's own cost in p, but for a strip's kink."""
    return unit.price + unit.stiffness * (unit.p - unit.target)


@inner
def project(unit: Records, precision: float) -> None:
    """Make the limits hold exactly. A share within the solver's precision of an end is put on it."""
    p = 1.0 if unit.share_p > 1 - precision else unit.share_p if unit.share_p > precision else 0.0
    room = (unit.tilt * p + (1 - unit.tilt)) / unit.slope
    q = min(max(unit.share_q, -room), room) if abs(unit.share_q) < 1e9 else 0.0
    if unit.feasible_set == STRIP or unit.p_low > 0:
        # Toward the circle's centre first: at full power, a sliver of P is worth a great deal of Q.
        power = unit.p_low + unit.p_max * p
        size = math.sqrt(power**2 + (unit.q_max * q) ** 2) / unit.rating
        if size > 1 and unit.p_max > 0:
            p = min(max((power / size - unit.p_low) / unit.p_max, 0.0), 1.0)
        room = math.sqrt(max(unit.rating**2 - (unit.p_low + unit.p_max * p) ** 2, 0.0)) / max(
            unit.q_max, 1e-100
        )
        room = min(room, (unit.tilt * p + (1 - unit.tilt)) / unit.slope)
        unit.share_p, unit.share_q = p, min(max(q, -room), room)
        return
    size = math.sqrt((unit.p_max * p) ** 2 + (unit.q_max * q) ** 2) / unit.rating
    unit.share_p, unit.share_q = p / max(size, 1.0), q / max(size, 1.0)


@inner
def cheapest(unit: Records, price_p: float, price_q: float) -> tuple[float, float]:
    """The (p, q) of the set with the least price · (p, q), in MW and Mvar."""
    corner = math.sqrt((unit.rating**2 - unit.q_at_zero**2) / (1 + unit.q_per_p**2))
    size = math.sqrt(price_p**2 + price_q**2)
    p = max(abs(price_p) * unit.rating / size, corner) if size > 0 else corner
    if price_p > 0:
        p = -p if unit.feasible_set == STRIP else corner
    p = min(max(p, unit.p_low), unit.p_low + unit.p_max)
    q = min(unit.q_at_zero + unit.q_per_p * p, math.sqrt(max(unit.rating**2 - p * p, 0.0)))
    at_floor = min(
        unit.q_at_zero + unit.q_per_p * unit.p_low, math.sqrt(max(unit.rating**2 - unit.p_low**2, 0.0))
    )
    if unit.feasible_set == WEDGE and price_p * (p - unit.p_low) > abs(price_q) * (q - at_floor):
        p, q = unit.p_low, at_floor
    return p, -math.copysign(q, price_q)


@inner
def _circle_slope(unit: Records) -> tuple[float, float]:
    p = unit.p_low + unit.p_max * unit.share_p
    return unit.p_max * p * unit.per_square, unit.q_max**2 * unit.share_q * unit.per_square


@inner
def unit_residuals(unit: Records, pairs: Records, k: int, count: int, price_p: float, price_q: float) -> None:
    """Of its `count` pairs from k on, and of stationarity at these prices on its power."""
    p, q, (g_p, g_q) = unit.share_p, unit.share_q, _circle_slope(unit)
    room = unit.tilt * p + (1 - unit.tilt)
    pairs[k].residual = p - 1 + pairs[k].gap
    pairs[k + 1].residual = unit.slope * q - room + pairs[k + 1].gap
    pairs[k + 2].residual = -unit.slope * q - room + pairs[k + 2].gap
    pairs[k + 3].residual = (
        0.5 * ((unit.p_low + unit.p_max * p) ** 2 * unit.per_square + g_q * q - 1) + pairs[k + 3].gap
    )
    lead, lag, circle = pairs[k + 1].dual, pairs[k + 2].dual, pairs[k + 3].dual
    unit.residual_p = unit.p_max * price_p + pairs[k].dual - unit.tilt * (lead + lag) + circle * g_p
    unit.residual_q = unit.q_max * price_q + unit.slope * (lead - lag) + circle * g_q
    if count > 4:
        pairs[k + 4].residual = pairs[k + 4].gap - p
        unit.residual_p -= pairs[k + 4].dual


@inner
def factorise_unit(unit: Records, leaf: Records, pairs: Records, k: int, count: int, floor: float) -> None:
    """Factorise its 2 × 2 block of the Hessian, and leave the inverse, in MW and Mvar, in the leaf's c."""
    lead, lag = pairs[k + 1].dual * pairs[k + 1].per_gap, pairs[k + 2].dual * pairs[k + 2].per_gap
    circle, (g_p, g_q), slope, tilt = (
        pairs[k + 3].dual * pairs[k + 3].per_gap,
        _circle_slope(unit),
        unit.slope,
        unit.tilt,
    )
    own_p = floor + pairs[k].dual * pairs[k].per_gap + pairs[k + 3].dual * unit.p_max**2 * unit.per_square
    own_p += leaf.weight_p * unit.p_max**2
    if count > 4:
        own_p += pairs[k + 4].dual * pairs[k + 4].per_gap
    own_q = floor + pairs[k + 3].dual * unit.q_max**2 * unit.per_square + leaf.weight_q * unit.q_max**2
    rest_p, rest_q = (lead + lag) * tilt**2 + circle * g_p * g_p, (lead + lag) * slope**2 + circle * g_q * g_q
    pp, pq, qq = own_p + rest_p, (lag - lead) * slope * tilt + circle * g_p * g_q, own_q + rest_q
    # The determinant as a sum of positive terms: pp·qq − pq² cancels once a limit is active.
    determinant = own_p * qq + own_q * rest_p + 4 * lead * lag * (slope * tilt) ** 2
    determinant += circle * (lead * (tilt * g_q + slope * g_p) ** 2 + lag * (tilt * g_q - slope * g_p) ** 2)
    per_pp, per_determinant = 1.0 / pp, 1.0 / determinant
    unit.pivot_p, unit.lower, unit.pivot_q = per_pp, pq * per_pp, pp * per_determinant
    leaf.c_pp, leaf.c_qq = unit.p_max**2 * qq * per_determinant, unit.q_max**2 * pp * per_determinant
    leaf.c_pq = -unit.p_max * unit.q_max * pq * per_determinant


@inner
def unit_right_side(unit: Records, pairs: Records, k: int, count: int) -> tuple[float, float]:
    """Its two entries on the right of the Newton system."""
    top, lead, lag, circle = _pull(pairs[k]), _pull(pairs[k + 1]), _pull(pairs[k + 2]), _pull(pairs[k + 3])
    g_p, g_q = _circle_slope(unit)
    p = unit.tilt * (lead + lag) - top - circle * g_p - unit.residual_p
    if count > 4:
        p += _pull(pairs[k + 4])
    return p, unit.slope * (lag - lead) - circle * g_q - unit.residual_q


@inner
def follow_unit(unit: Records, pairs: Records, k: int, count: int, p: float, q: float) -> None:
    """How its pairs change when its shares step by (p, q)."""
    g_p, g_q = _circle_slope(unit)
    _follow(pairs[k], p)
    _follow(pairs[k + 1], unit.slope * q - unit.tilt * p)
    _follow(pairs[k + 2], -unit.slope * q - unit.tilt * p)
    _follow(pairs[k + 3], g_p * p + g_q * q)
    if count > 4:
        _follow(pairs[k + 4], -p)


@inner
def _pull(pair: Records) -> float:
    """How a limit's dual changes if the unit stays where it is."""
    return (pair.push + pair.dual * pair.residual) * pair.per_gap


@inner
def _follow(pair: Records, change: float) -> None:
    pair.d_gap = -pair.residual - change
    pair.d_dual = (pair.push - pair.dual * pair.d_gap) * pair.per_gap
