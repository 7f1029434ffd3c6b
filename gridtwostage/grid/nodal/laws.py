"""How a load's P and Q follow its voltage u, in per unit of its own rating. The rules are OpenDSS's.

A law is a row of numbers. In each of four ranges of u, P and Q are their nominal values times
c₀ + c₁ u + c₂ u², and in the normal range c₀ is also multiplied by a power of u.
"""

from typing import NamedTuple

import numpy as np

from gridtwostage.compiled.jit import inner

# Where a row has the three ends of the ranges, the drop-out voltage, the two exponents, and then c by range.
_DROP_OUT, _EXPONENTS, _TERMS = 3, 4, 6
LAW_WIDTH = _TERMS + 4 * 2 * 3
_NORMAL = 2
# How sharply a load drops out, per pu.
_STEEPNESS = 500.0
# No plan meets a u outside this range.
_EVER_MET = 0.1, 10.0


class ZipShares(NamedTuple):
    """One of P and Q in the normal range: its shares of constant power, current and impedance."""

    power: float = 0.0
    current: float = 0.0
    impedance: float = 0.0
    exponent: float = 0.0  # of u, on the first share
    # Outside the normal range, the first share is this times u², and not what the usual rule gives.
    below: float | None = None
    above: float | None = None


def make_law(
    p: ZipShares, q: ZipShares, lowest_pu: float, low_pu: float, high_pu: float, drop_out_pu: float = 0.0
) -> tuple[float, ...]:
    """A load is an impedance under `lowest_pu` and over `high_pu`. Up to `low_pu` its current is a line."""

    def rising(current: float) -> np.ndarray:
        slope = (current - lowest_pu) / (low_pu - lowest_pu) if low_pu > lowest_pu else 0.0
        return np.array([0.0, lowest_pu * (1 - slope), slope])

    square, ranges = np.array([0.0, 0.0, 1.0]), []
    for mix in (p, q):
        below = rising(1 / low_pu if low_pu else 1.0) if mix.below is None else mix.below * square
        above = high_pu**-2 if mix.above is None else mix.above
        ranges.append(
            [
                square,
                mix.power * below + mix.current * rising(1.0) + mix.impedance * square,
                np.array(mix[:3]),
                (mix.power * above + mix.current / high_pu + mix.impedance) * square,
            ]
        )
    terms = np.swapaxes(ranges, 0, 1).ravel().tolist()
    return lowest_pu, low_pu, high_pu, drop_out_pu, p.exponent, q.exponent, *terms


def jumps_of(law: np.ndarray) -> np.ndarray:
    """For each end of the normal range: its u, and by how much the factors on P and Q jump there."""
    terms, found = law[_TERMS:].reshape(4, 2, 3), []
    for u, outside in zip(law[1:3].clip(*_EVER_MET), (_NORMAL - 1, _NORMAL + 1), strict=True):
        powers = np.array([1.0, u, u * u])
        normal = terms[_NORMAL] @ powers + terms[_NORMAL, :, 0] * (u ** law[_EXPONENTS:_TERMS] - 1)
        found.append([u, *(terms[outside] @ powers - normal)])
    return np.array(found)


@inner
def _range_of(law: np.ndarray, u: float) -> int:
    return 0 if u <= law[0] else 1 if u <= law[1] else 3 if u > law[2] else _NORMAL


@inner
def _is_curved(law: np.ndarray, span: int) -> bool:
    """Whether the law is no polynomial there."""
    has_exponent = law[_EXPONENTS] != 0 or law[_EXPONENTS + 1] != 0
    return (has_exponent and span == _NORMAL) or (law[_DROP_OUT] > 0 and span > 0)


@inner
def piece_ends(law: np.ndarray, u: float) -> tuple[float, float]:
    """`piece_terms` at u holds above the first and up to the second. A tangent holds nowhere else."""
    span = _range_of(law, u)
    if _is_curved(law, span):
        return 0.0, 0.0
    # The ends need not be in order, and the first that applies decides.
    low = 0.0 if span == 0 else max(law[0], law[1] * (span > 1), law[2] * (span > 2))
    return low, law[span] if span < 3 else np.inf


@inner
def piece_terms(law: np.ndarray, part: int, u: float) -> tuple[float, float, float]:
    """c₀, c₁ and c₂ of the factor on P (part 0) or on Q (part 1): of the law at u, or of its tangent."""
    span = _range_of(law, u)
    at, exponent = _TERMS + 6 * span + 3 * part, law[_EXPONENTS + part] * (span == _NORMAL)
    if not _is_curved(law, span):
        return law[at], law[at + 1], law[at + 2]
    value = law[at] * u**exponent if exponent else law[at]
    slope = value * exponent / u + law[at + 1] + 2 * law[at + 2] * u
    value += (law[at + 1] + law[at + 2] * u) * u
    if law[_DROP_OUT] > 0:
        step = np.tanh(_STEEPNESS * (u - law[_DROP_OUT]))
        slope = 0.5 * ((1 + step) * slope + _STEEPNESS * (1 - step * step) * value)
        value *= 0.5 * (1 + step)
    return value - slope * u, slope, 0.0
