"""All the local controls, slot by slot. Inverters settle at once, and stepped devices after their delays."""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.switching import known_position
from gridtwostage.grid.controls import BankControl, FixedPosition, TapControl
from gridtwostage.grid.flow import PowerFlow, power_flow
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.local.controls import Bank, Regulator, Reverser, Rule, StepRequest
from gridtwostage.local.defaults import DefaultRegulator
from gridtwostage.local.flow import NotModelledError, slot_flow
from gridtwostage.local.inverters import VoltVar
from gridtwostage.problem.injection import net_demand
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario


@dataclass(eq=False)
class ControlState:
    """What the controls carry from slot to slot. All but `q_mvar` are by the state's entries."""

    state: Floats  # the stepped devices' positions, NaN for the file's own, and then whether each is reversed
    armed: Ints  # the step that is waiting
    due: Floats  # and when
    at_zero: Floats  # when the entry last reached 0
    q_mvar: Floats


class ControlHistory(NamedTuple):
    """One row for each slot."""

    p_mw: Floats
    q_mvar: Floats
    positions: Floats  # of the feeder's stepped devices
    operations: Ints  # the steps taken, over all real devices


class LocalControls:
    """`z` gives the substation voltage and the diesel. The impedances exceed the feeder's by `error`."""

    def __init__(self, scenario: Scenario, z: Floats, error: float = 0.0) -> None:
        self.scenario, self.z, self.curve = scenario, z, VoltVar(scenario)
        feeder, self._count = scenario.feeder, len(scenario.feeder.stepped_devices)
        self._flow = slot_flow(
            feeder, scenario.connection_points, math.sqrt(z[scenario.slow.substation]), 1 + error
        )
        self.remarks: list[str] = []  # on the controls that are not followed
        self._rules = [rule for entry in range(self._count) for rule in self._rules_of(entry)]
        self._ranges = [(each.lowest, each.highest) for each in feeder.stepped_devices] + [
            (0, 1)
        ] * self._count
        self._devices = [len(each.devices) for each in feeder.stepped_devices] + [0] * self._count
        # The demand that each unit's Mvar come off, so that a trial needs no `net_demand`.
        self._demands = feeder.demand_columns(scenario.connection_points)[len(scenario.slow.injected) :]

    def _rules_of(self, entry: int) -> list[Rule]:
        stepped, flow = self.scenario.feeder.stepped_devices[entry], self._flow
        control, turned = stepped.control, self._count + entry
        try:
            if isinstance(control, BankControl):
                return [Bank(flow, control, entry)]
            if isinstance(control, TapControl):
                rules: list[Rule] = [Regulator(flow, control, entry, turned)]
                if control.reversal and control.ammeter:
                    rules.append(Reverser(flow, control.reversal, control.ammeter, turned))
                return rules
        except NotModelledError:
            does = "has the default settings" if stepped.kind == TAPS else "stays as it is"
            self.remarks.append(f"{stepped.name} {does}: this model lacks what its control measures.")
        if isinstance(control, FixedPosition):
            self.remarks += [f"{stepped.name} stays as it is: {control.reason}."] * bool(control.reason)
            return []
        return [DefaultRegulator(flow, entry)] if stepped.kind == TAPS else []

    def start(self) -> ControlState:
        """At the scenario's present positions, with nothing waiting."""
        size, moving = 2 * self._count, {rule.entry for rule in self._rules}
        state = np.zeros(size)
        for entry, stepped in enumerate(self.scenario.feeder.stepped_devices):
            known = known_position(stepped, self.scenario.present)
            state[entry] = known if known is not None else stepped.position if entry in moving else math.nan
        never = np.full(size, math.inf)
        return ControlState(state, np.zeros(size, np.int64), never, -never, np.zeros(len(self.scenario.fast)))

    def follow(
        self,
        memory: ControlState,
        samples: Samples,
        seconds: Floats,
        wait_seconds: float,
        device_mw: Floats | None = None,
    ) -> ControlHistory:
        """Slots in order, each as it stands `wait_seconds` after its time. This updates `memory`."""
        return self._history(
            samples, [(memory, now, now + wait_seconds) for now in seconds.tolist()], device_mw
        )

    def settle_each(self, memory: ControlState, samples: Samples) -> ControlHistory:
        """Slots with no order: each from `memory`, for as long as any control wants a step."""
        return self._history(samples, [(deepcopy(memory), 0.0, math.inf) for _ in range(len(samples))])

    def settled(self, slot: Samples) -> tuple[ControlState, ControlHistory]:
        """From the present positions. The timers then start afresh."""
        reached, rested = self.start(), self.start()
        history = self.follow(reached, slot, np.zeros(1), math.inf)
        rested.state, rested.q_mvar = reached.state, reached.q_mvar
        return rested, history

    def power_flow(self, samples: Samples, history: ControlHistory) -> PowerFlow:
        flow, loads = self._flow, (samples.load_mw, samples.load_mvar)
        return power_flow(
            flow.feeder,
            *net_demand(self.scenario, self.z, *loads, history.p_mw, history.q_mvar),
            flow.substation_pu,
            connection_points=flow.connection_points,
            impedance=flow.impedance,
            positions=history.positions,
        )

    def _history(
        self,
        samples: Samples,
        slots: list[tuple[ControlState, float, float]],
        device_mw: Floats | None = None,
    ) -> ControlHistory:
        p, room = self.curve.output(samples.solar_mw, device_mw)
        demands = net_demand(self.scenario, self.z, samples.load_mw, samples.load_mvar, p, 0 * p)
        history = ControlHistory(p, 0 * p, np.empty((len(p), self._count)), np.zeros(len(p), np.int64))
        for row, (memory, now, until) in enumerate(slots):
            history.operations[row] = self._slot(
                memory, demands[0][row], demands[1][row], room[row], now, until
            )
            history.q_mvar[row] = np.clip(memory.q_mvar, -room[row], room[row])
            history.positions[row] = memory.state[: self._count]
        return history

    def _slot(
        self, memory: ControlState, mw: Floats, mvar: Floats, room: Floats, now: float, until: float
    ) -> int:
        def flow(q: Floats) -> Floats | None:
            solved = self._flow.solve(mw, mvar - np.bincount(self._demands, q, len(mvar)))
            return self._flow.v_squared if solved else None

        operations, visited = 0, set[bytes]()
        while True:
            self._flow.move(memory.state[: self._count])
            if (q := self.curve.settle(flow, memory.q_mvar, room)) is None:
                return operations
            memory.q_mvar, step_requests = q, self._arm(memory, now)
            # Controls that hunt have no state to settle in, so they stop where they have been before.
            if not step_requests or memory.due.min() > until or memory.state.tobytes() in visited:
                return operations
            visited.add(memory.state.tobytes())
            now = max(now, float(memory.due.min()))
            for entry, step_request in step_requests.items():
                if memory.due[entry] <= now:
                    operations += self._devices[entry]
                    _take(memory, entry, step_request, now)

    def _arm(self, memory: ControlState, now: float) -> dict[int, StepRequest]:
        """Start the timer of each new wish, and stop those of the wishes that have gone."""
        step_requests = {}
        for rule in self._rules:
            entry, step_request = rule.entry, rule.step_request(memory.state)
            low, high = self._ranges[entry]
            if not (step_request.step and low <= memory.state[entry] + step_request.step <= high):
                memory.armed[entry], memory.due[entry] = 0, math.inf
                continue
            if step_request.step != memory.armed[entry]:
                memory.armed[entry] = step_request.step
                memory.due[entry] = (
                    max(now, memory.at_zero[entry] + step_request.dead_seconds) + step_request.delay_seconds
                )
            step_requests[entry] = step_request
        return step_requests


def _take(memory: ControlState, entry: int, step_request: StepRequest, now: float) -> None:
    memory.state[entry] += step_request.step
    if not memory.state[entry]:
        memory.at_zero[entry] = now
    if step_request.repeat_seconds is None:
        memory.armed[entry] = 0
    else:
        memory.due[entry] = now + step_request.repeat_seconds
