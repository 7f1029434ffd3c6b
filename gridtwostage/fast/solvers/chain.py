"""Which solvers there are, what each supports, and the order in which they are tried."""

import threading
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec

from gridtwostage.errors import InputError
from gridtwostage.fast.slot import ANSWERED, Answers, Request
from gridtwostage.fast.solvers.native.sequence import FAILURE_REASONS, solve_compiled
from gridtwostage.fast.solvers.native.workspace import Workspace, reset_workspace
from gridtwostage.problem.scenario import Scenario, Solver
from gridtwostage.problem.schemes import MODELS, ModelName

# Fills `answers[band]` for a row of the request and returns None, or returns why it could not.
SlotSolver = Callable[[Request, int, Answers, int], str | None]
# CVXPY is not safe to use from two threads at once.
CVXPY_LOCK = threading.Lock()
# Where CVXPY has no model of the grid, its solvers take dense QPs. With more units than this, one slot
# would hold up a cycle. The compiled solver then tries again, afresh and with this many times the rounds.
_MOST_DENSE_UNITS, _PATIENT, _MORE_ROUNDS = 64, "patient", 3


@cache
def cone_solvers() -> tuple[str, ...]:
    """ECOS has no wheel for some platforms, and is not installed there."""
    return ("ecos", "clarabel") if find_spec("ecos") else ("clarabel",)


def solver_chain(scenario: Scenario, solver: Solver, model: ModelName) -> tuple[str, ...]:
    if MODELS[model].is_relaxed and solver == "osqp":
        raise InputError("OSQP solves no cone programs, so it cannot run socp", "Use --solver auto")
    if solver == "ecos" and solver not in cone_solvers():
        cause = "ECOS is not installed, since it has no wheel for Python 3.13 or later, nor for ARM"
        raise InputError(cause, "Use --solver clarabel, or with a C compiler run `pip install ecos`")
    if solver == "auto" and not scenario.has_cone_model and len(scenario.fast) > _MOST_DENSE_UNITS:
        return "auto", _PATIENT
    return tuple(dict.fromkeys([solver, *cone_solvers(), *(() if solver == "osqp" else ("auto",))]))


def make_solver(
    name: str, scenario: Scenario, model: ModelName, work: Workspace, has_terms: bool = False
) -> SlotSolver:
    def compiled(request: Request, row: int, answers: Answers, band: int) -> str | None:
        answered = solve_compiled(work, request, row, answers, band) == ANSWERED
        return None if answered else FAILURE_REASONS[work.layout.progress[0]["failure"]]

    if name == "auto":
        return compiled
    if name == _PATIENT:

        def patient(request: Request, row: int, answers: Answers, band: int) -> str | None:
            reset_workspace(work)
            work.layout.progress.patience *= _MORE_ROUNDS
            try:
                return compiled(request, row, answers, band)
            finally:
                work.layout.progress.patience //= _MORE_ROUNDS

        return patient
    if name == "osqp":
        from gridtwostage.fast.solvers.osqp_solver import OsqpSolver

        return OsqpSolver(work)
    with CVXPY_LOCK:
        from gridtwostage.fast.solvers.by_subproblems import ConeSubproblems
        from gridtwostage.fast.solvers.reference import ReferenceSolver

        is_stated = scenario.has_cone_model and not has_terms
        reference = ReferenceSolver(scenario, model, name) if is_stated else ConeSubproblems(work, name)

    def locked(request: Request, row: int, answers: Answers, band: int) -> str | None:
        with CVXPY_LOCK:
            return reference(request, row, answers, band)

    return locked
