"""A slot's limits where a violation is accepted: the plan may leave it as it is, but not make it worse."""

from dataclasses import astuple

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.grid.jumps import jump_effect
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import MODELS, ModelName

# Squared voltages that no feeder reaches. An infinite limit would spoil the multipliers' updates.
_NO_LIMIT = 0.0, 4.0
# A voltage may lie this far beyond its reference, in pu². That is 0.0001 pu, and covers the solver's inset.
_VOLTAGE_ROOM = 2e-4
# A flow may exceed its reference by this share of the rating. Training moves the substation voltage, and with
# it every current, after the reference was taken.
_FLOW_ROOM = 0.01


def uncontrolled_z(scenario: Scenario) -> Floats:
    """The feeder's own substation voltage and positions, or the nearest allowed, and the least diesel."""
    space = scenario.slow
    z = space.moved(space.idle, SUBSTATION, scenario.feeder.source_pu**2)
    z[list(scenario.switched)] = [
        scenario.feeder.stepped_devices[n].position for n in scenario.switched.values()
    ]
    return space.rounded(space.clip(z))


def least_diesel(scenario: Scenario, z: Floats) -> Floats:
    z = z.copy()
    z[scenario.slow.injected] = scenario.slow.low[scenario.slow.injected]
    return z


def units_off(
    scenario: Scenario, model: ModelName, z: Floats, samples: Samples, error: float = 0.0
) -> PowerFlow:
    off = np.zeros((len(samples), len(scenario.fast)))
    return flow_under(scenario, z, samples, off, off, exact=not MODELS[model].is_linear, error=error)


def without_accepted(scenario: Scenario, limits: Records) -> Records:
    """Rows of `promise.LIMITS`, less the limits that the promise does not cover."""
    if not scenario.accepted_violations:
        return limits
    limits, accepted = limits.copy(), scenario.accepted
    for band in ("tight", "loose"):
        for side, flags, value in zip(("low", "high"), getattr(accepted, band), _NO_LIMIT, strict=True):
            limits[f"{band}_{side}"][:, flags] = value
    limits["per_rating_squared"][:, accepted.lines] = 0.0
    return limits


def held_no_worse(
    scenario: Scenario, model: ModelName, z: Floats, samples: Samples, limits: Records
) -> Records:
    """In every slot, an accepted limit is kept, or else broken by no more than with the units off.

    A voltage is compared with that under `uncontrolled_z`, so the slow decision may not worsen it either. A
    line is compared under z's own voltages, since one overloaded line must not tie the whole feeder's.
    """
    if not scenario.accepted_violations:
        return limits
    given = np.broadcast_to(limits, (len(samples), limits.shape[1]))
    held = without_accepted(scenario, given)
    (below, above), lines = scenario.accepted.tight, scenario.accepted.lines
    if below.any() or above.any():
        v = units_off(scenario, model, uncontrolled_z(scenario), samples).v_squared
        room = _VOLTAGE_ROOM + jump_effect(scenario.feeder, *astuple(scenario.voltage.tight))
        # Where the reference has no solution it is NaN, and `fmax` and `fmin` leave the limit as it was.
        low, high = np.minimum(given["tight_low"], v - room), np.maximum(given["tight_high"], v + room)
        held["loose_low"][:, below] = np.fmax(held["loose_low"], low)[:, below]
        held["loose_high"][:, above] = np.fmin(held["loose_high"], high)[:, above]
    if lines.any():
        flow = units_off(scenario, model, least_diesel(scenario, z), samples)
        held["per_rating_squared"][:, lines] = allowing(scenario, flow, given)[:, lines]
    return held


def allowing(scenario: Scenario, flow: PowerFlow, limits: Records) -> Floats:
    """The limits' `per_rating_squared`, eased as far as it takes to carry these flows."""
    size = np.hypot(flow.p_mw, flow.q_mvar) + _FLOW_ROOM * scenario.feeder.limit_mva
    return np.fmin(limits["per_rating_squared"], 1 / np.square(size))
