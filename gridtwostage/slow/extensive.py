"""The extensive form: one z and one fast stage per row, as a single cone program.

It gives the mean-value start and the baselines' z, the lower bounds, and the reference for the tests.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import SolverError
from gridtwostage.fast.formulation.recourse import SLACK_UNIT, Recourse, scaled_limits, z_units
from gridtwostage.fast.solvers.chain import CVXPY_LOCK, cone_solvers
from gridtwostage.fast.solvers.cone_solvers import solve_recourse
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.market import EffectivePrices
from gridtwostage.problem.no_worse import held_no_worse, uncontrolled_z
from gridtwostage.problem.promise import stated_limits
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import ModelName, Promise
from gridtwostage.problem.settlement import slot_cost

# Many rows leave the solvers short of one slot's accuracy, and a start or a bound needs no more.
_ACCURACY = 2e-5
# The buses, over all rows, of a form that solves in about a second.
_BATCH_BUSES, _MOST_ROWS = 4000, 200


@dataclass(frozen=True, eq=False)
class ExtensiveSolution:
    z: Floats
    cost_per_hour: float  # penalties and voltage prices left out
    mean_v_squared: Floats
    lower_multipliers: Floats  # of the average constraint; zero in the other forms
    upper_multipliers: Floats


def batch_rows(scenario: Scenario) -> int:
    """An even number of rows whose extensive form solves in about a second."""
    return 2 * int(np.clip(_BATCH_BUSES // 2 // len(scenario.feeder), 1, _MOST_ROWS // 2))


def solve_extensive(
    scenario: Scenario,
    samples: Samples,
    model: ModelName,
    tight_band: Promise | Floats = Promise.AVERAGE,
    effective_prices: EffectivePrices | None = None,
) -> ExtensiveSolution:
    """Hold the tight band on average, or in every row, or only charge these prices on the mean voltages."""
    with CVXPY_LOCK:
        return _solve(scenario, samples, model, tight_band, effective_prices)


def _solve(
    scenario: Scenario,
    samples: Samples,
    model: ModelName,
    tight_band: Promise | Floats,
    effective_prices: EffectivePrices | None,
) -> ExtensiveSolution:
    space, units, rows, power = scenario.slow, z_units(scenario), len(samples), scenario.power_scale_mw
    always = tight_band is Promise.ALWAYS
    z, data = cp.Variable(len(units)), (np.maximum(samples.solar_mw, 0), samples.load_mw, samples.load_mvar)
    available, load_p, load_q = (values / power for values in data)
    stage = Recourse(scenario, model, z, available, load_p, load_q, effective_prices)
    stated = stated_limits(scenario)
    limits = held_no_worse(scenario, model, uncontrolled_z(scenario), samples, stated)
    penalty = stage.impose(scaled_limits(scenario, limits), always)
    fixed, bounded = (
        np.flatnonzero(np.isfinite(space.low) & side)
        for side in (space.low == space.high, space.low < space.high)
    )
    constraints = [*stage.constraints, *([z[fixed] == (space.low / units)[fixed]] if len(fixed) else [])]
    if len(bounded):
        constraints += [
            z[bounded] >= (space.low / units)[bounded],
            z[bounded] <= (space.high / units)[bounded],
        ]  # (9g), (9i)
    slow_cost = (space.linear * units) @ z + (space.quadratic * units**2) @ cp.square(z)
    objective = slow_cost / stage.money + (cp.sum(stage.cost + penalty) + stage.grid.curvature) / rows  # (9a)
    mean_v, band = cp.sum(stage.grid.v, axis=0) / rows, []
    if not isinstance(tight_band, Promise):
        objective += tight_band / stage.money @ mean_v
    elif not always:
        slack, edges = SLACK_UNIT * cp.Variable(nonneg=True), limits[0, scenario.monitored]
        low, high = edges["tight_low"], edges["tight_high"]
        band = [mean_v[scenario.monitored] >= low - slack, mean_v[scenario.monitored] <= high + slack]  # (9l)
        objective += stage.constants.tight_penalty / stage.money * slack
    # Times the rows, so that each row's terms keep the size that the solvers' tolerances assume.
    problem = cp.Problem(cp.Minimize(rows * objective), constraints + band)

    def decision() -> Floats:
        return space.clip(np.asarray(z.value) * units)

    def flow() -> PowerFlow:
        return flow_under(scenario, decision(), samples, *stage.setpoints(samples.solar_mw))

    reasons = []
    for solver in cone_solvers():
        if (reason := solve_recourse(stage, problem, solver, flow, _ACCURACY)) is None:
            break
        reasons.append(f"{solver}: {reason}")
    else:
        # The likeliest cause, and the power flow can name the bus.
        idle = np.zeros_like(samples.solar_mw)
        flow_under(scenario, space.high, samples, idle, idle).require_convergence()
        raise SolverError(
            f"No solver could solve the {model} problem on {rows} row(s) of {scenario.name} "
            f"({'; '.join(reasons)}). The usual causes are loads that the feeder cannot carry, and "
            "impedances in the wrong unit; `gts check` shows both."
        )
    multipliers = np.zeros((2, len(scenario.feeder)))
    for side, limit in enumerate(band):
        multipliers[side, scenario.monitored] = np.maximum(limit.dual_value, 0) * stage.money / rows
    p_mw, import_mw = stage.setpoints(samples.solar_mw)[0], np.asarray(stage.grid.imported.value) * power
    cost = slot_cost(scenario, decision(), samples.load_mw, p_mw, import_mw)
    return ExtensiveSolution(decision(), float(cost.mean()), np.asarray(mean_v.value), *multipliers)
