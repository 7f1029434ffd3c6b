"""A radial feeder, as arrays over its buses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats, Ints


@dataclass(frozen=True)
class Generator:
    """An existing generator with a fixed output, which `gts` does not dispatch."""

    name: str
    bus: str
    p_mw: float
    q_mvar: float = 0.0
    solar_rating_mw: float | None = None  # set for solar units, which a scenario may take over as `pv`


@dataclass(frozen=True, eq=False)
class Feeder:
    """Bus 0 is the substation, and every bus comes after its parent.

    Entry n of a line array describes the line that feeds bus n: an ideal transformer at the parent's
    end, then the series impedance. Entry 0 is unused. Per-unit values are on 1 MVA and the bus's own
    base voltage, so a per-unit power is a figure in MW.
    """

    buses: tuple[str, ...]
    parent: Ints  # -1 for the substation
    base_kv: Floats
    r_pu: Floats
    x_pu: Floats
    ratio: Floats  # the bus's voltage over its parent's at no load
    limit_mva: Floats  # at the parent's end; infinite where there is none
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # consumed at 1 pu: iron losses, leakage
    shunt_mvar: Floats  # supplied at 1 pu: line charging less magnetising and reactors
    capacitor_mvar: Floats  # supplied at 1 pu by the banks that `capacitors: false` switches off
    generators: tuple[Generator, ...] = ()
    source_pu: float = 1.0  # the substation voltage that the file gives
    notes: tuple[str, ...] = ()  # what the importer approximated, to be shown as warnings
    import_facts: dict[str, Any] | None = None  # plain data from the importer, for `gts check` alone

    def __len__(self) -> int:
        return len(self.buses)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.buses)}

    @cached_property
    def generation(self) -> tuple[Floats, Floats]:
        """The existing generators' MW and Mvar at each bus."""
        p_mw, q_mvar = np.zeros(len(self)), np.zeros(len(self))
        for unit in self.generators:
            p_mw[self.index[unit.bus]] += unit.p_mw
            q_mvar[self.index[unit.bus]] += unit.q_mvar
        return p_mw, q_mvar

    def with_impedances(self, scale: float) -> "Feeder":
        return replace(self, r_pu=scale * self.r_pu, x_pu=scale * self.x_pu)

    def line_name(self, n: int) -> str:
        """The line that feeds bus `n`, by its two ends."""
        return f"{self.buses[self.parent[n]]} - {self.buses[n]}"

    def path_sum(self, per_line: Floats) -> Floats:
        """For each bus, the sum of `per_line` over the lines between it and the substation.

        The lines are its first axis.
        """
        total = np.zeros(np.shape(per_line))
        for n in range(1, len(self)):
            total[n] = total[self.parent[n]] + per_line[n]
        return total
