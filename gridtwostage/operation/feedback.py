"""What a plan did on the real grid, and how that changes the next plan."""

import math
from dataclasses import dataclass, fields

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.stage import FastStage
from gridtwostage.io.store.replay import SlotSeries
from gridtwostage.operation import tuning
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE, leaves, line_excess
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import VoltageRules
from gridtwostage.problem.settlement import slot_cost
from gridtwostage.uncertainty.samplers import chunk_rows


def next_debt(debt: float, rules: VoltageRules, violation_rate: float, periods: float) -> float:
    return float(
        np.clip(
            debt + periods * (violation_rate / rules.alpha - tuning.AIM), tuning.LEAST_DEBT, tuning.MOST_DEBT
        )
    )


def allowed_share(debt: float, rules: VoltageRules) -> float:
    """The share of the next period's samples that may leave the tight band."""
    return tuning.AIM * rules.alpha * 0.5 ** (max(debt, 0.0) / tuning.DEBT_DOUBLING)


def margin_pu(debt: float, rules: VoltageRules) -> float:
    return (
        tuning.MARGIN_SHARE * (rules.tight.high_pu - rules.tight.low_pu) * 2 ** (debt / tuning.DEBT_DOUBLING)
    )


@dataclass(frozen=True, eq=False)
class Observed:
    slots: SlotSeries
    voltage_sum_pu: Floats  # per bus, over the slots that have a solution


def observe(plan: Plan, rows: Measurements, *, control: bool = True) -> Observed:
    """Dispatch the rows and solve the AC power flow. Without `control`, inverters give all they have."""
    scenario, parts = plan.scenario, []
    stage, size = FastStage(scenario, plan.model, scenario.algorithm.solver), chunk_rows(len(scenario.feeder))
    for start in range(0, len(rows), size):
        samples = rows[start : start + size].spread()
        if control:
            answer = dispatch_with(stage, plan, samples)
            pv_mw, pv_mvar = answer.pv_mw, answer.pv_mvar
        else:
            pv_mw = np.minimum(samples.solar_mw, scenario.fast.rating_mva)
            pv_mvar = np.zeros_like(pv_mw)
        parts.append(_on_grid(plan, samples, pv_mw, pv_mvar))
    return join(parts)


def join(parts: list[Observed]) -> Observed:
    series = (np.concatenate([getattr(part.slots, f.name) for part in parts]) for f in fields(SlotSeries))
    return Observed(SlotSeries(*series), np.sum([part.voltage_sum_pu for part in parts], axis=0))


def _on_grid(plan: Plan, samples: Samples, pv_mw: Floats, pv_mvar: Floats) -> Observed:
    scenario, rules = plan.scenario, plan.scenario.voltage
    flow = flow_under(scenario, plan.z, samples, pv_mw, pv_mvar)
    cost = slot_cost(scenario, plan.z, samples.load_mw, pv_mw, flow.import_mw)
    monitored = flow.v_squared[:, scenario.monitored]
    lowest, highest, solved = monitored.min(axis=1), monitored.max(axis=1), np.isfinite(cost)
    tight, loose = (leaves(scenario, flow.v_squared, band) for band in (rules.tight, rules.loose))
    overloaded = ~solved | (line_excess(scenario, flow.p_mw, flow.q_mvar) > TOLERANCE).any(axis=1)
    curtailed = np.maximum(samples.solar_mw - pv_mw, 0).sum(axis=1)
    numbers = np.where(solved, [lowest, highest, flow.import_mw, cost, curtailed], math.nan)
    slots = SlotSeries(
        np.sqrt(numbers[0]), np.sqrt(numbers[1]), numbers[2], numbers[3], numbers[4], tight, loose, overloaded
    )
    return Observed(slots, np.sqrt(flow.v_squared[solved]).sum(axis=0))
