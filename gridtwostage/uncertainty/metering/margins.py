"""How far each voltage and line must stay from its limits, at each typical slot.

An error that stays, as an impedance's does, is taken at its worst. One that comes and goes counts by its
spread. A margin matters only where its limit binds, so an impedance's error is carried on to that limit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.metering import Guard
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import LIMITS
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.estimator import Update
from gridtwostage.uncertainty.metering.lessons import sought_rise, usual_drop

# Errors of single lines are covered to this many deviations.
_LINE_DEVIATIONS = 2.0
# A row lies between the typical slots, so its worst case is known only to about this share.
_INTERPOLATION_ERROR = 0.05
# Losses make a rise or a drop grow faster than the impedance, by up to about this factor.
IMPEDANCE_FACTOR = 1.5
# No margin takes more than this share of a band or a rating, so that something is left to aim at.
_WIDEST_SHARE = 0.45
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
    spread: Floats  # of the errors that come and go
    changes: Floats  # with a last axis over the fields of LIMITS: what to add to the stated limits


def make_margins(plan: Plan, guard: Guard, update: Update) -> Margins:
    scenario, rules, cases = plan.scenario, plan.scenario.voltage, _Cases(plan, guard)
    level = np.tile(typical.LOAD, len(typical.SUN))[:, None]
    bias = cases.impedance_bias(update)
    lasting = np.square(level * update.load_spread) + np.square(update.meter_spread)
    passing = np.square(cases.load_change) + np.square(_INTERPOLATION_ERROR * (bias + np.abs(cases.offset)))
    unknown = lasting + passing
    (tight_low, tight_high), (loose_low, loose_high) = rules.tight.squared, rules.loose.squared
    width = tight_high - tight_low
    gaps = np.array([tight_low - loose_low, loose_high - tight_high])[:, None, None]
    drop = np.minimum(cases.sun_change(usual_drop(guard.lessons)), _WIDEST_DROP_SHARE * width)
    spread = np.sqrt(guard.lasting**2 * lasting + passing + np.square(drop / 2))
    bias = bias + cases.shortfall
    tight = np.minimum(bias + guard.caution * spread + 2 * guard.extra_pu, _WIDEST_SHARE * width)
    deep = np.max(
        [cases.sun_change(share * guard.lessons.deepest_drop) for share in (1 / 3, 2 / 3, 1)], axis=0
    )
    deep = np.minimum(deep, gaps + _WIDEST_DROP_SHARE * width)
    # The typical slots lie within the tight band, and an impedance errs by more at the loose one.
    further = max(map(abs, guard.lessons.impedance)) * gaps * IMPEDANCE_FACTOR
    loose = np.minimum(
        bias + further + np.hypot(guard.limit_caution * np.sqrt(unknown), deep), gaps + _WIDEST_SHARE * width
    )
    rating = scenario.feeder.limit_mva
    flow = _line_margins(scenario, guard, update, cases, level)
    changes = np.zeros(cases.offset.shape, LIMITS)
    # A baseline stays as the paper defines it: it takes the estimate for the truth.
    for name, (below, above) in (("tight", plan.trains_z * tight), ("loose", plan.trains_z * loose)):
        changes[f"{name}_low"], changes[f"{name}_high"] = below - cases.offset, -above - cases.offset
    flow[:, 0] = 0.0
    changes["per_rating_squared"] = plan.trains_z * (np.square(1 / (rating - flow)) - np.square(1 / rating))
    return Margins(
        cases.offset,
        cases.base.v_squared - cases.offset,
        bias,
        spread,
        changes.view(float).reshape(*changes.shape, -1),
    )


def _line_margins(scenario: Scenario, guard: Guard, update: Update, cases: "_Cases", level: Floats) -> Floats:
    """In MVA."""
    feeds, rating = units_beyond(scenario), scenario.feeder.limit_mva

    def margin(deviations: float, load: Floats, widest: float) -> Floats:
        spread = np.hypot(load * update.flow_spread, cases.flow_change)
        return np.minimum(np.hypot(deviations * spread, cases.flow_drop) + cases.flow_bias, widest * rating)

    deviations = max(guard.limit_caution, _SCHEDULED_DEVIATIONS)
    for_scheduled = feeds.scheduled * margin(deviations, np.maximum(level, 1), _WIDEST_SCHEDULED_SHARE)
    for_others = margin(guard.limit_caution, level, _WIDEST_SHARE)
    return np.where(feeds.can_be_relieved(cases.base.p_mw), for_others, for_scheduled)


class _Cases:
    """What the typical slots' set-points lead to, if one thing is not as the model has it."""

    def __init__(self, plan: Plan, guard: Guard) -> None:
        self.plan, self.lessons = plan, guard.lessons
        self.slots = slots = typical.typical_slots(plan.scenario, guard.load_level)
        centre, asked = self.lessons.impedance_centre, (guard.typical_mw, guard.typical_mvar)
        planned = typical.some_flow(plan, slots, *asked, centre).v_squared
        self.offset = planned - typical.some_flow(plan, slots, *asked, 0.0).v_squared
        self.given = plan.scenario.fast.delivered(*asked, slots.solar_mw)
        self.base = typical.some_flow(plan, slots, *self.given, centre)
        # Set-points that seek more sun than was seen may not find it.
        self.shortfall = (
            _sides(self.base.v_squared - planned) if sought_rise(plan.scenario, guard.lessons) else 0.0
        )
        grown = 1 + np.sqrt(np.square(self.lessons.changes[:, 0] - 1).mean())
        heavier = replace(slots, load_mw=grown * slots.load_mw, load_mvar=grown * slots.load_mvar)
        later = typical.some_flow(plan, heavier, *self.given, centre)
        self.load_change, size = np.abs(later.v_squared - self.base.v_squared), _size(self.base)
        self.flow_change = np.abs(_size(later) - size)
        self.flow_drop = np.maximum(_size(self._clouded(self.lessons.deepest_drop)) - size, 0)
        self.ends = {end: typical.some_flow(plan, slots, *self.given, end) for end in self.lessons.impedance}
        ends = [_size(flow) for flow in self.ends.values()]
        self.flow_bias = np.maximum(
            np.max(ends, axis=0) - _size(typical.some_flow(plan, slots, *self.given, 0.0)), 0
        )

    def _clouded(self, depth: float) -> PowerFlow:
        given = self.plan.scenario.fast.delivered(*self.given, (1 - depth) * self.slots.solar_mw)
        return typical.some_flow(self.plan, self.slots, *given, self.lessons.impedance_centre)

    def sun_change(self, depth: float) -> Floats:
        return _sides(self._clouded(depth).v_squared - self.base.v_squared)

    def impedance_bias(self, update: Update) -> Floats:
        """The worse of all lines at one end of their range, and each line on its own."""
        scenario, base = self.plan.scenario, self.base.v_squared
        to_limits = np.array(scenario.voltage.tight.squared)[:, None, None] - base
        bias = _LINE_DEVIATIONS * metering_of(scenario).impedance_error * update.line_spread
        for end, flow in self.ends.items():
            change = flow.v_squared - base
            at_limits = change + (end - self.lessons.impedance_centre) * to_limits
            # The meters' own buses may be at the limit too, or where they typically are.
            for seen in (at_limits, np.array([change, change])) if update.meters else (at_limits,):
                below, above = seen - seen[:, :, update.meters] @ update.voltage
                bias = np.maximum(bias, [-below, above])
        return bias


def _sides(change: Floats) -> Floats:
    return np.maximum([-change, change], 0)


def _size(flow: PowerFlow) -> Floats:
    return np.hypot(flow.p_mw, flow.q_mvar)


class UnitsBeyond(NamedTuple):
    """For each place, whether a unit of each kind lies beyond its line."""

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
    places = scenario.feeder.places
    if (places.line_start != parent[places.bus])[places.line_start >= 0].any():
        beyond[:] = beyond[0]  # around a loop, any unit moves any flow
    return UnitsBeyond(*beyond[places.bus].T)
