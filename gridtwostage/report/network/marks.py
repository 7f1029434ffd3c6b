"""What is marked on the feeder: its equipment, and the voltages that bind."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from gridtwostage.arrays import Floats, Ints
from gridtwostage.devices.kinds import KINDS
from gridtwostage.evaluation.result import Result
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedKind
from gridtwostage.problem.scenario import Scenario
from gridtwostage.report.output import style

# Up to this many markers of a kind have their full size. More shrink, as far as this share of it.
_ROOMY, _SMALLEST = 20, 0.4
# Neighbours bind together. Those within this share of the panel share a ring, and more rings would hide all.
_RING_REACH, _MOST_RINGS = 0.02, 30
_RINGS = {"above": "o", "below": "s"}


class Kind(NamedTuple):
    name: str
    marker: str
    colour: str  # none of the map's colours for risk
    size: float
    buses: Callable[[Scenario], Sequence[str]]


def _stepped_devices(kind: SteppedKind) -> Callable[[Scenario], Sequence[str]]:
    return lambda scenario: [
        stepped.bus for stepped in scenario.feeder.stepped_devices if stepped.kind == kind
    ]


_PV = Kind("PV", "^", style.GREEN, 8, lambda scenario: [unit.bus for unit in scenario.pv])
# One row for each kind of equipment. A later one is drawn over an earlier one on the same bus.
_EQUIPMENT = (
    Kind("substation", "s", style.INK, 9, lambda scenario: scenario.feeder.buses[:1]),
    Kind("regulator", "P", "#08519c", 9, _stepped_devices(TAPS)),
    Kind("capacitor", "v", "#555555", 9, _stepped_devices(CAPACITORS)),
    _PV,
    Kind("diesel", "D", "#7b52ab", 5, lambda scenario: [unit.bus for unit in scenario.diesel]),
)
# For the kinds of scheduled device, in their order.
_DEVICE_LOOKS = ("P", style.BLUE), ("X", "#8c510a"), ("*", "#555555")


def _kinds(scenario: Scenario) -> Iterator[Kind]:
    yield from _EQUIPMENT
    for kind, look in zip(KINDS.values(), cycle(_DEVICE_LOOKS)):
        yield Kind(kind.NOUN, *look, 7, partial(_device_buses, kind))


def _device_buses(kind: type, scenario: Scenario) -> list[str]:
    return [device.bus for device in scenario.devices if type(device) is kind]


def terminals_with_pv(scenario: Scenario) -> Ints:
    feeder = scenario.feeder
    bus, phase = (each[: feeder.terminals.own] for each in (feeder.terminals.bus, feeder.terminals.phase))
    found = np.zeros(len(bus), bool)
    for connection_point in scenario.fast.connection_points[: len(scenario.pv)]:
        chosen = np.isin(phase, (0, *connection_point.phases)) if connection_point.phases else True
        found |= (bus == feeder.index[connection_point.bus]) & chosen
    return np.flatnonzero(found)


def mark_pv_below(ax: Axes, x: Floats | Ints) -> None:
    """Along the foot of a panel."""
    foot, size, along = np.full(len(x), 0.025), 6 if len(x) <= _ROOMY else 3, ax.get_xaxis_transform()
    ax.plot(x, foot, _PV.marker, color=_PV.colour, markersize=size, transform=along, label=_PV.name)


def mark_equipment(ax: Axes, scenario: Scenario, xy: Floats) -> None:
    """`xy` has a row for each bus."""
    for kind in _kinds(scenario):
        if buses := sorted({scenario.feeder.index[name] for name in kind.buses(scenario)}):
            share = min(max(math.sqrt(_ROOMY / len(buses)), _SMALLEST), 1)
            ax.plot(
                *xy[buses].T,
                linestyle="none",
                marker=kind.marker,
                color=kind.colour,
                markersize=kind.size * share,
                markeredgecolor="white",
                markeredgewidth=0.5 * share,
                label=kind.name,
                zorder=5,
            )


def mark_binding(ax: Axes, result: Result, xy: Floats, among: Ints | None = None) -> None:
    """Ring the voltages that bind most, and name the first on each side. `xy` has a row for each voltage."""
    index = result.plan.scenario.feeder.terminals.index
    for side, names in result.binding.items():
        ringed = [name for name in names if among is None or index[name] in among]
        if not ringed:
            continue
        points, left = _apart(ax, xy[[index[name] for name in ringed]])
        ax.plot(
            *points.T,
            _RINGS[side],
            color=style.INK,
            fillstyle="none",
            markersize=12 if among is None else 7,
            markeredgewidth=1.0,
            label=f"binds {side}" + " (not all)" * left,
            zorder=6,
        )
        # Toward the middle, so that a name at the edge stays inside.
        is_right = points[0, 0] > np.mean(ax.get_xlim())
        # On a map, names stand over their buses. Both sides can bind on one spot, though.
        firsts = xy[[index[each[0]] for each in result.binding.values() if each]]
        is_over = side == "above" or (among is None and len(_apart(ax, firsts)[0]) == len(firsts))
        ax.annotate(
            style.label(ringed[0]),
            tuple(points[0]),
            (-5 if is_right else 5, 8 if is_over else -8),
            textcoords="offset points",
            ha="right" if is_right else "left",
            va="bottom" if is_over else "top",
            fontsize=9,
            fontweight="bold",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            zorder=7,
        )


def _apart(ax: Axes, points: Floats) -> tuple[Floats, bool]:
    """The first of each cluster, and whether any clusters were left over."""
    reach, kept = _RING_REACH * np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1), list[Floats]()
    while len(points) and len(kept) < _MOST_RINGS:
        kept.append(points[0])
        points = points[(np.abs(points - points[0]) > reach).any(axis=1)]
    return np.array(kept), bool(len(points))
