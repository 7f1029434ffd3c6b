"""Schemes side by side, a row of panels for each scenario: costs (the paper's Fig. 6) and violations."""

import math
from collections.abc import Sequence
from os import PathLike

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridtwostage.evaluation.comparison import Cell, Comparison
from gridtwostage.evaluation.verdict import counted_rate
from gridtwostage.messages import money
from gridtwostage.problem.promise import LIMIT_ALLOWANCE
from gridtwostage.problem.schemes import Promise
from gridtwostage.report.output import style
from gridtwostage.report.run.summary import misses_by_phase

_PROMISES = {Promise.AVERAGE: "on average", Promise.PROBABILISTIC: "slot by slot"}
# Marker, colour, size and legend entry.
_WINNER = ("*", style.BLUE, 12, "cheapest to keep its kind of promise")
_KEPT = ("o", style.BLUE, 5.5, "keeps its promise")
_MISSED = ("X", style.RED, 8, "misses it, so is not ranked")


def save_costs(comparison: Comparison, path: str | PathLike[str]) -> None:
    """The paper's Fig. 6 alone, as a .png, .pdf or .svg file."""
    figure = cost_figure(comparison, comparison.scenario_names)
    if comparison.interrupted:
        style.mark_interrupted(figure)
    style.save(figure, path)


@style.styled()
def cost_figure(comparison: Comparison, names: Sequence[str]) -> Figure:
    figure, axes = _rows("Cost by scheme and scenario, on common samples", comparison, names, 1)
    for ax, name in zip(axes, names, strict=True):
        cells, reference, heading = (
            comparison.cells_of(name),
            comparison.reference(name),
            style.label(name, 30),
        )
        if reference and (result := reference.result):
            cost = money(result.evaluation.on_model.cost_per_hour, result.plan.scenario.cost_scale_per_hour)
            heading += f" ({result.plan.model}): {reference.scheme} costs {cost} $/h"
        ax.set_title(heading)
        ax.axvline(0, color=style.GREY, linewidth=0.8)
        for row, cell in enumerate(cells):
            _cost_row(ax, row, comparison, cell)
        ax.locator_params(axis="x", nbins=6)
    references = {each.scheme for each in map(comparison.reference, names) if each}
    versus = references.pop() if len(references) == 1 else "the scheme in the heading"
    axes[-1].set_xlabel(f"Cost above {versus} ($/h), with its 95% interval")
    style.legend_below(figure, axes, 3)
    return figure


def _cost_row(ax: Axes, row: int, comparison: Comparison, cell: Cell) -> None:
    result, gap, standing = cell.result, comparison.difference(cell), comparison.standing(cell)
    if result is None or gap is None:
        words, colour = _absence(cell), style.RED
    else:
        kept, found = result.verdict.kept, result.evaluation.on_model
        marker, colour, size, entry = _WINNER if standing == "winner" else _KEPT if kept else _MISSED
        if math.isfinite(gap.half_width) and gap.half_width > 0:
            ax.errorbar(gap.per_hour, row, xerr=gap.half_width, color=colour, capsize=4, linewidth=1.2)
        ax.plot(gap.per_hour, row, marker, color=colour, markersize=size, markeredgewidth=0, label=entry)
        if kept:
            words, colour = f"kept {_PROMISES[cell.kind]}{', tied' if standing == 'tied' else ''}", style.INK
            if not result.ac_verdict.kept:
                words += "; not on AC"
            elif misses_by_phase(result):
                words += "; not by phase"
        elif cell.kind is not Promise.AVERAGE and any(
            miss.limit == "tight" for miss in result.verdict.misses
        ):
            words = f"MISSED: {style.percent(counted_rate(result.plan, found)[0])} outside"
        else:
            words = "MISSED"
    ax.text(1.02, row, words, transform=ax.get_yaxis_transform(), va="center", fontsize=9, color=colour)


@style.styled()
def violation_figure(comparison: Comparison, names: Sequence[str]) -> Figure:
    figure, axes = _rows("Violation rates, on the model and under the AC check", comparison, names, 2)
    for name, tight, loose in zip(names, axes[::2], axes[1::2], strict=True):
        cells = comparison.cells_of(name)
        per_bus = any(cell.result and cell.result.plan.scenario.voltage.alpha_per == "bus" for cell in cells)
        for ax, field in (
            (tight, "worst_bus_rate" if per_bus else "tight_violation_rate"),
            (loose, "limit_violation_rate"),
        ):
            for row, cell in enumerate(cells):
                _rate_row(ax, row, cell, field)
            ax.xaxis.set_major_formatter(style.percent_ticks())
            ax.locator_params(axis="x", nbins=5)
        if result := next((cell.result for cell in cells if cell.result), None):
            for ax, allowed in ((tight, result.plan.scenario.voltage.alpha), (loose, LIMIT_ALLOWANCE)):
                text = f"allowed: α (left), {LIMIT_ALLOWANCE:.1%} (right)"
                ax.axvline(allowed, color=style.INK, linestyle="--", linewidth=1, label=text)
        for ax in (tight, loose):
            reach = max(1.05 * ax.dataLim.x1, 2 * LIMIT_ALLOWANCE)
            ax.set_xlim(-0.04 * reach, reach)
        tight.set_title(style.label(name, 30) + ", at the worst bus" * per_bus)
    axes[-2].set_xlabel("Slots outside the tight band")
    axes[-1].set_xlabel("Slots past the loose band or a line limit")
    style.legend_below(figure, axes)
    return figure


def _rate_row(ax: Axes, row: int, cell: Cell, field: str) -> None:
    if cell.result is None:
        across = ax.get_yaxis_transform()
        ax.text(0.7, row, _absence(cell), transform=across, va="center", fontsize=9, color=style.RED)
        return
    evaluation = cell.result.evaluation
    own, real = getattr(evaluation.on_model, field), getattr(evaluation.ac_check, field)
    ax.plot([own, real], [row, row], color=style.GREY, linewidth=1)
    ax.plot(own, row, "o", color=style.BLUE, markersize=5, label="on the plan's model")
    ax.plot(real, row, "D", color=style.RED, markersize=7, fillstyle="none", label="AC check")


def _absence(cell: Cell) -> str:
    return "FAILED" if cell.error else "not run"


def _rows(
    title: str, comparison: Comparison, names: Sequence[str], columns: int
) -> tuple[Figure, list[Axes]]:
    most = max(len(comparison.cells_of(name)) for name in names)
    figure, axes = style.panels(title, len(names), 0.55 + 0.18 * most, columns, sharey="row")
    for ax, name in zip(axes[::columns], names, strict=True):
        schemes = [cell.scheme for cell in comparison.cells_of(name)]
        ax.set_yticks(range(len(schemes)), schemes)
        ax.set_ylim(len(schemes) - 0.4, -0.7)
    return figure, axes
