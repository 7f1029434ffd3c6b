"""What the declared meters cost against exact knowledge, and where one more voltage meter would save most."""

from dataclasses import replace

import numpy as np

from gridtwostage.evaluation.evaluate import Evaluation, evaluate
from gridtwostage.evaluation.result import MeterValue, Result
from gridtwostage.evaluation.statistics import Statistics, paired_difference
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.observer import Observer, Readings
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator

# The covariances pick this many buses for each terminal that binds, of this many at most. The slots then
# decide.
_CANDIDATES, _TERMINALS = 2, 4
# Common slots, enough to rank them.
_SLOTS = 256


def known_exactly(scenario: Scenario, evaluation: Evaluation) -> Scenario:
    """With no metering, on the impedances that the evaluation took for the real ones."""
    feeder = scenario.feeder.with_impedances(1 + (evaluation.impedance_error or 0.0))
    return replace(scenario, metering=None, feeder=feeder)


def value_meters(
    result: Result,
    exact: Plan,
    sampler: Sampler,
    judged_on: Sampler | None = None,
    *,
    first_few: Statistics | None = None,
    jobs: int | None,
) -> MeterValue:
    """`exact` is the plan of `known_exactly`. It runs on the result's samples, or on their `first_few`."""
    found = first_few or result.evaluation.on_model
    theirs = evaluate(exact, judged_on, count=found.samples, jobs=jobs).on_model
    return MeterValue(*paired_difference(found, theirs), *_best_meter(result, sampler))


def _best_meter(result: Result, sampler: Sampler) -> tuple[str | None, float]:
    """The saving is that of narrower margins at the plan's own z."""
    plan, observer = result.plan, Observer(result.plan)
    scenario, meters = plan.scenario, observer.coverage.meters
    stage = FastStage(scenario, plan.grid_model.unrelaxed.name, "auto", alone=True)
    rng, rows = generator(scenario.seed, Stream.PROBE), min(_SLOTS, chunk_rows(len(scenario.feeder)))
    shown = observer.view.shown(sampler.draw_balanced(rng, rows))

    def lagrangian(buses: tuple[int, ...]) -> np.ndarray:
        estimate = observer.estimate(shown, Readings(buses))
        answer = dispatch_with(stage, plan, estimate.samples, estimate.limits)
        below, above = estimate.weights @ observer.given(buses)[1].bias
        outside = (answer.summary.tight_excess > TOLERANCE) * min(
            plan.violation_price, scenario.cost_scale_per_hour
        )
        means = (answer.v_squared + above) @ plan.upper_multipliers - (
            answer.v_squared - below
        ) @ plan.lower_multipliers
        return answer.cost_per_hour + answer.summary.added_cost + outside + means

    now = lagrangian(meters)
    savings = {
        bus: float(np.nan_to_num(now - lagrangian((*meters, bus))).mean())
        for bus in _candidates(result, observer)
    }
    best = max(savings, key=savings.__getitem__, default=None)
    return (None, 0.0) if best is None else (scenario.feeder.terminals.names[best], max(savings[best], 0.0))


def _candidates(result: Result, observer: Observer) -> list[int]:
    """For each terminal that binds, the buses whose reading would tell most about it."""
    scenario, ensemble, meters = observer.scenario, observer.ensemble, list(observer.coverage.meters)
    metering, feeder = metering_of(scenario), scenario.feeder
    signs = np.where(np.arange(len(ensemble.readings)) % 2, 1.0, -1.0)[:, None]
    errors = ensemble.readings + metering.impedance_error * (signs * ensemble.common + ensemble.each_line)
    errors = errors[:, : len(feeder)] - errors[:, meters] @ observer.given(tuple(meters))[0].voltage
    variance = (
        np.square(errors).mean(axis=0)
        + (2 * observer.margin_model.meter_statistics.meter_error_pu) ** 2
        + 1e-18
    )
    means = result.evaluation.on_model.buses.mean_pu
    sides = [
        [feeder.terminals.index[bus] for bus in buses[: _TERMINALS // 2]] for buses in result.binding.values()
    ]
    terminals = [*sides[0], *sides[1]] or [
        int(np.nan_to_num(np.abs(means - means[0]))[: feeder.terminals.own].argmax())
    ]
    worth = np.square(errors[:, terminals].T @ errors) / variance
    metered = (n for meter in observer.coverage.voltages for n in observer.meters.terminals(meter))
    ruled_out = [0, *metered, *np.flatnonzero(~feeder.is_real).tolist()]
    worth[:, ruled_out] = worth[:, feeder.terminals.own :] = -1
    ranked = np.argsort(-worth, axis=1, kind="stable")[:, :_CANDIDATES]
    return [
        bus
        for bus in dict.fromkeys([*ranked.ravel().tolist(), *terminals])
        if bus not in ruled_out and bus < feeder.terminals.own
    ]
