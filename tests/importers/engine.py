"""OpenDSS's own answer for a script, from an engine that the importer never touches."""

from functools import cache

import numpy as np
import opendssdirect


@cache
def _context():
    return opendssdirect.NewContext()


def solved(script):
    dss = _context()
    for line in ["clear", *script.splitlines(), "set tolerance=1e-10 maxiterations=500", "solve"]:
        dss.Text.Command(line)
    for tolerance in (1e-8, 1e-6):  # an unearthed section's common voltage never settles finer
        if not dss.Solution.Converged():
            dss.Text.Command(f"set tolerance={tolerance}")
            dss.Text.Command("solve")
    assert dss.Solution.Converged()
    return dss


def voltage_pu(dss, name, base_kv):
    """`name` is as in `voltages_pu`. Node 4 is a neutral, and any other second node a phase."""
    bus, *nodes = name.split(".")
    dss.Circuit.SetActiveBus(bus)
    volts = dict(zip(map(str, dss.Bus.Nodes()), np.array(dss.Bus.Voltages()).view(complex), strict=True))
    across = volts[nodes[0]] - (volts[nodes[1]] if nodes[1:] else 0)
    return abs(across) / 1e3 / base_kv * (1 if nodes[1:] and nodes[1] in "123" else 3**0.5)


def distance_pu(dss, feeder, voltages):
    """The largest, over `voltages` by name."""
    base = dict(zip(feeder.buses, feeder.base_kv, strict=True))
    return max(abs(v - voltage_pu(dss, name, base[name.split(".")[0]])) for name, v in voltages.items())


def import_mw(dss):
    total = 0.0
    for name in dss.Vsources.AllNames():
        dss.Circuit.SetActiveElement(f"vsource.{name}")
        total -= sum(dss.CktElement.Powers()[::2]) / 1e3
    return total
