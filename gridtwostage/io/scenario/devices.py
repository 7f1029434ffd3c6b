"""The scenario's keys for each kind of unit, and the device that they describe."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gridtwostage.devices.battery import Battery
from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.flexible_load import FlexibleLoad
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.io.scenario.needs import FlexibleLoadSection
from gridtwostage.io.scenario.schema import (
    Invalid,
    Name,
    NonNegative,
    Positive,
    rising,
)
from gridtwostage.io.scenario.unit_section import UnitContext, UnitSection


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

    def build(self, place: UnitContext, **given: Any) -> PvUnit:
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

    def build(self, place: UnitContext, **given: Any) -> DieselUnit:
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
    charge_from_grid: bool = True
    discharge_to_grid: bool = True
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

    def build(self, place: UnitContext, **given: Any) -> Battery:
        soc = sum(self.soc_range) / 2 if self.initial_soc is None else self.initial_soc
        given |= {"inverter_mva": self.inverter_mva or self.power_mw, "initial_soc": soc}
        return Battery(**self._fields(given), is_soc_given=self.initial_soc is not None)


# For each of `devices.kinds.KINDS`.
SECTIONS: dict[str, type[UnitSection]] = {Battery.KEY: BatterySection, FlexibleLoad.KEY: FlexibleLoadSection}
