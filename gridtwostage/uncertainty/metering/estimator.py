"""The linear Gaussian update by the meters' readings, and the spread that it leaves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.load_spread import HOUSE_SKEWNESS
from gridtwostage.problem.metering import Metering, MeterStatistics
from gridtwostage.uncertainty.metering.ensemble import Ensemble

# No model is exact, so meters correct at least this share of the impedances, whatever is declared.
_LEAST_MODEL_ERROR = 0.02
# Nor is any reading exact, in pu. Two meters at one place would else leave no solution.
_LEAST_NOISE_PU = 2e-5
# What the meters say of the impedances is trusted to within this many deviations.
_DOUBT_DEVIATIONS = 2.0
# By Cornish and Fisher's rule, a quantile of about two deviations moves by this share of itself for a
# skewness of 1. The rule is of first order, and holds up to the second share.
_PER_SKEWNESS, _MOST_SKEW = 0.27, 0.25
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class EstimatorGains:
    """Gains are meters × buses: what each reading's excess over the model adds to the estimate."""

    meters: list[int]
    load_mw: Floats
    load_mvar: Floats
    offset: Floats  # to the voltages, for the errors of the model and the source
    voltage: Floats  # all that it moves the voltages, through the loads too
    precision: Floats  # of the readings, but for an error of all the impedances together
    impedance_reach: float  # of that error, before any reading
    # Standard deviations left at each voltage.
    load_spread: Floats  # at the mean load
    skew: Floats  # (below, above): the factor on that for each side, since a household's load has one tail
    per_appliance_mw: Floats  # and the spread for one MW that some household is known to draw
    meter_spread: Floats
    source_spread: Floats
    line_spread: Floats  # for each line's error within ±1
    flow_spread: Floats  # of each line's MVA, at the mean load
    jump_spread: Floats | float  # see `Ensemble`

    def impedance_error(self, excess: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """The error of all the impedances that each row's readings show, and the most that it is off."""
        weights = slope @ self.precision
        information = (weights * slope).sum(axis=1, keepdims=True)
        variance = 1 / (information + self.impedance_reach**-2)
        doubt = variance * (1 / self.impedance_reach + _DOUBT_DEVIATIONS * np.sqrt(information))
        return variance * (weights * excess).sum(axis=1, keepdims=True), doubt


class ReadingCovariance(NamedTuple):
    """Of some meters' excess over the model, by its cause."""

    loads: Floats
    source: Floats
    common: Floats  # of all the impedances together
    rest: Floats  # of single lines, and the meters' noise

    @property
    def total(self) -> Floats:
        return self.loads + self.source + self.common + self.rest


def _model_errors(
    ensemble: Ensemble, learnt: MeterStatistics, metering: Metering
) -> tuple[Floats, Floats, float]:
    """One deviation of the source and of all the impedances, and the factor on each line's own error."""
    source, common = 2 * learnt.source_std_pu * ensemble.source, _impedance_reach(learnt) * ensemble.common
    return source, common, max(metering.impedance_error, _LEAST_MODEL_ERROR)


def _impedance_reach(learnt: MeterStatistics) -> float:
    return max(0.5 * (learnt.impedance[1] - learnt.impedance[0]), _LEAST_MODEL_ERROR)


def reading_covariance(
    ensemble: Ensemble, meters: list[int], learnt: MeterStatistics, metering: Metering, noise_pu: float
) -> ReadingCovariance:
    source, common, each_line = _model_errors(ensemble, learnt, metering)
    loads, lines = ensemble.readings[:, meters], each_line * ensemble.each_line[:, meters]
    noise = np.diag(np.square(ensemble.meters.noise(meters, max(noise_pu, _LEAST_NOISE_PU))))
    alike = (np.outer(own[meters], own[meters]) for own in (source, common))
    return ReadingCovariance(
        loads.T @ loads / len(loads), next(alike), next(alike), lines.T @ lines / len(loads) + noise
    )


def _skew(ensemble: Ensemble, meters: list[int], gain: Floats, load_spread: Floats) -> Floats:
    count, households = ensemble.households.shape
    # Among more houses than this the tails even out, and the ensemble could not tell them apart.
    if not 0 < 2 * households < count:
        return np.ones((2, len(load_spread)))
    each = ensemble.households.T @ ensemble.readings / count
    cubes = np.power(each[:, : len(load_spread)] - each[:, meters] @ gain, 3).sum(axis=0)
    skewness = HOUSE_SKEWNESS * cubes / (load_spread**3 + _TINY)
    return np.asarray(1 + np.outer([-1, 1], (_PER_SKEWNESS * skewness).clip(-_MOST_SKEW, _MOST_SKEW)))


def make_update(
    ensemble: Ensemble, meters: list[int], learnt: MeterStatistics, metering: Metering
) -> EstimatorGains:
    count, terminals = ensemble.flows[0].shape
    source, common, each_line = _model_errors(ensemble, learnt, metering)
    covariance = reading_covariance(ensemble, meters, learnt, metering, learnt.meter_error_pu)
    at_meters, inverse = ensemble.readings[:, meters].T / count, np.linalg.inv(covariance.total)
    by_model = each_line**2 * ensemble.each_line[:, meters].T @ ensemble.each_line[:, :terminals] / count
    by_model += sum(np.outer(own[meters], own[:terminals]) for own in (source, common))
    gain, through_loads = (
        inverse @ (at_meters @ ensemble.readings[:, :terminals] + by_model),
        inverse @ at_meters,
    )

    def left(errors: Floats) -> Floats:
        return np.sqrt(np.square(errors[:, :terminals] - errors[:, meters] @ gain).mean(axis=0))

    def flow_left(errors: Floats) -> Floats:
        own = through_loads @ errors
        unexplained = np.square(errors - ensemble.readings[:, meters] @ own).mean(axis=0)
        return np.sqrt(unexplained + (own * ((covariance.total - covariance.loads) @ own)).sum(axis=0))

    load_spread = left(ensemble.readings)
    per_appliance_mw = load_spread / (np.sqrt(ensemble.load_mw.var(axis=0).sum()) + _TINY)
    noise = ensemble.meters.noise(meters, learnt.meter_error_pu)
    # A source is taken to be at its set-point, until the meters have shown it to stray.
    strays = np.sqrt(1 - 1 / learnt.variance_factors[1])
    return EstimatorGains(
        meters,
        through_loads @ ensemble.load_mw,
        through_loads @ ensemble.load_mvar,
        inverse @ by_model,
        gain,
        np.asarray(np.linalg.inv(covariance.total - covariance.common), float),
        _impedance_reach(learnt),
        load_spread,
        _skew(ensemble, meters, gain, load_spread),
        per_appliance_mw,
        np.sqrt(np.square(noise) @ np.square(gain)),
        left(strays * source[None]),
        left(ensemble.each_line),
        np.maximum(*map(flow_left, ensemble.flows)),
        ensemble.jump_spread,
    )
