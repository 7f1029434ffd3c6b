"""The ratings that a starter scenario must lift, so that a plan exists at the feeder's whole load."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.studies.starter.loads import RandomLoads

# The chance that a slot overloads any kept rating, and the same again for the raised ones. Together
# they are a fifth of what a plan's verdict allows.
_RISK = 1e-4
_DEVIATIONS = 4.0  # about as far out as that chance lies, and so where a flow's growth is measured
_DRAWS = 300  # they give a flow's standard deviation to 4%
_DIGITS = 3


@dataclass(frozen=True)
class RaisedRating:
    line: str
    own_mva: float
    loading: float  # of its fullest conductor at nominal load, as a share of that one's rating
    new_mva: float  # infinite for a rating that is exceeded at nominal load


def choose_lifts(
    loads: RandomLoads, shares: tuple[float, ...], voltages: tuple[float, ...]
) -> tuple[list[RaisedRating], tuple[float, ...]]:
    """The fewest lifts at these substation voltages, and the shares of solar that need no others."""
    feeder = loads.feeder
    if np.isinf(feeder.limit_mva).all():
        return [], shares
    deviates = loads.draw(list(range(_DRAWS)))
    flows = {share: _flows(loads, deviates, share, voltages) for share in shares}
    limits = {share: _limits(feeder, *flow) for share, flow in flows.items()}
    best = min(shares, key=lambda s: (np.isinf(limits[s]).sum(), (limits[s] > feeder.limit_mva).sum()))
    own, new = (each / feeder.terminals.line_share for each in (feeder.limit_mva, limits[best]))
    loading = np.divide(flows[best][0], feeder.limit_mva, out=np.zeros(len(own)), where=np.isfinite(own))
    lifts = [
        RaisedRating(line, float(own[at].min()), float(loading[at].max()), float(new[at].max()))
        for line, at in feeder.lines.items()
        if (new[at] > own[at]).any()
    ]
    lifts.sort(key=lambda lift: -lift.loading)
    return lifts, tuple(share for share in shares if (limits[share] <= limits[best]).all())


def _flows(
    loads: RandomLoads, deviates: Floats, share: float, voltages: tuple[float, ...]
) -> tuple[Floats, Floats, Floats]:
    """Each conductor's MVA at nominal load, as in `gts check`; then its worst mean and standard deviation."""
    centre, deviation = [], []
    for substation_pu in voltages:
        flow = loads.flow(deviates, share, substation_pu)
        if not flow.converged.any():
            return (np.full(len(loads.feeder), np.inf),) * 3
        parts = np.array([flow.p_mw, flow.q_mvar])[:, flow.converged]
        mean = np.abs(parts.mean(axis=1))
        centre.append(np.hypot(*mean))
        # P and Q go out together, which errs to the safe side.
        deviation.append((np.hypot(*(mean + _DEVIATIONS * parts.std(axis=1))) - centre[-1]) / _DEVIATIONS)
    own = loads.flow(np.zeros_like(deviates[:1]), share, loads.feeder.source_pu)
    nominal = np.hypot(own.p_mw[0], own.q_mvar[0]) if own.converged[0] else np.min(centre, axis=0)
    # One household's tail reaches further than that, while the other loads are half as far out.
    usual = np.max(deviation, axis=0)
    return nominal, np.max(centre, axis=0), np.maximum(usual, _largest_jump(loads) / _DEVIATIONS + usual / 2)


def _largest_jump(loads: RandomLoads) -> Floats:
    """For each terminal, the MVA of the largest rare jump of one small load beyond it."""
    feeder, largest = loads.feeder, np.zeros(len(loads.feeder.buses))
    per_mw = np.hypot(1, feeder.load_mvar / np.where(feeder.load_mw > 0, feeder.load_mw, np.inf))
    np.maximum.at(largest, feeder.loads.bus, per_mw * loads.spread.jumps_mw(feeder, _DEVIATIONS))
    for bus in range(len(largest) - 1, 0, -1):
        largest[feeder.parent[bus]] = max(largest[feeder.parent[bus]], largest[bus])
    return largest[feeder.terminals.bus]


def _limits(feeder: BaseFeeder, nominal: Floats, mean: Floats, deviation: Floats) -> Floats:
    """For each terminal. A scenario rates whole lines, so a line's conductors are lifted together."""
    shares, limits = feeder.terminals.line_share, feeder.limit_mva.copy()
    for n in np.flatnonzero(nominal > limits).tolist():
        limits[feeder.lines[feeder.line_name(n)]] = np.inf
    rated = np.flatnonzero(np.isfinite(limits))
    chance = ndtr((mean[rated] - limits[rated]) / np.maximum(deviation[rated], 1e-9 * limits[rated]))
    order = np.argsort(chance, kind="stable")
    raised = rated[order[np.cumsum(chance[order]) > _RISK]]
    for n in raised.tolist():
        needed = _round_up((mean[n] - ndtri(_RISK / len(raised)) * deviation[n]) / shares[n])
        line = feeder.lines[feeder.line_name(n)]
        limits[line] = np.maximum(limits[line], needed * shares[line])
    return limits


def _round_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - _DIGITS)
    return float(f"{(math.floor(value / step) + 1) * step:.{_DIGITS}g}")
