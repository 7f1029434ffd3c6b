"""The narrowest bands that would work, for when the given ones cannot be kept."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.errors import SolverError
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.evaluation.verdict import Verdict
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE, BandName, mean_excess
from gridtwostage.problem.scenario import Band, Scenario
from gridtwostage.problem.schemes import DETERMINISTIC, Promise
from gridtwostage.slow.source import SlotSource
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.simulation import at_both_ends
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator

_SAMPLES = 2048
# Suggestions are rounded outward to this, in pu.
_GRID = 0.0005


@dataclass(frozen=True)
class Remedy:
    tight: Band
    loose: Band


def narrowest_bands(
    plan: Plan, found: Statistics, verdict: Verdict, sampler: Sampler, z_free: bool, jobs: int | None = None
) -> Remedy | None:
    """None if no band is to blame. With `z_free`, training has moved z to where the violation is least."""
    rules, buses = plan.scenario.voltage, found.buses
    missed = {miss.limit for miss in verdict.misses}
    if not missed & {"tight", "loose"}:
        return None
    tight, loose = rules.tight, rules.loose
    if "tight" in missed and plan.promise is Promise.AVERAGE:
        tight = _holding(plan.scenario, buses.mean_pu, 2 * buses.mean_stderr_pu)
        if (
            z_free
            and missed == {"tight"}
            and plan.margin_model is None
            and plan.scenario.has_cone_model
            and not len(plan.scenario.slow.whole)
        ):
            with suppress(SolverError):
                tight = min(tight, _least_for_means(plan, found, sampler), key=lambda b: b.high_pu - b.low_pu)
    elif "tight" in missed:
        tight = _widen_for_alpha(plan, sampler, jobs)
    if found.loose_violation_rate > 0:
        # The extremes of a few thousand slots fall a little short of those that must be planned for.
        room = 0.5 * buses.std_pu
        below, above = _promised(plan.scenario, "loose")
        low = (buses.min_pu - room)[below].min() if buses.loose_rates[0, below].any() else loose.low_pu
        high = (buses.max_pu + room)[above].max() if buses.loose_rates[1, above].any() else loose.high_pu
        loose = _covering(loose, low, high)
    remedy = Remedy(tight, _covering(loose, tight.low_pu, tight.high_pu))
    # The bands that it has are no remedy: the plan could have kept them, so they are not to blame.
    return None if remedy == Remedy(rules.tight, rules.loose) else remedy


def _promised(scenario: Scenario, band: BandName) -> list[Ints]:
    """The terminals that the promise keeps from falling below the band, and those from rising above it."""
    return [scenario.monitored[~side[scenario.monitored]] for side in getattr(scenario.accepted, band)]


def _holding(scenario: Scenario, mean_pu: Floats, room: Floats) -> Band:
    """The tight band, widened on the sides where a mean lies outside it."""
    band, (below, above) = scenario.voltage.tight, _promised(scenario, "tight")
    too_low, too_high = mean_excess(scenario, mean_pu[scenario.monitored]).max(axis=1) > _GRID / 5
    low = (mean_pu - room)[below].min() if too_low else band.low_pu
    high = (mean_pu + room)[above].max() if too_high else band.high_pu
    return _covering(band, low, high)


def _least_for_means(plan: Plan, found: Statistics, sampler: Sampler) -> Band:
    """The extensive form finds the least violation exactly, where the iterations only come near it."""
    from gridtwostage.slow.extensive import batch_rows, solve_extensive  # CVXPY takes a second to import

    scenario = plan.scenario
    samples = sampler.draw_balanced(generator(scenario.seed, Stream.BOUND), batch_rows(scenario))
    mean_pu = np.sqrt(solve_extensive(scenario, samples, plan.model).mean_v_squared)
    return _holding(scenario, mean_pu, _GRID + found.buses.std_pu / math.sqrt(len(samples)))


def _widen_for_alpha(plan: Plan, sampler: Sampler, jobs: int | None) -> Band:
    rules = plan.scenario.voltage
    (low, high), share = rules.tight.squared, 0.6 * rules.alpha
    slack = float(np.quantile(_slacks(plan, rules.tight, sampler, jobs), 1 - share, method="higher"))
    both = _covering(rules.tight, math.sqrt(max(low - slack, 0.01)), math.sqrt(high + min(slack, 1)))
    # One slack widens both sides, and often one side is enough.
    for band in (Band(both.low_pu, rules.tight.high_pu), Band(rules.tight.low_pu, both.high_pu)):
        if np.mean(_slacks(plan, band, sampler, jobs) > TOLERANCE) <= share:
            return band
    return both


def _slacks(plan: Plan, band: Band, sampler: Sampler, jobs: int | None) -> Floats:
    """The least widening of `band`, in pu², that each of some fresh slots needs."""
    rules = plan.scenario.voltage
    rules = replace(rules, tight=band, loose=_covering(rules.loose, band.low_pu, band.high_pu))
    trial = replace(plan, scenario=replace(plan.scenario, voltage=rules))
    source = SlotSource(sampler, False, at_both_ends(Observer(trial))[0] if plan.margin_model else None)
    rows = chunk_rows(len(plan.scenario.feeder))

    def slacks(stage: FastStage, chunk: int) -> Floats:
        slots = source.draw(generator(plan.scenario.seed, Stream.CALIBRATION, chunk), rows)
        return np.nan_to_num(
            dispatch_with(stage, replace(trial, scheme=DETERMINISTIC.name), *slots).summary.tight_excess
        )

    pool = StagePool(trial.scenario, plan.model, jobs)
    return np.concatenate(list(pool.map(slacks, math.ceil(_SAMPLES / rows))))


def _covering(band: Band, low: float, high: float) -> Band:
    return Band(
        band.low_pu if low >= band.low_pu else round(math.floor(low / _GRID + 1e-9) * _GRID, 4),
        band.high_pu if high <= band.high_pu else round(math.ceil(high / _GRID - 1e-9) * _GRID, 4),
    )
