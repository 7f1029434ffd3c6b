"""Where only the output is known: how much more sun each unit should make room for."""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.uncertainty.metering.statistics import LEAST_RISE

# An inverter follows its cap to within about this share.
_AT_CAP_SHARE = 0.997
# A unit that stays at its cap seeks this many times as much more in each slot, up to this multiple of its
# output.
_GROWTH, _MOST_RISE = 4.0, 50.0
# The brightest output is remembered for some hundreds of rows: longer than a cloud, and shorter than a
# sunset.
_KEPT_SHARE = 0.998


def is_at_cap(output_mw: Floats, cap_mw: Floats) -> Bools:
    return (output_mw >= _AT_CAP_SHARE * cap_mw) & (output_mw > 0)


class SunHeadroom(NamedTuple):
    """One entry for each unit."""

    rise: Floats  # as a share of the output
    brightest_mw: Floats


def next_headroom(
    last: SunHeadroom | None, usual_rise: float, output_mw: Floats, cap_mw: Floats
) -> SunHeadroom:
    """A unit below its cap has shown all its sun. One at its cap may be as bright as before the cloud."""
    rise, brightest = last or (0.0, 0.0)
    brightest_mw = np.maximum(_KEPT_SHARE * brightest, output_mw)
    held = is_at_cap(output_mw, cap_mw)
    back = np.divide(brightest_mw, output_mw, out=np.ones(output_mw.shape), where=held) - 1
    more = np.minimum(np.maximum(_GROWTH * np.maximum(rise, usual_rise), back), _MOST_RISE)
    return SunHeadroom(np.where(held, more, LEAST_RISE), brightest_mw)
