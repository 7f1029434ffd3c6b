"""The scenario's `switching` block."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gridtwostage.devices.switch import Switching
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.switches import CAPACITORS, TAPS
from gridtwostage.io.messages import show, suggest
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, NonNegative, Section

_WHERE_FROM = {
    TAPS: "OpenDSS transformers with a RegControl, pandapower's with a ratio tap changer, and `regulators` "
    "in a native feeder count",
    CAPACITORS: "Those of OpenDSS, pandapower and native feeders count, unless `capacitors` is false",
}


def _devices(value: Any) -> Any:
    if isinstance(value, list):
        return value
    if isinstance(value, str) and value.lower() in ("all", "none"):
        return None if value.lower() == "all" else []
    raise Invalid(
        "this says neither `all` nor `none`", "Write one of them, or a list of names such as [reg1]"
    )


Devices = Annotated[list[Name] | None, BeforeValidator(_devices)]


class SwitchingSection(Section):
    regulators: Devices = Field(default_factory=list)
    capacitors: Devices = Field(default_factory=list)
    cost_per_step: NonNegative = Switching.cost_per_step
    max_steps: Annotated[int, Field(ge=0, le=10**6)] | None = None


def _names(feeder: BaseFeeder, kind: str) -> list[str]:
    return [name for switch in feeder.switches if switch.kind == kind for name in switch.devices]


def resolve_switching(document: Document, spec: SwitchingSection, feeder: BaseFeeder) -> Switching:
    """`all` may find none of one kind, but not none at all."""
    chosen, asked = [], (("regulators", TAPS, spec.regulators), ("capacitors", CAPACITORS, spec.capacitors))
    for key, kind, names in asked:
        known = _names(feeder, kind)
        for number, name in enumerate(names or ()):
            if name.lower() not in known:
                fix = suggest(name.lower(), known) if known else _WHERE_FROM[kind]
                if isinstance(twin := feeder.twin, BaseFeeder) and name.lower() in _names(twin, kind):
                    fix = f"Use the model {'ac3' if twin.has_phases else 'ac'}, which can move it"
                raise document.error(
                    ["switching", key, number], f"the feeder has no {key[:-1]} {show(name)}", fix
                )
        chosen.append(tuple(known if names is None else dict.fromkeys(name.lower() for name in names)))
    for key, kind, names in asked:
        if names is None and not any(chosen):
            raise document.error(["switching", key], f"the feeder has no {key} to switch", _WHERE_FROM[kind])
    return Switching(chosen[0], chosen[1], spec.cost_per_step, spec.max_steps)
