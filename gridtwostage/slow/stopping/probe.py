"""The averaged plan beside the one before, on the same fresh samples."""

import math
from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import Dispatch, dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.no_worse import without_accepted
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.settlement import stored_worth
from gridtwostage.slow import tuning
from gridtwostage.slow.source import SlotSource
from gridtwostage.slow.work import is_large
from gridtwostage.uncertainty.samplers import Stream, chunk_rows, generator


@dataclass(frozen=True)
class Probe:
    samples: int
    cost_change: float  # of the Lagrangian per hour, from the earlier plan to the later
    cost_stderr: float
    mean_excess: float  # pu² by which the later plan's worst mean voltage lies outside the tight band
    priced_excess: float  # the same, averaged over the buses by their multipliers
    binding_spread: float  # the largest standard deviation, in pu², among the buses with a multiplier

    @property
    def mean_error(self) -> float:
        return self.binding_spread / math.sqrt(self.samples)


def probe(pool: StagePool, source: SlotSource, earlier: Plan, plan: Plan, iteration: int) -> Probe:
    scenario, price, wanted = plan.scenario, plan.voltage_price, int(tuning.PROBE_SHARE * iteration)
    rows, monitored = (
        min(chunk_rows(len(scenario.feeder)), max(wanted, tuning.LEAST_PROBE)),
        scenario.monitored,
    )
    if is_large(scenario):
        # Two chunks at least, for two cores.
        wanted, rows = max(wanted, rows), min(rows, max(wanted, rows) // 2)

    def lagrangian(found: Dispatch) -> Floats:
        outside = (found.summary.tight_excess > TOLERANCE) * found.summary.weight
        cost = found.cost_per_hour - stored_worth(scenario, plan.z, found.p_mw)
        return cost + found.v_squared @ price + plan.violation_price * outside

    def compare(stage: FastStage, chunk: int) -> tuple[int, Floats]:
        samples, limits = source.draw(generator(scenario.seed, Stream.PROBE, iteration + chunk), rows)
        before, after = (dispatch_with(stage, each, samples, limits) for each in (earlier, plan))
        change, v = lagrangian(after) - lagrangian(before), after.v_squared[:, monitored]
        bands = without_accepted(scenario, stage.limits if limits is None else limits)[:, monitored]
        values = np.column_stack([change, bands["tight_low"] - v, v - bands["tight_high"]])[
            np.isfinite(change)
        ]
        return len(values), np.stack([values.sum(axis=0), np.square(values).sum(axis=0)])

    count, moments = 0, np.zeros((2, 1 + 2 * len(monitored)))
    for solved, chunk_moments in pool.map(compare, max(wanted // rows, 1)):
        count, moments = count + solved, moments + chunk_moments
    # With no slot answered, the figures are NaN, which no stopping rule takes for convergence.
    mean, square = moments / (count or math.nan)
    count = max(count, 1)
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    excess, weight = mean[1:], np.maximum([-price[monitored], price[monitored]], 0).ravel()
    return Probe(
        count,
        cost_change=float(mean[0]),
        cost_stderr=float(spread[0]) / math.sqrt(count),
        mean_excess=float(excess.max()),
        priced_excess=float(excess @ weight / (weight.sum() or 1)),
        binding_spread=float(
            spread[1:][weight > tuning.TRAINING_DUST * scenario.cost_scale_per_hour].max(initial=0.0)
        ),
    )
