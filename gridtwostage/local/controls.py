"""What each regulator's and bank's own control wants, by the rules of OpenDSS's RegControl and CapControl."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.controls import Ammeter, BankControl, Pick, Reversal, TapControl, Voltmeter
from gridtwostage.local.flow import Reading, SlotFlow

# Inverse time shortens a regulator's delay by no more than this factor.
_MOST_HURRY = 10.0


class StepRequest(NamedTuple):
    step: int = 0  # up, down or none
    delay_seconds: float = math.inf
    repeat_seconds: float | None = None  # until a further step the same way; None to wait anew
    dead_seconds: float = 0.0  # the delay starts no sooner than this after the entry last reached 0


class Rule(Protocol):
    """It moves one entry of the state: a stepped device's position, or 1 while a regulator is reversed."""

    entry: int

    def step_request(self, state: Floats) -> StepRequest: ...


def _picked(sizes: Floats, pick: Pick) -> float:
    if isinstance(pick, int):
        return float(sizes[pick])
    return float(sizes.mean() if pick == "avg" else sizes.max() if pick == "max" else sizes.min())


def _secondary(flow: SlotFlow, meter: Voltmeter) -> Reading:
    count = len(meter.starts)
    volts = flow.volts([meter.bus] * 2 * count, meter.starts + meter.ends)
    return lambda: ((v := volts())[:count] - v[count:]) / meter.ratio


def _kva(flow: SlotFlow, meter: Ammeter) -> Callable[[], complex]:
    volts, amps = flow.volts([meter.bus] * len(meter.nodes), meter.nodes), flow.amps(meter)
    return lambda: complex(np.vdot(amps(), volts())) / 1e3


class Regulator:
    def __init__(self, flow: SlotFlow, control: TapControl, entry: int, reversed_entry: int) -> None:
        self.control, self.entry, self._reversed = control, entry, reversed_entry
        self._winding = _secondary(flow, control.winding)
        self._remote = control.remote and _secondary(flow, control.remote)
        self._amps = control.ammeter and flow.amps(control.ammeter)

    def step_request(self, state: Floats) -> StepRequest:
        control, position = self.control, state[self.entry]
        reversal = control.reversal if state[self._reversed] else None
        repeat = control.tap_delay_seconds
        if reversal and reversal.action == "neutral":
            return StepRequest(-int(np.sign(position)), repeat, repeat)
        target, volts, pick = (reversal or control).target, self._winding(), control.winding.pick
        phase = (
            pick if isinstance(pick, int) else int((np.argmax if pick == "max" else np.argmin)(abs(volts)))
        )
        own = volts[phase]
        held, per_step = self._remote()[0] if self._remote else own, control.volts_per_step
        if self._amps and control.ammeter:
            current = self._amps()[phase] / control.ammeter.ratio  # into the winding, so against the load's
            drop = complex(target.r_volts, target.x_volts) * current
            held = abs(held) - abs(current) * target.z_volts if target.z_volts else held + drop
        held = abs(held)
        if reversal and reversal.action == "reverse":
            held, per_step = held / (1 + control.step * position), -per_step
        boost = target.volts - held
        if control.limit_volts and abs(own) > control.limit_volts:
            boost = control.limit_volts - abs(own)
        elif abs(boost) <= target.band_volts / 2:
            return StepRequest()
        delay = control.delay_seconds
        if control.inverse_time and control.target.band_volts > 0:
            delay /= min(_MOST_HURRY, 2 * abs(control.target.volts - held) / control.target.band_volts) or 1
        return StepRequest(int(np.sign(round(boost / per_step))), delay, repeat)


class Reverser:
    def __init__(self, flow: SlotFlow, reversal: Reversal, meter: Ammeter, entry: int) -> None:
        self.reversal, self.entry, self._kva = reversal, entry, _kva(flow, meter)

    def step_request(self, state: Floats) -> StepRequest:
        step = -1 if state[self.entry] else 1
        turned = step * self._kva().real > self.reversal.threshold_kw
        return StepRequest(step, self.reversal.delay_seconds) if turned else StepRequest()


class Bank:
    def __init__(self, flow: SlotFlow, control: BankControl, entry: int) -> None:
        self.control, self.entry, self._volts = control, entry, _secondary(flow, control.voltmeter)
        self._measure: Callable[[], float] = self._voltage
        if (meter := control.ammeter) and control.quantity == "kvar":
            kva = _kva(flow, meter)
            self._measure = lambda: kva().imag
        elif meter:
            amps = flow.amps(meter)
            self._measure = lambda: _picked(np.abs(amps()[: meter.phases]), meter.pick) / meter.ratio

    def _voltage(self) -> float:
        return _picked(np.abs(self._volts()), self.control.voltmeter.pick)

    def step_request(self, state: Floats) -> StepRequest:
        control, is_on = self.control, state[self.entry] > 0
        on = StepRequest(1, control.on_delay_seconds, dead_seconds=control.dead_seconds)
        off = StepRequest(-1, control.off_delay_seconds)
        if control.override_volts:
            (low, high), voltage = control.override_volts, self._voltage()
            if voltage > high if is_on else voltage < low:
                return off if is_on else on
        # A low voltage calls for the bank, as a high current or kvar does.
        value, sign = self._measure(), -1 if control.quantity == "voltage" else 1
        if is_on and sign * value < sign * control.off:
            return off
        return on if sign * value > sign * control.on else StepRequest()
