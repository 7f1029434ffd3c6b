"""One iteration: take a slot's answer into the averages, then apply the rules."""

import math

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner, kernel
from gridtwostage.fast.policy import AVERAGE, PROBABILISTIC
from gridtwostage.fast.slot import Answers, Request, breaks_limits, limits_row
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.slow import tuning
from gridtwostage.slow.rules.average import average_rule
from gridtwostage.slow.rules.descent import step_z, take_gradient
from gridtwostage.slow.rules.probabilistic import probabilistic_rule, pull_toward_feasible, rule_for_each_bus
from gridtwostage.slow.rules.state import SIGNALS, TrainingState


@kernel
def learn(state: TrainingState, answers: Answers, request: Request, band: int, row: int) -> None:
    """`band` is negative if the slot failed."""
    control = state.control[0]
    control.iteration += 1
    if band >= 0:
        _note_signals(state, answers.summary[band])
    _add_to_averages(state, row)
    if band < 0:
        control.failed_slots += 1
        return
    summary, outlier = answers.summary[band], tuning.AVERAGE_OUTLIER
    decay = 1 / math.sqrt(control.iteration + control.head_start)
    take_gradient(state, answers, band)
    if control.policy == AVERAGE:
        average_rule(state, answers.v_squared[band], request.limits[limits_row(request, row)], decay)
    elif control.policy == PROBABILISTIC:
        pull_toward_feasible(state, answers)
        if len(state.bus_weights):
            rule_for_each_bus(state, request, row, answers.v_squared[band], decay)
        else:
            probabilistic_rule(state, summary.tight_excess > TOLERANCE, decay)
        outlier = tuning.PROBABILISTIC_OUTLIER / math.sqrt(control.target)
    # A slot at the edge of feasibility can have any gradient at all. One past a limit must keep its own.
    step_z(state, decay, math.inf if breaks_limits(summary) else outlier)


@inner
def _note_signals(state: TrainingState, summary: Records) -> None:
    iterate, first = state.iterate, len(state.iterate) - len(SIGNALS)
    iterate[first] = summary.cost
    for i in range(len(state.z)):
        iterate[first] += (state.entries[i].linear + state.entries[i].quadratic * iterate[i]) * iterate[i]
    iterate[first + 1] = summary.weight if summary.tight_excess > TOLERANCE else 0.0
    iterate[first + 2] = breaks_limits(summary)


@inner
def _add_to_averages(state: TrainingState, row: int) -> None:
    iterate, total, mark = state.iterate, state.total, state.marks[row]
    weight = 1 / math.sqrt(state.control[0].iteration)
    for i in range(len(iterate)):
        total[i] += weight * iterate[i]
    for i in range(len(iterate) if mark >= 0 else 0):
        state.history[mark, i], state.history[mark, len(iterate) + i] = iterate[i], total[i]
