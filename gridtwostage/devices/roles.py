"""What the two stages need to know of a device. They see these, and never the device itself."""

from typing import NamedTuple

from gridtwostage.grid.base import Outlet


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
    outlet: Outlet | None = None  # where the entry is injected, in MW
    steps: Steps | None = None


class Store(NamedTuple):
    """What makes a fast unit a battery. Its p lies in low..high, and not in 0..a."""

    efficiency: float  # in one direction
    wear_per_mwh: float
    low_mw: float
    high_mw: float
    course_mw: float  # the power whose change of the stored energy it keeps to on average


class FastUnit(NamedTuple):
    """Set in every slot within equation (7), with a the power available to it:

        0 ≤ p ≤ a,    |q| ≤ q_at_zero_mvar + q_per_p × p,    p² + q² ≤ rating_mva²

    At most one of the two reactive terms is above zero.
    """

    outlet: Outlet
    size_mw: float  # the most that is usually available
    rating_mva: float
    q_per_p: float = 0.0
    q_at_zero_mvar: float = 0.0
    store: Store | None = None
