"""The saddle-point loop of Algorithms 1 and 2, which every scheme runs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats, Ints, Records, records
from gridtwostage.compiled.jit import kernel
from gridtwostage.fast.policy import AVERAGE, PROBABILISTIC, decide
from gridtwostage.fast.slot import HAND_OVER, Answers, Request
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import StepSizes
from gridtwostage.slow import tuning
from gridtwostage.slow.averages import SlidingAverage
from gridtwostage.slow.pipeline import SlotPipeline
from gridtwostage.slow.rules.iteration import learn
from gridtwostage.slow.rules.probabilistic import violation_price, weigh_buses
from gridtwostage.slow.rules.state import CONTROL, SIGNALS, TrainingState
from gridtwostage.slow.steps import SampleSpread, make_entries


@dataclass(frozen=True, eq=False)
class Trace:
    """Recorded iterations, a row each. The names are those of `SaddleLoop.split`."""

    iteration: Ints
    iterates: dict[str, Floats]
    averages: dict[str, Floats]


@dataclass(frozen=True)
class LoopSettings:
    spread: SampleSpread
    steps: StepSizes
    target: float  # the share of slots outside the tight band that a probabilistic scheme aims for
    free: bool  # whether z moves
    repair: bool
    head_start: int = 0  # steps are sized as if this many iterations had gone before
    limit_share: float = tuning.LIMIT_SHARE  # the share of slots that may need the slack on the limits


class SaddleLoop:
    def __init__(
        self,
        stage: FastStage,
        start: Plan,
        settings: LoopSettings,
        last_iteration: int,
        pipeline: SlotPipeline | None = None,
    ) -> None:
        self.stage, self.start, self.settings, self.last_iteration = stage, start, settings, last_iteration
        self.pipeline, scenario, policy = pipeline, start.scenario, int(start.promise)
        buses = 0 if start.bus_weights is None else len(start.bus_weights)
        duals = {AVERAGE: 2 * len(scenario.feeder), PROBABILISTIC: buses or 1}.get(policy, 0)
        slow, scale = len(start.z), scenario.cost_scale_per_hour
        control = records(1, CONTROL)
        given = (
            settings.steps.voltage_multiplier if policy == AVERAGE else settings.steps.probability_multiplier
        )
        control.dual_step = math.nan if given is None else given
        control.dual_floor = scale * (
            tuning.AVERAGE_FLOOR if policy == AVERAGE else tuning.PROBABILISTIC_FLOOR
        )
        control.dual_cap = scale * (tuning.AVERAGE_CAP if policy == AVERAGE else tuning.PROBABILISTIC_CAP)
        control.spread = settings.spread.v_squared
        control.mean_slack = tuning.FIRST_SLACK * settings.spread.v_squared
        control.policy, control.repair, control.target = policy, settings.repair, settings.target
        control.head_start, control.limit_weight = settings.head_start, tuning.FIRST_LIMIT_WEIGHT
        control.limit_share = settings.limit_share
        iterate = np.zeros(slow + duals + len(SIGNALS))
        self.state = TrainingState(
            stage.work.constants,
            control,
            make_entries(start, settings.spread, settings.steps, settings.free),
            scenario.monitored,
            iterate,
            z=iterate[:slow],
            multipliers=iterate[slow : slow + duals],
            voltage_price=np.zeros(len(scenario.feeder)),
            bus_weights=np.zeros(buses),
            gradient=np.zeros(slow),
            total=np.zeros_like(iterate),
            history=np.zeros((0, 0)),
            marks=np.zeros(0, np.int64),
        )
        self.move_to(start)
        self.average = iterate.copy()
        self._averages = SlidingAverage(len(iterate), last_iteration)

    @property
    def iteration(self) -> int:
        return int(self.state.control[0]["iteration"])

    @property
    def failed_slots(self) -> int:
        return int(self.state.control[0]["failed_slots"])

    @property
    def at_cap(self) -> bool:
        """Whether the multipliers are far beyond any price that a feasible problem needs."""
        return bool(
            self.average[len(self.start.z) : -len(SIGNALS)].sum()
            > tuning.AT_CAP_SHARE * self.state.control.dual_cap[0]
        )

    def lower_cap(self) -> bool:
        """False once the cap is down to the size of a feasible problem's multipliers."""
        control = self.state.control
        if control.dual_cap[0] < tuning.LOWEST_CAP * self.start.scenario.cost_scale_per_hour:
            return False
        control.dual_cap /= tuning.CAP_DIVISOR
        return True

    def advance(self, samples: Samples, limits: Records = None) -> Trace:
        """One iteration for each sample."""
        marks = self._averages.mark(self.iteration, len(samples))
        history = np.empty((marks.max() + 1, 2 * len(self.average)))
        state = self.state._replace(history=history, marks=marks)
        if self.pipeline:
            self.pipeline.advance(samples, limits, self.start.unit_terms, state)
        else:
            request = self.stage.request(
                state.z, state.voltage_price, samples, limits, state.bus_weights, self.start.unit_terms
            )
            self.stage.run(_iterate, request, state)
        steps, iterates, averages = self._averages.collect(history)
        if len(steps):
            self.average = averages[-1]
        return Trace(steps, self.split(iterates), self.split(averages))

    def split(self, iterates: Floats) -> dict[str, Floats]:
        slow, policy = len(self.start.z), self.state.control[0]["policy"]
        multipliers = iterates[..., slow : -len(SIGNALS)]
        parts = {"z": iterates[..., :slow]}
        if policy == AVERAGE:
            parts["lower_multipliers"], parts["upper_multipliers"] = np.split(multipliers, 2, axis=-1)
        elif policy == PROBABILISTIC:
            parts["violation_price"] = multipliers.sum(axis=-1)
        return parts | {name: iterates[..., i - len(SIGNALS)] for i, name in enumerate(SIGNALS)}

    def plan(self) -> Plan:
        """The latest sliding average, as a plan."""
        parts, entries = self.split(self.average), self.state.entries
        zeros = np.zeros(len(self.state.voltage_price))
        weights = None if self.start.bus_weights is None else np.zeros(len(self.start.bus_weights))
        if weights is not None:
            prices = np.maximum(self.average[len(self.start.z) : -len(SIGNALS)], 0)
            weigh_buses(prices, prices.sum(), weights)
        return replace(
            self.start,
            bus_weights=weights,
            z=np.where(entries.fixed == 0, self.start.z, np.clip(parts["z"], entries.low, entries.high)),
            lower_multipliers=np.maximum(parts.get("lower_multipliers", zeros), 0),
            upper_multipliers=np.maximum(parts.get("upper_multipliers", zeros), 0),
            violation_price=max(float(parts.get("violation_price", 0.0)), 0.0),
        )

    def move_to(self, plan: Plan) -> None:
        state = self.state
        state.z[:] = plan.z
        if state.control[0]["policy"] == AVERAGE:
            state.multipliers[:] = np.concatenate([plan.lower_multipliers, plan.upper_multipliers])
            state.voltage_price[:] = plan.voltage_price
            state.control.dual_total = state.multipliers.sum()
        else:
            state.multipliers[:] = min(plan.violation_price, state.control.dual_cap[0])
            if plan.bus_weights is not None:
                state.bus_weights[:] = plan.bus_weights
                state.multipliers[:] *= plan.bus_weights / plan.bus_weights.sum()
                state.control.dual_total = state.multipliers.sum()


@kernel
def _iterate(
    solve: Any, work: Any, request: Request, answers: Answers, start: int, stop: int, state: TrainingState
) -> int:
    policy = state.control[0].policy
    for row in range(start, stop):
        band = decide(solve, work, request, row, answers, policy, violation_price(state), False)
        if band == HAND_OVER:
            return row
        learn(state, answers, request, band, row)
    return stop
