"""One period's plan from the rows before it. `gts cycle` and `gts replay` both plan here."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.pool import StagePool
from gridtwostage.io.store.cycle import PeriodMemory
from gridtwostage.operation import feedback, tuning
from gridtwostage.operation.ahead.outlook import updated_profile
from gridtwostage.operation.ahead.schedules import LookAheadStart, with_schedules
from gridtwostage.operation.review import Review
from gridtwostage.operation.warm import warm_start
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Band, Scenario
from gridtwostage.problem.schemes import ADA, SCHEMES, Promise, SchemeName
from gridtwostage.progress import Progress
from gridtwostage.slow.calibration import Allowance, calibrate
from gridtwostage.slow.loop import Trace
from gridtwostage.slow.margins import MarginFitter, first_margin_model
from gridtwostage.slow.start import balanced_start, mean_value_start, net_load_mw
from gridtwostage.slow.steps import measure_spread
from gridtwostage.slow.training import Training, TrainingOptions, train
from gridtwostage.slow.work import affordable
from gridtwostage.uncertainty.forecast import credible, latest, make_forecast, sampling_interval, times_of
from gridtwostage.uncertainty.metering.coverage import coverage_of
from gridtwostage.uncertainty.metering.statistics import first_meter_statistics
from gridtwostage.uncertainty.metering.voltage_meters import unread_meters
from gridtwostage.uncertainty.samplers import RowSampler, Sampler

UNSETTLED = ("max_iterations", "deadline")


@dataclass(frozen=True, eq=False)
class LastPeriod:
    plan: Plan
    memory: PeriodMemory
    held_back: float = 0.0  # see `Review`

    def after(self, seconds: Floats, found: Review) -> "LastPeriod":
        """With the violations of these slots added to the debt, and with what the meters showed."""
        plan, scenario = self.plan, self.plan.scenario
        periods = len(seconds) * sampling_interval(seconds) / scenario.operation.period_seconds
        debt = feedback.next_debt(
            self.memory.debt, scenario.voltage, float(found.owed.mean()) * found.at_worst_bus, periods or 1.0
        )
        if plan.margin_model and found.meter_statistics:
            plan = replace(
                plan, margin_model=replace(plan.margin_model, meter_statistics=found.meter_statistics)
            )
        return LastPeriod(plan, replace(self.memory, debt=debt), found.held_back)


@dataclass(frozen=True, eq=False)
class Period:
    training: Training
    sampler: Sampler
    memory: PeriodMemory
    warm: bool
    traces: tuple[Trace, ...] = ()
    warnings: tuple[str, ...] = ()  # of the look ahead

    @property
    def past(self) -> LastPeriod:
        return LastPeriod(self.training.plan, self.memory)


@dataclass(frozen=True)
class TrainingBudget:
    deadline: float = float("inf")  # for training, on `time.monotonic()`
    hurried: bool = False  # there is no time to load CVXPY for the mean-value start
    keep_traces: bool = False
    on_progress: Progress | None = None
    jobs: int | None = 1  # a replay has other work for the other cores


def window_sampler(scenario: Scenario, history: Measurements) -> RowSampler:
    return RowSampler(latest(credible(scenario, history), scenario.operation.window_seconds))


def mean_value_plan(scenario: Scenario, history: Measurements) -> Plan:
    """The z that the three baselines share."""
    return mean_value_start(scenario, ADA.name, window_sampler(scenario, history))


def z_in_force(scenario: Scenario, past: LastPeriod | None) -> Floats:
    """As a period begins: the last plan's, at the present positions."""
    space = scenario.slow
    return space.with_positions(past.plan.z, space.present) if past else space.idle


def plan_period(
    scenario: Scenario,
    scheme: SchemeName,
    history: Measurements,
    past: LastPeriod | None = None,
    effort: TrainingBudget | None = None,
    mean_value: Plan | None = None,
    ahead: LookAheadStart | None = None,
) -> Period:
    """`history` holds the rows before the period, and `scenario` the period's prices."""
    profile, warnings = None, list[str]()
    if ahead:
        profile = updated_profile(ahead.profile, credible(scenario, history))
        scenario, warnings = with_schedules(
            scenario,
            ahead._replace(profile=profile),
            history,
            z_in_force(scenario, past),
            past.plan if past else None,
        )
    effort, free = effort or TrainingBudget(), SCHEMES[scheme].trains_z
    scenario = replace(
        scenario, uncertainty=replace(latest(history, scenario.operation.window_seconds), sensors=())
    )
    sun_factor = 1 + tuning.HIDDEN_SUN_SHARE * (past.held_back if past else 0.0)
    sampler = make_forecast(scenario, history, sun_factor) if free else window_sampler(scenario, history)
    options = TrainingOptions(
        sampler=sampler, deadline=effort.deadline, jobs=effort.jobs, on_progress=effort.on_progress
    )
    options = replace(options, limit_share=tuning.LIMIT_SHARE)
    if scenario.metering:
        options = replace(
            options,
            margin_model=_margin_model(scenario, sampler, history, past),
            least_margin_sigmas=tuning.LEAST_MARGIN_SIGMAS,
        )
    trainer, memory = (
        _Trainer(scenario, scheme, options, effort),
        PeriodMemory(net_load_mw(sampler), profile=profile),
    )
    if not free:
        allowed = Allowance(tuning.CALIBRATION_SAMPLES, scenario.voltage.alpha)
        training = trainer.run(tuning.BASELINE_ITERATIONS, warm=True, allowed=allowed, mean_value=mean_value)
        return Period(training, sampler, memory, False, trainer.traces, tuple(warnings))
    unrest = measure_spread(scenario, sampler).net_load_mw / (tuning.CALM_SPREAD * scenario.power_scale_mw)
    trainer.options = options = replace(options, stride=float(np.clip(unrest, 1, tuning.LONGEST_STRIDE)))
    has_alpha = SCHEMES[scheme].promise is Promise.PROBABILISTIC
    if has_alpha:
        debt = past.memory.debt if past else 0.0
        trainer.margin_pu = feedback.margin_pu(debt, scenario.voltage)
        allowed = Allowance(tuning.CALIBRATION_SAMPLES, feedback.allowed_share(debt, scenario.voltage))
        share = allowed.share * (tuning.NARROWED_ALLOWANCE if scenario.metering else 1)
        trainer.options = replace(options, allowed=Allowance(allowed.samples, share), calibrate=False)
    start = None
    if past:
        last, mean = replace(past.plan, violation_price=past.memory.training_price), sampler.mean()
        more_load = memory.net_load_mw - past.memory.net_load_mw
        start = warm_start(scenario, last, more_load, None if effort.hurried else mean)
    training, warm = trainer.settle(start, sampler)
    if has_alpha:
        trained = training.plan.violation_price
        memory = PeriodMemory(memory.net_load_mw, trained, debt, trainer.margin_pu, allowed.share, profile)
        training = replace(training, plan=_calibrated(training.plan, sampler, allowed, history, effort.jobs))
    return Period(training, sampler, memory, warm, trainer.traces, tuple(warnings))


def _calibrated(
    plan: Plan, sampler: Sampler, allowed: Allowance, history: Measurements, jobs: int | None
) -> Plan:
    """On the true band: the slow decision's margin would only curtail in the fast stage."""
    scenario, pool = plan.scenario, StagePool(plan.scenario, plan.model, jobs)
    if plan.margin_model:
        if coverage_of(scenario).working(plan.margin_model.meter_statistics).voltages:
            # The feedback in each slot takes the debt's place, and tells what the units could have relieved.
            allowed = Allowance(allowed.samples, feedback.allowed_share(0.0, scenario.voltage))
        # A slot that left by choice would go to the loose band's edge, which a change of z could cross.
        return MarginFitter(pool, sampler, allowed, tuning.LEAST_MARGIN_SIGMAS).strict(plan)
    price = calibrate(pool, plan, sampler, allowed)[0].violation_price
    price = max(price, tuning.LEAST_VIOLATION_PRICE * scenario.cost_scale_per_hour)
    interval = sampling_interval(times_of(history)) or scenario.operation.period_seconds
    return replace(
        plan, violation_price=price, allowance=(allowed.share, scenario.operation.period_seconds / interval)
    )


def _margin_model(
    scenario: Scenario, sampler: Sampler, history: Measurements, past: LastPeriod | None
) -> MarginModel:
    """The delay's changes are the history's. What the voltage meters have taught carries over."""
    meter_statistics = first_meter_statistics(
        scenario, history, tuning.CHANGES_HALF_LIFE_PERIODS * scenario.operation.period_seconds
    )
    margin_model, debt = (
        first_margin_model(scenario, sampler, meter_statistics),
        max(past.memory.debt if past else 0.0, 0.0),
    )
    if past and (earlier := past.plan.margin_model) and past.plan.scenario.metering == scenario.metering:
        meter_statistics = replace(
            earlier.meter_statistics,
            changes=meter_statistics.changes,
            deepest_drop=meter_statistics.deepest_drop,
            earlier_z=past.plan.z,
        )
        margin_model = replace(
            margin_model, margin_sigmas=earlier.margin_sigmas, limit_margin_sigmas=earlier.limit_margin_sigmas
        )
    else:
        meter_statistics = replace(meter_statistics, left_out=unread_meters(scenario, history))
    extra_pu = feedback.margin_pu(debt, scenario.voltage) - feedback.margin_pu(0.0, scenario.voltage)
    return replace(
        margin_model,
        meter_statistics=meter_statistics,
        extra_pu=extra_pu,
        lasting=tuning.LASTING_FACTOR,
        rows_are_truth=False,
    )


class _Trainer:
    """Training runs on the narrowed band, with their iterations added up."""

    def __init__(
        self, scenario: Scenario, scheme: SchemeName, options: TrainingOptions, effort: TrainingBudget
    ) -> None:
        self.scenario, self.scheme, self.options, self.effort = scenario, scheme, options, effort
        self.margin_pu, self.iterations, self.began = 0.0, 0, time.perf_counter()
        self.traces: tuple[Trace, ...] = ()

    def settle(self, start: Plan | None, sampler: Sampler) -> tuple[Training, bool]:
        """The plan, and whether it grew from `start`."""
        warm = affordable(self.scenario, tuning.CYCLE_WORK, tuning.LEAST_WARM, tuning.WARM_ITERATIONS)
        cold = affordable(self.scenario, tuning.CYCLE_WORK, tuning.LEAST_COLD, tuning.COLD_ITERATIONS)
        if start:
            training = self.run(warm, start=start, warm=True)
        else:
            quick = balanced_start(self.scenario, self.scheme, sampler) if self.effort.hurried else None
            training = self.run(cold, start=quick)
        if training.stop_reason == "infeasible" and self.margin_pu:
            # The margin may be all that does not fit.
            self.margin_pu = 0.0
            training = self.run(warm, start=training.plan, warm=True)
        return training, start is not None

    def run(self, most: int, **settings: Any) -> Training:
        scenario, traces = self.scenario, list[Trace]()
        given, tight = scenario.algorithm, scenario.voltage.tight
        algorithm = replace(
            given,
            max_iterations=given.max_iterations or most,
            tolerance=given.tolerance or tuning.COST_TOLERANCE * self.options.stride,
        )
        band = Band(tight.low_pu + self.margin_pu, tight.high_pu - self.margin_pu)
        narrowed = replace(scenario, algorithm=algorithm, voltage=replace(scenario.voltage, tight=band))
        on_trace = traces.append if self.effort.keep_traces else None
        training = train(narrowed, self.scheme, replace(self.options, on_trace=on_trace, **settings))
        self.iterations, self.traces = self.iterations + training.iterations, tuple(traces)
        plan, seconds = replace(training.plan, scenario=scenario), time.perf_counter() - self.began
        return replace(training, plan=plan, iterations=self.iterations, seconds=seconds)
