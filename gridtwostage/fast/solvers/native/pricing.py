"""The marginal price λ of the import, and the least price on losses (see `market.EffectivePrices`).

The import's cost is convex and piecewise linear. It has a kink at the block, and may have one at the peak and
at each limit of the connection, whose penalty is its step in price. The subproblem holds one kink, as its
row 0. Where λ ends at one of that kink's two prices and the import passes the next, the slot moves on to it.

Above the least price, losses are part of the import and cost λ. Below it they would earn, so they are
kept apart: row 0 sees them as a constant, taken from the last power flow, and the cost charges them the least
price. Each side is convex, and the two agree where they meet, so a slot crosses over between two rounds.
"""

import math

from gridtwostage.compiled.jit import inner, routine
from gridtwostage.fast.slot import Request, SolverConstants, import_bounds
from gridtwostage.fast.solvers.native.subproblem import COLD, DEVIATION, Subproblem
from gridtwostage.problem.connection import EXPORTING, IMPORT_LEEWAY, IMPORTING

# λ counts as at the meeting point within this share of its value, and as at a kink's price within this share
# of the price scale.
_MEETING, _AT_END = 1e-3, 1e-2
_EXPORT, _BLOCK, _PEAK, _IMPORT = range(4)


@inner
def marginal_price(problem: Subproblem) -> float:
    return problem.header[0].price + problem.rows[0].multiplier


@inner
def loss_surcharge(constants: SolverConstants, problem: Subproblem) -> float:
    """What losses cost beyond λ."""
    return max(constants.loss_price - marginal_price(problem), 0.0)


@inner
def begin_pricing(
    constants: SolverConstants, problem: Subproblem, request: Request, row: int, guess_mw: float
) -> None:
    """Lay out the kinks, and start at the one nearest to a guess of the import."""
    header, kinks, connection = problem.header[0], problem.kinks, request.connection[0]
    least, most = import_bounds(request, row)
    inset = min(2 * connection.leeway_mw, 0.5 * (most - least))
    least, most, penalty = least + inset, most - inset, constants.line_penalty / constants.power_scale
    if connection.mode == EXPORTING:
        most = max(min(most, -inset), least)
    elif connection.mode == IMPORTING:
        least = min(max(least, inset), most)
    header.kinks = 0
    _add_kink(problem, _EXPORT, least, penalty)
    _add_kink(problem, _BLOCK, request.z[constants.block], constants.high_price - constants.low_price)
    _add_kink(problem, _PEAK, connection.peak_mw, connection.peak_price)
    _add_kink(problem, _IMPORT, most, penalty)
    price, nearest = constants.low_price - (penalty if least > -math.inf else 0.0), math.inf
    for k in range(header.kinks):
        kink = kinks[k]
        kink.low, kink.high, price = price, price + kink.step, price + kink.step
        if least <= kink.mw <= most and abs(kink.mw - guess_mw) < nearest:
            header.kink, nearest = k, abs(kink.mw - guess_mw)
    here = kinks[header.kink]
    apart = here.high <= constants.loss_price or (
        here.kind == _EXPORT and guess_mw < here.mw and here.low < constants.loss_price
    )
    _take_side(constants, problem, apart, min(constants.loss_price, 0.0) if apart else constants.loss_price)


@routine
def _add_kink(problem: Subproblem, kind: int, mw: float, step: float) -> None:
    """In the order of their imports."""
    kinks, k = problem.kinks, problem.header[0].kinks
    if math.isinf(mw) or step <= 0:
        return
    while k > 0 and kinks[k - 1].mw > mw:
        kinks[k] = kinks[k - 1]
        k -= 1
    kinks[k].kind, kinks[k].mw, kinks[k].step = kind, mw, step
    problem.header[0].kinks += 1


@inner
def kink_mw(problem: Subproblem) -> float:
    return problem.kinks[problem.header[0].kink].mw


@inner
def choose_side(constants: SolverConstants, problem: Subproblem, may_move: bool) -> None:
    """Cross over if λ is held at the meeting point or at an end, and the import pushes it beyond."""
    header, price, beyond = problem.header[0], marginal_price(problem), problem.rows[0].value
    here, step = problem.kinks[header.kink], 1 if beyond > 0 else -1
    split = here.low < constants.loss_price < here.high
    held = abs(price - constants.loss_price) < _MEETING * constants.loss_price + _MEETING**2 * abs(here.low)
    if split and held and (beyond < 0) != (header.losses_apart == 1):
        _take_side(constants, problem, beyond < 0, price)
    elif may_move and 0 <= header.kink + step < header.kinks:
        other = problem.kinks[header.kink + step]
        at_end = abs(price - (here.high if step > 0 else here.low)) < _AT_END * constants.price_scale
        if at_end and step * (here.mw + beyond - other.mw) > 0:
            header.kink, problem.rows[0].value = header.kink + step, here.mw + beyond - other.mw
            # An export limit binds by curtailing, where λ is about zero.
            apart = (
                price < constants.loss_price
                or other.high <= constants.loss_price
                or (other.kind == _EXPORT and step < 0)
            )
            _take_side(constants, problem, apart, price)


@routine
def _take_side(constants: SolverConstants, problem: Subproblem, apart: bool, price: float) -> None:
    header, here = problem.header[0], problem.kinks[problem.header[0].kink]
    apart = apart and here.low < constants.loss_price
    low = here.low if apart else max(here.low, constants.loss_price)
    high = min(here.high, constants.loss_price) if apart else here.high
    header.losses_apart, header.price, header.start = apart, low, COLD
    problem.penalty[DEVIATION], problem.rows[0].multiplier = high - low, min(max(price, low), high) - low


@inner
def price_gap(constants: SolverConstants, problem: Subproblem) -> float:
    """The import's part of the duality gap, over the whole range of prices. A limit has its leeway."""
    header, beyond, leeway = problem.header[0], problem.rows[0].value, IMPORT_LEEWAY * constants.power_scale
    here, side = problem.kinks[header.kink], 1 if beyond > 0 else -1
    gap = abs(beyond * ((here.high if side > 0 else here.low) - marginal_price(problem)))
    if here.kind != _BLOCK and abs(beyond) <= leeway:
        gap = min(gap, abs(beyond) * constants.loss_price)
    for k in range(header.kinks):
        if side * (k - header.kink) > 0:
            gap += problem.kinks[k].step * max(side * (here.mw + beyond - problem.kinks[k].mw) - leeway, 0.0)
    return gap


@inner
def deviation_price(constants: SolverConstants, problem: Subproblem, above_block: bool) -> float:
    """The part of λ that the block takes off."""
    here = problem.kinks[problem.header[0].kink]
    if here.kind == _BLOCK:
        return marginal_price(problem) - (here.low - constants.low_price)
    return constants.high_price if above_block else constants.low_price
