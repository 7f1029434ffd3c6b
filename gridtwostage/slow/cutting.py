"""The best z for a few slots that must keep the tight band, by cutting planes on the fast stage.

It stands in for the extensive form on a large feeder, and where CVXPY has no model: on a nodal grid, and with
whole positions.
"""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.errors import SolverError
from gridtwostage.fast.slot import LOOSE, TIGHT, Request
from gridtwostage.fast.solvers.native.subproblem import TIGHT_GROUP
from gridtwostage.fast.stage import FastStage
from gridtwostage.linear import Optimum, solve_linear
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.slow import tuning


class Cut(NamedTuple):
    """At a point x, which is z with its whole entries as positions. Wear is no part of it."""

    x: Floats
    value: float  # in cost scales, with the penalties
    gradient: Floats
    voltage_price: Floats  # the tight band's multipliers, upper less lower


class CuttingPlanes:
    """The `spared` slots that are furthest from the tight band need only keep the loose one."""

    def __init__(self, scenario: Scenario, samples: Samples, limits: Records = None, spared: int = 0) -> None:
        self.scenario, self.samples, self.limits, self.spared = scenario, samples, limits, spared
        self.space = space = scenario.slow
        self.stage, self.cuts = FastStage(scenario, scenario.model, "auto"), list[Cut]()
        self.low, self.high = space.as_steps(space.low), space.as_steps(space.high)
        self.units = np.where(space.supply > 0, scenario.power_scale_mw, self.high - self.low)
        self.units[space.entries_of(ENERGY_PRICE)] = 0.0  # the scheduled devices keep to their targets
        self.wear = space.wear / scenario.cost_scale_per_hour
        self.voltage_price = np.zeros(len(scenario.feeder))

    def least_cost(
        self, start: Floats, *, relax: bool = True, tolerance: float = tuning.CUT_TOLERANCE
    ) -> Floats:
        """With `relax`, the whole entries first move freely, which is quicker when they have far to go."""
        space, whole = self.space, self.space.whole
        best = self._first(start)
        if relax or not len(whole):
            best = self._descend(best, tolerance, self.low, self.high, False)
        if len(whole):
            best = self._first(space.rounded(space.from_steps(best.x)))
            best = self._descend(best, max(tolerance, tuning.WHOLE_CUT_TOLERANCE), self.low, self.high, True)
            low, high = self.low.copy(), self.high.copy()
            low[whole] = high[whole] = best.x[whole]
            best = self._descend(best, tolerance, low, high, False)
        return space.from_steps(best.x)

    def _first(self, z: Floats) -> Cut:
        for tried in (z, self.space.moved(z, SUBSTATION, np.inf)):
            if cut := self._cut(self.space.as_steps(tried)):
                return cut
        idle = np.zeros_like(self.samples.solar_mw)
        flow_under(self.scenario, z, self.samples, idle, idle).require_convergence()
        raise SolverError(
            f"No solver could answer the mean slot of {self.scenario.name} ({self.stage.last_failure})."
        )

    def _total(self, cut: Cut) -> float:
        return cut.value + float(self.wear @ np.abs(cut.x[self.space.whole] - self.space.present))

    def _descend(self, best: Cut, tolerance: float, low: Floats, high: Floats, in_whole_steps: bool) -> Cut:
        reach, whole = tuning.FIRST_CUT_REACH, self.space.whole
        for _ in range((tuning.WHOLE_CUTS_PER_ENTRY if in_whole_steps else tuning.CUTS_PER_ENTRY) * len(low)):
            span = reach * self.units
            span[whole] = np.ceil(span[whole]) if in_whole_steps else span[whole]
            found = self._lowest(
                best, np.maximum(low, best.x - span), np.minimum(high, best.x + span), in_whole_steps
            )
            gain = self._total(best) - best.value - found.cost
            if gain < tolerance * min(reach / tuning.FIRST_CUT_REACH, 1) or reach < tolerance:
                break
            x = np.clip(best.x + found.x[: len(low)], low, high)
            x[whole] = x[whole].round() if in_whole_steps else x[whole]
            if (cut := self._cut(x)) and (gained := self._total(best) - self._total(cut)) > 0:
                best, reach = cut, reach * (2 if gained > 0.5 * gain else 1)
            else:
                reach *= tuning.CUT_SHRINK if cut else 0.25
        return best

    def _lowest(self, best: Cut, low: Floats, high: Floats, in_whole_steps: bool) -> Optimum:
        """The unknowns are the move from `best`, each whole entry's steps from the present, and the value."""
        cuts, whole, size = self.cuts, self.space.whole, len(low)
        # The cost is not quite convex, so a plane that passes above the best point is lowered to it.
        below = np.maximum([best.value - cut.value - cut.gradient @ (best.x - cut.x) for cut in cuts], 0)
        rows = np.zeros((len(cuts) + 2 * len(whole), size + len(whole) + 1))
        rows[: len(cuts), :size], rows[: len(cuts), -1] = [cut.gradient for cut in cuts], -1
        rows[len(cuts) :, whole] = np.kron([[1], [-1]], np.eye(len(whole)))
        rows[len(cuts) :, size:-1] = np.kron([[-1], [-1]], np.eye(len(whole)))
        away = best.x[whole] - self.space.present
        most, cost = np.concatenate([below, -away, away]), np.concatenate([np.zeros(size), self.wear, [1.0]])
        free = np.full(len(whole) + 1, np.inf)
        ends = np.concatenate([low - best.x, -free]), np.concatenate([high - best.x, free])
        name, sides = f"the cutting planes of {self.scenario.name}", (np.full(len(most), -np.inf), most)
        found = solve_linear(name, cost, rows, sides, ends, whole if in_whole_steps else None)
        if not in_whole_steps:
            self.voltage_price = -found.marginals[: len(cuts)] @ [cut.voltage_price for cut in cuts]
        return found

    def _cut(self, x: Floats) -> Cut | None:
        """None if a slot has no answer. It is kept among the planes."""
        space, z, count = self.space, self.space.from_steps(x), len(self.samples)
        request = self.stage.request(z, np.zeros(len(self.scenario.feeder)), self.samples, self.limits)
        request.ranges["low_mw"] = request.ranges["high_mw"] = request.ranges["target_mw"]
        slots = [self._slot(request, row, TIGHT) for row in range(count)]
        for row in np.argsort([-np.inf if slot is None else -slot[0] for slot in slots])[
            : self.spared
        ].tolist():
            slots[row] = self._slot(request, row, LOOSE)
        if not all(slots):
            return None
        _, value, gradient, price = (np.mean(part, axis=0) for part in zip(*filter(None, slots), strict=True))
        value += space.linear @ z + space.quadratic @ np.square(z)
        gradient = (gradient + space.linear + 2 * space.quadratic * z) * space.per_step(z)
        scale = self.scenario.cost_scale_per_hour
        self.cuts.append(Cut(x, value / scale, gradient / scale, price))
        return self.cuts[-1]

    def _slot(self, request: Request, row: int, band: int) -> tuple[float, float, Floats, Floats] | None:
        """How hard the tight band is for it, its value, its gradient and its prices on the voltages."""
        stage, constants = self.stage, self.stage.work.constants
        if not stage.solve(request, row, band):
            return None
        found, problem = stage.answers.summary[band], stage.work.problems[band]
        excess = np.array(
            [found.loose_excess, found.tight_excess if band == TIGHT else -1.0, found.line_excess]
        )
        slack = np.maximum(excess + constants.inset - constants.leeway, 0)
        price = max(found.marginal_price, min(constants.low_price, 0.0))
        value = found.cost + found.added_cost + max(constants.loss_price - price, 0) * found.losses_mw
        value += constants.line_penalty * max(found.connection_excess, 0.0)
        value += slack @ [constants.loose_penalty, constants.tight_penalty, constants.line_penalty]
        rows = np.asarray(problem.rows)[: problem.header[0]["rows"]]
        on_band = (rows["group"] == TIGHT_GROUP) * rows["multiplier"]
        prices = np.bincount(rows["terminal"], on_band * rows["side"], len(self.scenario.feeder))
        hardness = excess[1] + constants.leeway * on_band.sum() / constants.tight_penalty
        return hardness, value, stage.answers.gradient[band].copy(), prices.astype(float)
