"""What a live row shows of the set-points before it: the voltages that they gave, and who obeyed them."""

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.problem.promise import outside
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.schemes import Promise
from gridtwostage.uncertainty.metering.appliances import appliances_on
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.margin_feedback import MarginFeedback
from gridtwostage.uncertainty.metering.margins import WIDEST_SHARE
from gridtwostage.uncertainty.metering.obedience import Obedience, ignoring_note
from gridtwostage.uncertainty.metering.observer import Estimate
from gridtwostage.uncertainty.metering.sensors import output_sensors
from gridtwostage.uncertainty.metering.sun_headroom import SunHeadroom
from gridtwostage.uncertainty.metering.voltage_meters import ScreenedReadings, VoltageMeters

# A metered voltage this near its narrowed limit is held back by it, in pu².
_BINDING = 2e-3


class Follower:
    """For one plan, and rows with the columns of `layout`. What it finds goes into `recent`."""

    def __init__(self, meters: VoltageMeters, layout: Measurements, recent: DispatchState) -> None:
        self.meters, self.recent, observer = meters, recent, meters.observer
        self.plan, self.scenario, metering = observer.plan, observer.scenario, metering_of(observer.scenario)
        self._terminals = [observer.meters.terminals(meter)[0] for meter in observer.meters.voltages]
        self._between = np.isin(
            np.arange(len(self.scenario.feeder)), np.setdiff1d(self.scenario.monitored, self._terminals)
        )
        self._between = self._between & ~self.scenario.accepted.tight
        # The voltage meters, and then all the buses between them as one, × what α is promised for.
        buses = np.append(self.scenario.feeder.terminals.bus[self._terminals], -1) * (
            self.scenario.voltage.alpha_per == "bus"
        )
        self._promises = buses[:, None] == np.unique(buses)
        self._has_feedback = (
            self.plan.trains_z and self.plan.promise is Promise.PROBABILISTIC and bool(self._terminals)
        )
        self.has_output = bool(set(output_sensors(self.scenario)) & set(layout.sensors))
        # Whether the sun may return before the set-points act, with rows that show it.
        self.expects_rises = metering.output_only or (self.has_output and metering.delay_seconds > 0)
        self.feedback_pu: Floats | None = None  # for the last row, below and above
        self._outside: Bools | None = None

    def follow_units(self, output: Floats) -> None:
        """`output` is (MW, Mvar) × units, as measured. A baseline takes the units to obey."""
        recent = self.recent
        if not (self.has_output and self.plan.trains_z):
            return
        recent.obedience = recent.obedience or Obedience.of(len(self.scenario.fast))
        recent.obedience.observe(self.scenario, np.array(recent.sent), output)
        if names := [
            name for name in recent.obedience.named(self.scenario) if ("deaf", name) not in recent.told
        ]:
            recent.told.update(("deaf", name) for name in names)
            recent.notes.append(ignoring_note(names))

    def follow_voltages(self, seen: ScreenedReadings, estimated: Floats, has_acted: bool) -> None:
        """`estimated` holds the squared voltages that the readings imply, also between the meters.

        While no voltage meter works, the margin stays as it is, but no lower than the plan's own.
        """
        if not self._has_feedback:
            return
        recent, scenario, promises = self.recent, self.scenario, self._promises.shape[1]
        if recent.feedback is None or recent.feedback.margins_pu.shape[1] != promises:
            # A voltage that is held at the limit reads outside it by noise alone.
            recent.feedback = MarginFeedback(np.full((2, promises), metering_of(scenario).voltage_std_pu))
        widest_pu = WIDEST_SHARE * (scenario.voltage.tight.high_pu - scenario.voltage.tight.low_pu)
        recent.feedback.margins_pu = recent.feedback.margins_pu.clip(max=widest_pu)
        between = (np.array(outside(estimated, scenario.voltage.tight)) & self._between).any(axis=1)
        found = np.column_stack([self.meters.outside(seen, "tight")[0], between]) @ self._promises
        works = self.meters.witnesses(seen).any()
        self._outside = found if works and has_acted else None
        self.feedback_pu = recent.feedback.given(found & works & has_acted).clip(-np.inf if works else 0.0)

    def settle(self, estimate: Estimate, v_squared: Floats, can_hold: bool) -> None:
        """Tell the feedback how the row was solved, with these voltages on the model."""
        if self._outside is None or self.recent.feedback is None:
            return
        v, limits = v_squared[self._terminals], estimate.limits[0, self._terminals]
        binds = np.any([v < limits["tight_low"] + _BINDING, v > limits["tight_high"] - _BINDING], axis=1)
        # The plan's `extra_pu` is part of what may be taken, and the feedback has replaced it already.
        testable_pu = (estimate.weights[0] @ estimate.margins.testable[:, :, self._terminals]).max(axis=1) / 2
        least_pu = np.minimum(self.meters.observer.margin_model.extra_pu - testable_pu, 0)
        self.recent.feedback.settle(
            self._outside, can_hold, np.asarray(binds), self.scenario.voltage.alpha, least_pu
        )

    def follow_load(self, load_mw: float) -> None:
        recent = self.recent
        step_mw = 0.0 if recent.load_mw is None else load_mw - recent.load_mw
        recent.load_mw, recent.appliances_mw = (
            load_mw,
            appliances_on(recent.appliances_mw, step_mw, recent.wait_seconds),
        )

    def follow_sun(self, seen_mw: Floats, acting: Floats | None) -> Floats | None:
        """The sun to count on, if that is not what `Observer.estimate` takes by itself."""
        recent, fast, usual = self.recent, self.scenario.fast, self.meters.observer.rise
        last = recent.sun_headroom or SunHeadroom.of(fast.solar)
        if not usual or acting is None:
            recent.sun_headroom = last.after_sun(seen_mw)
            return None
        recent.sun_headroom = last.after_output(seen_mw, acting[0, : fast.solar], fast.solar_mw, usual)
        return recent.sun_headroom.sought_mw[None]
