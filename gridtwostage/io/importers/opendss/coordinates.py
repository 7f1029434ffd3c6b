"""The files of `BusCoords` and `LatLongCoords`, which only the report's map needs."""

import math
from contextlib import suppress
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.io.importers.opendss.script import command_lines, fold, split


def read_coordinates(path: Path, *, degrees: bool) -> dict[str, tuple[float, float]]:
    """By bus. A line that does not give a name and two numbers is passed over."""
    found = {}
    for _, line in command_lines(path):
        with suppress(InputError, ValueError):
            name, x, y = (each.text for each in split(line)[:3])
            if math.isfinite(float(x) + float(y)):
                found[fold(name).lower()] = float(x), float(y)
    if not (degrees and found):
        return found
    # Latitude comes first. A degree of longitude shrinks away from the equator.
    shrink = math.cos(math.radians(next(iter(found.values()))[0]))
    return {bus: (shrink * east, north) for bus, (north, east) in found.items()}
