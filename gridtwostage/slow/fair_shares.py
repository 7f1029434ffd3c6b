"""With fair curtailment: the share of its energy that each PV unit comes to lose under a plan."""

from dataclasses import replace

import numpy as np

from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.fairness import lost_share
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import DETERMINISTIC, Promise
from gridtwostage.slow.source import SlotSource
from gridtwostage.uncertainty.samplers import Stream, generator

# The account is run over this many rounds of this many slots. The shares then move by under a point.
_ROUNDS, _SLOTS = 64, 4


def with_fair_shares(plan: Plan, source: SlotSource) -> Plan:
    """Later rounds count for more, since the first ones start from weights that do not fit."""
    if not (scenario := plan.scenario).is_fair:
        return plan
    stage = FastStage(scenario, plan.grid_model.unrelaxed.name, "auto", alone=True)
    samples, limits = source.draw(generator(scenario.seed, Stream.FAIRNESS), _ROUNDS * _SLOTS)
    held = plan if plan.promise is Promise.AVERAGE else replace(plan, scheme=DETERMINISTIC.name)
    available = _ROUNDS * _SLOTS * samples.solar_mw.mean(axis=0)
    lost = available * (0.0 if plan.lost_shares is None else plan.lost_shares)
    for turn in range(_ROUNDS):
        rows, shares = slice(turn * _SLOTS, (turn + 1) * _SLOTS), lost_share(available, lost)
        found = dispatch_with(
            stage, replace(held, lost_shares=shares), samples[rows], None if limits is None else limits[rows]
        )
        sun = samples.solar_mw[rows]
        available = available + (turn + _ROUNDS / 4) * sun.sum(axis=0)
        lost = lost + (turn + _ROUNDS / 4) * np.fmax(sun - found.pv_mw, 0).sum(axis=0)
    return replace(plan, lost_shares=lost_share(available, lost))
