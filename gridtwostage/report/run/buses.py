"""Figures with the buses along the x axis: violation probabilities (the paper's Fig. 4) and the profile."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridtwostage.arrays import Floats, Ints
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.statistics import BusStatistics, Statistics
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import Promise
from gridtwostage.report.network import marks
from gridtwostage.report.network.phases import drawn_phases
from gridtwostage.report.output import style

MEAN_COLOUR = "#08304d"
_MOST_NAMES, _MOST_COLUMNS = 58, 500
_LETTER_INCHES = 0.07  # upright names must not take their room from the panels
_QUANTILE_BANDS = ((0.01, 0.99, "#c9e2f3"), (0.05, 0.95, "#92c4e6"), (0.25, 0.75, "#4a9bd0"))


def views(result: Result) -> list[tuple[str, Statistics]]:
    """The plan on its own model, then under the AC check if that is another."""
    evaluation, model = result.evaluation, result.plan.grid_model
    own = ("Phase by phase" if model.has_phases else f"On {model.title}", evaluation.on_model)
    return [own] if model.is_exact else [own, ("AC check", evaluation.ac_check)]


def columns(scenario: Scenario) -> Ints:
    """The terminals along the x axis: the substation, then the monitored ones, a phase at a time."""
    terminals = np.append(0, scenario.monitored)
    return terminals[np.argsort(drawn_phases(scenario.feeder)[terminals], kind="stable")]


def outside_text(view: str, found: Statistics) -> str:
    unsolved = f", or unsolved ({found.failed_slots:,})" if found.failed_slots else ""
    if found.worst_bus_rate is not None:
        worst, some = map(style.percent, (found.worst_bus_rate, found.tight_violation_rate))
        return f"{view}: {worst} of slots outside at the worst bus, {some} at some bus{unsolved}"
    return f"{view}: {style.percent(found.tight_violation_rate)} of slots outside at some bus{unsolved}"


@style.styled()
def probability_figure(title: str, result: Result) -> Figure:
    scenario, shown, terminals = result.plan.scenario, views(result), columns(result.plan.scenario)
    figure, axes = style.panels(f"Violations by bus: {title}", len(shown), 2.4, sharex=True)
    alpha = scenario.voltage.alpha if result.plan.promise is Promise.PROBABILISTIC else 0.0
    for ax, (name, found) in zip(axes, shown, strict=True):
        over, under, worst = found.buses.overvoltage_rate, found.buses.undervoltage_rate, []
        for rates, sign, side, colour in ((over, 1, "above", style.RED), (under, -1, "below", style.BLUE)):
            x, y = _steps(rates[terminals], np.fmax)
            text = f"{side} the tight band ({'up' if sign > 0 else 'down'})"
            ax.fill_between(x, sign * y, color=colour, linewidth=0, label=text)
            bus = style.label(scenario.feeder.terminals.names[int(rates.argmax())])
            if rates.max() > 0:
                worst.append(f"most often {side}: bus {bus}, {style.percent(rates.max())}")
        for edge in (alpha, -alpha) if alpha else ():
            ax.axhline(edge, color=style.INK, linestyle="--", linewidth=1, label=f"α = {100 * alpha:g}%")
        ax.axhline(0, color=style.INK, linewidth=0.6)
        reach = 1.12 * (max(over.max(), under.max(), alpha) or 0.01)
        heading = outside_text(name, found)
        ax.set(title=f"{heading}\n{'; '.join(worst)}".strip(), ylim=(-reach, reach))
        ax.set_ylabel("Share of slots\n← below    above →")
        ax.yaxis.set_major_formatter(style.percent_ticks())
        if not worst:
            style.say_in(ax, "no bus leaves the tight band" if is_solved(found) else "no slot has a solution")
    return _finish(figure, axes, scenario, terminals)


@style.styled()
def profile_figure(title: str, result: Result) -> Figure:
    scenario, shown, terminals = result.plan.scenario, views(result), columns(result.plan.scenario)
    figure, axes = style.panels(f"Voltage profile: {title}", len(shown), 2.6, sharex=True, sharey=True)
    for ax, (name, found) in zip(axes, shown, strict=True):
        if is_solved(found):
            for low, high, colour in _QUANTILE_BANDS:
                text = f"{low:.0%} to {high:.0%}"
                fill_quantiles(ax, found.buses, terminals, low, high, color=colour, linewidth=0, label=text)
            mean = found.buses.mean_pu[terminals]
            (x, low_mean), (_, high_mean) = _steps(mean, np.fmin), _steps(mean, np.fmax)
            ax.fill_between(x, low_mean, high_mean, color=MEAN_COLOUR, linewidth=1.1)
            ax.plot([], [], color=MEAN_COLOUR, linewidth=1.1, label="mean")
        else:
            style.say_in(ax, "no slot has a solution")
        style.draw_bands(ax, scenario.voltage)
        ax.set(title=name, ylabel="Voltage (pu)")
    return _finish(figure, axes, scenario, terminals)


def quantile(buses: BusStatistics, level: float) -> Floats:
    return np.asarray(buses.quantiles_pu[np.abs(buses.quantile_levels - level).argmin()])


def fill_quantiles(
    ax: Axes, buses: BusStatistics, terminals: Ints, low: float, high: float, **look: Any
) -> None:
    lower, upper = (quantile(buses, level)[terminals] for level in (low, high))
    if np.isfinite(buses.mean_pu).any():
        ax.fill_between(*_steps(lower, np.fmin), _steps(upper, np.fmax)[1], **look)


def name_ticks(ax: Axes, scenario: Scenario, terminals: Ints, most: int) -> None:
    names = [scenario.feeder.terminals.names[n] for n in terminals]
    ticks = range(0, len(names), math.ceil(len(names) / most))
    texts = [style.label(names[n], 12) for n in ticks]
    crowded = len(texts) * max(map(len, texts)) > most
    ax.set_xticks(ticks, texts, rotation=90 if crowded else 0, fontsize=7.5 if crowded else 9)
    ax.set_xlim(-0.5, len(names) - 0.5)


def is_solved(found: Statistics) -> bool:
    return bool(np.isfinite(found.buses.mean_pu).any())


def _steps(values: Floats, extreme: np.ufunc) -> tuple[Floats, Floats]:
    """A flat step for each bus. On a large feeder neighbours share one, so that no lone peak is lost."""
    starts = np.arange(0, len(values), math.ceil(len(values) / _MOST_COLUMNS))
    edges = np.append(starts, len(values)) - 0.5
    return np.repeat(edges, 2)[1:-1], np.repeat(extreme.reduceat(values, starts), 2)


def _finish(figure: Figure, axes: list[Axes], scenario: Scenario, terminals: Ints) -> Figure:
    feeder, count = scenario.feeder, len(terminals)
    with_pv = np.flatnonzero(np.isin(terminals, marks.terminals_with_pv(scenario)))
    phases = drawn_phases(feeder)[terminals]
    for ax in axes:
        ax.grid(False, axis="x")
        if len(with_pv):
            marks.mark_pv_below(ax, with_pv)
        for first in np.flatnonzero(np.diff(phases[1:])) + 2:
            ax.axvline(first - 0.5, color=style.GREY, linewidth=0.8)
    name_ticks(axes[-1], scenario, terminals, _MOST_NAMES if count <= _MOST_COLUMNS else _MOST_NAMES // 2)
    longest = max(len(tick.get_text()) for tick in axes[-1].get_xticklabels())
    if axes[-1].get_xticklabels()[0].get_rotation():
        figure.set_figheight(figure.get_figheight() + _LETTER_INCHES * longest)
    order = "one phase after another" if feeder.has_phases else "one branch after another"
    notes = [f"{count:,} {'voltages' if feeder.has_phases else 'buses'}, not all named"] * (
        count > _MOST_NAMES
    )
    notes += [f"{left_out:,} with no band left out"] if (left_out := feeder.terminals.own - count) else []
    text = f"Bus, from the substation outward, {order}"
    axes[-1].set_xlabel(f"{text}\n({'; '.join(notes)})" if notes else text)
    style.legend_below(figure, axes)
    figure.align_ylabels()
    return figure
