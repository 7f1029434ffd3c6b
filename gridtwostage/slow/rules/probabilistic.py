"""Equation (30a), for the price ν of a violation, and the term that (30b) lacks."""

import math

from gridtwostage.arrays import Floats
from gridtwostage.compiled.jit import inner
from gridtwostage.fast.policy import PROBABILISTIC, premium
from gridtwostage.fast.slot import LOOSE, TIGHT, Answers, Request, next_bus_outside
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.slow import tuning
from gridtwostage.slow.rules.state import TrainingState, growth


@inner
def probabilistic_rule(state: TrainingState, outside: bool, decay: float) -> None:
    control, price = state.control[0], state.multipliers[0]
    excess = decay * (outside - control.target)
    if math.isnan(control.dual_step):
        price += (price + control.dual_floor) * growth(excess / math.sqrt(control.target))
        price = min(price, control.dual_cap)
    else:
        price += control.dual_step * excess
    state.multipliers[0] = max(price, 0.0)


@inner
def violation_price(state: TrainingState) -> float:
    """ν. With a promise for each bus, each has a multiplier, and ν is their sum."""
    if state.control[0].policy != PROBABILISTIC:
        return 0.0
    return state.control[0].dual_total if len(state.bus_weights) else state.multipliers[0]


@inner
def rule_for_each_bus(
    state: TrainingState, request: Request, row: int, v_squared: Floats, decay: float
) -> None:
    """As `probabilistic_rule`. The sum is held to the cap."""
    control, prices = state.control[0], state.multipliers
    rate, floor = decay / math.sqrt(control.target), control.dual_floor / len(prices)
    inside, outside = growth(-rate * control.target), growth(rate * (1 - control.target))
    shrink, total = control.dual_cap / max(control.dual_total, control.dual_cap), 0.0
    # A bus that starts to bind is likely to need a multiplier like the others'.
    floor += tuning.BUS_FLOOR_FROM_OTHERS * control.dual_total / len(prices)
    n = next_bus_outside(request, row, v_squared, 0)
    for bus in range(len(prices)):
        is_outside = n > 0 and request.terminal_bus[n] == bus
        n = next_bus_outside(request, row, v_squared, n) if is_outside else n
        prices[bus] = max(
            shrink * prices[bus] + (prices[bus] + floor) * (outside if is_outside else inside), 0.0
        )
        total += prices[bus]
    control.dual_total = total
    weigh_buses(prices, total, state.bus_weights)


@inner
def weigh_buses(prices: Floats, total: float, weights: Floats) -> None:
    """No bus is left with none, so that a large enough ν keeps them all."""
    for bus in range(len(prices)):
        weights[bus] = (prices[bus] / total if total > 0 else 0.0) + tuning.LEAST_BUS_WEIGHT / len(prices)


@inner
def pull_toward_feasible(state: TrainingState, answers: Answers) -> None:
    """Moving z makes some infeasible slots feasible, and each then saves ν less its premium.

    The slots' density at that edge is about their share over their mean slack s, so each infeasible slot adds
    (ν − premium) / mean(s) times the gradient of its s.
    """
    control, loose, tight = state.control[0], answers.summary[LOOSE], answers.summary[TIGHT]
    if not (control.repair and tight.solved and tight.tight_excess > TOLERANCE):
        return
    control.infeasible_slots += 1
    rate = tuning.GRADIENT_MEMORY / (control.infeasible_slots + tuning.FIRST_SLACK_WEIGHT)
    control.mean_slack += (tight.tight_excess - control.mean_slack) * rate
    saving = max(violation_price(state) - premium(tight, loose), 0.0) * loose.weight
    weight = (
        saving / max(control.mean_slack, tuning.LEAST_SLACK * control.spread) / state.constants.tight_penalty
    )
    for i in range(len(state.z)):
        energy = (loose.price - tight.price) * state.entries[i].supply
        state.gradient[i] += weight * (answers.gradient[TIGHT, i] - answers.gradient[LOOSE, i] - energy)
