"""The stopping rule: at each doubling of the iterations, try the averaged plan beside the one before."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import Dispatch, dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.slot import TOLERANCE
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Model, Scenario
from gridtwostage.slow.loop import SaddleLoop
from gridtwostage.slow.rules import LIMIT_SHARE
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator

StopReason = Literal["converged", "iterations", "max_iterations", "infeasible", "deadline", "no_training"]

# The change in cost over a doubling that counts as none, as a share of the cost scale.
DEFAULT_TOLERANCE = 3e-5
# How far the mean voltages may lie outside the tight band, in pu².
_MEAN_TOLERANCE = 1.5e-4


def iteration_budget(scenario: Scenario, model: Model) -> int:
    """The default `max_iterations`: a power of two that keeps the work about level across feeder sizes."""
    work = len(scenario.feeder) + 3 * len(scenario.pv) ** 2
    if model == "socp" or scenario.algorithm.solver != "auto":
        work *= 200
    return 2 ** int(np.clip(math.log2(1e8 / work), 13, 17))


@dataclass(frozen=True)
class Probe:
    """Two plans on the same fresh samples."""

    samples: int
    cost_change: float  # of the Lagrangian per hour, from the earlier plan to the later
    cost_stderr: float
    mean_excess: float  # pu² by which the later plan's worst mean voltage lies outside the tight band
    priced_excess: float  # the same, averaged over the buses by their multipliers
    binding_spread: float  # the largest standard deviation, in pu², among the buses with a multiplier

    @property
    def means_hold(self) -> bool:
        return self.mean_excess <= _MEAN_TOLERANCE + 2 * self.binding_spread / math.sqrt(self.samples)

    @property
    def violation_is_even(self) -> bool:
        """Whether the buses with a multiplier are about equally far out, as at the least violation."""
        noise = 3 * self.binding_spread / math.sqrt(self.samples)
        return self.mean_excess - self.priced_excess <= 5 * _MEAN_TOLERANCE + noise

    @property
    def samples_needed(self) -> float:
        """The window that it takes to know the binding buses' means to within the tolerance."""
        return (self.binding_spread / _MEAN_TOLERANCE) ** 2


def probe(pool: StagePool, sampler: Sampler, earlier: Plan, plan: Plan, iteration: int) -> Probe:
    rows = min(chunk_rows(len(plan.scenario.feeder)), max(iteration // 8, 64))
    chunks, price = max(iteration // 8 // rows, 1), plan.upper_multipliers - plan.lower_multipliers

    def lagrangian(found: Dispatch) -> Floats:
        outside = found.summary.tight_excess > TOLERANCE
        return found.cost_per_hour + found.v_squared @ price + plan.violation_price * outside

    def compare(stage: FastStage, chunk: int) -> tuple[int, Floats]:
        samples = sampler.draw_balanced(generator(plan.scenario.seed, Stream.PROBE, iteration + chunk), rows)
        before, after = (dispatch_with(stage, each, samples) for each in (earlier, plan))
        # The substation's column is free to carry the change.
        values = np.column_stack([lagrangian(after) - lagrangian(before), after.v_squared[:, 1:]])
        values = values[np.isfinite(values[:, 0])]
        return len(values), np.stack([values.sum(axis=0), np.square(values).sum(axis=0)])

    count, moments = 0, np.zeros((2, len(price)))
    for solved, chunk_moments in pool.map(compare, chunks):
        count, moments = count + solved, moments + chunk_moments
    mean, square = moments / (count := max(count, 1))
    spread, (low, high) = np.sqrt(np.maximum(square - mean**2, 0)), plan.scenario.voltage.tight.squared
    return Probe(
        count,
        cost_change=float(mean[0]),
        cost_stderr=float(spread[0]) / math.sqrt(count),
        mean_excess=float(max(low - mean[1:].min(), mean[1:].max() - high)),
        priced_excess=float(
            (np.where(price > 0, mean - high, low - mean) @ np.abs(price)) / (np.abs(price).sum() or 1)
        ),
        binding_spread=float(
            spread[1:][np.abs(price[1:]) > 1e-4 * plan.scenario.cost_scale_per_hour].max(initial=0.0)
        ),
    )


def judge_doubling(loop: SaddleLoop, pool: StagePool, sampler: Sampler, earlier: Plan) -> StopReason | None:
    """Whether the last doubling changed nothing and the constraints hold, or whether they never will."""
    plan, tuning, seen, window = loop.plan(), loop.tuning, loop.split(loop.average), loop.iteration / 2
    found = probe(pool, sampler, earlier, plan, loop.iteration)
    if plan.promise == "average":
        holds = found.means_hold
        needed = min(found.samples_needed, 4 * sampler.observations, loop.last_iteration / 4)
    else:
        holds = float(seen["tight_violation"]) <= tuning.target + 2 * math.sqrt(tuning.target / window)
        needed = 0
    # A limit that was broken lately is a rare event, whose rate only a long window shows.
    rate = float(seen["limit_violation"])
    limits_hold = not tuning.free or rate < 1e-9 or (rate <= 2 * LIMIT_SHARE and window * LIMIT_SHARE >= 1)
    if (not holds and loop.at_cap) or (not limits_hold and rate > 0.01):
        # At such prices the slots flip between extremes, and the averaged multipliers may reproduce only one.
        uneven = plan.promise == "average" and loop.at_cap and not found.violation_is_even
        if uneven and 2 * loop.iteration < loop.last_iteration and loop.lower_cap():
            return None
        patient = tuning.free and loop.iteration < min(loop.last_iteration // 2, 8192)
        return None if patient else "infeasible"
    tolerance = (plan.scenario.algorithm.tolerance or DEFAULT_TOLERANCE) * plan.scenario.cost_scale_per_hour
    tolerance += min(2 * found.cost_stderr, 3 * tolerance)
    if rate > 0.25 * LIMIT_SHARE and window * LIMIT_SHARE >= 8:
        # The cost now follows how the few rare events happened to fall, and no doubling would still it.
        tolerance = math.inf
    settled = abs(found.cost_change) <= tolerance and window >= needed / 2
    return "converged" if holds and limits_hold and settled else None
