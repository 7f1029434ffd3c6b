"""What a plan did on the real grid, and how that changes the next plan."""

import math
from dataclasses import dataclass, fields

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.injections import flow_under, line_excess
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.slot import TOLERANCE
from gridtwostage.fast.stage import FastStage
from gridtwostage.io.store.replay import SlotSeries
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import VoltageRules
from gridtwostage.uncertainty.samplers import chunk_rows

# The long-run share of violations to aim for, as a share of α. The rest is for surprises.
AIM = 0.6
# Debt is counted in periods' worth of α. This much of it halves the allowance and doubles the margin.
_DOUBLING = 10.0
_LEAST_DEBT, _MOST_DEBT = -5.0, 30.0
# The margin with no debt, as a share of the tight band's width.
MARGIN_SHARE = 0.0125


def next_debt(debt: float, rules: VoltageRules, violation_rate: float, periods: float) -> float:
    """Bounded, so that a calm night buys no licence and a bad hour does not tax the whole week."""
    return float(np.clip(debt + periods * (violation_rate / rules.alpha - AIM), _LEAST_DEBT, _MOST_DEBT))


def allowed_share(debt: float, rules: VoltageRules) -> float:
    """The share of the next period's samples that may leave the tight band."""
    return AIM * rules.alpha * 0.5 ** (max(debt, 0.0) / _DOUBLING)


def margin_pu(debt: float, rules: VoltageRules) -> float:
    return MARGIN_SHARE * (rules.tight.high_pu - rules.tight.low_pu) * 2 ** (debt / _DOUBLING)


@dataclass(frozen=True, eq=False)
class Outcome:
    slots: SlotSeries
    voltage_sum_pu: Floats  # per bus, over the slots that have a solution


def observe(plan: Plan, rows: Measurements, *, control: bool = True) -> Outcome:
    """Dispatch the rows and solve the AC power flow. Without `control`, inverters give all they have."""
    scenario, parts = plan.scenario, []
    stage, size = FastStage(scenario, plan.model, scenario.algorithm.solver), chunk_rows(len(scenario.feeder))
    for start in range(0, len(rows), size):
        samples = rows[start : start + size].spread()
        if control:
            answer = dispatch_with(stage, plan, samples)
            pv_mw, pv_mvar = answer.pv_mw, answer.pv_mvar
        else:
            pv_mw = np.minimum(samples.solar_mw, [unit.inverter_mva for unit in scenario.pv])
            pv_mvar = np.zeros_like(pv_mw)
        parts.append(_on_grid(plan, samples, pv_mw, pv_mvar))
    return join(parts)


def join(parts: list[Outcome]) -> Outcome:
    series = (np.concatenate([getattr(part.slots, f.name) for part in parts]) for f in fields(SlotSeries))
    return Outcome(SlotSeries(*series), np.sum([part.voltage_sum_pu for part in parts], axis=0))


def _on_grid(plan: Plan, samples: Samples, pv_mw: Floats, pv_mvar: Floats) -> Outcome:
    scenario, prices, rules = plan.scenario, plan.scenario.prices, plan.scenario.voltage
    flow = flow_under(scenario, plan.z, samples, pv_mw, pv_mvar)
    surplus = -samples.load_mw
    np.add.at(surplus.T, scenario.pv_buses, pv_mw.T)
    paid = prices.pv_surplus * np.maximum(surplus[:, np.unique(scenario.pv_buses)], 0).sum(axis=1)
    deviation = flow.import_mw - plan.block_mw
    cost = plan.slow_cost_per_hour + np.maximum(prices.buy * deviation, prices.sell * deviation) + paid
    lowest, highest = flow.v_squared[:, 1:].min(axis=1), flow.v_squared[:, 1:].max(axis=1)
    solved = np.isfinite(cost + lowest)
    tight, loose = (
        ~solved | (lowest < low - TOLERANCE) | (highest > high + TOLERANCE)
        for low, high in (rules.tight.squared, rules.loose.squared)
    )
    overloaded = ~solved | (line_excess(scenario, flow.p_mw, flow.q_mvar) > TOLERANCE).any(axis=1)
    curtailed = np.maximum(samples.solar_mw - pv_mw, 0).sum(axis=1)
    numbers = np.where(solved, [lowest, highest, flow.import_mw, cost, curtailed], math.nan)
    slots = SlotSeries(
        np.sqrt(numbers[0]), np.sqrt(numbers[1]), numbers[2], numbers[3], numbers[4], tight, loose, overloaded
    )
    return Outcome(slots, np.sqrt(flow.v_squared[solved]).sum(axis=0))
