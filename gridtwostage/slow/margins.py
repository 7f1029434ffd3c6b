"""Fit a plan's margins to the true state: its typical set-points, its κ, and then its ν.

α is shared between the slots that aim inside the narrowed band and miss the real one, which κ governs, and
those that leave the narrowed band, which ν does.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from gridtwostage.arrays import Bools, Floats, Records
from gridtwostage.fast.metered import Trial, at_each_end, try_on
from gridtwostage.fast.policy import NEVER_STAY, dispatch_with, premium
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.metering import MarginModel, MeterStatistics
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE, counted_against_alpha
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import DETERMINISTIC, Promise
from gridtwostage.slow import tuning
from gridtwostage.slow.calibration import Allowance, above_noise, least_price
from gridtwostage.slow.source import SlotSource
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import LoadView, coverage_of, hidden_spread
from gridtwostage.uncertainty.metering.observer import Observer, Readings
from gridtwostage.uncertainty.metering.simulation import Simulation, at_both_ends
from gridtwostage.uncertainty.metering.statistics import first_meter_statistics
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator


def first_margin_model(
    scenario: Scenario, sampler: Sampler, meter_statistics: MeterStatistics | None = None
) -> MarginModel:
    """With all the sun at unity power factor in the typical slots, until `refresh_typical` replaces that."""
    record = scenario.uncertainty if isinstance(scenario.uncertainty, Measurements) else None
    mean = sampler.mean()
    level = max(
        float(LoadView(scenario, coverage_of(scenario)).level(mean.load_mw)[0]), tuning.LEAST_LOAD_LEVEL
    )
    sun = np.minimum(
        scenario.fast.padded(typical.typical_slots(scenario, level).solar_mw), scenario.fast.rating_mva
    )
    share = float(typical.sun_share(scenario, mean.solar_mw)[0])
    return MarginModel(
        meter_statistics or first_meter_statistics(scenario, record),
        tuning.FIRST_MARGIN_SIGMAS,
        _limit_margin_sigmas(1.0),
        level,
        share,
        sun,
        0 * sun,
    )


def _limit_margin_sigmas(binding: float) -> float:
    """For this many limits that bind in the mean slot."""
    return float(-ndtri(tuning.LIMIT_SHARE / max(binding, tuning.LEAST_BINDING)))


def refresh_typical(plan: Plan) -> Plan:
    """The plan with the set-points that it gives in the typical slots."""
    scenario, observer = plan.scenario, Observer(plan)
    margin_model, stage = (
        observer.margin_model,
        FastStage(scenario, plan.grid_model.unrelaxed.name, "auto", alone=True),
    )
    slots = typical.typical_slots(scenario, margin_model.load_level)
    estimate = observer.estimate(slots, Readings(observer.coverage.meters))
    strict = plan if plan.promise is Promise.AVERAGE else replace(plan, scheme=DETERMINISTIC.name)
    found = dispatch_with(stage, strict, estimate.samples, estimate.limits)
    solved = (found.summary.solved == 1)[:, None]
    p, q = (
        np.where(solved, found.p_mw, margin_model.typical_mw),
        np.where(solved, found.q_mvar, margin_model.typical_mvar),
    )
    return _with_margin_model(plan, typical_mw=p, typical_mvar=q)


@dataclass(frozen=True, eq=False)
class _MarginTrial:
    """One entry for each slot, at one end of the impedances."""

    summary: Records
    aimed: Bools  # inside the narrowed band
    outside: Bools  # the real band, in truth; see `counted_against_alpha`
    shortage: Floats  # the spreads by which the worst true voltage is outside; negative inside
    binding: Floats  # how many of the loose band's sides, the lines and the connection bind, at most
    mean_error: Floats  # of each voltage: true less expected


def _outcome(plan: Plan, trial: Trial, spread: Floats) -> tuple[np.ndarray, ...]:
    """The fields of `_MarginTrial`, for one chunk."""
    scenario, answer, v = plan.scenario, trial.answer, trial.flow(plan).v_squared
    (low, high), summary = scenario.voltage.tight.squared, answer.summary
    excess = (np.stack([low - v, v - high]) - TOLERANCE) / (trial.estimate.weights @ spread + TOLERANCE)
    return (
        summary,
        summary.tight_excess <= TOLERANCE,
        counted_against_alpha(scenario, v),
        np.where(scenario.accepted.tight[:, None], -np.inf, excess)[:, :, scenario.monitored].max(
            axis=(0, 2)
        ),
        2.0 * (summary.loose_excess > -tuning.NEAR_LOOSE)
        + (summary.line_excess > -tuning.NEAR_RATING)
        + (summary.connection_excess > -tuning.NEAR_RATING),
        np.nan_to_num(v - answer.v_squared).mean(axis=0, keepdims=True),
    )


class MarginFitter:
    def __init__(
        self, pool: StagePool, sampler: Sampler, allowed: Allowance, least_margin_sigmas: float
    ) -> None:
        self.pool, self.sampler, self.allowed, self.least_margin_sigmas = (
            pool,
            sampler,
            allowed,
            least_margin_sigmas,
        )

    def refit(self, plan: Plan) -> tuple[Plan, SlotSource]:
        """For training to go on: the plan with new margins, and its slots."""
        plan, count = refresh_typical(plan), min(self.allowed.samples, tuning.REFIT_SAMPLES)
        ends, errors = self._at_ends(plan, count), None
        plan = _with_margin_model(
            plan, limit_margin_sigmas=_limit_margin_sigmas(max(end.binding.mean() for end in ends))
        )
        if plan.promise is Promise.AVERAGE:
            errors = np.sort([end.mean_error for end in ends], axis=0)[[0, -1]]
        elif plan.trains_z:
            plan = self._with_margin_sigmas(plan, ends, tuning.MISS_SHARE * self.allowed.share)
        observer = Observer(plan)
        return plan, SlotSource(
            self.sampler,
            True,
            Simulation(observer, observer.margin_model.meter_statistics.impedance_centre),
            errors,
        )

    def strict(self, plan: Plan) -> Plan:
        """The plan that never leaves the band by choice, with all of the allowance for its misses."""
        return self._settle_margin_sigmas(plan, tuning.TARGET_SHARE)[0]

    def calibrate(self, plan: Plan) -> tuple[Plan, bool]:
        """As `calibration.calibrate`, by the true state."""
        count, share = self.allowed.samples, self.allowed.share
        plan, strict = self._settle_margin_sigmas(plan, tuning.MISS_SHARE)
        ends = zip(strict, self._at_ends(replace(plan, violation_price=NEVER_STAY), count), strict=True)
        prices = (
            least_price(premium(kept.summary, left.summary), kept.outside, left.outside, share)
            for kept, left in ends
        )
        price = above_noise(plan, max(prices))
        fits = math.isfinite(price)
        return replace(plan, violation_price=math.inf if _hides_households(plan) else price), fits

    def _settle_margin_sigmas(self, plan: Plan, miss_share: float) -> tuple[Plan, list[_MarginTrial]]:
        count, share = self.allowed.samples, self.allowed.share
        plan = replace(refresh_typical(plan), violation_price=math.inf)
        tried, least = self._at_ends(plan, count), 0.0
        if plan.margin_model and _hides_households(plan):
            least = tuning.LEAST_HOUSEHOLD_SIGMAS / plan.margin_model.lasting
        for _ in range(tuning.MARGIN_SIGMAS_ROUNDS if plan.trains_z else 0):
            beyond_saving = max(
                float((end.outside & ~end.aimed[:, None]).mean(axis=0).max()) for end in tried
            )
            missed = np.clip(
                tuning.TARGET_SHARE * share - beyond_saving,
                tuning.LEAST_MISS_SHARE * share,
                miss_share * share,
            )
            before, plan = plan, self._with_margin_sigmas(plan, tried, float(missed), least)
            if plan is before:
                break
            tried = self._at_ends(plan, count)
        return plan, tried

    def _at_ends(self, plan: Plan, count: int) -> list[_MarginTrial]:
        scenario, observer = plan.scenario, Observer(plan)
        rows, ends = min(chunk_rows(len(scenario.feeder)), count), at_both_ends(observer)
        spread = observer.given(observer.coverage.meters)[1].spread

        def run(stage: FastStage, chunk: int) -> list[tuple[np.ndarray, ...]]:
            def attempt(end: Simulation) -> Trial:
                rng = generator(scenario.seed, Stream.CALIBRATION, chunk)
                return try_on(stage, plan, end, self.sampler.draw(rng, rows), rng)

            return [_outcome(plan, trial, spread) for trial in at_each_end(ends, attempt)]

        by_end = zip(*self.pool.map(run, math.ceil(count / rows)), strict=True)
        joined = ([*map(np.concatenate, zip(*chunks, strict=True))] for chunks in by_end)
        return [
            _MarginTrial(summary.view(np.recarray), *each, errors.mean(axis=0))  # type: ignore[call-arg]
            for summary, *each, errors in joined
        ]

    def _with_margin_sigmas(
        self, plan: Plan, ends: list[_MarginTrial], missed: float, least: float = 0.0
    ) -> Plan:
        """κ moved so that about this share of the slots aim inside and miss, if beyond the noise."""
        shortages = (
            np.where(end.aimed & np.isfinite(end.shortage), end.shortage, -tuning.MOST_MARGIN_SIGMAS)
            for end in ends
        )
        step = max(float(np.quantile(each, 1 - missed)) for each in shortages)
        least = max(least, self.least_margin_sigmas)
        margin_sigmas = float(np.clip(margin_sigmas_of(plan) + step, least, tuning.MOST_MARGIN_SIGMAS))
        noise = tuning.MARGIN_SIGMAS_NOISE / math.sqrt(missed * len(ends[0].aimed) + 1)
        return (
            _with_margin_model(plan, margin_sigmas=margin_sigmas)
            if abs(margin_sigmas - margin_sigmas_of(plan)) > noise or margin_sigmas_of(plan) < least
            else plan
        )


def _hides_households(plan: Plan) -> bool:
    is_hidden = coverage_of(plan.scenario).loads is not None
    return bool(
        is_hidden and plan.margin_model and hidden_spread(plan.scenario, plan.margin_model).is_small.any()
    )


def _with_margin_model(plan: Plan, **changes: Any) -> Plan:
    return replace(plan, margin_model=plan.margin_model and replace(plan.margin_model, **changes))


def margin_sigmas_of(plan: Plan) -> float:
    return plan.margin_model.margin_sigmas if plan.margin_model else 0.0
