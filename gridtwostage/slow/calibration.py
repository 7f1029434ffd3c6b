"""With z final, set ν so that the share of slots outside the tight band is just under α."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr

from gridtwostage.arrays import Bools, Floats
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.slot import allowed_gap_per_hour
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
    floor, by_bus = least_violation_price(plan), scenario.voltage.alpha_per == "bus"
    if not by_bus:
        floor = max(
            floor, _surely_too_low(pool, replace(plan, violation_price=floor), sampler, allowed.share)
        )
    strict, free = (replace(plan, violation_price=price) for price in (math.inf, floor))

    def tried(stage: FastStage, chunk: int) -> tuple[Floats, Bools, Bools]:
        samples = sampler.draw(generator(scenario.seed, Stream.CALIBRATION, chunk), rows)
        left = dispatch_with(stage, free, samples)
        if not by_bus:
            return left.premium, ~np.isfinite(left.premium)[:, None], np.ones((rows, 1), bool)
        kept = dispatch_with(stage, strict, samples)
        if_kept, if_left = (counted_against_alpha(scenario, each.v_squared) for each in (kept, left))
        return left.premium, if_kept, if_left

    premium, kept, left = map(
        np.concatenate, zip(*pool.map(tried, math.ceil(allowed.samples / rows)), strict=True)
    )
    price = above_noise(plan, max(least_price(premium, kept, left, allowed.share), floor))
    return replace(plan, violation_price=price), math.isfinite(price)


def _surely_too_low(pool: StagePool, plan: Plan, sampler: Sampler, share: float) -> float:
    """A ν at which far more slots would leave than may. Premiums under it need not be worked out."""

    def premiums(stage: FastStage, chunk: int) -> Floats:
        rng = generator(plan.scenario.seed, Stream.PILOT, chunk)
        return dispatch_with(stage, plan, sampler.draw(rng, tuning.PILOT_ROWS // 2)).premium

    found = np.concatenate(list(pool.map(premiums, 2)))
    found, above = np.sort(found[np.isfinite(found)]), math.ceil(tuning.PILOT_SHARES * share * len(found))
    return float(found[: -(above + tuning.PILOT_SPARE)].max(initial=0.0))


def least_violation_price(plan: Plan) -> float:
    return tuning.LEAST_VIOLATION_PRICE * plan.scenario.cost_scale_per_hour


def above_noise(plan: Plan, price: float) -> float:
    """A premium is the difference of two solves, and each may be off by the solver's gap in another run.

    Where the premiums are all about that small, a ν among them would let any share of the slots leave.
    """
    return max(price + 2 * allowed_gap_per_hour(plan.scenario), least_violation_price(plan))


def least_price(premium: Floats, kept: Bools, left: Bools, share: float) -> float:
    """Slots leave the band in order of what that saves, until some column's violations reach the share.

    `kept` and `left` are `counted_against_alpha`, if each slot tries to stay and if it does not.
    """
    most, premium = share * len(premium), np.where(np.isnan(premium), np.inf, premium)
    if kept.sum(axis=0).max() > most:
        return math.inf
    order, at_risk = np.argsort(-premium, kind="stable"), (kept | left).sum(axis=0) > most
    change = (left[:, at_risk].astype(np.int8) - kept[:, at_risk])[order]
    total = kept[:, at_risk].sum(axis=0, dtype=np.int32) + np.cumsum(change, axis=0, dtype=np.int32)
    over = np.flatnonzero((total > most).any(axis=1))
    return float(premium[order[over[0]]]) if len(over) else 0.0
