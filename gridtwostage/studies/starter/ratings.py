"""The ratings that a starter scenario must lift, so that a plan exists at the feeder's whole load."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gridtwostage.arrays import Floats
from gridtwostage.studies.starter.loads import RandomLoads

# The chance that a slot overloads any kept rating, and the same again for the raised ones. Together
# they are a fifth of what a plan's verdict allows.
_RISK = 1e-4
_DEVIATIONS = 4.0  # about as far out as that chance lies, and so where a flow's growth is measured
_DRAWS = 300  # they give a flow's standard deviation to 4%
_DIGITS = 3


@dataclass(frozen=True)
class Lift:
    line: str
    own_mva: float
    loading: float  # at nominal load, as a share of `own_mva`
    new_mva: float  # infinite for a rating that is exceeded at nominal load


def choose_lifts(
    loads: RandomLoads, shares: tuple[float, ...], voltages: tuple[float, ...]
) -> tuple[list[Lift], tuple[float, ...]]:
    """The fewest lifts at these substation voltages, and the shares of solar that need no others."""
    feeder = loads.feeder
    if np.isinf(feeder.limit_mva).all():
        return [], shares
    deviates = loads.draw(list(range(_DRAWS)))
    flows = {share: _flows(loads, deviates, share, voltages) for share in shares}
    limits = {share: _limits(feeder.limit_mva, *flow) for share, flow in flows.items()}
    best = min(shares, key=lambda s: (np.isinf(limits[s]).sum(), (limits[s] > feeder.limit_mva).sum()))
    nominal = flows[best][0]
    lifts = [
        Lift(feeder.line_name(n), float(own), float(nominal[n] / own), float(new))
        for n, (own, new) in enumerate(zip(feeder.limit_mva, limits[best], strict=True))
        if new > own
    ]
    lifts.sort(key=lambda lift: -lift.loading)
    return lifts, tuple(share for share in shares if (limits[share] <= limits[best]).all())


def _flows(
    loads: RandomLoads, deviates: Floats, share: float, voltages: tuple[float, ...]
) -> tuple[Floats, Floats, Floats]:
    """Each line's MVA at nominal load, as in `gts check`; then its worst mean and standard deviation."""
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
    return nominal, np.max(centre, axis=0), np.max(deviation, axis=0)


def _limits(own_mva: Floats, nominal: Floats, mean: Floats, deviation: Floats) -> Floats:
    limits = np.where(nominal > own_mva, np.inf, own_mva)
    rated = np.flatnonzero(np.isfinite(limits))
    chance = ndtr((mean[rated] - limits[rated]) / np.maximum(deviation[rated], 1e-9 * limits[rated]))
    order = np.argsort(chance, kind="stable")
    raised = rated[order[np.cumsum(chance[order]) > _RISK]]
    for n in raised:
        limits[n] = max(limits[n], _round_up(mean[n] - ndtri(_RISK / len(raised)) * deviation[n]))
    return limits


def _round_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - _DIGITS)
    return float(f"{(math.floor(value / step) + 1) * step:.{_DIGITS}g}")
