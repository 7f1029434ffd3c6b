"""`--certify`: how far a plan can be from the best possible one, at 95% confidence.

For any multipliers ν ≥ 0, the least Lagrangian over a batch of samples is, in expectation, at most the best
cost. Each batch's extensive form gives that least value, and the plan is run on the same rows, so that the
rows' own noise cancels. A probabilistic promise implies an average one on a wider band, and the cone model
relaxes the exact one, so the bound holds for those too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.market import EffectivePrices
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Band, Scenario
from gridtwostage.problem.schemes import LDF, SOCP, ModelName, Promise
from gridtwostage.progress import Progress
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator

_BATCHES = 8


@dataclass(frozen=True)
class Certificate:
    gap_per_hour: float  # the plan costs at most this much more than the best one
    gap_estimate_per_hour: float
    lower_bound_per_hour: float  # the evaluation's cost less the gap, so it shares that cost's error
    confidence: float
    batches: int
    rows_per_batch: int
    model: ModelName


def relaxed_band(plan: Plan) -> Band:
    """Where the mean voltages lie if the tight band holds in 1 − α of the slots and the loose one in all."""
    rules = plan.scenario.voltage
    share = rules.alpha if plan.promise is Promise.PROBABILISTIC else 0.0
    edges = zip(rules.tight.squared, rules.loose.squared, strict=True)
    return Band(*(math.sqrt(tight + share * (loose - tight)) for tight, loose in edges))


def why_no_bound(scenario: Scenario) -> str | None:
    prices = scenario.prices
    if scenario.metering:
        return "the bound is for exact knowledge, so run it without `metering`"
    if scenario.beyond_cones:
        return f"the bound leaves out {scenario.beyond_cones}, so run it without that key"
    if scenario.accepted_violations:
        return "the bound is for the whole promise, so run it without `accepted_violations`"
    if not scenario.has_cone_model:
        return "the bound rests on the cone relaxation, which holds only for a balanced tree with fixed taps"
    if scenario.slow.wear.any():
        return "the bound leaves out wear, so run it without `cost_per_step`"
    if prices.buy < 0 or max(prices.block or 0.0, prices.sell) < 0:
        return "at a negative buy or block price the cone relaxation invents losses, and gives no bound"
    return None


def certify(
    plan: Plan,
    cost_per_hour: float,
    sampler: Sampler,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Certificate:
    from gridtwostage.slow.extensive import batch_rows, solve_extensive  # CVXPY takes a second to import

    scenario, band = plan.scenario, relaxed_band(plan)
    # No charge is below that at a selling price of zero. The bound then needs no least price on losses.
    prices = replace(scenario.prices, sell=max(scenario.prices.sell, 0.0))
    relaxed = replace(scenario, prices=prices, voltage=replace(scenario.voltage, tight=band))
    plain = EffectivePrices(prices.sell, prices.buy, 0.0)
    model = (LDF if plan.grid_model.is_linear else SOCP).name
    rows = batch_rows(scenario)
    rng = generator(scenario.seed, Stream.BOUND)
    best = (
        plan
        if plan.trains_z and plan.promise is Promise.AVERAGE
        else solve_extensive(relaxed, sampler.draw_balanced(rng, 2 * rows), model, effective_prices=plain)
    )
    price = best.upper_multipliers - best.lower_multipliers
    offset = best.lower_multipliers.sum() * band.squared[0] - best.upper_multipliers.sum() * band.squared[1]

    stage, gaps = FastStage(scenario, plan.model, scenario.algorithm.solver), []
    for batch in range(_BATCHES):
        if on_progress:
            on_progress("certifying", batch, _BATCHES)
        samples = sampler.draw_balanced(rng, rows)
        least, ours = (
            solve_extensive(relaxed, samples, model, price, plain),
            dispatch_with(stage, plan, samples),
        )
        moved = ours.v_squared.mean(axis=0) - least.mean_v_squared
        gaps.append(ours.cost_per_hour.mean() - least.cost_per_hour + price @ moved)
    # The gaps are between Lagrangians. The plan's cost is its Lagrangian less ν · E[h].
    charges = _voltage_charges(scenario, plan, price, sampler, jobs) + offset
    estimate = float(np.mean(gaps) - charges.mean())
    stderr = math.sqrt(np.var(gaps, ddof=1) / _BATCHES + charges.var(ddof=1) / len(charges))
    gap = max(estimate + float(stdtrit(_BATCHES - 1, 0.95)) * stderr, 0.0)
    return Certificate(gap, estimate, cost_per_hour - gap, 0.95, _BATCHES, rows, model)


def _voltage_charges(
    scenario: Scenario, plan: Plan, price: Floats, sampler: Sampler, jobs: int | None
) -> Floats:
    rows = chunk_rows(len(scenario.feeder))

    def charge(stage: FastStage, chunk: int) -> float:
        samples = sampler.draw_balanced(generator(scenario.seed, Stream.BOUND, 1 + chunk), rows)
        return float(np.nanmean(dispatch_with(stage, plan, samples).v_squared @ price))

    chunks = 32 if scenario.algorithm.solver == "auto" and not plan.grid_model.is_relaxed else _BATCHES
    return np.array(list(StagePool(scenario, plan.model, jobs).map(charge, chunks)))
