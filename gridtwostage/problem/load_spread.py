"""How far single loads stray from their mean: a district by a little, and a household by several times."""

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.grid.base import BaseFeeder

# The spread of a district's load, as in the paper.
DISTRICT_STD = 0.2
# A household's load is a few appliances that switch on at random, so its variance is its mean times their
# size. On the measured households of the IEEE European feeder that is 1.4 to 1.8 kW through the sunny hours.
_APPLIANCE_MW = 0.0018
# The skewness of those households' loads.
HOUSE_SKEWNESS = 5.0
# The largest appliance of a house, such as an electric shower or a car's charger, with some room.
LARGEST_APPLIANCE_MW = 0.015
# A household's appliances stay as they are for about this many seconds.
APPLIANCE_SECONDS = 600.0
# One house spreads by this much, also while its mean is low. The meters may find up to the second.
_HOUSE_STD, _WIDEST_STD = 1.9, 4.0
# The tail ends at the largest appliance, or for a group of houses at this many deviations.
_MOST_DEVIATIONS = 6.0
# Under this size a load's appliances spread it by half as much again as a district's, or more.
SMALL_MW = 0.02
# Households are connected at up to this voltage, in kV.
LOW_VOLTAGE_KV = 1.0


def small_loads(feeder: BaseFeeder, up_to_kv: float) -> Bools:
    """Those at up to this voltage."""
    is_small = (feeder.load_mw > 0) & (feeder.load_mw < SMALL_MW)
    return np.asarray(is_small & (feeder.base_kv[feeder.loads.bus] <= up_to_kv))


class LoadSpread:
    """Every load spreads by `least_std`, and a small one at up to `by_size_kv` by what its size gives.

    `level` is the mean load over the nominal one, and `factor` widens all the spreads.
    """

    def __init__(
        self, feeder: BaseFeeder, least_std: float, by_size_kv: float, level: float = 1.0, factor: float = 1.0
    ) -> None:
        self.is_small, self.least_std = small_loads(feeder, by_size_kv), factor * least_std
        mean_mw = np.maximum(level * feeder.load_mw[self.is_small], _APPLIANCE_MW / _HOUSE_STD**2)
        self.small_std = np.minimum(
            factor * np.maximum(np.sqrt(_APPLIANCE_MW / mean_mw), least_std), _WIDEST_STD
        )
        self._highest = 1 + np.maximum(LARGEST_APPLIANCE_MW / mean_mw, _MOST_DEVIATIONS * self.small_std)

    def jumps_mw(self, feeder: BaseFeeder, deviations: float) -> Floats:
        """How far each small load exceeds its nominal value as seldom as a Gaussian does these deviations."""
        factors = self.factors(np.full((2, 1, len(self.is_small)), deviations))[0, 0]
        return np.asarray(self.is_small * (factors - 1) * feeder.load_mw)

    def factors(self, deviates: Floats, *, heavy_tails: bool = True) -> Floats:
        """On each load's MW and Mvar, with a mean of 1. `deviates` are standard: (P, Q) × rows × loads.

        A small load is lognormal, so that it is mostly low and now and then very high, and its Mvar follow
        its MW. Without `heavy_tails` it is Gaussian with the same spread.
        """
        found = 1 + self.least_std * deviates
        if len(self.small_std):
            own, width = deviates[0][:, self.is_small], np.sqrt(np.log1p(np.square(self.small_std)))
            active = np.exp(width * own - np.square(width) / 2) if heavy_tails else 1 + self.small_std * own
            active = np.minimum(active, self._highest) if heavy_tails else active
            found[0][:, self.is_small] = active
            found[1][:, self.is_small] *= active
        return found
