"""The random loads that the starter tries a feeder under."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.flow import PowerFlow, less, power_flow
from gridtwostage.problem.load_spread import LoadSpread

_DRAWS = 1000
_BATCH = 100  # with a seed for each draw, a large feeder's draws need never be held all at once


@dataclass(frozen=True, eq=False)
class RandomLoads:
    feeder: BaseFeeder
    spread: LoadSpread
    connection_points: tuple[ConnectionPoint, ...]
    solar_mw: Floats  # what every slot has at each connection point, and may curtail

    def draw(self, seeds: list[int]) -> Floats:
        """Standard deviates of P and Q."""
        shape = 2, len(self.feeder.load_mw)
        return np.array([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])

    def batches(self) -> Iterator[Floats]:
        return (self.draw(list(range(seed, seed + _BATCH))) for seed in range(0, _DRAWS, _BATCH))

    def flow(self, deviates: Floats, share: float, substation_pu: float, exact: bool = True) -> PowerFlow:
        """`share` is the part of the solar power that is not curtailed. No deviates give nominal loads."""
        feeder, factors = (
            self.feeder,
            self.spread.factors(deviates.swapaxes(0, 1), heavy_tails=bool(deviates.any())),
        )
        buses = np.array(
            [feeder.index[connection_point.bus] for connection_point in self.connection_points], np.int64
        )
        output = np.tile(share * self.solar_mw, (len(deviates), 1))
        p = less(feeder, factors[0] * feeder.load_mw, output, buses)
        q = less(feeder, factors[1] * feeder.load_mvar, 0 * output, buses)
        return power_flow(feeder, p, q, substation_pu, connection_points=self.connection_points, exact=exact)
