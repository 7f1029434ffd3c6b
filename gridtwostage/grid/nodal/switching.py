"""Taps and capacitors on a nodal grid.

A tap divides its winding's rows and columns of its transformer's matrix, and a bank multiplies its own. So an
entry of Y, or of a conductor's current, is its value in the file plus  y × (g_a g_b − that in the file),
with g a factor of each of at most two stepped devices. All of these entries lie in the core.
"""

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner, routine
from gridtwostage.grid.nodal.factors import eliminate
from gridtwostage.grid.nodal.system import ADJOINT, VOLTAGES, System
from gridtwostage.grid.position_arrays import PositionArrays, take_up_positions


@inner
def _factor(position_arrays: PositionArrays, s: int) -> tuple[float, float, float]:
    """g, its slope in the position, and g in the file."""
    if s < 0:
        return 1.0, 0.0, 1.0
    stepped = position_arrays.stepped_devices[s]
    if stepped.is_tap:
        return 1 / stepped.level, -stepped.slope / stepped.level**2, 1.0
    return stepped.level, stepped.slope, stepped.saved


@inner
def _change(position_arrays: PositionArrays, effect: Records) -> complex:
    a, b = _factor(position_arrays, effect.a), _factor(position_arrays, effect.b)
    return effect.y * (a[0] * b[0] - a[2] * b[2])


@routine
def move_stepped_devices(system: System) -> None:
    """To their wanted positions. Only the core is factorised again."""
    if not take_up_positions(system.position_arrays):
        return
    factors, layout, size = system.factors, system.layout, len(system.factors.pivot)
    count, first = len(factors.lower), int(factors.start[factors.core])
    for k in range(first, count):
        factors.lower[k], factors.upper[k] = layout.unfactored[k], layout.unfactored[count + k]
    for j in range(factors.core, size):
        factors.pivot[j] = layout.unfactored[2 * count + j]
    for effect in layout.stepped_admittances:
        if effect.terminal > 0:
            system.entries[effect.at].y = effect.saved
    for effect in layout.stepped_admittances:
        change = _change(system.position_arrays, effect)
        if effect.terminal > 0:
            system.entries[effect.at].y += change
        elif effect.row == effect.column:
            factors.pivot[effect.at] += change
        elif effect.row > effect.column:
            factors.lower[effect.at] += change
        else:
            factors.upper[effect.at] += change
    eliminate(factors, factors.core, size)


@routine
def stepped_gradients(system: System) -> None:
    """Follows `solve_adjoint`."""
    position_arrays, voltage, prices = (
        system.position_arrays,
        system.at_nodes[VOLTAGES],
        system.at_nodes[ADJOINT],
    )
    for stepped in position_arrays.stepped_devices:
        stepped.gradient = 0.0
    for effect in system.layout.stepped_admittances:
        price = system.conductors[effect.terminal].price if effect.terminal > 0 else -prices[effect.row]
        weight = (price * effect.y * voltage[effect.column]).real
        a, b = _factor(position_arrays, effect.a), _factor(position_arrays, effect.b)
        if effect.a >= 0:
            position_arrays.stepped_devices[effect.a].gradient += weight * a[1] * b[0]
        if effect.b >= 0:
            position_arrays.stepped_devices[effect.b].gradient += weight * a[0] * b[1]
