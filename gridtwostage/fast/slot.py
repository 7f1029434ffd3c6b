"""What goes into one slot and what comes out, whichever solver answers."""

from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints, Records, record_type, records
from gridtwostage.compiled.bundles import bundle
from gridtwostage.compiled.jit import inner
from gridtwostage.grid.jumps import jump_effect
from gridtwostage.problem.connection import import_excess
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.settlement import deviation_charge

# The band that a solve imposes: equations (19) and (29), or (28).
LOOSE, TIGHT = 0, 1
# What became of a solve. HAND_OVER asks for the next solver of the chain. None of them is zero, which is what
# a solve returns if it raises an exception (see `jit.pointer_to`).
ANSWERED, FAILED, HAND_OVER = 1, -1, -2
# The duality gap that an answer may have, as a share of the fast stage's cost scale.
GAP = 1e-6
# Solvers aim this far inside a limit (pu², or a share of a line's rating), so that rounding stays inside.
ROUNDING = 2e-7
# On a nodal grid they aim this far inside, and settle for half of it. That is more than the power flow
# differs from another program's, and it saves a round. The duality gap may be this many times as wide.
_NODAL_INSET, _NODAL_EASE = 1.2e-5, 50.0
# On a tree the gap is a sum over the units, and each so many of them are allowed the usual one.
# The solver then aims as many times further inside.
_UNITS_PER_GAP = 5

# The exact penalties, in cost scales per pu² or per share of a rating. A slack is cheaper than a
# set-point only where moving the feeder's whole power would shift the limit by under 1 / penalty.
_TIGHT_PENALTY, _LOOSE_PENALTY, _LINE_PENALTY = 1e3, 1e4, 3e2


@bundle
class SolverConstants(NamedTuple):
    """The true and the `EffectivePrices`, the penalties, the precision, and z's two fixed parts."""

    buy: float
    sell: float
    pv_surplus: float
    low_price: float
    high_price: float
    loss_price: float
    price_scale: float
    cost_scale: float
    power_scale: float
    loose_penalty: float
    tight_penalty: float
    line_penalty: float
    inset: float  # how far inside a limit the solver aims
    leeway: float  # and by how much it may miss that
    ease: float
    nodal: bool
    substation: int
    block: int


def make_constants(scenario: Scenario) -> SolverConstants:
    prices, slow, nodal = scenario.prices, scenario.slow, not scenario.feeder.radial
    penalties = (
        scenario.cost_scale_per_hour * share for share in (_LOOSE_PENALTY, _TIGHT_PENALTY, _LINE_PENALTY)
    )
    # The grid may take a load's jump where the model does not, so the solver leaves room for one.
    inset = _NODAL_INSET + jump_effect(scenario.feeder, *astuple(scenario.voltage.tight))
    ease = min(max(len(scenario.fast) / _UNITS_PER_GAP, 1.0), _NODAL_EASE)
    values = (
        prices.buy,
        prices.sell,
        prices.pv_surplus,
        *scenario.effective_prices,
        scenario.price_scale,
        scenario.cost_scale_per_hour,
        scenario.power_scale_mw,
        *penalties,
        *((inset, _NODAL_INSET / 2, _NODAL_EASE) if nodal else (ease * ROUNDING, ease * ROUNDING, ease)),
    )
    return SolverConstants._make([*map(float, values), nodal, slow.substation, slow.block])


def allowed_gap_per_hour(scenario: Scenario) -> float:
    """About how much more than the optimum an answer may cost."""
    return GAP * make_constants(scenario).ease * scenario.cost_scale_per_hour


@bundle
class Request(NamedTuple):
    """z, the price on each squared voltage (upper less lower multiplier), and rows of slots."""

    z: Floats
    voltage_price: Floats
    available_mw: Floats
    load_mw: Floats
    load_mvar: Floats
    limits: Records  # of `promise.LIMITS`: a row for each slot, or one for all
    bus_weights: Floats  # see `Plan`; empty for a promise on the whole feeder
    terminal_bus: Ints
    ranges: Records  # see `FastUnits.ranges`; a loop over rows may change them between two
    connection: Records  # one of `connection.CONNECTION`; likewise
    terms: Records  # of `UNIT_TERMS`, for each fast unit; empty in every request of a stage that has none
    tight_first: bool  # see `policy.decide`


@inner
def limits_row(request: Request, row: int) -> int:
    return min(row, len(request.limits) - 1)


@inner
def import_bounds(request: Request, row: int) -> tuple[float, float]:
    """The connection's limits with their margins. Where those leave no room, they meet half way."""
    connection, own = request.connection[0], request.limits[limits_row(request, row), 0]
    least, most = (
        connection["min_mw"] + own["export_margin_mw"],
        connection["max_mw"] - own["import_margin_mw"],
    )
    if least > most:
        least = most = min(max(0.5 * (least + most), connection["min_mw"]), connection["max_mw"])
    return least, most


# `cost` is g(y) of equation (14), with no penalty. `price` is what one more MW of block would save,
# and `marginal_price` what one more of import would cost. `least_import_mw` is what the export limit allows.
# An excess is how far the worst voltage (pu²) or line (share of its rating) lies outside; negative inside.
# `added_cost` is what the solver adds to it for the energy of the units with a range, the peak and fairness.
# `weight` is the part of ν that its violation costs. `band_cost` is the most that the tight band adds to the
# cost of its answer, as far as that solve alone shows.
SUMMARY = record_type(
    "cost import_mw losses_mw price marginal_price loose_excess tight_excess line_excess connection_excess "
    "least_import_mw weight added_cost band_cost",
    "solved band",
)


@bundle
class Answers(NamedTuple):
    """The latest answer for each band, indexed by LOOSE and TIGHT."""

    summary: Records
    p_mw: Floats  # of each fast unit
    q_mvar: Floats
    v_squared: Floats
    gradient: Floats  # in z, of the cost with its voltage prices and penalties
    # One number. A solve may stop, answered but not `solved`, once it sees that it will cost more than this.
    enough: Floats


def make_answers(scenario: Scenario) -> Answers:
    widths = len(scenario.fast), len(scenario.fast), len(scenario.feeder), len(scenario.slow)
    return Answers._make(
        [records(2, SUMMARY), *(np.zeros((2, width)) for width in widths), np.full(1, np.inf)]
    )


@inner
def load_at(request: Request, row: int, site: Records) -> float:
    """The MW of all the loads at a fast unit's bus."""
    total = 0.0
    for n in range(site.first_load, site.last_load):
        total += request.load_mw[row, n]
    return total


@inner
def next_bus_outside(request: Request, row: int, v_squared: Floats, after: int) -> int:
    """The first terminal outside the tight band at a later bus than that of the terminal `after`, or 0."""
    limits = request.limits[limits_row(request, row)]
    for n in range(after + 1, len(limits)):
        excess = max(limits[n].tight_low - v_squared[n], v_squared[n] - limits[n].tight_high)
        if excess > TOLERANCE and request.terminal_bus[n] != request.terminal_bus[after]:
            return n
    return 0


@inner
def summarise(
    constants: SolverConstants, request: Request, row: int, sites: Records, answers: Answers, band: int
) -> None:
    """Fill in the cost and the voltage excesses, from an answer's set-points, import and voltages.

    The cost is the compiled form of `settlement.slot_cost`. `sites` is `FastUnits.sites`.
    """
    summary, limits = answers.summary[band], request.limits[limits_row(request, row)]
    summary.cost = deviation_charge(
        constants.buy, constants.sell, summary.import_mw - request.z[constants.block]
    )
    if constants.pv_surplus > 0:
        for unit in range(len(sites)):
            surplus, other = -load_at(request, row, sites[unit]), unit if sites[unit].is_first else -1
            while other >= 0:
                surplus, other = surplus + answers.p_mw[band, other], sites[other].next
            summary.cost += constants.pv_surplus * max(surplus, 0.0) * sites[unit].is_first
    for n in range(len(request.ranges)):
        summary.cost += request.ranges[n].cost_per_mwh * max(answers.p_mw[band, len(sites) + n], 0.0)
    connection, (least, most) = request.connection[0], import_bounds(request, row)
    above_peak = max(summary.import_mw - connection["peak_mw"], 0.0)
    summary.cost += connection["peak_cost"] * above_peak
    summary.added_cost += (connection["peak_price"] - connection["peak_cost"]) * above_peak
    summary.connection_excess = import_excess(summary.import_mw, least, most, constants.power_scale)
    loose, tight, summary.least_import_mw = -np.inf, -np.inf, least
    for n in range(len(limits)):
        v, limit = answers.v_squared[band, n], limits[n]
        loose = max(loose, max(limit.loose_low - v, v - limit.loose_high))
        tight = max(tight, max(limit.tight_low - v, v - limit.tight_high))
    summary.loose_excess, summary.tight_excess, summary.solved = loose, tight, 1
    summary.band, summary.weight = band, 1.0
    summary.band_cost = np.inf if band == TIGHT else 0.0
    if len(request.bus_weights) and tight > TOLERANCE:
        summary.weight, n = 0.0, next_bus_outside(request, row, answers.v_squared[band], 0)
        while n > 0:
            summary.weight += request.bus_weights[request.terminal_bus[n]]
            n = next_bus_outside(request, row, answers.v_squared[band], n)


@inner
def breaks_limits(summary: Records) -> bool:
    """Whether the answer needed the slack on the loose band, on a line or on the connection."""
    return max(summary.loose_excess, summary.line_excess, summary.connection_excess) > TOLERANCE
