"""A scheme's totals over a replay, and its verdict."""

import math

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.io.store.replay import (
    Recording,
    Totals,
)
from gridtwostage.operation.feedback import GridOutcome
from gridtwostage.operation.replay.connection import connection_totals, outside_limits
from gridtwostage.problem.connection import CONNECTION_KEY
from gridtwostage.problem.promise import ObservedRates, keeps
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import LOCAL, SCHEMES, Promise


def total_up(
    scenario: Scenario,
    name: str,
    outcome: GridOutcome,
    recording: Recording,
    unconverged: int,
    operations: int = 0,
) -> Totals:
    slots, rules, solved = outcome.slots, scenario.voltage, np.isfinite(outcome.slots.cost_per_hour)

    def integral(values: Floats) -> float:
        return float((values * recording.hours)[solved].sum())

    hours, available = integral(np.ones(len(solved))), integral(recording.solar_mw)
    cost, curtailed = integral(slots.cost_per_hour), integral(slots.curtailed_mw)
    means = outcome.voltage_sum_pu[scenario.monitored] / (solved.sum() or math.nan)
    tight_rate = float(slots.outside_tight.mean())
    promise = SCHEMES.get(name, LOCAL).promise  # no control is held to α, as local control is
    against_alpha = float(outcome.against_alpha.max() / len(solved))
    counted = against_alpha if promise is Promise.PROBABILISTIC else tight_rate
    broken, parts = slots.outside_loose | slots.overloaded, {}
    if scenario.grid_connection:
        broken |= outside_limits(scenario, recording, slots.import_mw)
        parts[CONNECTION_KEY] = connection_totals(scenario, recording, slots.import_mw)
        cost += parts[CONNECTION_KEY].get("demand_charge", 0.0)
    seen = ObservedRates(means, counted, float(broken.mean()))
    return Totals(
        slots=len(solved),
        hours=float(recording.hours.sum()),
        cost=cost,
        cost_per_hour=cost / hours if hours else math.nan,
        curtailed_mwh=curtailed,
        curtailed_share=curtailed / available if available else 0.0,
        tight_violation_rate=tight_rate,
        loose_violation_rate=float(slots.outside_loose.mean()),
        line_overload_rate=float(slots.overloaded.mean()),
        failed_slots=int((~solved).sum()),
        min_mean_voltage_pu=float(means.min()),
        max_mean_voltage_pu=float(means.max()),
        promise_kept=keeps(promise, scenario, seen),
        unconverged_periods=unconverged,
        switching_operations=operations,
        worst_bus_rate=against_alpha if rules.alpha_per == "bus" else None,
        parts=parts,
    )
