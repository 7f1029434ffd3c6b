"""The most that a street could harvest with exact knowledge and no delay, by linear programs on OpenDSS."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag, coo_array, hstack, vstack

from tests.street.streets import SOURCE_PU, TIGHT

# Rounds of solving the program and correcting its voltages by the power flow.
ROUNDS = 4


class Best:
    """The unknowns are each unit's P and Q, in ratings. The highest voltages lie at the units."""

    def __init__(self, plant):
        self.plant, self.size, self.units = plant, plant.street.rating_mw, len(plant.units)
        plant.set_loads(0.3 * plant.load_mw)
        middle, eye = np.repeat([0.6, -0.15], self.units), np.eye(self.units)
        self.slopes = np.transpose([self.voltages(middle + 0.1 * step) for step in np.eye(2 * self.units)])
        self.slopes = (self.slopes - self.voltages(middle)[:, None]) / 0.1
        # The power factor, and the rating's circle by a chord from where the two meet.
        tangent, rating = plant.mvar_per_mw[0], plant.inverter_mva[0] / self.size
        corner = rating / np.hypot(1, tangent)
        chord = (tangent * corner - np.sqrt(rating**2 - 1)) / (1 - corner)
        sides = [np.hstack([slope * eye, sign * eye]) for slope in (-tangent, chord) for sign in (1, -1)]
        self.rows = coo_array(np.vstack([self.slopes, *sides]))
        self.room = np.repeat([0.0, (tangent + chord) * corner], 2 * self.units)

    def voltages(self, x):
        return self.plant.solve(*self.size * x.reshape(2, -1))[0][self.plant.at_units]

    def bound(self, x):
        return np.append(TIGHT[1] - self.voltages(x) + self.slopes @ x, self.room)

    def output(self, load_mw, sun, source_pu=None):
        """Slots × units, in ratings, with the most energy in all."""
        found, cost = [], np.repeat([-1.0, 0.0], self.units)
        for row, (loads, most) in enumerate(zip(load_mw, sun, strict=True)):
            self.plant.set_loads(loads, SOURCE_PU if source_pu is None else source_pu[row])
            x, limits = np.append(most, 0 * most), [*((0, p) for p in most), *[(None, None)] * self.units]
            for _ in range(ROUNDS if self.voltages(x).max() > TIGHT[1] else 0):
                x = linprog(cost, self.rows, self.bound(x), bounds=limits).x
            found.append(x)
        return np.array(found)

    def share(self, load_mw, sun, source_pu=None):
        return self.output(load_mw, sun, source_pu)[:, : self.units].sum() / sun.sum()

    def worst_house(self, load_mw, sun, every=6):
        """The highest share of its sun that the worst house can get, from one slot in `every`."""
        load_mw, sun = load_mw[::every], sun[::every]
        slots, x = len(sun), self.output(load_mw, sun)
        sums = hstack([-np.eye(self.units, 2 * self.units)] * slots + [coo_array(sun.sum(axis=0)[:, None])])
        rows = block_diag([self.rows] * slots)
        rows = vstack([hstack([rows, coo_array((rows.shape[0], 1))]), sums])
        low, high = np.hstack([0 * sun, -np.ones(sun.shape)]), np.hstack([sun, np.ones(sun.shape)])
        limits = np.column_stack([np.append(low, 0), np.append(high, 1)])
        for _ in range(2):
            bounds = []
            for loads, own in zip(load_mw, x, strict=True):
                self.plant.set_loads(loads)
                bounds.append(self.bound(own))
            cost, room = np.append(np.zeros(x.size), -1), np.append(bounds, np.zeros(self.units))
            found = linprog(cost, rows, room, bounds=limits, method="highs-ipm").x
            x = found[:-1].reshape(slots, -1)
        return found[-1]
