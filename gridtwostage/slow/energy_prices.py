"""With the rest of a plan final, set the price of each device's energy so that it keeps to its target.

A device may go from idle to full power within 1% of the price, so training's own steps leave it a few percent
of its power off. The mean stored power rises with the price, and a secant search finds where it is zero.
"""

import math
from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.pool import StagePool
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.slow import tuning
from gridtwostage.slow.source import SlotSource
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.simulation import Simulation
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator


def level_energy(pool: StagePool, plan: Plan, sampler: Sampler, samples: int) -> tuple[Plan, bool]:
    """The plan with those prices, and whether they do keep every device there on these many samples."""
    scenario, space = plan.scenario, plan.scenario.slow
    entries, rows = space.entries_of(ENERGY_PRICE), chunk_rows(len(scenario.feeder))
    simulation = (
        Simulation(Observer(plan), plan.margin_model.meter_statistics.impedance_centre)
        if plan.margin_model
        else None
    )
    source, nearest = SlotSource(sampler, True, simulation), bool(plan.margin_model) and plan.trains_z

    def drift(trial: Plan) -> Floats:
        """Each device's mean drift, as a share of its rating."""

        def stored(stage: FastStage, chunk: int) -> Floats:
            rng = generator(scenario.seed, Stream.ENERGY_PRICES, chunk)
            # Where a slot has two local optima, the slot before decides, and must not be its mirror image.
            (slots, limits), order = source.draw(rng, rows), rng.permutation(rows)
            found = dispatch_with(
                stage, trial, slots[order], None if limits is None else limits[order], nearest
            )
            return scenario.fast.drift_mw(found.p_mw[found.summary.solved == 1])

        each = np.concatenate(list(pool.map(stored, math.ceil(samples / rows))))
        found = each.sum(axis=0) / max(len(each), 1) / scenario.fast.size_mw[scenario.fast.solar :]
        # No price can mend what is left at the end of its range. The verdict reports that.
        at_end = np.where(found < 0, space.high[entries], space.low[entries]) - trial.z[entries]
        return np.where(np.abs(at_end) < tuning.LEVEL_AIM * scenario.price_scale, 0.0, found)

    # A device's own stiffness bounds the slope, so a step at that slope never passes the root.
    steepest = 1 / (scenario.fast.ranges["stiffness"] * scenario.price_scale)
    slope, now = steepest, drift(plan)
    best, least = plan, np.abs(now).max()
    for _ in range(tuning.LEVELLING_ROUNDS):
        if least <= tuning.LEVEL_AIM:
            break
        moved = replace(plan, z=space.moved(plan.z, ENERGY_PRICE, plan.z[entries] - now / slope))
        step, then = (moved.z - plan.z)[entries], drift(moved)
        secant = np.divide(then - now, step, out=slope.copy(), where=step != 0)
        plan, now, slope = moved, then, np.clip(secant, slope / tuning.LEVELLING_GROWTH, steepest)
        if np.abs(now).max() < least:
            best, least = plan, np.abs(now).max()
    return best, bool(least <= tuning.STORED_TOLERANCE)
