"""A balanced radial feeder, as arrays over its buses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import BaseFeeder, Loads, Terminals
from gridtwostage.grid.stepped_devices import SteppedDevice


@dataclass(frozen=True, eq=False, kw_only=True)
class RadialFeeder(BaseFeeder):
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
    def terminals(self) -> Terminals:
        each = np.arange(len(self.buses))
        return Terminals(self.buses, len(each), each, 0 * each, self.parent, self.parent, np.ones(len(each)))

    @cached_property
    def loads(self) -> Loads:
        return Loads(self.terminals.bus)

    def with_impedances(self, scale: float) -> Self:
        return replace(self, r_pu=scale * self.r_pu, x_pu=scale * self.x_pu, other_view=None)


def tapped_line(feeder: RadialFeeder, stepped: SteppedDevice) -> tuple[int, bool]:
    """The line of a regulator, and whether the tap is at its far end. For a bank, its bus."""
    own = feeder.index[stepped.bus]
    is_far = not stepped.other_bus or feeder.parent[own] == feeder.index[stepped.other_bus]
    return own if is_far else feeder.index[stepped.other_bus], bool(is_far)
