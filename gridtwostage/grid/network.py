"""Buses and branches in any order, as files list them, turned into a radial `RadialFeeder`."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.grid.base import ConnectionPoint, Generator
from gridtwostage.grid.radial.feeder import RadialFeeder
from gridtwostage.grid.stepped_devices import TAPS, SteppedDevice, ganged
from gridtwostage.messages import list_names

ALL_PHASES = (1, 2, 3)
# A lossless branch comes out of a matrix inverse or a T-to-pi conversion with a resistance this far
# to either side of zero: a share of its reactance, or a floor in per unit.
_ROUND_OFF_SHARE, _ROUND_OFF_PU = 1e-3, 1e-12
# Regulators side by side move as one if their steps differ by no more than this share.
_SAME_STEP = 0.25


class LoopError(InputError):
    buses: list[str]  # around the loop, with the first again at the end


@dataclass
class Bus:
    """The fields of `RadialFeeder`, for one bus."""

    base_kv: float
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    capacitor_mvar: float = 0.0
    x: float = math.nan
    y: float = math.nan


@dataclass(frozen=True)
class Branch:
    """An ideal transformer at `start`, then an impedance in per unit on 1 MVA and the base of `end`."""

    start: str
    end: str
    r_pu: float
    x_pu: float
    ratio: float = 1.0  # the voltage at `end` over that at `start`, at no load
    limit_mva: float = math.inf
    length_km: float = 0.0
    # A tree's voltages do not depend on the rest.
    shift_degrees: float = 0.0  # by which `end` lags
    z0_pu: complex | None = None  # of the zero sequence: infinite if that does not pass, and None if it is z
    phases: tuple[int, ...] = ALL_PHASES
    by_current: bool = False  # the limit is one of current
    taps: tuple["Tap", ...] = ()

    def reversed(self) -> "Branch":
        scale = self.ratio**-2
        return replace(
            self,
            start=self.end,
            end=self.start,
            r_pu=self.r_pu * scale,
            x_pu=self.x_pu * scale,
            ratio=1 / self.ratio,
            shift_degrees=-self.shift_degrees,
            z0_pu=self.z0_pu and complex(self.z0_pu.real * scale, self.z0_pu.imag * scale),
        )


class Tap(NamedTuple):
    """A regulator on some phases of a branch."""

    stepped: str  # empty for the phases or parallel branches beside it that have none
    phases: tuple[int, ...] = ALL_PHASES
    skew: float = 1.0  # their turns in the file, over those that the branch's `ratio` stands for


class PhasedElement(NamedTuple):
    """A load or a capacitor bank that a model of the phases keeps apart from the rest of its bus's."""

    name: str
    connection_point: ConnectionPoint
    s_mva: complex


class VoltageSource(NamedTuple):
    """A connection to the main grid. It holds the positive sequence, and the others lie behind impedances."""

    voltage: complex = 1  # over the substation's
    z0_pu: complex = 0j
    z2_pu: complex = 0j


@dataclass
class Phasing:
    """What a file says of the phases, beyond its branches."""

    loads: list[PhasedElement] = field(default_factory=list)
    capacitors: list[PhasedElement] = field(default_factory=list)
    # Each bus's shunt admittance in the zero sequence. None if it is the same as in the others.
    zero_shunts: dict[str, complex] | None = None
    earthed: set[str] = field(default_factory=set)  # the buses at which a transformer's star point is
    assumed: list[str] = field(default_factory=list)  # the branches whose zero sequence is not given
    notes: list[str] = field(default_factory=list)


@dataclass
class Network:
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    phasing: Phasing = field(default_factory=Phasing)
    stepped_devices: list[SteppedDevice] = field(default_factory=list)
    sources: dict[str, VoltageSource] = field(
        default_factory=dict
    )  # by bus; with none, the substation is ideal
    not_radial: str = ""  # why the models of a tree cannot hold it, even if it has no loop

    def sources_with(self, substation: str) -> dict[str, VoltageSource]:
        return {substation: VoltageSource()} | self.sources


def has_negative_resistance(z_pu: complex) -> bool:
    """Beyond the round-off that `build_feeder` clears."""
    return z_pu.real < -_ROUND_OFF_SHARE * abs(z_pu.imag) - _ROUND_OFF_PU


def balanced_stepped_devices(network: Network) -> tuple[list[SteppedDevice], list[str]]:
    """The stepped devices that a balanced model can follow, and the names of the others.

    It has one ratio between two buses, so all that joins them must move together.
    """
    groups: dict[frozenset[str], list[SteppedDevice]] = {}
    for stepped in (each for each in network.stepped_devices if each.kind == TAPS):
        groups.setdefault(frozenset((stepped.bus, stepped.other_bus)), []).append(stepped)
    tapped: dict[frozenset[str], set[str]] = {ends: set() for ends in groups}
    for line in network.branches if groups else ():
        if (ends := frozenset((line.start, line.end))) in tapped:
            tapped[ends] |= {tap.stepped for tap in line.taps} or {""}
    fixed = [
        stepped
        for ends, group in groups.items()
        if tapped[ends] != {stepped.name for stepped in group} or not _move_alike(group)
        for stepped in group
    ]
    return [each for each in network.stepped_devices if each not in fixed], [each.name for each in fixed]


def _move_alike(group: list[SteppedDevice]) -> bool:
    first, *others = (
        (each.levels[-1] - each.levels[0])
        / max(len(each.levels) - 1, 1)
        * (1 if each.bus == group[0].bus else -1)
        for each in group
    )
    return all(abs(step - first) <= _SAME_STEP * abs(first) for step in others)


def build_feeder(network: Network, substation: str, *, file: str, source_pu: float = 1.0) -> RadialFeeder:
    """Root the network at `substation`. A loop or an island is an error that names its buses."""
    feeds = _walk(network, substation, file)
    if cut_off := [name for name in network.buses if name not in feeds]:
        raise InputError(
            f"these buses form an island with no path to the substation {substation}: {list_names(cut_off)}",
            "Add the line that connects them, or remove them",
            file=file,
        )
    if len(feeds) < 2:
        raise InputError("the feeder has no lines", "Connect a bus to the substation", file=file)
    index = {name: n for n, name in enumerate(feeds)}
    lines, buses = list(map(_without_round_off, feeds.values())), [network.buses[name] for name in feeds]
    return RadialFeeder(
        buses=tuple(feeds),
        parent=np.array([-1] + [index[line.start] for line in lines[1:]], np.int64),
        generators=tuple(network.generators),
        stepped_devices=ganged(network.stepped_devices),
        source_pu=source_pu,
        notes=tuple(network.notes),
        length_km=lengths_or_none([line.length_km for line in lines]),
        **_columns(lines, "r_pu x_pu ratio limit_mva"),
        **_columns(buses, "load_mw load_mvar"),
        **bus_figures(buses),
    )


def bus_figures(buses: list[Bus]) -> dict[str, Any]:
    """The fields of any feeder that these buses give."""
    xy = np.array([(bus.x, bus.y) for bus in buses], float)
    figures = _columns(buses, "base_kv shunt_mw shunt_mvar capacitor_mvar")
    return figures | {"xy": xy if np.isfinite(xy).any() else None}


def lengths_or_none(length_km: list[float]) -> Floats | None:
    return np.array(length_km, float) if any(length_km) else None


def _columns(items: list[Any], names: str) -> dict[str, Any]:
    return {name: np.array([getattr(item, name) for item in items], float) for name in names.split()}


def _without_round_off(line: Branch) -> Branch:
    is_round_off = line.r_pu <= 0 and not has_negative_resistance(complex(line.r_pu, line.x_pu))
    return replace(line, r_pu=0.0) if is_round_off else line


def _walk(network: Network, substation: str, file: str) -> dict[str, Branch]:
    """Each reachable bus with the branch that feeds it, depth first so that a lateral stays together."""
    if substation not in network.buses:
        raise InputError(
            f"the substation {substation} is not a bus of the feeder",
            f"Name one of {list_names(list(network.buses))}",
            file=file,
        )
    touching: dict[str, list[int]] = {name: [] for name in network.buses}
    for number, branch in enumerate(network.branches):
        touching[branch.start].append(number)
        touching[branch.end].append(number)
    feeds: dict[str, Branch] = {}
    stack = [(-1, Branch(substation, substation, 0.0, 0.0))]
    while stack:
        arrived_by, branch = stack.pop()
        if branch.end in feeds:
            loop = _loop(feeds, branch)
            error = LoopError(
                f"the lines form a loop through buses {' - '.join(loop)}",
                "Open or remove one of its lines",
                file=file,
            )
            error.buses = loop
            raise error
        feeds[branch.end] = branch
        for number in reversed(touching[branch.end]):
            if number != arrived_by:
                onward = network.branches[number]
                stack.append((number, onward if onward.start == branch.end else onward.reversed()))
    return feeds


def _loop(feeds: dict[str, Branch], closing: Branch) -> list[str]:
    # In a depth-first walk the closing branch leads back to an ancestor.
    loop = [closing.end, closing.start]
    while loop[-1] != closing.end and feeds[loop[-1]].start != loop[-1]:
        loop.append(feeds[loop[-1]].start)
    return loop
