"""The report of one run."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.io.store.container import open_store
from gridtwostage.io.store.run import StoredRun, read_run
from gridtwostage.messages import money
from gridtwostage.problem.schemes import DETERMINISTIC, LOCAL, SCHEMES, Promise
from gridtwostage.report.curtailment import run_sections
from gridtwostage.report.network import distance_figure, map_figure
from gridtwostage.report.output import style
from gridtwostage.report.output.content import Chart, Page, Section, Table, Tone
from gridtwostage.report.run import buses, convergence, histograms
from gridtwostage.report.run.summary import (
    band_text,
    headline,
    misses_by_phase,
    promise_text,
    scope_text,
    summary_rows,
)
from gridtwostage.studies.run import input_warnings

_GRID = "The axis is logarithmic, and later iterations are recorded more sparsely."


def run_page(path: Path, bus_names: Sequence[str]) -> Page:
    with open_store(path) as root:
        run, interrupted = read_run(root), root.attrs["status"] == "interrupted"
    bus_names = histograms.chosen_terminals(bus_names, run.scenario, path)
    if (result := run.result) is None:
        return _unfinished_page(run)
    verdict, tone, reasons = _verdict(result)
    chart = histogram_chart(figure_title(run), [result], bus_names)
    sections = [
        Section(
            "The plan", _facts(result), [_ac_table(result)] if not result.plan.grid_model.is_exact else []
        ),
        Section("Voltages", charts=[*bus_charts(run), chart]),
        *run_sections(result),
        convergence_section("Convergence", run),
    ]
    if interrupted:
        verdict = f"INTERRUPTED as it was being saved. {verdict}"
    return Page(headline(result), verdict, tone, reasons, list(result.warnings), sections, interrupted)


def figure_title(run: StoredRun) -> str:
    published = " as published" if run.result and run.result.training.as_published else ""
    return f"{run.scheme}{published} on {style.label(run.scenario.name, 26)}"


def bus_charts(run: StoredRun, prefix: str = "") -> list[Chart]:
    if (result := run.result) is None:
        return []
    checked = not result.plan.grid_model.is_exact
    check = " The lower panel has the same set-points under the exact power flow." if checked else ""
    rule = {
        Promise.AVERAGE: "Only the means are held in the band, so a bus that binds is often outside.",
        Promise.PROBABILISTIC: "α covers all buses at once, so staying under it at each is not enough.",
        Promise.ALWAYS: "This scheme promises that no bus ever leaves the band.",
    }[result.plan.promise]
    scenario = result.plan.scenario
    per_bus = scenario.voltage.alpha_per == "bus"
    if per_bus and result.plan.promise is Promise.PROBABILISTIC:
        rule = "α applies to each bus on its own, with all its phases and both sides together."
    phased, exact = scenario.feeder.has_phases, " These are the AC check's figures." * checked
    phase = " on any of its phases" if per_bus else " on its worst phase"
    if result.evaluation.phases:
        exact += " This is the balanced equivalent: a single phase can fare worse."
    return [
        Chart(
            f"{prefix}map",
            "Map of the risk",
            "Each bus, and the line that feeds it, is coloured by the share of slots in which it leaves the "
            f"tight band{phase * phased}. Rings mark the voltages that bind.{exact}",
            "",
            partial(map_figure.map_figure, figure_title(run), result),
        ),
        Chart(
            f"{prefix}distance",
            "Voltage by distance",
            "The mean voltage along every branch, and the range that holds 98% of the slots. A steep stretch "
            "is a weak or heavily loaded line, and a jump is a transformer or a regulator."
            f"{' A secondary is drawn with the phase that feeds it.' * phased}{exact}",
            "",
            partial(distance_figure.distance_figure, figure_title(run), result),
        ),
        Chart(
            f"{prefix}profile",
            "Voltage profile",
            "Each bus's mean voltage, and the ranges that hold 50%, 90% and 98% of the slots. Look for where "
            f"they meet the tight band: those buses limit the plan.{check}",
            "",
            partial(buses.profile_figure, figure_title(run), result),
        ),
        Chart(
            f"{prefix}bus-violations",
            "Violations by bus",
            f"How often each bus is above the tight band (upward) and below it (downward). {rule}{check}"
            + (" The panels have their own scales." if checked else ""),
            "Fig. 4",
            partial(buses.probability_figure, figure_title(run), result),
        ),
    ]


def histogram_chart(title: str, results: Sequence[Result], bus_names: Sequence[str]) -> Chart:
    which = "the buses asked for" if bus_names else "the bus that binds, or goes furthest, on each side"
    return Chart(
        "histograms",
        "Voltage histograms",
        f"The voltage at {which}. A spike just inside a band's edge is the inverters holding the bus there. "
        "Each panel's heading gives the share of slots outside the tight band at that bus.",
        "Fig. 5",
        partial(
            histograms.histogram_figure, title, results, bus_names or histograms.default_buses(results[-1])
        ),
    )


def convergence_section(heading: str, run: StoredRun, prefix: str = "") -> Section:
    scenario, trace, result, title = run.scenario, run.trace, run.result, figure_title(run)
    if SCHEMES[run.scheme] in (DETERMINISTIC, LOCAL):
        but = ", but for the price of stored energy" * (trace is not None)
        return Section(heading, notes=[f"The {run.scheme} scheme does not iterate{but}."])
    if trace is None:
        return Section(heading, notes=["The file holds no iterates."])
    notes, average = [], "lower_multipliers" in trace.iterates
    if not SCHEMES[run.scheme].trains_z:
        notes.append("This baseline fixes the slow decisions at the start. Only its multipliers move.")
    elif result and result.plan.model != result.training.slow_model:
        notes.append(
            f"These iterations ran on {result.training.slow_model}. The plan's multipliers were then found "
            f"again on {result.plan.model}, so they differ from those drawn here."
        )
    primal = Chart(
        f"{prefix}primal",
        "Slow decisions",
        f"The plan is the last sliding average, which should have levelled off at the right. {_GRID}"
        + " Whole positions are chosen first, and then stay." * bool(len(scenario.slow.whole)),
        "Figs. 1 and 7" if average else "Fig. 3, left and middle",
        partial(convergence.primal_figure, title, scenario, trace),
    )
    if average:
        caption = (
            "A multiplier that settles above zero marks a bus whose mean voltage binds, and is what that "
            "limit costs at the margin. One that keeps rising marks a limit that the plan cannot meet."
        )
        draw = partial(convergence.multiplier_figure, title, scenario, trace)
        dual = Chart(f"{prefix}dual", "Multipliers", caption, "Figs. 2 and 8", draw)
    else:
        caption = (
            "ν rises while too many slots leave the tight band, and falls otherwise. The running "
            "probability is the sliding average over the training slots, and should end at or under α."
        )
        if scenario.voltage.alpha_per == "bus":
            caption = (
                "ν rises while too many slots leave the tight band, and falls otherwise. The running "
                "probability is that of some bus being outside. It may exceed α, which applies to each bus."
            )
        if result and not result.training.as_published:
            caption += " The plan's own ν is set afterwards, on fresh samples."
        price = result.plan.violation_price if result else None
        draw = partial(convergence.price_figure, title, scenario, trace, price)
        dual = Chart(f"{prefix}dual", "Price of a violation", caption, "Fig. 3, right", draw)
    return Section(heading, notes=notes, charts=[primal, dual])


def _unfinished_page(run: StoredRun) -> Page:
    reached = f"after at least {run.trace.iteration[-1]:,} iterations" if run.trace else "with no iterates"
    return Page(
        f"{run.scheme} on {run.scenario.name} (model {run.scenario.model})",
        f"INTERRUPTED {reached}: there is no plan",
        "bad",
        ["Nothing was evaluated, so there is no cost, no voltage and no verdict. Run it again for those."],
        input_warnings(run.scenario),
        [convergence_section("Convergence so far", run)],
        interrupted=True,
    )


def _verdict(result: Result) -> tuple[str, Tone, list[str]]:
    plan, evaluation, model = result.plan, result.evaluation, result.plan.grid_model.title
    reasons = [f"On {model}: {promise_text(plan, evaluation.on_model)}."]
    reasons += [f"Missed: {miss.text}." for miss in result.verdict.misses]
    if not plan.grid_model.is_exact:
        reasons.append(f"On the exact power flow: {promise_text(plan, evaluation.ac_check)}.")
    if result.verdict.kept:
        reasons += [f"Missed there: {miss.text}." for miss in result.ac_verdict.misses]
    if scope := scope_text(plan.scenario):
        reasons.append(f"The promise covers {scope}.")
    if phases := evaluation.phases:
        reasons += [f"Missed phase by phase: {miss.text}." for miss in phases.verdict.misses]
        kept = phases.verdict.kept
        reasons.append(
            "It is kept phase by phase." if kept else "Plan with --model ac3 to keep it on every phase."
        )
    if not result.verdict.kept:
        return "Promise MISSED", "bad", reasons
    if not result.ac_verdict.kept:
        if not misses_by_phase(result):
            reasons.append("Plan with --model ac to keep the promise on the real grid.")
        return f"Promise kept on {model}, but MISSED on the real grid", "mixed", reasons
    if misses_by_phase(result):
        return "Promise kept on the balanced equivalent, but MISSED phase by phase", "mixed", reasons
    if result.training.stop_reason in ("max_iterations", "deadline", "infeasible"):
        return "Promise kept, but training did not converge", "mixed", reasons
    return "Promise kept", "good", reasons


def _facts(result: Result) -> list[tuple[str, str]]:
    scenario = result.plan.scenario
    parts = [f"buses: {len(scenario.feeder.buses):,}"]
    if scenario.feeder.has_phases:
        parts.append(f"voltages on their phases: {scenario.feeder.terminals.own - 1:,}")
    if loops := len(map_figure.closing_lines(scenario.feeder)):
        parts.append(f"loops: {loops:,}")
    feeder = "; ".join([*parts, f"PV units: {len(scenario.pv)}", f"diesel units: {len(scenario.diesel)}"])
    bands = f"tight {band_text(scenario.voltage.tight)} pu, loose {band_text(scenario.voltage.loose)} pu"
    return [*summary_rows(result), ("Bands", bands), ("Feeder", feeder), ("Seed", str(scenario.seed))]


def _ac_table(result: Result) -> Table:
    scale, evaluation = result.plan.scenario.cost_scale_per_hour, result.evaluation
    figures: dict[str, Callable[[Statistics], str]] = {
        "Cost $/h": lambda found: money(found.cost_per_hour, scale),
        "Outside the tight band": lambda found: f"{found.tight_violation_rate:.2%}",
        "Outside the loose band": lambda found: f"{found.loose_violation_rate:.2%}",
        "A line overloaded": lambda found: f"{found.line_overload_rate:.2%}",
        "Lowest mean, pu": lambda found: f"{found.min_mean_voltage_pu:.4f}",
        "Highest mean, pu": lambda found: f"{found.max_mean_voltage_pu:.4f}",
        "Losses, MW": lambda found: f"{found.losses_mw:.3g}",
        "Unsolved slots": lambda found: f"{found.failed_slots:,}",
    }
    if evaluation.on_model.worst_bus_rate is not None:
        figures["Worst bus outside the tight band"] = lambda found: f"{found.worst_bus_rate:.2%}"
    if evaluation.on_model.connection_violation_rate is not None:
        figures["Past the connection's limits"] = lambda found: f"{found.connection_violation_rate:.2%}"
    rows = [[name, text(evaluation.on_model), text(evaluation.ac_check)] for name, text in figures.items()]
    rows.append(
        ["Promise", *("kept" if each.kept else "MISSED" for each in (result.verdict, result.ac_verdict))]
    )
    note = f"The model's voltages are off by up to {evaluation.max_voltage_error_pu:.4f} pu."
    header = ["", f"Model {result.plan.model}", "AC check"]
    return Table("The same set-points under the exact power flow", header, rows, [note])
