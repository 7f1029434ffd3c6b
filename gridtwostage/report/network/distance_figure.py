"""The voltage against the distance from the substation, a panel for each phase."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridtwostage.arrays import Floats, Ints
from gridtwostage.evaluation.result import Result
from gridtwostage.grid.base import BaseFeeder, path_sum
from gridtwostage.problem.scenario import Scenario
from gridtwostage.report.network import marks
from gridtwostage.report.network.phases import drawn_phases, phase_title
from gridtwostage.report.output import style
from gridtwostage.report.run.buses import MEAN_COLOUR, is_solved, quantile, views

_LOW, _HIGH = 0.01, 0.99
_RANGE_COLOUR = "#c9e2f3"
# Transformers and switches have no length. If fewer lines than this have one, the file leaves lengths
# out.
_LEAST_MEASURED = 0.5
# How far, in pu, the axis follows voltages that no band applies to beyond the others.
_FREE_ROOM_PU = 0.03
_ROOMY = 300  # voltages in a panel that get a thick line and a dot each


def distances(feeder: BaseFeeder) -> tuple[Floats, bool]:
    """Of each bus from the substation, and whether that is in km. If not, it counts lines."""
    lengths = feeder.length_km
    if lengths is not None and np.mean(lengths[1:] > 0) >= _LEAST_MEASURED:
        return path_sum(feeder.parent, lengths), True
    return path_sum(feeder.parent, np.ones(len(feeder.buses))), False


@style.styled()
def distance_figure(title: str, result: Result) -> Figure:
    scenario, (view, found) = result.plan.scenario, views(result)[-1]
    feeder, phases = scenario.feeder, drawn_phases(scenario.feeder)
    shown = np.unique(phases[1:]).tolist()
    height = 3.4 if len(shown) == 1 else 2.1
    figure, axes = style.panels(f"Voltage by distance: {title}", len(shown), height, sharex=True, sharey=True)
    (along, in_km), before = distances(feeder), _before(feeder, phases)
    x, stored, with_pv = along[feeder.terminals.bus], found.buses, marks.terminals_with_pv(scenario)
    mean, low, high = (
        np.column_stack([x, y]) for y in (stored.mean_pu, quantile(stored, _LOW), quantile(stored, _HIGH))
    )
    axes[0].set_xlim(-0.02 * x.max(), 1.02 * x.max())
    if is_solved(found):
        axes[0].set_ylim(_limits(scenario, low[:, 1], high[:, 1]))
    for ax, phase in zip(axes, shown, strict=True):
        members = np.flatnonzero(phases[1:] == phase) + 1
        if is_solved(found):
            own, free = np.intersect1d(members, scenario.monitored), np.setdiff1d(members, scenario.monitored)
            width = 1.3 if len(members) <= _ROOMY else 0.6
            _means(ax, mean, before, own, "mean", MEAN_COLOUR, width)
            _means(ax, mean, before, free, "no band applies", style.PALE, 0.7 * width, order=1.8)
            corners = np.stack([low[before[own]], low[own], high[own], high[before[own]]], axis=1)
            text = f"{_LOW:.0%} to {_HIGH:.0%} of slots"
            ax.add_collection(PolyCollection(list(corners), color=_RANGE_COLOUR, linewidths=1.2, label=text))
            if len(sunny := np.intersect1d(with_pv, members)):
                marks.mark_pv_below(ax, x[sunny])
            marks.mark_binding(ax, result, mean, members)
        else:
            style.say_in(ax, "no slot has a solution")
            ax.set_ylim(_limits(scenario, *np.ones((2, len(x)))))
        _bands_in_sight(ax, scenario)
        ax.set(title=phase_title(feeder, phase, members), ylabel="Voltage (pu)")
    axes[0].set_title(view, loc="right", color="#555555", fontsize=9)
    if in_km:
        axes[-1].set_xlabel("Distance from the substation along the lines (km)")
    else:
        axes[-1].set_xlabel("Lines from the substation (counted, for want of lengths)")
        axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_below(figure, axes)
    return figure


def _before(feeder: BaseFeeder, phases: Ints) -> Ints:
    """The voltage that each one's line starts from: of the same phase, if the bus before it has that."""
    buses = feeder.terminals.bus[: len(phases)].tolist()
    at = {key: n for n, key in enumerate(zip(buses, phases.tolist(), strict=True))}
    before = np.maximum(feeder.terminals.upstream[: len(phases)], 0)
    for n in np.flatnonzero(phases[before] != phases).tolist():
        before[n] = at.get((buses[before[n]], phases[n]), before[n])
    return before


def _means(
    ax: Axes,
    mean: Floats,
    before: Ints,
    terminals: Ints,
    name: str,
    colour: str,
    width: float,
    order: float = 3,
) -> None:
    if len(terminals):
        ends = list(np.stack([mean[before[terminals]], mean[terminals]], axis=1))
        ax.add_collection(LineCollection(ends, colors=colour, linewidths=width, label=name, zorder=order))
    if 0 < len(terminals) <= _ROOMY:
        ax.plot(
            *mean[terminals].T, "o", color=colour, markersize=2.2 * width, markeredgewidth=0, zorder=order
        )


def _limits(scenario: Scenario, low: Floats, high: Floats) -> tuple[float, float]:
    """The tight band and the voltages. The loose band is often so wide that it would flatten them."""
    band, own = scenario.voltage.tight, [0, *scenario.monitored]
    bottom, top = np.nanmin([band.low_pu, *low[own]]), np.nanmax([band.high_pu, *high[own]])
    bottom = max(np.nanmin([bottom, *low]), bottom - _FREE_ROOM_PU)
    top = min(np.nanmax([top, *high]), top + _FREE_ROOM_PU)
    room = 0.15 * (top - bottom) or _FREE_ROOM_PU
    return float(bottom - room), float(top + room)


def _bands_in_sight(ax: Axes, scenario: Scenario) -> None:
    drawn, (bottom, top) = len(ax.lines), ax.get_ylim()
    style.draw_bands(ax, scenario.voltage)
    for line in list(ax.lines)[drawn:]:
        if not bottom < np.asarray(line.get_ydata())[0] < top:
            line.remove()
