"""Tap changers and capacitor banks as slow decisions, and the substation's own steps."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gridtwostage.devices.roles import SlowEntry, Steps
from gridtwostage.grid.stepped_devices import TAPS, SteppedDevice, SteppedKind


@dataclass(frozen=True)
class Switching:
    """The scenario's `switching` block. The names are those of the real devices."""

    regulators: tuple[str, ...] = ()
    capacitors: tuple[str, ...] = ()
    cost_per_step: float = 0.0
    max_steps: int | None = None  # for one device in one period

    def moves(self, stepped: SteppedDevice) -> bool:
        chosen = self.regulators if stepped.kind == TAPS else self.capacitors
        return any(name in chosen for name in stepped.devices)

    def steps(
        self, low: int, high: int, present: int, devices: int, period_hours: float
    ) -> tuple[int, int, Steps]:
        """The positions within reach, and the wear as a cost per hour of the one period that pays it."""
        reach = math.inf if self.max_steps is None else self.max_steps
        # A device outside its range gets there as fast as it may.
        low, high = (int(min(max(end, present - reach), present + reach)) for end in (low, high))
        return low, high, Steps(present, devices * self.cost_per_step / period_hours, devices)


def position_key(kind: SteppedKind, name: str) -> str:
    """A device's column in a log, and its key in `Scenario.present`."""
    return f"{'tap' if kind == TAPS else 'capacitor'}_{name}"


def known_position(stepped: SteppedDevice, present: Mapping[str, int]) -> int | None:
    keys = {position_key(stepped.kind, name): offset for name, offset in stepped.devices.items()}
    known = [present[key] - offset for key, offset in keys.items() if key in present]
    return min(max(round(sum(known) / len(known)), stepped.lowest), stepped.highest) if known else None


def stepped_entry(
    stepped: SteppedDevice, rules: Switching, present: Mapping[str, int], period_hours: float
) -> SlowEntry:
    known = known_position(stepped, present)
    position = stepped.position if known is None else known
    low, high, steps = rules.steps(
        stepped.lowest, stepped.highest, position, len(stepped.devices), period_hours
    )
    return SlowEntry(stepped.kind, low, high, steps=steps)


def as_present(stepped_devices: Sequence[SteppedDevice], positions: Iterable[float]) -> dict[str, int]:
    """For `Scenario.present`. A stepped device at NaN is left out."""
    return {
        position_key(stepped.kind, name): int(position) + offset
        for stepped, position in zip(stepped_devices, positions, strict=True)
        if math.isfinite(position)
        for name, offset in stepped.devices.items()
    }


def as_saved(stepped_devices: Sequence[SteppedDevice]) -> dict[str, int]:
    """Likewise, as the feeder's file has them."""
    return as_present(stepped_devices, (stepped.position for stepped in stepped_devices))
