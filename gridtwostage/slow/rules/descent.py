"""The gradient in z (23), and the step along it (25b)."""

import math

from gridtwostage.compiled.jit import inner
from gridtwostage.fast.slot import Answers, breaks_limits
from gridtwostage.slow import tuning
from gridtwostage.slow.rules.state import TrainingState, newest_weight


@inner
def take_gradient(state: TrainingState, answers: Answers, band: int) -> None:
    """The exact penalty's part is scaled to the least weight that keeps the limits."""
    control, summary, weight = state.control[0], answers.summary[band], 1.0
    pace = control.repair * tuning.LIMIT_PACE / math.sqrt(1 + control.limit_slots / tuning.LIMIT_PACE_SLOTS)
    if breaks_limits(summary):
        weight = control.limit_weight
        control.limit_slots += 1
        control.limit_weight = min(weight * math.exp(pace), 1.0)
    elif control.limit_slots > 0:
        control.limit_weight *= 1 - pace * control.limit_share
    for i in range(len(state.z)):
        entry = state.entries[i]
        energy = -summary.price * entry.supply
        state.gradient[i] = entry.linear + 2 * entry.quadratic * state.z[i] + energy
        state.gradient[i] += weight * (answers.gradient[band, i] - energy)


@inner
def step_z(state: TrainingState, decay: float, outlier: float) -> None:
    """An automatic step clips a gradient at `outlier` times its running size."""
    control, z, block = state.control[0], state.z, state.constants.block
    block_gradient, carried = state.gradient[block], 0.0
    for i in range(len(z)):
        entry = state.entries[i]
        gradient, step = state.gradient[i] - entry.carry * block_gradient, entry.fixed
        if math.isnan(step):
            floor = entry.floor + entry.coupling * control.dual_total
            most = outlier * (math.sqrt(entry.mean_square) + floor)
            gradient = min(max(gradient, -most), most)
            rate = newest_weight(tuning.GRADIENT_MEMORY, control.iteration)
            entry.mean_square += (gradient**2 - entry.mean_square) * rate
            step = min(entry.reach / (math.sqrt(entry.mean_square) + floor), entry.cap)
        moved = min(max(z[i] - step * decay * gradient, entry.low), entry.high)
        carried += entry.carry * (moved - z[i])
        z[i] = moved
    z[block] = min(max(z[block] - carried, state.entries[block].low), state.entries[block].high)
