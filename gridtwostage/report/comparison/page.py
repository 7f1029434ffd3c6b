"""The report of a comparison."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.evaluation.comparison import KINDS, Comparison
from gridtwostage.io.store.comparison import open_comparison, read_cell
from gridtwostage.messages import count, list_names, show, suggest
from gridtwostage.problem.schemes import ADA, SCHEMES, Promise
from gridtwostage.report.comparison.figures import cost_figure, violation_figure
from gridtwostage.report.comparison.table import LEGEND, comparison_tables
from gridtwostage.report.output import style
from gridtwostage.report.output.content import Chart, Page, Section, Table, Tone
from gridtwostage.report.run.histograms import chosen_terminals
from gridtwostage.report.run.page import bus_charts, convergence_section, histogram_chart
from gridtwostage.report.run.summary import misses_by_phase, summary_rows

_SCENARIOS_PER_FIGURE = 8
_PROMISES = {Promise.AVERAGE: "Tight band on average", Promise.PROBABILISTIC: "Tight band slot by slot"}


def comparison_page(path: Path, bus_names: Sequence[str], scenario_name: str | None) -> Page:
    comparison = open_comparison(path)
    names = comparison.scenario_names
    if scenario_name is not None and scenario_name not in names:
        cause = f"this comparison has no scenario {show(scenario_name)}"
        raise InputError(cause, suggest(scenario_name, names), file=path, place="--scenario")
    if scenario_name is None:
        scenario_name = next((cell.scenario_name for cell in comparison.cells if cell.result), None)
    tables = [Table(each.title, each.header, each.rows, each.notes) for each in comparison_tables(comparison)]
    sections = [
        Section("The schemes", tables=tables, notes=list(LEGEND)),
        Section("Costs and violations", charts=_overview(comparison)),
    ]
    if scenario_name is not None:
        sections += _details(path, comparison, scenario_name, bus_names)
    schemes = count(len({cell.scheme for cell in comparison.cells}), "scheme")
    subject = f"Comparison of {schemes} on {count(len(names), 'scenario')}"
    verdict, tone = _verdict(comparison)
    return Page(
        subject, verdict, tone, _reasons(comparison), _warnings(comparison), sections, comparison.interrupted
    )


def _verdict(comparison: Comparison) -> tuple[str, Tone]:
    results, total = [cell.result for cell in comparison.cells if cell.result], len(comparison.cells)
    kept = [result for result in results if result.verdict.kept]
    real = sum(result.ac_verdict.kept for result in kept)
    text = f"Promise kept by {len(kept)} of {count(len(results), 'plan')}" if results else "No plan was made"
    if real < len(kept):
        text += f", and by {real or 'none'} of those on the real grid"
    whole = sum(result.ac_verdict.kept and not misses_by_phase(result) for result in kept)
    if whole < real:
        text += f", and by {whole or 'none'} of those phase by phase"
    if failed := sum(cell.error is not None for cell in comparison.cells):
        text += f"; {count(failed, 'run')} FAILED"
    if comparison.interrupted:
        return f"INTERRUPTED after {len(results) + failed} of {count(total, 'run')}. {text}", "bad"
    return text, "bad" if not kept else "good" if whole == total else "mixed"


def _reasons(comparison: Comparison) -> list[str]:
    reasons = []
    for kind in KINDS:
        outcomes = defaultdict(list)
        for name in comparison.scenario_names:
            if any(cell.result and cell.kind == kind for cell in comparison.cells_of(name)):
                leaders = sorted(cell.scheme for cell in comparison.leaders(name, kind))
                verb = "tie" if len(leaders) > 1 else "is the cheapest that keeps it"
                outcomes[f"{' and '.join(leaders)} {verb}" if leaders else "no scheme keeps it"].append(name)
        if parts := [f"{outcome} in {list_names(names)}" for outcome, names in outcomes.items()]:
            reasons.append(f"{_PROMISES[kind]}: {'; '.join(parts)}.")
    results = [cell.result for cell in comparison.cells if cell.result]
    if any(result.verdict.kept and misses_by_phase(result) for result in results):
        reasons.append(
            "That ranking is on a balanced equivalent. Use --model ac3 to rank them on every phase."
        )
    elif any(result.verdict.kept and not result.ac_verdict.kept for result in results):
        reasons.append(
            "That ranking is on the plans' own model. Use --model ac to rank them on the real grid."
        )
    return reasons


def _warnings(comparison: Comparison) -> list[str]:
    failures, places = [], defaultdict(list)
    for cell in comparison.cells:
        if cell.error:
            failures.append(f"{cell.scheme} on {cell.scenario_name} failed: {cell.error}")
        for warning in cell.result.warnings if cell.result else ():
            places[warning].append(f"{cell.scheme} on {cell.scenario_name}")
    everywhere = sum(cell.result is not None for cell in comparison.cells)
    return failures + [
        warning if len(cells) == everywhere else f"{list_names(cells)}: {warning}"
        for warning, cells in places.items()
    ]


def _overview(comparison: Comparison) -> list[Chart]:
    names, size = comparison.scenario_names, _SCENARIOS_PER_FIGURE
    charts = []
    for start in range(0, len(names), size):
        some, part = names[start : start + size], f"-part{start // size + 1}" if start else ""
        charts += [
            Chart(
                f"costs{part}",
                "Costs",
                "Each scheme's cost less the reference's, on the same samples; further left is cheaper. An "
                "interval that excludes zero is a real difference. "
                "A cross marks a scheme that misses its promise: it is not ranked, whatever it costs. Each "
                "scenario has its own scale.",
                "Fig. 6",
                partial(cost_figure, comparison, some),
            ),
            Chart(
                f"violations{part}",
                "Violation rates",
                "A long line between the two markers means that the model misjudges the grid. α binds the "
                "probabilistic schemes. The average schemes may leave the tight band in any share of slots, "
                "and the deterministic one should never leave it.",
                "",
                partial(violation_figure, comparison, some),
            ),
        ]
    return charts


def _details(path: Path, comparison: Comparison, name: str, bus_names: Sequence[str]) -> list[Section]:
    """ADA and PDA, with the first other schemes standing in for one that has no result."""
    finished = [
        (not SCHEMES[cell.scheme].trains_z, index)
        for index, cell in enumerate(comparison.cells)
        if cell.scenario_name == name and cell.result
    ]
    runs = [read_cell(path, index) for _, index in sorted(finished)[:2]]
    if not runs:
        return [Section(f"Voltages in {name}", notes=["No scheme has a result for this scenario."])]
    runs.sort(key=lambda run: SCHEMES[run.scheme] is not ADA)
    bus_names = chosen_terminals(bus_names, runs[0].scenario, path)
    results = [run.result for run in runs if run.result]
    title = f"{' and '.join(run.scheme for run in runs)} on {style.label(name, 20)}"
    other = ["--scenario NAME draws the rest of this page for another scenario."]
    notes = other if len(comparison.scenario_names) > 1 else []
    sections = [
        Section(f"Voltages in {name}", notes=notes, charts=[histogram_chart(title, results, bus_names)])
    ]
    for run, result in zip(runs, results, strict=True):
        heading, prefix = f"{run.scheme} on {name}", f"{run.scheme}-"
        progress = convergence_section(heading, run, prefix)
        charts = bus_charts(run, prefix) + progress.charts
        sections.append(Section(heading, summary_rows(result), notes=progress.notes, charts=charts))
    return sections
