"""With z final, set ν so that the share of slots outside the tight band is just under α."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr

from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Algorithm
from gridtwostage.slow import tuning
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator


@dataclass(frozen=True)
class Allowance:
    samples: int
    share: float  # of them that may lie outside the tight band


def allowance(alpha: float, sampler: Sampler, most: int) -> Allowance:
    """How many samples to take, and the share that leaves room for sampling error."""
    samples = int(min(max(tuning.CALIBRATION_VIOLATIONS / alpha, tuning.LEAST_CALIBRATION), most))
    # The margin also covers the error of a default evaluation, so that the share it shows is under α too.
    known = int(min(1 / (1 / samples + 1 / Algorithm.eval_samples), sampler.observations))
    safe = (
        np.count_nonzero(
            bdtr(np.arange(math.ceil(alpha * known) + 1), known, alpha) <= tuning.CALIBRATION_RISK
        )
        - 1
    )
    return Allowance(samples, max(int(safe), 0) / known)


def calibrate(pool: StagePool, plan: Plan, sampler: Sampler, allowed: Allowance) -> tuple[Plan, bool]:
    """The plan with its ν, and whether the slots that no set-point can save fit within the allowance."""
    rows = chunk_rows(len(plan.scenario.feeder))
    strict = replace(plan, violation_price=math.inf)

    def premiums(stage: FastStage, chunk: int) -> Floats:
        samples = sampler.draw(generator(plan.scenario.seed, Stream.CALIBRATION, chunk), rows)
        return dispatch_with(stage, strict, samples).premium

    found = np.concatenate(list(pool.map(premiums, math.ceil(allowed.samples / rows))))
    ranked = np.sort(np.where(np.isnan(found), np.inf, found))
    price = float(ranked[-1 - int(allowed.share * len(ranked))])
    price = max(price, tuning.LEAST_VIOLATION_PRICE * plan.scenario.cost_scale_per_hour)
    return replace(plan, violation_price=price), math.isfinite(price)
