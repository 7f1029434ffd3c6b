"""With a singular matrix the engine reports convergence, and returns whatever was in its memory."""

from typing import Any

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.io.importers.opendss.readout import OBSERVERS, each_enabled
from gridtwostage.messages import list_names

# A sound source's phase has 0.58 of its set-point, which is between phases. No load leaves it under this.
_COLLAPSED_SHARE = 0.05


def refuse_loose_nodes(dss: Any) -> None:
    """A control or a meter adds its nodes to the circuit, even those that nothing is wired to."""
    kinds = {name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames()}
    watching = {name: _nodes(dss) for kind in sorted(kinds & OBSERVERS) for name in each_enabled(dss, kind)}
    buses = {bus for nodes in watching.values() for bus, _ in nodes}
    wired: set[tuple[str, int]] = set()
    for kind in kinds - OBSERVERS if buses else ():
        for _ in each_enabled(dss, kind):
            wired |= set() if buses.isdisjoint(_buses(dss)) else _nodes(dss)
    listed = set(dss.Circuit.AllNodeNames())
    for name, nodes in watching.items():
        if loose := sorted(listed & {f"{bus}.{node}" for bus, node in nodes - wired}):
            raise InputError(
                f"OpenDSS's own solution has collapsed, because this element watches node {list_names(loose)}"
                ", which nothing is wired to",
                "Disable it, or let it watch something that is in service and has all of its phases",
                place=name,
            )


def _buses(dss: Any) -> list[str]:
    return [bus.partition(".")[0] for bus in dss.CktElement.BusNames()]


def _nodes(dss: Any) -> set[tuple[str, int]]:
    """Of the active element."""
    buses = np.repeat(_buses(dss), dss.CktElement.NumConductors()).tolist()
    return set(zip(buses, map(int, dss.CktElement.NodeOrder()), strict=False))


def require_voltage(dss: Any) -> None:
    shares = []
    for _ in each_enabled(dss, "vsource"):
        set_point_volts = 1e3 * float(dss.Properties.Value("basekv")) * float(dss.Properties.Value("pu"))
        if set_point_volts > 0:
            shares.append(max(dss.CktElement.VoltagesMagAng()[::2]) / set_point_volts)
    if shares and max(shares) < _COLLAPSED_SHARE:
        raise InputError(
            "OpenDSS's own solution has collapsed: it has almost no voltage anywhere, even at the source",
            "Look for a short circuit, or for a node that nothing ties down, such as the star point of an "
            "unearthed bank that is off",
        )
