"""Voltage bands, a substation range and ratings with which a feeder can keep its promise at its whole load.

Random loads are ranked on the linear model, and the few that matter are tried under the AC power flow at
every substation voltage. The inverters may curtail but give no reactive power, so a real plan has room left.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.load_spread import small_loads
from gridtwostage.problem.scenario import Band, Distribution
from gridtwostage.studies.starter.loads import RandomLoads
from gridtwostage.studies.starter.ratings import RaisedRating, choose_lifts

STANDARD = Band(0.95, 1.05)
SPREAD = Distribution()
# Tried in turn until the voltage no longer collapses. The spread is assumed, and the load is data.
_RELATIVE_STDS = (SPREAD.load_relative_std, 0.1, 0.05, 0.02, 0.01)
_SOLAR_SHARES = (1.0, 0.5, 0.0)
_LOOSE_MARGIN_PU = 0.05
_SAFETY_PU = 0.001
# A plan's margins are wider than the impedances' error alone makes them, by up to about this factor.
_MARGIN_FACTOR = 1.5
_BELIEVABLE = Band(0.3, 1.8)
# The tight band must hold for these ranks among the draws, about the worst 1.5% and well inside α.
_USUAL_RANKS = slice(12, 16)
# The limits that always apply must hold for the very worst draws, stretched to about four deviations.
_RARE_RANKS, _STRETCH = slice(0, 4), 1.3


@dataclass(frozen=True)
class Limits:
    tight: Band
    loose: Band
    substation: Band
    spread: Distribution
    lifts: tuple[RaisedRating, ...] = ()


@dataclass(frozen=True)
class _Outcome:
    """What the chosen loads do at one substation voltage."""

    substation_pu: float
    tight: Band  # the narrowest round band, no narrower than the standard one, that holds the usual loads
    reach: Band  # the extreme voltages under the rare loads


def choose_limits(
    feeder: BaseFeeder,
    connection_points: tuple[ConnectionPoint, ...],
    solar_rating_mw: Floats,
    file: str,
    impedance_error: float,
) -> Limits:
    """`solar_rating_mw` is the dispatched solar at each connection point. `feeder` has the other generators.

    The bands hold on impedances that are off by the share `impedance_error`, either way.
    """
    shares = _SOLAR_SHARES if solar_rating_mw.any() else (0.0,)
    reach = np.clip([min(0.9, feeder.source_pu), max(1.1, feeder.source_pu)], 0.5, 1.5)
    ends = [feeder.with_impedances(1 + error) for error in (impedance_error, -impedance_error)]
    spreads = [replace(SPREAD, by_size=True)] * bool(small_loads(feeder, math.inf).any())
    spreads += [replace(SPREAD, load_relative_std=each) for each in _RELATIVE_STDS]
    loads = RandomLoads(
        ends[0], spreads[0].load_spread(feeder), connection_points, SPREAD.solar_low * solar_rating_mw
    )
    voltages = [step / 200 for step in range(round(200 * reach[0]), round(200 * reach[1]) + 1)]
    deviates, usual_rows = _telling_draws(loads, voltages[-1])
    for spread in spreads:
        loads = replace(loads, spread=spread.load_spread(feeder))
        both = [replace(loads, feeder=end) for end in ends]
        tried = {v: [_at_either(both, deviates, share, v) for share in shares] for v in voltages}
        if not (limits := _limits(tried, usual_rows, spread)):
            continue
        low, high = limits.substation.low_pu, limits.substation.high_pu
        lifts, allowed = choose_lifts(replace(loads, feeder=feeder), shares, (low, high))
        # The bands must hold with only as much curtailment, or as little, as the ratings allow.
        within = {v: [tried[v][shares.index(s)] for s in allowed] for v in voltages if low <= v <= high}
        return replace(_limits(within, usual_rows, spread) or limits, lifts=tuple(lifts))
    cause = "the AC power flow has no sensible solution at or near nominal load"
    raise InputError(cause, "Check the units of the loads and impedances, and the base voltage", file=file)


def _telling_draws(loads: RandomLoads, substation_pu: float) -> tuple[Floats, int]:
    """The usual draws and then the rare ones, and how many are usual."""
    low, high = np.hstack([_extremes(loads.flow(d, 1.0, substation_pu, False)) for d in loads.batches()])
    ranked = np.argsort(np.column_stack([low, -high]), axis=0)
    usual = loads.draw(ranked[_USUAL_RANKS].ravel().tolist())
    return np.concatenate([usual, _STRETCH * loads.draw(ranked[_RARE_RANKS].ravel().tolist())]), len(usual)


def _extremes(flow: PowerFlow) -> Floats:
    """Each row's lowest and highest squared voltage."""
    v_squared = flow.v_squared[:, 1 + np.flatnonzero(flow.feeder.is_real[1:])]
    return np.array([v_squared.min(axis=1), v_squared.max(axis=1)])


def _at_either(ends: list[RandomLoads], deviates: Floats, share: float, substation_pu: float) -> Floats:
    """As `_extremes`, over both ends of the impedances."""
    first, second = (_extremes(loads.flow(deviates, share, substation_pu)) for loads in ends)
    return (first + second) / 2 + np.array([[-1], [1]]) * np.abs(first - second) / 2 * _MARGIN_FACTOR


def _limits(tried: dict[float, list[Floats]], usual_rows: int, spread: Distribution) -> Limits | None:
    """None if some load has no power flow at every substation voltage."""
    outcomes = [found for v, options in tried.items() if (found := _outcome(v, options, usual_rows))]
    if not outcomes:
        return None
    best = min(
        outcomes, key=lambda o: (round(o.tight.high_pu - o.tight.low_pu, 2), o.tight.high_pu, -o.reach.low_pu)
    )
    tight = best.tight
    margin = Band(round(tight.low_pu - _LOOSE_MARGIN_PU, 2), round(tight.high_pu + _LOOSE_MARGIN_PU, 2))
    loose = _round_out(best.reach, margin)
    safe = [outcome.substation_pu for outcome in outcomes if _round_out(outcome.reach, loose) == loose]
    return Limits(tight, loose, Band(min(safe), max(safe)), spread)


def _outcome(substation_pu: float, options: list[Floats], usual_rows: int) -> _Outcome | None:
    """`options` holds the extremes at each share of solar, and each row curtails as suits it best."""
    low, high = np.sqrt(np.maximum(options, 0)).swapaxes(0, 1)
    excess = np.maximum(STANDARD.low_pu - low, 0) + np.maximum(high - STANDARD.high_pu, 0)
    excess[~((low > _BELIEVABLE.low_pu) & (high < _BELIEVABLE.high_pu))] = np.inf
    if np.isinf(excess.min(axis=0)).any():
        return None
    chosen = excess.argmin(axis=0), np.arange(excess.shape[1])
    low, high = low[chosen], high[chosen]
    usual = Band(low[:usual_rows].min(), high[:usual_rows].max())
    return _Outcome(substation_pu, _round_out(usual, STANDARD), Band(low.min(), high.max()))


def _round_out(band: Band, at_least: Band) -> Band:
    low, high = math.floor(100 * (band.low_pu - _SAFETY_PU)), math.ceil(100 * (band.high_pu + _SAFETY_PU))
    return Band(min(low / 100, at_least.low_pu), max(high / 100, at_least.high_pu))
