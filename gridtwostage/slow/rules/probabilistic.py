"""Equation (30a), for the price ν of a violation, and the term that (30b) lacks."""

import math

from gridtwostage.fast.slot import LOOSE, TIGHT, Answers
from gridtwostage.jit import inner
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.slow import tuning
from gridtwostage.slow.rules.learner import Learner, growth


@inner
def probabilistic_rule(learner: Learner, outside: bool, decay: float) -> None:
    control, price = learner.control[0], learner.multipliers[0]
    excess = decay * (outside - control.target)
    if math.isnan(control.dual_step):
        price += (price + control.dual_floor) * growth(excess / math.sqrt(control.target))
        price = min(price, control.dual_cap)
    else:
        price += control.dual_step * excess
    learner.multipliers[0] = max(price, 0.0)


@inner
def pull_toward_feasible(learner: Learner, answers: Answers) -> None:
    """Moving z makes some infeasible slots feasible, and each then saves ν less its premium.

    The slots' density at that edge is about their share over their mean slack s, so each infeasible slot adds
    (ν − premium) / mean(s) times the gradient of its s.
    """
    control, loose, tight = learner.control[0], answers.summary[LOOSE], answers.summary[TIGHT]
    if not (control.repair and tight.solved and tight.tight_excess > TOLERANCE):
        return
    control.infeasible_slots += 1
    rate = tuning.GRADIENT_MEMORY / (control.infeasible_slots + tuning.FIRST_SLACK_WEIGHT)
    control.mean_slack += (tight.tight_excess - control.mean_slack) * rate
    saving = max(learner.multipliers[0] - (tight.cost - loose.cost), 0.0)
    weight = (
        saving / max(control.mean_slack, tuning.LEAST_SLACK * control.spread) / learner.terms.tight_penalty
    )
    for i in range(len(learner.z)):
        energy = (loose.price - tight.price) * learner.entries[i].supply
        learner.gradient[i] += weight * (answers.gradient[TIGHT, i] - answers.gradient[LOOSE, i] - energy)
