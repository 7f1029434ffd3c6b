"""A scenario as files hold it. The names here are the format's: they stay when the code's names change."""

from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.devices.switching import Switching
from gridtwostage.grid.base import Generator, Loads, Terminals
from gridtwostage.grid.nodal.feeder import NodalFeeder, Nodes, Ports, SteppedAdmittances, TerminalMaps
from gridtwostage.grid.radial.feeder import RadialFeeder
from gridtwostage.grid.stepped_devices import SteppedDevice
from gridtwostage.io.store.checks import check_feeder, check_scenario
from gridtwostage.io.store.codec import (
    ARRAY,
    MAPPING,
    MATRIX,
    NUMBERS,
    SCALAR,
    TEXTS,
    Either,
    Field,
    Record,
    Texts,
    all_of,
    block,
    choice,
    optional,
    renamed,
)
from gridtwostage.io.store.control_records import WithControl
from gridtwostage.io.store.device_records import DEVICES, SCHEDULES, device_record
from gridtwostage.problem.accepted import AcceptedViolations
from gridtwostage.problem.connection import GridConnection
from gridtwostage.problem.market import Prices
from gridtwostage.problem.metering import Metering
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Algorithm, Band, Distribution, Scenario, StepSizes, VoltageRules
from gridtwostage.problem.schemes import MODELS
from gridtwostage.problem.site import LogFormat, Operation, PriceFormat

MODEL = choice(*MODELS)
BAND = Record("band", Band, **all_of(SCALAR, "low_pu high_pu"))
_GENERATOR = Record(
    "generator",
    Generator,
    **all_of(SCALAR, "name bus p_mw q_mvar solar_rating_mw"),
    **all_of(Field(SCALAR, ()), "nodes powers"),
)
_STEPPED = WithControl(
    "switch",
    SteppedDevice,
    **all_of(SCALAR, "name kind bus lowest position levels saved other_bus members offsets"),
    control=optional(),
    scales=Field(SCALAR, ()),  # without them, the positions are given with no ratios or tap numbers
)
_ANY_FEEDER = {
    **all_of(TEXTS, "buses notes"),
    **all_of(ARRAY, "parent base_kv limit_mva load_mw load_mvar shunt_mw shunt_mvar capacitor_mvar"),
    **all_of(optional(ARRAY), "xy length_km"),
    "generators": Texts(_GENERATOR),
    "switches": renamed("stepped_devices", Field(Texts(_STEPPED), ())),
    "source_pu": SCALAR,
    "import_facts": optional(MAPPING),
}
_FEEDER = Record("feeder", RadialFeeder, check_feeder, **_ANY_FEEDER, **all_of(ARRAY, "r_pu x_pu ratio"))
_NODAL_FEEDER = Record(
    "nodalfeeder",
    NodalFeeder,
    check_feeder,
    **_ANY_FEEDER,
    places=renamed(
        "terminals",
        Record(
            "places",
            Terminals,
            names=TEXTS,
            own=SCALAR,
            **all_of(ARRAY, "bus phase upstream line_start line_share"),
        ),
    ),
    loads=Record("loads", Loads, bus=ARRAY, names=TEXTS),
    nodes=Record("nodes", Nodes, **all_of(ARRAY, "bus number is_phase neutral unearthed")),
    gauges=renamed(
        "terminal_maps",
        Record("gauges", TerminalMaps, currents=MATRIX, **all_of(ARRAY, "across gain sender by_current")),
    ),
    ports=Record("ports", Ports, **all_of(ARRAY, "across load rated_pu law laws")),
    **all_of(MATRIX, "series shunts capacitors sources"),
    effects=renamed(
        "stepped_admittances",
        Record(
            "effects",
            SteppedAdmittances,
            switches=renamed("stepped_devices", ARRAY),
            place=renamed("terminal", ARRAY),
            **all_of(ARRAY, "nodes y"),
        ),
    ),
    source_current=ARRAY,
    unbalanced=SCALAR,
)
_CONNECTION_POINT = {"phases": Field(SCALAR, ()), "connection": optional()}
_PRICES = Record("prices", Prices, block=optional(), **all_of(SCALAR, "buy sell pv_surplus"))
_VOLTAGE = Record(
    "voltagerules",
    VoltageRules,
    **all_of(BAND, "tight loose substation"),
    alpha=SCALAR,
    levels_kv=Field(NUMBERS, ()),
    exclude_buses=Field(TEXTS, ()),
    substation_step_pu=optional(),
    alpha_per=Field(choice("feeder", "bus"), "feeder"),
)
_DIESEL = Record(
    "dieselunit",
    DieselUnit,
    **all_of(SCALAR, "name bus min_mw max_mw cost_per_mwh cost_per_mw2h"),
    **_CONNECTION_POINT,
)
_DISTRIBUTION = Record(
    "distribution",
    Distribution,
    **all_of(SCALAR, "load_scale load_relative_std solar_low solar_high"),
    by_size=Field(SCALAR, False),
)
_MEASUREMENTS = Record(
    "measurements",
    Measurements,
    columns=TEXTS,
    values=ARRAY,
    **all_of(MATRIX, "to_solar to_load_mw to_load_mvar"),
    seconds=optional(ARRAY),
    source=SCALAR,
    notes=TEXTS,
)
_STEP_SIZES = Record(
    "stepsizes",
    StepSizes,
    **all_of(optional(), "substation block diesel voltage_multiplier probability_multiplier"),
)
_ALGORITHM = Record(
    "algorithm",
    Algorithm,
    **all_of(optional(), "iterations max_iterations tolerance"),
    eval_samples=SCALAR,
    solver=choice("auto", "ecos", "osqp", "clarabel"),
    step_sizes=_STEP_SIZES,
)
_OPERATION = Record(
    "operation",
    Operation,
    **all_of(SCALAR, "period_minutes keep_plans"),
    **all_of(
        optional(), "window_minutes history_minutes valid_minutes timezone prices forecast hold_minutes"
    ),
    price_format=Field(block(PriceFormat), PriceFormat()),
    forecast_format=Field(block(LogFormat), LogFormat()),
)
_METERING = Record(
    "metering",
    Metering,
    loads=optional(TEXTS),
    voltages=TEXTS,
    **all_of(SCALAR, "load_std reactive voltage_std_pu impedance_error delay_seconds output_only"),
    by_size_kv=Field(SCALAR, 0.0),
    **all_of(Field(SCALAR, False), "phases inverter_voltages"),
)
SCENARIO = Record(
    "scenario",
    Scenario,
    check_scenario,
    name=SCALAR,
    feeder=Either(_FEEDER, _NODAL_FEEDER),
    prices=_PRICES,
    voltage=_VOLTAGE,
    pv=Texts(device_record(PvUnit)),
    diesel=Texts(_DIESEL),
    uncertainty=Either(_DISTRIBUTION, _MEASUREMENTS),
    model=MODEL,
    seed=SCALAR,
    algorithm=_ALGORITHM,
    operation=_OPERATION,
    measurements=Field(block(LogFormat), LogFormat()),
    block_limits_mw=optional(NUMBERS),
    metering=optional(_METERING),
    switching=optional(
        Record(
            "switching",
            Switching,
            **all_of(TEXTS, "regulators capacitors"),
            cost_per_step=SCALAR,
            max_steps=optional(),
        )
    ),
    present=Field(MAPPING, {}),
    devices=DEVICES,
    courses=renamed("schedules", Field(SCHEDULES, ())),
    row_seconds=Field(SCALAR, 0.0),
    accepted_violations=Field(
        Record(
            "acceptedviolations",
            AcceptedViolations,
            **all_of(TEXTS, "below_tight above_tight below_loose above_loose overloaded"),
        ),
        AcceptedViolations(),
    ),
    grid_connection=Field(block(GridConnection), GridConnection()),
    curtailment=Field(choice("cheapest", "fair"), "cheapest"),
)


def format_version(scenario: Scenario) -> int:
    """The oldest format whose gts would act rightly on a result of this scenario."""
    prices, effective = scenario.prices, scenario.effective_prices
    needs_2 = (
        prices.block is None or not prices.sell < prices.block < prices.buy,
        effective.low < effective.losses,
        scenario.block_limits_mw is not None,
        any(unit.max_mvar is not None for unit in scenario.pv),
        scenario.measurements != LogFormat(),
        scenario.operation.price_format != PriceFormat(),
        scenario.metering is not None,
    )
    needs_3 = (
        not scenario.has_cone_model,
        scenario.switching or scenario.voltage.substation_step_pu or scenario.voltage.alpha_per == "bus",
        scenario.voltage.levels_kv or scenario.voltage.exclude_buses,
        any(name not in scenario.feeder.index for name in scenario.metering.voltages)
        if scenario.metering
        else False,
    )
    needs_4 = (
        scenario.accepted_violations,
        scenario.measurements.needs_version_4 or scenario.operation.price_format.needs_version_4,
        scenario.operation.forecast_format != LogFormat(),
    )
    metering = scenario.metering or Metering()
    needs_6 = (
        scenario.curtailment == "fair",
        metering.phases or metering.inverter_voltages or metering.by_size_kv,
        isinstance(scenario.uncertainty, Distribution) and scenario.uncertainty.by_size,
    )
    needs = [True], needs_2, needs_3, needs_4, [scenario.grid_connection], needs_6
    own = max(version for version, reasons in enumerate(needs, 1) if any(reasons))
    return max([own, *(device.format_version(schedule) for device, schedule in scenario.scheduled)])
