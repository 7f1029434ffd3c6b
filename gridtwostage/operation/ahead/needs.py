"""What the feeder will ask of its scheduled devices: sun that only they can take, and voltage support."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.fast.slot import TIGHT, Request
from gridtwostage.fast.stage import FastStage
from gridtwostage.grid.switches import TAPS
from gridtwostage.operation import tuning
from gridtwostage.problem.market import Prices
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario


class Needs(NamedTuple):
    """Rows × devices, but for the last."""

    spare_mw: Floats
    needed_mw: Floats
    curtailed_mw: Floats  # with the devices idle


def grid_needs(scenario: Scenario, z: Floats, samples: Samples, starts: Floats) -> Needs:
    """Each row is solved with stored energy worth little and its delivery very dear.

    A device then takes only what would be curtailed, and delivers only what the band needs. The substation
    and the regulators are first moved to where that is least, as that period's own plan will do.
    """
    price, count = scenario.price_scale, len(scenario.devices)
    switching = scenario.switching and replace(scenario.switching, max_steps=None)
    probed = replace(scenario, prices=Prices(None, price, price), schedules=(), switching=switching)
    space, stage = probed.slow, FastStage(probed, scenario.model, "auto")
    z = space.moved(z, ENERGY_PRICE, tuning.SPARE_PRICE * price)
    request = stage.request(z, np.zeros(len(scenario.feeder)), samples)
    found = np.zeros((len(samples), count + 1))
    request.ranges["cost_per_mwh"], request.ranges["target_mw"] = tuning.NEED_PRICE * price, 0.0
    for row, start in enumerate(starts.tolist()):
        for own, device in zip(request.ranges, scenario.devices, strict=True):
            own["low_mw"], own["high_mw"] = device.range_during(start, start + tuning.NEED_SECONDS)
        request.z[:] = z
        found[row] = _least_use(stage, request, row)
    spare, needed = np.maximum(-found[:, :count], 0), np.maximum(found[:, :count], 0)
    # What is left at this size is the solver's rounding.
    least = tuning.LEAST_NEED * scenario.fast.size_mw[-count:]
    return Needs(spare * (spare > least), needed * (needed > least), found[:, -1] + spare.sum(axis=1))


def _least_use(stage: FastStage, request: Request, row: int) -> Floats:
    """The devices' powers and then the sun curtailed, by halving steps against the slot's gradient."""
    scenario, z, terms = stage.scenario, request.z, stage.work.terms
    space, solar = scenario.slow, len(scenario.pv)
    moved = np.array([space.substation, *space.places(TAPS)])
    best, step = (np.inf, np.zeros(len(scenario.devices) + 1)), (space.high - space.low)[moved] / 2
    available = np.minimum(request.available_mw[row], scenario.fast.rating_mva[:solar]).sum()
    for _ in range(tuning.NEED_HALVINGS):
        if not stage.solve(request, row, TIGHT):
            break
        p, summary = stage.answers.p_mw[TIGHT], stage.answers.summary[TIGHT]
        curtailed = max(available - p[:solar].sum(), 0.0)
        use = curtailed + np.abs(p[solar:]) @ np.where(p[solar:] > 0, tuning.NEED_PRICE, 1.0)
        use += max(summary.tight_excess, 0.0) * terms.tight_penalty / terms.price_scale
        best = min(best, (use, np.append(p[solar:], curtailed)), key=lambda pair: pair[0])
        if use < tuning.LEAST_NEED * scenario.fast.size_mw[solar:].min() or not step.any():
            break
        z[moved] -= step * np.sign(stage.answers.gradient[TIGHT, moved])
        z[:], step = space.clip(z), step / 2
    return best[1]
