"""The fast stage as a CVXPY model, for one slot or for many rows at once. This is the reference.

Powers are in units of the scenario's power scale and costs in units of its cost scale, since the cone
solvers fail on the penalties otherwise.
"""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Floats, Ints
from gridtwostage.fast.slot import MARGIN, make_terms
from gridtwostage.grid.radial.powerflow import PowerFlow
from gridtwostage.problem.plan import BLOCK, FIRST_DIESEL, V_SUBSTATION
from gridtwostage.problem.scenario import Model, Scenario

# The size of a slack, so that its penalty is of the order of the other costs.
SLACK_UNIT = 1e-2
# Beyond this many parameters, compiling them costs CVXPY more than rebuilding the problem.
_MAX_PARAMETERS = 1500
_MAX_ROUNDS = 40
# The solvers aim for 1e-8. These options say how far short of that an "inaccurate" answer may fall.
_INACCURACY_OPTIONS = {
    "ecos": ("abstol_inacc", "reltol_inacc", "feastol_inacc"),
    "clarabel": ("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"),
}


class Recourse:
    """Equations (5) to (9) and (11) to (13), with one row of every variable for each row of ξ.

    `z`, `solar`, `load_p` and `load_q` are CVXPY expressions or arrays, in the scaled units. Column 0 of
    the flows is the flow from the main grid, and column n the flow into the line that feeds bus n.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        z: cp.Expression,
        solar: Any,
        load_p: Any,
        load_q: Any,
        tight: bool,
    ) -> None:
        self.scenario, self.model, self.rows = scenario, model, load_p.shape[0]
        self.power, self.money = scenario.power_scale_mw, scenario.cost_scale_per_hour
        self.terms, self.constraints = make_terms(scenario), []
        self.p_flow, self.q_flow, self.v = (cp.Variable(load_p.shape) for _ in range(3))
        self.curvature: Any = 0.0
        pv_p, pv_q, surplus = self._inverters(solar, load_p)
        diesel = z[FIRST_DIESEL:] @ _placement(scenario.diesel_buses, scenario) if scenario.diesel else 0.0
        generated_p, generated_q = (values / self.power for values in scenario.feeder.generation)
        demand_p = load_p - pv_p - self._each_row(generated_p + diesel)  # (9b)
        demand_q = load_q - pv_q - self._each_row(generated_q)  # (9c)
        self.imported = self._grid(z[V_SUBSTATION], demand_p, demand_q)
        deviation = cp.Variable(self.rows)
        self.balance = self.imported <= z[BLOCK] + deviation  # (9d), (9e)
        self.constraints.append(self.balance)
        charge = cp.maximum(deviation, self.terms.sell / self.terms.buy * deviation)  # (8)
        self.cost = charge + self.terms.pv_surplus / self.terms.buy * surplus
        self.penalty = self._limits(tight)

    def _each_row(self, vector: Any) -> Any:
        return np.ones((self.rows, 1)) @ cp.reshape(vector, (1, vector.shape[0]), order="C")

    def _times(self, weights: Floats, expression: Any) -> cp.Expression:
        return cp.multiply(np.tile(weights, (self.rows, 1)), expression)

    def _cones(self, radius: Any, *sides: Any) -> cp.Constraint:
        return cp.SOC(cp.vec(radius, order="C"), cp.vstack([cp.vec(side, order="C") for side in sides]))

    def _inverters(self, solar: Any, load_p: Any) -> tuple[Any, Any, Any]:
        """The inverters' P and Q at each bus, and the surplus that their owners are paid for."""
        pv, buses = self.scenario.pv, self.scenario.pv_buses
        if not pv:
            return 0.0, 0.0, 0.0
        self.p, self.q = cp.Variable(solar.shape), cp.Variable(solar.shape)
        rating = np.tile([unit.inverter_mva / self.power for unit in pv], (self.rows, 1))
        reactive_room = self._times(np.array([unit.q_per_p for unit in pv]), self.p)
        self.constraints += [
            self.p >= 0,
            self.p <= solar,  # (7a)
            self.q <= reactive_room,  # (7b)
            -self.q <= reactive_room,
            self._cones(rating, self.p, self.q),  # (7c)
        ]
        placement = _placement(buses, self.scenario)
        surplus = cp.sum(cp.pos((self.p @ placement - load_p)[:, np.unique(buses)]), axis=1)
        return self.p @ placement, self.q @ placement, surplus if self.terms.pv_surplus else 0.0

    def _grid(self, v_substation: Any, demand_p: Any, demand_q: Any) -> cp.Expression:
        """The branch-flow equations. Returns the power drawn from the main grid."""
        feeder, p, q, v = self.scenario.feeder, self.p_flow, self.q_flow, self.v
        r, x = feeder.r_pu * self.power, feeder.x_pu * self.power
        lines = np.arange(1, len(feeder))
        to_parent = csr_array((np.ones(len(lines)), (lines, feeder.parent[1:])), shape=(len(feeder),) * 2)
        v_sending = self._times(np.square(feeder.ratio), v @ to_parent.T)
        demand_p = demand_p + self._times(feeder.shunt_mw / self.power, v)
        demand_q = demand_q - self._times((feeder.shunt_mvar + feeder.capacitor_mvar) / self.power, v)
        drop = 2 * (self._times(r, p) + self._times(x, q))
        imported = p[:, 0]
        self.lossy = np.flatnonzero(np.hypot(r, x))
        if self.model == "ldf":
            weighted = cp.hstack([self._times(np.sqrt(r), p), self._times(np.sqrt(r), q)])
            imported = imported + cp.square(cp.norm(weighted, axis=1))  # (6)
        elif len(self.lossy):
            current = self._current(p[:, self.lossy], q[:, self.lossy], v_sending[:, self.lossy])
            current = current @ _placement(self.lossy, self.scenario)
            demand_p, demand_q = demand_p + self._times(r, current), demand_q + self._times(x, current)
            drop = drop - self._times(r * r + x * x, current)
        self.constraints += [
            p == p @ to_parent + demand_p,  # (2), (13a)
            q == q @ to_parent + demand_q,  # (13b)
            v[:, 1:] == (v_sending - drop)[:, 1:],  # (3), (12)
            v[:, 0] == v_substation,
        ]
        return imported

    def _current(self, p: Any, q: Any, v: Any) -> cp.Variable:
        """ℓ = (P² + Q²) / v: relaxed to a cone, or as its tangent at a power-flow solution."""
        current = cp.Variable(p.shape)
        if self.model == "socp":
            self.constraints.append(self._cones(current + v, 2 * p, 2 * q, current - v))  # (13c)
            return current
        self.tangent = [cp.Parameter(p.shape) for _ in range(3)]
        self.stiffness, self.rest_p, self.rest_q = (cp.Parameter(p.shape) for _ in range(3))
        self.current_law = current == sum(map(cp.multiply, self.tangent, (p, q, v)))
        self.constraints.append(self.current_law)
        self.curvature = cp.sum_squares(
            cp.hstack(
                [cp.multiply(self.stiffness, p) - self.rest_p, cp.multiply(self.stiffness, q) - self.rest_q]
            )
        )
        return current

    def _limits(self, tight: bool) -> cp.Expression:
        """The voltage and line limits, each kind with one slack. Returns each row's penalty."""
        terms, limit = self.terms, self.scenario.feeder.limit_mva / self.power
        bands = [(terms.loose_low, terms.loose_high, terms.loose_penalty)]  # (9k)
        if tight:
            bands.append((terms.tight_low, terms.tight_high, terms.tight_penalty))  # (28c)
        penalty: Any = 0.0
        v = self.v[:, 1:]
        for low, high, price in bands:
            slack = SLACK_UNIT * cp.Variable((self.rows, 1), nonneg=True)
            widening = slack @ np.ones((1, v.shape[1])) - MARGIN
            self.constraints += [v >= low - widening, v <= high + widening]
            penalty = penalty + price / self.money * slack[:, 0]
        if len(limited := np.flatnonzero(np.isfinite(limit[1:])) + 1):
            slack = SLACK_UNIT * cp.Variable((self.rows, 1), nonneg=True)
            over = slack @ np.ones((1, len(limited))) - MARGIN
            p, q = (self._times(1 / limit[limited], flow[:, limited]) for flow in (self.p_flow, self.q_flow))
            self.constraints.append(self._cones(1 + over, p, q, over))  # (5): p² + q² ≤ 1 + 2 over
            penalty = penalty + terms.line_penalty / self.money * slack[:, 0]
        return penalty

    def setpoints(self, solar_mw: Floats) -> tuple[Floats, Floats]:
        """The solved set-points in MW and Mvar, with the solver's rounding taken back inside (7)."""
        pv = self.scenario.pv
        if not pv:
            return np.zeros((self.rows, 0)), np.zeros((self.rows, 0))
        p = np.clip(np.asarray(self.p.value) * self.power, 0, np.maximum(solar_mw, 0))
        room = p * [unit.q_per_p for unit in pv]
        q = np.clip(np.asarray(self.q.value) * self.power, -room, room)
        size = np.maximum(np.hypot(p, q) / [unit.inverter_mva for unit in pv], 1)
        return p / size, q / size

    def solve(
        self, problem: cp.Problem, solver: str, exact_flow: Callable[[], PowerFlow], accuracy: float = 1e-6
    ) -> bool:
        """Solve a problem built on this recourse. `exact_flow` is the AC power flow of its answer."""
        if self.model != "ac" or not len(self.lossy):
            return _solve(problem, solver, accuracy)
        feeder, lines = self.scenario.feeder, self.lossy
        p = q = np.zeros((self.rows, len(lines)))
        v = np.ones_like(p)
        loss_price = np.tile(feeder.r_pu[lines] * self.power, (self.rows, 1))
        weight, stiffening, last_change = loss_price, 1.0, np.inf
        for done in range(_MAX_ROUNDS):
            slopes = (2 * p / v, 2 * q / v, -(p * p + q * q) / v**2)
            for parameter, slope in zip(self.tangent, slopes, strict=True):
                parameter.value = slope
            root = np.sqrt(stiffening * weight / v)
            self.stiffness.value, self.rest_p.value, self.rest_q.value = root, root * p, root * q
            if not _solve(problem, solver, accuracy) or not (flow := exact_flow()).converged.all():
                return False
            last_p, last_q = p, q
            p, q = flow.p_mw[:, lines] / self.power, flow.q_mvar[:, lines] / self.power
            v = (flow.v_squared[:, feeder.parent] * np.square(feeder.ratio))[:, lines]
            change = float(
                np.max(np.sum(loss_price * (np.square(p - last_p) + np.square(q - last_q)), axis=1))
            )
            # A sequence that has not settled by then is wandering among equally good answers.
            leeway = 1 if done < 6 else accuracy / MARGIN
            error = np.abs(flow.v_squared - np.asarray(self.v.value)).max()
            if change < 1e-9 * leeway**2 and error < MARGIN * leeway:
                return True
            # The price on each current is the Lagrangian's curvature. More of it ends a cycle.
            weight = np.maximum(-self.current_law.dual_value, 0.1 * loss_price)
            stiffening, last_change = stiffening * (2 if change > 0.9 * last_change else 1), change
        return False


def _placement(buses: Ints, scenario: Scenario) -> csr_array:
    """The 0-1 matrix that puts a row of values on their buses."""
    entries = (np.ones(len(buses)), (np.arange(len(buses)), buses))
    return csr_array(entries, shape=(len(buses), len(scenario.feeder)))


def _solve(problem: cp.Problem, solver: str, accuracy: float) -> bool:
    options: dict[str, Any] = dict.fromkeys(_INACCURACY_OPTIONS[solver], accuracy)
    if not 0 < sum(parameter.size for parameter in problem.parameters()) <= _MAX_PARAMETERS:
        # The default back end takes time quadratic in the buses.
        options |= {"ignore_dpp": True, "canon_backend": cp.SCIPY_CANON_BACKEND}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=solver.upper(), warm_start=False, **options)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def z_units(scenario: Scenario) -> Floats:
    """What one scaled unit of each entry of z is."""
    units = np.full(FIRST_DIESEL + len(scenario.diesel), scenario.power_scale_mw)
    units[V_SUBSTATION] = 1.0
    return units
