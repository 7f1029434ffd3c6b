"""The nodal power flow for a batch of demands."""

import math

import numpy as np

from gridtwostage.arrays import Bools, Complexes, Floats, Ints
from gridtwostage.compiled.jit import kernel
from gridtwostage.grid.base import ConnectionPoint
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.nodal.head import PHASES, head_conductors, head_power
from gridtwostage.grid.nodal.iteration import no_load_start, solve_flow
from gridtwostage.grid.nodal.ports import drawn_mw
from gridtwostage.grid.nodal.switching import move_stepped_devices
from gridtwostage.grid.nodal.system import System, make_system

# The last change of any port's voltage, in pu: well below what counts as outside a band.
TOLERANCE_PU = 1e-8


def solve_nodal(
    feeder: NodalFeeder,
    connection_points: tuple[ConnectionPoint, ...],
    demands: tuple[Floats, Floats],
    v_substation: Floats,
    scales: Floats,
    positions: Floats,
    tolerance_pu: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Complexes, Bools]:
    """Each row's v, P and Q by terminal, its import, losses and power at the head, and whether it failed."""
    rows, (demand_p, demand_q) = len(scales), (np.ascontiguousarray(each, float) for each in demands)
    (v, p, q), losses, failed = np.empty((3, rows, len(feeder))), np.empty(rows), np.zeros(rows, np.bool_)
    v[:, 0], conductors, head = v_substation, head_conductors(feeder), np.zeros((rows, PHASES), complex)
    for scale in dict.fromkeys(scales.tolist()):
        system, own = make_system(feeder, connection_points, scale), scales == scale
        _solve_rows(
            system,
            tolerance_pu,
            own,
            positions,
            conductors,
            demand_p,
            demand_q,
            v,
            p,
            q,
            losses,
            head,
            failed,
        )
    return v, p, q, p[:, 0].copy(), losses, head, failed


@kernel
def _solve_rows(
    system: System,
    tolerance_pu: float,
    wanted: Bools,
    positions: Floats,
    conductors: Ints,
    demand_p: Floats,
    demand_q: Floats,
    v: Floats,
    p: Floats,
    q: Floats,
    losses: Floats,
    head: Complexes,
    failed: Bools,
) -> None:
    state, warm = system.state, False
    for row in range(len(v)):
        if not wanted[row]:
            continue
        for n in range(len(system.demands)):
            system.demands[n].demand_p, system.demands[n].demand_q = demand_p[row, n], demand_q[row, n]
        for s in range(positions.shape[1]):
            system.position_arrays.stepped_devices[s].wanted = positions[row, s]
        move_stepped_devices(system)
        # From the last row if that helps, and else afresh.
        warm = warm and tolerance_pu < math.inf and solve_flow(system, v[row, 0], tolerance_pu)
        if not warm:
            no_load_start(system, v[row, 0])
            warm = solve_flow(system, v[row, 0], tolerance_pu)
        failed[row], losses[row] = not warm, state[0].p - drawn_mw(system)
        head_power(system, conductors, head[row])
        for n in range(len(state)):
            v[row, n], p[row, n], q[row, n] = state[n].v, state[n].p, state[n].q
