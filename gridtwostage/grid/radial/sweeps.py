"""Power flow and sensitivities on the tree, O(buses) a sweep.

With v a squared voltage, (P, Q) the flow into a line at the parent's end and ℓ its squared current:

    v_n = ratio² v_parent − 2 (r P + x Q) + (r² + x²) ℓ
    P_n = Σ P_children + demand_n + g v_n + r ℓ
    Q_n = Σ Q_children + demand_n − b v_n + x ℓ

The exact model has ℓ = (P² + Q²) / (ratio² v_parent), and LinDistFlow has ℓ = 0. A sweep is one Newton
step, solved by eliminating the tree from its leaves. `pull_back` runs the same elimination in reverse.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridtwostage.arrays import Floats, Records, record_type
from gridtwostage.compiled.bundles import bundle
from gridtwostage.compiled.jit import inner
from gridtwostage.compiled.lanes import Lanes
from gridtwostage.grid.position_arrays import STEPPED, PositionArrays, make_position_arrays
from gridtwostage.grid.radial.feeder import RadialFeeder, tapped_line

MAX_SWEEPS = 40
# Newton's error is the square of its last step.
LAST_STEP = 2e-6

_LINE = record_type("r x gain g b", "parent")
_STATE = record_type("v p q demand_p demand_q")
# In a Newton step a line's flow moves by  move + tau × (the parent's step)  and its bus's voltage by
# step + follow × (the parent's step). alpha = ∂ℓ/∂flow, eta = −∂v/∂flow and kappa = ∂flow/∂v.
_FACTOR = record_type("alpha_p alpha_q eta_p eta_q kappa_p kappa_q inverse_pivot")
_WORK = record_type("tau_p tau_q move_p move_q step")
_ADJOINT = record_type("v p q")
_SWITCHED = record_type("r x gain b", "line is_far")
_LINES: WeakKeyDictionary[RadialFeeder, tuple[bytes, bytes, Floats, Records]] = WeakKeyDictionary()


@bundle
class Tree(NamedTuple):
    lines: Records
    state: Records  # entry 0 holds the substation voltage and the flow from the main grid
    factor: Records
    work: Records
    adjoint: Records
    position_arrays: PositionArrays
    switched: Records  # for each stepped device, its line as the file has it


def make_tree(feeder: RadialFeeder) -> Tree:
    # Plain arrays, since a live row makes a tree for each power flow, and record arrays are slow to make.
    scratch = (np.zeros(len(feeder), kind) for kind in (_STATE, _FACTOR, _WORK, _ADJOINT))
    if feeder not in _LINES:
        lines = np.empty(len(feeder), _LINE)
        lines["parent"], lines["r"], lines["x"] = feeder.parent, feeder.r_pu, feeder.x_pu
        lines["gain"], lines["g"] = np.square(feeder.ratio), feeder.shunt_mw
        lines["b"] = feeder.shunt_mvar + feeder.capacitor_mvar
        switched, position_arrays = (
            np.zeros(len(feeder.stepped_devices), _SWITCHED),
            make_position_arrays(feeder.stepped_devices),
        )
        for s, stepped in enumerate(feeder.stepped_devices):
            n, is_far = tapped_line(feeder, stepped)
            switched[s] = *(lines[name][n] for name in ("r", "x", "gain", "b")), n, is_far
        _LINES[feeder] = (
            lines.tobytes(),
            position_arrays.stepped_devices.tobytes(),
            position_arrays.levels,
            switched,
        )
    saved, stepped_devices, levels, switched = _LINES[feeder]
    position_arrays = PositionArrays(np.frombuffer(bytearray(stepped_devices), STEPPED), levels)
    state, factor, work, adjoint = scratch
    return Tree(
        np.frombuffer(bytearray(saved), _LINE), state, factor, work, adjoint, position_arrays, switched
    )


@inner
def no_load_start(tree: Tree, v_substation: float) -> None:
    lines, state = tree.lines, tree.state
    state[0].v = v_substation
    for n in range(1, len(lines)):
        state[n].v = lines[n].gain * state[lines[n].parent].v


@inner
def solve_flow(tree: Tree, exact: bool, last_step: float) -> bool:
    """Solve from the voltages in `tree.state`. False if there is no solution."""
    for _ in range(MAX_SWEEPS):
        largest = _sweep(tree, exact)
        if not exact or largest < last_step:
            return True
        if largest == np.inf:
            break
    return False


@inner
def _sweep(tree: Tree, exact: bool) -> float:
    """Returns the largest step in a squared voltage, or infinity if one has collapsed."""
    lines, state, factor, work = tree.lines, tree.state, tree.factor, tree.work
    for n in range(len(lines)):
        line, bus, w = lines[n], state[n], work[n]
        bus.p, bus.q = bus.demand_p + line.g * bus.v, bus.demand_q - line.b * bus.v
        w.tau_p, w.tau_q, w.move_p, w.move_q = line.g, -line.b, 0.0, 0.0
    for n in range(len(lines) - 1, 0, -1):
        line, bus, f, w = lines[n], state[n], factor[n], work[n]
        above, w_above = state[line.parent], work[line.parent]
        r, x, p, q = line.r, line.x, bus.p, bus.q
        z2 = r * r + x * x
        per_v = 1.0 / bus.v if exact else 0.0
        current = (p * p + q * q) * per_v
        alpha_p, alpha_q = 2 * p * per_v, 2 * q * per_v
        eta_p, eta_q = 2 * r + z2 * alpha_p, 2 * x + z2 * alpha_q
        inverse = 1.0 / (1 + eta_p * w.tau_p + eta_q * w.tau_q - z2 * current * per_v)
        current_per_v = alpha_p * w.tau_p + alpha_q * w.tau_q - current * per_v
        kappa_p, kappa_q = w.tau_p + r * current_per_v, w.tau_q + x * current_per_v
        mismatch = line.gain * above.v - 2 * (r * p + x * q) - z2 * current - bus.v
        step = (mismatch - eta_p * w.move_p - eta_q * w.move_q) * inverse
        current_move = alpha_p * w.move_p + alpha_q * w.move_q
        f.alpha_p, f.alpha_q, f.eta_p, f.eta_q = alpha_p, alpha_q, eta_p, eta_q
        f.kappa_p, f.kappa_q, f.inverse_pivot = kappa_p, kappa_q, inverse
        w.step = step
        w.move_p += r * current_move + kappa_p * step
        w.move_q += x * current_move + kappa_q * step
        w.tau_p, w.tau_q = kappa_p * line.gain * inverse, kappa_q * line.gain * inverse
        bus.p, bus.q = p + r * current, q + x * current
        above.p += bus.p
        above.q += bus.q
        w_above.tau_p += w.tau_p
        w_above.tau_q += w.tau_q
        w_above.move_p += w.move_p
        w_above.move_q += w.move_q
    state[0].p += work[0].move_p
    state[0].q += work[0].move_q
    work[0].step = 0.0
    largest = 0.0
    for n in range(1, len(lines)):
        line, bus, w = lines[n], state[n], work[n]
        above = work[line.parent].step
        bus.p += w.move_p + w.tau_p * above
        bus.q += w.move_q + w.tau_q * above
        w.step += line.gain * factor[n].inverse_pivot * above
        bus.v += w.step
        largest = max(largest, abs(w.step)) if bus.v > 1e-3 else np.inf
    return largest


@inner
def import_and_losses(tree: Tree, exact: bool) -> tuple[float, float]:
    """Power from the main grid and losses, in MW. LinDistFlow adds the losses of equation (6)."""
    lines, state = tree.lines, tree.state
    imported, demand = state[0].p, state[0].demand_p
    for n in range(1, len(lines)):
        bus = state[n]
        demand += bus.demand_p
        if not exact:
            imported += lines[n].r * (bus.p * bus.p + bus.q * bus.q)
    return imported, imported - demand


@inner
def push_up(tree: Tree, n: int) -> None:
    """First half of a gradient, leaves to root.

    `tree.adjoint` starts as the derivatives of some function in each bus's v, P and Q. After `push_up`
    on every bus, `finish_root` and `pull_back` on every bus, it holds the total derivatives in each bus's
    demand, and entry 0 holds the one in the substation's v.
    """
    seed = tree.adjoint[n]
    tree.adjoint[tree.lines[n].parent].v += pushed(tree, n, seed.v, seed.p, seed.q)


@inner
def pushed(tree: Tree, n: int, v: float, p: float, q: float) -> float:
    return (
        tree.lines[n].gain * tree.factor[n].inverse_pivot * v
        + tree.work[n].tau_p * p
        + tree.work[n].tau_q * q
    )


@inner
def finish_root(tree: Tree) -> None:
    root = tree.adjoint[0]
    root.v += tree.work[0].tau_p * root.p + tree.work[0].tau_q * root.q


@inner
def pull_back(tree: Tree, n: int) -> float:
    """Second half of a gradient, root to leaves. Returns the derivative in the line's ℓ.

    It leaves the price on the line's voltage equation in `adjoint.v`, and that on its losses in `work.step`.
    """
    line, seed = tree.lines[n], tree.adjoint[n]
    above = tree.adjoint[line.parent]
    seed.v, seed.p, seed.q, loss = pulled(tree, n, seed.v, above.p + seed.p, above.q + seed.q)
    tree.work[n].step = loss
    return loss - (line.r * line.r + line.x * line.x) * seed.v


@inner
def pulled(tree: Tree, n: int, v: Lanes, p: Lanes, q: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The prices on a line's voltage equation, its bus's demand and its losses, from those on its v, P, Q."""
    line, f = tree.lines[n], tree.factor[n]
    v, loss = (v + f.kappa_p * p + f.kappa_q * q) * f.inverse_pivot, line.r * p + line.x * q
    return v, p + f.alpha_p * loss - f.eta_p * v, q + f.alpha_q * loss - f.eta_q * v, loss
