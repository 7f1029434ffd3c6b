"""What the typical slots' set-points lead to, if one thing is not as the model has it."""

from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.estimator import EstimatorGains
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.statistics import sought_rise

# Errors of single lines are covered to this many deviations.
_LINE_DEVIATIONS = 2.0


class PerturbedFlows:
    def __init__(self, plan: Plan, margin_model: MarginModel) -> None:
        self.plan, self.meter_statistics = plan, margin_model.meter_statistics
        self.slots = slots = typical.typical_slots(plan.scenario, margin_model.load_level)
        centre, asked = (
            self.meter_statistics.impedance_centre,
            (margin_model.typical_mw, margin_model.typical_mvar),
        )
        planned = typical.some_flow(plan, slots, *asked, centre).v_squared
        self.offset = planned - typical.some_flow(plan, slots, *asked, 0.0).v_squared
        self.given = plan.scenario.fast.delivered(*asked, slots.solar_mw)
        self.base = typical.some_flow(plan, slots, *self.given, centre)
        # Set-points that seek more sun than was seen may not find it.
        self.shortfall = (
            _sides(self.base.v_squared - planned)
            if sought_rise(plan.scenario, margin_model.meter_statistics)
            else 0.0
        )
        grown = 1 + np.sqrt(np.square(self.meter_statistics.changes[:, 0] - 1).mean())
        heavier = replace(slots, load_mw=grown * slots.load_mw, load_mvar=grown * slots.load_mvar)
        self.heavier = later = typical.some_flow(plan, heavier, *self.given, centre)
        self.load_change, size = np.abs(later.v_squared - self.base.v_squared), _size(self.base)
        self.flow_change = np.abs(_size(later) - size)
        self.flow_drop = np.maximum(_size(self.clouded(self.meter_statistics.deepest_drop)) - size, 0)
        self.ends = {
            end: typical.some_flow(plan, slots, *self.given, end) for end in self.meter_statistics.impedance
        }
        ends = [_size(flow) for flow in self.ends.values()]
        self.flow_bias = np.maximum(
            np.max(ends, axis=0) - _size(typical.some_flow(plan, slots, *self.given, 0.0)), 0
        )

    def clouded(self, depth: float) -> PowerFlow:
        given = self.plan.scenario.fast.delivered(*self.given, (1 - depth) * self.slots.solar_mw)
        return typical.some_flow(self.plan, self.slots, *given, self.meter_statistics.impedance_centre)

    def sun_change(self, depth: float) -> Floats:
        return _sides(self.clouded(depth).v_squared - self.base.v_squared)

    def impedance_bias(self, update: EstimatorGains) -> Floats:
        """The worse of all lines at one end of their range, and each line on its own."""
        scenario, meters = self.plan.scenario, meters_of(self.plan.scenario)
        to_limits = np.array(
            [meters.of_change(edge - self.base.v_squared) for edge in scenario.voltage.tight.squared]
        )
        bias = _LINE_DEVIATIONS * metering_of(scenario).impedance_error * update.line_spread
        for end, flow in self.ends.items():
            change = meters.read(flow) - meters.read(self.base)
            at_limits = change + (end - self.meter_statistics.impedance_centre) * to_limits
            # The meters' own buses may be at the limit too, or where they typically are.
            for seen in (at_limits, np.array([change, change])) if update.meters else (at_limits,):
                below, above = seen[:, :, : len(scenario.feeder)] - seen[:, :, update.meters] @ update.voltage
                bias = np.maximum(bias, [-below, above])
        return bias


def _sides(change: Floats) -> Floats:
    return np.maximum([-change, change], 0)


def _size(flow: PowerFlow) -> Floats:
    return np.hypot(flow.p_mw, flow.q_mvar)
