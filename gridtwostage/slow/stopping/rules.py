"""Each reason to stop or to go on, as a rule of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

from gridtwostage.fast.pool import StagePool
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import Promise
from gridtwostage.slow import tuning
from gridtwostage.slow.loop import SaddleLoop
from gridtwostage.slow.source import SlotSource
from gridtwostage.slow.stopping.probe import Probe, probe

StopReason = Literal["converged", "iterations", "max_iterations", "infeasible", "deadline", "no_training"]


@dataclass(frozen=True)
class StoppingCheck:
    """What the last doubling showed."""

    plan: Plan
    probed: Callable[[], Probe]  # runs at most once, and only if a rule asks
    window: float  # its iterations
    tight_rate: float  # the share of them outside the tight band
    limit_rate: float  # and the share that broke the loose band or a line
    target: float  # for `tight_rate`
    limit_share: float  # and for `limit_rate`
    free: bool  # whether z moves

    @cached_property
    def found(self) -> Probe:
        return self.probed()


def promise_holds(check: StoppingCheck) -> bool:
    if check.plan.promise is Promise.AVERAGE:
        return check.found.mean_excess <= tuning.MEAN_TOLERANCE + tuning.ERRORS * check.found.mean_error
    return check.tight_rate <= check.target + tuning.ERRORS * math.sqrt(check.target / check.window)


def limits_hold(check: StoppingCheck) -> bool:
    """A limit that was broken lately is a rare event, whose rate only a long window shows."""
    rare = (
        check.limit_rate <= tuning.LIMITS_HOLD * check.limit_share and check.window * check.limit_share >= 1
    )
    # The sliding average of a run of zeros is zero only to its rounding.
    return not check.free or check.limit_rate < 1e-9 or rare


def cost_is_still(check: StoppingCheck) -> bool:
    expected = check.window * check.limit_share
    if check.limit_rate > tuning.LIMITS_BIND * check.limit_share and expected >= tuning.RARE_EVENTS:
        # The cost now follows how the few rare events happened to fall, and no doubling would still it.
        return True
    scenario = check.plan.scenario
    tolerance = (scenario.algorithm.tolerance or tuning.COST_TOLERANCE) * scenario.cost_scale_per_hour
    noise = min(tuning.ERRORS * check.found.cost_stderr, tuning.MOST_NOISE * tolerance)
    return abs(check.found.cost_change) <= tolerance + noise


def means_are_known(check: StoppingCheck, observations: float, last_iteration: int) -> bool:
    """Whether enough iterations lie behind the binding means to give them to within the tolerance."""
    needed = (check.found.binding_spread / tuning.MEAN_TOLERANCE) ** 2
    longest = min(tuning.RECORD_PASSES * observations, tuning.LONGEST_WINDOW_SHARE * last_iteration)
    return check.plan.promise is not Promise.AVERAGE or 2 * check.window >= min(needed, longest)


def is_hopeless(check: StoppingCheck, at_cap: bool) -> bool:
    return (at_cap and not promise_holds(check)) or (
        check.free and check.limit_rate > tuning.HOPELESS_LIMIT_RATE
    )


def violation_is_even(check: StoppingCheck) -> bool:
    """Whether the voltages with a multiplier are about equally far out, as at the least violation."""
    if check.plan.promise is not Promise.AVERAGE:
        return True
    room = tuning.EVEN_TOLERANCES * tuning.MEAN_TOLERANCE + tuning.EVEN_ERRORS * check.found.mean_error
    return check.found.mean_excess - check.found.priced_excess <= room


def judge_doubling(
    loop: SaddleLoop, pool: StagePool, source: SlotSource, earlier: Plan, may_converge: bool
) -> StopReason | None:
    """Whether the last doubling changed nothing and the constraints hold, or whether they never will."""
    plan, settings, seen = loop.plan(), loop.settings, loop.split(loop.average)
    found = partial(probe, pool, source, earlier, plan, loop.iteration)
    rates = float(seen["tight_violation"]), float(seen["limit_violation"])
    check = StoppingCheck(
        plan, found, loop.iteration / 2, *rates, settings.target, settings.limit_share, settings.free
    )
    if is_hopeless(check, loop.at_cap):
        # At such prices the slots flip between extremes, and the averaged multipliers may reproduce only one.
        uneven = loop.at_cap and not violation_is_even(check)
        if uneven and 2 * loop.iteration < loop.last_iteration and loop.lower_cap():
            return None
        patient = check.free and loop.iteration < min(loop.last_iteration // 2, tuning.PATIENCE)
        return None if patient else "infeasible"
    if not (may_converge and limits_hold(check) and promise_holds(check)):
        return None
    known = means_are_known(check, source.sampler.observations, loop.last_iteration)
    return "converged" if known and cost_is_still(check) else None
