"""The scenario's `metering` block."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, Section, require_bus
from gridtwostage.problem.load_spread import DISTRICT_STD, LOW_VOLTAGE_KV, small_loads
from gridtwostage.problem.metering import Metering


def _buses(value: Any) -> Any:
    if isinstance(value, list):
        return value
    if isinstance(value, str) and value.lower() in ("each", "total", "phases"):
        return None if value.lower() == "each" else []
    raise Invalid(
        "this says neither `each` nor `total` nor `phases`",
        "Write one of them, or a list of buses such as [44, 50]",
    )


class MeteringSection(Section):
    loads: Annotated[list[Name] | None, BeforeValidator(_buses)] = None
    load_std: Annotated[float, Field(ge=0, le=2)] | None = None
    reactive: bool = True
    voltages: list[Name] = Field(default_factory=list)
    inverter_voltages: bool = False
    voltage_std_pu: Annotated[float, Field(ge=0, le=0.05)] = Metering.voltage_std_pu
    impedance_error: Annotated[float, Field(ge=0, le=0.5)] = Metering.impedance_error
    delay_seconds: Annotated[float, Field(ge=0, le=86400)] = Metering.delay_seconds
    solar: Literal["available", "output"] = "available"


def resolve_metering(
    document: Document, spec: MeteringSection, feeder: BaseFeeder, relative_std: float | None
) -> Metering:
    """`relative_std` is the spread that the scenario's `uncertainty` states for its loads, if it does."""
    for key, buses in (("loads", spec.loads or []), ("voltages", spec.voltages)):
        for number, bus in enumerate(buses):
            if not (key == "voltages" and feeder.terminals_at(bus)):
                require_bus(document, feeder, bus, "metering", key, number)
    usual_std = DISTRICT_STD if relative_std is None else relative_std
    # A spread that is stated for a study's samples is no reason to take a house for a district on a site.
    by_size_kv = 0.0 if spec.load_std is not None else math.inf if relative_std is None else LOW_VOLTAGE_KV
    return Metering(
        loads=None if spec.loads is None else tuple(dict.fromkeys(spec.loads)),
        load_std=usual_std if spec.load_std is None else spec.load_std,
        # The substation's own reading is always used, and needs no declaring.
        voltages=tuple(bus for bus in dict.fromkeys(spec.voltages) if bus != feeder.buses[0]),
        output_only=spec.solar == "output",
        by_size_kv=by_size_kv if small_loads(feeder, by_size_kv).any() else 0.0,
        phases=str(document.root["metering"].get("loads")).lower() == "phases",
        **spec.model_dump(
            include={"reactive", "inverter_voltages", "voltage_std_pu", "impedance_error", "delay_seconds"}
        ),
    )
