"""The three grid models as CVXPY constraints: equations (2), (3), (6) and (11) to (13), in scaled units."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Floats, Ints
from gridtwostage.fast.slot import ROUNDING
from gridtwostage.grid.flow import PowerFlow, on_buses
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import MODELS, ModelName


def cones(radius: Any, *sides: Any) -> cp.Constraint:
    """|sides| ≤ radius, entry by entry."""
    return cp.SOC(cp.vec(radius, order="C"), cp.vstack([cp.vec(side, order="C") for side in sides]))


class BranchFlow:
    """Column 0 of `p` and `q` is the flow from the main grid, and column n that into the line to bus n."""

    def __init__(
        self, scenario: Scenario, model: ModelName, v_substation: Any, demand_p: Any, demand_q: Any
    ) -> None:
        feeder, power, self.rows = scenario.tree, scenario.power_scale_mw, demand_p.shape[0]
        self.p, self.q, self.v = p, q, v = [cp.Variable(demand_p.shape) for _ in range(3)]
        self.constraints: list[cp.Constraint] = []
        self.tangent: Tangent | None = None
        r, x, lines = feeder.r_pu * power, feeder.x_pu * power, np.arange(1, len(feeder))
        to_parent = csr_array((np.ones(len(lines)), (lines, feeder.parent[1:])), shape=(len(feeder),) * 2)
        v_sending = self._times(np.square(feeder.ratio), v @ to_parent.T)
        generated_p, generated_q = (np.tile(values / power, (self.rows, 1)) for values in feeder.generation)
        demand_p, demand_q = demand_p - generated_p, demand_q - generated_q
        self.net_demand = cp.sum(demand_p, axis=1)
        demand_p = demand_p + self._times(feeder.shunt_mw / power, v)
        demand_q = demand_q - self._times((feeder.shunt_mvar + feeder.capacitor_mvar) / power, v)
        drop = 2 * (self._times(r, p) + self._times(x, q))
        self.imported, lossy = p[:, 0], np.flatnonzero(np.hypot(r, x))
        if MODELS[model].is_linear:
            losses, root = cp.Variable(self.rows), np.sqrt(np.maximum(r, 0))
            weighted = cp.hstack([self._times(root, p), self._times(root, q)])
            self.constraints.append(cp.square(cp.norm(weighted, axis=1)) <= losses)  # (6)
            self.imported = self.imported + losses
        elif len(lossy):
            current, sent = (
                cp.Variable((self.rows, len(lossy))),
                [each[:, lossy] for each in (p, q, v_sending)],
            )
            if MODELS[model].is_relaxed:
                law = cones(current + sent[2], 2 * sent[0], 2 * sent[1], current - sent[2])  # (13c)
            else:
                self.tangent = Tangent(scenario, lossy, current, *sent)
                law = self.tangent.law
            self.constraints.append(law)
            current = on_buses(current, lossy, len(feeder))
            demand_p, demand_q = demand_p + self._times(r, current), demand_q + self._times(x, current)
            drop = drop - self._times(r * r + x * x, current)
        self.constraints += [
            p == p @ to_parent + demand_p,  # (2), (13a)
            q == q @ to_parent + demand_q,  # (13b)
            v[:, 1:] == (v_sending - drop)[:, 1:],  # (3), (12)
            v[:, 0] == v_substation,
        ]

    @property
    def curvature(self) -> Any:
        """What the objective needs beside the cost."""
        return self.tangent.curvature if self.tangent else 0.0

    def _times(self, weights: Floats, expression: Any) -> cp.Expression:
        return cp.multiply(np.tile(weights, (self.rows, 1)), expression)


class Tangent:
    """The exact ℓ = (P² + Q²) / v, as its tangent at the last power flow, with its curvature in the cost."""

    def __init__(self, scenario: Scenario, lines: Ints, current: cp.Variable, p: Any, q: Any, v: Any) -> None:
        self.feeder, self.power, self.lines = scenario.tree, scenario.power_scale_mw, lines
        self.slopes = [cp.Parameter(p.shape) for _ in range(3)]
        self.stiffness, self.rest_p, self.rest_q = (cp.Parameter(p.shape) for _ in range(3))
        self.law = current == sum(map(cp.multiply, self.slopes, (p, q, v)))
        moves = [cp.multiply(self.stiffness, p) - self.rest_p, cp.multiply(self.stiffness, q) - self.rest_q]
        self.curvature = cp.sum_squares(cp.hstack(moves))
        self.resistance = np.tile(np.maximum(self.feeder.r_pu[lines], 0) * self.power, (p.shape[0], 1))
        # The curvature stays above that of a tenth of the usual price on losses, or of the least price.
        effective_prices = scenario.effective_prices
        self.least_price = min(0.1, max(effective_prices.low, effective_prices.losses) / scenario.price_scale)

    def restart(self) -> None:
        self.rounds, self.stiffening, self.change = 0, 1.0, np.inf
        zeros = np.zeros(self.resistance.shape)
        self._place(zeros, zeros, zeros + 1, self.resistance)

    def follow(self, flow: PowerFlow, v_squared: Floats, accuracy: float) -> bool:
        """Move to the power flow of the last answer, which had these voltages. True once settled."""
        feeder, lines = self.feeder, self.lines
        p, q = flow.p_mw[:, lines] / self.power, flow.q_mvar[:, lines] / self.power
        v = (flow.v_squared[:, feeder.parent] * np.square(feeder.ratio))[:, lines]
        change = float(
            np.max(np.sum(self.resistance * (np.square(p - self.p) + np.square(q - self.q)), axis=1))
        )
        # A sequence that has not settled by then is wandering among equally good answers.
        leeway, self.rounds = 1 if self.rounds < 6 else accuracy / ROUNDING, self.rounds + 1
        settled = change < 1e-9 * leeway**2 and np.abs(flow.v_squared - v_squared).max() < ROUNDING * leeway
        # The price on each current is the Lagrangian's curvature. More of it ends a cycle.
        self.stiffening *= 2 if change > 0.9 * self.change and not settled else 1
        self.change = change
        self._place(p, q, v, np.maximum(-self.law.dual_value, self.least_price * self.resistance))
        return bool(settled)

    def _place(self, p: Floats, q: Floats, v: Floats, weight: Floats) -> None:
        self.p, self.q, root = p, q, np.sqrt(self.stiffening * weight / v)
        for parameter, slope in zip(
            self.slopes, (2 * p / v, 2 * q / v, -(p * p + q * q) / v**2), strict=True
        ):
            parameter.value = slope
        self.stiffness.value, self.rest_p.value, self.rest_q.value = root, root * p, root * q
