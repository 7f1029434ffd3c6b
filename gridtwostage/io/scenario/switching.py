"""The scenario's `switching` block."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gridtwostage.devices.switching import Switching
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.fixed_devices import KIND_NAMES, fixed_devices, left_out_notes, switchable
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedKind
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, NonNegative, Section
from gridtwostage.messages import show, suggest

_WHERE_FROM = {
    TAPS: "OpenDSS transformers with a RegControl, pandapower's with a ratio tap changer, and `regulators` "
    "in a native feeder count",
    CAPACITORS: "Those of OpenDSS, pandapower and native feeders count, unless `capacitors` is false",
}
_SWITCHED_OFF = "the scenario has `capacitors: false`"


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


def resolve_switching(
    document: Document, spec: SwitchingSection, feeder: BaseFeeder, as_read: BaseFeeder
) -> tuple[Switching, list[str]]:
    """With a note on each device that `all` leaves out. It may find none of one kind, but not none at all.

    `as_read` is the feeder before the scenario's `capacitors: false` took its banks away.
    """
    chosen, notes, asked = [], [], {TAPS: spec.regulators, CAPACITORS: spec.capacitors}
    for kind, names in asked.items():
        known, key = switchable(feeder, kind), KIND_NAMES[kind]
        switched_off = [] if known else switchable(as_read, kind)
        fixed = dict.fromkeys(switched_off, _SWITCHED_OFF) | fixed_devices(feeder, kind)
        for number, name in enumerate(names or ()):
            if name.lower() not in known:
                raise document.error(["switching", key, number], *_not_switchable(name, kind, feeder, fixed))
        chosen.append(tuple(known if names is None else dict.fromkeys(name.lower() for name in names)))
        notes += left_out_notes(kind, fixed) if names is None else []
    for kind, names in asked.items():
        if names is None and not any(chosen):
            cause = " ".join([f"the feeder has no {KIND_NAMES[kind]} to switch.", *notes])
            raise document.error(["switching", KIND_NAMES[kind]], cause, _WHERE_FROM[kind])
    return Switching(chosen[0], chosen[1], spec.cost_per_step, spec.max_steps), notes


def _not_switchable(
    name: str, kind: SteppedKind, feeder: BaseFeeder, fixed: dict[str, str]
) -> tuple[str, str]:
    """The cause and the fix."""
    device, known, own = f"{KIND_NAMES[kind][:-1]} {show(name)}", switchable(feeder, kind), name.lower()
    if own not in fixed:
        return f"the feeder has no {device}", suggest(own, known) if known else _WHERE_FROM[kind]
    fix = "Correct that, or take it off the list"
    if (other_view := feeder.other_feeder) and own in switchable(other_view, kind):
        fix = f"Use the model {'ac3' if other_view.has_phases else 'ac'}, which can move it"
    return f"the {device} cannot be switched, because {fixed[own]}", fix
