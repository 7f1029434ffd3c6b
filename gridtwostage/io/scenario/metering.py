"""The scenario's `metering` block."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, Section, require_bus
from gridtwostage.problem.metering import Metering
from gridtwostage.problem.scenario import Distribution, Scenario


def _buses(value: Any) -> Any:
    if isinstance(value, list):
        return value
    if isinstance(value, str) and value.lower() in ("each", "total"):
        return None if value.lower() == "each" else []
    raise Invalid(
        "this says neither `each` nor `total`", "Write one of them, or a list of buses such as [44, 50]"
    )


class MeteringSection(Section):
    loads: Annotated[list[Name] | None, BeforeValidator(_buses)] = None
    load_std: Annotated[float, Field(ge=0, le=2)] | None = None
    reactive: bool = True
    voltages: list[Name] = Field(default_factory=list)
    voltage_std_pu: Annotated[float, Field(ge=0, le=0.05)] = Metering.voltage_std_pu
    impedance_error: Annotated[float, Field(ge=0, le=0.5)] = Metering.impedance_error
    delay_seconds: Annotated[float, Field(ge=0, le=86400)] = Metering.delay_seconds
    solar: Literal["available", "output"] = "available"


def resolve_metering(document: Document, spec: MeteringSection, scenario: Scenario) -> Metering:
    feeder, source = scenario.feeder, scenario.uncertainty
    for key, buses in (("loads", spec.loads or []), ("voltages", spec.voltages)):
        for number, bus in enumerate(buses):
            if not (key == "voltages" and feeder.terminals_at(bus)):
                require_bus(document, feeder, bus, "metering", key, number)
    usual_std = source.load_relative_std if isinstance(source, Distribution) else Metering.load_std
    return Metering(
        loads=None if spec.loads is None else tuple(dict.fromkeys(spec.loads)),
        load_std=usual_std if spec.load_std is None else spec.load_std,
        # The substation's own reading is always used, and needs no declaring.
        voltages=tuple(bus for bus in dict.fromkeys(spec.voltages) if bus != feeder.buses[0]),
        output_only=spec.solar == "output",
        **spec.model_dump(include={"reactive", "voltage_std_pu", "impedance_error", "delay_seconds"}),
    )
