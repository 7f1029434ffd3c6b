"""From a scenario to a plan: start, iterate, stop, calibrate."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError, SolverError
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan, on_other_feeder
from gridtwostage.problem.scenario import Scenario, StepSizes
from gridtwostage.problem.schemes import SCHEMES, ModelName, Promise, SchemeName
from gridtwostage.progress import Progress
from gridtwostage.slow import tuning
from gridtwostage.slow.calibration import Allowance, allowance, calibrate
from gridtwostage.slow.energy_prices import level_energy
from gridtwostage.slow.fair_shares import with_fair_shares
from gridtwostage.slow.loop import LoopSettings, SaddleLoop, Trace
from gridtwostage.slow.margins import MarginFitter, first_margin_model, margin_sigmas_of, refresh_typical
from gridtwostage.slow.pipeline import SlotPipeline
from gridtwostage.slow.positions import PositionSearch
from gridtwostage.slow.source import SlotSource
from gridtwostage.slow.start import flat_start, mean_value_start, start_from
from gridtwostage.slow.steps import PUBLISHED_STEPS, measure_spread
from gridtwostage.slow.stopping.rules import StopReason, judge_doubling
from gridtwostage.slow.work import is_large, iteration_budget
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator, training_sampler


@dataclass(frozen=True)
class TrainingOptions:
    fast_model: ModelName | None = None  # the hybrid: z on the scenario's model, multipliers on this one
    as_published: bool = False
    start: Plan | None = None  # instead of the mean-value solution
    warm: bool = False  # `start` is a converged plan of a nearby problem
    sampler: Sampler | None = None  # instead of the scenario's
    deadline: float = math.inf  # on `time.monotonic()`
    jobs: int | None = None
    on_trace: Callable[[Trace], None] | None = None
    on_progress: Progress | None = None
    allowed: Allowance | None = None  # instead of the one that alpha and the sampler give
    calibrate: bool = True  # False leaves ν as training found it, for a caller that sets its own
    stride: float = 1.0  # lengthens the substation's automatic step, where it may have far to go
    mean_value: Plan | None = None  # the mean-value solution, where the caller has it already
    margin_model: MarginModel | None = (
        None  # with metering: instead of the one that the scenario and the sampler give
    )
    limit_share: float | None = None  # instead of the usual share of slots that may break a limit
    least_margin_sigmas: float = tuning.LEAST_MARGIN_SIGMAS


@dataclass(frozen=True, eq=False)
class Training:
    plan: Plan
    stop_reason: StopReason
    iterations: int
    seconds: float
    slow_model: ModelName
    as_published: bool = False
    recalibration_iterations: int = 0
    handed_over: dict[str, int] = field(default_factory=dict)  # see `FastStage.handed_over`


def check_published(scenario: Scenario, scheme: SchemeName, as_published: bool) -> None:
    if as_published and scenario.metering:
        raise InputError("the printed algorithms know every load", "Leave out --as-published or `metering`")
    if as_published and (
        len(scenario.slow.whole) or scenario.beyond_cones or scenario.voltage.alpha_per == "bus"
    ):
        lacking = scenario.beyond_cones or "whole positions and no promise for each bus"
        raise InputError(f"the printed algorithms have no {lacking}", "Leave out --as-published")
    if as_published and not SCHEMES[scheme].trains_z:
        raise InputError(f"--as-published applies to ada and pda, not to {scheme}", "Leave it out")


def fast_scenario(scenario: Scenario, fast_model: ModelName | None) -> Scenario:
    """The plan's scenario: the same one, unless the fast stage's model sees another feeder."""
    other = replace(scenario, model=fast_model) if fast_model else scenario
    return scenario if other.feeder is scenario.feeder else other


def train(scenario: Scenario, scheme: SchemeName, options: TrainingOptions | None = None) -> Training:
    options, began = options or TrainingOptions(), time.perf_counter()
    sampler, free = options.sampler or training_sampler(scenario), SCHEMES[scheme].trains_z
    check_published(scenario, scheme, options.as_published)
    if options.start is not None and free:
        start = replace(options.start, scenario=scenario, scheme=scheme, model=scenario.model)
    elif options.as_published:
        start = flat_start(scenario, scheme)
    elif options.mean_value is not None:
        start = start_from(replace(options.mean_value, scenario=scenario), scheme)
    else:
        start = mean_value_start(scenario, scheme, sampler)
    margin_model = (
        (options.margin_model or first_margin_model(scenario, sampler)) if scenario.metering else None
    )
    by_bus = scenario.voltage.alpha_per == "bus" and start.promise is Promise.PROBABILISTIC
    start = replace(
        start,
        margin_model=margin_model,
        allowance=None,
        lost_shares=start.lost_shares if scenario.is_fair else None,
        bus_weights=_bus_weights(start) if by_bus else None,
    )
    hybrid = options.fast_model not in (None, scenario.model)
    last = fast_scenario(scenario, options.fast_model)
    # The trace shows the run that chose z, where there is one and it is on the plan's own feeder.
    quiet, first_traced = replace(options, on_trace=None), free and last is scenario
    runs = [TrainingRun(start, sampler, options if first_traced or not hybrid else quiet, free)]
    if free or not hybrid:
        runs[0].run()
    if options.fast_model and hybrid:
        plan = replace(runs[0].plan, model=options.fast_model)
        if last is not scenario:
            plan, sampler = on_other_feeder(plan, last), training_sampler(last)
            plan = replace(
                plan, bus_weights=_bus_weights(replace(plan, bus_weights=None)) if by_bus else None
            )
        runs.append(TrainingRun(plan, sampler, quiet if first_traced else options, free=False))
        runs[1].run()
    main = runs[0] if free else runs[-1]
    return Training(
        runs[-1].plan,
        main.reason if runs[-1].reason in ("converged", "iterations") else runs[-1].reason,
        main.iterations,
        time.perf_counter() - began,
        scenario.model,
        options.as_published,
        sum(phase.iterations for phase in runs if phase is not main),
        dict(sum((phase.handed_over for phase in runs), Counter())),
    )


def _bus_weights(plan: Plan) -> Floats:
    buses = len(plan.scenario.feeder.buses)
    return np.full(buses, 1 / buses) if plan.bus_weights is None else plan.bus_weights


class TrainingRun:
    """One run of the loop on one model."""

    def __init__(self, start: Plan, sampler: Sampler, options: TrainingOptions, free: bool) -> None:
        self.plan, self.sampler, self.options, self.free = start, sampler, options, free
        self.scenario, self.algorithm = start.scenario, start.scenario.algorithm
        self.reason: StopReason = "no_training"
        self.iterations, self.handed_over = 0, Counter[str]()
        self.budget = budget = iteration_budget(self.scenario, start.model)
        given = self.algorithm.iterations or self.algorithm.max_iterations
        self.last: int = given or (tuning.PUBLISHED_ITERATIONS if options.as_published else budget)
        self.allowed = options.allowed or allowance(self.scenario.voltage.alpha, sampler, budget // 2)
        self.calibrates = (
            start.promise is Promise.PROBABILISTIC and options.calibrate and not options.as_published
        )

    def run(self) -> None:
        if self.plan.margin_model:
            self.plan = refresh_typical(self.plan)
        if self.plan.promise is Promise.ALWAYS:
            self.plan = with_fair_shares(self.plan, SlotSource(self.sampler))
            if not self.scenario.devices or self.scenario.schedules:
                return
            self.algorithm = replace(
                self.algorithm, iterations=self.algorithm.iterations or tuning.STORES_ALONE
            )
            self.last = self.algorithm.iterations or self.last
        self.pool = StagePool(self.scenario, self.plan.model, self.options.jobs)
        self.fitter = MarginFitter(self.pool, self.sampler, self.allowed, self.options.least_margin_sigmas)
        settings = self._settings()
        if self.free and (self.scenario.slow.low < self.scenario.slow.high)[self.scenario.slow.whole].any():
            self._choose_positions(settings)
        stage = FastStage(self.scenario, self.plan.model, self.algorithm.solver)
        shared = is_large(self.scenario) and not self.options.as_published
        pipeline = SlotPipeline(stage, self.pool.jobs) if shared else None
        loop = SaddleLoop(stage, self.plan, settings, self.last, pipeline)
        loop.state.entries.reach[self.scenario.slow.substation] *= self.options.stride
        self.reason, self.iterations = self._iterate(loop), loop.iteration
        if 2 * loop.failed_slots > loop.iteration:
            raise SolverError(
                f"No solver could answer {loop.failed_slots} of {loop.iteration} slots of "
                f"{self.scenario.name} ({stage.last_failure}). The usual cause is a load under which "
                "the power flow has no solution; `gts check` shows it."
            )
        if self.reason != "converged":
            self.plan = loop.plan()
            self._finish(loop.iteration)
        stages = pipeline.stages if pipeline else [stage]
        self.handed_over = sum((each.handed_over for each in stages), self.pool.handed_over)

    def _choose_positions(self, settings: LoopSettings) -> None:
        options, source = self.options, SlotSource(self.sampler)
        if self.plan.margin_model:
            self.plan, source = self.fitter.refit(self.plan)
        slots = int((tuning.WARM_SEARCH_SHARE if options.warm else tuning.COLD_SEARCH_SHARE) * self.last)
        # Half of the time is for the training that follows.
        deadline = (time.monotonic() + options.deadline) / 2
        search = PositionSearch(
            self.pool, source, settings, slots, deadline, lambda: self._progress("choosing positions", 0, 1)
        )
        # The margins that fit one set of positions may be too narrow for those that they lead to.
        for _ in range(tuning.SEARCH_ROUNDS):
            start, self.plan = self.plan, search.choose(self.plan, options.warm)
            if not start.margin_model:
                return
            if time.monotonic() > deadline or (options.warm and search.key(self.plan) == search.key(start)):
                self.plan = refresh_typical(self.plan)
                return
            self.plan, search.source = self.fitter.refit(self.plan)
            if margin_sigmas_of(self.plan) <= margin_sigmas_of(start):
                return

    def _settings(self) -> LoopSettings:
        steps, alpha = self.algorithm.step_sizes, self.scenario.voltage.alpha
        spread = measure_spread(self.scenario, self.sampler)
        if self.options.as_published:
            given = {name: step for name, step in asdict(steps).items() if step is not None}
            return LoopSettings(spread, replace(PUBLISHED_STEPS, **given), alpha, self.free, repair=False)
        allowed = self.allowed.share * (tuning.LEAVING_SHARE if self.plan.margin_model else 1)
        target = max(tuning.TARGET_SHARE * allowed, tuning.LEAST_TARGET_SHARE * alpha)
        limit_share = self.options.limit_share or (
            tuning.NARROWED_LIMIT_SHARE if self.plan.margin_model else tuning.LIMIT_SHARE
        )
        return LoopSettings(
            spread, steps, target, self.free, True, tuning.WARM_HEAD_START * self.options.warm, limit_share
        )

    def _source(self, loop: SaddleLoop) -> SlotSource:
        """With metering, this first fits the margins to what the plan does in truth."""
        source = SlotSource(self.sampler, balanced=not self.options.as_published)
        if self.plan.margin_model:
            self.plan, source = self.fitter.refit(self.plan)
        if not loop.iteration:  # weights that moved would keep the cost from settling
            self.plan = with_fair_shares(self.plan, source)
        loop.start = replace(
            loop.start, margin_model=self.plan.margin_model, lost_shares=self.plan.lost_shares
        )
        return source

    def _iterate(self, loop: SaddleLoop) -> StopReason:
        options, rng = self.options, generator(self.scenario.seed, Stream.TRAINING)
        called, source = time.monotonic(), self._source(loop)
        rows = (
            chunk_rows(len(self.scenario.feeder)) if self.algorithm.solver == "auto" else tuning.CVXPY_CHUNK
        )
        restarts = not options.as_published and self.algorithm.step_sizes == StepSizes()
        cold_look = max(int(tuning.FIRST_LOOK_SHARE * self.budget), tuning.FIRST_LOOK)
        look = tuning.FIRST_WARM_LOOK if options.warm else cold_look
        steady, began = int(options.warm), time.monotonic()
        while loop.iteration < self.last:
            trace = loop.advance(*source.draw(rng, min(rows, min(look, self.last) - loop.iteration)))
            if options.on_trace:
                options.on_trace(trace)
            self._progress("training", loop.iteration, self.last)
            if time.monotonic() > options.deadline:
                return "deadline"
            if loop.iteration == look:
                earlier, self.plan, look = self.plan, loop.plan(), 2 * look
                if restarts:
                    # The iterates circle a saddle point, and their average lies nearer to it than they do.
                    loop.move_to(self.plan)
                if self.algorithm.iterations is None:
                    # The stopping rule tries two plans, with no break.
                    if (
                        time.monotonic() + 2 * tuning.PROBE_SHARE * (time.monotonic() - began)
                        > options.deadline
                    ):
                        return "deadline"
                    in_time = look <= self.last or steady + 1 >= tuning.STEADY_LOOKS
                    verdict = judge_doubling(loop, self.pool, source, earlier, may_converge=in_time)
                    steady = steady + 1 if verdict else int(options.warm)
                    if (
                        verdict
                        and steady >= tuning.STEADY_LOOKS
                        and (verdict == "infeasible" or self._finish(loop.iteration))
                    ):
                        return verdict
                if loop.iteration < self.last:
                    # Fitting the margins again takes as long as it first did, with no break.
                    if time.monotonic() + (began - called) > options.deadline:
                        return "deadline"
                    source = self._source(loop)
        return "iterations" if self.algorithm.iterations else "max_iterations"

    def _finish(self, iterations: int) -> bool:
        """Set the prices that training leaves only roughly right. False if more iterations are needed."""
        # A cycle's devices need not keep to their schedule: the next one starts from where they are.
        if not self.scenario.devices or self.scenario.schedules:
            return self._calibrate()
        self._progress("calibrating", 0, 1)
        # No more samples than training took, so that a short run stays short.
        level = partial(
            level_energy, self.pool, sampler=self.sampler, samples=min(iterations, self.allowed.samples)
        )
        self.plan, is_level = level(self.plan)
        if not self.calibrates:
            return is_level
        # ν decides what the devices do for the band, and their prices what the band costs.
        fits = self._calibrate()
        self.plan, is_level = level(self.plan)
        return fits and is_level

    def _calibrate(self) -> bool:
        """False if z leaves too many slots beyond saving, and more iterations may mend that."""
        if not self.calibrates or time.monotonic() > self.options.deadline:
            return True
        self._progress("calibrating", 0, 1)
        if self.plan.margin_model:
            self.plan, fits = self.fitter.calibrate(self.plan)
        else:
            self.plan, fits = calibrate(self.pool, self.plan, self.sampler, self.allowed)
        return fits or not self.free

    def _progress(self, phase: str, done: int, most: int) -> None:
        if self.options.on_progress:
            self.options.on_progress(phase, done, most)
