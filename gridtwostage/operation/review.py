"""What the last plan did since it was made, as far as the site's log shows, and what that teaches."""

from dataclasses import dataclass, replace

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.fast.controller import Controller
from gridtwostage.fast.policy import Dispatch
from gridtwostage.operation import tuning
from gridtwostage.operation.feedback import GridOutcome, observe
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.metering import MeterStatistics
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import BANDS, counted_against_alpha, leaves
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import sampling_interval, times_of
from gridtwostage.uncertainty.metering.coverage import metering_of
from gridtwostage.uncertainty.metering.learning import learn
from gridtwostage.uncertainty.metering.load_meters import net_of_losses
from gridtwostage.uncertainty.metering.positions import position_runs
from gridtwostage.uncertainty.metering.sensors import FAULTS, FROZEN, MISSING, SWAPPED, WILD, measured_output
from gridtwostage.uncertainty.metering.sun_headroom import is_at_cap
from gridtwostage.uncertainty.metering.voltage_meters import ScreenedReadings, VoltageMeters


@dataclass(frozen=True, eq=False)
class Review:
    """One flag for each row."""

    outside_tight: Bools  # by the model
    outside_loose: Bools
    owed: Bools  # outside the tight band by the model or by the meters, which do not see every bus
    # Outside each band as the voltage meters read it, for the rows in which any of them worked.
    measured: tuple[Bools, Bools] | None = None
    held_back: float = 0.0  # the share of the latest rows in which an inverter's output was at its cap
    meter_statistics: MeterStatistics | None = None
    notes: tuple[str, ...] = ()
    at_worst_bus: float = 1.0  # with a promise for each bus: the share of the `owed` rows that count


def rows_late(scenario: Scenario, interval: float) -> int:
    """The delay, in whole rows."""
    return round(metering_of(scenario).delay_seconds / interval) if interval else 0


def loads_alone(scenario: Scenario, z: Floats, rows: Measurements) -> Measurements:
    """With metering, a total from the net import is taken net of the losses under z."""
    return net_of_losses(scenario, z, rows, *measured_output(scenario, rows)) if scenario.metering else rows


def left_out_note(sensor: str, fault: int) -> str:
    return f"{sensor} {FAULTS[fault]}. The plan does without it, on wider margins"


def review_of(seen: GridOutcome, rows: Bools | slice = slice(None)) -> Review:
    tight, loose = seen.slots.outside_tight, seen.slots.outside_loose
    return Review(tight[rows], loose[rows], tight[rows], at_worst_bus=_share(seen.against_alpha.max(), tight))


def _share(count: float, outside: Bools) -> float:
    return float(count / outside.sum()) if outside.any() else 1.0


def review(plan: Plan, rows: Measurements) -> Review:
    if plan.margin_model is None:
        return review_of(observe(plan, rows))
    scenario, rows = plan.scenario, loads_alone(plan.scenario, plan.z, rows)
    controller, samples = Controller(plan, scenario.algorithm.solver), rows.spread()
    answer, readout = controller.dispatch_as_planned(rows), controller.readout
    assert readout is not None
    meters, seen = readout.meters, readout.screened
    # Each row's state under the set-points that had reached the inverters by then.
    acting, shown = (
        np.maximum(np.arange(len(rows)) - rows_late(scenario, sampling_interval(times_of(rows))), 0),
        meters.observer.view.shown(samples),
    )
    given = scenario.fast.delivered(answer.limit_mw[acting], answer.q_mvar[acting], samples.solar_mw)
    expected, late = (
        flow_under(scenario, plan.z, shown, *each).v_squared for each in ((answer.p_mw, answer.q_mvar), given)
    )
    tight, loose = (leaves(scenario, answer.v_squared + late - expected, band) for band in BANDS)
    found = Review(
        tight,
        loose,
        tight,
        None,
        _held_back(scenario, answer, samples.solar_mw, acting),
        plan.margin_model.meter_statistics,
    )
    worst = counted_against_alpha(scenario, answer.v_squared + late - expected).sum(axis=0).max()
    found = replace(found, at_worst_bus=_share(worst, tight))
    if not (seen and meters.meters):
        return found
    for part, elsewhere in position_runs(plan, rows):
        if elsewhere:  # the model is not that of these rows, so they teach nothing
            seen.excess[part] = np.nan
    return _by_meters(found, meters, seen)


def _latest(rows: int) -> slice:
    return slice(-max(int(tuning.LATEST_SHARE * rows), 1), None)


def _held_back(scenario: Scenario, answer: Dispatch, output_mw: Floats, acting: np.ndarray) -> float:
    if not metering_of(scenario).output_only:
        return 0.0
    at_cap = is_at_cap(output_mw, answer.pv_limit_mw[acting])
    return float(at_cap[_latest(len(acting))].any(axis=1).mean())


def _by_meters(found: Review, meters: VoltageMeters, seen: ScreenedReadings) -> Review:
    observer, scenario = meters.observer, meters.observer.scenario
    meter_statistics, notes, left_out = learn(observer, meters.meters, seen.excess, seen.slope), [], []
    for name, bus, faults in zip(
        meters.sensors, meters.meters, seen.faults[_latest(len(seen.faults))].T, strict=True
    ):
        if (fault := int(np.bincount(faults).argmax())) in (MISSING, FROZEN, WILD, SWAPPED):
            notes.append(left_out_note(name, fault))
            left_out.append(bus)
    if max(map(abs, meter_statistics.impedance)) > (declared := metering_of(scenario).impedance_error):
        notes.append(
            f"the voltage meters put the real impedances {meter_statistics.impedance_estimate:+.0%} from the "
            f"model's, beyond the {declared:.0%} of metering.impedance_error. "
            "The plan follows the meters; check the feeder's model"
        )
    if meter_statistics.source_std_pu > tuning.WANDERING_PU:
        notes.append(
            f"the voltage meters show that the source strays by about {meter_statistics.source_std_pu:.3f} "
            "pu from its set-point. The set-points follow the meters; log `substation_voltage_pu` if you can"
        )
    found = replace(
        found, meter_statistics=replace(meter_statistics, left_out=tuple(left_out)), notes=tuple(notes)
    )
    if not (witnessed := meters.witnesses(seen).any(axis=1)).any():
        return found
    tight, loose = (np.asarray(meters.outside(seen, band).any(axis=(1, 2))) for band in BANDS)
    return replace(
        found,
        measured=(tight[witnessed], loose[witnessed]),
        owed=found.owed | tight,
        at_worst_bus=1.0 if tight.any() else found.at_worst_bus,
    )
