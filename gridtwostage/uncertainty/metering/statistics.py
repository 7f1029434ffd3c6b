"""What the delay brings, from the record's own changes or else by default."""

import math

import numpy as np
from scipy.special import ndtri

from gridtwostage.arrays import Floats
from gridtwostage.problem.load_spread import APPLIANCE_SECONDS
from gridtwostage.problem.metering import MeterStatistics
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import credible, sampling_interval
from gridtwostage.uncertainty.metering.coverage import metering_of

# Changes kept: enough to show a tail of 1%.
_COUNT = 400
# The standard deviations of load and sun over this many seconds. They grow with the root of the time, up to
# these. The first pair stands in for a record, and the second is added to any, since a calm hour proves
# little.
_UNIT_SECONDS, _MOST = 6.0, (0.1, 0.25)
_WITHOUT_RECORD, _LEAST = (0.005, 0.04), (0.001, 0.003)
# Fewer changes than this are no record.
_LEAST_PAIRS = 8
# Below this share of its rating the sun's relative changes are noise, and move no voltage.
_DARK_SHARE = 0.03
# One delay may take this many times the record's deepest drop of the sun. A first cloud gives no warning, so
# it is never under the first share, and with no record it is the second.
_DROP_FACTOR, _FIRST_DROP, _UNKNOWN_DROP = 1.25, 0.35, 0.7
# A usual drop is exceeded in this share of slots, as two deviations are.
_USUAL_SHARE = 0.023
# Where only the output is known, set-points seek this share of a usual drop more than was seen, and at least
# the second share. What a unit seeks and does not find is lost to the others, where a limit binds.
_RISE_PER_DROP, LEAST_RISE = 0.5, 0.006


def first_meter_statistics(
    scenario: Scenario, record: Measurements | None = None, half_life_seconds: float = math.inf
) -> MeterStatistics:
    """With nothing yet from the voltage meters. The record's older rows count less, by the half-life."""
    metering = metering_of(scenario)
    changes, deepest, delay = np.ones((1, 2)), 0.0, metering.delay_seconds
    if delay > 0:
        seen = None if record is None else _recorded(scenario, record, half_life_seconds)
        spread = np.array(_WITHOUT_RECORD if seen is None else _LEAST) * math.sqrt(delay / _UNIT_SECONDS)
        # A Kronecker sequence, so that the noise is even and tied neither to itself nor to the record.
        noise = ndtri((0.5 + np.arange(_COUNT)[:, None] * np.sqrt([2, 3])) % 1) * np.minimum(spread, _MOST)
        changes = np.maximum((1.0 if seen is None else seen[0]) + noise, 0)
        deepest = _UNKNOWN_DROP if seen is None else min(max(_FIRST_DROP, _DROP_FACTOR * (1 - seen[1])), 1.0)
    error = metering.impedance_error
    return MeterStatistics(changes, deepest, (-error, error), metering.voltage_std_pu)


def _recorded(
    scenario: Scenario, record: Measurements, half_life_seconds: float
) -> tuple[Floats, float] | None:
    """Ratios of load and sun over the delay, and the least of the sun's."""
    rows, delay = credible(scenario, record), metering_of(scenario).delay_seconds
    if rows.seconds is None or not (interval := sampling_interval(rows.seconds)):
        return None
    lag = max(round(delay / interval), 1)
    then = np.flatnonzero(rows.seconds[lag:] - rows.seconds[:-lag] < (lag + 1) * interval)
    if len(then) < _LEAST_PAIRS:
        return None
    totals = rows.values @ np.column_stack([rows.to_load_mw.sum(axis=0), rows.to_solar.sum(axis=0)])
    least = _DARK_SHARE * np.array([np.abs(scenario.feeder.load_mw).sum(), scenario.fast.solar_mw.sum()])
    ratios = np.divide(
        totals[then + lag], totals[then], out=np.ones((len(then), 2)), where=totals[then] > least
    )
    ratios = np.maximum(1 + (ratios - 1) * math.sqrt(delay / (lag * interval)), 0)
    weights = np.cumsum(0.5 ** ((rows.seconds[-1] - rows.seconds[then]) / half_life_seconds) + 1e-12)
    picks = np.searchsorted(weights, (np.arange(_COUNT) + 0.5) / _COUNT * weights[-1])
    return ratios[picks], float(ratios[:, 1].min())


def usual_drop(meter_statistics: MeterStatistics) -> float:
    """Two deviations of the sun's drop. Clouds come seldom and deep, so a quantile alone may miss them."""
    drops = np.maximum(1 - meter_statistics.changes[:, 1], 0)
    return float(min(max(np.quantile(drops, 1 - _USUAL_SHARE), 2 * np.sqrt(np.square(drops).mean())), 1.0))


def sought_rise(scenario: Scenario, meter_statistics: MeterStatistics) -> float:
    """An inverter at its cap shows only that more may be there, so the set-points make room for some."""
    return (
        max(LEAST_RISE, _RISE_PER_DROP * usual_drop(meter_statistics))
        if metering_of(scenario).output_only
        else 0.0
    )


def jump_chance(scenario: Scenario) -> float:
    """That a household's appliances change while the set-points are on their way."""
    return -math.expm1(-metering_of(scenario).delay_seconds / APPLIANCE_SECONDS)
