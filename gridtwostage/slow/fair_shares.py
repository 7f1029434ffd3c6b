"""With fair curtailment: the share of its energy that each PV unit comes to lose under a plan."""

from dataclasses import replace

import numpy as np

from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.fairness import LossAccount, RunningAccount
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import DETERMINISTIC, Promise
from gridtwostage.slow.source import SlotSource
from gridtwostage.uncertainty.samplers import Stream, generator
from gridtwostage.uncertainty.tracking import UNTIMED_SECONDS

# The account settles within about a hundred slots.
_SLOTS = 256


def with_fair_shares(plan: Plan, source: SlotSource) -> Plan:
    if not (scenario := plan.scenario).is_fair:
        return plan
    stage = FastStage(scenario, plan.grid_model.unrelaxed.name, "auto", alone=True)
    samples, limits = source.draw(generator(scenario.seed, Stream.FAIRNESS), _SLOTS)
    held = plan if plan.promise is Promise.AVERAGE else replace(plan, scheme=DETERMINISTIC.name)
    account = RunningAccount(LossAccount.empty(len(scenario.pv)), np.full(_SLOTS, UNTIMED_SECONDS))
    dispatch_with(stage, held, samples, limits, account=account)
    return replace(plan, lost_shares=account.losses.lost_shares(scenario.fast.solar_mw, plan.lost_shares))
