"""Which of a file's sources is the substation, and how those that are connected to it follow."""

import cmath
import math

from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.errors import InputError
from gridtwostage.grid.network import VoltageSource
from gridtwostage.io.importers.grid import Grid, NoEquivalent
from gridtwostage.messages import list_names

_CHOOSE = "with `--substation BUS` or the scenario key `substation`"


def choose_source(grid: Grid, substation: str | None) -> str:
    choices = list_names(list(grid.sources))
    if substation is None:
        if len(grid.sources) == 1:
            return next(iter(grid.sources))
        if not grid.sources:
            raise InputError("the network has no source in service", f"Name its bus {_CHOOSE}")
        raise InputError(
            f"the network has {len(grid.sources)} sources, at buses {choices}, and a feeder has one",
            f"Choose one {_CHOOSE}",
        )
    if not grid.sources and substation in grid.buses:
        grid.sources[substation] = 1.0
        grid.notes.append(f"The file has no source in service, so bus {substation} is held at 1 pu.")
    if substation not in grid.sources:
        raise InputError(
            f"the substation {substation} is not {'a source' if grid.sources else 'a bus'} of the network",
            f"Choose one of {choices or list_names(list(grid.buses))} {_CHOOSE}",
        )
    return substation


def first_if_connected(grid: Grid, parts: DisjointSet) -> str | None:
    """Sources that are all connected feed one feeder, so the user has nothing to choose."""
    return next(iter(grid.sources)) if len({parts[bus] for bus in grid.sources}) == 1 else None


def connected_sources(grid: Grid, root: str, nodes: DisjointSet) -> dict[str, VoltageSource]:
    """The substation and then the others, with one for each set of buses that closed switches join."""
    groups = {nodes[root]: [root]}
    for bus in (bus for bus in grid.sources if bus in grid.buses and bus != root):
        groups.setdefault(nodes[bus], []).append(bus)
    if len(groups) > 1 and not grid.source_degrees:
        raise NoEquivalent(
            f"the sources at buses {list_names([buses[0] for buses in groups.values()])} are connected, "
            "which closes a loop through the main grid",
            "Open a branch between them, or take one out of service",
        )
    sources = {}
    for first, *others in groups.values():
        if other := next((bus for bus in others if _voltage(grid, bus) != _voltage(grid, first)), None):
            raise NoEquivalent(
                f"the sources at buses {first} and {other} hold different voltages, and only closed "
                "switches lie between them",
                "Give them the same voltage and angle, or open a switch",
            )
        impedances = [pair for bus in (first, *others) for pair in grid.source_impedances.get(bus, ())]
        voltage = 1 if first == root else _voltage(grid, first) / _voltage(grid, root)
        sources[first] = VoltageSource(voltage, *map(_in_parallel, zip(*impedances, strict=True)))
    return sources


def following_note(buses: list[str]) -> str:
    return (
        "The sources at these buses move with the substation's voltage, in the proportion that the file "
        f"gives, and count in the import: {list_names(buses)}."
    )


def _voltage(grid: Grid, bus: str) -> complex:
    return cmath.rect(grid.sources[bus], math.radians(grid.source_degrees.get(bus, 0.0)))


def _in_parallel(impedances: tuple[complex, ...]) -> complex:
    if len(impedances) == 1:
        return impedances[0]
    return 1 / sum(1 / z for z in impedances) if all(impedances) else 0j
