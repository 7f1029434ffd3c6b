"""A comparison as one table for each scenario, for the terminal and the page. Plain text, with no markup."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gridtwostage.evaluation.comparison import KINDS, Cell, Comparison, Difference
from gridtwostage.evaluation.result import Result
from gridtwostage.messages import money
from gridtwostage.problem.schemes import AC, AC3, SCHEMES, Promise
from gridtwostage.report.run.summary import LOCAL_TEXT, WORST_BUS, misses_by_phase, scope_text, wear_text

LEGEND = (
    "±: the 95% interval of the difference on common samples. Tight, Loose: slots outside that band.",
    "Infeas.: slots in which no set-point reaches the tight band. Curt.: solar energy curtailed.",
    "Promise: on the plan's own model. On AC: the same set-points under the exact power flow.",
    "Winner: the cheapest that keeps an average (avg) or a slot-by-slot (slot) promise.",
)
_MARKS = {Promise.AVERAGE: "avg", Promise.PROBABILISTIC: "slot"}
_PROMISES = {Promise.AVERAGE: "an average promise", Promise.PROBABILISTIC: "a slot-by-slot promise"}


@dataclass(frozen=True)
class ScenarioTable:
    scenario_name: str
    title: str
    header: list[str]
    rows: list[list[str]]  # one for each of `Comparison.cells_of(scenario_name)`
    notes: list[str]


def comparison_tables(comparison: Comparison) -> list[ScenarioTable]:
    return [scenario_table(comparison, name) for name in comparison.scenario_names]


def scenario_table(comparison: Comparison, name: str) -> ScenarioTable:
    cells, reference, title = comparison.cells_of(name), comparison.reference(name), name
    if reference and (result := reference.result):
        model, fast = result.training.slow_model, result.plan.model
        hybrid = "" if fast == model else f", fast stage {fast}"
        title += f" (model {model}{hybrid}, {result.evaluation.on_model.samples:,} common samples)"
    header = ["Scheme", "Cost $/h", f"vs {(reference or cells[0]).scheme}", "Tight", "Loose"]
    header += ["Infeas.", "Curt.", "Promise", "On AC", "Winner"]
    notes = _ranking_notes(comparison, name) + _cell_notes(cells)
    rows = [_row(comparison, cell) for cell in cells]
    for heading, texts, note in _further_columns(comparison, cells):
        notes += note
        if heading in header:  # local is the only scheme, and so the reference
            continue
        before = header.index("Promise")
        for row, text in zip((header, *rows), (heading, *texts), strict=True):
            row.insert(before, text)
    return ScenarioTable(name, title, header, rows, notes)


def _further_columns(
    comparison: Comparison, cells: tuple[Cell, ...]
) -> list[tuple[str, list[str], list[str]]]:
    """Those that only some scenarios have: the heading, a text for each cell, and the notes."""
    if (scenario := next((cell.result.plan.scenario for cell in cells if cell.result), None)) is None:
        return []
    columns, has_local = [], any(SCHEMES[cell.scheme].is_local and cell.result for cell in cells)
    if scenario.voltage.alpha_per == "bus":
        rates = [
            f"{cell.result.evaluation.on_model.worst_bus_rate:.1%}" if cell.result else "-" for cell in cells
        ]
        columns.append(("Worst bus", rates, [WORST_BUS]))
    if len(scenario.slow.whole) or (has_local and scenario.feeder.stepped_devices):
        steps = ["-" if (n := cell.switching_operations) is None else f"{round(n, 1):g}" for cell in cells]
        notes = [
            f"Steps: switching operations in one period, from the present positions{wear_text(scenario)}."
        ]
        notes += ["For local: to where the mean slot settles, then on average to a sample's."] * has_local
        columns.append(("Steps", steps, notes))
    if has_local:
        gaps = [
            _gap_text(gap, scenario.cost_scale_per_hour) if gap and not SCHEMES[cell.scheme].is_local else "-"
            for cell, gap in zip(cells, map(comparison.against_local, cells), strict=True)
        ]
        notes = [
            f"local: {LOCAL_TEXT}.",
            "It is held to alpha. Its figures, and both sides of vs local, are the exact power flow's.",
        ]
        columns.append(("vs local", gaps, notes))
    return columns


def _gap_text(difference: Difference, scale: float) -> str:
    gap = f"{'+' if difference.per_hour >= 0 else ''}{money(difference.per_hour, scale)}"
    return f"{gap} ± {money(difference.half_width, scale)}" if math.isfinite(difference.half_width) else gap


def _row(comparison: Comparison, cell: Cell) -> list[str]:
    result, difference = cell.result, comparison.difference(cell)
    if result is None or difference is None:
        return [cell.scheme, *["-"] * 6, "FAILED" if cell.error else "not run", "-", ""]
    found, scale = result.evaluation.on_model, result.plan.scenario.cost_scale_per_hour
    kept = "kept*" if misses_by_phase(result) else "kept"
    return [
        cell.scheme,
        money(found.cost_per_hour, scale),
        "reference" if cell is comparison.reference(cell.scenario_name) else _gap_text(difference, scale),
        f"{found.tight_violation_rate:.1%}",
        f"{found.loose_violation_rate:.2%}",
        # An average scheme never tries for the tight band within a slot, and nor does local control.
        "-"
        if cell.kind is Promise.AVERAGE or SCHEMES[cell.scheme].is_local
        else f"{found.tight_infeasible_slots:,}",
        f"{found.curtailed_share:.1%}",
        *(kept if verdict.kept else "MISSED" for verdict in (result.verdict, result.ac_verdict)),
        {"winner": _MARKS[cell.kind], "tied": "tie", None: ""}[comparison.standing(cell)],
    ]


def _ranking_notes(comparison: Comparison, name: str) -> list[str]:
    notes = []
    for kind in KINDS:
        leaders = [cell.scheme for cell in comparison.leaders(name, kind)]
        if len(leaders) > 1:
            notes.append(f"{' and '.join(leaders)} tie: the difference is within its 95% interval.")
        elif not leaders and any(cell.result and cell.kind == kind for cell in comparison.cells_of(name)):
            notes.append(f"No scheme here keeps {_PROMISES[kind]}.")
    return notes


def _cell_notes(cells: tuple[Cell, ...]) -> list[str]:
    def schemes(test: Callable[[Result], bool]) -> str:
        return ", ".join(cell.scheme for cell in cells if cell.result and test(cell.result))

    notes = []
    if names := schemes(lambda result: not result.plan.grid_model.is_exact and not result.ac_verdict.kept):
        everyone = names == schemes(lambda _: True) and "," in names
        model = (AC3 if schemes(misses_by_phase) else AC).name
        notes.append(
            f"Missed on the real grid by {'every plan' if everyone else names}; use --model {model}."
        )
    if names := schemes(lambda one: misses_by_phase(one) and (one.verdict.kept or one.ac_verdict.kept)):
        notes.append(f"* On the balanced equivalent only. MISSED phase by phase: {names}; use --model ac3.")
    if scope := next((scope_text(cell.result.plan.scenario) for cell in cells if cell.result), ""):
        notes.append(f"The promise covers {scope}.")
    if names := schemes(lambda result: result.training.stop_reason == "max_iterations"):
        notes.append(f"NOT converged: {names}. Raise algorithm.max_iterations to go on.")
    if names := schemes(lambda result: result.training.stop_reason == "infeasible"):
        notes.append(f"Training stopped because the limits cannot be met: {names}.")
    if names := schemes(lambda result: result.evaluation.on_model.failed_slots > 0):
        notes.append(f"Some slots have no solution, and are left out of the cost: {names}.")
    if names := ", ".join(cell.scheme for cell in cells if not cell.result and not cell.error):
        notes.append(f"Interrupted before {names} finished; --resume goes on from here.")
    return notes + [f"{cell.scheme} failed: {cell.error}" for cell in cells if cell.error]
