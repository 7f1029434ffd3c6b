"""A network as an importer finds it: elements between named nodes, in per unit."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from gridtwostage.arrays import Complexes
from gridtwostage.grid.base import Generator
from gridtwostage.grid.network import Bus
from gridtwostage.grid.stepped_devices import SteppedDevice

Node = tuple[str, int]  # a bus, and a node's number there; 0 is earth


class Rating(NamedTuple):
    mva: float  # of the whole element; infinite for none
    share: float  # of it, for one conductor
    by_current: bool = False
    at_first: bool = False  # on the first terminal, and not on the one nearer to the substation


UNRATED = Rating(math.inf, 1.0)


@dataclass
class Element:
    """`y` is over `nodes`, which lists one terminal after another."""

    name: str
    terminals: list[str]  # their buses
    nodes: list[int]
    y: Complexes
    role: Literal["series", "shunt", "capacitor", "source"] = "series"
    charging: Complexes | None = None  # the part of a line's `y` that is no impedance
    current: Complexes | None = None  # a source's, at a substation voltage of 1 pu
    rating: Rating = UNRATED
    length_km: float = 0.0
    taps: dict[int, str] = field(default_factory=dict)  # the regulator on each of `nodes` that has one
    bank: tuple[str, Complexes] | None = None  # a switched bank's name, and its `y` for each Mvar

    @property
    def pattern(self) -> Complexes:
        """Not zero where `y` is not, at any position."""
        return self.bank[1] if self.bank else self.y

    @cached_property
    def width(self) -> int:
        return len(self.nodes) // len(self.terminals)

    def span(self, terminal: int) -> slice:
        return slice(terminal * self.width, (terminal + 1) * self.width)

    @cached_property
    def named_nodes(self) -> list[Node]:
        return [(self.terminals[k // self.width], number) for k, number in enumerate(self.nodes)]


@dataclass
class WiredLoad:
    name: str
    bus: str
    s_mva: complex
    pairs: list[tuple[int, int]]  # of the bus's node numbers
    rated_pu: float = 1.0
    law: tuple[float, ...] | None = None


@dataclass
class Wiring:
    buses: dict[str, Bus]  # for their base voltages, coordinates and totals of shunts
    phases: dict[str, list[int]]  # each bus's live nodes
    neutrals: dict[str, int] = field(default_factory=dict)
    unearthed: set[str] = field(default_factory=set)
    elements: list[Element] = field(default_factory=list)
    loads: list[WiredLoad] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    stepped_devices: list[SteppedDevice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_phases: bool = True  # False if one node stands for all three
    asymmetric: bool = False  # whether the phases differ in some way that the nodes do not show
