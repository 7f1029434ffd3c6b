"""The extensive form: one z and one fast stage per row, as a single cone program.

It gives the mean-value start and the baselines' z, the lower bounds, and the reference for the tests.
"""

from dataclasses import dataclass
from typing import Literal

import cvxpy as cp
import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import SolverError
from gridtwostage.fast.formulation.recourse import SLACK_UNIT, Recourse, z_units
from gridtwostage.fast.injections import flow_under
from gridtwostage.fast.stage import CVXPY_LOCK
from gridtwostage.grid.radial.powerflow import PowerFlow
from gridtwostage.problem.plan import slow_space
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Model, Scenario


@dataclass(frozen=True, eq=False)
class ExtensiveSolution:
    z: Floats
    cost_per_hour: float  # penalties and voltage prices left out
    mean_v_squared: Floats
    lower_multipliers: Floats  # of the average constraint; zero in the other forms
    upper_multipliers: Floats


def batch_rows(scenario: Scenario) -> int:
    """An even number of rows whose extensive form solves in about a second."""
    return 2 * int(np.clip(2000 // len(scenario.feeder), 1, 100))


def solve_extensive(
    scenario: Scenario,
    samples: Samples,
    model: Model,
    tight_band: Literal["average", "always"] | Floats = "average",
) -> ExtensiveSolution:
    """Hold the tight band on average, or in every row, or only charge these prices on the mean voltages."""
    with CVXPY_LOCK:
        return _solve(scenario, samples, model, tight_band)


def _solve(scenario: Scenario, samples: Samples, model: Model, tight_band: str | Floats) -> ExtensiveSolution:
    space, units, rows = slow_space(scenario), z_units(scenario), len(samples)
    always = isinstance(tight_band, str) and tight_band == "always"
    z = cp.Variable(len(units))
    data = (np.maximum(samples.solar_mw, 0), samples.load_mw, samples.load_mvar)
    solar, load_p, load_q = (values / scenario.power_scale_mw for values in data)
    stage = Recourse(scenario, model, z, solar, load_p, load_q, always)
    bounded = np.flatnonzero(np.isfinite(space.low))
    constraints = [
        *stage.constraints,
        z[bounded] >= (space.low / units)[bounded],  # (9g), (9i)
        z[bounded] <= (space.high / units)[bounded],
    ]
    slow_cost = (space.linear * units) @ z + (space.quadratic * units**2) @ cp.square(z)
    cost = slow_cost / stage.money + cp.sum(stage.cost) / rows  # (9a)
    objective = cost + (cp.sum(stage.penalty) + stage.curvature) / rows
    mean_v, band = cp.sum(stage.v, axis=0) / rows, []
    if not isinstance(tight_band, str):
        objective += tight_band / stage.money @ mean_v
    elif not always:
        slack = SLACK_UNIT * cp.Variable(nonneg=True)
        band = [
            mean_v[1:] >= stage.terms.tight_low - slack,
            mean_v[1:] <= stage.terms.tight_high + slack,
        ]  # (9l)
        objective += stage.terms.tight_penalty / stage.money * slack
    # Times the rows, so that each row's terms keep the size that the solvers' tolerances assume.
    problem = cp.Problem(cp.Minimize(rows * objective), constraints + band)

    def decision() -> Floats:
        return np.clip(np.asarray(z.value) * units, space.low, space.high)

    def flow() -> PowerFlow:
        return flow_under(scenario, decision(), samples, *stage.setpoints(samples.solar_mw))

    if not any(stage.solve(problem, solver, flow, accuracy=2e-5) for solver in ("ecos", "clarabel")):
        # The likeliest cause, and the power flow can name the bus.
        idle = np.zeros_like(samples.solar_mw)
        flow_under(scenario, space.high, samples, idle, idle).require_convergence()
        raise SolverError(
            f"Neither Clarabel nor ECOS could solve the {model} problem on {rows} row(s) of {scenario.name}. "
            "The usual causes are loads that the feeder cannot carry, and impedances in the wrong unit; "
            "`gts check` shows both."
        )
    multipliers = np.zeros((2, len(scenario.feeder)))
    for side, limit in enumerate(band):
        multipliers[side, 1:] = np.maximum(limit.dual_value, 0) * stage.money / rows
    return ExtensiveSolution(
        decision(), float(cost.value) * stage.money, np.asarray(mean_v.value), *multipliers
    )
