"""The regulators and capacitor banks of a file that a model cannot switch, each with the reason."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedDevice, SteppedKind
from gridtwostage.messages import list_names

OUT_OF_SERVICE = "it is out of service"
KIND_NAMES: dict[SteppedKind, str] = {TAPS: "regulators", CAPACITORS: "capacitors"}
_FACT = "fixed_devices"


class ListedDevice(NamedTuple):
    """A regulator or a bank as its file lists it, whether or not it became a stepped device."""

    kind: SteppedKind
    name: str
    buses: tuple[str, ...] = ()
    reason: str = ""  # why it is no stepped device, where the file alone shows that


def device_of(stepped: SteppedDevice) -> ListedDevice:
    return ListedDevice(stepped.kind, stepped.name, (stepped.bus, stepped.other_bus or stepped.bus))


def switchable(feeder: BaseFeeder, kind: SteppedKind) -> list[str]:
    return [name for stepped in feeder.stepped_devices if stepped.kind == kind for name in stepped.devices]


def with_fixed_devices(feeder: BaseFeeder, devices: Sequence[ListedDevice]) -> BaseFeeder:
    """Each of the feeder's two models records the devices that it has no stepped device for."""
    other_view = feeder.other_feeder and _recorded(feeder.other_feeder, feeder, devices)
    return replace(_recorded(feeder, other_view, devices), other_view=other_view or feeder.other_view)


def _recorded(
    model: BaseFeeder, other_view: BaseFeeder | None, devices: Sequence[ListedDevice]
) -> BaseFeeder:
    fixed: dict[str, dict[str, str]] = {}
    for kind in KIND_NAMES:
        own = set(switchable(model, kind))
        others = set(switchable(other_view, kind) if other_view else ())
        for device in (each for each in devices if each.kind == kind and each.name not in own):
            fixed.setdefault(kind, {})[device.name] = _reason(device, model, device.name in others)
    facts = {key: value for key, value in (model.import_facts or {}).items() if key != _FACT}
    return replace(model, import_facts=facts | ({_FACT: fixed} if fixed else {}) or None)


def _reason(device: ListedDevice, model: BaseFeeder, other_view_moves_it: bool) -> str:
    if device.reason:
        return device.reason
    if not model.index.keys() >= set(device.buses):
        return "it has no path to the substation"
    if device.kind == TAPS and not model.has_phases:
        return "what lies beside it does not move with it, so only the model ac3 can move it"
    if other_view_moves_it:
        return f"only the model {'ac' if model.has_phases else 'ac3'} can move it"
    return "it is on no live phase"


def fixed_devices(feeder: BaseFeeder, kind: SteppedKind) -> dict[str, str]:
    """The reasons, by the devices' names."""
    return dict((feeder.import_facts or {}).get(_FACT, {}).get(kind, {}))


def left_out_notes(kind: SteppedKind, reasons: dict[str, str], *, in_full: bool = False) -> list[str]:
    """One sentence for each reason. A long list of names is cut short, unless it is asked for `in_full`."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(name)
    return [
        f"Switching leaves out the {KIND_NAMES[kind][:-1]} {own[0]}, because {reason}."
        if len(own) == 1
        else f"Switching leaves out each of these {KIND_NAMES[kind]}, because {reason}: "
        f"{', '.join(own) if in_full else list_names(own)}."
        for reason, own in names.items()
    ]
