"""What a period of voltage readings teaches: the impedances, and how far to trust a smoothed reading."""

import math
from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.metering import MeterStatistics
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.observer import Observer

# Fewer rows than this teach nothing.
_LEAST_ROWS = 8
# What is known of the impedances keeps this share of its weight each period: they change with the season
# alone.
_KEPT_INFORMATION = 0.97
# Their range reaches this many deviations from the estimate, and never beyond this share.
_RANGE_DEVIATIONS, _WIDEST_ERROR = 2.0, 0.5
# Weights of the newest reading to try. The last averages about forty rows.
_SMOOTHINGS = (1.0, 0.5, 0.25, 0.1, 0.05)
# A smoothed reading is never trusted beyond this share of one reading's noise, since part of that is bias.
_LEAST_ERROR_SHARE = 0.25


def learn(observer: Observer, buses: list[int], excess: Floats, slope: Floats) -> MeterStatistics:
    """`excess` is rows × meters, NaN where a meter did not work, and `slope` is in the impedances."""
    meter_statistics, metering = observer.margin_model.meter_statistics, metering_of(observer.scenario)
    works = np.isfinite(excess).sum(axis=0) >= max(_LEAST_ROWS, len(excess) / 2)
    whole = np.isfinite(excess[:, works] + slope[:, works]).all(axis=1)
    if not works.any() or whole.sum() < _LEAST_ROWS:
        return replace(meter_statistics, residual=None, smoothing=1.0, meter_error_pu=metering.voltage_std_pu)
    excess, slope = excess[whole][:, works], slope[whole][:, works]
    taught = _impedances(observer, np.array(buses)[works], excess, slope)
    excess = excess - (taught.impedance_centre - meter_statistics.impedance_centre) * slope
    smoothing, error, last = _smoothing(excess, 2 * metering.voltage_std_pu)
    residual = np.full(len(buses), np.nan)
    residual[works] = last
    return replace(taught, smoothing=smoothing, meter_error_pu=error / 2, residual=residual)


def _impedances(observer: Observer, buses: np.ndarray, excess: Floats, slope: Floats) -> MeterStatistics:
    """Weighted least squares on the period's means. More rows do not shrink the loads' lasting errors."""
    meter_statistics, metering, ensemble = (
        observer.margin_model.meter_statistics,
        metering_of(observer.scenario),
        observer.ensemble,
    )
    errors = np.concatenate(
        [ensemble.voltage[:, buses], metering.impedance_error * ensemble.each_line[:, buses]]
    )
    noise = (2 * _LEAST_ERROR_SHARE * metering.voltage_std_pu) ** 2 + 1e-10
    weights = np.linalg.solve(
        errors.T @ errors / len(ensemble.voltage) + noise * np.eye(len(buses)), slope.mean(axis=0)
    )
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
