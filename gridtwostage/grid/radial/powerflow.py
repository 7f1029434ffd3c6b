"""The power flow of a tree, for a batch of demands."""

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.compiled.jit import kernel
from gridtwostage.grid.position_arrays import take_up_positions
from gridtwostage.grid.radial.feeder import RadialFeeder
from gridtwostage.grid.radial.sweeps import (
    LAST_STEP,
    Tree,
    import_and_losses,
    make_tree,
    no_load_start,
    solve_flow,
)
from gridtwostage.grid.radial.switching import apply_levels


def solve_radial(
    feeder: RadialFeeder,
    demands: tuple[Floats, Floats],
    v_substation: Floats,
    scales: Floats,
    positions: Floats,
    exact: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Bools]:
    """Each row's v, P and Q by bus, its import and losses, and whether it failed."""
    p, q = (np.ascontiguousarray(own - fed) for own, fed in zip(demands, feeder.generation, strict=True))
    v = np.empty_like(p)
    v[:, 0] = v_substation
    imported, losses, failed = np.empty(len(p)), np.empty(len(p)), np.zeros(len(p), np.bool_)
    _solve_rows(make_tree(feeder), exact, scales, positions, v, p, q, imported, losses, failed)
    return v, p, q, imported, losses, failed


@kernel
def _solve_rows(
    tree: Tree,
    exact: bool,
    scales: Floats,
    positions: Floats,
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
        for s in range(positions.shape[1]):
            tree.position_arrays.stepped_devices[s].wanted = positions[row, s]
        take_up_positions(tree.position_arrays)
        apply_levels(tree, scale)
        for n in range(len(state)):
            state[n].demand_p, state[n].demand_q = p[row, n], q[row, n]
        no_load_start(tree, v[row, 0])
        failed[row] = not solve_flow(tree, exact, LAST_STEP)
        imported[row], losses[row] = import_and_losses(tree, exact)
        for n in range(len(state)):
            v[row, n], p[row, n], q[row, n] = state[n].v, state[n].p, state[n].q
