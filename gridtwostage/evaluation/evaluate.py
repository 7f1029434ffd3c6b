"""A plan on samples that it never saw: on its own model, and under the exact AC power flow."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.evaluation.local import LocalOutcome, LocalSwitching, LocalTrial
from gridtwostage.evaluation.phases import PHASE_SAMPLES, OnPhases, PhaseCheck
from gridtwostage.evaluation.statistics import Accumulator, Slots, Statistics
from gridtwostage.evaluation.verdict import judge
from gridtwostage.fast.metered import Trial, at_each_end, try_on
from gridtwostage.fast.policy import Dispatch, dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import line_excess, mean_excess
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.schemes import SCHEMES, Promise
from gridtwostage.problem.settlement import slot_cost, stored_worth
from gridtwostage.progress import Progress
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.simulation import Simulation, at_both_ends
from gridtwostage.uncertainty.samplers import (
    Sampler,
    Stream,
    chunk_rows,
    generator,
    held_out,
    time_blocks,
    training_sampler,
)

# The cone relaxation counts as inexact where a voltage differs from the power flow's by more, in pu.
INEXACT_PU = 1e-4
_MOST_BLOCKS = 1000


@dataclass(frozen=True, eq=False)
class Evaluation:
    on_model: Statistics
    ac_check: Statistics  # the same set-points under the exact power flow
    inexact_rate: float  # slots where the model's voltages are off by more than INEXACT_PU
    max_voltage_error_pu: float
    collapsed_at: str | None = None  # the worst bus, where a power flow had no solution
    handed_over: dict[str, int] = field(default_factory=dict)
    failure: str | None = None  # what the solvers said of the first slot that none could answer
    impedance_error: float | None = (
        None  # with metering: the worse end of its range, which these figures are for
    )
    phases: PhaseCheck | None = None  # of a balanced model's plan on an unbalanced feeder
    local: LocalSwitching | None = None  # of that scheme alone


@dataclass(frozen=True)
class _EvaluationRows:
    seed: int
    count: int
    blocks: int
    timed: bool
    chunk: Callable[[int], tuple[Ints, Samples]]  # each row's block, and the rows

    def hidden(self, chunk: int) -> np.random.Generator:
        """For what the meters do not show."""
        return generator(self.seed, Stream.HIDDEN, 1 + chunk)


def _source(plan: Plan, count: int, seed: int, given: Sampler | Measurements | None) -> _EvaluationRows:
    scenario, size = plan.scenario, chunk_rows(len(plan.scenario.feeder))
    record = scenario.uncertainty if given is None else given
    if isinstance(record, Measurements):
        # Each row once, shuffled so that the first chunk spans the record and the histograms fit it.
        rows = np.flatnonzero(held_out(len(record))) if given is None else np.arange(len(record))
        rows = generator(seed, Stream.EVALUATION).permutation(rows)[:count]
        names, block = np.unique(time_blocks(len(record))[rows], return_inverse=True)

        def recorded(chunk: int) -> tuple[Ints, Samples]:
            part = slice(chunk * size, (chunk + 1) * size)
            return block[part], record[rows[part]].spread()

        return _EvaluationRows(seed, len(rows), len(names), True, recorded)
    sampler = training_sampler(scenario) if given is None or isinstance(given, Measurements) else given
    blocks = min(count, _MOST_BLOCKS)

    def drawn(chunk: int) -> tuple[Ints, Samples]:
        numbers = np.arange(chunk * size, min((chunk + 1) * size, count))
        return numbers % blocks, sampler.draw(generator(seed, Stream.EVALUATION, chunk), len(numbers))

    return _EvaluationRows(seed, count, blocks, False, drawn)


class _Judged(NamedTuple):
    modelled: Slots
    real: Slots
    worst_terminal: Ints  # of each power flow that has no solution
    failure: str | None
    on_phases: Slots | None


def _slots(plan: Plan, infeasible: Bools, true: Samples, p_mw: Floats, flow: PowerFlow, block: Ints) -> Slots:
    scenario = plan.scenario
    return Slots(
        block,
        slot_cost(scenario, plan.z, true.load_mw, p_mw, flow.import_mw)
        - stored_worth(scenario, plan.z, p_mw),
        flow.v_squared,
        line_excess(scenario, flow.p_mw, flow.q_mvar),
        infeasible,
        true.solar_mw,
        flow.losses_mw,
        p_mw,
        flow.import_mw,
    )


def _modelled_lines(plan: Plan, samples: Samples, answer: Dispatch) -> Floats:
    """Each line on the linear model. The cone relaxation's own flows are known only for the worst one."""
    if not plan.grid_model.is_linear:
        return np.asarray(answer.summary.line_excess[:, None])
    flow = flow_under(plan.scenario, plan.z, samples, answer.p_mw, answer.q_mvar, exact=False)
    return line_excess(plan.scenario, flow.p_mw, flow.q_mvar)


def _judge(
    stage: FastStage,
    plan: Plan,
    samples: Samples,
    block: Ints,
    trial: Trial | None,
    phases: OnPhases | None,
) -> _Judged:
    """The slots as the plan's model sees them, and as the grid does. With metering, both truly."""
    if trial:
        answer, flow = trial.answer, trial.flow(plan, exact=True)
        samples, given, error = trial.true, (trial.p_mw, trial.q_mvar), trial.error
        modelled = real = _slots(plan, answer.infeasible, trial.true, trial.p_mw, flow, block)
        if plan.grid_model.is_linear:
            modelled = _slots(plan, answer.infeasible, trial.true, trial.p_mw, trial.flow(plan), block)
    else:
        answer = dispatch_with(stage, plan, samples)
        given, error = (answer.p_mw, answer.q_mvar), 0.0
        flow = flow_under(plan.scenario, plan.z, samples, *given)
        real = _slots(plan, answer.infeasible, samples, answer.p_mw, flow, block)
        modelled = real._replace(
            cost_per_hour=answer.cost_per_hour - stored_worth(plan.scenario, plan.z, answer.p_mw),
            v_squared=answer.v_squared,
            line_excess=real.line_excess
            if plan.grid_model.is_exact
            else _modelled_lines(plan, samples, answer),
            losses_mw=answer.summary.losses_mw,
            import_mw=answer.summary.import_mw,
        )
    worst = flow.worst_terminal * (answer.summary.solved == 1)
    on_phases = None
    if phases:
        samples = phases.spread(samples)
        flow = flow_under(phases.plan.scenario, phases.plan.z, samples, *given, error=error)
        on_phases = _slots(phases.plan, answer.infeasible, samples, given[0], flow, block)
    return _Judged(modelled, real, worst, next(iter(answer.failures.values()), None), on_phases)


def evaluate(
    plan: Plan,
    samples: Sampler | Measurements | None = None,
    *,
    count: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Evaluation:
    """By default on the scenario's own fresh samples, or on its held-out rows. `jobs` changes no result."""
    scenario = plan.scenario
    if count is None:
        count = len(samples) if isinstance(samples, Measurements) else scenario.algorithm.eval_samples
    steps = evaluate_in_steps(plan, samples, (count,), seed=seed, jobs=jobs, on_progress=on_progress)
    return worst_end(plan, next(steps))


def evaluate_in_steps(
    plan: Plan,
    samples: Sampler | Measurements | None,
    counts: Sequence[int],
    *,
    seed: int | None = None,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Iterator[list[Evaluation]]:
    """After each of these growing counts, in whole chunks, the evaluation at each end of the impedances."""
    seed = plan.scenario.seed if seed is None else seed
    ends = at_both_ends(Observer(plan)) if plan.margin_model else []
    if not SCHEMES[plan.scheme].is_local:
        return _evaluate(plan, _source(plan, counts[-1], seed, samples), counts, ends, on_progress, jobs)
    sources = (_source(plan, count, seed, samples) for count in counts)
    return ([_evaluate_local(plan, each, end, on_progress) for end in [*ends] or (None,)] for each in sources)


def worst_end(plan: Plan, found: list[Evaluation]) -> Evaluation:
    return max(found, key=partial(_badness, plan))


def _badness(plan: Plan, evaluation: Evaluation) -> tuple[bool, float]:
    found = evaluation.on_model
    means = float(mean_excess(plan.scenario, found.buses.mean_pu[plan.scenario.monitored]).max())
    return not judge(
        plan, found
    ).kept, means if plan.promise is Promise.AVERAGE else found.worst_bus_rate or found.tight_violation_rate


class _Tally:
    """What the slots have shown so far, at one end of the impedances."""

    def __init__(
        self, plan: Plan, source: _EvaluationRows, phases: OnPhases | None, end: Simulation | None
    ) -> None:
        self.plan, self.phases, self.error = plan, phases, end.error if end else None
        self.on_model = self.on_grid = Accumulator(plan.scenario, source.blocks, source.timed)
        # With metering or local control, both are the true state on the exact model.
        if not (SCHEMES[plan.scheme].is_local or (end and not plan.grid_model.is_linear)):
            self.on_grid = Accumulator(plan.scenario, source.blocks, source.timed)
        self.by_phase = Accumulator(phases.plan.scenario, source.blocks, source.timed) if phases else None
        self.collapses, self.inexact, self.largest_error = Counter[int](), 0, 0.0
        self.failure: str | None = None

    def add(self, judged: _Judged) -> None:
        modelled, real, worst, reason, on_phases = judged
        if self.by_phase and on_phases:
            self.by_phase.add(on_phases)
        self.failure = self.failure or reason
        self.on_model.add(modelled)
        self.collapses.update(worst[worst > 0].tolist())
        if self.on_grid is self.on_model:
            return
        self.on_grid.add(real)
        errors = np.abs(np.sqrt(np.maximum(modelled.v_squared, 0)) - np.sqrt(real.v_squared)).max(axis=1)
        self.inexact += int(np.count_nonzero(errors > INEXACT_PU))
        self.largest_error = max(self.largest_error, float(errors[np.isfinite(errors)].max(initial=0.0)))

    def result(self, handed_over: dict[str, int]) -> Evaluation:
        names, collapses = self.plan.scenario.feeder.terminals.names, self.collapses
        return Evaluation(
            self.on_model.result(),
            self.on_grid.result(),
            self.inexact / self.on_model.count,
            self.largest_error,
            names[collapses.most_common(1)[0][0]] if collapses else None,
            handed_over,
            self.failure,
            self.error,
            self.phases.conclude(self.by_phase.result()) if self.phases and self.by_phase else None,
        )


def _evaluate(
    plan: Plan,
    source: _EvaluationRows,
    counts: Sequence[int],
    ends: list[Simulation],
    on_progress: Progress | None,
    jobs: int | None,
) -> Iterator[list[Evaluation]]:
    pool, size = StagePool(plan.scenario, plan.model, jobs), chunk_rows(len(plan.scenario.feeder))
    phases = OnPhases.of(plan)
    tallies = [_Tally(plan, source, phases, end) for end in ends] or [_Tally(plan, source, phases, None)]

    def run(stage: FastStage, chunk: int) -> list[_Judged]:
        (block, rows), by_phase = source.chunk(chunk), phases if chunk * size < PHASE_SAMPLES else None
        if not ends:
            return [_judge(stage, plan, rows, block, None, by_phase)]
        trials = at_each_end(ends, lambda end: try_on(stage, plan, end, rows, source.hidden(chunk)))
        return [_judge(stage, plan, rows, block, trial, by_phase) for trial in trials]

    for first, last in pairwise([0, *(math.ceil(min(count, source.count) / size) for count in counts)]):
        for judged in pool.map(run, last, first):
            for tally, each in zip(tallies, judged, strict=True):
                tally.add(each)
            if on_progress:
                on_progress("evaluating", tallies[0].on_model.count, min(last * size, source.count))
        yield [tally.result(dict(pool.handed_over)) for tally in tallies]


def _evaluate_local(
    plan: Plan, source: _EvaluationRows, simulation: Simulation | None, on_progress: Progress | None
) -> Evaluation:
    """The controls measure the grid itself, so the meters play no part but to fix the true state."""
    scenario, error, phases = plan.scenario, simulation.error if simulation else 0.0, OnPhases.of(plan)
    mean, size = training_sampler(scenario).mean(), chunk_rows(len(scenario.feeder))
    trial, tally, operations = LocalTrial(plan, mean, error), _Tally(plan, source, phases, simulation), 0
    phase_trial = LocalTrial(phases.plan, phases.spread(mean), error) if phases else None

    def slots_of(trial: LocalTrial, true: Samples, block: Ints) -> tuple[Slots, LocalOutcome]:
        tried = trial.on(true)
        slots = _slots(trial.plan, np.zeros(len(true), bool), true, tried.p_mw, tried.flow, block)
        return slots._replace(cost_per_hour=slots.cost_per_hour + tried.wear_per_hour), tried

    for chunk in range(math.ceil(source.count / size)):
        (block, true), on_phases = source.chunk(chunk), None
        if simulation:
            true = simulation.pair(true, source.hidden(chunk))[1]
        slots, tried = slots_of(trial, true, block)
        if phases and phase_trial and chunk * size < PHASE_SAMPLES:
            on_phases = slots_of(phase_trial, phases.spread(true), block)[0]
        tally.add(_Judged(slots, slots, tried.flow.worst_terminal, None, on_phases))
        operations += int(tried.operations.sum())
        if on_progress:
            on_progress("evaluating", tally.on_model.count, source.count)
    return replace(tally.result({}), local=trial.conclude(operations / source.count))
