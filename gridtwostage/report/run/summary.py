"""A run in words: the lines that the terminal and the page both show. Plain text, with no markup."""

import math
from collections import Counter

from gridtwostage.devices.kinds import by_kind
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.standing import how_to_accept
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.evaluation.verdict import counted_rate, name_buses
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, TapScale, tap_scales
from gridtwostage.messages import count, list_names, money
from gridtwostage.problem.load_spread import LoadSpread
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.scenario import Band, Scenario
from gridtwostage.problem.schemes import Promise
from gridtwostage.report.curtailment import worst_unit_rows
from gridtwostage.uncertainty.metering.coverage import coverage_of, hidden_spread, metering_of

_STOPS = {
    "converged": "converged after {:,} iterations",
    "iterations": "ran the {:,} iterations asked for",
    "max_iterations": "NOT converged after {:,} iterations",
    "infeasible": "stopped after {:,} iterations: the limits cannot be met",
    "deadline": "cut short by the deadline after {:,} iterations",
    "no_training": "from the mean-value problem, with no training",
}
_UNITS_SHOWN = 8
LOCAL_TEXT = "volt-var inverters, regulators and capacitors on their own controls, and a block at the mean"
WORST_BUS = (
    "Worst bus: the slots outside the tight band at the bus that leaves it most. Alpha applies to that."
)


def headline(result: Result) -> str:
    plan, training = result.plan, result.training
    model = (
        plan.model if plan.model == training.slow_model else f"{training.slow_model}, fast stage {plan.model}"
    )
    published = " as published" if training.as_published else ""
    stop = _STOPS[training.stop_reason].format(training.iterations)
    if training.stop_reason == "infeasible" and not result.chose_z:
        stop += " with this slow decision"
    if result.evaluation.local:
        stop = "every device on its own control"
    return f"{plan.scheme}{published} on {plan.scenario.name} (model {model}): {stop}"


def band_text(band: Band) -> str:
    return f"[{band.low_pu:g}, {band.high_pu:g}]"


def summary_rows(result: Result) -> list[tuple[str, str]]:
    """(label, text) pairs. An empty label continues the row above."""
    plan, found = result.plan, result.evaluation.on_model
    scale, binding = plan.scenario.cost_scale_per_hour, result.binding
    block = f"{plan.block_mw:.4g} MW ({'bought' if plan.block_mw >= 0 else 'sold'} ahead)"
    rows = [
        ("Substation", f"{plan.substation_voltage_pu:.4f} pu"),
        ("Block", "none is traded" if plan.scenario.prices.block is None else block),
    ]
    if diesel := plan.diesel_mw:
        rows.append(("Diesel", _diesel_text(diesel, plan.scenario.power_scale_mw)))
    rows += _switching_rows(result) + _device_rows(result)
    cost = f"{money(found.cost_per_hour, scale)} ± {money(found.cost_stderr, scale)} $/h"
    rows.append(("Cost", f"{cost} (standard error, {found.samples:,} unseen samples)"))
    if proof := result.certificate:
        text = (
            f"within {money(proof.gap_per_hour, scale)} $/h of optimal, at {proof.confidence:.0%} confidence"
        )
        rows.append(
            (
                "Optimality",
                text if result.verdict.kept else "not certified, since the plan misses its promise",
            )
        )
    rows.append(("Energy", f"{found.curtailed_share:.1%} of solar curtailed, {found.losses_mw:.3g} MW lost"))
    rows += worst_unit_rows(result)
    rows.append(("Promise", f"{'kept' if result.verdict.kept else 'MISSED'}: {promise_text(plan, found)}"))
    rows += [("", miss.text) for miss in result.verdict.misses]
    if found.tight_infeasible_slots:
        rows.append(
            (
                "",
                f"infeasible slots, where no set-point reaches the band: {found.tight_infeasible_slots:,}",
            )
        )
    standing = [*(each.text for each in result.standing), how_to_accept(plan.scenario, result.standing)]
    rows += [("" if n else "Standing", text) for n, text in enumerate(filter(None, standing))]
    if scope := scope_text(plan.scenario):
        rows.append(("Covers", scope))
    loose, line = found.loose_violation_rate, found.line_overload_rate
    rows.append(("Limits", f"loose band left in {loose:.2%} of slots, a line overloaded in {line:.2%}"))
    rows += _connection_rows(result)
    sides = [f"{side} at {name_buses(names)}" for side, names in binding.items() if names]
    rows.append(("Binding", "; ".join(sides) or "no voltage limit"))
    if remedy := result.remedy:
        bands = f"tight_pu {band_text(remedy.tight)}, loose_pu {band_text(remedy.loose)}"
        rows.append(("Remedy", f"the narrowest bands that would work: {bands}"))
    if result.evaluation.local:
        return [*rows, ("Controls", LOCAL_TEXT), *_model_rows(result)]
    return rows + _metering_rows(result) + _model_rows(result)


def wear_text(scenario: Scenario) -> str:
    """To follow a count of steps."""
    cost = scenario.cost_per_step
    return f", at {cost:g} $ each, which the cost includes" if cost else ""


def _switching_rows(result: Result) -> list[tuple[str, str]]:
    plan, local = result.plan, result.evaluation.local
    if not (plan.scenario.feeder.stepped_devices if local else len(plan.scenario.slow.whole)):
        return []
    taps, banks = (local.taps, local.capacitors) if local else map(plan.device_positions, (TAPS, CAPACITORS))
    rows, when = [], " (at the mean slot)" if local else ""
    if taps:
        scales = tap_scales(plan.scenario.feeder.stepped_devices)
        texts = [_tap_text(name, at, scales.get(name)) for name, at in taps.items()]
        rows.append(("Taps", list_names(texts) + when))
    if banks:
        rows.append(
            ("Capacitors", f"steps on: {list_names([f'{name}: {at}' for name, at in banks.items()])}{when}")
        )
    steps = f"{local.operations:.1f} steps on average" if local else count(plan.switching_operations, "step")
    return [*rows, ("Switching", f"{steps} from the present positions{wear_text(plan.scenario)}")]


def _tap_text(name: str, position: int, scale: TapScale | None) -> str:
    text = f"{name}: {position:+d}" if position else f"{name}: 0"
    if scale is None:
        return text
    number = scale.number(position)
    own = "no tap number" if number is None else f"tap number {number:g}"
    return f"{text} (ratio {scale.ratio(position):.6g}, {own} in the model)"


def _connection_rows(result: Result) -> list[tuple[str, str]]:
    scenario, found, texts = result.plan.scenario, result.evaluation.on_model, []
    own, charge = scenario.connection[0], scenario.grid_connection.demand_charge
    for name, limit, most in (
        ("export", -own["min_mw"], found.max_export_mw),
        ("import", own["max_mw"], found.max_import_mw),
    ):
        if math.isfinite(limit):
            texts.append(f"{name} up to {most:.4g} MW, where {abs(limit):g} MW is allowed")
    if texts:
        texts = [f"{'; '.join(texts)}; a limit broken in {found.connection_violation_rate:.2%} of slots"]
    if charge and (peak := scenario.grid_connection.peak):
        texts.append(
            f"the month's peak is {peak['peak_mw']:.4g} MW, and this period keeps to {own['peak_mw']:.4g} MW"
        )
    elif charge:
        texts.append(
            f"import above the peak of {own['peak_mw']:g} MW costs {own['peak_cost']:.4g} $/MWh more"
        )
    return [("" if n else "Connection", text) for n, text in enumerate(texts)]


def _device_rows(result: Result) -> list[tuple[str, str]]:
    scenario, means, rows = result.plan.scenario, result.device_means, []
    for kind, numbers in () if result.evaluation.local else by_kind(scenario.devices).items():
        each = ((*scenario.scheduled[n], means[n]) for n in numbers)
        texts = [f"{device.name}: {device.summary_text(schedule, own)}" for device, schedule, own in each]
        if len(texts) > _UNITS_SHOWN:
            texts[_UNITS_SHOWN:] = [f"and {len(texts) - _UNITS_SHOWN} more"]
        rows += [("" if n else kind.title(), text) for n, text in enumerate(texts)]
    return rows


def promise_text(plan: Plan, found: Statistics) -> str:
    rules = plan.scenario.voltage
    if plan.promise is Promise.AVERAGE:
        means = f"{found.min_mean_voltage_pu:.4f} to {found.max_mean_voltage_pu:.4f} pu"
        return f"mean voltages {means}, band {band_text(rules.tight)}"
    if plan.promise is Promise.PROBABILISTIC and found.rate_by_bus is not None:
        bus = f", {plan.scenario.feeder.buses[found.rate_by_bus.argmax()]}" if found.worst_bus_rate else ""
        return (
            f"{found.worst_bus_rate:.1%} of slots outside {band_text(rules.tight)} at the worst bus{bus} "
            f"(95% interval {found.worst_bus_low:.1%} to {found.worst_bus_high:.1%}), "
            f"{100 * rules.alpha:g}% allowed at each bus; {found.tight_violation_rate:.1%} at some bus"
        )
    interval = f"95% interval {found.tight_violation_low:.1%} to {found.tight_violation_high:.1%}"
    allowed = f"{100 * rules.alpha:g}%" if plan.promise is Promise.PROBABILISTIC else "none"
    share = f"{found.tight_violation_rate:.1%} of slots outside {band_text(rules.tight)}"
    return f"{share} ({interval}), {allowed} allowed"


def scope_text(scenario: Scenario) -> str:
    """What the promise applies to. Empty if that is every limit at every bus."""
    rules, feeder = scenario.voltage, scenario.feeder
    covered, buses = int(rules.covers(feeder).sum()), len(feeder.buses) - 1 - len(feeder.star_points)
    accepted = "every limit but those under `accepted_violations`" * bool(scenario.accepted_violations)
    if covered == buses:
        return accepted
    parts = [f"those at {list_names([f'{kv:g}' for kv in rules.levels_kv])} kV"] * bool(rules.levels_kv)
    if excluded := tuple(bus for bus in rules.exclude_buses if bus not in feeder.star_points):
        parts.append(f"not {name_buses(excluded)}")
    return "; ".join(filter(None, [f"only {covered:,} of {buses:,} buses: {', and '.join(parts)}", accepted]))


def misses_by_phase(result: Result) -> bool:
    """Whether a balanced model's plan was tried on each phase, and failed there."""
    return result.evaluation.phases is not None and not result.evaluation.phases.verdict.kept


def assumptions(scenario: Scenario, plan: Plan | None = None) -> str:
    """What the promise takes for granted. A plan may do without some of the declared meters."""
    if (metering := scenario.metering) is None:
        return (
            "exact knowledge of every load, at once, on an exact model; declare real meters under `metering`"
        )
    buses, meter_statistics = (
        scenario.feeder.buses,
        plan.margin_model.meter_statistics if plan and plan.margin_model else None,
    )
    coverage = coverage_of(scenario).working(meter_statistics) if meter_statistics else coverage_of(scenario)
    parts = ["a meter on every load"]
    if coverage.loads is not None:
        own = (
            f" and that of {name_buses(tuple(buses[bus] for bus in coverage.loads))}"
            if coverage.loads
            else ""
        )
        total = "each phase's total load" if coverage.phases else f"the total load{own}"
        parts = [f"{total}, {_spread_text(scenario, plan)}"]
    parts += [] if coverage.reactive else ["no reactive load measured"]
    names = scenario.feeder.terminals.names
    voltages = tuple(names[n] for n in coverage.voltages if n < len(names))
    parts += [f"voltage meters at {name_buses(voltages)}"] if voltages else []
    if inverters := len(coverage.voltages) - len(voltages):
        parts.append(f"the voltage of {count(inverters, 'inverter')}")
    parts += [] if coverage.voltages else ["no voltage meter, so on the real grid the promise is unverified"]
    low, high = (
        meter_statistics.impedance
        if meter_statistics
        else (-metering.impedance_error, metering.impedance_error)
    )
    parts.append(f"impedances {low:+.1%} to {high:+.1%} off" if low or high else "exact impedances")
    parts.append(f"set-points {metering.delay_seconds:g} s late" if metering.delay_seconds else "no delay")
    return "; ".join([*parts, *["only the inverters' output"] * metering.output_only])


def _spread_text(scenario: Scenario, plan: Plan | None) -> str:
    metering = metering_of(scenario)
    spread = LoadSpread(scenario.feeder, metering.load_std, metering.by_size_kv)
    if plan and plan.margin_model:
        spread = hidden_spread(scenario, plan.margin_model)
    if spread.is_small.any():
        return "with single loads that spread by their size, as households do"
    return f"the rest spread {spread.least_std:.0%} about their shares"


def _metering_rows(result: Result) -> list[tuple[str, str]]:
    plan, scale = result.plan, result.plan.scenario.cost_scale_per_hour
    rows = [("Assumes", assumptions(plan.scenario, plan))]
    if value := result.metering:
        cost = (
            f"{money(value.cost_above_exact_per_hour, scale)} ± {money(value.half_width_per_hour, scale)} $/h"
        )
        rows.append(("", f"that costs {cost} against exact knowledge"))
        if value.next_meter_bus is not None:
            saving = money(value.next_meter_saving_per_hour, scale)
            rows.append(
                (
                    "",
                    f"one more voltage meter would save most at bus {value.next_meter_bus}: "
                    f"about {saving} $/h",
                )
            )
    return rows


def _diesel_text(diesel: dict[str, float], power_scale_mw: float) -> str:
    decimals = max(4 - math.floor(math.log10(power_scale_mw)), 0)
    running = {name: p for name, p in diesel.items() if round(p, decimals) > 0}
    parts = [f"{name}: {p:.{decimals}f}" for name, p in list(running.items())[:_UNITS_SHOWN]]
    if len(running) > _UNITS_SHOWN:
        parts.append(f"{len(running) - _UNITS_SHOWN} more")
    if len(running) < len(diesel):
        parts.append(f"{len(diesel) - len(running)} off")
    return f"{sum(diesel.values()):.{decimals}f} MW ({', '.join(parts)})"


def _phase_rows(result: Result) -> list[tuple[str, str]]:
    if (check := result.evaluation.phases) is None:
        return []
    what = f"{check.tight_violation_rate:.1%} of {check.samples:,} slots outside the tight band"
    what += " at some bus" * (result.plan.scenario.voltage.alpha_per == "bus")
    if result.plan.promise is Promise.AVERAGE:
        what = f"mean voltages {check.min_mean_voltage_pu:.4f} to {check.max_mean_voltage_pu:.4f} pu"
    if check.verdict.kept:
        return [("Phases", f"kept phase by phase: {what}")]
    misses = [("", miss.text) for miss in check.verdict.misses]
    return [("Phases", f"MISSED phase by phase ({what}); use --model ac3"), *misses]


def _model_rows(result: Result) -> list[tuple[str, str]]:
    plan, evaluation, real = result.plan, result.evaluation, result.evaluation.ac_check
    rows = []
    grid = "the balanced power flow" if evaluation.phases else "the real grid"
    if plan.grid_model.is_exact:
        which = (
            ", on every phase" if plan.grid_model.has_phases else ", balanced" if evaluation.phases else ""
        )
        rows.append(("AC check", f"the figures above are the exact power flow's{which}"))
    elif result.ac_verdict.kept:
        rows.append(("AC check", f"kept on {grid}: {promise_text(plan, real)}"))
    else:
        means = f"mean voltages {real.min_mean_voltage_pu:.4f} to {real.max_mean_voltage_pu:.4f} pu"
        what = (
            means
            if plan.promise is Promise.AVERAGE
            else f"{counted_rate(plan, real)[0]:.1%} outside the tight band"
        )
        what += " at the worst bus" * (
            plan.promise is Promise.PROBABILISTIC and real.worst_bus_rate is not None
        )
        if not any(miss.limit == "tight" for miss in result.ac_verdict.misses):
            what = f"{real.limit_violation_rate:.1%} of slots break a limit"
        advice = "" if misses_by_phase(result) else "; use --model ac"
        rows.append(("AC check", f"MISSED on {grid} ({what}){advice}"))
    rows += _phase_rows(result)
    if plan.grid_model.is_relaxed:
        error = f"by up to {evaluation.max_voltage_error_pu:.4f} pu"
        rows.append(("Relaxation", f"inexact in {evaluation.inexact_rate:.1%} of slots, {error}"))
    if passed := Counter(result.training.handed_over) + Counter(evaluation.handed_over):
        rows.append(("Solves passed on", ", ".join(f"{name}: {times:,}" for name, times in passed.items())))
    return rows
