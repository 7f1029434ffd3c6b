"""`--solver ecos` and `--solver clarabel`: the CVXPY model with parameters, built once."""

from functools import cache

import cvxpy as cp
import numpy as np

from gridtwostage.compiled.jit import kernel
from gridtwostage.fast.formulation.recourse import Recourse, scaled_limits, z_units
from gridtwostage.fast.slot import TIGHT, Answers, Request, limits_row, summarise
from gridtwostage.fast.solvers.cone_solvers import solve_recourse
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.promise import overload, stated_limits
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import MODELS, ModelName

_summarise = kernel(summarise)


class ReferenceSolver:
    def __init__(self, scenario: Scenario, model: ModelName, solver: str) -> None:
        self.scenario, self.model, self.solver = scenario, model, solver
        self.units = z_units(scenario)
        buses = len(scenario.feeder)
        self.z, self.voltage_price = cp.Parameter(len(self.units)), cp.Parameter(buses)
        self.available = cp.Parameter((1, max(len(scenario.fast), 1)))
        self.load_p, self.load_q = cp.Parameter((1, buses)), cp.Parameter((1, buses))
        stated = scaled_limits(scenario, stated_limits(scenario))
        self.limits = {name: cp.Parameter(values.shape) for name, values in stated.items()}
        self._problem = cache(self._build)

    def _build(self, band: int) -> tuple[Recourse, cp.Constraint, cp.Problem]:
        # z is a variable tied to its value, so that the tie's multiplier is the gradient, as in (23).
        z = cp.Variable(len(self.units))
        stage = Recourse(self.scenario, self.model, z, self.available, self.load_p, self.load_q)
        tie, penalty = z == self.z, stage.impose(self.limits, band == TIGHT)
        objective = cp.sum(stage.cost + penalty) + self.voltage_price @ stage.grid.v[0] + stage.grid.curvature
        return stage, tie, cp.Problem(cp.Minimize(objective), [*stage.constraints, tie])

    def __call__(self, request: Request, row: int, answers: Answers, band: int) -> str | None:
        scenario, (stage, tie, problem), limits = (
            self.scenario,
            self._problem(band),
            request.limits[limits_row(request, row)],
        )
        sample = Samples(request.available_mw, request.load_mw, request.load_mvar)[row : row + 1]
        self.z.value, self.voltage_price.value = request.z / self.units, request.voltage_price / stage.money
        self.load_p.value, self.load_q.value = sample.load_mw / stage.power, sample.load_mvar / stage.power
        if len(scenario.fast):
            self.available.value = np.maximum(sample.solar_mw, 0) / stage.power
        for name, values in scaled_limits(scenario, limits[None]).items():
            self.limits[name].value = values

        def flow() -> PowerFlow:
            p, q = stage.setpoints(sample.solar_mw)
            return flow_under(scenario, request.z, sample, p, q, exact=MODELS[self.model].is_exact)

        if reason := solve_recourse(stage, problem, self.solver, flow):
            return reason
        grid, summary = stage.grid, answers.summary[band]
        answers.p_mw[band], answers.q_mvar[band] = stage.setpoints(sample.solar_mw)
        answers.gradient[band] = -np.asarray(tie.dual_value) * stage.money / self.units
        answers.v_squared[band] = np.asarray(grid.v.value)[0]
        p, q, imported, demand = (
            np.asarray(each.value)[0] * stage.power
            for each in (grid.p, grid.q, grid.imported, grid.net_demand)
        )
        summary["import_mw"], summary["losses_mw"] = imported, imported - demand
        summary["price"] = summary["marginal_price"] = stage.deviation.price[0] * scenario.price_scale
        summary["line_excess"] = overload(p, q, limits["per_rating_squared"]).max()
        summary["added_cost"] = 0.0
        _summarise(stage.constants, request, row, scenario.fast.sites, answers, band)
        return None
