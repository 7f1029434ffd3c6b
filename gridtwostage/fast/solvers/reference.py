"""`--solver ecos` and `--solver clarabel`: the CVXPY model with parameters, built once."""

from functools import cache

import cvxpy as cp
import numpy as np

from gridtwostage.fast.formulation.recourse import Recourse, z_units
from gridtwostage.fast.injections import flow_under, line_excess
from gridtwostage.fast.slot import TIGHT, Answers, Request, summarise
from gridtwostage.grid.radial.powerflow import PowerFlow
from gridtwostage.problem.plan import FIRST_DIESEL
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Model, Scenario


class ReferenceSolver:
    def __init__(self, scenario: Scenario, model: Model, solver: str) -> None:
        self.scenario, self.model, self.solver = scenario, model, solver
        self.units = z_units(scenario)
        buses = len(scenario.feeder)
        self.z, self.voltage_price = cp.Parameter(len(self.units)), cp.Parameter(buses)
        self.solar = cp.Parameter((1, max(len(scenario.pv), 1)))
        self.load_p, self.load_q = cp.Parameter((1, buses)), cp.Parameter((1, buses))
        self._problem = cache(self._build)

    def _build(self, band: int) -> tuple[Recourse, cp.Constraint, cp.Problem]:
        # z is a variable tied to its value, so that the tie's multiplier is the gradient, as in (23).
        z = cp.Variable(len(self.units))
        stage = Recourse(self.scenario, self.model, z, self.solar, self.load_p, self.load_q, band == TIGHT)
        tie = z == self.z
        objective = cp.sum(stage.cost + stage.penalty) + self.voltage_price @ stage.v[0] + stage.curvature
        return stage, tie, cp.Problem(cp.Minimize(objective), [*stage.constraints, tie])

    def __call__(self, request: Request, row: int, answers: Answers, band: int) -> bool:
        scenario, (stage, tie, problem) = self.scenario, self._problem(band)
        sample = Samples(request.solar_mw, request.load_mw, request.load_mvar)[row : row + 1]
        self.z.value, self.voltage_price.value = request.z / self.units, request.voltage_price / stage.money
        self.load_p.value, self.load_q.value = sample.load_mw / stage.power, sample.load_mvar / stage.power
        if scenario.pv:
            self.solar.value = np.maximum(sample.solar_mw, 0) / stage.power

        def flow() -> PowerFlow:
            p, q = stage.setpoints(sample.solar_mw)
            return flow_under(scenario, request.z, sample, p, q, exact=self.model == "ac")

        if not stage.solve(problem, self.solver, flow):
            return False
        answers.pv_mw[band], answers.pv_mvar[band] = stage.setpoints(sample.solar_mw)
        answers.gradient[band] = -np.asarray(tie.dual_value) * stage.money / self.units
        answers.v_squared[band] = np.asarray(stage.v.value)[0]
        p_flow, q_flow = (np.asarray(flow.value)[0] * stage.power for flow in (stage.p_flow, stage.q_flow))
        supplied = (
            answers.pv_mw[band].sum() + request.z[FIRST_DIESEL:].sum() + scenario.feeder.generation[0].sum()
        )
        summary = answers.summary[band]
        summary["import_mw"] = imported = float(np.asarray(stage.imported.value)[0]) * stage.power
        summary["losses_mw"] = imported + supplied - sample.load_mw.sum()
        summary["price"] = float(np.asarray(stage.balance.dual_value).item()) * scenario.prices.buy
        summary["line_excess"] = line_excess(scenario, p_flow, q_flow).max()
        summarise(stage.terms, request, row, scenario.pv_buses, answers, band)
        return True
