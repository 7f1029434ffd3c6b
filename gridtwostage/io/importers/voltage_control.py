"""Voltage-controlled generators, replaced by the fixed Q that holds their set-points at nominal load."""

from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder, Generator
from gridtwostage.grid.network import list_names
from gridtwostage.io.importers.limits import MAX_HELD_BUSES

_NEWTON_STEPS = 30
_TOLERANCE = 1e-10  # in squared voltage


def hold_voltages(feeder: Feeder, held_pu: dict[str, float], nodes: DisjointSet) -> Feeder:
    held = [unit for unit in feeder.generators if unit.name in held_pu]
    if not held:
        return feeder
    # Generators on one node share its Q. On the substation's node there is nothing left to hold.
    groups: dict[str, list[Generator]] = {}
    for unit in held:
        if not nodes.connected(unit.bus, feeder.buses[0]):
            groups.setdefault(nodes[unit.bus], []).append(unit)
    names = list_names([unit.name for unit in held])
    if len(groups) > MAX_HELD_BUSES:
        raise InputError(
            f"{len(groups)} buses are voltage-controlled, and the limit is {MAX_HELD_BUSES}",
            "Give their generators a fixed reactive power",
        )
    buses = [feeder.index[units[0].bus] for units in groups.values()]
    targets = np.array([held_pu[units[-1].name] for units in groups.values()])
    q_mvar = _solve(feeder, buses, targets**2) if groups else np.zeros(0)
    if q_mvar is None:
        raise InputError(
            f"no reactive power holds the voltage set-points of {names} at nominal load",
            "Check the set-points and the loads, or give these generators a fixed reactive power",
        )
    share = {
        unit.name: float(q) / len(units)
        for units, q in zip(groups.values(), q_mvar, strict=True)
        for unit in units
    }
    generators = tuple(replace(u, q_mvar=share.get(u.name, u.q_mvar)) for u in feeder.generators)
    listed = list_names([f"{u.name} at bus {u.bus} ({share.get(u.name, 0.0):.4g} Mvar)" for u in held])
    note = (
        "Voltage-controlled generators are fixed at the reactive power that holds their set-point at "
        f"nominal load, whatever their limits: {listed}."
    )
    return replace(feeder, generators=generators, notes=(*feeder.notes, note))


def _solve(feeder: Feeder, buses: list[int], v_squared: Floats) -> Floats | None:
    from gridtwostage.grid.radial.powerflow import power_flow  # Numba is slow to import

    count = len(buses)
    nudge = 1e-6 / np.maximum(feeder.path_sum(np.hypot(feeder.r_pu, feeder.x_pu))[buses], 1e-9)
    nudges = np.vstack([np.zeros(count), np.diag(nudge)])
    demand_mw = np.tile(feeder.load_mw, (count + 1, 1))
    q_mvar = np.zeros(count)
    for step in range(_NEWTON_STEPS):
        demand_mvar = np.tile(feeder.load_mvar, (count + 1, 1))
        demand_mvar[:, buses] -= q_mvar + nudges
        # The first step is linear, since a weak feeder may have no exact solution without this Q.
        v = power_flow(feeder, demand_mw, demand_mvar, feeder.source_pu, exact=step > 0).v_squared[:, buses]
        if not np.isfinite(v).all():
            return None
        if step and np.abs(v_squared - v[0]).max() < _TOLERANCE:
            return q_mvar
        q_mvar = q_mvar + nudge * np.linalg.lstsq((v[1:] - v[0]).T, v_squared - v[0])[0]
    return None
