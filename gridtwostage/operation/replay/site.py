"""A site with the declared meters, for a replay: hidden loads, wrong impedances, noise and delay."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from gridtwostage.arrays import Floats
from gridtwostage.fast.controller import Controller
from gridtwostage.operation.feedback import GridOutcome, join, on_grid
from gridtwostage.operation.replay.truth import true_state
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import latest, times_of
from gridtwostage.uncertainty.metering.coverage import coverage_of, metering_of
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.sensors import output_sensors
from gridtwostage.uncertainty.samplers import Stream, generator
from gridtwostage.uncertainty.tracking import Tracker


@dataclass(frozen=True, eq=False)
class SiteState:
    """What one scheme's site carries from period to period."""

    log: Measurements  # as its meters wrote it
    sent: tuple[tuple[Plan, Floats, Floats], ...] = ()  # the last set-points, oldest first: plan, cap and Q
    recent: DispatchState = field(default_factory=DispatchState)


def without_control(plan: Plan, rows: Measurements, device_mw: Floats) -> GridOutcome:
    true = true_state(plan.scenario, rows)
    return on_grid(
        plan,
        true,
        *plan.scenario.fast.uncontrolled(true.solar_mw, device_mw),
        metering_of(plan.scenario).impedance_error,
    )


def first_state(plan: Plan, rows: Measurements) -> SiteState:
    """The log of these rows with no control, under the plan that stands for that."""
    true = true_state(plan.scenario, rows)
    return SiteState(
        _logged(
            plan,
            rows,
            true,
            *plan.scenario.fast.uncontrolled(true.solar_mw, np.zeros(len(plan.scenario.devices))),
            np.zeros((len(rows), 1)),
        )
    )


def run_period(
    plan: Plan, rows: Measurements, state: SiteState, late: int, tracker: Tracker | None = None
) -> tuple[GridOutcome, SiteState]:
    """Each row's set-points, with their plan's z, act `late` rows after it."""
    scenario, metering = plan.scenario, metering_of(plan.scenario)
    controller, true = (
        Controller(
            plan,
            scenario.algorithm.solver,
            live=True,
            recent=replace(deepcopy(state.recent), tracker=tracker),
        ),
        true_state(scenario, rows),
    )
    rng = generator(scenario.seed, Stream.DRIFT, 2**32 + int(times_of(rows)[0]) % 2**32)
    noise, sent = (
        metering.voltage_std_pu * rng.standard_normal((len(rows), len(meters_of(scenario).voltages))),
        list(state.sent),
    )
    # Rows must go one by one only where the meters see the units, or a street's appliances are followed.
    step, logs = 1 if _reads_flow(scenario) or metering.by_size_kv else len(rows), []
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        idle = (
            plan,
            scenario.fast.padded(scenario.fast.rating_mva[: len(scenario.pv)]),
            np.zeros(len(scenario.fast)),
        )
        acting, cap, q = sent[max(len(sent) - max(late, 1), 0)] if sent else idle
        given = scenario.fast.delivered(cap, q, true.solar_mw[part])
        logs.append(_logged(acting, rows[part], true[part], *given, noise[part]))
        answer = controller.dispatch(logs[-1])
        sent += [(plan, cap, q) for cap, q in zip(answer.limit_mw, answer.q_mvar, strict=True)]
    acted = [sent[max(len(state.sent) + row - late, 0)] for row in range(len(rows))]
    parts = []
    for owner in dict.fromkeys(each[0] for each in acted):
        own = np.flatnonzero([each[0] is owner for each in acted])
        cap, q = (np.array([acted[row][k] for row in own]) for k in (1, 2))
        priced = replace(owner, scenario=scenario, z=scenario.slow.clip(owner.z))
        parts.append(
            on_grid(
                priced,
                true[own],
                *scenario.fast.delivered(cap, q, true.solar_mw[own]),
                metering.impedance_error,
            )
        )
    older = state.log[times_of(state.log) < times_of(rows)[0]]
    values, seconds, readings = (
        np.concatenate([getattr(each, name) for each in (older, *logs)])
        for name in ("values", "seconds", "readings")
    )
    log = replace(older, values=values, seconds=seconds, readings=readings)
    log = latest(log, scenario.operation.history_seconds)
    return join(parts), SiteState(log, tuple(sent[-max(late, 1) :]), controller.recent)


def _reads_flow(scenario: Scenario) -> bool:
    """Whether its meters see what the units do. A demand charge comes with a meter of the import."""
    metering = metering_of(scenario)
    return bool(
        coverage_of(scenario).meters or metering.output_only or scenario.grid_connection.demand_charge
    )


def _logged(
    plan: Plan, rows: Measurements, true: Samples, p_mw: Floats, q_mvar: Floats, noise: Floats
) -> Measurements:
    """The recording's rows, with the readings that this site's meters would add, and without its own."""
    scenario, metering, names = (
        plan.scenario,
        metering_of(plan.scenario),
        [unit.name for unit in plan.scenario.pv],
    )
    rows = replace(rows, sensors=())
    if _reads_flow(scenario):
        flow = flow_under(scenario, plan.z, true, p_mw, q_mvar, error=metering.impedance_error)
        meters, declared = meters_of(scenario), coverage_of(scenario)
        shown, signs = meters.read(flow), [unit.SIGN for unit in scenario.fast_devices]
        voltages, phases = np.sqrt(shown[:, list(declared.voltages)]) + noise, shown[:, list(declared.phases)]
        readings = np.hstack([signs * p_mw, signs * q_mvar, voltages, phases, flow.import_mw[:, None]])
        sensors = *output_sensors(scenario), *map(meters.column, declared.meters), "import_mw"
        rows = replace(rows, sensors=sensors, readings=readings)
    if not metering.output_only:
        return rows
    none = csr_array((len(scenario.feeder.load_mw), len(names)))
    return replace(
        rows,
        columns=(*rows.columns, *(f"pv_{name}_mw" for name in names)),
        values=np.hstack([rows.values, p_mw[:, : len(names)]]),
        to_solar=csr_array(np.hstack([np.zeros(rows.to_solar.shape), np.eye(len(names))])),
        to_load_mw=hstack([rows.to_load_mw, none], format="csr"),
        to_load_mvar=hstack([rows.to_load_mvar, none], format="csr"),
    )
