"""Equation (25a): a multiplier for each side of each monitored voltage's mean."""

import math

from gridtwostage.arrays import Floats, Records
from gridtwostage.compiled.jit import inner
from gridtwostage.slow import tuning
from gridtwostage.slow.rules.state import TrainingState, growth, newest_weight


@inner
def average_rule(state: TrainingState, v_squared: Floats, limits: Records, decay: float) -> None:
    control, multipliers = state.control[0], state.multipliers
    size, automatic = len(v_squared), math.isnan(control.dual_step)
    floor = (tuning.FLOOR_FROM_OTHERS * control.dual_total + control.dual_floor) / math.sqrt(size)
    # A band that cannot be kept drives the multipliers to their cap. Shrinking all alike there, and forgiving
    # the violation that they have in common, leaves those of the plan with the least violation.
    capped = control.dual_total > tuning.FORGIVE_FROM * control.dual_cap
    forgiven = tuning.FORGIVEN_SHARE * max(control.priced_excess, 0.0) if capped else 0.0
    shrink = control.dual_cap / max(control.dual_total, control.dual_cap) if automatic else 1.0
    # The fast units' own response can swing a voltage by more than the samples do.
    share = decay / max(control.spread, math.sqrt(control.priced_square))
    total = priced = square = 0.0
    for n in state.monitored:
        for side in range(2):
            excess = v_squared[n] - limits[n].tight_high if side else limits[n].tight_low - v_squared[n]
            value = multipliers[side * size + n]
            priced, square = priced + value * excess, square + value * (excess - forgiven) ** 2
            if automatic:
                value = shrink * value + (value + floor) * growth(share * (excess - forgiven))
            else:
                value += control.dual_step * decay * excess
            multipliers[side * size + n] = value = max(value, 0.0)
            total += value
        state.voltage_price[n] = multipliers[size + n] - multipliers[n]
    weights, rate = (
        control.dual_total + control.dual_floor,
        newest_weight(tuning.EXCESS_MEMORY, control.iteration),
    )
    control.priced_excess += (priced / weights - control.priced_excess) * rate
    control.priced_square += (square / weights - control.priced_square) * rate
    control.dual_total = total
