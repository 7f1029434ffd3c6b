"""A grid of typical slots, over sun and load. Margins are worked out there, and interpolated for each row."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.compiled.jit import kernel
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario

# Shares of the rating, and multiples of the plan's mean load. Stored plans hold their set-points on this
# grid.
SUN, LOAD = np.linspace(0, 1, 6), np.array([0.4, 1.0, 1.3])
COUNT = len(SUN) * len(LOAD)
_LOAD_PLACES = np.arange(len(LOAD), dtype=float)
_SUN_PLACE, _LOAD_PLACE = np.divmod(np.arange(COUNT), len(LOAD))


def typical_slots(scenario: Scenario, load_level: float) -> Samples:
    sun, load = SUN[_SUN_PLACE, None], load_level * LOAD[_LOAD_PLACE, None]
    return Samples(
        sun * scenario.fast.solar_mw, load * scenario.feeder.load_mw, load * scenario.feeder.load_mvar
    )


def sun_share(scenario: Scenario, solar_mw: Floats) -> Floats:
    return solar_mw.sum(axis=1) / (scenario.fast.solar_mw.sum() or 1.0)


def weights(sun: Floats, load: Floats) -> Floats:
    """Rows × typical slots, for these shares of the rating and multiples of the mean load."""
    found = np.empty((len(sun), COUNT))
    _interpolate(sun, np.interp(load, LOAD, _LOAD_PLACES), found)
    return found


@kernel
def _interpolate(sun: Floats, at_load: Floats, found: Floats) -> None:
    for row in range(len(sun)):
        at_sun = min(sun[row], 1.0) * (len(SUN) - 1)
        for slot in range(COUNT):
            near_sun, near_load = (
                1 - abs(at_sun - _SUN_PLACE[slot]),
                1 - abs(at_load[row] - _LOAD_PLACE[slot]),
            )
            found[row, slot] = max(near_sun, 0.0) * max(near_load, 0.0)


def some_flow(plan: Plan, samples: Samples, p_mw: Floats, q_mvar: Floats, error: float) -> PowerFlow:
    """The exact power flow, or the linear one in the rows where that has no solution."""
    flow = flow_under(plan.scenario, plan.z, samples, p_mw, q_mvar, error=error)
    if (failed := ~flow.converged).any():
        linear = flow_under(plan.scenario, plan.z, samples, p_mw, q_mvar, exact=False, error=error)
        for name in ("v_squared", "p_mw", "q_mvar", "head_mva"):
            getattr(flow, name)[failed] = getattr(linear, name)[failed]
    return flow
