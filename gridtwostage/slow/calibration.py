"""With z final, set ν so that the share of slots outside the tight band is just under α."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr

from gridtwostage.arrays import Bools, Floats
from gridtwostage.fast.policy import NEVER_STAY, dispatch_with, premium
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import counted_against_alpha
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
    scenario, rows = plan.scenario, chunk_rows(len(plan.scenario.feeder))
    strict, free = (replace(plan, violation_price=price) for price in (math.inf, NEVER_STAY))
    least = least_violation_price(plan)

    def tried(stage: FastStage, chunk: int) -> tuple[Floats, Bools, Bools]:
        samples = sampler.draw(generator(scenario.seed, Stream.CALIBRATION, chunk), rows)
        kept = dispatch_with(stage, strict, samples)
        if_kept = counted_against_alpha(scenario, kept.v_squared)
        if_left, saving = if_kept.copy(), np.where(kept.infeasible | (kept.summary.solved == 0), np.inf, 0.0)
        # Only a slot in which the band may cost more than the least ν can gain by leaving it.
        binds = np.flatnonzero((saving == 0) & (kept.summary.band_cost > least * (plan.bus_weights is None)))
        left = dispatch_with(stage, free, samples[binds])
        saving[binds] = premium(kept.summary[binds], left.summary)
        if_left[binds] = counted_against_alpha(scenario, left.v_squared)
        return saving, if_kept, if_left

    saving, kept, left = map(
        np.concatenate, zip(*pool.map(tried, math.ceil(allowed.samples / rows)), strict=True)
    )
    price = max(least_price(saving, kept, left, allowed.share), least)
    return replace(plan, violation_price=price), math.isfinite(price)


def least_violation_price(plan: Plan) -> float:
    return tuning.LEAST_VIOLATION_PRICE * plan.scenario.cost_scale_per_hour


def least_price(saving: Floats, kept: Bools, left: Bools, share: float) -> float:
    """Slots leave the band in order of what that saves, until some column's violations reach the share.

    `kept` and `left` are `counted_against_alpha`, if each slot tries to stay and if it does not.
    """
    most, saving = share * len(saving), np.where(np.isnan(saving), np.inf, saving)
    if kept.sum(axis=0).max() > most:
        return math.inf
    order, at_risk = np.argsort(-saving, kind="stable"), (kept | left).sum(axis=0) > most
    change = (left[:, at_risk].astype(np.int8) - kept[:, at_risk])[order]
    total = kept[:, at_risk].sum(axis=0, dtype=np.int32) + np.cumsum(change, axis=0, dtype=np.int32)
    over = np.flatnonzero((total > most).any(axis=1))
    return float(saving[order[over[0]]]) if len(over) else 0.0
