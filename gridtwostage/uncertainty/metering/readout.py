"""From rows of readings, in their order, to estimates: leaving out what does not work, and saying so."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, equal_runs
from gridtwostage.messages import list_names
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.uncertainty.metering.coverage import Coverage, coverage_of, metering_of
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.follower import Follower
from gridtwostage.uncertainty.metering.load_meters import load_faults, net_of_losses
from gridtwostage.uncertainty.metering.observer import Estimate, Observer, Readings
from gridtwostage.uncertainty.metering.sensors import FAULTS, WORKS, measured_output
from gridtwostage.uncertainty.metering.voltage_meters import ScreenedReadings, VoltageMeters

# Sets of working load meters to keep the margins of.
_KEPT_COVERAGES = 4
_WIDER = "The margins are wider, at a cost; to plan for that,"


class EstimatedRows(NamedTuple):
    """Rows in which the same meters work."""

    first: int
    estimate: Estimate
    lacking: bool  # whether a meter that the plan counts on is not among them


class Readout:
    """For one plan, and rows with the columns of `layout`."""

    def __init__(self, plan: Plan, layout: Measurements, recent: DispatchState) -> None:
        self.plan, self.scenario, self.recent, buses = plan, plan.scenario, recent, plan.scenario.feeder.buses
        planned, given = coverage_of(plan.scenario), coverage_of(plan.scenario, layout)
        # No meter is used that the plan did without, so that the margins are those that it was calibrated on.
        kept = tuple(bus for bus in planned.loads or () if given.loads is None or bus in given.loads)
        given = replace(
            given,
            loads=given.loads if planned.loads is None else kept,
            reactive=given.reactive and planned.reactive,
        )
        if given.loads != planned.loads:
            lost = [buses[bus] for bus in planned.loads or () if bus not in kept]
            which = f"the loads at {list_names(lost)}" if lost else "each load"
            recent.note("loads", f"the rows do not give {which}. {_WIDER} correct `metering.loads`")
        if given.reactive != planned.reactive:
            recent.note(
                "reactive", f"the rows give no reactive load. {_WIDER} set `metering.reactive: false`"
            )
        self._planned, self._given = planned, given
        self._load_meters = [bus for bus in given.loads or () if f"load_{buses[bus]}_mw" in layout.sensors]
        self._observer = lru_cache(_KEPT_COVERAGES)(partial(Observer, plan))
        self.meters = VoltageMeters(self._observer(given), recent.voltages)
        self._counted_on = np.isin(self.meters.meters, self.meters.observer.coverage.meters)
        self._reads_meters = bool(self.meters.meters) or "substation_voltage_pu" in layout.sensors
        self.screened: ScreenedReadings | None = None  # the readings of the last rows
        self.follower = Follower(self.meters, layout, recent)
        # Of the last row: (MW, Mvar) × units, as measured or as told.
        self.output = np.full((2, len(plan.scenario.fast)), np.nan)

    def read(self, rows: Measurements, *, live: bool) -> Iterator[EstimatedRows]:
        """With `live` there is one row, and it shows the effect of the set-points that were sent."""
        acting, sought = self.recent.acting(metering_of(self.scenario).delay_seconds) if live else None, None
        if self._reads_meters or rows.from_import or (live and self.follower.has_output):
            output = self._output(rows, acting)
            rows = net_of_losses(self.scenario, self.plan.z, rows, *output)
            self.output = np.array(output)[:, -1]
        samples, runs = rows.spread(), self._by_working_loads(rows)
        shown = _stacked([self._observer(coverage).view.shown(samples[part]) for part, coverage in runs])
        if self._reads_meters:
            self.screened = self.meters.screen(rows, shown, *output)
            # A stream's first row has no set-points before it to explain its voltages.
            if acting is not None or not live:
                self._note_meters(self.screened)
        if live:
            self.follower.follow_load(float(shown.load_mw.sum()))
            sought = self.follower.follow_sun(shown.solar_mw[0], acting)
        for part, coverage in runs:
            yield from self._by_working_meters(
                shown, part, coverage, sought, acting is not None if live else None
            )

    def _output(self, rows: Measurements, acting: Floats | None) -> tuple[Floats, Floats]:
        """What the units were delivering: as measured, else as they were told, else NaN."""
        p, q = measured_output(self.scenario, rows)
        if acting is None:
            return p, q
        self.follower.follow_units(np.array([p[0], q[0]]))
        if not np.isnan(p + q).any():
            return p, q
        obeyed = self.scenario.fast.delivered(
            np.where(np.isnan(p), acting[0], p), acting[1], rows.spread().solar_mw
        )
        return np.where(np.isnan(p), obeyed[0], p), np.where(np.isnan(q), obeyed[1], q)

    def _by_working_loads(self, rows: Measurements) -> list[tuple[slice, Coverage]]:
        if not self._load_meters:
            return [(slice(0, len(rows)), self._given)]
        faults, runs = load_faults(self.scenario, rows, self._load_meters, self.recent.loads), []
        for part in equal_runs(faults):
            lost = {
                bus: fault for bus, fault in zip(self._load_meters, faults[part.start], strict=True) if fault
            }
            for bus, fault in lost.items():
                self._note_fault(f"load_{self.scenario.feeder.buses[bus]}_mw", fault)
            working = tuple(bus for bus in self._given.loads or () if bus not in lost)
            runs.append((part, replace(self._given, loads=working)))
        return runs

    def _by_working_meters(
        self,
        shown: Samples,
        rows: slice,
        coverage: Coverage,
        sought_mw: Floats | None,
        has_acted: bool | None,
    ) -> Iterator[EstimatedRows]:
        """`has_acted` says whether set-points have reached a live row's units. It is None for other rows."""
        observer, seen, lacking = self._observer(coverage), self.screened, coverage != self._planned
        appliances_mw = self.recent.appliances_mw
        if seen is None:
            yield EstimatedRows(
                rows.start,
                observer.estimate(shown[rows], None, None, sought_mw, None, appliances_mw),
                lacking,
            )
            return
        works = (seen.faults == WORKS) & self._counted_on
        for run in equal_runs(works[rows]):
            part = slice(rows.start + run.start, rows.start + run.stop)
            which = works[part.start]
            used = tuple(compress(self.meters.meters, which))
            readings = Readings(
                used, seen.smoothed[part, which], seen.slope[part, which], seen.modelled[part]
            )
            shift = seen.shift[part] + seen.moved[part]
            if has_acted is not None:
                moved = seen.smoothed[0, which] @ observer.given(used)[0].voltage + shift[0]
                self.follower.follow_voltages(seen, seen.modelled[0] + moved, has_acted)
            estimate = observer.estimate(
                shown[part], readings, shift, sought_mw, self.follower.feedback_pu, appliances_mw
            )
            yield EstimatedRows(part.start, estimate, lacking or used != observer.coverage.meters)

    def _note_meters(self, seen: ScreenedReadings) -> None:
        for row, meter in np.argwhere(seen.faults) if seen.faults.any() else ():
            self._note_fault(self.meters.sensors[meter], seen.faults[row, meter])
        planned = self.plan.substation_voltage_pu
        if seen.shift.any():
            measured = np.sqrt(planned**2 + seen.shift[np.abs(seen.shift).argmax()])
            text = f"the substation is at {measured:.4f} pu, and not at the plan's {planned:.4f}"
            self.recent.note("substation", f"{text}. The set-points allow for that as far as they can")
        if seen.moved.any():
            side = "above" if seen.moved[np.abs(seen.moved).argmax()] > 0 else "below"
            text = f"the voltage meters put the source {side} the plan's {planned:.4f} pu"
            self.recent.note("source", f"{text}. The set-points allow for that as far as they can")

    def _note_fault(self, name: str, fault: int) -> None:
        self.recent.note(
            (name, fault), f"{name} {FAULTS[fault]}. It is left out meanwhile, and the margins are wider"
        )


def _stacked(parts: list[Samples]) -> Samples:
    if len(parts) == 1:
        return parts[0]
    return Samples(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
