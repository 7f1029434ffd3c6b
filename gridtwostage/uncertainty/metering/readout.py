"""From rows of readings, in their order, to estimates: leaving out what does not work, and saying so."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.messages import list_names
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.uncertainty.metering.coverage import Coverage, coverage_of
from gridtwostage.uncertainty.metering.load_meters import load_faults, net_of_losses
from gridtwostage.uncertainty.metering.observer import Estimate, Observer, Readings
from gridtwostage.uncertainty.metering.sensors import FAULTS, WORKS, measured_output
from gridtwostage.uncertainty.metering.sun_headroom import SunHeadroom, next_headroom
from gridtwostage.uncertainty.metering.voltage_meters import ScreenedReadings, VoltageMeters
from gridtwostage.uncertainty.tracking import Tracker

# Sets of working load meters to keep the margins of.
_KEPT_COVERAGES = 4
_WIDER = "The margins are wider, at a cost; to plan for that,"

Sent = tuple[Floats, Floats]  # each unit's cap and Q


@dataclass
class DispatchState:
    """What goes on from one plan to the next."""

    sent: Sent | None = None
    sun_headroom: SunHeadroom | None = None
    tracker: Tracker | None = None
    voltages: dict[tuple[int, ...], Records] = field(default_factory=dict)  # see `VoltageMeters`
    loads: dict[int, tuple[float, int]] = field(default_factory=dict)  # see `load_faults`
    notes: list[str] = field(default_factory=list)  # for the caller to show and clear
    told: set[object] = field(default_factory=set)

    def note(self, cause: object, text: str) -> None:
        """Once for each cause."""
        if cause not in self.told:
            self.told.add(cause)
            self.notes.append(text)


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
        self._counted_on = np.isin(self.meters.buses, self.meters.observer.coverage.voltages)
        self._reads_voltages = bool(self.meters.buses) or "substation_voltage_pu" in layout.sensors
        self.screened: ScreenedReadings | None = None  # the voltage readings of the last rows

    def read(self, rows: Measurements, *, live: bool) -> Iterator[EstimatedRows]:
        """With `live`, the rows come one at a time, and the units are taken to obey."""
        sent, rise = self.recent.sent if live and len(rows) == 1 else None, None
        if self._reads_voltages or rows.from_import:
            output = self._output(rows, sent)
            rows = net_of_losses(self.scenario, self.plan.z, rows, *output)
        samples, runs = rows.spread(), self._by_working_loads(rows)
        shown = _stacked([self._observer(coverage).view.shown(samples[part]) for part, coverage in runs])
        if (usual := self.meters.observer.rise) and sent:
            self.recent.sun_headroom = next_headroom(
                self.recent.sun_headroom, usual, shown.solar_mw[0], sent[0][: len(self.scenario.pv)]
            )
            rise = self.recent.sun_headroom.rise
        if self._reads_voltages:
            self.screened = self.meters.screen(rows, shown, *output)
            # A stream's first row has no set-points before it to explain its voltages.
            if sent or not live:
                self._note_voltages(self.screened)
        for part, coverage in runs:
            yield from self._by_working_voltages(shown, part, coverage, rise)

    def _output(self, rows: Measurements, sent: Sent | None) -> tuple[Floats, Floats]:
        """What the units were delivering: as measured, else as they were told, else NaN."""
        p, q = measured_output(self.scenario, rows)
        if sent is None or not np.isnan(p + q).any():
            return p, q
        obeyed = self.scenario.fast.delivered(
            np.where(np.isnan(p), sent[0], p), sent[1], rows.spread().solar_mw
        )
        return np.where(np.isnan(p), obeyed[0], p), np.where(np.isnan(q), obeyed[1], q)

    def _by_working_loads(self, rows: Measurements) -> list[tuple[slice, Coverage]]:
        if not self._load_meters:
            return [(slice(0, len(rows)), self._given)]
        faults, runs = load_faults(self.scenario, rows, self._load_meters, self.recent.loads), []
        for part in _runs(faults):
            lost = {
                bus: fault for bus, fault in zip(self._load_meters, faults[part.start], strict=True) if fault
            }
            for bus, fault in lost.items():
                self._note_fault(f"load_{self.scenario.feeder.buses[bus]}_mw", fault)
            working = tuple(bus for bus in self._given.loads or () if bus not in lost)
            runs.append((part, replace(self._given, loads=working)))
        return runs

    def _by_working_voltages(
        self, shown: Samples, rows: slice, coverage: Coverage, rise: Floats | None
    ) -> Iterator[EstimatedRows]:
        observer, seen, lacking = self._observer(coverage), self.screened, coverage != self._planned
        if seen is None:
            yield EstimatedRows(rows.start, observer.estimate(shown[rows], rise=rise), lacking)
            return
        works = (seen.faults == WORKS) & self._counted_on
        for run in _runs(works[rows]):
            part = slice(rows.start + run.start, rows.start + run.stop)
            which = works[part.start]
            used = tuple(compress(self.meters.buses, which))
            readings = Readings(
                used, seen.smoothed[part, which], seen.slope[part, which], seen.modelled[part]
            )
            estimate = observer.estimate(shown[part], readings, seen.shift[part], rise)
            yield EstimatedRows(part.start, estimate, lacking or used != observer.coverage.voltages)

    def _note_voltages(self, seen: ScreenedReadings) -> None:
        for row, meter in np.argwhere(seen.faults) if seen.faults.any() else ():
            self._note_fault(self.meters.sensors[meter], seen.faults[row, meter])
        if seen.shift.any():
            planned = self.plan.substation_voltage_pu
            measured = np.sqrt(planned**2 + seen.shift[np.abs(seen.shift).argmax()])
            text = f"the substation is at {measured:.4f} pu, and not at the plan's {planned:.4f}"
            self.recent.note("substation", f"{text}. The set-points allow for that as far as they can")

    def _note_fault(self, name: str, fault: int) -> None:
        self.recent.note(
            (name, fault), f"{name} {FAULTS[fault]}. It is left out meanwhile, and the margins are wider"
        )


def _runs(flags: np.ndarray) -> list[slice]:
    """The stretches of rows that are alike."""
    changes = np.flatnonzero((flags[1:] != flags[:-1]).any(axis=1)) + 1 if len(flags) > 1 else ()
    return [slice(*ends) for ends in pairwise([0, *changes, len(flags)])]


def _stacked(parts: list[Samples]) -> Samples:
    if len(parts) == 1:
        return parts[0]
    return Samples(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
