"""Tap changers and capacitor banks: what each whole position does."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal, NamedTuple

from gridtwostage.grid.controls import Control

SteppedKind = Literal["taps", "capacitors"]
TAPS: SteppedKind = "taps"
CAPACITORS: SteppedKind = "capacitors"


class TapScale(NamedTuple):
    """How a regulator's own model states a position."""

    step: float  # of the tapped winding, in pu of its rated voltage
    neutral_number: float | None = 0  # the model's number for position 0; None if it has none for it
    neutral_ratio: float = 1.0  # 0 for the series winding of a booster

    def ratio(self, position: int) -> float:
        return round(self.neutral_ratio + self.step * position, 12)

    def number(self, position: int) -> float | None:
        if self.neutral_number is None:
            return None
        number = float(self.neutral_number + position)
        return int(number) if number.is_integer() else number


@dataclass(frozen=True)
class SteppedDevice:
    """A feeder's own arrays are for the position in its file."""

    name: str
    kind: SteppedKind
    bus: str  # of the bank, or of the tapped winding
    lowest: int
    position: int  # in the file, or the nearest to it
    # From the lowest position up: the winding's turns over those in the file, or the Mvar on at 1 pu.
    # Off a tree, any measure of a bank will do that its entries of Y are given for.
    levels: tuple[float, ...]
    saved: float = 1.0  # the level in the file
    other_bus: str = ""  # a regulator's
    # A balanced model moves a bank of regulators as one. Each keeps its distance from the bank's position.
    members: tuple[str, ...] = ()
    offsets: tuple[int, ...] = ()
    control: Control | None = None  # its own, where the model gives the settings
    scales: tuple[TapScale, ...] = ()  # for each of a regulator's `devices`; an older plan file has none

    @property
    def highest(self) -> int:
        return self.lowest + len(self.levels) - 1

    @property
    def devices(self) -> dict[str, int]:
        """Each real device, with what its position is above this stepped device's."""
        return dict(zip(self.members, self.offsets, strict=True)) or {self.name: 0}

    @property
    def spans(self) -> dict[str, tuple[int, int]]:
        """The lowest and highest position that each real device can have."""
        # A bank stops when its first member does, and the others could go this much further.
        slack = max(self.offsets, default=0) - min(self.offsets, default=0)
        return {
            name: (self.lowest + offset - slack, self.highest + offset + slack)
            for name, offset in self.devices.items()
        }


def ganged(stepped_devices: Iterable[SteppedDevice]) -> tuple[SteppedDevice, ...]:
    """With the regulators between the same two buses as one, at their mean ratio."""
    groups: dict[object, list[SteppedDevice]] = {}
    for stepped in stepped_devices:
        key = frozenset((stepped.bus, stepped.other_bus)) if stepped.kind == TAPS else stepped.name
        groups.setdefault(key, []).append(stepped)
    return tuple(_bank(group) if group[1:] else group[0] for group in groups.values())


def _bank(group: list[SteppedDevice]) -> SteppedDevice:
    first, position = group[0], round(fmean(each.position for each in group))
    down, up = (
        min(each.position - each.lowest for each in group),
        min(each.highest - each.position for each in group),
    )

    def level(each: SteppedDevice, move: int) -> float:
        return each.levels[each.position - each.lowest + move] ** (1 if each.bus == first.bus else -1)

    return replace(
        first,
        lowest=position - down,
        position=position,
        levels=tuple(fmean(level(each, move) for each in group) for move in range(-down, up + 1)),
        control=None,
        scales=tuple(scale for each in group for scale in each.scales),
        members=tuple(each.name for each in group),
        offsets=tuple(each.position - position for each in group),
    )


def tap_scales(stepped_devices: Iterable[SteppedDevice]) -> dict[str, TapScale]:
    """By the name of each real regulator."""
    return {
        name: scale
        for each in stepped_devices
        for name, scale in zip(each.devices, each.scales, strict=False)
    }


def tap_settings(
    stepped_devices: Iterable[SteppedDevice], taps: dict[str, int]
) -> dict[str, dict[str, float | None]]:
    """These positions as ratios and as the model's own numbers, under their keys in the JSON."""
    scales = tap_scales(stepped_devices)
    if not scales.keys() >= taps.keys():  # an older plan file
        return {}
    return {
        "tap_ratios": {name: scales[name].ratio(position) for name, position in taps.items()},
        "tap_numbers": {name: scales[name].number(position) for name, position in taps.items()},
    }
