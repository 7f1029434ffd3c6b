"""What a period of readings teaches: the spreads, the impedances, and how far to smooth a reading."""

import math
from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.metering import Metering, MeterStatistics
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.estimator import ReadingCovariance, reading_covariance
from gridtwostage.uncertainty.metering.observer import Observer

# Fewer rows than this teach nothing.
_LEAST_ROWS = 8
# What is known of the impedances keeps this share of its weight each period: they change with the season
# alone.
_KEPT_INFORMATION = 0.97
# Their range reaches this many deviations from the estimate, and never beyond this share.
_RANGE_DEVIATIONS, _WIDEST_ERROR = 2.0, 0.5
# For the variance of the loads and of the source: what is assumed at first counts as this many readings, and
# may be multiplied by the least and the most of these. A calm hour proves little of loads with heavy tails.
_FIRST_READINGS, _FACTOR_RANGE = np.array([8.0, 1.0]), ([0.7, 1.0], [100.0, 900.0])
# Readings keep this share of their weight each period, since the loads change over the day.
_KEPT_READINGS = 0.85
# Enough for the source's variance to grow a hundredfold in one period.
_SPREAD_ROUNDS = 8
# Weights of the newest reading to try. The last averages about forty rows.
_SMOOTHINGS = (1.0, 0.5, 0.25, 0.1, 0.05)
# A smoothed reading is never trusted beyond this share of one reading's noise, since part of that is bias.
_LEAST_ERROR_SHARE = 0.25


def learn(observer: Observer, meters: list[int], excess: Floats, slope: Floats) -> MeterStatistics:
    """`excess` is rows × meters, NaN where a meter did not work, and `slope` is in the impedances."""
    learnt, metering = observer.margin_model.meter_statistics, metering_of(observer.scenario)
    works = np.isfinite(excess).sum(axis=0) >= max(_LEAST_ROWS, len(excess) / 2)
    whole = np.isfinite(excess[:, works] + slope[:, works]).all(axis=1)
    unsmoothed = replace(learnt, residual=None, smoothing=1.0, meter_error_pu=metering.voltage_std_pu)
    if not works.any() or whole.sum() < _LEAST_ROWS:
        return unsmoothed
    excess, slope, used = excess[whole][:, works], slope[whole][:, works], np.array(meters)[works].tolist()
    taught = _spreads(
        unsmoothed,
        reading_covariance(observer.ensemble, used, learnt, metering, metering.voltage_std_pu),
        excess,
    )
    if not (are_voltages := observer.meters.are_voltages(used)).any():
        return taught
    means = reading_covariance(
        observer.ensemble, used, learnt, metering, _LEAST_ERROR_SHARE * metering.voltage_std_pu
    )
    growth = np.divide(taught.variance_factors, learnt.variance_factors)
    taught = _impedances(
        taught, metering, growth[0] * means.loads + growth[1] * means.source + means.rest, excess, slope
    )
    excess = excess - (taught.impedance_centre - learnt.impedance_centre) * slope
    smoothing, error, last = _smoothing(excess[:, are_voltages], 2 * metering.voltage_std_pu)
    if observer.ensemble.households.size:
        # Households jump. That is no noise to smooth, and the margins allow for it apart.
        return replace(taught, meter_error_pu=min(error / 2, metering.voltage_std_pu))
    residual = np.full(len(observer.meters.voltages), np.nan)
    residual[works[: len(residual)]] = last
    return replace(taught, smoothing=smoothing, meter_error_pu=error / 2, residual=residual)


def _spreads(learnt: MeterStatistics, covariance: ReadingCovariance, excess: Floats) -> MeterStatistics:
    """The variances of the loads and the source, by MacKay's fixed point for the greatest likelihood.

    Both errors last for minutes, so all the period's rows count as one reading of each meter.
    """
    first, factors = np.array(learnt.variance_factors), np.array(learnt.variance_factors)
    parts = np.array([covariance.loads, covariance.source]) / first[:, None, None]
    before, seen = _KEPT_READINGS * np.array(learnt.variance_readings), excess.T @ excess / len(excess)
    for _ in range(_SPREAD_ROUNDS):
        own = factors[:, None, None] * parts
        inverse = np.linalg.inv(own.sum(axis=0) + covariance.common + covariance.rest)
        readings, squares = (
            np.einsum("kij,ij->k", own, each) for each in (inverse, inverse @ seen @ inverse)
        )
        weight = before + _FIRST_READINGS
        factors = np.clip((weight * first + factors * squares) / (weight + readings), *_FACTOR_RANGE)
    return replace(
        learnt,
        variance_factors=tuple(factors.tolist()),
        variance_readings=tuple((before + readings).tolist()),
    )


def _impedances(
    meter_statistics: MeterStatistics, metering: Metering, covariance: Floats, excess: Floats, slope: Floats
) -> MeterStatistics:
    """Weighted least squares on the period's means. More rows do not shrink the loads' lasting errors."""
    weights = np.linalg.solve(covariance, slope.mean(axis=0))
    now, before = (
        float(weights @ slope.mean(axis=0)),
        _KEPT_INFORMATION * meter_statistics.impedance_information,
    )
    if now + before <= 0:
        return meter_statistics
    seen = now * meter_statistics.impedance_centre + float(weights @ excess.mean(axis=0))
    estimate, information = (
        (seen + before * meter_statistics.impedance_estimate) / (now + before),
        max(now, before),
    )
    reach, bound = _RANGE_DEVIATIONS / math.sqrt(information), metering.impedance_error
    # The declared bound holds until the readings rule it out.
    bound = bound if abs(estimate) - reach <= bound else _WIDEST_ERROR
    low, high = np.clip([estimate - reach, estimate + reach], -bound, bound).tolist()
    return replace(
        meter_statistics,
        impedance=(low, high),
        impedance_estimate=estimate,
        impedance_information=information,
    )


def _smoothing(excess: Floats, noise: float) -> tuple[float, float, Floats]:
    """The weight that best foretold the next row, its error less that row's noise, and its last value."""
    weights = np.array(_SMOOTHINGS)[:, None]
    smoothed, missed = np.tile(excess[:_LEAST_ROWS].mean(axis=0), (len(weights), 1)), np.zeros(len(weights))
    for row in excess:
        missed += np.square(row - smoothed).mean(axis=1) / len(excess)
        smoothed += weights * (row - smoothed)
    own_noise = min(missed[0] / 2, noise**2)
    errors = np.maximum(missed - own_noise, own_noise * weights[:, 0] / (2 - weights[:, 0]))
    best = int(errors.argmin())
    return _SMOOTHINGS[best], max(math.sqrt(errors[best]), _LEAST_ERROR_SHARE * noise), smoothed[best]
