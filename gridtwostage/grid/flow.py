"""The power flow of any feeder, for a batch of demands."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Bools, Complexes, Floats, Ints
from gridtwostage.compiled.jit import kernel
from gridtwostage.errors import SolverError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.nodal.losses import shared_resistance
from gridtwostage.grid.nodal.powerflow import TOLERANCE_PU, solve_nodal
from gridtwostage.grid.radial.powerflow import solve_radial


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """One row per sample, and one column per terminal. A row that did not converge holds NaN."""

    feeder: BaseFeeder
    v_squared: Floats
    # Into each terminal's conductor, or zero for one with no rating off a tree. Column 0 is from the main
    # grid.
    p_mw: Floats
    q_mvar: Floats
    import_mw: Floats
    losses_mw: Floats  # in lines and shunts
    head_mva: Complexes  # rows × phases: MW + j Mvar where the loads' own level begins; none on a tree
    worst_terminal: Ints  # 0 where the row converged

    @property
    def converged(self) -> Bools:
        return self.worst_terminal == 0

    @property
    def voltage_pu(self) -> Floats:
        return np.sqrt(self.v_squared)

    def require_convergence(self) -> "PowerFlow":
        if failed := np.flatnonzero(self.worst_terminal).tolist():
            bus = self.feeder.terminals.names[self.worst_terminal[failed[0]]]
            raise SolverError(
                f"The AC power flow has no solution: the voltage collapses, worst at bus {bus}. "
                "Check the units of the loads and impedances, and the base voltage."
            )
        return self


def power_flow(
    feeder: BaseFeeder,
    demand_mw: Floats,
    demand_mvar: Floats,
    substation_pu: float | Floats,
    *,
    connection_points: tuple[ConnectionPoint, ...] = (),
    exact: bool = True,
    impedance: float | Floats = 1.0,
    positions: Floats | None = None,
    nodal_tolerance_pu: float = TOLERANCE_PU,
) -> PowerFlow:
    """Exact AC, or a linear model, for each row of demands. The feeder's own generators are added here.

    The demands are the loads, `less` the units at `connection_points` in their order. `impedance` scales
    that of every line, and `positions` has one for each stepped device, or NaN for the file's own. Both
    are for all rows or for each. The linear model of a tree is LinDistFlow.
    """
    demands = np.atleast_2d(demand_mw), np.atleast_2d(demand_mvar)
    each_row = np.zeros(len(demands[0]))
    level, scales = each_row + np.square(substation_pu), each_row + impedance
    at = np.zeros((len(each_row), 0)) if positions is None else each_row[:, None] + positions
    if feeder.nodal:
        tolerance = nodal_tolerance_pu if exact else math.inf
        *found, head, failed = solve_nodal(
            feeder.nodal, connection_points, demands, level, scales, at, tolerance
        )
    else:
        assert feeder.radial
        *found, failed = solve_radial(feeder.radial, demands, level, scales, at, exact)
        head = np.zeros((len(failed), 0), complex)
    worst = failed.astype(np.int64)
    if failed.any():
        if exact:  # A diverging step says nothing of where the trouble is, but the linear model does.
            linear = power_flow(
                feeder, *demands, substation_pu, connection_points=connection_points, exact=False
            ).v_squared[failed]
            worst[failed] += np.nan_to_num(np.abs(linear[:, 1:] - linear[:, :1])).argmax(axis=1)
        for values in (*found, head):
            values[failed] = np.nan
    v, p, q, imported, losses = found
    return PowerFlow(feeder, v, p, q, imported, losses, head, worst)


def nominal_flow(feeder: BaseFeeder) -> PowerFlow:
    """The exact power flow at nominal load and the file's own substation voltage."""
    return power_flow(feeder, feeder.load_mw, feeder.load_mvar, feeder.source_pu)


def less(feeder: BaseFeeder, demand: Any, output: Any, buses: Ints) -> Any:
    """Rows of demands with some units' output. A tree nets it at their buses, and others give it columns."""
    if feeder.nodal:
        return np.hstack([demand, -output])
    return demand - on_buses(output, buses, len(feeder))


def on_buses(values: Any, buses: Ints, size: int) -> Any:
    """Rows of the units' values, as rows over all `size` buses. They are numbers or CVXPY expressions."""
    if not isinstance(values, np.ndarray):
        entries = np.ones(len(buses)), (np.arange(len(buses)), buses)
        return values @ csr_array(entries, shape=(len(buses), size))
    placed = np.zeros((len(values), size))
    _add_at(placed, buses, np.ascontiguousarray(values, float))
    return placed


@kernel
def _add_at(placed: Floats, buses: Ints, values: Floats) -> None:
    """As `np.add.at`, which takes longer than a live row's power flow."""
    for row in range(len(values)):
        for unit in range(len(buses)):
            placed[row, buses[unit]] += values[row, unit]


def resistance_to(feeder: BaseFeeder, connection_points: tuple[ConnectionPoint, ...]) -> Floats:
    """Between the substation and each connection point, in pu."""
    if feeder.nodal:
        return np.abs(shared_resistance(feeder.nodal, connection_points).diagonal())
    assert feeder.radial
    return feeder.terminals.path_sum(feeder.radial.r_pu)[feeder.demand_columns(connection_points)]
