"""Sources of samples. Training, calibration and evaluation each draw from a stream of their own."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import count as count_from
from typing import Protocol

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.errors import InputError
from gridtwostage.problem.load_spread import LoadSpread
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Distribution, Scenario

# Recorded rows are cut into this many blocks of time, and every fourth block is held out.
_BLOCKS, _HOLD_OUT_EVERY = 40, 4
MIN_ROWS = 8
# Loads and voltages held in memory at once, per array.
_CHUNK_CELLS = 1_000_000


class Stream(IntEnum):
    TRAINING = 0
    CALIBRATION = 1
    EVALUATION = 2
    BOUND = 3
    SCALES = 4
    PROBE = 5
    HIDDEN = 6  # what the meters do not show
    DRIFT = 7  # a replay's own loads and meter noise
    POSITIONS = 8
    PILOT = 9
    ENERGY_PRICES = 10
    FAIRNESS = 11
    JUMPS = 12  # of a replay's households


def generator(seed: int, stream: Stream, chunk: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, int(stream), chunk])


def chunk_rows(buses: int) -> int:
    """How many samples to hold at once: a power of two that depends on nothing but the feeder."""
    return 2 ** int(np.clip(math.log2(_CHUNK_CELLS / buses), 5, 9))


class Sampler(Protocol):
    @property
    def observations(self) -> float:
        """How many observations lie behind the draws: infinite for a distribution."""

    def mean(self) -> Samples: ...

    def draw(self, rng: np.random.Generator, count: int) -> Samples:
        """Independent samples."""

    def draw_balanced(self, rng: np.random.Generator, count: int) -> Samples:
        """Samples of the same distribution whose errors largely cancel, for faster training."""


@dataclass(frozen=True, eq=False)
class DistributionSampler:
    """The paper's section VI: independent loads and uniform solar power."""

    scenario: Scenario
    distribution: Distribution
    observations: float = math.inf

    def mean(self) -> Samples:
        middle = np.full((1, len(self.scenario.pv)), 0.5), np.zeros((2, 1, len(self._loaded)))
        return self._build(*middle, heavy_tails=False)

    def draw(self, rng: np.random.Generator, count: int) -> Samples:
        solar = rng.random((count, len(self.scenario.pv)))
        return self._build(solar, rng.standard_normal((2, count, len(self._loaded))))

    def draw_balanced(self, rng: np.random.Generator, count: int) -> Samples:
        # Loads come in mirrored pairs. Solar power walks a Kronecker sequence from a random start.
        solar = (rng.random(len(self._strides)) + np.arange(count)[:, None] * self._strides) % 1
        loads = np.repeat(rng.standard_normal((2, (count + 1) // 2, len(self._loaded))), 2, axis=1)
        loads[:, 1::2] *= -1
        return self._build(solar, loads[:, :count])

    @cached_property
    def _strides(self) -> Floats:
        primes = (n for n in count_from(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
        return np.sqrt(np.fromiter(primes, float, len(self.scenario.pv))) % 1

    @cached_property
    def _spread(self) -> LoadSpread:
        return self.distribution.load_spread(self.scenario.feeder)

    @cached_property
    def _loaded(self) -> Ints:
        feeder = self.scenario.feeder
        return np.flatnonzero((feeder.load_mw != 0) | (feeder.load_mvar != 0))

    def _build(self, uniform: Floats, normal: Floats, *, heavy_tails: bool = True) -> Samples:
        feeder, law, loaded = self.scenario.feeder, self.distribution, self._loaded
        ratings = np.array([unit.rating_mw for unit in self.scenario.pv])
        loads = np.zeros((2, len(uniform), len(feeder.load_mw)))
        loads[:, :, loaded] = normal
        nominal = law.load_scale * np.stack([feeder.load_mw, feeder.load_mvar])
        loads = nominal[:, None, :] * self._spread.factors(loads, heavy_tails=heavy_tails)
        solar = ratings * (law.solar_low + (law.solar_high - law.solar_low) * uniform)
        return Samples(solar, loads[0], loads[1])


@dataclass(frozen=True, eq=False)
class RowSampler:
    """Whole recorded rows, so that the correlation between buses is kept."""

    rows: Measurements

    @property
    def observations(self) -> float:
        return len(self.rows)

    def mean(self) -> Samples:
        return self.rows.spread(self.rows.values.mean(axis=0, keepdims=True))

    def draw(self, rng: np.random.Generator, count: int) -> Samples:
        return self.rows[rng.integers(len(self.rows), size=count)].spread()

    def draw_balanced(self, rng: np.random.Generator, count: int) -> Samples:
        # One row from each of `count` equal stretches of the record, in random order.
        picks = (np.arange(count) + rng.random()) * (len(self.rows) / count)
        return self.rows[rng.permutation(picks.astype(np.int64))].spread()


def time_blocks(rows: int) -> Ints:
    """The block of time that each recorded row belongs to."""
    return np.arange(rows) * min(_BLOCKS, rows) // rows


def held_out(rows: int) -> Bools:
    """The recorded rows that only the evaluation sees."""
    return time_blocks(rows) % _HOLD_OUT_EVERY == _HOLD_OUT_EVERY // 2


def effective_rows(values: Floats) -> float:
    """How many independent rows a record is worth, from the autocorrelation of its columns."""
    centred = values - values.mean(axis=0)
    spectrum = np.square(np.abs(np.fft.rfft(centred, 2 * len(values), axis=0))).sum(axis=1)
    covariance = np.fft.irfft(spectrum)[: len(values)]
    if not covariance[0] > 1e-20 * np.square(values).sum():
        return float(len(values))
    correlation = covariance[1:] / covariance[0]
    # The sum stops where the estimate sinks into its own noise.
    significant = np.logical_and.accumulate(correlation > 2 / math.sqrt(len(values)))
    return float(len(values) / (1 + 2 * correlation[significant].sum()))


def training_sampler(scenario: Scenario) -> Sampler:
    source = scenario.uncertainty
    if isinstance(source, Distribution):
        return DistributionSampler(scenario, source)
    if len(source) < MIN_ROWS:
        raise InputError(
            f"{len(source)} usable rows are too few to plan from and to hold some out",
            f"Give at least {MIN_ROWS}; a promise of α needs about 20/α",
            file=source.source or None,
        )
    return RowSampler(source[~held_out(len(source))])
