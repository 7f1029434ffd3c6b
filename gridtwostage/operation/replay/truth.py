"""A replay's true loads, where the recording does not tell them apart. They depend on the time alone."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.operation import tuning
from gridtwostage.problem.load_spread import APPLIANCE_SECONDS, LoadSpread
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.metering.coverage import LoadView, given_by, metering_of
from gridtwostage.uncertainty.samplers import Stream, generator


def true_state(scenario: Scenario, rows: Measurements) -> Samples:
    """A district drifts about its share, and a household jumps, each at its own moments."""
    view, shown, metering = LoadView(scenario, given_by(scenario, rows)), rows.spread(), metering_of(scenario)
    spread = LoadSpread(
        scenario.feeder, metering.load_std, metering.by_size_kv, float(view.level(shown.load_mw).mean())
    )
    loads, seconds = np.arange(len(scenario.feeder.load_mw)), times_of(rows)[:, None]
    knot, part = np.divmod(seconds / tuning.DRIFT_SECONDS + 0 * loads, 1)
    angle = 0.5 * np.pi * part
    deviates = np.cos(angle) * _drawn(scenario, Stream.DRIFT, knot) + np.sin(angle) * _drawn(
        scenario, Stream.DRIFT, knot + 1
    )
    if spread.is_small.any():
        turns = np.floor(
            seconds / APPLIANCE_SECONDS + generator(scenario.seed, Stream.JUMPS, 2**32).random(len(loads))
        )
        deviates = np.where(spread.is_small, _drawn(scenario, Stream.JUMPS, turns), deviates)
    return view.with_hidden(shown, spread.factors(deviates))


def _drawn(scenario: Scenario, stream: Stream, numbers: Floats) -> Floats:
    """Standard deviates, (P, Q) × rows × loads: those of the draw with each entry's number."""
    draws, places = np.unique(numbers, return_inverse=True)
    size = numbers.shape[1]
    drawn = np.array(
        [generator(scenario.seed, stream, int(each) % 2**32).standard_normal((2, size)) for each in draws]
    )
    return drawn.swapaxes(0, 1)[:, places.reshape(numbers.shape), np.arange(size)]
