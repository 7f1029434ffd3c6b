"""A result as files hold it. The names here are the format's: they stay when the code's names change."""

from gridtwostage.evaluation.bound import Certificate
from gridtwostage.evaluation.evaluate import Evaluation
from gridtwostage.evaluation.local import LocalSwitching
from gridtwostage.evaluation.phases import PhaseCheck
from gridtwostage.evaluation.remedy import Remedy
from gridtwostage.evaluation.result import FairnessCost, MeterValue, Result
from gridtwostage.evaluation.standing import StandingFinding
from gridtwostage.evaluation.statistics import BusStatistics, Statistics
from gridtwostage.evaluation.verdict import Miss, Verdict
from gridtwostage.io.store.checks import check_result
from gridtwostage.io.store.codec import (
    ARRAY,
    MAPPING,
    NUMBERS,
    SCALAR,
    TEXTS,
    Elsewhere,
    Field,
    Record,
    Texts,
    all_of,
    choice,
    optional,
    renamed,
)
from gridtwostage.io.store.scenario_records import BAND, MODEL
from gridtwostage.problem.metering import MarginModel, MeterStatistics
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import SCHEMES
from gridtwostage.slow.training import Training

_METER_STATISTICS = Record(
    "lessons",
    MeterStatistics,
    changes=ARRAY,
    **all_of(NUMBERS, "impedance left_out"),
    **all_of(optional(ARRAY), "residual earlier_z"),
    **all_of(SCALAR, "deepest_drop meter_error_pu smoothing impedance_estimate impedance_information"),
    variance_factors=Field(NUMBERS, MeterStatistics.variance_factors),
    variance_readings=Field(NUMBERS, MeterStatistics.variance_readings),
)
_MARGIN_MODEL = Record(
    "guard",
    MarginModel,
    lessons=renamed("meter_statistics", _METER_STATISTICS),
    **all_of(ARRAY, "typical_mw typical_mvar"),
    caution=renamed("margin_sigmas", SCALAR),
    limit_caution=renamed("limit_margin_sigmas", SCALAR),
    **all_of(SCALAR, "load_level sun_share extra_pu lasting rows_are_truth"),
)
_PLAN = Record(
    "plan",
    Plan,
    scenario=Elsewhere(),
    scheme=choice(*SCHEMES),
    model=MODEL,
    **all_of(ARRAY, "z lower_multipliers upper_multipliers"),
    violation_price=SCALAR,
    guard=renamed("margin_model", optional(_MARGIN_MODEL)),
    allowance=optional(NUMBERS),
    **all_of(optional(ARRAY), "bus_weights lost_shares"),
)
_TRAINING = Record(
    "training",
    Training,
    plan=_PLAN,
    stop_reason=choice("converged", "iterations", "max_iterations", "infeasible", "deadline", "no_training"),
    **all_of(SCALAR, "iterations seconds as_published recalibration_iterations"),
    slow_model=MODEL,
    handed_over=MAPPING,
)
_BUSES = Record(
    "busstatistics",
    BusStatistics,
    **all_of(ARRAY, "mean_pu mean_stderr_pu std_pu min_pu max_pu quantile_levels quantiles_pu"),
    **all_of(ARRAY, "histogram histogram_range_pu undervoltage_rate overvoltage_rate"),
    **all_of(ARRAY, "loose_rates edge_rates overload_rate"),
)
_STATISTICS = Record(
    "statistics",
    Statistics,
    **all_of(SCALAR, "samples cost_per_hour cost_stderr tight_infeasible_slots failed_slots"),
    **all_of(SCALAR, "tight_violation_rate tight_violation_low tight_violation_high"),
    **all_of(SCALAR, "loose_violation_rate line_overload_rate limit_violation_rate"),
    **all_of(SCALAR, "min_mean_voltage_pu max_mean_voltage_pu max_line_loading"),
    **all_of(SCALAR, "curtailed_mw curtailed_share losses_mw"),
    block_costs=ARRAY,
    buses=_BUSES,
    **all_of(optional(), "worst_bus_rate worst_bus_low worst_bus_high"),
    **all_of(optional(), "connection_violation_rate max_export_mw max_import_mw worst_unit_share"),
    **all_of(
        optional(ARRAY), "rate_by_bus stored_mw stored_stderr_mw delivered_mw unit_available_mw unit_lost_mw"
    ),
)
_MISS = Record("miss", Miss, **all_of(SCALAR, "limit side buses amount text"))
_VERDICT = Record("verdict", Verdict, kept=SCALAR, misses=Texts(_MISS))
_PHASES = Record(
    "phasecheck",
    PhaseCheck,
    verdict=_VERDICT,
    **all_of(SCALAR, "samples tight_violation_rate min_mean_voltage_pu max_mean_voltage_pu"),
)
_EVALUATION = Record(
    "evaluation",
    Evaluation,
    **all_of(_STATISTICS, "on_model ac_check"),
    **all_of(SCALAR, "inexact_rate max_voltage_error_pu"),
    **all_of(optional(), "collapsed_at failure impedance_error"),
    handed_over=MAPPING,
    phases=optional(_PHASES),
    local=optional(
        Record("localswitching", LocalSwitching, operations=SCALAR, **all_of(MAPPING, "taps capacitors"))
    ),
)
_CERTIFICATE = Record(
    "certificate",
    Certificate,
    **all_of(
        SCALAR, "gap_per_hour gap_estimate_per_hour lower_bound_per_hour confidence batches rows_per_batch"
    ),
    model=MODEL,
)
_METER_VALUE = Record(
    "metervalue",
    MeterValue,
    **all_of(SCALAR, "cost_above_exact_per_hour half_width_per_hour next_meter_saving_per_hour"),
    next_meter_bus=optional(),
)
_FAIRNESS = Record(
    "fairnesscost",
    FairnessCost,
    **all_of(SCALAR, "cost_above_cheapest_per_hour half_width_per_hour"),
    **all_of(SCALAR, "curtailed_share_above_cheapest cheapest_worst_unit_share"),
)
RESULT = Record(
    "result",
    Result,
    check_result,
    training=_TRAINING,
    evaluation=_EVALUATION,
    **all_of(_VERDICT, "verdict ac_verdict"),
    remedy=optional(Record("remedy", Remedy, **all_of(BAND, "tight loose"))),
    certificate=optional(_CERTIFICATE),
    warnings=TEXTS,
    metering=optional(_METER_VALUE),
    fairness=optional(_FAIRNESS),
    standing=Field(
        Texts(Record("standingfinding", StandingFinding, **all_of(SCALAR, "key names rate accepted text"))),
        (),
    ),
)
# The series of a trace: each stored name, and its key in `Trace.iterates` and `Trace.averages`.
TRACE_SERIES = {
    name: name
    for name in (
        "z",
        "lower_multipliers",
        "upper_multipliers",
        "violation_price",
        "cost_per_hour",
        "tight_violation",
        "limit_violation",
    )
}
