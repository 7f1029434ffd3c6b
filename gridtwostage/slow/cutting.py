"""The best z for a few slots that must each keep the tight band, by cutting planes on the fast stage.

It stands in for the extensive form on a grid that CVXPY has no model of.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from gridtwostage.arrays import Floats
from gridtwostage.errors import SolverError
from gridtwostage.fast.slot import TIGHT
from gridtwostage.fast.solvers.native.subproblem import TIGHT_GROUP
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.slow import tuning


class Cut(NamedTuple):
    z: Floats
    value: float  # per hour, with the penalties
    gradient: Floats
    voltage_price: Floats  # the tight band's multipliers, upper less lower


def least_cost(scenario: Scenario, samples: Samples, start: Floats) -> tuple[Floats, Floats]:
    """z, and the price on each voltage there."""
    space, stage = scenario.slow, FastStage(scenario, scenario.model, "auto")
    best = _cut(stage, samples, start) or _cut(stage, samples, space.moved(start, SUBSTATION, np.inf))
    if best is None:
        idle = np.zeros_like(samples.solar_mw)
        flow_under(scenario, start, samples, idle, idle).require_convergence()
        raise SolverError(f"No solver could answer the mean slot of {scenario.name} ({stage.last_failure}).")
    units = np.where(space.supply > 0, scenario.power_scale_mw, space.high - space.low)
    cuts, reach, price, scale = (
        [best],
        tuning.FIRST_CUT_REACH,
        best.voltage_price,
        scenario.cost_scale_per_hour,
    )
    for _ in range(tuning.CUTS_PER_ENTRY * len(space)):
        # The cost is not quite convex, so a plane that passes above the best point is lowered to it.
        heights = np.array([cut.value + cut.gradient @ (best.z - cut.z) - best.value for cut in cuts])
        slopes = np.array([cut.gradient * units for cut in cuts])
        sides = [space.clip(best.z + side * reach * units) - best.z for side in (-1, 1)]
        bounds = [*np.divide(sides, units, out=np.zeros((2, len(units))), where=units > 0).T, (None, None)]
        rows = np.column_stack([slopes / scale, -np.ones(len(cuts))])
        found = linprog(np.eye(len(bounds))[-1], rows, np.maximum(-heights, 0) / scale, bounds=bounds)
        if not found.success:
            break
        price = -found.ineqlin.marginals @ np.array([cut.voltage_price for cut in cuts])
        if (
            -found.fun < tuning.CUT_TOLERANCE * min(reach / tuning.FIRST_CUT_REACH, 1)
            or reach < tuning.CUT_TOLERANCE
        ):
            break
        cut = _cut(stage, samples, space.clip(best.z + found.x[:-1] * units))
        cuts += [cut] if cut else []
        if cut and cut.value < best.value:
            best, reach = cut, reach * (2 if best.value - cut.value > -0.5 * found.fun * scale else 1)
        else:
            reach *= tuning.CUT_SHRINK if cut else 0.25
    return best.z, price


def _cut(stage: FastStage, samples: Samples, z: Floats) -> Cut | None:
    """None if a slot has no answer."""
    space, terms, problem = stage.scenario.slow, stage.work.terms, stage.work.problems[TIGHT]
    price, value, gradient = np.zeros(len(stage.scenario.feeder)), 0.0, np.zeros(len(z))
    request = stage.request(z, price.copy(), samples)
    penalties = np.array([terms.loose_penalty, terms.tight_penalty, terms.line_penalty])
    for row in range(len(samples)):
        if not stage.solve(request, row, TIGHT):
            return None
        found, rows = stage.answers.summary[TIGHT], problem.rows[: problem.header.rows[0]]
        excess = np.array([found.loose_excess, found.tight_excess, found.line_excess])
        slack = np.maximum(excess + terms.inset - terms.leeway, 0)
        value += found.cost + max(terms.loss_price - found.price, 0) * found.losses_mw + penalties @ slack
        gradient += stage.answers.gradient[TIGHT]
        np.add.at(price, rows.place, (rows.group == TIGHT_GROUP) * rows.side * rows.multiplier)
    own = space.linear + 2 * space.quadratic * z
    return Cut(z, space.cost(z) + value / len(samples), own + gradient / len(samples), price / len(samples))
