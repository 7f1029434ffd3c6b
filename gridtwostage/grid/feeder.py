"""A balanced radial feeder, as arrays over its buses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import BaseFeeder, Loads, Places
from gridtwostage.grid.switches import Switch


@dataclass(frozen=True, eq=False, kw_only=True)
class Feeder(BaseFeeder):
    """Entry n of a line array describes the line that feeds bus n: an ideal transformer at the parent's
    end, then the series impedance. Entry 0 is unused.
    """

    r_pu: Floats
    x_pu: Floats
    ratio: Floats  # the bus's voltage over its parent's at no load

    @property
    def radial(self) -> Self:
        return self

    @cached_property
    def places(self) -> Places:
        each = np.arange(len(self.buses))
        return Places(self.buses, len(each), each, 0 * each, self.parent, self.parent, np.ones(len(each)))

    @cached_property
    def loads(self) -> Loads:
        return Loads(self.places.bus)

    def with_impedances(self, scale: float) -> Self:
        return replace(self, r_pu=scale * self.r_pu, x_pu=scale * self.x_pu, twin=None)


def tapped_line(feeder: Feeder, switch: Switch) -> tuple[int, bool]:
    """The line of a regulator, and whether the tap is at its far end. For a bank, its bus."""
    own = feeder.index[switch.bus]
    is_far = not switch.other_bus or feeder.parent[own] == feeder.index[switch.other_bus]
    return own if is_far else feeder.index[switch.other_bus], bool(is_far)
