"""The power flow of a feeder, for a batch of demands."""

from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.errors import SolverError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.radial.sweeps import Tree, import_and_losses, make_tree, no_load_start, solve_flow
from gridtwostage.jit import kernel


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """One row per sample. A row that did not converge holds NaN."""

    feeder: Feeder
    v_squared: Floats
    p_mw: Floats  # into each bus's line at the parent's end; column 0 is the flow from the main grid
    q_mvar: Floats
    import_mw: Floats
    losses_mw: Floats  # in lines and shunts
    worst_bus: Ints  # 0 where the row converged

    @property
    def converged(self) -> Bools:
        return self.worst_bus == 0

    @property
    def voltage_pu(self) -> Floats:
        return np.sqrt(self.v_squared)

    def require_convergence(self) -> "PowerFlow":
        if failed := np.flatnonzero(self.worst_bus).tolist():
            bus = self.feeder.buses[self.worst_bus[failed[0]]]
            raise SolverError(
                f"The AC power flow has no solution: the voltage collapses, worst at bus {bus}. "
                "Check the units of the loads and impedances, and the base voltage."
            )
        return self


def power_flow(
    feeder: Feeder,
    demand_mw: Floats,
    demand_mvar: Floats,
    substation_pu: float | Floats,
    *,
    exact: bool = True,
    impedance: float | Floats = 1.0,
) -> PowerFlow:
    """Exact AC, or LinDistFlow, for each row of demands. The feeder's own generators are netted here.

    `impedance` scales that of every line, for all rows or for each.
    """
    generated_mw, generated_mvar = feeder.generation
    p = np.ascontiguousarray(np.atleast_2d(demand_mw) - generated_mw)
    q = np.ascontiguousarray(np.atleast_2d(demand_mvar) - generated_mvar)
    v = np.empty_like(p)
    v[:, 0] = np.square(substation_pu)
    imported, losses, failed = np.empty(len(p)), np.empty(len(p)), np.zeros(len(p), np.bool_)
    scales = np.zeros(len(p)) + impedance
    _solve_rows(make_tree(feeder), exact, scales, v, p, q, imported, losses, failed)
    worst = failed.astype(np.int64)
    if failed.any():
        # A diverging Newton step says nothing of where the trouble is, but the linear model does.
        linear = power_flow(feeder, demand_mw, demand_mvar, substation_pu, exact=False).v_squared[failed]
        worst[failed] += np.abs(linear[:, 1:] - linear[:, :1]).argmax(axis=1)
        for values in (v, p, q, imported, losses):
            values[failed] = np.nan
    return PowerFlow(feeder, v, p, q, imported, losses, worst)


def nominal_flow(feeder: Feeder) -> PowerFlow:
    """The exact power flow at nominal load and the file's own substation voltage."""
    return power_flow(feeder, feeder.load_mw, feeder.load_mvar, feeder.source_pu)


@kernel
def _solve_rows(
    tree: Tree,
    exact: bool,
    scales: Floats,
    v: Floats,
    p: Floats,
    q: Floats,
    imported: Floats,
    losses: Floats,
    failed: Bools,
) -> None:
    state, lines, scale = tree.state, tree.lines, 1.0
    for row in range(len(v)):
        for n in range(len(lines) if scales[row] != scale else 0):
            lines[n].r, lines[n].x = lines[n].r / scale * scales[row], lines[n].x / scale * scales[row]
        scale = scales[row]
        for n in range(len(state)):
            state[n].demand_p, state[n].demand_q = p[row, n], q[row, n]
        no_load_start(tree, v[row, 0])
        failed[row] = not solve_flow(tree, exact)
        imported[row], losses[row] = import_and_losses(tree, exact)
        for n in range(len(state)):
            v[row, n], p[row, n], q[row, n] = state[n].v, state[n].p, state[n].q
