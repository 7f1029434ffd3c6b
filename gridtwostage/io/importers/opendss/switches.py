"""The regulators and capacitor banks of a solved OpenDSS circuit."""

from itertools import accumulate

from gridtwostage.grid.switches import CAPACITORS, TAPS, Switch
from gridtwostage.io.importers.opendss.circuit import Element


def regulator(element: Element) -> Switch | None:
    """A transformer with a RegControl, even a disabled one."""
    figures = element.figures
    if not figures.get("tap_step"):
        return None
    winding, step = int(figures["tap_winding"]), figures["tap_step"]
    bus, tap = element.buses[winding], figures[f"tap{winding}"]
    if (other := next((each for each in element.buses if each != bus), None)) is None:
        return None
    lowest, highest = (round((figures[end] - 1) / step) for end in ("min_tap", "max_tap"))
    levels = tuple((1 + step * position) / tap for position in range(lowest, highest + 1))
    position = min(max(round((tap - 1) / step), lowest), highest)
    return Switch(element.name.partition(".")[2], TAPS, bus, lowest, position, levels, other_bus=other)


def bank(element: Element, whole_mvar: float) -> Switch | None:
    """Its steps go on in their order. `whole_mvar` is what they all give at 1 pu."""
    figures, count = element.figures, int(element.figures.get("numsteps", 0))
    # Not `kvar`: the engine gives every step the first one's.
    sizes = [figures.get(f"cuf{n}", 0.0) for n in range(count)]
    if not (whole_mvar > 0 and sum(sizes) > 0):
        return None
    closed = not any(all(terminal[: element.phases]) for terminal in element.opened)
    on = [closed and figures.get(f"state{n}", 0.0) > 0 for n in range(count)]
    per_uf = whole_mvar / sum(sizes)
    levels = tuple(per_uf * uf for uf in accumulate(sizes, initial=0.0))
    saved = per_uf * sum(size for size, is_on in zip(sizes, on, strict=True) if is_on)
    return Switch(element.name.partition(".")[2], CAPACITORS, element.buses[0], 0, sum(on), levels, saved)
