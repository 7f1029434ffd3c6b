"""What a plan did on the real grid, and how that changes the next plan."""

import math
from dataclasses import dataclass, fields

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.controller import Controller
from gridtwostage.io.store.replay import SlotSeries
from gridtwostage.operation import tuning
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import (
    BANDS,
    TOLERANCE,
    counted_against_alpha,
    leaves,
    line_excess,
    worst_overload,
)
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import VoltageRules
from gridtwostage.problem.settlement import slot_cost
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.margin_feedback import AIM
from gridtwostage.uncertainty.samplers import chunk_rows


def next_debt(debt: float, rules: VoltageRules, violation_rate: float, periods: float) -> float:
    return float(
        np.clip(debt + periods * (violation_rate / rules.alpha - AIM), tuning.LEAST_DEBT, tuning.MOST_DEBT)
    )


def allowed_share(debt: float, rules: VoltageRules) -> float:
    """The share of the next period's samples that may leave the tight band."""
    return AIM * rules.alpha * 0.5 ** (max(debt, 0.0) / tuning.DEBT_DOUBLING)


def margin_pu(debt: float, rules: VoltageRules) -> float:
    return (
        tuning.MARGIN_SHARE * (rules.tight.high_pu - rules.tight.low_pu) * 2 ** (debt / tuning.DEBT_DOUBLING)
    )


@dataclass(frozen=True, eq=False)
class GridOutcome:
    slots: SlotSeries
    voltage_sum_pu: Floats  # per bus, over the slots that have a solution
    against_alpha: Floats  # the count of slots outside the tight band; see `counted_against_alpha`
    unit_mw: Floats  # (available, lost) × PV units, summed over the slots that have a solution
    device_mw: Floats  # slots × scheduled devices


def observe(
    plan: Plan,
    rows: Measurements,
    *,
    uncontrolled_mw: Floats | None = None,
    recent: DispatchState | None = None,
) -> GridOutcome:
    """Dispatch the rows and solve the AC power flow.

    With rows × devices of `uncontrolled_mw` nothing is dispatched, and the inverters give all they have.
    """
    scenario, parts = plan.scenario, []
    controller, size = (
        Controller(plan, scenario.algorithm.solver, recent=recent),
        chunk_rows(len(scenario.feeder)),
    )
    for start in range(0, len(rows), size):
        samples = rows[start : start + size].spread()
        if uncontrolled_mw is None:
            answer = controller.dispatch_loads(rows[start : start + size])
            parts.append(on_grid(plan, samples, answer.p_mw, answer.q_mvar))
        else:
            parts.append(
                on_grid(
                    plan,
                    samples,
                    *scenario.fast.uncontrolled(samples.solar_mw, uncontrolled_mw[start : start + size]),
                )
            )
    return join(parts)


def join(parts: list[GridOutcome]) -> GridOutcome:
    series = (np.concatenate([getattr(part.slots, f.name) for part in parts]) for f in fields(SlotSeries))
    sums = (
        np.sum([getattr(part, name) for part in parts], axis=0)
        for name in ("voltage_sum_pu", "against_alpha", "unit_mw")
    )
    return GridOutcome(
        SlotSeries(*series),
        next(sums),
        next(sums),
        next(sums),
        np.concatenate([part.device_mw for part in parts]),
    )


def on_grid(plan: Plan, samples: Samples, p_mw: Floats, q_mvar: Floats, error: float = 0.0) -> GridOutcome:
    """`error` is the share by which the real impedances exceed the feeder's."""
    scenario = plan.scenario
    flow = flow_under(scenario, plan.z, samples, p_mw, q_mvar, error=error)
    cost = slot_cost(scenario, plan.z, samples.load_mw, p_mw, flow.import_mw)
    monitored = flow.v_squared[:, scenario.monitored]
    lowest, highest, solved = monitored.min(axis=1), monitored.max(axis=1), np.isfinite(cost)
    tight, loose = (leaves(scenario, flow.v_squared, band) for band in BANDS)
    overloaded = ~solved | (
        worst_overload(scenario, line_excess(scenario, flow.p_mw, flow.q_mvar)) > TOLERANCE
    )
    lost = np.maximum(samples.solar_mw - p_mw[:, : len(scenario.pv)], 0)
    curtailed, by_unit = lost.sum(axis=1), np.array([samples.solar_mw, lost])[:, solved].sum(axis=1)
    numbers = np.where(solved, [lowest, highest, flow.import_mw, cost, curtailed], math.nan)
    slots = SlotSeries(
        np.sqrt(numbers[0]), np.sqrt(numbers[1]), numbers[2], numbers[3], numbers[4], tight, loose, overloaded
    )
    counts = counted_against_alpha(scenario, flow.v_squared).sum(axis=0, dtype=float)
    return GridOutcome(
        slots,
        np.sqrt(flow.v_squared[solved]).sum(axis=0),
        counts,
        by_unit,
        np.nan_to_num(p_mw[:, len(scenario.pv) :]),
    )
