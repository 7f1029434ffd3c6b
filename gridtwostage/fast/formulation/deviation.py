"""The deviation charge (8) as CVXPY sees it, with losses never cheaper than their least price.

A row whose marginal price λ is above that price settles its whole import. Below it, losses would earn, and
the cone models would invent them. Such a row keeps its losses apart: it settles its net demand and the losses
of the last solve, and pays the least price on its real losses. `follow` moves rows between the two.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.fast.formulation.branch_flow import BranchFlow
from gridtwostage.problem.market import EffectivePrices
from gridtwostage.problem.scenario import Scenario


class Deviation:
    def __init__(
        self, scenario: Scenario, effective_prices: EffectivePrices, grid: BranchFlow, block: Any
    ) -> None:
        self.low, self.high, self.least = (price / scenario.price_scale for price in effective_prices)
        self.splits, self.rows, self.amount = self.low < self.least, grid.rows, cp.Variable(grid.rows)
        if not self.splits:
            self.balance = grid.imported <= block + self.amount  # (9d), (9e)
            self.charge: Any = cp.maximum(self.high * self.amount, self.low * self.amount)
            return
        # Most rows end near the block's price, and from the wrong side the best block is unbounded.
        usual = scenario.prices.buy if scenario.prices.block is None else scenario.prices.block
        self.starts_apart = usual <= effective_prices.losses or self.high <= self.least
        self.apart, self.assumed, self.row_low = (cp.Parameter(self.rows) for _ in range(3))
        self.losses = grid.imported - grid.net_demand
        set_apart = cp.multiply(self.apart, self.losses)
        self.balance = grid.imported - set_apart + self.assumed - block - self.amount == 0
        self.charge = cp.maximum(self.high * self.amount, cp.multiply(self.row_low, self.amount))
        self.charge += self.least * set_apart

    @property
    def price(self) -> Floats:
        """Each row's λ, where the objective is the sum of the rows' costs."""
        return np.reshape(np.asarray(self.balance.dual_value), self.rows)

    def restart(self) -> None:
        if self.splits:
            self._set(np.full(self.rows, self.starts_apart), np.zeros(self.rows))

    def follow(self, accuracy: float) -> bool:
        """Take up the last solve. True if it was charged as it should be, to within `accuracy`."""
        if not self.splits:
            return True
        apart, losses, amount = (
            np.asarray(self.apart.value) > 0,
            np.asarray(self.losses.value),
            np.asarray(self.amount.value),
        )
        real = amount + apart * losses - np.asarray(self.assumed.value)
        undercharged = np.where(apart, np.maximum(self.price - self.least, 0) * np.abs(losses), 0.0)
        gap = np.maximum(self.high * real, self.low * real) - self.price * real
        wrong_side = np.where(apart, undercharged, np.maximum(-amount, 0) * (self.least - self.low))
        self._set(apart ^ (wrong_side > 0.1 * accuracy), losses)
        return bool(np.mean(gap + undercharged) < accuracy)

    def _set(self, apart: Bools, losses: Floats) -> None:
        self.apart.value, self.assumed.value = 1.0 * apart, apart * losses
        self.row_low.value = np.where(apart, self.low, self.least)
