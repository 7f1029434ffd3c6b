"""Voltage histograms at chosen buses: the paper's Fig. 5."""

import math
from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.messages import list_names, show, suggest
from gridtwostage.problem.scenario import Scenario, VoltageRules
from gridtwostage.report.output import style
from gridtwostage.report.run.buses import views

MOST_BUSES = 24
_BINS = 70


def chosen_terminals(names: Sequence[str], scenario: Scenario, file: str | PathLike[str]) -> list[str]:
    """The voltages that `--bus` names: all of a bus's phases, or the one given."""
    feeder, terminals = scenario.feeder, list[int]()
    for name in names:
        if not (found := feeder.terminals_at(name)):
            cause = f"the feeder of {scenario.name} has no bus {show(name)}"
            fix = suggest(name, feeder.buses)
            if name in feeder.index:
                cause, fix = f"bus {show(name)} has no live phase", "Choose another bus"
            elif feeder.has_phases and (others := feeder.terminals_at(name.rpartition(".")[0])):
                fix = f"Use one of {list_names([feeder.terminals.names[n] for n in others])}"
            raise InputError(cause, fix, file=file, place="--bus")
        terminals += [n for n in found if n not in terminals]
    if len(terminals) > MOST_BUSES:
        cause = f"{len(terminals)} histograms do not fit in one figure"
        fix = f"Name at most {MOST_BUSES} {'phases in all' if feeder.has_phases else 'buses'}"
        raise InputError(cause, fix, file=file, place="--bus")
    return [feeder.terminals.names[n] for n in terminals]


def default_buses(result: Result) -> list[str]:
    """On each side the voltage that binds most, or else the monitored one that goes furthest."""
    scenario, found, binding = result.plan.scenario, result.evaluation.on_model.buses, result.binding
    names, terminals = scenario.feeder.terminals.names, scenario.monitored
    furthest = {"below": found.min_pu[terminals].argmin(), "above": found.max_pu[terminals].argmax()}
    chosen = (binding[side][0] if binding[side] else names[terminals[n]] for side, n in furthest.items())
    return list(dict.fromkeys(chosen))


def shares(found: Statistics, bus: int, rules: VoltageRules | None, edges: Floats) -> Floats:
    """The share of slots between each two edges. `rules` is None where no band applies.

    Many slots sit exactly on a band's edge, and a stored bin that straddles it would show some of them
    outside. The stored violation rates say how many really are, so they pin the distribution there.
    """
    buses, counts = found.buses, found.buses.histogram[bus]
    low, high, total = buses.min_pu[bus], buses.max_pu[bus], counts.sum() / found.samples
    if not total:
        return np.zeros(len(edges) - 1)
    first, last = buses.histogram_range_pu[bus]
    stored = np.linspace(first, last, len(counts) + 1)[1:-1]
    knots = dict(zip(stored, np.cumsum(counts)[:-1] / found.samples, strict=False))
    knots = {voltage: share for voltage, share in knots.items() if low < voltage < high}
    knots |= {low - 1e-12: 0.0, high + 1e-12: total}
    if rules:
        knots[rules.loose.low_pu] = buses.loose_rates[0, bus]
        knots[rules.loose.high_pu] = total - buses.loose_rates[1, bus]
        knots[rules.tight.low_pu] = buses.undervoltage_rate[bus]
        knots[rules.tight.high_pu] = total - buses.overvoltage_rate[bus]
    voltages, below = np.array(sorted(knots.items())).T
    return np.maximum(np.diff(np.interp(edges, voltages, below)), 0)


@style.styled()
def histogram_figure(title: str, results: Sequence[Result], buses: Sequence[str]) -> Figure:
    """A panel for each bus and result. Two results stand side by side."""
    cells = [(bus, result) for bus in buses for result in results]
    columns, rules = min(len(cells), 2), results[0].plan.scenario.voltage
    figure, axes = style.panels(f"Voltages: {title}", math.ceil(len(cells) / 2), 2.5, columns)
    edges = _edges(cells, rules)
    for place, (ax, (bus, result)) in enumerate(zip(axes, cells, strict=False)):
        _panel(ax, result, bus, edges)
        if place % columns == 0:
            ax.set_ylabel(f"Share of slots\nper {np.median(np.diff(edges)):.2g} pu")
    for ax in axes[len(cells) :]:
        ax.set_visible(False)
    style.legend_below(figure, axes)
    return figure


def _edges(cells: Sequence[tuple[str, Result]], rules: VoltageRules) -> Floats:
    """Bins over the loose band and the data, of a width that puts the bands' edges between bins."""
    ends = [rules.loose.low_pu, rules.loose.high_pu]
    for bus, result in cells:
        n = result.plan.scenario.feeder.terminals.index[bus]
        ends += [end[n] for _, found in views(result) for end in (found.buses.min_pu, found.buses.max_pu)]
    ends = [end for end in ends if math.isfinite(end)]
    origin, band, rough = rules.tight.low_pu, rules.tight.high_pu - rules.tight.low_pu, np.ptp(ends) / _BINS
    limits, fewest = np.array([rules.loose.low_pu, rules.loose.high_pu]), math.ceil(band / rough)
    widths = band / np.arange(fewest, 2 * fewest + 1) if band > 0.1 * rough else np.array([rough])
    places = (limits - origin) / widths[:, None]
    width = widths[np.abs(places - places.round()).sum(axis=1).round(1).argmin()]
    first, last = math.floor((min(ends) - origin) / width), math.ceil((max(ends) - origin) / width)
    edges = origin + width * np.arange(first - 1.0, last + 2)
    for limit in limits:
        # A bin across the loose band's edge would show slots held on it as beyond it.
        nearest = np.abs(edges - limit).argmin()
        if not origin - width / 2 < edges[nearest] < origin + band + width / 2:
            edges[nearest] = limit
    return edges


def _panel(ax: Axes, result: Result, bus: str, edges: Floats) -> None:
    scenario = result.plan.scenario
    n, outside = scenario.feeder.terminals.index[bus], []
    rules = scenario.voltage if n in scenario.monitored else None
    for place, (name, found) in enumerate(views(result)):
        heights = shares(found, n, rules, edges)
        colour = style.RED if place else style.SKY
        ax.stairs(heights, edges, fill=not place, color=colour, linewidth=1.2 * place, label=name)
        rate = found.buses.undervoltage_rate[n] + found.buses.overvoltage_rate[n]
        outside.append(f"{'AC check ' * place}{style.percent(rate) if heights.any() else 'unsolved'}")
    style.draw_bands(ax, scenario.voltage, upright=True)
    rates = f"outside: {', '.join(outside)}" if rules else "the substation: " * (n == 0) + "no band applies"
    ax.set_title(f"Bus {style.label(bus)}, {result.plan.scheme}\n{rates}")
    ax.set(xlabel="Voltage (pu)", xlim=(edges[0], edges[-1]))
    ax.yaxis.set_major_formatter(style.percent_ticks())
    ax.locator_params(axis="x", nbins=5)
    ax.grid(False, axis="x")
