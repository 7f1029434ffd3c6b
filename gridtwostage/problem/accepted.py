"""Violations that the user has accepted, and the limits that the promise then still covers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Ints
from gridtwostage.grid.base import BaseFeeder


@dataclass(frozen=True)
class AcceptedViolations:
    """The scenario's `accepted_violations` block. The first four hold buses, and the last holds lines."""

    below_tight: tuple[str, ...] = ()
    above_tight: tuple[str, ...] = ()
    below_loose: tuple[str, ...] = ()
    above_loose: tuple[str, ...] = ()
    overloaded: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return any(vars(self).values())


class LimitFlags(NamedTuple):
    """One flag for each terminal. A band has two rows, for below it and above it."""

    tight: Bools
    loose: Bools
    lines: Bools


def accepted_limits(feeder: BaseFeeder, monitored: Ints, accepted: AcceptedViolations) -> LimitFlags:
    """A voltage outside the loose band is outside the tight one too, so accepting one accepts both."""
    is_monitored = np.isin(np.arange(len(feeder)), monitored)

    def flags(terminals: list[int]) -> Bools:
        return np.isin(np.arange(len(feeder)), terminals)

    def sides(*names: tuple[str, ...]) -> Bools:
        return is_monitored & [
            flags([n for name in side for n in feeder.terminals_at(name)]) for side in names
        ]

    loose = sides(accepted.below_loose, accepted.above_loose)
    lines = flags([n for name in accepted.overloaded for n in feeder.lines.get(name, ())])
    tight = loose | sides(accepted.below_tight, accepted.above_tight)
    return LimitFlags(tight, loose, lines & np.isfinite(feeder.limit_mva))
