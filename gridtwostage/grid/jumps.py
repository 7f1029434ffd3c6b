"""Loads whose power jumps at some voltage, as OpenDSS's model 4 does at Vminpu and Vmaxpu.

Near a jump the power flow has two solutions, and which one the grid takes depends on where it came from.
"""

from functools import lru_cache

import numpy as np

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.nodal.laws import jumps_of

# A jump this far outside the band, in pu, can still be reached from inside it.
_NEAR_PU = 0.005
# The largest jumps are tried, and a change under this share of a load is rounding.
_MOST_TRIED, _LEAST_JUMP = 64, 1e-6
# Room for a jump may take this share of the band on each side. More would leave no plan.
_MOST_SHARE = 0.05
# A load's voltage over the base to neutral: to neutral, between phases, and across a centre tap.
_SPANS = np.array([1.0, np.sqrt(3), 2.0])


@lru_cache(maxsize=4)
def jump_effect(feeder: BaseFeeder, low_pu: float, high_pu: float) -> float:
    """The most that one load's jump inside this band moves any voltage, in pu², at the nominal load."""
    if not feeder.nodal or not len(feeder.nodal.ports.laws):
        return 0.0
    ports, shares = feeder.nodal.ports, np.zeros((len(feeder.load_mw), 2))
    with_law = np.flatnonzero(ports.law >= 0)
    rated = ports.rated_pu[with_law]
    rated = rated / _SPANS[np.abs(np.log(rated[:, None] / _SPANS)).argmin(axis=1)]
    jumps = np.array([jumps_of(law) for law in ports.laws])[ports.law[with_law]]
    at = jumps[:, :, 0] * rated[:, None]
    inside = (at > low_pu - _NEAR_PU) & (at < high_pu + _NEAR_PU)
    np.maximum.at(shares, ports.load[with_law], (np.abs(jumps[:, :, 1:]) * inside[:, :, None]).max(axis=1))
    nominal = np.column_stack([feeder.load_mw, feeder.load_mvar])
    sizes = np.hypot(*(shares * nominal).T) * (shares.max(axis=1) > _LEAST_JUMP)
    if not len(tried := np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_TRIED)]):
        return 0.0
    loads = np.tile(nominal, (1 + len(tried), 1, 1))
    loads[1 + np.arange(len(tried)), tried] *= 1 + shares[tried]
    v = power_flow(feeder, loads[..., 0].copy(), loads[..., 1].copy(), feeder.source_pu).v_squared
    return min(float(np.nan_to_num(np.abs(v[1:] - v[0])).max()), _MOST_SHARE * (high_pu**2 - low_pu**2))
