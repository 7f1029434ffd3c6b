"""The work of one cycle: read the log's tail, plan, evaluate and publish."""

import json
import math
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace

from gridtwostage.clock import iso_time
from gridtwostage.errors import GtsError
from gridtwostage.evaluation.evaluate import evaluate
from gridtwostage.evaluation.fairness_cost import with_fairness_cost
from gridtwostage.evaluation.meter_value import known_exactly, value_meters
from gridtwostage.evaluation.result import Result, plain
from gridtwostage.io.atomic import PendingFile, check_free
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.site_settings import price_schedule, with_settings
from gridtwostage.io.store.cycle import CycleRecord, plan_image
from gridtwostage.io.store.scenario_records import format_version
from gridtwostage.operation.ahead.connection import with_limits
from gridtwostage.operation.ahead.schedules import LookAheadStart
from gridtwostage.operation.cycle.data import read_data, unlogged_diesel
from gridtwostage.operation.cycle.deadline import Deadline
from gridtwostage.operation.cycle.devices import look_ahead_start
from gridtwostage.operation.cycle.judging import judge_on_few, samples_wanted, seconds_per_slot
from gridtwostage.operation.cycle.past import LastCycle, recall
from gridtwostage.operation.cycle.record import (
    account_record,
    dispatch_state,
    feedback_record,
    unverified_note,
)
from gridtwostage.operation.cycle.request import CycleRequest, Published
from gridtwostage.operation.period import Period, TrainingBudget, plan_period, z_in_force
from gridtwostage.operation.positions import present_positions
from gridtwostage.operation.review import left_out_note, loads_alone
from gridtwostage.operation.state import StateFolder
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.studies.run import conclude, input_warnings, override
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.sensors import MISSING
from gridtwostage.uncertainty.metering.voltage_meters import unread_meters

# Kept back from a deadline to write the files and to end the process.
_CLOSING_SECONDS = 0.8
_FEWEST_SAMPLES = 128


def plan_and_publish(
    request: CycleRequest,
    folder: StateFolder,
    deadline: Deadline,
    on_step: Callable[[], None],
    alerts: list[str],
) -> Published:
    """What needs attention is added to `alerts` as it is found, so that a failure does not lose it."""
    scenario = load_scenario(
        request.scenario, substation=request.substation, model=request.settings.get("model")
    )
    scenario = override(scenario, **request.settings)
    scenario = with_settings(scenario, request.prices, request.timezone, request.forecast)
    operation, schedule = scenario.operation, price_schedule(scenario)
    data = read_data(request, scenario, alerts)
    history = data.history
    alerts += schedule.doubts(data.begins)
    scenario = with_limits(replace(scenario, prices=schedule.at(data.begins)), schedule, data.begins)
    recalled = recall(folder, scenario, request.scheme, history)
    scenario = replace(scenario, present=present_positions(scenario, recalled.last, history))
    alerts += unlogged_diesel(scenario, history, z_in_force(scenario, recalled.past)) if recalled.past else []
    history = loads_alone(scenario, z_in_force(scenario, recalled.past), history)
    ahead = (
        look_ahead_start(request, scenario, data, recalled, schedule, alerts)
        if scenario.looks_ahead
        else None
    )
    period, result = _plan(scenario, request, history, recalled, ahead, deadline, on_step)

    alerts[:0] = [f"cold start: {recalled.trouble}"] if recalled.trouble else []
    alerts += period.warnings
    alerts += [*(recalled.review.notes if recalled.review else _unread(scenario, history)), *result.warnings]
    dispatched = dispatch_state(folder, scenario, times_of(history)[-1], alerts)
    notes = (
        *unverified_note(scenario, recalled.review),
        *data.notes,
        *schedule.notes(data.begins),
        *history.notes,
        *scenario.feeder.notes,
    )
    result = replace(result, warnings=tuple(dict.fromkeys((*alerts, *notes))))
    record = CycleRecord(secrets.token_hex(6), times_of(history)[-1], data.valid_until, period.memory)
    summary = result.as_dict() | plain(
        {
            "format_version": format_version(result.plan.scenario),
            "plan_id": record.plan_id,
            "made_at": iso_time(time.time()),
            "valid_until": iso_time(record.valid_until_seconds),
            "start": "warm" if period.warm else "cold",
            "data": data.summary,
            "prices_per_mwh": asdict(scenario.prices),
            "feedback": feedback_record(scenario, recalled.review, period, dispatched),
            **account_record(scenario, dispatched),
        }
    )
    contents = {
        folder.plan: plan_image(result, period.traces, record),
        folder.summary: json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n",
    }
    with ExitStack() as stack:
        # Both are whole on the disk before either is renamed, so a full disk replaces neither.
        files = []
        for path, content in contents.items():
            files.append(file := PendingFile(path))
            stack.callback(file.discard)
            file.write(content)
            file.finish()
        on_step()
        for file in files:
            check_free(file.path)
        deadline.spare()
        for file in files:
            file.publish()
    folder.sync()
    try:
        folder.archive(record.plan_id, operation.keep_plans)
    except (GtsError, OSError) as error:
        alerts.append(f"the plan is published, but not kept in the history: {error}")
    return Published(summary, alerts, result.why_missed)


def _plan(
    scenario: Scenario,
    request: CycleRequest,
    history: Measurements,
    recalled: LastCycle,
    ahead: LookAheadStart | None,
    deadline: Deadline,
    on_step: Callable[[], None],
) -> tuple[Period, Result]:
    effort = TrainingBudget(keep_traces=True, on_progress=lambda *_: on_step(), jobs=None)
    wanted = samples_wanted(scenario, request)
    samples, timed = wanted, deadline.remaining < math.inf
    if timed:
        # Loading CVXPY takes about as long again as the start-up so far.
        hurried = deadline.remaining < 2 * deadline.elapsed + _CLOSING_SECONDS
        per_slot = seconds_per_slot(scenario, request, history)
        spare = deadline.remaining - _CLOSING_SECONDS
        reserve = min(3 * per_slot * (wanted + 2000), 0.5 * spare)
        effort = replace(effort, deadline=time.monotonic() + spare - reserve, hurried=hurried)
    period = plan_period(scenario, request.scheme, history, recalled.past, effort, ahead=ahead)
    if timed:
        in_time = int((deadline.remaining - _CLOSING_SECONDS) / (2 * per_slot))
        samples = min(wanted, max(in_time, _FEWEST_SAMPLES))
    training, sampler, first_few = period.training, period.sampler, None
    if samples == wanted < scenario.algorithm.eval_samples:
        until = time.monotonic() + deadline.remaining - _CLOSING_SECONDS
        evaluation, first_few = judge_on_few(training.plan, sampler, samples, until, effort.on_progress)
    else:
        evaluation = evaluate(training.plan, sampler, count=samples, on_progress=effort.on_progress)
    if samples < wanted and training.stop_reason == "converged":
        training = replace(training, stop_reason="deadline")
    result = conclude(training, evaluation, sampler)
    has_time = samples == wanted and deadline.remaining > 2 * deadline.elapsed
    result = with_fairness_cost(result, sampler, None) if has_time else result
    if has_time and scenario.metering and training.plan.trains_z:
        exact = plan_period(
            known_exactly(training.plan.scenario, evaluation),
            request.scheme,
            history,
            period.past,
            replace(effort, keep_traces=False),
        )
        value = value_meters(result, exact.training.plan, sampler, sampler, first_few=first_few, jobs=None)
        result = replace(result, metering=value)
    # Those about the rows are for a plan made from the rows alone.
    warnings = [text for text in result.warnings if text not in input_warnings(training.plan.scenario)]
    if training.stop_reason == "deadline":
        warnings.append(
            f"The deadline cut this cycle short. The plan is the best after {training.iterations:,} "
            f"iterations, and was judged on {samples:,} samples."
        )
    return period, replace(result, warnings=tuple(warnings))


def _unread(scenario: Scenario, history: Measurements) -> list[str]:
    return [left_out_note(meters_of(scenario).column(n), MISSING) for n in unread_meters(scenario, history)]
