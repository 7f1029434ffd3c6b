"""The iterates and their sliding averages: the paper's Figs. 1 to 3, 7 and 8."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.diesel import DIESEL
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS
from gridtwostage.problem.scenario import Scenario
from gridtwostage.report.output import style
from gridtwostage.slow.loop import Trace

_NAMED, _UNNAMED = 5, 150  # lines in a panel: with a legend entry, and in grey
_POSITIONS = {TAPS: ("Regulators", "Tap position"), CAPACITORS: ("Capacitor banks", "Steps on")}


@style.styled()
def primal_figure(title: str, scenario: Scenario, trace: Trace) -> Figure:
    kinds = [kind for kind in _POSITIONS if len(scenario.slow.entries_of(kind))]
    panels = 2 + bool(scenario.diesel) + len(kinds)
    figure, axes = style.panels(f"Slow decisions: {title}", panels, 1.75, sharex=True)
    steps, z, mean = trace.iteration, trace.iterates["z"], trace.averages["z"]
    space, diesel = scenario.slow, scenario.slow.entries_of(DIESEL)
    _pair(axes[0], steps, np.sqrt(z[:, space.substation]), np.sqrt(mean[:, space.substation]))
    axes[0].set(title="Substation voltage", ylabel="Voltage (pu)")
    _pair(axes[1], steps, z[:, space.block], mean[:, space.block])
    axes[1].set(title="Block bought ahead (negative: sold)", ylabel="Power (MW)")
    if scenario.diesel:
        names = [f"unit {style.label(unit.name)}" for unit in scenario.diesel]
        _family(axes[2], steps, z[:, diesel], mean[:, diesel], names)
        axes[2].set(title="Diesel output", ylabel="Power (MW)")
    for ax, kind in zip(axes[panels - len(kinds) :], kinds, strict=True):
        own = space.entries_of(kind)
        names = [style.label(scenario.feeder.stepped_devices[scenario.switched[entry]].name) for entry in own]
        _family(ax, steps, z[:, own], mean[:, own], names, np.abs(mean[:, own] - space.idle[own]))
        ax.set(title=_POSITIONS[kind][0], ylabel=_POSITIONS[kind][1])
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return _finish(figure, axes, steps)


@style.styled()
def multiplier_figure(title: str, scenario: Scenario, trace: Trace) -> Figure:
    figure, axes = style.panels(f"Multipliers: {title}", 2, 2.0, sharex=True)
    terminals = scenario.monitored
    names = [f"bus {style.label(scenario.feeder.terminals.names[n])}" for n in terminals]
    for ax, side in zip(axes, ("lower", "upper"), strict=True):
        iterates, averages = (
            part[f"{side}_multipliers"][:, terminals] for part in (trace.iterates, trace.averages)
        )
        _family(ax, trace.iteration, iterates, averages, names)
        ax.set(title=f"{side.capitalize()} limit on the mean voltage", ylabel="Multiplier ($/h per pu²)")
        if not iterates.any():
            style.say_in(ax, "zero at every bus")
    return _finish(figure, axes, trace.iteration)


@style.styled()
def price_figure(title: str, scenario: Scenario, trace: Trace, final_price: float | None) -> Figure:
    """`final_price` is the plan's ν, which calibration sets after the last iteration."""
    figure, (top, bottom) = style.panels(f"Price of a violation: {title}", 2, 2.0, sharex=True)
    steps, alpha = trace.iteration, scenario.voltage.alpha
    _pair(top, steps, trace.iterates["violation_price"], trace.averages["violation_price"])
    heading = "Multiplier ν: the most that a slot pays to stay in the tight band"
    if final_price is not None and math.isfinite(final_price):
        top.plot(steps[-1], final_price, "*", color=style.RED, markersize=12, label="the plan's ν")
        heading += f" (plan: {final_price:.3g} $/h)"
    elif final_price is not None:
        heading += " (plan: no limit)"
    top.set(title=heading, ylabel="ν ($/h)")
    rate = trace.averages["tight_violation"]
    bottom.plot(steps, rate, color=style.BLUE, linewidth=1.8, marker="o" if len(steps) == 1 else "")
    bottom.axhline(alpha, color=style.INK, linestyle="--", linewidth=1, label=f"α = {100 * alpha:g}%")
    where = " at some bus (α is for each)" * (scenario.voltage.alpha_per == "bus")
    bottom.set(title=f"Running probability of leaving the tight band{where}", ylabel="Share of slots")
    bottom.set_ylim(bottom=0)
    bottom.yaxis.set_major_formatter(style.percent_ticks())
    return _finish(figure, [top, bottom], steps)


def _pair(
    ax: Axes, steps: Ints, iterate: Floats, average: Floats, look: style.LineStyle = style.LOOKS[0]
) -> Line2D:
    ax.plot(steps, iterate, color=look.colour, linewidth=0.6, alpha=0.35)
    marker = look.marker if len(steps) == 1 else ""
    return ax.plot(
        steps, average, color=look.colour, linestyle=look.dashes, linewidth=1.8, marker=marker, zorder=3
    )[0]


def _family(
    ax: Axes,
    steps: Ints,
    iterates: Floats,
    averages: Floats,
    names: Sequence[str],
    sizes: Floats | None = None,
) -> None:
    """The lines that end highest, or whose `sizes` do, get a colour and a name."""
    sizes = np.nan_to_num(averages if sizes is None else sizes)
    final = sizes[-1]
    order = np.lexsort((-sizes.max(axis=0), -final))
    named = [n for n in order[:_NAMED] if final[n] > 0.01 * final.max() or len(order) <= _NAMED]
    others = [n for n in order if n not in named]
    lines = [
        _pair(ax, steps, iterates[:, n], averages[:, n], look)
        for n, look in zip(named, style.LOOKS, strict=False)
    ]
    texts = [names[n] for n in named]
    if others:
        lines.append(ax.plot(steps, averages[:, others[:_UNNAMED]], color=style.PALE, linewidth=0.6)[0])
        shown = f"next {_UNNAMED} of\n" if len(others) > _UNNAMED else ""
        texts.append(f"{shown}{len(others):,} {'more' if named else 'in all'}")
    ax.legend(lines, texts, loc="center left", bbox_to_anchor=(1.0, 0.5))


def _finish(figure: Figure, axes: list[Axes], steps: Ints) -> Figure:
    for ax in axes:
        low, high = ax.get_ylim()
        # The average of a fixed decision wobbles in its last digits, which must not fill the panel.
        if high - low < 1e-6 * (size := max(abs(low), abs(high))):
            ax.set_ylim(low - 0.01 * size, high + 0.01 * size)
    last = axes[-1]
    last.set(xscale="log", xlabel="Iteration", xlim=(0.9, 1.15 * max(steps[-1], 10)))
    last.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    last.xaxis.set_minor_formatter(NullFormatter())
    axes[0].plot([], [], color=style.BLUE, linewidth=0.8, alpha=0.45, label="iterate")
    axes[0].plot([], [], color=style.BLUE, linewidth=1.8, label="sliding average")
    style.legend_below(figure, axes)
    figure.align_ylabels()
    return figure
