"""Parallel branches, merged into one with the same power flow."""

import math
from dataclasses import replace

from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.grid.network import Tap
from gridtwostage.io.importers.grid import Grid, SeriesBranch
from gridtwostage.messages import list_names


def merge_parallel(grid: Grid) -> DisjointSet:
    """Returns the electrical nodes: the sets of buses that closed switches join."""
    nodes = DisjointSet(grid.buses)
    couplers, others = [], []
    for link in grid.links:
        if link.z_pu or not _is_plain(link):
            others.append(link)
        elif nodes.merge(link.start, link.end):  # a ring of couplers is one node, not a loop
            couplers.append(link)
    groups: dict[tuple[str, str], list[SeriesBranch]] = {}
    for link in others:
        start, end = nodes[link.start], nodes[link.end]
        if start == end and link.start != link.end and _is_plain(link):
            grid.remark("Branches that a closed switch bypasses carry no power and are left out", link.name)
        elif (end, start) in groups:
            groups[end, start].append(link.reversed())
        else:
            groups.setdefault((start, end), []).append(link)
    grid.links = couplers + [link for group in groups.values() for link in _merge(grid, group)]
    return nodes


def _is_plain(link: SeriesBranch) -> bool:
    return link.ratio == 1 and link.shift_degrees == 0


def _merge(grid: Grid, links: list[SeriesBranch]) -> list[SeriesBranch]:
    """Those that no one branch can stand for stay as they are, and form a loop."""
    first, names = links[0], list_names([link.name for link in links])
    shifts = (abs(math.remainder(link.shift_degrees - first.shift_degrees, 360)) for link in links)
    if len(links) == 1 or max(shifts) > 1e-3 or not all(link.z_pu for link in links):
        return links
    # Add the two-ports. Where the ratios differ, the current that circulates remains as two shunts.
    at_end = sum(1 / link.z_pu for link in links)
    across = sum(link.ratio / link.z_pu for link in links)
    at_start = sum(link.ratio**2 / link.z_pu for link in links)
    ratio, series = first.ratio, at_end
    if any(link.ratio != ratio for link in links):
        ratio = abs(across / at_end)
        series = across / ratio
        grid.add_admittance(first.start, at_start - ratio**2 * series)
        grid.add_admittance(first.end, at_end - series)
    # The merged branch is full when its first member is.
    limit = min(link.limit_mva * abs(at_end * link.z_pu) for link in links)
    grid.remark("Parallel branches are merged into one", " with ".join(link.name for link in links))
    merged = SeriesBranch(
        names, first.start, first.end, 1 / series, ratio, limit, first.shift_degrees, first.length_km
    )
    return [replace(merged, taps=_move_taps(grid, links))]


def _move_taps(grid: Grid, links: list[SeriesBranch]) -> tuple[Tap, ...]:
    """To the first link's buses: the others' may lie behind couplers."""
    first, owners = links[0], {tap.stepped: link for link in links for tap in link.taps}
    if not owners:
        return ()
    stepped_devices = list(grid.stepped_devices)
    for n, switch in enumerate(stepped_devices):
        if switch.other_bus and (link := owners.get(switch.name)):
            ends = {link.start: first.start, link.end: first.end}
            stepped_devices[n] = replace(switch, bus=ends[switch.bus], other_bus=ends[switch.other_bus])
    grid.stepped_devices = stepped_devices
    return tuple(tap for link in links for tap in link.taps or [Tap("")])
