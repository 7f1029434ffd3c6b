"""How far the import must stay from the connection's limits, at each typical slot."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import LoadView, hidden_spread
from gridtwostage.uncertainty.metering.perturbed_flows import PerturbedFlows
from gridtwostage.uncertainty.samplers import Stream, generator

# Draws of the unmetered loads, at the plan's mean load. They give the losses' spread to about a tenth.
_DRAWS = 48
# A margin takes no more than this share of the power scale or of the import limit, so that the site can work.
_WIDEST_SHARE = 0.45


def connection_margins(
    plan: Plan, margin_model: MarginModel, view: LoadView, cases: PerturbedFlows
) -> tuple[Floats, Floats]:
    """For export and for import, in MW.

    The total load is measured, so what stays unknown is the losses, and what changes during the delay. The
    caps on the PV units take care of a sun that rises.
    """
    scenario, expected = plan.scenario, cases.base.import_mw
    modelled = typical.some_flow(plan, cases.slots, *cases.given, 0.0).import_mw
    ends = np.array([flow.import_mw for flow in cases.ends.values()]) - modelled
    mean, spread = _unmetered_losses(plan, margin_model, view, cases)
    spread = margin_model.limit_margin_sigmas * np.hypot(spread, cases.heavier.import_mw - expected)
    drop = np.maximum(cases.clouded(margin_model.meter_statistics.deepest_drop).import_mw - expected, 0)
    for_export = np.maximum(-ends.min(axis=0), 0) + spread
    for_import = np.maximum(ends.max(axis=0), 0) + mean + np.hypot(spread, drop)
    # Where no unit can lower the import, a margin would only report violations that are not there.
    can_relieve = bool(scenario.devices or len(scenario.slow.injected))
    limit = min(
        scenario.grid_connection.period_bounds(scenario.operation.period_seconds)[1], scenario.power_scale_mw
    )
    widest = _WIDEST_SHARE * np.array([scenario.power_scale_mw, limit * can_relieve])
    return np.minimum(np.nan_to_num(for_export), widest[0]), np.minimum(np.nan_to_num(for_import), widest[1])


def _unmetered_losses(
    plan: Plan, margin_model: MarginModel, view: LoadView, cases: PerturbedFlows
) -> tuple[Floats, Floats]:
    """By how much loads that the meters do not tell apart raise the losses on average, and its spread."""
    usual = np.flatnonzero(np.tile(typical.LOAD, len(typical.SUN)) == 1)
    rows, rng = usual.repeat(_DRAWS), generator(plan.scenario.seed, Stream.SCALES, 2)
    deviates = rng.standard_normal((2, len(rows), cases.slots.load_mw.shape[1]))
    true = view.with_hidden(cases.slots[rows], hidden_spread(plan.scenario, margin_model).factors(deviates))
    flow = typical.some_flow(
        plan, true, cases.given[0][rows], cases.given[1][rows], margin_model.meter_statistics.impedance_centre
    )
    more = (flow.import_mw - cases.base.import_mw[rows]).reshape(len(usual), _DRAWS)
    growth = np.maximum(typical.LOAD, np.square(typical.LOAD))
    return np.outer(more.mean(axis=1).clip(0), growth).ravel(), np.outer(
        more.std(axis=1, ddof=1), growth
    ).ravel()
