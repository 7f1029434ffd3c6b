"""The regulators and capacitor banks of a file that a model cannot switch, each with the reason."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.switches import CAPACITORS, TAPS, Switch, SwitchKind
from gridtwostage.messages import list_names

OUT_OF_SERVICE = "it is out of service"
KIND_NAMES: dict[SwitchKind, str] = {TAPS: "regulators", CAPACITORS: "capacitors"}
_FACT = "fixed_devices"


class Device(NamedTuple):
    """A regulator or a bank as its file lists it, whether or not it became a switch."""

    kind: SwitchKind
    name: str
    buses: tuple[str, ...] = ()
    reason: str = ""  # why it is no switch, where the file alone shows that


def device_of(switch: Switch) -> Device:
    return Device(switch.kind, switch.name, (switch.bus, switch.other_bus or switch.bus))


def switchable(feeder: BaseFeeder, kind: SwitchKind) -> list[str]:
    return [name for switch in feeder.switches if switch.kind == kind for name in switch.devices]


def with_fixed_devices(feeder: BaseFeeder, devices: Sequence[Device]) -> BaseFeeder:
    """Each of the feeder's two models records the devices that it has no switch for."""
    twin = feeder.twin_feeder and _recorded(feeder.twin_feeder, feeder, devices)
    return replace(_recorded(feeder, twin, devices), twin=twin or feeder.twin)


def _recorded(model: BaseFeeder, twin: BaseFeeder | None, devices: Sequence[Device]) -> BaseFeeder:
    fixed: dict[str, dict[str, str]] = {}
    for kind in KIND_NAMES:
        own = set(switchable(model, kind))
        others = set(switchable(twin, kind) if twin else ())
        for device in (each for each in devices if each.kind == kind and each.name not in own):
            fixed.setdefault(kind, {})[device.name] = _reason(device, model, device.name in others)
    facts = {key: value for key, value in (model.import_facts or {}).items() if key != _FACT}
    return replace(model, import_facts=facts | ({_FACT: fixed} if fixed else {}) or None)


def _reason(device: Device, model: BaseFeeder, twin_moves_it: bool) -> str:
    if device.reason:
        return device.reason
    if not model.index.keys() >= set(device.buses):
        return "it has no path to the substation"
    if device.kind == TAPS and not model.has_phases:
        return "what lies beside it does not move with it, so only the model ac3 can move it"
    if twin_moves_it:
        return f"only the model {'ac' if model.has_phases else 'ac3'} can move it"
    return "it is on no live phase"


def fixed_devices(feeder: BaseFeeder, kind: SwitchKind) -> dict[str, str]:
    """The reasons, by the devices' names."""
    return dict((feeder.import_facts or {}).get(_FACT, {}).get(kind, {}))


def left_out_notes(kind: SwitchKind, reasons: dict[str, str], *, in_full: bool = False) -> list[str]:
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
