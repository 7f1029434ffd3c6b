"""The random loads that the starter tries a feeder under."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.flow import PowerFlow, power_flow

_DRAWS = 1000
_BATCH = 100  # with a seed for each draw, a large feeder's draws need never be held all at once


@dataclass(frozen=True, eq=False)
class RandomLoads:
    feeder: Feeder
    relative_std: float
    solar_mw: Floats  # what every slot has at each bus, and may curtail

    def draw(self, seeds: list[int]) -> Floats:
        """Standard deviates of P and Q."""
        shape = 2, len(self.feeder)
        return np.array([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])

    def batches(self) -> Iterator[Floats]:
        return (self.draw(list(range(seed, seed + _BATCH))) for seed in range(0, _DRAWS, _BATCH))

    def flow(self, deviates: Floats, share: float, substation_pu: float, exact: bool = True) -> PowerFlow:
        """`share` is the part of the solar power that is not curtailed."""
        factors = 1 + self.relative_std * deviates
        p, q = factors[:, 0] * self.feeder.load_mw, factors[:, 1] * self.feeder.load_mvar
        return power_flow(self.feeder, p - share * self.solar_mw, q, substation_pu, exact=exact)
