"""A pandapower branch as a pi model, and how it joins the grid when either end may be open."""

import cmath
import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from gridtwostage.io.importers.grid import NO_LIMIT, Grid, SeriesBranch
from gridtwostage.io.importers.pandapower.tables import Row
from gridtwostage.io.importers.pandapower.zero_sequence import ZeroSequence


class PiModel(NamedTuple):
    """A link with an admittance at each end of its impedance, both on the base of `link.end`."""

    link: SeriesBranch
    y_start: complex
    y_end: complex
    zero: ZeroSequence = ZeroSequence()


def usable_share(row: Row) -> float:
    allowed = row.rating("max_loading_percent")
    return row.positive("df", 1.0) * (allowed / 100 if 0 < allowed < NO_LIMIT else 1.0)


def magnetising_mva(row: Row, sn_mva: float) -> complex:
    """A transformer's admittance at no load, at its rated voltage."""
    iron_mw, no_load_mva = row.number("pfe_kw", 0.0) / 1e3, row.number("i0_percent", 0.0) / 100 * sn_mva
    return complex(iron_mw, -math.sqrt(max(no_load_mva**2 - iron_mw**2, 0.0)))


def connect(pi: PiModel, closed: list[str], grid: Grid) -> None:
    link, zero, phasing = pi.link, pi.zero, grid.phasing
    assert phasing is not None and phasing.zero_shunts is not None
    if len(closed) == 2:
        grid.links.append(replace(link, z0_pu=zero.z_pu))
    for bus, y_pu in _shunts(link, pi.y_start, pi.y_end, closed):
        grid.add_admittance(bus, y_pu)
    for bus, y_pu in _shunts(replace(link, z_pu=zero.z_pu or 0j), zero.y_start, zero.y_end, closed):
        phasing.zero_shunts[bus] = phasing.zero_shunts.get(bus, 0j) + y_pu
    if cmath.isinf(zero.z_pu or 0):
        phasing.earthed |= set(compress((link.start, link.end), zero.earths)) & set(closed)


def _shunts(
    link: SeriesBranch, y_start: complex, y_end: complex, closed: list[str]
) -> list[tuple[str, complex]]:
    """A branch that is open at one end still draws its charging or magnetising current at the other."""
    if len(closed) < 2 and not cmath.isinf(link.z_pu):
        y_start, y_end = (
            y_start + y_end / (1 + link.z_pu * y_end),
            y_end + y_start / (1 + link.z_pu * y_start),
        )
    return [
        (bus, y) for bus, y in ((link.start, y_start * link.ratio**2), (link.end, y_end)) if bus in closed
    ]
