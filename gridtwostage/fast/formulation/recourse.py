"""The fast stage as a CVXPY model, for one slot or for many rows at once. This is the reference.

Powers are in units of the scenario's power scale and costs in units of its cost scale, since the cone
solvers fail on the penalties otherwise.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from gridtwostage.arrays import Floats, Ints, Records
from gridtwostage.fast.formulation.branch_flow import BranchFlow, cones
from gridtwostage.fast.formulation.deviation import Deviation
from gridtwostage.fast.slot import ROUNDING, make_constants
from gridtwostage.problem.injection import net_demand
from gridtwostage.problem.market import EffectivePrices
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import ModelName
from gridtwostage.problem.settlement import surplus

# The size of a slack, so that its penalty is of the order of the other costs.
SLACK_UNIT = 1e-2


class Recourse:
    """Equations (5) to (9), with one row of every variable for each row of ξ.

    `z`, `available`, `load_p` and `load_q` are CVXPY expressions or arrays, in the scaled units. The limits
    are added by `impose`.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: ModelName,
        z: cp.Expression,
        available: Any,
        load_p: Any,
        load_q: Any,
        effective_prices: EffectivePrices | None = None,
    ) -> None:
        self.scenario, self.rows = scenario, load_p.shape[0]
        self.power, self.money = scenario.power_scale_mw, scenario.cost_scale_per_hour
        self.constants, self.constraints = make_constants(scenario), list[cp.Constraint]()
        self.p, self.q = cp.Variable(available.shape), cp.Variable(available.shape)
        paid = self._fast_units(available, load_p) if len(scenario.fast) else 0.0
        demand = net_demand(scenario, z, load_p, load_q, self.p, self.q)
        self.grid = BranchFlow(scenario, model, z[scenario.slow.substation], *demand)
        self.deviation = Deviation(
            scenario, effective_prices or scenario.effective_prices, self.grid, z[scenario.slow.block]
        )
        self.constraints += [*self.grid.constraints, self.deviation.balance]
        self.cost = self.deviation.charge + paid

    def _fast_units(self, available: Any, load_p: Any) -> Any:
        """Returns the payment for each row's surplus."""
        fast, price = self.scenario.fast, self.constants.pv_surplus / self.constants.price_scale
        room = fast.reactive_room(self.power * self.p, cp.multiply) / self.power
        self.constraints += [
            self.p >= 0,
            self.p <= available,  # (7a)
            self.q <= room,  # (7b)
            -self.q <= room,
            cones(np.tile(fast.rating_mva / self.power, (self.rows, 1)), self.p, self.q),  # (7c)
        ]
        return price * cp.sum(cp.pos(surplus(self.scenario, load_p, self.p)), axis=1) if price else 0.0

    def impose(self, limits: dict[str, Any], tight: bool) -> cp.Expression:
        """The limits of `scaled_limits`, each kind with one slack. Returns each row's penalty."""
        constants, v = self.constants, self.grid.v[:, self.scenario.monitored]
        penalty: Any = 0.0
        for band, price in [("loose", constants.loose_penalty), ("tight", constants.tight_penalty)][
            : 1 + tight
        ]:
            slack, widening = self._slack(v.shape[1])
            low, high = (self._each_row(limits[f"{band}_{side}"]) for side in ("low", "high"))
            self.constraints += [v >= low - widening, v <= high + widening]  # (9k), (28c)
            penalty = penalty + price / self.money * slack
        if len(lines := _rated_lines(self.scenario)):
            slack, over = self._slack(len(lines))
            per_rating = self._each_row(limits["per_rating"])
            p, q = (cp.multiply(per_rating, flow[:, lines]) for flow in (self.grid.p, self.grid.q))
            self.constraints.append(cones(1 + over, p, q, over))  # (5): p² + q² ≤ 1 + 2 over
            penalty = penalty + constants.line_penalty / self.money * slack
        return penalty

    def _slack(self, width: int) -> tuple[cp.Expression, cp.Expression]:
        slack = SLACK_UNIT * cp.Variable((self.rows, 1), nonneg=True)
        return slack[:, 0], slack @ np.ones((1, width)) - ROUNDING

    def _each_row(self, row: Any) -> Any:
        return row if row.shape[0] == self.rows else np.ones((self.rows, 1)) @ row

    def setpoints(self, available_mw: Floats) -> tuple[Floats, Floats]:
        """The solved set-points in MW and Mvar, with the solver's rounding taken back inside (7)."""
        if not len(self.scenario.fast):
            return np.zeros((self.rows, 0)), np.zeros((self.rows, 0))
        p, q = (np.asarray(each.value) * self.power for each in (self.p, self.q))
        return self.scenario.fast.delivered(p, q, available_mw)


def _rated_lines(scenario: Scenario) -> Ints:
    return np.flatnonzero(np.isfinite(scenario.feeder.limit_mva[1:])) + 1


def scaled_limits(scenario: Scenario, limits: Records) -> dict[str, Floats]:
    """Rows of `promise.LIMITS`, for the monitored voltages and the rated lines alone."""
    bands = ("loose_low", "loose_high", "tight_low", "tight_high")
    scaled = {name: limits[name][:, scenario.monitored] for name in bands}
    if len(lines := _rated_lines(scenario)):
        scaled["per_rating"] = scenario.power_scale_mw * np.sqrt(limits["per_rating_squared"][:, lines])
    return scaled


def z_units(scenario: Scenario) -> Floats:
    """What one scaled unit of each entry of z is."""
    return np.where(scenario.slow.supply > 0, scenario.power_scale_mw, 1.0)
