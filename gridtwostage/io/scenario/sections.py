"""The keys of a scenario file, with the checks that need no feeder.

A new block is a `Section` here, a field of `ScenarioFile`, and a line in `load.load_scenario`.
"""

from functools import cache
from types import GenericAlias
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from gridtwostage.io.scenario.accepted import AcceptedSection
from gridtwostage.io.scenario.connection import ConnectionSection
from gridtwostage.io.scenario.devices import SECTIONS, DieselSection, PvSection
from gridtwostage.io.scenario.metering import MeteringSection
from gridtwostage.io.scenario.ratings import RatingKeys
from gridtwostage.io.scenario.schema import (
    Count,
    Invalid,
    Name,
    NonNegative,
    Number,
    PerUnit,
    Positive,
    Section,
    lower,
    rising,
)
from gridtwostage.io.scenario.site import MeasurementsSection, OperationSection
from gridtwostage.io.scenario.switching import SwitchingSection
from gridtwostage.problem.market import Prices, price_fault
from gridtwostage.problem.scenario import (
    Algorithm,
    Band,
    Curtailment,
    Distribution,
    Solver,
    VoltageRules,
    steps_within,
)
from gridtwostage.problem.schemes import ModelName


def _pair(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise Invalid("a band is a list of two voltages", "Write it like [0.95, 1.05], with decimal points")
    return value


BandPu = Annotated[tuple[PerUnit, PerUnit], BeforeValidator(_pair), AfterValidator(rising)]


def _limits(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise Invalid(
            "the limits are a list of two powers", "Write them like [-2, 2]; negative is sold ahead"
        )
    return value


LimitsMw = Annotated[tuple[Number, Number], BeforeValidator(_limits), AfterValidator(rising)]


class PricesSection(Section):
    block: Number | None = None
    buy: Number
    sell: Number
    pv_surplus: NonNegative = Prices.pv_surplus


class VoltageSection(Section):
    tight_pu: BandPu
    loose_pu: BandPu
    substation_pu: BandPu | None = None
    alpha: Annotated[float, Field(gt=0, lt=1)] = VoltageRules.alpha
    levels_kv: list[Positive] = Field(default_factory=list)
    exclude_buses: list[Name] = Field(default_factory=list)
    substation_step_pu: Annotated[float, Field(ge=1e-5, le=0.2)] | None = None
    alpha_per: Annotated[Literal["feeder", "bus"], BeforeValidator(lower)] = "feeder"

    @model_validator(mode="after")
    def _nested(self) -> Self:
        tight, loose = self.tight_pu, self.loose_pu
        if tight[0] == tight[1]:
            raise Invalid("the tight band has no width", "Put its low end below its high end", "tight_pu")
        if tight[0] < loose[0] or tight[1] > loose[1]:
            cause = f"the tight band {list(tight)} is not within the loose band {list(loose)}"
            raise Invalid(cause, "Narrow tight_pu or widen loose_pu")
        if step := self.substation_step_pu:
            low, high = steps_within(Band(*(self.substation_pu or loose)), step)
            if low > high:
                cause = (
                    f"no whole number of steps of {step:g} pu from 1 pu lies within the substation's range"
                )
                raise Invalid(cause, "Widen substation_pu", "substation_step_pu")
        return self


class LoadSection(Section):
    scale: NonNegative = Distribution.load_scale
    relative_std: NonNegative | None = None


class SolarSection(Section):
    low: Annotated[float, Field(ge=0, le=1)] = Distribution.solar_low
    high: Annotated[float, Field(ge=0, le=1)] = Distribution.solar_high

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high:
            cause = f"low {self.low:g} is above high {self.high:g}"
            raise Invalid(cause, "Give both as shares of the rating, with low at most high")
        return self


class UncertaintySection(Section):
    load: LoadSection = Field(default_factory=LoadSection)
    solar: SolarSection = Field(default_factory=SolarSection)
    samples: Name | None = None


class StepSizesSection(Section):
    substation: Positive | None = None
    block: Positive | None = None
    diesel: Positive | None = None
    voltage_multiplier: Positive | None = None
    probability_multiplier: Positive | None = None


class AlgorithmSection(Section):
    iterations: Count | None = None
    max_iterations: Count | None = None
    tolerance: Positive | None = None
    eval_samples: Count = Algorithm.eval_samples
    solver: Annotated[Solver, BeforeValidator(lower)] = Algorithm.solver
    step_sizes: StepSizesSection = Field(default_factory=StepSizesSection)


class ScenarioFile(RatingKeys):
    """`scenario_schema` adds a list for each kind of scheduled device."""

    format_version: int = 1
    extends: Name | None = None
    feeder: Name
    substation: Name | None = None
    capacitors: bool = True
    model: Annotated[ModelName, BeforeValidator(lower)] = "ac"
    prices_per_mwh: PricesSection
    block_limits_mw: LimitsMw | None = None
    voltage: VoltageSection
    pv: list[PvSection] = Field(default_factory=list)
    diesel: list[DieselSection] = Field(default_factory=list)
    uncertainty: UncertaintySection = Field(default_factory=UncertaintySection)
    grid_connection: ConnectionSection = Field(default_factory=ConnectionSection)
    curtailment: Annotated[Curtailment, BeforeValidator(lower)] = "cheapest"
    metering: MeteringSection | None = None
    switching: SwitchingSection | None = None
    accepted_violations: AcceptedSection | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    algorithm: AlgorithmSection = Field(default_factory=AlgorithmSection)
    operation: OperationSection = Field(default_factory=OperationSection)
    measurements: MeasurementsSection = Field(default_factory=MeasurementsSection)

    @model_validator(mode="after")
    def _prices_can_be_planned_for(self) -> Self:
        if fault := price_fault(Prices(**self.prices_per_mwh.model_dump()), self.block_limits_mw):
            raise Invalid(*fault, "prices_per_mwh")
        return self


def scenario_schema() -> type[ScenarioFile]:
    return _with_lists(*SECTIONS.items())


@cache
def _with_lists(*sections: tuple[str, Any]) -> type[ScenarioFile]:
    lists: dict[str, Any] = {
        key: (GenericAlias(list, section), Field(default_factory=list)) for key, section in sections
    }
    return create_model("ScenarioFile", __base__=ScenarioFile, **lists)
