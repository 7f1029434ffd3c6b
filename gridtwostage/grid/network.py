"""Buses and branches in any order, as files list them, turned into a `Feeder`."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder, Generator

_NAMES_SHOWN = 12
# A lossless branch comes out of a matrix inverse or a T-to-pi conversion with a resistance this far
# to either side of zero: a share of its reactance, or a floor in per unit.
_ROUND_OFF_SHARE, _ROUND_OFF_PU = 1e-3, 1e-12


class LoopError(InputError):
    buses: list[str]  # around the loop, with the first again at the end


@dataclass
class Bus:
    """The fields of `Feeder`, for one bus."""

    base_kv: float
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    capacitor_mvar: float = 0.0


@dataclass(frozen=True)
class Branch:
    """An ideal transformer at `start`, then an impedance in per unit on 1 MVA and the base of `end`."""

    start: str
    end: str
    r_pu: float
    x_pu: float
    ratio: float = 1.0  # the voltage at `end` over that at `start`, at no load
    limit_mva: float = math.inf

    def reversed(self) -> "Branch":
        scale = self.ratio**-2
        r_pu, x_pu = self.r_pu * scale, self.x_pu * scale
        return Branch(self.end, self.start, r_pu, x_pu, 1 / self.ratio, self.limit_mva)


@dataclass
class Network:
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def list_names(names: list[str]) -> str:
    shown = ", ".join(names[:_NAMES_SHOWN])
    return shown if len(names) <= _NAMES_SHOWN else f"{shown} and {len(names) - _NAMES_SHOWN} more"


def has_negative_resistance(z_pu: complex) -> bool:
    """Beyond the round-off that `build_feeder` clears."""
    return z_pu.real < -_ROUND_OFF_SHARE * abs(z_pu.imag) - _ROUND_OFF_PU


def build_feeder(network: Network, substation: str, *, file: str, source_pu: float = 1.0) -> Feeder:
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
    return Feeder(
        buses=tuple(feeds),
        parent=np.array([-1] + [index[line.start] for line in lines[1:]], np.int64),
        generators=tuple(network.generators),
        source_pu=source_pu,
        notes=tuple(network.notes),
        import_facts=None,
        **{
            name: np.array([getattr(item, name) for item in items], float)
            for items, names in ((lines, ("r_pu", "x_pu", "ratio", "limit_mva")), (buses, vars(buses[0])))
            for name in names
        },
    )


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
                "Open or remove one of its lines: the feeder must be radial",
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
