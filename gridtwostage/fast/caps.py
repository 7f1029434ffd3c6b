"""The cap to send to each inverter: the most that is safe and worth selling, should the sun rise."""

import numpy as np

from gridtwostage.arrays import Bools, Floats, Records
from gridtwostage.compiled.jit import kernel
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import overload
from gridtwostage.problem.samples import Samples
from gridtwostage.uncertainty.metering.margins import IMPEDANCE_FACTOR

# The limits are tried at these shares of the whole rise. Voltages bend downward and flows upward, so the
# first is safe for an upper voltage limit, and the second for the others.
_TRIED = np.array([0.0, 0.02, 1.0])
_TINY = 1e-12
# An error this small, over the first share tried, is still less than the room that the solver leaves.
_NODAL_TOLERANCE_PU = 1e-7


def caps(
    plan: Plan,
    samples: Samples,
    limits: Records,
    p_mw: Floats,
    q_mvar: Floats,
    rise_mw: Floats,
    tight: Bools,
    least_import_mw: Floats,
) -> Floats:
    """All units may rise by one share of `rise_mw`, at the same Q. `tight` rows are held to that band."""
    found, rising = p_mw.copy(), np.flatnonzero(rise_mw.any(axis=1))
    if len(rising):
        powers = p_mw[rising], q_mvar[rising], rise_mw[rising], least_import_mw[rising]
        found[rising] += _rise(plan, samples[rising], limits[rising], *powers, tight[rising])
    return found


def _rise(
    plan: Plan,
    samples: Samples,
    limits: Records,
    p_mw: Floats,
    q_mvar: Floats,
    rise_mw: Floats,
    least_import_mw: Floats,
    tight: Bools,
) -> Floats:
    rows, shares = len(p_mw), np.empty(len(p_mw))
    # A row's power flows come together, since each starts from the last.
    each, tried = np.arange(rows).repeat(len(_TRIED)), p_mw[:, None] + _TRIED[:, None] * rise_mw[:, None]
    flow = flow_under(
        plan.scenario,
        plan.z,
        samples[each],
        tried.reshape(len(each), -1),
        q_mvar[each],
        exact=not plan.grid_model.is_linear,
        nodal_tolerance_pu=_NODAL_TOLERANCE_PU,
    )
    _safe_shares(flow.v_squared, flow.p_mw, flow.q_mvar, limits, tight, shares)
    # The import falls fastest at first, since the losses grow.
    now, then = flow.import_mw[:: len(_TRIED)], flow.import_mw[1 :: len(_TRIED)]
    room = np.maximum(now - least_import_mw - 2 * plan.scenario.connection[0]["leeway_mw"], 0)
    shares = np.fmin(shares, _TRIED[1] * room / np.maximum(now - then, _TINY))
    shares /= (
        1 + IMPEDANCE_FACTOR * max(plan.margin_model.meter_statistics.impedance[1], 0.0)
        if plan.margin_model
        else 1
    )
    worth = _worth_selling(plan, now)
    rise = np.minimum(shares, 1)[:, None] * rise_mw
    return rise if worth is None else rise * np.fmin(worth / (rise.sum(axis=1) + _TINY), 1)[:, None]


@kernel
def _safe_shares(v: Floats, p: Floats, q: Floats, limits: Records, tight: Bools, shares: Floats) -> None:
    """The power flows hold each row at all of `_TRIED` in turn."""
    for row in range(len(shares)):
        worst, now = _TINY, len(_TRIED) * row
        for n in range(v.shape[1]):
            limit = limits[row, n]
            high = min(limit.tight_high, limit.loose_high) if tight[row] else limit.loose_high
            low = max(limit.tight_low, limit.loose_low) if tight[row] else limit.loose_low
            loading = overload(p[now, n], q[now, n], limit.per_rating_squared)
            for step in range(1, len(_TRIED)):
                at = now + step
                rise = v[at, n] - v[now, n]
                used = max(
                    rise / max(high - v[now, n], _TINY),
                    -rise / max(v[now, n] - low, _TINY),
                    (overload(p[at, n], q[at, n], limit.per_rating_squared) - loading) / max(-loading, _TINY),
                )
                # Where a rise has no power flow, nothing is known to be safe.
                worst = np.inf if np.isnan(rise) else max(worst, used / _TRIED[step])
        shares[row] = 1 / worst


def _worth_selling(plan: Plan, import_mw: Floats) -> Floats | float | None:
    """The MW by which the output may rise before it stops earning. None if it always earns."""
    effective_prices, paid = plan.scenario.effective_prices, plan.scenario.prices.pv_surplus
    if effective_prices.low - paid >= effective_prices.losses:
        return None
    return (
        np.maximum(import_mw - plan.block_mw, 0)
        if effective_prices.high - paid > effective_prices.losses
        else 0.0
    )
