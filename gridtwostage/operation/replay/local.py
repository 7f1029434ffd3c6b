"""One period of the scheme `local`, whose controls carry their state from row to row."""

from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.switching import as_present
from gridtwostage.local.plan import local_plan, unswitched
from gridtwostage.local.simulation import ControlState, LocalControls
from gridtwostage.operation.feedback import GridOutcome, join, on_grid
from gridtwostage.operation.period import window_sampler
from gridtwostage.operation.positions import present_positions
from gridtwostage.operation.replay.switching import position_rows
from gridtwostage.operation.replay.truth import true_state
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.samplers import chunk_rows


class LocalPeriod(NamedTuple):
    plan: Plan
    outcome: GridOutcome
    positions: Ints
    operations: int
    memory: ControlState


def local_period(
    scenario: Scenario,
    history: Measurements,
    rows: Measurements,
    interval: float,
    memory: ControlState | None,
    device_mw: Floats,
) -> LocalPeriod:
    """`interval` is the usual time between rows. Each is judged as it stands halfway to the next."""
    feeder, error = scenario.feeder, metering_of(scenario).impedance_error
    present = (
        as_present(feeder.stepped_devices, memory.state[: len(feeder.stepped_devices)]) if memory else None
    )
    own = unswitched(replace(scenario, present=present or present_positions(scenario, None, history)))
    plan = local_plan(own, window_sampler(own, history).mean())
    controls = LocalControls(own, plan.z, error)
    memory, parts, positions, operations = deepcopy(memory) or controls.start(), [], [], 0
    for first in range(0, len(rows), size := chunk_rows(len(feeder))):
        chunk = rows[first : first + size]
        true = true_state(scenario, chunk) if scenario.metering else chunk.spread()
        moves = controls.follow(memory, true, times_of(chunk), interval / 2, device_mw[first : first + size])
        operations += int(moves.operations.sum())
        for start, stop in pairwise(np.union1d([0, len(chunk)], np.flatnonzero(moves.operations))):
            moved = replace(own, present=as_present(feeder.stepped_devices, moves.positions[start]))
            p, q = (each[start:stop] for each in (moves.p_mw, moves.q_mvar))
            parts.append(on_grid(replace(plan, scenario=moved), true[start:stop], p, q, error))
            positions.append(position_rows(scenario, moved.present, stop - start))
    outcome = join(parts)
    outcome.slots.cost_per_hour[:] += operations * scenario.cost_per_step * 3600 / (len(rows) * interval)
    return LocalPeriod(plan, outcome, np.concatenate(positions), operations, memory)
