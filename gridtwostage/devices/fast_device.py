"""The interface of a device that is set in every slot. docs/development.md says how to add one.

Power is positive when it is delivered to the feeder. Times are seconds since 1970 in UTC.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

from gridtwostage.arrays import Floats
from gridtwostage.devices.roles import ENERGY_PRICE, FastUnit, SlowEntry
from gridtwostage.devices.scheduling import (
    Account,
    Day,
    DevicePast,
    GridNeeds,
    Means,
    Offer,
    ReadPlan,
    Schedule,
    Slot,
    State,
)
from gridtwostage.grid.base import Connection, ConnectionPoint
from gridtwostage.linear import LinearProgram

# With no schedule, that price may lie this many price scales from zero.
_WIDEST_PRICE = 100.0
# The measure of the column in which an inverter reports the voltage at its own terminals.
OWN_VOLTAGE = "voltage_pu"


@dataclass(frozen=True)
class FastDevice:
    """Files store a device's fields under their own names, so those stay once they are released."""

    KEY: ClassVar[str]  # of its list in a scenario, in the JSON and in a stored file
    PREFIX: ClassVar[str]  # of its columns, as in `<prefix>_<name>_mw`
    NOUN: ClassVar[str]
    COLUMNS: ClassVar[tuple[str, ...]] = "mw", "mvar"  # that `gts dispatch` writes
    SIGN: ClassVar[float] = 1.0  # −1 if its columns count the power that it draws
    MAY_FALL_SHORT: ClassVar[bool] = True  # its MW is a cap, so less than that still obeys it
    LATER_FIELDS: ClassVar[tuple[str, ...]] = ()  # that an older file lacks, and that then have their default

    name: str
    bus: str
    _: KW_ONLY
    phases: tuple[int, ...] = ()
    connection: Connection | None = None

    @classmethod
    def title(cls) -> str:
        return cls.KEY.replace("_", " ").capitalize()

    @classmethod
    def has_inverter(cls) -> bool:
        return "mvar" in cls.COLUMNS

    @property
    def connection_point(self) -> ConnectionPoint:
        return ConnectionPoint(self.bus, self.phases, self.connection)

    def column(self, measure: str) -> str:
        return f"{self.PREFIX}_{self.name}_{measure}"

    def fast_unit(self, schedule: Schedule | None, hours: float) -> FastUnit:
        """Its feasible set and cost in a plan, which counts only on power that lasts for these many hours."""
        raise NotImplementedError


@dataclass(frozen=True)
class ScheduledDevice(FastDevice):
    """A fast device with a state that links its slots, so that a look ahead gives it a `Schedule`."""

    FORMAT_VERSION: ClassVar[int]  # of the first gts that knew this kind
    READING: ClassVar[str] = "mw"  # the measure of the column that tells its state
    LEVEL: ClassVar[str] = "level"  # the name of `level` in a replay's file
    LEVEL_TITLE: ClassVar[str] = "Level"
    PLANNED: ClassVar[str]  # the name there of what all of this kind were to deliver in each period
    CAPTION: ClassVar[str] = ""  # of that chart
    CHECKS_HEADROOM: ClassVar[bool] = False  # whether the look ahead needs its `GridNeeds.headroom_mw`
    RUNS_UNCONTROLLED: ClassVar[bool] = (
        False  # with no dispatch it then draws all that it can, and else idles
    )

    @property
    def size_mw(self) -> float:
        return self.fast_unit(None, 1.0).size_mw

    def format_version(self, schedule: Schedule | None) -> int:
        return self.FORMAT_VERSION

    def in_zone(self, zone: str | None) -> Self:
        """On a site whose clocks are those of this time zone."""
        return self

    def price_range(self, price_scale: float) -> tuple[float, float]:
        """Of its energy, in a plan with no schedule."""
        return -_WIDEST_PRICE * price_scale, _WIDEST_PRICE * price_scale

    def price_entry(self, schedule: Schedule | None, price_scale: float) -> SlowEntry:
        if schedule is None:
            return SlowEntry(ENERGY_PRICE, *self.price_range(price_scale))
        middle, reach = schedule.price_per_mwh, schedule.price_reach
        return SlowEntry(ENERGY_PRICE, middle - reach, middle + reach)

    # Its state, and how that moves

    def first_state(self) -> State:
        """Where nothing else is known."""
        raise NotImplementedError

    def replay_state(self, seconds: float) -> State:
        """The true one, as a replay begins."""
        return self.first_state()

    def advance(self, state: State, seconds: float, hours: float, power_mw: float) -> None:
        """Move the state on by this power, from that time and for that long."""
        raise NotImplementedError

    def level(self, state: State, seconds: float) -> float:
        """The state as one share, for a chart."""
        raise NotImplementedError

    def offer(self, state: State, slot: Slot) -> Offer:
        """Bring the state up to this slot, and say what the device can do in it."""
        raise NotImplementedError

    def follow(self, state: State, slot: Slot, is_new: bool) -> None:
        """Take up what the schedule knows and the state does not, as a process first meets a plan.

        The state is that of `slot.hours` ago. The plan `is_new` unless the state has met it before.
        """

    def is_known(self, state: State) -> bool:
        """Whether the state is more than a guess, and so worth keeping."""
        return True

    def assumption(self, state: State) -> str:
        """What stands in, if the rows of `gts dispatch` do not have its reading."""
        return ""

    def recall(self, past: DevicePast) -> tuple[State, str]:
        """Its state as a cycle's period begins, and a warning if that rests on an assumption."""
        return past.counted_now(self) or self.first_state(), ""

    # Its part of the look ahead

    def range_during(self, start: float, stop: float) -> tuple[float, float]:
        """The power that the look ahead may try on the grid model in that time."""
        own = self.fast_unit(None, 1e-6).range
        return (own.low_mw, own.high_mw) if own else (0.0, 0.0)

    def add_to(self, program: LinearProgram, day: Day, state: State, grid: GridNeeds) -> ReadPlan:
        """Add its unknowns and its rows, and its power to the rows `day.balance`."""
        raise NotImplementedError

    # Its results

    def summary(self, schedule: Schedule | None, means: Means) -> dict[str, Any]:
        """Its entry under `slow` in the JSON."""
        return {"energy_price_per_mwh": means.price_per_mwh}

    def summary_text(self, schedule: Schedule | None, means: Means) -> str:
        return f"its energy is worth {means.price_per_mwh:.4g} $/MWh"

    def drift_text(self, mw: float) -> str:
        """Why a plan with no schedule misses its promise, if its energy gains this much too much."""
        return f"is {abs(mw):.3g} MW from its target on average"

    @classmethod
    def settle(cls, units: Sequence[Self], account: Account) -> tuple[dict[str, float], float]:
        """A replay's totals for all of this kind, and what they add to the scheme's cost."""
        return {}, 0.0

    @classmethod
    def replay_text(cls, totals: dict[str, float], levels: Floats, scale: float) -> tuple[str, str]:
        """A note on one scheme's totals, and one that holds for all schemes. `scale` is the cost scale."""
        return "", ""

    @classmethod
    def joint_level(cls, units: Sequence[Self], levels: Floats) -> tuple[Floats, Sequence[float]]:
        """One line for slots × units, and the ends of the range that it is allowed."""
        return levels.mean(axis=1), ()
