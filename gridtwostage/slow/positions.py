"""The whole entries of z: taps, capacitor steps and the substation's own.

Cutting planes on a few slots propose positions. Each proposal, and then each neighbour of the best, has the
rest of z and the multipliers trained for it, and is costed on the same samples as the others.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import Dispatch, dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.slot import TIGHT
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.no_worse import without_accepted
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.schemes import Promise
from gridtwostage.slow import tuning
from gridtwostage.slow.cutting import CuttingPlanes
from gridtwostage.slow.loop import LoopSettings, SaddleLoop
from gridtwostage.slow.source import SlotSource
from gridtwostage.uncertainty.samplers import Stream, chunk_rows, generator


class PositionTrial(NamedTuple):
    plan: Plan
    cost: float  # the Lagrangian per hour, with a penalty for what its multipliers do not yet hold
    keeps: bool  # whether there is no such penalty


@dataclass
class PositionSearch:
    pool: StagePool
    source: SlotSource
    settings: LoopSettings
    slots_left: int  # its budget
    deadline: float
    on_trial: Callable[[], None]

    def choose(self, start: Plan, warm: bool) -> Plan:
        """A warm start is at the present positions, and looks at their neighbours only if those fail."""
        self._space, self._seen = start.scenario.slow, set[tuple[float, ...]]()
        self._least_gain = tuning.LEAST_STEP_GAIN * start.scenario.cost_scale_per_hour
        proposed = replace(start, z=self._propose(start, warm))
        if warm and self.key(proposed) == self.key(start) and start.promise is not Promise.AVERAGE:
            return start
        present = self._at(start, self._space.present)
        best = self._best(None, [*[present] * bool(warm or self._space.wear.any()), proposed, start])
        assert best is not None
        while not (warm and best.keeps):
            # Two at once follow a valley, as where one regulator takes over from another.
            better = self._best(best, self._neighbours(best.plan, 1))
            if better is best:
                better = self._best(best, self._neighbours(best.plan, 2))
            if better is None or better is best:
                break
            best = better
        return best.plan

    def _propose(self, start: Plan, warm: bool) -> Floats:
        scenario, rng = start.scenario, generator(start.scenario.seed, Stream.POSITIONS)
        rows = min(tuning.PROPOSAL_ROWS, max(self.slots_left // tuning.SLOTS_PER_PROPOSAL_ROW, 8))
        if start.promise is Promise.AVERAGE:
            planes = CuttingPlanes(scenario, self.source.sampler.mean())
        else:
            planes = CuttingPlanes(
                scenario, *self.source.draw(rng, rows), spared=int(self.settings.target * rows)
            )
        return planes.least_cost(start.z, relax=not warm, tolerance=tuning.LEAST_STEP_GAIN / 2)

    def key(self, plan: Plan) -> tuple[float, ...]:
        return tuple(self._space.positions(plan.z).round().tolist())

    def _at(self, plan: Plan, positions: Floats) -> Plan:
        return replace(plan, z=self._space.with_positions(plan.z, positions))

    def _neighbours(self, plan: Plan, moved: int) -> list[Plan]:
        here = self._space.positions(plan.z).round()
        if moved > 1 and len(here) > tuning.MOST_FOR_PAIRS:
            return []
        steps = np.eye(len(here))
        moves = product(combinations(range(len(here)), moved), product((1, -1), repeat=moved))
        return [self._at(plan, here + signs @ steps[list(which)]) for which, signs in moves]

    def _best(self, best: PositionTrial | None, plans: list[Plan]) -> PositionTrial | None:
        """An earlier one stays unless a later one is clearly cheaper, so that noise moves no device."""
        fresh = {key: plan for plan in reversed(plans) if (key := self.key(plan)) not in self._seen}
        each = (tuning.TRIAL_PASSES + 1) * tuning.TRIAL_ROWS
        affordable = (
            max(self.slots_left // each, 0 if best else 2)
            if time.monotonic() < self.deadline
            else 1 - bool(best)
        )
        plans = [fresh[key] for key in dict.fromkeys(map(self.key, plans)) if key in fresh][:affordable]
        self._seen |= set(map(self.key, plans))
        self.slots_left -= each * len(plans)
        found, to_beat = [], best.cost - self._least_gain if best else math.inf
        for tried in self.pool.map(lambda stage, n: self._try(stage, plans[n]), len(plans)):
            self.on_trial()
            found.append(tried)
            if best is None:
                best, to_beat = tried, tried.cost - self._least_gain
        cheapest = min(found, key=lambda tried: tried.cost, default=None)
        return cheapest if cheapest and cheapest.cost < to_beat else best

    def _try(self, stage: FastStage, plan: Plan) -> PositionTrial:
        scenario, rows = plan.scenario, min(chunk_rows(len(plan.scenario.feeder)), tuning.TRIAL_ROWS)
        settings = replace(self.settings, head_start=tuning.TRIAL_HEAD_START)
        loop = SaddleLoop(stage, plan, settings, tuning.TRIAL_PASSES * tuning.TRIAL_ROWS)
        chunks = [
            lambda n=n: self.source.draw(generator(scenario.seed, Stream.POSITIONS, 1 + n), rows)
            for n in range(tuning.TRIAL_ROWS // rows)
        ]
        for _ in range(tuning.TRIAL_PASSES):
            for draw in chunks:
                loop.advance(*draw())
            loop.move_to(plan := loop.plan())
        parts = []
        for samples, limits in (draw() for draw in chunks):
            parts.append(
                _figures(
                    plan,
                    dispatch_with(stage, plan, samples, limits),
                    without_accepted(scenario, stage.limits if limits is None else limits),
                )
            )
        return self._judge(plan, np.mean(parts, axis=0))

    def _judge(self, plan: Plan, figures: Floats) -> PositionTrial:
        (cost, outside, unreached, beyond, broken), excess = figures[:5], figures[5:].reshape(2, -1)
        scale, target, monitored = (
            plan.scenario.cost_scale_per_hour,
            self.settings.target,
            plan.scenario.monitored,
        )
        if plan.promise is Promise.AVERAGE:
            cost += (
                plan.lower_multipliers[monitored] @ excess[0] + plan.upper_multipliers[monitored] @ excess[1]
            )
            penalty = tuning.AVERAGE_CAP * max(excess.max() - tuning.TRIAL_MEAN_TOLERANCE, 0)
        else:
            cost += plan.violation_price * (outside - target)
            # More training can bring the other slots back, but not those in which the band is out of reach.
            room = tuning.ERRORS * math.sqrt(target / tuning.TRIAL_ROWS)
            over = max(outside - target - room, unreached - target, 0)
            penalty = tuning.PROBABILISTIC_CAP * (over + (over > 0) * beyond / self.settings.spread.v_squared)
        penalty += tuning.PROBABILISTIC_CAP * broken
        return PositionTrial(plan, float(cost + scale * penalty), penalty == 0)


def _figures(plan: Plan, found: Dispatch, limits: np.ndarray) -> Floats:
    """The means of the cost, the slots outside the band, those that cannot reach it, how far they are out,
    the limits broken, and each voltage's excesses."""
    summary, monitored, solved = found.summary, plan.scenario.monitored, found.summary.solved == 1
    v, bands = np.nan_to_num(found.v_squared[:, monitored], nan=1.0), limits[:, monitored]
    worst = np.where(
        solved, np.max([summary.loose_excess, summary.line_excess, summary.connection_excess], axis=0), 1.0
    )
    each = (
        np.where(solved, found.cost_per_hour + summary.added_cost, 0.0),
        np.where(solved, (summary.tight_excess > TOLERANCE) * summary.weight, 1.0),
        np.where(solved, found.infeasible * summary.weight, 1.0),
        np.where(solved & (summary.band != TIGHT), np.maximum(summary.tight_excess, 0), 0.0),
        (worst > TOLERANCE) * (1 + worst),
    )
    return np.concatenate(
        [np.mean(each, axis=1), (bands["tight_low"] - v).mean(axis=0), (v - bands["tight_high"]).mean(axis=0)]
    )
