"""Large appliances that are on, such as a shower: they last for minutes, and their place is not known."""

import math

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.problem.load_spread import LARGEST_APPLIANCE_MW
from gridtwostage.uncertainty.metering.estimator import EstimatorGains

# A step of the total load by this much is one large appliance. Kettles and ovens are in the usual spread.
_LARGE_STEP_MW = 0.005
# Its end may hide among other changes, so it is forgotten over about this many seconds.
_FORGOTTEN_SECONDS = 1800.0
# The tight band's margins grow by this many deviations of its effect, over all the places where it may be.
_DEVIATIONS = 0.8
# When an appliance goes off, the voltages that it held down rise at once. Each band leaves room for this
# share of what the meters show of that. They see only how far the load exceeds an even share.
_TIGHT_REBOUND, _LOOSE_REBOUND = 0.4, 1.2


def appliances_on(before_mw: float, step_mw: float, seconds: float) -> float:
    """After the total load has moved by `step_mw`."""
    if step_mw < -_LARGE_STEP_MW and before_mw + step_mw < _LARGE_STEP_MW:
        return 0.0
    now_mw = before_mw * math.exp(-seconds / _FORGOTTEN_SECONDS) + step_mw * (abs(step_mw) > _LARGE_STEP_MW)
    return min(now_mw, LARGEST_APPLIANCE_MW)


def allow_for_appliances(
    limits: Records, update: EstimatorGains, on_mw: float, by_loads: Floats | float
) -> None:
    """In place. `by_loads` is how the meters' correction of the loads moves each squared voltage."""
    margin = _DEVIATIONS * on_mw * update.per_appliance_mw
    limits["tight_low"] += margin
    limits["tight_high"] -= margin
    limits["tight_high"] -= _TIGHT_REBOUND * np.maximum(-by_loads, 0)
    limits["loose_high"] -= _LOOSE_REBOUND * np.maximum(-by_loads, 0)
