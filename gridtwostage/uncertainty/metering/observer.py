"""The estimate that the fast stage works on: loads, sun, and limits narrowed by what stays unknown."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.compiled.jit import kernel
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.no_worse import allowing
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import BANDS, LIMITS, stated_limits
from gridtwostage.problem.samples import Samples
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.appliances import allow_for_appliances
from gridtwostage.uncertainty.metering.coverage import Coverage, LoadView, coverage_of, metering_of
from gridtwostage.uncertainty.metering.ensemble import IMPEDANCE_STEP, Ensemble, ensemble_of
from gridtwostage.uncertainty.metering.estimator import EstimatorGains, make_update
from gridtwostage.uncertainty.metering.margins import Margins, make_margins, units_beyond
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.perturbed_flows import PerturbedFlows
from gridtwostage.uncertainty.metering.statistics import sought_rise

# Beyond the typical loads the margins grow with the load, up to this factor.
_MOST_EXTRAPOLATION = 2.0
# Sets of working voltage meters to keep the margins of.
_KEPT_SETS = 8
# LIMITS starts with the edges of the loose band and of the tight one. This is the way inside from each.
_INWARD = np.array([1, -1, 1, -1])


class Readings(NamedTuple):
    """Of the working meters, with voltages in pu². With no `excess`, only their margins apply."""

    meters: tuple[int, ...]
    excess: Floats | None = None  # rows × meters: over the model
    slope: Floats = np.zeros(0)  # rows × meters: of the model in the impedances
    modelled: Floats = np.zeros(0)  # rows × terminals: the model at the output that was read


class Estimate(NamedTuple):
    samples: Samples  # with the sun that the set-points may count on
    limits: Records
    # The squared voltages to expect are the model's times `scale`, plus `offset`.
    scale: Floats
    offset: Floats
    seen_mw: Floats  # the sun as it was measured
    weights: Floats  # of the typical slots
    margins: Margins


def _given(
    plan: Plan,
    margin_model: MarginModel,
    ensemble: Ensemble,
    view: LoadView,
    cases: PerturbedFlows,
    meters: tuple[int, ...],
) -> tuple[EstimatorGains, Margins]:
    update = make_update(ensemble, list(meters), margin_model.meter_statistics, metering_of(plan.scenario))
    return update, make_margins(plan, margin_model, update, view, cases)


class Observer:
    """For one plan and one set of load meters. It keeps no state, so threads may share it."""

    def __init__(self, plan: Plan, coverage: Coverage | None = None) -> None:
        assert plan.margin_model is not None
        self.plan, self.margin_model, self.scenario = plan, plan.margin_model, plan.scenario
        self.coverage = (coverage or coverage_of(plan.scenario)).working(self.margin_model.meter_statistics)
        self.view = LoadView(plan.scenario, self.coverage)
        self.ensemble = ensemble_of(plan, self.margin_model, self.view)
        self.meters, cases = meters_of(plan.scenario), PerturbedFlows(plan, self.margin_model)
        # A cached method would hold `self` in a cycle, and its arrays until Python's next full collection.
        self.given = lru_cache(_KEPT_SETS)(
            partial(_given, plan, self.margin_model, self.ensemble, self.view, cases)
        )
        self._stated = stated_limits(plan.scenario).view(float)
        rules = plan.scenario.voltage
        self._edges = np.array([*rules.loose.squared, *rules.tight.squared])
        self._has_households = plan.trains_z and self.ensemble.households.size > 0
        self._feeds = units_beyond(plan.scenario)
        self._charged = (
            self._feeds.scheduled & ~self._feeds.slow & np.isfinite(plan.scenario.feeder.limit_mva)
        )
        self.rise = sought_rise(plan.scenario, self.margin_model.meter_statistics)

    def weights(self, shown: Samples) -> tuple[Floats, Floats]:
        """Of the typical slots, and each row's load as a multiple of the plan's."""
        load = self.view.level(shown.load_mw) / self.margin_model.load_level
        return typical.weights(typical.sun_share(self.scenario, shown.solar_mw), load), load

    def modelled(
        self, shown: Samples, p_mw: Floats, q_mvar: Floats, z: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """What all the numbers of `Meters` would read at this output, and the slope in the impedances."""
        step, twice = np.divmod(np.arange(2 * len(shown)), len(shown))
        errors, z = (
            self.margin_model.meter_statistics.impedance_centre + IMPEDANCE_STEP * step,
            self.plan.z if z is None else z,
        )
        v = self.meters.read(
            flow_under(self.scenario, z, shown[twice], p_mw[twice], q_mvar[twice], error=errors)
        )
        return v[: len(shown)], (v[len(shown) :] - v[: len(shown)]) / IMPEDANCE_STEP

    def estimate(
        self,
        shown: Samples,
        readings: Readings | None = None,
        shift: Floats | None = None,
        sought_mw: Floats | None = None,
        feedback_pu: Floats | None = None,
        appliances_mw: float = 0.0,
    ) -> Estimate:
        """`shift` is the substation's reading less its set-point, in pu².

        `sought_mw` is the sun to count on where only the output is known. `feedback_pu` narrows the tight
        band from below and from above, in place of the plan's `extra_pu`. See `appliances_on` for the last.
        """
        (update, margins), (near, load) = self.given(readings.meters if readings else ()), self.weights(shown)
        weights = near * np.minimum(np.maximum(load / typical.LOAD[-1], 1), _MOST_EXTRAPOLATION)[:, None]
        limits = weights @ margins.changes.reshape(typical.COUNT, -1) + self._stated
        offset, samples = weights @ margins.offset, shown
        if (weights != near).any():  # the impedances' error at a limit does not grow with the load
            below, above = self.plan.trains_z * (weights - near) @ margins.bias
            for band in BANDS:
                limits.view(LIMITS)[f"{band}_low"] -= below
                limits.view(LIMITS)[f"{band}_high"] += above
        if feedback_pu is not None:
            more = np.maximum(
                2 * (feedback_pu - self.margin_model.extra_pu)[:, None, None], -weights @ margins.testable
            )
            limits.view(LIMITS)["tight_low"] += more[0]
            limits.view(LIMITS)["tight_high"] -= more[1]
        if self.rise:
            sought = shown.solar_mw * (1 + self.rise) if sought_mw is None else sought_mw
            most = np.maximum(shown.solar_mw, self.scenario.fast.solar_mw)
            samples = replace(shown, solar_mw=np.minimum(sought, most))
        # Whatever moves a voltage from where it is known moves it further by the impedances' error.
        centre, doubt = self.margin_model.meter_statistics.impedance_centre, np.zeros((len(shown), 1))
        scale, moved, expected = doubt + (1 + centre), -centre * near @ margins.modelled, offset
        by_loads: Floats | float = 0.0
        if shift is not None:
            moved += shift[:, None]
        if readings and readings.meters and readings.excess is not None:
            excess, now = readings.excess, readings.modelled
            load_mw, load_mvar = excess @ update.load_mw, excess @ update.load_mvar
            samples = Samples(samples.solar_mw, shown.load_mw + load_mw, shown.load_mvar + load_mvar)
            error, most = update.impedance_error(excess, readings.slope)
            scale, moved = scale + error, moved + excess @ update.offset - error * now
            expected, doubt = now + excess @ update.voltage, most if self.plan.trains_z else doubt
            by_loads = excess @ (update.voltage - update.offset) if self._has_households else 0.0
        if self._has_households:
            allow_for_appliances(limits.view(LIMITS), update, appliances_mw, by_loads)
        _onto_the_model(limits.reshape(*offset.shape, -1), self._edges, expected, doubt, moved, scale)
        if self.plan.trains_z and self._charged.any():
            self._allow_idling(samples, limits.view(LIMITS))
        return Estimate(samples, limits.view(LIMITS), scale, offset + moved, shown.solar_mw, weights, margins)

    def _allow_idling(self, samples: Samples, limits: Records) -> None:
        """A line's margin keeps a scheduled device from overloading it, and never makes one relieve it."""
        scenario, sun = self.scenario, samples.solar_mw
        given = scenario.fast.delivered(sun, 0 * sun, sun)
        idle = flow_under(scenario, self.plan.z, samples, *given, exact=not self.plan.grid_model.is_linear)
        eased = np.maximum(allowing(scenario, idle, limits), self._stated.view(LIMITS)["per_rating_squared"])
        own = self._charged & ~self._feeds.can_be_relieved(idle.p_mw)
        limits["per_rating_squared"][own] = eased[own]


@kernel
def _onto_the_model(
    limits: Floats, edges: Floats, expected: Floats, doubt: Floats, moved: Floats, scale: Floats
) -> None:
    """In place. Each edge also comes nearer to the voltage that was read, by the share `doubt` of the way."""
    for row in range(len(limits)):
        for n in range(limits.shape[1]):
            for e in range(len(edges)):
                nearer = _INWARD[e] * doubt[row, 0] * abs(edges[e] - expected[row, n])
                limits[row, n, e] = (limits[row, n, e] + nearer - moved[row, n]) / scale[row, 0]
