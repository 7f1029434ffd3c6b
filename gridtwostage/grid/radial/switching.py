"""Taps and capacitors on the tree.

A tap at the far end of a line scales its ratio, and its impedance by the square. One at the near end divides
its ratio. A bank adds to its bus's susceptance.
"""

from gridtwostage.compiled.jit import inner
from gridtwostage.grid.radial.sweeps import Tree


@inner
def apply_levels(tree: Tree, impedance: float) -> None:
    """`impedance` is the scale that the lines are at."""
    stepped_devices = tree.position_arrays.stepped_devices
    for s in range(len(stepped_devices)):
        tree.lines[tree.switched[s].line].b = tree.switched[s].b
    for s in range(len(stepped_devices)):
        saved, level = tree.switched[s], stepped_devices[s].level
        line = tree.lines[saved.line]
        if not stepped_devices[s].is_tap:
            line.b += level - stepped_devices[s].saved
        elif saved.is_far:
            line.gain = saved.gain * level**2
            line.r, line.x = impedance * saved.r * level**2, impedance * saved.x * level**2
        else:
            line.gain = saved.gain / level**2


@inner
def stepped_gradients(tree: Tree, linear_loss_price: float) -> None:
    """Follows `pull_back` on the devices' lines. The price is on LinDistFlow's losses, and else zero."""
    for s in range(len(tree.switched)):
        stepped, n = tree.position_arrays.stepped_devices[s], tree.switched[s].line
        line, bus, own = tree.lines[n], tree.state[n], tree.adjoint[n]
        if not stepped.is_tap:
            stepped.gradient = -stepped.slope * bus.v * own.q
            continue
        factor = tree.factor[n]
        in_logarithm = -own.v * line.gain * tree.state[line.parent].v
        if tree.switched[s].is_far:
            current = 0.25 * (factor.alpha_p**2 + factor.alpha_q**2) * bus.v
            in_logarithm = own.v * bus.v + current * (tree.work[n].step - (line.r**2 + line.x**2) * own.v)
            in_logarithm += linear_loss_price * line.r * (bus.p**2 + bus.q**2)
        stepped.gradient = 2 * in_logarithm * stepped.slope / stepped.level
