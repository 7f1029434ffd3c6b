"""Samples of the next period: a forecast from the latest rows, plus the errors that it made lately."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gridtwostage.arrays import Floats, Ints
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.samplers import Stream, generator

# The least spread of the loads and of solar power, as a share of their level. A calm hour proves little.
LOAD_FLOOR, SOLAR_FLOOR = 0.02, 0.03
# With no past to learn from, the floors are this many times as wide.
_BLIND_FACTOR = 4.0
# A cloud gives no warning, so this share of the samples lies under a sudden one.
_CLOUD_CHANCE = 0.02
# A calm record says nothing of the first cloud, which is taken to leave this share of the sun.
_FIRST_LIGHT = 0.2
# Rows under this share of the light are in a dip. As many samples are in a deep one, up to a share that no
# plan may give up on. They reach from the record's deepest dip down to a cloud twice as thick.
_DIP_LIGHT, _MOST_DIP_CHANCE = 0.5, 0.04
# The sky is broken where this share of the rows has less than this light. A thick cloud may then come at any
# time, and leave as little as the last share.
_BROKEN_SHARE, _BROKEN_LIGHT, _THICK_LIGHT = 0.1, 0.75, 0.02
# A record of less than this share of a period does not show the sky.
_LEAST_KNOWN = 0.25
# Below this share of the rating, the sun's ups and downs say nothing of clouds.
_DIM_SHARE = 0.1
# The weight of a past error halves over this many periods, since the weather changes.
_HALF_LIFE_PERIODS = 2.0
# A total this many times both its nominal value and its median is a glitch.
_GLITCH_LOAD, _GLITCH_SOLAR = 4.0, 2.0
# Errors to keep: enough for a 1% tail, and fewer where a wide log would fill the memory.
_ERRORS, _LEAST_ERRORS, _ERROR_CELLS = 2048, 64, 2_000_000
# The floors are cut at this many deviations, since the tail is the errors' and the clouds' to describe.
_FLOOR_DEVIATIONS = 3.0
# Mirrored errors would put night into a cloudy noon, so they leave this share of the least sun on record.
_LEAST_SUN_SHARE = 0.5
# Two rows further apart than this many periods, each with a row's interval, lie across a gap.
_LONGEST_PAIR = 1.5
# A wait for the next row is a gap when it is this many times the usual one.
_GAP_INTERVALS = 5


def sampling_interval(seconds: Floats) -> float:
    """The usual time between rows, or 0 if they all have the same time."""
    steps = np.diff(seconds)
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def slot_seconds(usual: float, waits: Floats) -> Floats:
    """For how long each row stands. A gap counts for nothing."""
    return np.where(waits > _GAP_INTERVALS * usual, usual, waits)


def times_of(rows: Measurements) -> Floats:
    assert rows.seconds is not None
    return rows.seconds


def latest(rows: Measurements, seconds: float) -> Measurements:
    """The rows at most this much older than the newest."""
    times = times_of(rows)
    return rows[slice(int(np.searchsorted(times, times[-1] - seconds)), None)]


def credible(scenario: Scenario, rows: Measurements) -> Measurements:
    """The rows without a meter's glitches, one of which would bend every plan until it left the history."""
    feeder, keep = scenario.feeder, np.ones(len(rows), bool)
    nominal = float(np.hypot(feeder.load_mw, feeder.load_mvar).sum())
    rating = sum(unit.rating_mw for unit in scenario.pv)
    for weights, usual, factor in (
        (rows.to_load_mw, nominal, _GLITCH_LOAD),
        (rows.to_load_mvar, nominal, _GLITCH_LOAD),
        (rows.to_solar, rating, _GLITCH_SOLAR),
    ):
        total = np.abs(rows.values @ weights.sum(axis=0))
        keep &= total <= factor * (max(usual, float(np.median(total))) or math.inf)
    return rows[keep] if keep.any() else rows


@dataclass(frozen=True, eq=False)
class ForecastSampler:
    layout: Measurements
    level: Floats  # the forecast, one entry per column
    errors: Floats  # rows × columns, in order of their net load
    floor_factor: float
    least_solar_mw: Floats  # per unit, but for a sudden cloud
    most_solar_mw: Floats
    dip_chance: float  # the share of the samples that are in a deep dip
    dip_light: float  # the share of `dip_mw` that the deepest of them leaves
    dip_mw: Floats  # each unit's power in the record's deepest dip
    sun_factor: float = 1.0  # the sun over what the rows show of it
    observations: float = math.inf

    def mean(self) -> Samples:
        samples = self.layout.spread(self.level[None])
        return replace(samples, solar_mw=self._bounded(samples.solar_mw))

    def draw(self, rng: np.random.Generator, count: int) -> Samples:
        return self._build(rng.random((4, count)))

    def draw_balanced(self, rng: np.random.Generator, count: int) -> Samples:
        # A Kronecker sequence from a random start: any short run of it covers the distribution evenly.
        return self._build((rng.random((4, 1)) + np.sqrt([[2], [3], [5], [7]]) * np.arange(count)) % 1)

    def _build(self, uniform: Floats) -> Samples:
        errors = self.errors[(uniform[0] * len(self.errors)).astype(np.int64)]
        load, solar = self.floor_factor * np.clip(ndtri(uniform[1:3]), -_FLOOR_DEVIATIONS, _FLOOR_DEVIATIONS)
        samples = self.layout.spread(self.level + errors)
        available = self._bounded(samples.solar_mw * (1 + SOLAR_FLOOR * solar)[:, None])
        clouded = uniform[3] < _CLOUD_CHANCE
        light = 1 - (1 - _FIRST_LIGHT) * uniform[3, clouded, None] / _CLOUD_CHANCE
        available[clouded] = np.maximum(light * available[clouded], _FIRST_LIGHT * self._usual_solar_mw)
        dipped = uniform[3] > 1 - self.dip_chance
        thickness = (1 - uniform[3, dipped, None]) / (self.dip_chance or 1)
        available[dipped] = np.minimum(available[dipped], self.dip_mw * self.dip_light**thickness)
        factor = (1 + LOAD_FLOOR * load)[:, None]
        return Samples(available, samples.load_mw * factor, samples.load_mvar * factor)

    @cached_property
    def _usual_solar_mw(self) -> Floats:
        return self.mean().solar_mw

    def _bounded(self, solar_mw: Floats) -> Floats:
        return np.clip(self.sun_factor * solar_mw, self.least_solar_mw, self.most_solar_mw)


def make_forecast(scenario: Scenario, history: Measurements, sun_factor: float = 1.0) -> ForecastSampler:
    """Each column is forecast between its window mean and its last value, wherever did best of late.

    A smooth column gets its last value, and a noisy one its mean.
    """
    history = credible(scenario, history)
    operation, times, values = scenario.operation, times_of(history), history.values
    first = np.searchsorted(times, times - operation.window_seconds)
    sums = np.concatenate([np.zeros((1, values.shape[1])), np.cumsum(values, axis=0)])
    means = (sums[1:] - sums[first]) / (np.arange(1, len(times) + 1) - first)[:, None]
    then, later = _pairs(scenario, times, max(min(_ERRORS, _ERROR_CELLS // values.shape[1]), _LEAST_ERRORS))
    lead, outcome = values[then] - means[then], values[later] - means[then]
    power = np.square(lead).sum(axis=0)
    fitted = np.divide((lead * outcome).sum(axis=0), power, out=np.ones(len(power)), where=power > 1e-18)
    persistence = np.clip(fitted, 0, 1)
    # In both signs: a ramp or a cloud may as well turn back.
    errors = outcome - persistence * lead
    errors = np.concatenate([errors, -errors]) if len(errors) else np.zeros((1, values.shape[1]))
    net_load = history.to_load_mw.sum(axis=0) - history.to_solar.sum(axis=0)
    known = min((times[-1] - times[0]) / operation.period_seconds, 1.0) if len(then) else 0.0
    ratings = np.array([unit.rating_mw for unit in scenario.pv])
    solar = history.to_solar @ values.T
    return ForecastSampler(
        history[:0],
        means[-1] + persistence * (values[-1] - means[-1]),
        errors[np.argsort(errors @ net_load, kind="stable")],
        _BLIND_FACTOR + (1 - _BLIND_FACTOR) * known,
        _LEAST_SUN_SHARE * np.maximum(solar.min(axis=1), 0),
        np.maximum(ratings, solar.max(axis=1)),
        *_dips(solar, _DIM_SHARE * ratings.sum(), known),
        sun_factor,
    )


def _dips(solar_mw: Floats, dim_mw: float, known: float) -> tuple[float, float, Floats]:
    """The `dip_` fields, from units × rows of sun. A record too short to show the sky is taken as broken."""
    total = np.maximum(solar_mw.sum(axis=0), 0)
    # A sunset is no dip, since it does not end.
    around = np.minimum(np.maximum.accumulate(total), np.maximum.accumulate(total[::-1])[::-1])
    light = np.divide(total, around, out=np.ones(len(total)), where=around > dim_mw)
    deepest = float(light.min())
    chance, beyond = min(float((light < _DIP_LIGHT).mean()), _MOST_DIP_CHANCE), deepest
    if known < _LEAST_KNOWN or (light < _BROKEN_LIGHT).mean() > _BROKEN_SHARE:
        chance, beyond = _MOST_DIP_CHANCE, min(deepest, _THICK_LIGHT / max(deepest, _THICK_LIGHT))
    return chance, beyond, np.maximum(solar_mw[:, light.argmin()], 0)


def _pairs(scenario: Scenario, times: Floats, count: int) -> tuple[Ints, Ints]:
    """Rows up to a period apart, the recent ones more often. No pair spans a long gap."""
    rng, period = generator(scenario.seed, Stream.SCALES, 1), scenario.operation.period_seconds
    weights = 0.5 ** ((times[-1] - times) / (_HALF_LIFE_PERIODS * period))
    later = rng.choice(len(times), count, p=weights / weights.sum())
    then = np.searchsorted(times, times[later] - period * rng.random(count), side="left") - 1
    usable = (then >= 0) & (times[later] - times[then] <= _LONGEST_PAIR * (period + sampling_interval(times)))
    return then[usable], later[usable]
