"""The sun behind each unit's cap, and how much of it the set-points should make room for."""

from typing import NamedTuple, Self

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.uncertainty.metering.statistics import LEAST_RISE

# An inverter follows its cap to within about this share. One that is this share of its rating above the cap
# is not held by it, and a cap under that share has switched it off.
_AT_CAP_SHARE, _ABOVE_SHARE = 0.997, 0.02
# A unit that stays at its cap seeks this many times as much more in each slot, up to this multiple of its
# output.
_GROWTH, _MOST_RISE = 4.0, 50.0
# The brightest output is remembered for some hundreds of rows: longer than a cloud, and shorter than a
# sunset.
_KEPT_SHARE = 0.998
# A roof's yield beside the others' is averaged over about fifty rows, in which they have this share of sun.
_YIELD_WEIGHT, _LEAST_SUN = 0.02, 0.1


def is_at_cap(output_mw: Floats, cap_mw: Floats) -> Bools:
    return (output_mw >= _AT_CAP_SHARE * cap_mw) & (output_mw > 0)


class SunHeadroom(NamedTuple):
    """One entry for each PV unit."""

    available_mw: Floats  # the best guess of the sun now
    sought_mw: Floats  # what the set-points count on
    brightest_mw: Floats
    rise: Floats  # as a share of the output; 0 for a unit below its cap
    relative_yield: Floats  # of its rating, beside the other units

    @classmethod
    def of(cls, units: int) -> Self:
        return cls._make([*np.zeros((4, units)), np.ones(units)])

    def after_sun(self, available_mw: Floats) -> Self:
        """Where the rows give the sun itself."""
        brightest_mw = np.maximum(_KEPT_SHARE * self.brightest_mw, available_mw)
        return self._replace(available_mw=available_mw, sought_mw=available_mw, brightest_mw=brightest_mw)

    def after_output(self, output_mw: Floats, cap_mw: Floats, rating_mw: Floats, usual_rise: float) -> Self:
        """A unit below its cap has shown all its sun. One at its cap has about as much as those others."""
        near = _ABOVE_SHARE * rating_mw
        held = (is_at_cap(output_mw, cap_mw) | (cap_mw < near)) & (output_mw < cap_mw + near)
        sun = output_mw / np.maximum(rating_mw * self.relative_yield, 1e-12)
        others = float(sun.max(initial=0.0) if held.all() else sun[~held].mean())
        available = np.maximum(output_mw, held * rating_mw * np.minimum(self.relative_yield * others, 1))
        brightest = self.after_sun(output_mw).brightest_mw
        rise = np.where(held, np.minimum(_GROWTH * np.maximum(self.rise, usual_rise), _MOST_RISE), 0.0)
        sought = np.maximum(output_mw * (1 + np.maximum(rise, LEAST_RISE)), available)
        if held.all():  # nothing shows the sun, so it may be as bright as before the cloud
            sought = np.maximum(sought, brightest)
        step = _YIELD_WEIGHT * ~held * (sun / others - 1) if others > _LEAST_SUN else 0.0
        relative_yield = np.clip(self.relative_yield * (1 + step), _LEAST_SUN, 1 / _LEAST_SUN)
        sought = np.minimum(sought, np.maximum(output_mw, rating_mw))
        return type(self)(available, sought, brightest, rise, relative_yield)
