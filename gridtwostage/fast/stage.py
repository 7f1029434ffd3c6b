"""The fast stage of one scenario: a chain of solvers, and the way loops over slots reach it.

A loop over slots is written once, and takes the function that solves a slot. Compiled, it is given the
compiled solver and runs until a slot is in doubt. Interpreted, it is given the whole chain.
"""

import threading
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.fast.slot import ANSWERED, FAILED, Answers, Request, make_answers
from gridtwostage.fast.solvers.native.sequence import solve_compiled
from gridtwostage.fast.solvers.native.workspace import Workspace, make_workspace, reset_workspace
from gridtwostage.jit import pointer_to
from gridtwostage.problem.scenario import Model, Scenario, Solver

SlotSolver = Callable[[Request, int, Answers, int], bool]
_CHAINS: dict[Solver, tuple[str, ...]] = {
    "auto": ("auto", "ecos", "clarabel"),
    "osqp": ("osqp", "ecos", "clarabel"),
    "ecos": ("ecos", "clarabel", "auto"),
    "clarabel": ("clarabel", "ecos", "auto"),
}
# CVXPY is not safe to use from two threads at once.
CVXPY_LOCK = threading.Lock()


class FastStage:
    """Not for use from two threads: it warm-starts each slot from the last."""

    def __init__(self, scenario: Scenario, model: Model, solver: Solver) -> None:
        if model == "socp" and solver == "osqp":
            raise InputError("OSQP solves no cone programs, so it cannot run socp", "Use --solver auto")
        self.scenario, self.model, self.chain = scenario, model, _CHAINS[solver]
        self.work, self.answers = make_workspace(scenario, model), make_answers(scenario)
        # Solves that the first solver passed on, by who answered them, or "failed".
        self.handed_over: Counter[str] = Counter()
        self._solver = cache(self._make_solver)

    def reset(self) -> None:
        """Forget the warm start, so that what follows does not depend on what came before."""
        reset_workspace(self.work)

    def solve(self, request: Request, row: int, band: int) -> bool:
        """Fill `answers[band]` for one row of the request. False if no solver could."""
        for name in self.chain:
            if self._solver(name)(request, row, self.answers, band):
                if name != self.chain[0]:
                    self.handed_over[name] += 1
                return True
        self.answers.summary[band]["solved"] = 0
        self.handed_over["failed"] += 1
        return False

    def run(self, loop: Any, request: Request, *arguments: Any) -> None:
        """Run a kernel `loop(solve, work, request, answers, start, stop, *arguments)` over a request's rows.

        The loop returns the row that it stopped before.
        """
        row, stop = 0, len(request.load_mw)

        def interpreted(start: int, stop: int) -> int:
            return loop.py_func(self._solve_in_loop, None, request, self.answers, start, stop, *arguments)

        if self.chain[0] != "auto":
            interpreted(row, stop)
            return
        solve = pointer_to(solve_compiled, self.work, request, 0, self.answers, 0)
        while (row := loop(solve, self.work, request, self.answers, row, stop, *arguments)) < stop:
            row = interpreted(row, row + 1)

    def _solve_in_loop(self, _: Workspace | None, request: Request, row: int, __: Answers, band: int) -> int:
        return ANSWERED if self.solve(request, row, band) else FAILED

    def _make_solver(self, name: str) -> SlotSolver:
        if name == "auto":
            return lambda *slot: solve_compiled(self.work, *slot) == ANSWERED
        if name == "osqp":
            from gridtwostage.fast.solvers.osqp_solver import OsqpSolver

            return OsqpSolver(self.work)
        with CVXPY_LOCK:
            from gridtwostage.fast.solvers.reference import ReferenceSolver

            reference = ReferenceSolver(self.scenario, self.model, name)

        def locked(request: Request, row: int, answers: Answers, band: int) -> bool:
            with CVXPY_LOCK:
                return reference(request, row, answers, band)

        return locked
