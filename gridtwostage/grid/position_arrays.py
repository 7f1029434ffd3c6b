"""The stepped devices as compiled code holds them. A position may lie between two whole ones."""

import math
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Records, record_type
from gridtwostage.compiled.bundles import bundle
from gridtwostage.compiled.jit import inner
from gridtwostage.grid.stepped_devices import TAPS, SteppedDevice

# A position of NaN is the file's own. `slope` is the level's, and `gradient` an adjoint's, in the position.
STEPPED = record_type("wanted applied level slope saved gradient", "is_tap lowest first count")


@bundle
class PositionArrays(NamedTuple):
    stepped_devices: Records
    levels: Floats


def make_position_arrays(stepped_devices: tuple[SteppedDevice, ...]) -> PositionArrays:
    state, first = np.zeros(len(stepped_devices), STEPPED), 0
    for n, each in enumerate(stepped_devices):
        figures = math.nan, math.nan, each.saved, 0.0, each.saved, 0.0
        state[n] = *figures, each.kind == TAPS, each.lowest, first, len(each.levels)
        first += len(each.levels)
    return PositionArrays(
        state, np.array([level for each in stepped_devices for level in each.levels], float)
    )


@inner
def take_up_positions(position_arrays: PositionArrays) -> bool:
    """Set each level from the wanted position. False if none has moved."""
    moved = False
    for stepped in position_arrays.stepped_devices:
        if stepped.wanted == stepped.applied or (math.isnan(stepped.wanted) and math.isnan(stepped.applied)):
            continue
        moved, stepped.applied, stepped.level, stepped.slope = True, stepped.wanted, stepped.saved, 0.0
        if not math.isnan(stepped.wanted):
            step = max(min(int(stepped.wanted - stepped.lowest), stepped.count - 2), 0)
            below = position_arrays.levels[stepped.first + step]
            stepped.slope = (
                position_arrays.levels[stepped.first + step + 1] - below if stepped.count > 1 else 0.0
            )
            stepped.level = below + stepped.slope * (stepped.wanted - stepped.lowest - step)
    return moved
