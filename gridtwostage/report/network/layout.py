"""Where each bus lies on the map: at its coordinates, or else in a drawing of the tree."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.grid.base import BaseFeeder, path_sum

# Secondaries often have no coordinates, and can be three buses in four. With fewer, a map is guesswork.
_LEAST_LOCATED = 0.2
# A bus is astray if it is this many times as far from the middle as all the nearer ones, which are most.
_ASTRAY_FACTOR, _MOST = 10.0, 0.75
# (0, 0) stands for "unknown" if a line to it is this many times as long as any other.
_PLACEHOLDER_FACTOR = 2.0
# A spur without coordinates gets lines of this share of the usual length: seen, but not taken for a route.
_SPUR_SHARE = 0.5
# Turning by this from one spur to the next keeps any number of them apart.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
# Coordinates are taken as degrees if they span less than this, at a latitude where that matters.
_DEGREES_SPAN, _LATITUDES = 1.0, (15.0, 80.0)


@dataclass(frozen=True, eq=False)
class MapLayout:
    xy: Floats  # buses × 2
    is_tree: bool  # x counts the lines from the substation, and y means nothing
    guessed: int = 0  # buses placed by their neighbours


def lay_out(feeder: BaseFeeder) -> MapLayout:
    if feeder.xy is not None:
        xy, parent = feeder.xy, feeder.parent
        known = np.isfinite(xy[:, 0]) & np.isfinite(xy[:, 1])
        known &= ~_placeholders(xy, parent, known)
        known &= ~_astray(xy, known)
        if known.mean() >= _LEAST_LOCATED and np.ptp(xy[known], axis=0).any():
            return MapLayout(_filled(_flattened(xy, known), parent, known), False, int((~known).sum()))
    return MapLayout(_tree(feeder.parent), True)


def _placeholders(xy: Floats, parent: Ints, known: Bools) -> Bools:
    """The buses at (0, 0), unless that looks like a place on the feeder."""
    zero = known & (xy == 0).all(axis=1)
    ends = np.flatnonzero(known[1:] & known[parent[1:]]) + 1
    lengths, touching = np.hypot(*(xy[ends] - xy[parent[ends]]).T), zero[ends] | zero[parent[ends]]
    longest = lengths[~touching].max(initial=0.0)
    is_far = 0 < _PLACEHOLDER_FACTOR * longest < lengths[touching].max(initial=0.0)
    pieces = zero[0] + np.count_nonzero(zero[1:] & ~zero[parent[1:]])
    return zero & (is_far or pieces > 1)


def _astray(xy: Floats, known: Bools) -> Bools:
    if not known.any():
        return known
    radius = np.hypot(*(xy - np.median(xy[known], axis=0)).T)
    outer = np.sort(radius[known])[math.ceil(_MOST * known.sum()) - 1 :]
    gaps = np.flatnonzero((outer[1:] > _ASTRAY_FACTOR * outer[:-1]) & (outer[:-1] > 0))
    return known & (radius > (outer[gaps[0]] if len(gaps) else math.inf))


def _flattened(xy: Floats, known: Bools) -> Floats:
    """A degree of longitude is shorter than one of latitude."""
    longitude, latitude = np.abs(np.median(xy[known], axis=0))
    is_small = np.ptp(xy[known], axis=0).max() < _DEGREES_SPAN
    if is_small and longitude <= 180 and _LATITUDES[0] < latitude < _LATITUDES[1]:
        return xy * [math.cos(math.radians(latitude)), 1]
    return xy


def _filled(xy: Floats, parent: Ints, known: Bools) -> Floats:
    """A bus between located ones lies at the mean of its neighbours. A spur points away from its root."""
    xy, leads_on, size = xy.copy(), known.copy(), len(parent)
    for bus in range(size - 1, 0, -1):
        leads_on[parent[bus]] |= leads_on[bus]
    ends = np.flatnonzero(leads_on[1:]) + 1
    if len(free := np.flatnonzero(leads_on & ~known)):
        graph = coo_array((np.ones(len(ends)), (ends, parent[ends])), shape=(size, size))
        rows = laplacian(graph + graph.T).tocsr()[free]
        xy[free] = spsolve(rows[:, free].tocsc(), -(rows[:, np.flatnonzero(known)] @ xy[known]))
    lengths = np.hypot(*(xy[ends] - xy[parent[ends]]).T)
    step, angle = _SPUR_SHARE * np.median(lengths[lengths > 0]), _GOLDEN_ANGLE * np.arange(size)
    for bus in np.flatnonzero(~leads_on).tolist():
        if parent[bus] == bus - 1 and not leads_on[bus - 1]:
            angle[bus] = angle[bus - 1]
        xy[bus] = xy[parent[bus]] + step * np.array([math.cos(angle[bus]), math.sin(angle[bus])])
    return xy


def _tree(parent: Ints) -> Floats:
    """The longest path runs straight, and each lateral takes the nearest row that is free along it.

    The furthest laterals are placed first, so no line crosses another.
    """
    size = len(parent)
    depth = path_sum(parent, np.ones(size)).astype(np.int64)
    reach, children = depth.copy(), [list[int]() for _ in range(size)]
    for bus in range(size - 1, 0, -1):
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus])
        children[parent[bus]].append(bus)
    # The outermost row in use at each depth, above the trunk and below it.
    taken, row = np.zeros((2, reach[0] + 1), np.int64), np.zeros(size)
    waiting: list[tuple[int, int | None]] = [(0, None)]
    while waiting:
        bus, side = waiting.pop()
        if bus:
            span = slice(depth[bus], reach[bus] + 1)
            side = int(taken[:, span].max(axis=1).argmin()) if side is None else side
            taken[side, span] = level = taken[side, span].max() + 1
            row[bus] = -level if side else level
        while children[bus]:
            *laterals, onward = sorted(children[bus], key=reach.__getitem__)
            waiting += [(lateral, side) for lateral in reversed(laterals)]
            row[onward], bus = row[bus], onward
    return np.column_stack([depth, row])
