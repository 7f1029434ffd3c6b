"""What the feeder will ask of its scheduled devices, and what it will allow them, from slots on its model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.devices.roles import ENERGY_PRICE, PowerRange
from gridtwostage.fast.slot import TIGHT, Request
from gridtwostage.fast.stage import FastStage
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.operation import tuning
from gridtwostage.operation.ahead.day import step_seconds
from gridtwostage.problem.connection import GridConnection
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.market import Prices
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.observer import Observer


class Needs(NamedTuple):
    """One row for each step of the look ahead. The first three have a column for each device."""

    spare_mw: Floats  # of sun that only the device can take
    needed_mw: Floats  # that it must deliver to hold the voltage
    headroom_mw: Floats  # that it can take within the band and the ratings
    curtailed_mw: Floats  # with the devices idle
    losses_mw: Floats  # likewise, where the connection's limits or its peak make them matter
    margins_mw: Floats  # on the export limit and the import limit


def grid_needs(
    scenario: Scenario, z: Floats, history: Measurements, seconds: Floats, totals: Floats, last: Plan | None
) -> Needs:
    """For steps with these starts, and these totals of load and sun. The margins are the last plan's.

    The needs are worked out once for each group of steps, at its highest net load.
    """
    (load, sun), count = totals.T, len(scenario.devices)
    group = np.arange(len(load)) // math.ceil(tuning.NEED_SECONDS / step_seconds(scenario))
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    net, means = (
        np.maximum.reduceat(load - sun, firsts),
        np.add.reduceat(totals.T, firsts, axis=1) / np.bincount(group),
    )
    samples = _spread(
        scenario, history, np.where(net > 0, tuning.NEED_MARGIN * (net + means[1]), means[0]), means[1]
    )
    narrowed = Observer(last).estimate(samples).limits if last and last.margin_model else None
    margins, losses = np.zeros((len(samples), 2)), np.zeros(len(samples))
    if narrowed is not None:
        margins = np.column_stack([narrowed[name][:, 0] for name in ("export_margin_mw", "import_margin_mw")])
    if scenario.grid_connection:
        usual, idle = _spread(scenario, history, *means), np.zeros((len(samples), len(scenario.fast)))
        given = scenario.fast.delivered(usual.solar_mw, idle, usual.solar_mw)
        losses = np.nan_to_num(flow_under(scenario, z, usual, *given).losses_mw)
    found, headroom = np.zeros((len(samples), count + 1)), np.full((len(samples), count), np.inf)
    if count:
        probe = _Probe(scenario, z, samples, seconds[firsts])
        found, headroom = probe.least_use(), probe.headroom(narrowed)
    # What is left at this size is the solver's rounding.
    least = tuning.LEAST_NEED * scenario.fast.size_mw[scenario.fast.solar :]
    power = np.where(np.abs(found[:, :count]) > least, found[:, :count], 0.0)
    spare, relief = np.maximum(-power, 0), tuning.NEED_RELIEF * (net[group] - (load - sun))
    sunny = np.divide(sun, means[1][group], out=np.zeros(len(sun)), where=means[1][group] > 0)
    return Needs(
        spare[group] * sunny[:, None],
        np.maximum(power[group] - relief[:, None], 0),
        headroom[group],
        (found[:, -1] + spare.sum(axis=1))[group] * sunny,
        losses[group],
        margins[group],
    )


def _spread(scenario: Scenario, history: Measurements, load_mw: Floats, solar_mw: Floats) -> Samples:
    """Totals, with the loads shared as they are now and the sun by the units' ratings."""
    present, sizes = history.spread(history.values.mean(axis=0, keepdims=True)), scenario.fast.solar_mw
    shape = present if present.load_mw.sum() > 0 else scenario.feeder
    level = load_mw[:, None] / (shape.load_mw.sum() or 1.0)
    return Samples(
        solar_mw[:, None] * sizes / (sizes.sum() or 1.0), level * shape.load_mw, level * shape.load_mvar
    )


class _Probe:
    """Solves each row with the substation and the regulators at their best, as its period's plan will."""

    def __init__(self, scenario: Scenario, z: Floats, samples: Samples, starts: Floats) -> None:
        price, self.samples = scenario.price_scale, samples
        self.scenario = replace(
            scenario,
            prices=Prices(None, price, price),
            schedules=(),
            switching=scenario.switching and replace(scenario.switching, max_steps=None),
            grid_connection=GridConnection(),
        )
        self.stage, self.z = FastStage(self.scenario, scenario.model, "auto"), self.scenario.slow.clip(z)
        each = [
            [own.range_during(start, start + tuning.NEED_SECONDS) for own in scenario.devices]
            for start in starts.tolist()
        ]
        self.low, self.high = np.moveaxis(np.array(each), 2, 0)

    def least_use(self) -> Floats:
        """Rows of the devices' powers and then the sun curtailed, with energy worth little and delivery dear.

        A device then takes only what would be curtailed, and delivers only what the band needs.
        """
        request = self._request(None, tuning.SPARE_PRICE, PowerRange._field_defaults["stiffness"])
        return np.array([self._best(request, row, self.high[row], 0.0) for row in range(len(self.samples))])

    def headroom(self, limits: Records) -> Floats:
        """With the devices that ask for it taking all that they can, and the others idle."""
        asks = np.array([device.CHECKS_HEADROOM for device in self.scenario.devices])
        request, found = self._request(limits, tuning.HEADROOM_PRICE, 1.0), np.full(self.low.shape, np.inf)
        self.low *= asks
        for row in np.flatnonzero(self.low.any(axis=1)).tolist():
            taken = -self._best(request, row, 0 * self.high[row], self.low[row])[:-1]
            is_held = asks & (taken < (tuning.LEAST_NEED - 1) * self.low[row])
            found[row, is_held] = taken[is_held].clip(0)
        return found

    def _request(self, limits: Records, worth: float, stiffness: float) -> Request:
        """`worth` is that of the devices' energy, in price scales."""
        scenario, request = (
            self.scenario,
            self.stage.request(self.z.copy(), np.zeros(len(self.scenario.feeder)), self.samples, limits),
        )
        self.z[scenario.slow.entries_of(ENERGY_PRICE)] = worth * scenario.price_scale
        ranges, request.connection["has_rules"] = request.ranges, 0
        ranges["cost_per_mwh"], ranges["target_mw"], ranges["stiffness"] = (
            tuning.NEED_PRICE * scenario.price_scale,
            0.0,
            stiffness,
        )
        return request

    def _best(self, request: Request, row: int, high: Floats, wanted: Floats | float) -> Floats:
        """The devices' powers and then the sun curtailed, by halving steps against the slot's gradient."""
        stage, z, constants, fast = self.stage, request.z, self.stage.work.constants, self.scenario.fast
        space, solar, z[:] = self.scenario.slow, fast.solar, self.z
        request.ranges["low_mw"], request.ranges["high_mw"] = self.low[row], high
        moved = np.array([space.substation, *space.entries_of(TAPS)])
        best, step = (np.inf, np.append(wanted + 0 * high, 0.0)), (space.high - space.low)[moved] / 2
        available = np.minimum(request.available_mw[row], fast.rating_mva[:solar]).sum()
        for _ in range(tuning.NEED_HALVINGS):
            if not stage.solve(request, row, TIGHT):
                break
            p, summary = stage.answers.p_mw[TIGHT], stage.answers.summary[TIGHT]
            curtailed, away = max(available - p[:solar].sum(), 0.0), p[solar:] - wanted
            use = curtailed + np.abs(away) @ np.where(away > 0, tuning.NEED_PRICE, 1.0)
            use += max(summary.tight_excess, 0.0) * constants.tight_penalty / constants.price_scale
            best = min(best, (use, np.append(p[solar:], curtailed)), key=lambda pair: pair[0])
            if use < tuning.LEAST_NEED * fast.size_mw[solar:].min() or not step.any():
                break
            z[moved] -= step * np.sign(stage.answers.gradient[TIGHT, moved])
            z[moved], step = space.clip(z)[moved], step / 2
        return best[1]
