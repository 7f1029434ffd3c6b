"""How far each voltage and line must stay from its limits, at each typical slot.

An error that stays, as an impedance's does, is taken at its worst. One that comes and goes counts by its
spread. A margin matters only where its limit binds, so an impedance's error is carried on to that limit.
"""

from dataclasses import dataclass, replace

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
    flow = np.hypot(
        guard.limit_caution * np.hypot(level * update.flow_spread, cases.flow_change), cases.flow_drop
    )
    flow = np.minimum(
        (flow + cases.flow_bias) * _can_be_relieved(scenario, cases.base.p_mw), _WIDEST_SHARE * rating
    )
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


def _can_be_relieved(scenario: Scenario, p_mw: Floats) -> Bools:
    """The lines that feed a slow unit, or export a fast one's power. On others a margin would only report
    overloads that are not there."""
    beyond, parent = np.zeros((len(scenario.feeder.buses), 2), bool), scenario.feeder.parent
    beyond[scenario.slow.buses, 0] = beyond[scenario.fast.buses, 1] = True
    for n in range(len(beyond) - 1, 0, -1):
        beyond[parent[n]] |= beyond[n]
    places = scenario.feeder.places
    if (places.line_start != parent[places.bus])[places.line_start >= 0].any():
        beyond[:] = beyond[0]  # around a loop, any unit moves any flow
    return beyond[places.bus, 0] | (beyond[places.bus, 1] & (p_mw < 0))
