"""A regulator that the model gives no settings: it holds its output where the file has it at nominal load."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.local.controls import StepRequest
from gridtwostage.local.flow import SlotFlow

# The dead band's whole width, in steps: 2.25 V of 120 at the usual 0.625%. Under two, it would hunt.
BAND_STEPS = 3.0
# Each regulator between it and the substation adds the second, so that those nearer the source act first.
DELAY_SECONDS, GRADING_SECONDS = 30.0, 15.0
TAP_DELAY_SECONDS = 2.0
# A step that moves the output less, in pu, regulates nothing.
_LEAST_STEP_PU = 1e-5


class _Setting(NamedTuple):
    terminals: Ints
    target_pu: float
    step_pu: float  # with its sign
    delay_seconds: float


_SETTINGS: WeakKeyDictionary[BaseFeeder, dict[int, _Setting | None]] = WeakKeyDictionary()


class DefaultRegulator:
    def __init__(self, flow: SlotFlow, entry: int) -> None:
        known = _SETTINGS.setdefault(flow.feeder, {})
        if entry not in known:
            known[entry] = _setting(flow.feeder, entry)
        self.entry, self._flow, self._setting = entry, flow, known[entry]

    def step_request(self, state: Floats) -> StepRequest:
        if (setting := self._setting) is None:
            return StepRequest()
        steps = (
            setting.target_pu - np.sqrt(self._flow.v_squared[setting.terminals]).mean()
        ) / setting.step_pu
        if abs(steps) <= BAND_STEPS / 2:
            return StepRequest()
        return StepRequest(int(np.sign(steps)), setting.delay_seconds, TAP_DELAY_SECONDS)


def _setting(feeder: BaseFeeder, entry: int) -> _Setting | None:
    """One trial step shows which phases the regulator is on, which way it acts, and how far."""
    outputs = [
        max(feeder.index[bus] for bus in (each.bus, each.other_bus or each.bus))
        for each in feeder.stepped_devices
    ]
    stepped, terminals = (
        feeder.stepped_devices[entry],
        np.array(feeder.terminals_at(feeder.buses[outputs[entry]]), np.int64),
    )
    positions, step = np.full((3, len(outputs)), np.nan), 1 if stepped.position < stepped.highest else -1
    positions[1:, entry] = stepped.position, stepped.position + step
    mw, mvar = (np.tile(each, (3, 1)) for each in (feeder.load_mw, feeder.load_mvar))
    saved, before, after = power_flow(feeder, mw, mvar, feeder.source_pu, positions=positions).voltage_pu[
        :, terminals
    ]
    moves = (after - before) * step
    if not np.abs(moves).max(initial=0.0) > _LEAST_STEP_PU:
        return None
    own = np.abs(moves) > 0.75 * np.abs(moves).max()  # between phases, a neighbour moves by half
    regulated = {bus for bus, each in zip(outputs, feeder.stepped_devices, strict=True) if each.kind == TAPS}
    bus, delay = outputs[entry], DELAY_SECONDS
    while (bus := int(feeder.parent[bus])) > 0:
        delay += GRADING_SECONDS * (bus in regulated)
    return _Setting(terminals[own], float(saved[own].mean()), float(moves[own].mean()), delay)
