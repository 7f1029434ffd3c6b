"""The fast stage of one scenario: a chain of solvers, and the way loops over slots reach it.

A loop over slots is written once, and takes the function that solves a slot. Compiled, it is given the
compiled solver and runs until a slot is in doubt. Interpreted, it is given the whole chain.
"""

from collections import Counter
from functools import cache, partial
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.compiled.jit import as_python, pointer_to
from gridtwostage.fast.slot import ANSWERED, FAILED, Answers, Request, make_answers
from gridtwostage.fast.solvers.chain import make_solver, solver_chain
from gridtwostage.fast.solvers.native.sequence import solve_compiled
from gridtwostage.fast.solvers.native.workspace import Workspace, make_workspace, reset_workspace
from gridtwostage.problem.fairness import fair_terms
from gridtwostage.problem.no_worse import held_no_worse
from gridtwostage.problem.promise import stated_limits
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario, Solver
from gridtwostage.problem.schemes import MODELS, ModelName
from gridtwostage.problem.unit_terms import NO_TERMS, plain_terms
from gridtwostage.progress import count_step


class FastStage:
    """Not for use from two threads: it warm-starts each slot from the last."""

    def __init__(
        self,
        scenario: Scenario,
        model: ModelName,
        solver: Solver,
        *,
        alone: bool = False,
        any_terms: bool = False,
    ) -> None:
        """With `alone`, no other solver stands behind this one.

        A fair scenario's requests put prices on the units. With `any_terms` they may bring any `UNIT_TERMS`.
        """
        self.scenario, self.model, self.chain = (
            scenario,
            model,
            solver_chain(scenario, solver, model)[: 1 if alone else None],
        )
        self._first = solver
        self.work, self.answers = make_workspace(scenario, model, floors=any_terms), make_answers(scenario)
        self.limits, self.terms = stated_limits(scenario), fair_terms(scenario, None)
        if any_terms and not len(self.terms):
            self.terms = plain_terms(scenario.fast)
        # Solves that the first solver passed on, by who answered them, or "failed".
        self.handed_over: Counter[str] = Counter()
        # What each solver said of the rows that failed in the last `run`.
        self.failures: dict[int, str] = {}
        self.last_failure = ""
        self.solver = cache(
            partial(make_solver, scenario=scenario, model=model, work=self.work, has_terms=any_terms)
        )

    def for_any_terms(self) -> "FastStage":
        """Another like it. The cone relaxation takes no terms, so the exact model stands in for it."""
        return FastStage(self.scenario, MODELS[self.model].unrelaxed.name, self._first, any_terms=True)

    def request(
        self,
        z: Floats,
        voltage_price: Floats,
        samples: Samples,
        limits: Records = None,
        bus_weights: Floats | None = None,
        terms: Records = NO_TERMS,
    ) -> Request:
        """By default with the scenario's own limits in every row."""
        arrays = (z, voltage_price, samples.solar_mw, samples.load_mw, samples.load_mvar)
        plain = (np.require(array, float, ("C", "W")) for array in arrays)
        by_bus = np.zeros(0) if bus_weights is None else bus_weights, self.scenario.feeder.terminals.bus
        own = held_no_worse(self.scenario, self.model, z, samples, self.limits if limits is None else limits)
        changing = self.scenario.fast.ranges.copy(), self.scenario.connection.copy()
        return Request._make(
            [*plain, own, *by_bus, *changing, terms if len(terms) else self.terms, self.chain[0] == "auto"]
        )

    def reset(self) -> None:
        """Forget the warm start, so that what follows does not depend on what came before."""
        reset_workspace(self.work)
        self.answers.summary.solved = 0

    def solve(self, request: Request, row: int, band: int, answers: Answers | None = None) -> bool:
        """Fill `answers[band]`, by default the stage's own, for one row. False if no solver could."""
        answers, reasons = answers or self.answers, list[str]()
        count_step()
        for name in self.chain:
            if (reason := self.solver(name)(request, row, answers, band)) is None:
                if reasons:
                    self.handed_over[name] += 1
                return True
            reasons.append(f"{name}: {reason}")
        answers.summary[band]["solved"] = 0
        self.handed_over["failed"] += 1
        self.failures[row] = self.last_failure = "; ".join(reasons)
        return False

    def run(self, loop: Any, request: Request, *arguments: Any, rows: tuple[int, int] | None = None) -> None:
        """Run a kernel `loop(solve, work, request, answers, start, stop, *arguments)` over a request's rows.

        The loop returns the row that it stopped before. `rows` are the first and the stop, if not all.
        """
        row, stop = rows or (0, len(request.load_mw))
        self.failures = self.failures if row else {}
        count_step()

        def interpreted(start: int, stop: int) -> int:
            return as_python(loop)(self._solve_in_loop, None, request, self.answers, start, stop, *arguments)

        example = self.work, request, 0, self.answers, 0
        solve = (
            pointer_to(solve_compiled, type(self.work.grid), *example) if self.chain[0] == "auto" else None
        )
        if solve is None:
            interpreted(row, stop)
            return
        while (row := loop(solve, self.work, request, self.answers, row, stop, *arguments)) < stop:
            row = interpreted(row, row + 1)

    def _solve_in_loop(
        self, _: Workspace | None, request: Request, row: int, answers: Answers, band: int
    ) -> int:
        return ANSWERED if self.solve(request, row, band, answers) else FAILED
