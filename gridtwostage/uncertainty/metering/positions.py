"""The positions that a log gives for taps, capacitors and a stepped substation."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.switching import as_saved, known_position, position_key
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.sensors import BELIEVED_PU, column


def stepped_readings(scenario: Scenario, rows: Measurements) -> dict[str, Floats]:
    """By the keys of `Scenario.present`. A position that the device does not have is NaN, like a gap."""
    found = {}
    for stepped in scenario.feeder.stepped_devices if rows.sensors else ():
        for name, (low, high) in stepped.spans.items():
            if (key := position_key(stepped.kind, name)) in rows.sensors:
                series = column(rows, key).round()
                found[key] = np.where((series >= low) & (series <= high), series, np.nan)
    return found


def logged_positions(scenario: Scenario, rows: Measurements) -> dict[str, Floats]:
    found = stepped_readings(scenario, rows)
    if step := scenario.voltage.substation_step_pu:
        away = column(rows, "substation_voltage_pu") - 1
        found[SUBSTATION] = np.where(np.abs(away) < BELIEVED_PU, (away / step).round(), np.nan)
    return found


def position_runs(plan: Plan, rows: Measurements) -> list[tuple[slice, dict[str, int]]]:
    """Stretches of rows, each with the devices that are not where the plan has them. Empty if all are."""
    if not (readings := stepped_readings(plan.scenario, rows)) or plan.grid_model.is_relaxed:
        return []
    planned = as_saved(plan.scenario.feeder.stepped_devices) | plan.scenario.present | plan.positions
    expected = np.array([planned[key] for key in readings])
    table = np.column_stack(list(readings.values()))
    table = np.where(np.isnan(table), expected, table).astype(np.int64)
    if (table == expected).all():
        return []
    ends = pairwise([0, *(np.flatnonzero(np.diff(table, axis=0).any(axis=1)) + 1).tolist(), len(table)])
    return [
        (
            slice(a, b),
            {key: int(at) for key, at, own in zip(readings, table[a], expected, strict=True) if at != own},
        )
        for a, b in ends
    ]


def at_positions(plan: Plan, positions: dict[str, int]) -> Plan:
    """The plan as it acts with these devices there."""
    scenario, z = plan.scenario, plan.z.copy()
    now = scenario.present | plan.positions | positions
    for entry, n in scenario.switched.items():
        z[entry] = known_position(scenario.feeder.stepped_devices[n], now)
    return replace(plan, scenario=replace(scenario, present=now), z=z)
