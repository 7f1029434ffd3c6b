"""What the two stages need to know of a device. They see these, and never the device itself."""

from typing import Any, NamedTuple

import numpy as np

from gridtwostage.compiled.jit import inner
from gridtwostage.grid.base import ConnectionPoint

ENERGY_PRICE = "energy_price"  # the part of z that holds the price of each scheduled device's energy, per MWh


class Steps(NamedTuple):
    """Of an entry of z that moves in whole steps."""

    present: int
    wear: float  # per hour, for each step from there
    devices: int = 1  # that take each step


class SlowEntry(NamedTuple):
    """One entry of z: its range, and its cost per hour, linear × z + quadratic × z²."""

    part: str
    low: float
    high: float
    linear: float = 0.0
    quadratic: float = 0.0
    connection_point: ConnectionPoint | None = None  # where the entry is injected, in MW
    steps: Steps | None = None


class PowerRange(NamedTuple):
    """For a unit whose p lies between two bounds, and whose energy has a price that is an entry of z.

    Its cost in a slot is that price on the energy that it gives up, `cost_per_mwh` on what it delivers, and
    a square that holds it near its target.
    """

    least_mw: float  # the bounds whatever its state
    most_mw: float
    low_mw: float  # and those in this slot
    high_mw: float
    target_mw: float = 0.0  # the power whose change of its energy it keeps to on average
    efficiency: float = 1.0  # in one direction
    cost_per_mwh: float = 0.0
    # Its price rises by this share of the price scale over its whole power. Without that, a unit whose energy
    # is worth just the market's price would flip between its bounds. That costs under 0.1% of the scale.
    stiffness: float = 0.01
    price_shift: float = 0.0  # what this slot adds to the price of its energy
    owed_mw: float = 0.0  # of what it takes, the part that it needs anyway: a cost, and no gain of energy
    may_import: bool = True  # whether it may take power while the site imports
    may_export: bool = True  # and deliver while the site exports


class FastUnit(NamedTuple):
    """Set in every slot within equation (7), with a the power available to it:

        0 ≤ p ≤ a,    |q| ≤ q_at_zero_mvar + q_per_p × p,    p² + q² ≤ rating_mva²

    At most one of the two reactive terms is above zero. A `range` takes the place of 0 ≤ p ≤ a, and then
    `q_per_p` is zero.
    """

    connection_point: ConnectionPoint
    size_mw: float  # the most that is usually available
    rating_mva: float
    q_per_p: float = 0.0
    q_at_zero_mvar: float = 0.0
    range: PowerRange | None = None


@inner
def stored_mw(p_mw: Any, efficiency: Any) -> Any:
    """How fast the energy of a unit with a `PowerRange` grows while it delivers p."""
    return -np.maximum(p_mw * efficiency, p_mw / efficiency)
