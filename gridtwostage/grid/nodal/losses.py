"""How the losses curve in the units' powers: a resistance for each unit alone, and a few common modes."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigh, inv

from gridtwostage.arrays import Complexes, Floats
from gridtwostage.grid.base import ConnectionPoint
from gridtwostage.grid.nodal.factors import solve_core
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.nodal.system import make_system

# Each mode costs the solver two rows. On a tree their sizes fall with the square of their rank.
_MOST_MODES = 4
# A mode that curves no more than this many times the units' own resistance is not worth its rows.
_LEAST_MODE = 1.15
# Units side by side differ by no loss at all. Each is given this share of its resistance for itself.
_OWN_SHARE = 0.01
# Each unit's own curvature lies this far from the least that the modes leave out toward the most.
_LEVEL = 0.7
_MATRICES: WeakKeyDictionary[NodalFeeder, dict[object, Complexes]] = WeakKeyDictionary()
_SHAPES: WeakKeyDictionary[NodalFeeder, dict[object, "LossShape"]] = WeakKeyDictionary()


class LossShape(NamedTuple):
    """Moving the units by (p, q) loses about  Σ own (p² + q²) + |modes · (p − j q)|²  beyond the slope."""

    own: Floats
    modes: Complexes  # modes × units


def shared_resistance(feeder: NodalFeeder, connection_points: tuple[ConnectionPoint, ...]) -> Complexes:
    """The Hermitian matrix of the losses that the units' conjugate powers alone would cause."""
    kept = _MATRICES.setdefault(feeder, {})
    if connection_points not in kept:
        system = make_system(feeder, connection_points)
        ports, links = (each[system.layout.first_unit_port :] for each in (system.ports, system.links))
        unit, current = ports["demand"] - len(feeder.load_mw), ports["share"] / ports["idle"].conj()
        z, voltage = np.zeros((len(connection_points),) * 2, complex), system.at_nodes[0]
        for column in range(len(connection_points)):
            own, voltage[:] = unit == column, 0
            np.add.at(voltage, links["a"][own], current[own])
            np.add.at(voltage, links["b"][own], -current[own])
            solve_core(system.factors, False, voltage)
            np.add.at(z[column], unit, current.conj() * (voltage[links["a"]] - voltage[links["b"]]))
        kept[connection_points] = (z.T + z.conj()) / 2
    return kept[connection_points]


def loss_shape(feeder: NodalFeeder, connection_points: tuple[ConnectionPoint, ...], first: int) -> LossShape:
    """Of the connection points from `first` on."""
    kept = _SHAPES.setdefault(feeder, {})
    if (connection_points, first) not in kept:
        kept[connection_points, first] = _shape(shared_resistance(feeder, connection_points)[first:, first:])
    return kept[connection_points, first]


def _shape(resistance: Complexes) -> LossShape:
    if not len(resistance):
        return LossShape(np.zeros(0), np.zeros((0, 0), complex))
    alone = np.abs(resistance.diagonal())
    resistance = resistance + np.diag(_OWN_SHARE * (alone + 1e-6 * alone.max()) + 1e-15)
    # What a unit loses when all the others may move against it. Scaled by this, no mode is under a half.
    root = np.abs(inv(resistance).diagonal()) ** -0.5
    sizes, modes = eigh(resistance / np.outer(root, root))
    least = max(sizes[0], 0.1)
    left = sizes[max(len(sizes) - _MOST_MODES - 1, 0)]
    level = least + _LEVEL * (max(left, least) - least)
    kept = np.flatnonzero(sizes > max(_LEAST_MODE * level, left))
    return LossShape(level * root**2, np.sqrt(sizes[kept] - level)[:, None] * modes[:, kept].conj().T * root)
