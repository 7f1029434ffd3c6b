"""The feeder from above, coloured by how often each bus leaves the tight band."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridtwostage.arrays import Floats, Ints
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.problem.scenario import Scenario
from gridtwostage.report.network import marks
from gridtwostage.report.network.layout import MapLayout, lay_out
from gridtwostage.report.output import style
from gridtwostage.report.run.buses import is_solved, outside_text, views

# The most that each class holds, its name and its colour. Darker is worse, so the order survives in grey.
_RISKS = (
    (0.0, "never outside", "#8fc1e3"),
    (0.01, "up to 1% of slots", "#f2c230"),
    (0.05, "1% to 5%", "#ee7f1b"),
    (0.2, "5% to 20%", "#cf2a1d"),
    (math.inf, "over 20%", "#67001f"),
)
_MOST_NAMED = 60  # buses whose names still leave room for the lines
_NAME_SIZE = (0.035, 0.018)  # as shares of the map's width and height
_HEIGHTS = (2.2, 6.8)  # of the panel, in inches
_ROW_INCHES = 0.3  # of a tree with few rows
_SLANT = 0.4  # of a lateral, in lines. An upright one would seem to join the end of the one before it
# Lines have the first width up to this many buses, and then thin out to the second.
_ROOMY, _WIDTHS = 150, (2.2, 0.7)


def bus_risks(scenario: Scenario, found: Statistics) -> Floats:
    """The share of slots outside the tight band at each bus; NaN where no band applies.

    It is that of its worst phase, or with `alpha_per: bus` that of any phase, which alpha limits.
    """
    if found.rate_by_bus is not None:
        return np.where(scenario.voltage.covers(scenario.feeder), found.rate_by_bus, np.nan)
    feeder, rates = scenario.feeder, found.buses.undervoltage_rate + found.buses.overvoltage_rate
    risks = np.full(len(feeder.buses), np.nan)
    np.fmax.at(risks, feeder.terminals.bus[scenario.monitored], rates[scenario.monitored])
    return risks


def closing_lines(feeder: BaseFeeder) -> Ints:
    """The two buses of each line that closes a loop."""
    start, end = feeder.terminals.line_start, feeder.terminals.bus
    closes = (start >= 0) & (feeder.parent[end] != start) & (feeder.parent[start] != end)
    return np.unique(np.column_stack([start, end])[closes], axis=0)


@style.styled()
def map_figure(title: str, result: Result) -> Figure:
    scenario, (view, found) = result.plan.scenario, views(result)[-1]
    feeder, layout = scenario.feeder, lay_out(scenario.feeder)
    figure, (ax,) = style.panels(f"Risk of violation: {title}", 1, _height(layout) + 0.6)
    width = float(np.clip(_WIDTHS[0] * (_ROOMY / len(feeder.buses)) ** 0.3, *_WIDTHS[::-1]))
    risks, routes = bus_risks(scenario, found), _routes(layout, feeder.parent)

    def draw(buses: Ints, name: str, colour: str, weight: float, order: float) -> None:
        lines = LineCollection(list(routes[buses]), colors=colour, linewidths=weight * width, zorder=order)
        lines.set(label=name, capstyle="round")
        ax.add_collection(lines)
        # A line can be too short to see, and its bus must still show.
        ax.plot(*layout.xy[buses].T, "o", color=colour, ms=2.2 * weight * width, mew=0, zorder=order)

    heading = outside_text(view, found)
    if is_solved(found):
        classes = np.searchsorted([most for most, _, _ in _RISKS], risks)
        for rank, (_, name, colour) in enumerate(_RISKS):
            # The worst lie on top and stay thick, so that one bus in thousands stands out.
            weight = max(_WIDTHS[0] / width / 1.5, 1) if rank else 1
            draw(np.flatnonzero(classes == rank), name, colour, weight, 3 + rank / 10)
        if (risks > 0).any():
            # Wide enough to show around a marker on the same spot.
            worst = int(np.nanargmax(risks))
            ax.plot(*layout.xy[worst], "o", color=_RISKS[classes[worst]][2], ms=20, mew=0, alpha=0.45)
            name = style.label(feeder.buses[worst])
            heading += f"\nmost often: bus {name} (in the halo), {style.percent(risks[worst])}"
        if len(free := np.flatnonzero(np.isnan(risks))[1:]):
            draw(free, "no band applies", style.PALE, 0.7, 2)
    else:
        draw(np.arange(len(risks)), "no slot has a solution", style.PALE, 1, 2)
    if len(loops := closing_lines(feeder)):
        look = {"colors": "#555555", "linewidths": 0.55 * width, "linestyles": [(0, (3, 2))]}
        ax.add_collection(LineCollection(list(layout.xy[loops]), label="closes a loop", zorder=2.5, **look))
    _frame(ax, layout)
    marks.mark_equipment(ax, scenario, layout.xy)
    marks.mark_binding(ax, result, layout.xy[feeder.terminals.bus])
    if len(feeder.buses) <= _MOST_NAMED:
        _name_buses(ax, result, layout)
    ax.set_title(heading)
    style.legend_below(figure, [ax])
    return figure


def _height(layout: MapLayout) -> float:
    wide, tall = np.ptp(layout.xy, axis=0)
    if layout.is_tree:
        return float(np.clip(_ROW_INCHES * (tall + 2), *_HEIGHTS))
    return float(np.clip(style.WIDTH_INCHES * tall / wide, *_HEIGHTS)) if wide else _HEIGHTS[1]


def _routes(layout: MapLayout, parent: Ints) -> Floats:
    """The corners of the line into each bus. In a tree it first turns into its row."""
    start, end = layout.xy[np.maximum(parent, 0)], layout.xy
    corner = [np.column_stack([start[:, 0] + _SLANT * (parent >= 0), end[:, 1]])] if layout.is_tree else []
    return np.stack([start, *corner, end], axis=1)


def _frame(ax: Axes, layout: MapLayout) -> None:
    ax.grid(False)
    ax.margins(0.05, 0.08 if layout.is_tree else 0.05)
    ax.autoscale_view()
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    if layout.is_tree:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("Lines from the substation (drawn as a tree, for want of coordinates)")
        return
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_xticks([])
    ax.spines["bottom"].set_visible(False)
    if layout.guessed:
        share = f"{layout.guessed:,} of {len(layout.xy):,}"
        ax.set_xlabel(f"Buses without usable coordinates, placed by their neighbours: {share}", fontsize=9)


def _name_buses(ax: Axes, result: Result, layout: MapLayout) -> None:
    """Of buses that nearly coincide, one. Those that bind most have their names already."""
    feeder, extent = result.plan.scenario.feeder, np.ptp(layout.xy, axis=0)
    near = (extent if layout.is_tree else extent.max()) * np.array(_NAME_SIZE)
    named = [
        feeder.terminals.bus[feeder.terminals.index[names[0]]] for names in result.binding.values() if names
    ]
    # A tree's laterals leave to the right.
    side, offset = ("right", (-3, 4)) if layout.is_tree else ("left", (4, 4))
    look: dict[str, Any] = {"fontsize": 7, "color": "#444444", "zorder": 7, "ha": side}
    for bus, name in enumerate(feeder.buses):
        if not (np.abs(layout.xy[named] - layout.xy[bus]) <= near).all(axis=1).any():
            named.append(bus)
            ax.annotate(style.label(name, 9), layout.xy[bus], offset, textcoords="offset points", **look)
