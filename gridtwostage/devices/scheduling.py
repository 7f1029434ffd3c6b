"""What passes between a `ScheduledDevice` and the code that plans, dispatches and replays it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from gridtwostage.arrays import Floats, Ints
from gridtwostage.linear import Optimum

if TYPE_CHECKING:
    from gridtwostage.devices.fast_device import ScheduledDevice

# Plain data that JSON can hold, since plans and the state folder store it as it is. Its keys stand
# beside those of `Schedule` there, so they must differ from them.
State = dict[str, Any]


@dataclass(frozen=True)
class Schedule:
    """What the look ahead asks of one device in one period."""

    seconds: float  # the period's start
    power_mw: float  # on average
    price_per_mwh: float  # what its energy is worth after the period
    price_reach: float  # how far from that the period may go, to keep to the power
    state: State  # at the period's start


class Slot(NamedTuple):
    """One row of `gts dispatch`, as one device sees it."""

    seconds: float
    hours: float  # for which the last set-point has acted
    next_hours: float  # until this row's set-point will be replaced, as a rule
    hold_hours: float  # for which it must be safe, should no other follow
    lead_hours: float  # until then, with the delay that it takes to act
    plan_hours: float  # those of `fast_unit`
    period_seconds: float
    last_mw: float  # the last set-point
    reading: float  # NaN for none
    schedule: Schedule | None
    price_scale: float
    is_timed: bool  # false for a file of rows that have no times of their own


class Offer(NamedTuple):
    """The first four are the fields of `PowerRange` that follow the state."""

    low_mw: float
    high_mw: float
    target_mw: float
    price_shift: float
    holds_band: bool = False  # the plan is not made for such a price, so the slot must keep the tight band
    warning: str = ""  # to follow the device's name. Each is given once


class LastReading(NamedTuple):
    seconds: float
    value: float
    is_unchanged: bool  # the sensor reports only changes, and has reported none since
    has_stopped: bool  # it used to be read at each turn, and no longer is


class Count(NamedTuple):
    """What `gts dispatch` has kept of one device."""

    seconds: float
    state: State
    last_mw: float


class Spans(NamedTuple):
    """One column of a log, with the time that each row stands for."""

    starts: Floats
    hours: Floats
    values: Floats  # NaN for a gap


class DevicePast(NamedTuple):
    """What a cycle knows of one device. Only a device that asks for the last two can fail on them."""

    begins: float  # the period that is planned
    period_seconds: float
    schedule: Schedule | None  # the last plan's
    reading: LastReading | None  # of a state of charge
    is_recent: bool  # whether that is
    readings: Callable[[float], Spans]  # from a time on, as far as the log reaches
    saved: Callable[[], Count | None]

    def counted_now(self, device: "ScheduledDevice") -> State | None:
        if (count := self.saved()) is None:
            return None
        device.advance(count.state, count.seconds, max(self.begins - count.seconds, 0) / 3600, count.last_mw)
        return count.state


class Day(NamedTuple):
    """The look ahead's steps. Each array has one entry for each."""

    seconds: Floats
    hours: Floats
    balance: Ints  # the rows in which all that is delivered meets the load
    # Rows that hold what is added to them under the power that the site has to spare, and that it lacks.
    local_surplus: Ints
    local_use: Ints
    import_mw: Floats  # with every scheduled device idle
    prices: Floats  # of one more MW, which is free while the export limit curtails the sun
    end_price: float  # of what is stored after the last step
    pace: float  # the share of what is stored, or of the room, that one step can use
    lead_hours: float  # see `Slot`
    spare_time: float  # the share of the time until a deadline that is kept for errors
    import_bound: str  # in words, what may hold the import down; empty for nothing
    reserve_hours: float  # of its whole power, that a device should keep in store
    reserve_price: float  # on each MWh that it lacks of that, for each hour


class GridNeeds(NamedTuple):
    """What the feeder asks of one device in each step, and at what prices per MWh."""

    spare_mw: Floats | float = 0.0  # of sun that only this device can take
    spare_price: Floats | float = 0.0
    needed_mw: Floats | float = 0.0  # that it must deliver to hold the voltage
    need_price: float = 0.0  # on what it does not
    loss_price: Floats | float = 0.0  # on what it moves beyond half its power
    headroom_mw: Floats | float = math.inf  # that it can take within the band and the ratings


class Planned(NamedTuple):
    power_mw: Floats  # in each step
    price_per_mwh: float  # of its energy after the first
    warnings: tuple[str, ...] = ()  # each to follow the device's name


ReadPlan = Callable[[Optimum], Planned]


class Means(NamedTuple):
    """Of one device over a plan's evaluation."""

    price_per_mwh: float
    stored_mw: float
    delivered_mw: float


class Account(Protocol):
    """The devices of one kind over one scheme's replay."""

    seconds: Floats
    hours: Floats
    power_mw: Floats  # slots × devices
    levels: Floats  # likewise, at each slot's end
    mean_price: float  # of energy over the recording

    def savings(self) -> tuple[float, float]:
        """Against the same slots with these devices idle: on the whole bill, and at the price of energy."""

    def best_saving(self, states: Sequence[State], end_price: float) -> float:
        """The most that perfect foresight saves at that price, with the worth of what is left stored."""

    def next_day_cost(self, states: Sequence[State]) -> float:
        """The least, from these states, for the day after the recording."""
