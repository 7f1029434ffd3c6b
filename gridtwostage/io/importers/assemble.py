"""From an importer's `Grid` to one feeder."""

import cmath
import math
from dataclasses import replace
from pathlib import Path

from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.fixed_devices import device_of, with_fixed_devices
from gridtwostage.grid.network import Network, Phasing, has_negative_resistance
from gridtwostage.grid.views import balanced_feeder, with_other_view
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.limits import MAX_BUSES
from gridtwostage.io.importers.parallel import merge_parallel
from gridtwostage.io.importers.sources import (
    choose_source,
    connected_sources,
    first_if_connected,
    following_note,
)
from gridtwostage.io.importers.voltage_control import hold_voltages
from gridtwostage.messages import list_names


def assemble(
    grid: Grid, substation: str | None, path: Path, *, refuse_islands: bool = False, other_view: bool = True
) -> BaseFeeder:
    """Keep what `substation` feeds, merge its parallel branches and root it. It is the balanced model.

    `other_view` adds the model of the phases, where that does not follow from the balanced one.
    """
    if len(grid.buses) > MAX_BUSES:
        raise InputError(
            f"the file has {len(grid.buses):,} buses, and the limit is {MAX_BUSES:,}",
            "Save one feeder on its own",
        )
    _require_finite(grid)
    devices = [*grid.devices, *map(device_of, grid.stepped_devices)]
    root = choose_source(grid, first_if_connected(grid, _parts(grid)) if substation is None else substation)
    _keep_tree(grid, root, refuse_islands)
    # The model of the phases keeps parallel branches apart, which merging does not.
    members, whole = grid.links, _network(grid)
    whole.buses = {name: replace(bus) for name, bus in grid.buses.items()}
    nodes = merge_parallel(grid)
    merged = _network(grid)
    whole.sources = merged.sources = connected_sources(grid, root, nodes)
    merged.not_radial = _why_not_radial(grid, list(merged.sources))
    if others := list(merged.sources)[1:]:
        for network in (whole, merged):
            network.notes.append(following_note(others))
    feeder = balanced_feeder(merged, root, file=str(path), source_pu=grid.sources[root])
    negative = [link.name for link in (*members, *grid.links) if has_negative_resistance(link.z_pu)]
    if negative and feeder.radial:  # the models of a tree take its root
        raise InputError("the resistance is negative", "Make it zero or positive", place=negative[0])
    facts = grid.facts_of(feeder.generators) | (feeder.import_facts or {})
    if shunt_load := {bus: mw for bus, mw in grid.shunt_load_mw.items() if bus in grid.buses}:
        facts["shunt_load_mw"] = shunt_load
    if star_points := [bus for bus in grid.star_points if bus in grid.buses]:
        facts["star_points"] = star_points
    known = len(feeder.notes)
    feeder = hold_voltages(replace(feeder, import_facts=facts or None), grid.held_pu, nodes, merged.sources)
    if other_view and not (grid.phasing is None and feeder.radial):
        whole.notes += feeder.notes[known:]
        feeder = _with_phases(feeder, whole, grid)
    return with_fixed_devices(feeder, devices)


def _why_not_radial(grid: Grid, sources: list[str]) -> str:
    if len(sources) > 1:
        return f"the sources at buses {list_names(sources)} are connected"
    for link in grid.links:
        # A sound transformer can have this, since its star is only an equivalent circuit.
        if has_negative_resistance(link.z_pu) and {link.start, link.end} & set(grid.star_points):
            return f"the star equivalent of {link.name} has a negative resistance"
    return ""


def _network(grid: Grid) -> Network:
    branches, phasing = [link.as_branch() for link in grid.links], grid.phasing or Phasing()
    return Network(grid.buses, branches, grid.generators, grid.all_notes(), phasing, grid.stepped_devices)


def _with_phases(feeder: BaseFeeder, network: Network, grid: Grid) -> BaseFeeder:
    if grid.no_phases:
        return replace(feeder, other_view=grid.no_phases)
    held = {unit.name: unit.q_mvar for unit in feeder.generators}
    network.generators = [replace(unit, q_mvar=held[unit.name]) for unit in network.generators]
    return with_other_view(feeder, network)


def _parts(grid: Grid) -> DisjointSet:
    parts = DisjointSet(grid.buses)
    for link in grid.links:
        parts.merge(link.start, link.end)
    return parts


def _require_finite(grid: Grid) -> None:
    numbers = [
        (f"bus {name}", sum(v for key, v in vars(bus).items() if key not in "xy"))
        for name, bus in grid.buses.items()
    ]
    numbers += [(f"generator {unit.name}", unit.p_mw + unit.q_mvar) for unit in grid.generators]
    for name, value in numbers:
        if not math.isfinite(value):
            raise InputError("a value is not a finite number", "Check its figures", place=name)
    for link in grid.links:
        if not cmath.isfinite(link.z_pu) or not 1e-3 < link.ratio < 1e3:
            raise InputError(
                f"the impedance ({link.z_pu:g} pu) or the voltage ratio ({link.ratio:g}) is out of range",
                "Check its figures and the base voltages at its ends",
                place=link.name,
            )
    for name, voltage in (grid.sources | grid.held_pu).items():
        if not 0.1 <= voltage <= 2:
            raise InputError(
                f"the voltage set-point is {voltage:g} pu",
                "Give it in per unit, near 1",
                place=f"bus {name}" if name in grid.sources else f"generator {name}",
            )


def _keep_tree(grid: Grid, root: str, refuse_islands: bool) -> None:
    parts = _parts(grid)
    fed = {parts[source] for source in grid.sources}
    kept = parts.subset(root)
    others = [name for name in grid.buses if name not in kept and parts[name] in fed]
    islands = [name for name in grid.buses if parts[name] not in fed]
    if others:
        sources = list_names([source for source in grid.sources if source not in kept])
        grid.notes.append(
            f"Only the tree of substation {root} is read. "
            f"What is fed from {sources} is left out ({_contents(grid, others)})."
        )
    if islands:
        if len(kept) == 1:
            raise InputError(
                f"nothing is connected to the substation {root}, so these buses form an island: "
                f"{list_names(islands)}",
                "Close the branch, switch or fuse that leaves the substation",
            )
        if refuse_islands and any(grid.buses[name].load_mw or grid.buses[name].load_mvar for name in islands):
            raise InputError(
                f"these buses form an island with load and no path to a source: {list_names(islands)}",
                "Close a branch to them, or mark them as isolated (bus type 4)",
            )
        grid.notes.append(
            f"Buses with no path to a source are left out ({_contents(grid, islands)}): "
            f"{list_names(islands)}."
        )
    grid.buses = {name: bus for name, bus in grid.buses.items() if name in kept}
    grid.links = [link for link in grid.links if link.start in kept]
    grid.stepped_devices = [
        each for each in grid.stepped_devices if {each.bus, each.other_bus or each.bus} <= kept
    ]
    grid.generators = [unit for unit in grid.generators if unit.bus in kept]


def _contents(grid: Grid, buses: list[str]) -> str:
    inside = set(buses)
    load = sum(grid.buses[name].load_mw for name in buses)
    generation = sum(unit.p_mw for unit in grid.generators if unit.bus in inside)
    count = "1 bus" if len(buses) == 1 else f"{len(buses)} buses"
    return f"{count}, {load:.4g} MW of load, {generation:.4g} MW of generation"
