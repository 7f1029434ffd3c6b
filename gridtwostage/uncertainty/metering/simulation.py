"""A sample as a pair: what the meters show, and the true state on which the set-points then act."""

from dataclasses import replace

import numpy as np

from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.uncertainty.metering.coverage import Coverage, LoadView, given_by, hidden_spread
from gridtwostage.uncertainty.metering.observer import Estimate, Observer, Readings
from gridtwostage.uncertainty.metering.statistics import jump_chance


class Simulation:
    """The declared meters, on a feeder whose impedances exceed the model's by the share `error`."""

    def __init__(self, observer: Observer, error: float) -> None:
        self.observer, self.error, scenario = observer, error, observer.scenario
        source, known = scenario.uncertainty, observer.coverage
        self.spread = hidden_spread(scenario, observer.margin_model)
        if observer.margin_model.rows_are_truth:
            if isinstance(source, Measurements):
                known = given_by(scenario, source)
            elif (source.load_relative_std, source.by_size) == (
                self.spread.least_std,
                self.spread.is_small.any(),
            ):
                known = Coverage(None, True)
        # What the samples themselves do not tell apart is drawn here.
        self.source = None if known.loads is None and known.reactive else LoadView(scenario, known)

    def pair(self, samples: Samples, rng: np.random.Generator) -> tuple[Estimate, Samples]:
        observer, scenario, margin_model, true = (
            self.observer,
            self.observer.scenario,
            self.observer.margin_model,
            samples,
        )
        if self.source:
            factors = self.spread.factors(rng.standard_normal((2, *samples.load_mw.shape)))
            true = self.source.with_hidden(self.source.shown(samples), factors)
        shown, meters, readings = observer.view.shown(true), observer.coverage.meters, None
        if meters:
            # The inverters stand about where the plan puts them in such a slot.
            weights, _ = observer.weights(shown)
            given = scenario.fast.delivered(
                weights @ margin_model.typical_mw, weights @ margin_model.typical_mvar, true.solar_mw
            )
            real = observer.meters.read(flow_under(scenario, observer.plan.z, true, *given, error=self.error))
            now, slope = observer.modelled(shown, *given)
            excess = np.nan_to_num((real - now)[:, meters])
            noise = observer.meters.noise(list(meters), margin_model.meter_statistics.meter_error_pu)
            excess += noise * rng.standard_normal(excess.shape)
            readings = Readings(
                meters, excess, np.nan_to_num(slope[:, meters]), np.nan_to_num(now[:, : len(scenario.feeder)])
            )
        if self.spread.is_small.any():
            true = self._after_jumps(true, rng)
        if len(changes := margin_model.meter_statistics.changes) > 1:
            load, sun = changes[rng.integers(len(changes), size=len(true))].T[:, :, None]
            solar_mw = np.minimum(sun * true.solar_mw, np.maximum(true.solar_mw, scenario.fast.solar_mw))
            true = replace(
                true, solar_mw=solar_mw, load_mw=load * true.load_mw, load_mvar=load * true.load_mvar
            )
        return observer.estimate(shown, readings), true

    def _after_jumps(self, true: Samples, rng: np.random.Generator) -> Samples:
        """Some households switch their appliances while the set-points are on their way."""
        scenario, level = self.observer.scenario, self.observer.margin_model.load_level
        jumps = self.spread.is_small & (rng.random(true.load_mw.shape) < jump_chance(scenario))
        factors = level * self.spread.factors(rng.standard_normal((2, *jumps.shape)))
        load_mw = np.where(jumps, factors[0] * scenario.feeder.load_mw, true.load_mw)
        return Samples(
            true.solar_mw, load_mw, np.where(jumps, factors[1] * scenario.feeder.load_mvar, true.load_mvar)
        )


def at_both_ends(observer: Observer) -> list[Simulation]:
    """The real impedances stay as they are, so the promise must hold at each end of their range."""
    return [
        Simulation(observer, error)
        for error in sorted(set(observer.margin_model.meter_statistics.impedance), reverse=True)
    ]
