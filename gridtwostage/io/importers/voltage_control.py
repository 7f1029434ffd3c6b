"""Voltage-controlled generators, replaced by the fixed Q that holds their set-points at nominal load."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, Generator
from gridtwostage.grid.flow import power_flow
from gridtwostage.io.importers.limits import MAX_HELD_BUSES
from gridtwostage.messages import list_names

_NEWTON_STEPS = 30
# In squared voltage: the tolerance, and the move over which slopes are taken. A mesh's flow is less exact.
_ON_A_TREE, _ON_A_MESH = (1e-10, 2e-6), (1e-7, 1e-4)
_PROBE_MVAR = 1e-3


def hold_voltages(
    feeder: BaseFeeder, held_pu: dict[str, float], nodes: DisjointSet, sources: Iterable[str]
) -> BaseFeeder:
    held = [unit for unit in feeder.generators if unit.name in held_pu]
    if not held:
        return feeder
    # Generators on one node share its Q. On a source's node there is nothing left to hold.
    groups: dict[str, list[Generator]] = {}
    at_sources = {nodes[bus] for bus in sources}
    for unit in held:
        if nodes[unit.bus] not in at_sources:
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


def _solve(feeder: BaseFeeder, buses: list[int], v_squared: Floats) -> Floats | None:
    count, (tolerance, move) = len(buses), _ON_A_TREE if feeder.radial else _ON_A_MESH
    each, q_mvar = np.vstack([np.zeros(count), np.eye(count)]), np.zeros(count)

    def voltages(supplied: Floats, exact: bool) -> Floats:
        demand_mw, demand_mvar = (
            np.tile(load, (count + 1, 1)) for load in (feeder.load_mw, feeder.load_mvar)
        )
        demand_mvar[:, buses] -= supplied
        return power_flow(feeder, demand_mw, demand_mvar, feeder.source_pu, exact=exact).v_squared[:, buses]

    v = voltages(_PROBE_MVAR * each, False)
    nudge = move / np.maximum(np.abs((v[1:] - v[0]).diagonal()) / _PROBE_MVAR, 1e-9)
    for step in range(_NEWTON_STEPS):
        # The first step is linear, since a weak feeder may have no exact solution without this Q.
        v = voltages(q_mvar + nudge * each, step > 0)
        if not np.isfinite(v).all():
            return None
        if step and np.abs(v_squared - v[0]).max() < tolerance:
            return q_mvar
        q_mvar = q_mvar + nudge * np.linalg.lstsq((v[1:] - v[0]).T, v_squared - v[0])[0]
    return None
