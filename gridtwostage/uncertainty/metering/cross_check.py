"""Evidence against a voltage meter: a reading that neither the other meters nor any one load can explain.

Each reading is set beside what the others foretell of it. So a wrong spread of the loads, wrong impedances
and a source that has moved, which all the meters see together, put no meter in doubt.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.problem.load_spread import LARGEST_APPLIANCE_MW
from gridtwostage.uncertainty.metering.ensemble import Ensemble

# A reading is wild beyond this many deviations, plus this error of all the impedances, plus this much in pu,
# plus what the largest appliance does in the worst place.
_WILD_DEVIATIONS, _WILD_IMPEDANCE, _WILD_PU = 5.0, 0.25, 0.005
# Two or more meters may together show a source that is off by about this much, in pu.
_ANY_SOURCE_PU = 0.02
# The effect of one load stands out of the ensemble's noise at this many standard errors.
_CLEAR_ERRORS = 3.5
# A row speaks for a swap if exchanging two readings takes this much off their squared deviations, and leaves
# both within this many. It speaks against one if that adds as much.
_SWAP_GAIN, _SWAP_DEVIATIONS = 16.0, 3.0
# A swap is believed once this many more rows spoke for it than against it. They count up to twice as many.
_SWAP_ROWS = 8
# Sets of working meters to keep the limits of.
_KEPT_SETS = 8

Swaps = dict[
    tuple[int, int], int
]  # for pairs of meters, the rows that spoke for a swap; negative until believed


class _Foretelling(NamedTuple):
    """For one set of meters."""

    precision: Floats
    spread: Floats  # of what the others leave unexplained of each reading
    limits: Floats  # (below, above): how much that may be, but for the impedances
    source_weights: Floats  # give the source's error from the readings
    source_spread: float

    def unexplained(self, excess: Floats) -> Floats:
        return np.asarray(excess @ self.precision * np.square(self.spread))


def _foretelling(
    ensemble: Ensemble, meters: Ints, covariance: Floats, which: tuple[int, ...]
) -> _Foretelling:
    own, source = list(which), (2 * _ANY_SOURCE_PU) ** 2 * (len(which) > 1)
    precision = np.asarray(np.linalg.inv(covariance[np.ix_(own, own)] + source), float)
    spread, weights = precision.diagonal() ** -0.5, source * precision.sum(axis=0)
    errors = ensemble.readings[:, meters[own]] @ precision * np.square(spread)
    size = np.sqrt(np.square(ensemble.load_mw).sum(axis=0))
    effects = (ensemble.load_mw.T @ errors)[size > 0] / np.square(size[size > 0, None])
    noise = _CLEAR_ERRORS * errors.std(axis=0) / size[size > 0, None]
    jumps = LARGEST_APPLIANCE_MW * np.max([-effects - noise, effects - noise], axis=1, initial=0.0)
    limits = _WILD_DEVIATIONS * spread + jumps + 2 * _WILD_PU
    return _Foretelling(
        precision, spread, limits, weights, float(np.sqrt(source * max(1 - weights.sum(), 0)))
    )


class CrossCheck:
    """Its methods take each meter's excess over the model, in pu², and the places of those that work."""

    def __init__(self, ensemble: Ensemble, meters: list[int], covariance: Floats) -> None:
        self._of = lru_cache(_KEPT_SETS)(partial(_foretelling, ensemble, np.array(meters), covariance))

    def rows_in_doubt(self, excess: Floats, which: Ints) -> Bools:
        """The rows in which `wild` or `weigh_swaps` may find something."""
        own = self._of(tuple(which))
        return np.asarray(
            (np.abs(own.unexplained(excess[:, which])) > _SWAP_DEVIATIONS * own.spread).any(axis=1)
        )

    def wild(self, excess: Floats, slope: Floats, which: Ints) -> list[int]:
        """For one row. A wild reading puts its neighbours in doubt too, so they go one at a time."""
        found: list[int] = []
        while len(which):
            own = self._of(tuple(which))
            rest, by_impedances = own.unexplained(np.array([excess[which], slope[which]]))
            worst = int(np.argmax(np.abs(rest) / own.spread))
            limit = own.limits[int(rest[worst] > 0), worst] + _WILD_IMPEDANCE * abs(by_impedances[worst])
            if abs(rest[worst]) <= limit:
                break
            found.append(int(which[worst]))
            which = np.delete(which, worst)
        return found

    def weigh_swaps(self, swaps: Swaps, reading: Floats, excess: Floats, which: Ints) -> None:
        """Add what one row says to `swaps`."""
        own, place = self._of(tuple(which)), {meter: n for n, meter in enumerate(which.tolist())}
        reading, excess, diagonal = reading[which], excess[which], own.precision.diagonal()

        def gains(first: int) -> Floats:
            pull, step = own.precision @ excess, reading - reading[first]
            curve = diagonal[first] + diagonal - 2 * own.precision[first]
            return np.asarray(-2 * step * (pull[first] - pull) - np.square(step) * curve)

        def exchange(first: int, second: int) -> None:
            excess[[first, second]] += (reading[second] - reading[first]) * np.array([1, -1])

        for pair, rows in list(swaps.items()):
            if set(pair) <= place.keys():
                gain = gains(place[pair[0]])[place[pair[1]]]
                count = min(abs(rows) + int(gain > _SWAP_GAIN) - int(gain < -_SWAP_GAIN), 2 * _SWAP_ROWS)
                swaps[pair] = count if rows > 0 or count >= _SWAP_ROWS else -count
                if gain > 0:
                    exchange(place[pair[0]], place[pair[1]])
                if not count:
                    del swaps[pair]
        first = int(np.argmax(np.abs(own.unexplained(excess)) / own.spread))
        second = int(np.argmax(found := gains(first)))
        pair = int(which[min(first, second)]), int(which[max(first, second)])
        if found[second] > _SWAP_GAIN and pair not in swaps:
            exchange(first, second)
            if (np.abs(own.unexplained(excess)) / own.spread)[[first, second]].max() < _SWAP_DEVIATIONS:
                swaps[pair] = -1

    def source_error(self, excess: Floats, which: Ints) -> tuple[Floats, float]:
        """Each row's error of the source's squared voltage, and its deviation. One meter cannot tell it."""
        own = self._of(tuple(which))
        return excess[:, which] @ own.source_weights, own.source_spread
