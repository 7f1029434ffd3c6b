"""How far each voltage and line must stay from its limits, at each typical slot.

An error that stays, as an impedance's does, is taken at its worst. One that comes and goes counts by its
spread. A margin matters only where its limit binds, so an impedance's error is carried on to that limit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import LIMITS
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.connection_margins import connection_margins
from gridtwostage.uncertainty.metering.coverage import LoadView
from gridtwostage.uncertainty.metering.estimator import EstimatorGains
from gridtwostage.uncertainty.metering.perturbed_flows import PerturbedFlows
from gridtwostage.uncertainty.metering.statistics import usual_drop

# A row lies between the typical slots, so its worst case is known only to about this share.
_INTERPOLATION_ERROR = 0.05
# Losses make a rise or a drop grow faster than the impedance, by up to about this factor.
IMPEDANCE_FACTOR = 1.5
# No margin takes more than this share of a band or a rating, so that something is left to aim at.
WIDEST_SHARE = 0.45
# On a line that only a scheduled device can relieve, the margin never forbids idling, so it may take more.
_WIDEST_SCHEDULED_SHARE = 0.8
# Such a device draws when the total load is low, which is just when a share of the total understates a load.
# So that margin does not shrink with the total, and is wide enough for a line that binds in every slot.
_SCHEDULED_DEVIATIONS = 3.5
# A drop of the sun takes no more than this share of the tight band. Curtailing does not help against it, and
# beyond this the margin would only curtail.
_WIDEST_DROP_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Margins:
    """Each array is typical slots × buses. One with a first axis of two is for (below, above)."""

    offset: Floats  # the expected voltage less the model's, in pu²
    modelled: Floats  # the voltage on the model as it is
    bias: Floats  # the worst error that stays, on each side
    spread: Floats  # of the errors that come and go, on each side
    testable: Floats  # on each side, the part of the tight band's margin that the meters' feedback may take
    changes: Floats  # with a last axis over the fields of LIMITS: what to add to the stated limits


def make_margins(
    plan: Plan, margin_model: MarginModel, update: EstimatorGains, view: LoadView, cases: PerturbedFlows
) -> Margins:
    scenario, rules = plan.scenario, plan.scenario.voltage
    level = np.tile(typical.LOAD, len(typical.SUN))[:, None]
    bias = cases.impedance_bias(update)
    unseen = np.hypot(level * update.load_spread * update.skew[:, None], update.source_spread)
    lasting = np.square(unseen) + np.square(update.meter_spread)
    passing = np.square(cases.load_change) + np.square(_INTERPOLATION_ERROR * (bias + np.abs(cases.offset)))
    passing = passing + np.square(update.jump_spread)
    unknown = lasting + passing
    (tight_low, tight_high), (loose_low, loose_high) = rules.tight.squared, rules.loose.squared
    width = tight_high - tight_low
    gaps = np.array([tight_low - loose_low, loose_high - tight_high])[:, None, None]
    drop = np.minimum(cases.sun_change(usual_drop(margin_model.meter_statistics)), _WIDEST_DROP_SHARE * width)
    spread = np.sqrt(margin_model.lasting**2 * lasting + passing + np.square(drop / 2))
    bias = bias + cases.shortfall
    tight = np.minimum(
        bias + margin_model.margin_sigmas * spread + 2 * margin_model.extra_pu, WIDEST_SHARE * width
    )
    # The error of a smoothed reading is also in the next one, so the feedback cannot see it.
    hidden = (
        unseen if margin_model.meter_statistics.smoothing == 1 else margin_model.lasting * np.sqrt(lasting)
    )
    testable = np.maximum(tight - bias - margin_model.margin_sigmas * hidden, 0)
    deep = np.max(
        [cases.sun_change(share * margin_model.meter_statistics.deepest_drop) for share in (1 / 3, 2 / 3, 1)],
        axis=0,
    )
    deep = np.minimum(deep, gaps + _WIDEST_DROP_SHARE * width)
    # The typical slots lie within the tight band, and an impedance errs by more at the loose one.
    further = max(map(abs, margin_model.meter_statistics.impedance)) * gaps * IMPEDANCE_FACTOR
    loose = np.minimum(
        bias + further + np.hypot(margin_model.limit_margin_sigmas * np.sqrt(unknown), deep),
        gaps + WIDEST_SHARE * width,
    )
    rating = scenario.feeder.limit_mva
    flow = _line_margins(scenario, margin_model, update, cases, level)
    changes = np.zeros(cases.offset.shape, LIMITS)
    # A baseline stays as the paper defines it: it takes the estimate for the truth.
    for name, (below, above) in (("tight", plan.trains_z * tight), ("loose", plan.trains_z * loose)):
        changes[f"{name}_low"], changes[f"{name}_high"] = below - cases.offset, -above - cases.offset
    flow[:, 0] = 0.0
    changes["per_rating_squared"] = plan.trains_z * (np.square(1 / (rating - flow)) - np.square(1 / rating))
    if plan.trains_z and scenario.grid_connection.has_limits:
        changes["export_margin_mw"][:, 0], changes["import_margin_mw"][:, 0] = connection_margins(
            plan, margin_model, view, cases
        )
    return Margins(
        cases.offset,
        cases.base.v_squared - cases.offset,
        bias,
        spread,
        testable,
        changes.view(float).reshape(*changes.shape, -1),
    )


def _line_margins(
    scenario: Scenario,
    margin_model: MarginModel,
    update: EstimatorGains,
    cases: PerturbedFlows,
    level: Floats,
) -> Floats:
    """In MVA."""
    feeds, rating = units_beyond(scenario), scenario.feeder.limit_mva

    def margin(deviations: float, load: Floats, widest: float) -> Floats:
        spread = np.hypot(load * update.flow_spread, cases.flow_change)
        return np.minimum(np.hypot(deviations * spread, cases.flow_drop) + cases.flow_bias, widest * rating)

    deviations = max(margin_model.limit_margin_sigmas, _SCHEDULED_DEVIATIONS)
    for_scheduled = feeds.scheduled * margin(deviations, np.maximum(level, 1), _WIDEST_SCHEDULED_SHARE)
    for_others = margin(margin_model.limit_margin_sigmas, level, WIDEST_SHARE)
    return np.where(feeds.can_be_relieved(cases.base.p_mw), for_others, for_scheduled)


class UnitsBeyond(NamedTuple):
    """For each terminal, whether a unit of each kind lies beyond its line."""

    slow: Bools
    solar: Bools
    scheduled: Bools

    def can_be_relieved(self, p_mw: Floats) -> Bools:
        """With the scheduled devices idle: the lines that feed a slow unit, or export solar power.

        On others a margin would only report overloads that are not there.
        """
        return np.asarray(self.slow | (self.solar & (p_mw < 0)))


def units_beyond(scenario: Scenario) -> UnitsBeyond:
    beyond, parent = np.zeros((len(scenario.feeder.buses), 3), bool), scenario.feeder.parent
    for kind, buses in enumerate(
        [scenario.slow.buses, *np.split(scenario.fast.buses, [scenario.fast.solar])]
    ):
        beyond[buses, kind] = True
    for n in range(len(beyond) - 1, 0, -1):
        beyond[parent[n]] |= beyond[n]
    terminals = scenario.feeder.terminals
    if (terminals.line_start != parent[terminals.bus])[terminals.line_start >= 0].any():
        beyond[:] = beyond[0]  # around a loop, any unit moves any flow
    return UnitsBeyond(*beyond[terminals.bus].T)
