"""What a stored scenario and plan must satisfy before a kernel may see them.

Kernels check no index, so an array of the wrong size or an index out of range would read other memory. Each
check raises `ValueError`, which `open_store` reports as a file that cannot be read.
"""

import json
import math
from copy import deepcopy
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.scheduling import State
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.nodal.feeder import EARTH, NodalFeeder
from gridtwostage.grid.nodal.laws import LAW_WIDTH
from gridtwostage.grid.radial.feeder import tapped_line
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.slow.loop import Trace
from gridtwostage.slow.rules.state import SIGNALS
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import coverage_of
from gridtwostage.uncertainty.peak import Peak

_KINDS = {float: "real numbers", complex: "complex numbers", np.int64: "whole numbers", bool: "flags"}


def require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def arrays(owner: Any, names: str, kind: type, *shape: int | None, finite: bool = True) -> None:
    """Each named array or matrix has this type and shape. None in the shape stands for any length."""
    for name in names.split():
        if (values := getattr(owner, name)) is None:
            continue
        found = np.shape(values)
        fits = len(found) == len(shape) and all(
            size in (None, n) for size, n in zip(shape, found, strict=True)
        )
        wanted = " × ".join("any" if size is None else str(size) for size in shape)
        require(
            fits, f"`{name}` has the shape {' × '.join(map(str, found)) or 'of one number'}, not {wanted}"
        )
        entries = values.data if isinstance(values, csr_array) else values
        # A matrix with no imaginary part may have been stored as real.
        is_kind = entries.dtype == kind or (isinstance(values, csr_array) and entries.dtype == float)
        require(is_kind, f"`{name}` holds {entries.dtype}, not {_KINDS[kind]}")
        require(not finite or np.isfinite(entries).all(), f"`{name}` holds a value that is not finite")


def indices(owner: Any, names: str, low: int, stop: int, *shape: int | None) -> None:
    """As `arrays`, for indices from `low` up to but without `stop`."""
    arrays(owner, names, np.int64, *shape)
    for name in names.split():
        values = getattr(owner, name)
        require(
            ((values >= low) & (values < stop)).all(), f"`{name}` holds an index outside {low} to {stop - 1}"
        )


def _tree(owner: Any, name: str, size: int) -> None:
    indices(owner, name, -1, size, size)
    parents = getattr(owner, name)[1:]
    require(((parents >= 0) & (parents <= np.arange(size - 1))).all(), f"`{name}` does not form a tree")


def check_feeder(feeder: BaseFeeder) -> None:
    buses = len(feeder.buses)
    require(buses > 1 and len(feeder.index) == buses, "the buses are too few, or two have one name")
    _tree(feeder, "parent", buses)
    arrays(feeder, "base_kv shunt_mw shunt_mvar capacitor_mvar", float, buses)
    arrays(feeder, "xy", float, buses, 2, finite=False)
    arrays(feeder, "length_km", float, buses, finite=False)
    arrays(feeder, "limit_mva", float, None if feeder.nodal is not None else buses, finite=False)
    require((feeder.limit_mva > 0).all(), "`limit_mva` holds a rating that is not above zero")
    for unit in feeder.generators:
        require(unit.bus in feeder.index, f"generator {unit.name} is at no bus of the feeder")
    for stepped in feeder.stepped_devices:
        known = {stepped.bus, stepped.other_bus or stepped.bus} <= feeder.index.keys()
        require(
            known and stepped.lowest <= stepped.position <= stepped.highest, f"{stepped.name} is misplaced"
        )
        require(np.isfinite(stepped.levels).all(), f"{stepped.name} has a level that is not finite")
    if feeder.nodal is not None:
        _nodal(feeder.nodal)
    elif (tree := feeder.radial) is not None:
        arrays(feeder, "r_pu x_pu ratio", float, buses)
        for stepped in feeder.stepped_devices:
            require(
                not stepped.other_bus or tapped_line(tree, stepped)[0] > 0, f"{stepped.name} is on no line"
            )
    arrays(feeder, "load_mw load_mvar", float, len(feeder.loads.bus))


def _nodal(feeder: NodalFeeder) -> None:
    terminals, loads, nodes, terminal_maps = (
        feeder.terminals,
        feeder.loads,
        feeder.nodes,
        feeder.terminal_maps,
    )
    buses, size = len(feeder.buses), len(feeder)
    require(len(terminals.names) == size, "the terminals' names and ratings differ in number")
    require(
        isinstance(terminals.own, int) and 1 < terminals.own <= size, "`own` is no count of the terminals"
    )
    indices(terminals, "bus", 0, buses, size)
    indices(terminals, "phase", 0, np.iinfo(np.int32).max, size)
    indices(terminals, "line_start", -1, buses, size)
    arrays(terminals, "line_share", float, size)
    _tree(terminals, "upstream", size)
    indices(loads, "bus", 0, buses, None)
    require(len(loads.names) in (0, len(loads.bus)), "the loads' names and buses differ in number")
    indices(nodes, "bus", 0, buses, None)
    count = len(nodes.bus)
    for ordered in (loads.bus, nodes.bus, terminals.bus[: terminals.own]):
        require((np.diff(ordered) >= 0).all(), "`bus` is out of order")
    arrays(nodes, "number", np.int64, count)
    arrays(nodes, "is_phase", bool, count)
    indices(nodes, "neutral", EARTH, count, buses)
    arrays(nodes, "unearthed", bool, buses)
    indices(terminal_maps, "across", EARTH, count, size, 2)
    indices(terminal_maps, "sender", EARTH, count, size)
    arrays(terminal_maps, "gain", float, size)
    arrays(terminal_maps, "by_current", bool, size)
    arrays(terminal_maps, "currents", complex, size, count)
    arrays(feeder, "series shunts capacitors sources", complex, count, count)
    arrays(feeder, "source_current", complex, count)
    ports, stepped_admittances = feeder.ports, feeder.stepped_admittances
    indices(ports, "load", 0, len(loads.bus), None)
    indices(ports, "across", EARTH, count, len(ports.load), 2)
    arrays(ports, "rated_pu", float, len(ports.load))
    arrays(ports, "laws", float, None, LAW_WIDTH, finite=False)
    indices(ports, "law", -1, len(ports.laws), len(ports.load))
    indices(stepped_admittances, "terminal", 0, size, None)
    indices(
        stepped_admittances,
        "stepped_devices",
        -1,
        len(feeder.stepped_devices),
        len(stepped_admittances.terminal),
        2,
    )
    indices(stepped_admittances, "nodes", 0, count, len(stepped_admittances.terminal), 2)
    arrays(stepped_admittances, "y", complex, len(stepped_admittances.terminal))
    starts, columns = terminal_maps.currents.indptr, terminal_maps.currents.indices
    for terminal, (_, node) in zip(
        stepped_admittances.terminal.tolist(), stepped_admittances.nodes.tolist(), strict=True
    ):
        require(
            not terminal or node in columns[starts[terminal] : starts[terminal + 1]],
            "`effects` names no current",
        )


def check_scenario(scenario: Scenario) -> None:
    feeder, rows = scenario.feeder, scenario.uncertainty
    require(len(scenario.schedules) in (0, len(scenario.devices)), "the devices and their schedules differ")
    for device, schedule in zip(scenario.devices, scenario.schedules, strict=False):
        check_state(device, schedule.state, schedule.seconds + schedule.power_mw)
    require(
        not np.isnan(scenario.connection[0].tolist()).any(),
        "`grid_connection` holds a value that is no number",
    )
    check_peak(Peak.of(scenario.grid_connection))
    units: tuple[Any, ...] = *scenario.fast_devices, *scenario.diesel
    for unit in units:
        require(unit.bus in feeder.index, f"unit {unit.name} is at no bus of the feeder")
    try:
        for connection_point in scenario.connection_points:
            feeder.check_connection(connection_point)
        for generator in feeder.generators:
            if feeder.nodal:
                feeder.nodal.generator_ports(generator)
    except InputError as error:
        raise ValueError(error.cause) from None
    require(len(scenario.monitored), "the bands apply to no bus")
    if isinstance(rows, Measurements):
        arrays(rows, "values", float, None, len(rows.columns))
        arrays(rows, "seconds", float, len(rows))
        arrays(rows, "to_solar", float, len(scenario.pv), len(rows.columns))
        arrays(rows, "to_load_mw to_load_mvar", float, len(feeder.load_mw), len(rows.columns))


def check_state(device: ScheduledDevice, state: State, beside: float) -> None:
    """A state is tried by moving it on. `beside` is the sum of the figures that are stored with it."""
    json.dumps([state, beside], allow_nan=False)
    device.advance(tried := deepcopy(state), 0.0, 0.0, 0.0)
    device.level(tried, 0.0)


def check_peak(peak: Peak | None) -> None:
    for name, value in vars(peak).items() if peak else ():
        is_sound = (
            isinstance(value, str)
            if name == "month"
            else isinstance(value, int | float) and math.isfinite(value)
        )
        require(
            is_sound or (value is None and getattr(Peak, name, 0) is None), f"the peak's `{name}` is damaged"
        )


def check_result(result: Result) -> None:
    _plan(result.plan)
    for found in (result.evaluation.on_model, result.evaluation.ac_check):
        _statistics(found, result.plan.scenario)


def _plan(plan: Plan) -> None:
    scenario = plan.scenario
    require(
        plan.grid_model.has_phases or not scenario.feeder.has_phases, "the plan's model is not its feeder's"
    )
    require(plan.grid_model.is_exact or scenario.feeder.radial is not None, "the plan's model needs a tree")
    arrays(plan, "z", float, len(scenario.slow))
    require(plan.z[scenario.slow.substation] > 0, "`z` has no substation voltage")
    arrays(plan, "lower_multipliers upper_multipliers", float, len(scenario.feeder))
    arrays(plan, "bus_weights", float, len(scenario.feeder.buses))
    arrays(plan, "lost_shares", float, len(scenario.pv))
    require(plan.violation_price >= 0, "`violation_price` is not a price")
    require(plan.allowance is None or len(plan.allowance) == 2, "`allowance` is not a share and a count")
    require(
        (plan.margin_model is None) == (scenario.metering is None) or SCHEMES[plan.scheme].is_local,
        "`guard` is missing",
    )
    if plan.margin_model:
        _margin_model(plan.margin_model, scenario)


def _margin_model(margin_model: MarginModel, scenario: Scenario) -> None:
    meter_statistics, meters = margin_model.meter_statistics, coverage_of(scenario)
    arrays(margin_model, "typical_mw typical_mvar", float, typical.COUNT, len(scenario.fast))
    arrays(meter_statistics, "changes", float, None, 2)
    arrays(meter_statistics, "residual", float, len(meters.voltages), finite=False)
    arrays(meter_statistics, "earlier_z", float, len(scenario.slow))
    require(
        len(meter_statistics.changes) and len(meter_statistics.impedance) == 2,
        "the meters' record is incomplete",
    )
    require(set(meter_statistics.left_out) <= set(meters.meters), "`left_out` names a bus that has no meter")
    factors, readings = meter_statistics.variance_factors, meter_statistics.variance_readings
    is_sound = (
        len(factors) == len(readings) == 2 and factors[0] > 0 and factors[1] >= 1 and min(readings) >= 0
    )
    require(is_sound and math.isfinite(sum(factors) + sum(readings)), "the learnt spreads are impossible")


def _statistics(found: Statistics, scenario: Scenario) -> None:
    buses, size = found.buses, len(scenario.feeder)
    arrays(found, "unit_available_mw unit_lost_mw", float, len(scenario.pv))
    arrays(buses, "mean_pu mean_stderr_pu std_pu min_pu max_pu", float, size, finite=False)
    arrays(buses, "undervoltage_rate overvoltage_rate overload_rate", float, size)
    arrays(buses, "loose_rates edge_rates", float, 2, size)
    arrays(buses, "quantile_levels", float, None)
    arrays(buses, "quantiles_pu", float, len(buses.quantile_levels), size, finite=False)
    arrays(buses, "histogram", np.int64, size, None)
    arrays(buses, "histogram_range_pu", float, size, 2, finite=False)
    arrays(found, "block_costs", float, None, finite=False)
    arrays(found, "rate_by_bus", float, len(scenario.feeder.buses))
    arrays(found, "stored_mw stored_stderr_mw delivered_mw", float, len(scenario.devices), finite=False)


def check_trace(trace: Trace, scenario: Scenario) -> None:
    arrays(trace, "iteration", np.int64, None)
    widths = {
        "z": len(scenario.slow),
        **dict.fromkeys(("lower_multipliers", "upper_multipliers"), len(scenario.feeder)),
    }
    for series in (trace.iterates, trace.averages):
        require(series.keys() == trace.iterates.keys() >= {"z", *SIGNALS}, "the trace lacks a series")
        for name in series:
            shape = (len(trace.iteration), widths[name]) if name in widths else (len(trace.iteration),)
            arrays(SimpleNamespace(**series), name, float, *shape, finite=False)
