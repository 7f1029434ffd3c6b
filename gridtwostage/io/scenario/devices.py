"""The scenario's keys for each kind of unit, and the device that they describe."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gridtwostage.devices.battery import Battery
from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.grid.base import Connection
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import (
    Invalid,
    Name,
    NonNegative,
    Phases,
    Positive,
    Section,
    lower,
    rising,
)


class Place(NamedTuple):
    """Where a unit stands in the scenario, and the time zone of the site."""

    document: Document
    keys: tuple[str | int, ...]
    zone: str | None


class UnitSection(Section):
    bus: Name
    name: Name | None = None
    phases: Phases = ()
    connection: Annotated[Connection | None, BeforeValidator(lower)] = None

    def build(self, place: Place, **given: Any) -> Any:
        """The device. `given` has its name, and where it is connected."""
        raise NotImplementedError

    def _fields(self, given: dict[str, Any]) -> dict[str, Any]:
        return self.model_dump(exclude={"replaces"}) | given


class PvSection(UnitSection):
    rating_mw: Positive
    inverter_mva: Positive | None = None
    min_power_factor: Annotated[float, Field(gt=0, le=1)] = 0.9
    max_mvar: NonNegative | None = None
    replaces: Name | None = None

    @model_validator(mode="after")
    def _one_reactive_limit(self) -> Self:
        if self.max_mvar is not None and "min_power_factor" in self.model_fields_set:
            raise Invalid("max_mvar takes the place of min_power_factor", "Keep one of the two", "max_mvar")
        return self

    def build(self, place: Place, **given: Any) -> PvUnit:
        given["inverter_mva"] = self.inverter_mva or self.rating_mw
        return PvUnit(**self._fields(given))


class DieselSection(UnitSection):
    min_mw: NonNegative = 0.0
    max_mw: NonNegative
    cost_per_mwh: NonNegative
    cost_per_mw2h: NonNegative = 0.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_mw > self.max_mw:
            raise Invalid(f"min_mw {self.min_mw:g} is above max_mw {self.max_mw:g}", "Lower it", "min_mw")
        return self

    def build(self, place: Place, **given: Any) -> DieselUnit:
        return DieselUnit(**self._fields(given))


def _shares(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise Invalid("the range is a list of two shares", "Write it like [0.1, 0.9]")
    return value


Share = Annotated[float, Field(ge=0, le=1)]


class BatterySection(UnitSection):
    power_mw: Positive
    energy_mwh: Positive
    inverter_mva: Positive | None = None
    round_trip_efficiency: Annotated[float, Field(ge=0.01, le=1)] = Battery.round_trip_efficiency
    soc_range: Annotated[tuple[Share, Share], BeforeValidator(_shares), AfterValidator(rising)] = (
        Battery.soc_range
    )
    initial_soc: Share | None = None
    wear_per_mwh: NonNegative = Battery.wear_per_mwh
    replaces: Name | None = None

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        low, high = self.soc_range
        if high - low < 1e-3:
            raise Invalid("the range has no width", "Put its low end below its high end", "soc_range")
        if self.initial_soc is not None and not low <= self.initial_soc <= high:
            raise Invalid(
                f"{self.initial_soc:g} is outside soc_range", "Correct one of the two", "initial_soc"
            )
        return self

    def build(self, place: Place, **given: Any) -> Battery:
        soc = sum(self.soc_range) / 2 if self.initial_soc is None else self.initial_soc
        given |= {"inverter_mva": self.inverter_mva or self.power_mw, "initial_soc": soc}
        return Battery(**self._fields(given), is_soc_given=self.initial_soc is not None)


# For each of `devices.kinds.KINDS`.
SECTIONS: dict[str, type[UnitSection]] = {Battery.KEY: BatterySection}
