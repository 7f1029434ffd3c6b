"""ECOS and Clarabel, behind CVXPY."""

import ctypes
import signal
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import cvxpy as cp
import numpy as np

from gridtwostage.fast.formulation.recourse import Recourse
from gridtwostage.grid.flow import PowerFlow

# Beyond this many parameters, compiling them costs CVXPY more than rebuilding the problem.
_MAX_PARAMETERS = 1500
_MAX_ROUNDS = 40
# The solvers aim for 1e-8. These options say how far short of that an "inaccurate" answer may fall.
_INACCURACY_OPTIONS = {
    "ecos": ("abstol_inacc", "reltol_inacc", "feastol_inacc"),
    "clarabel": ("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"),
}
_ECOS_INTERRUPTED = -4


def solve_recourse(
    stage: Recourse,
    problem: cp.Problem,
    solver: str,
    exact_flow: Callable[[], PowerFlow],
    accuracy: float = 1e-6,
) -> str | None:
    """Solve a problem built on `stage`, or return why not. `exact_flow` is the power flow of its answer.

    The exact model and the lowest prices are not convex, so each takes a sequence of convex problems.
    """
    tangent = stage.grid.tangent
    stage.deviation.restart()
    if tangent:
        tangent.restart()
    for _ in range(_MAX_ROUNDS):
        if reason := solve_convex(problem, solver, accuracy):
            return reason
        settled = stage.deviation.follow(0.3 * accuracy)
        if tangent:
            if not (flow := exact_flow()).converged.all():
                return "the power flow has no solution"
            settled &= tangent.follow(flow, np.asarray(stage.grid.v.value), accuracy)
        if settled:
            return None
    return "the set-points did not settle"


def solve_convex(problem: cp.Problem, solver: str, accuracy: float = 1e-6) -> str | None:
    """None, or why not."""
    options: dict[str, Any] = dict.fromkeys(_INACCURACY_OPTIONS[solver], accuracy)
    compiling: dict[str, Any] = {}
    if not 0 < sum(parameter.size for parameter in problem.parameters()) <= _MAX_PARAMETERS:
        # The default back end takes time quadratic in the buses.
        compiling = {"ignore_dpp": True, "canon_backend": cp.SCIPY_CANON_BACKEND}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # In steps, since `problem.solve` keeps the solver's own words to itself.
        data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=options, **compiling)
        try:
            found = chain.solve_via_data(problem, data, False, False, options)
        except cp.SolverError as error:
            return str(error)
        if solver == "ecos" and (found["info"]["exitFlag"] == _ECOS_INTERRUPTED or _ecos_ctrl_c()()):
            signal.raise_signal(signal.SIGINT)
        said = str(found["info"]["infostring"] if solver == "ecos" else found.status)
        try:
            problem.unpack_results(found, chain, inverse)
        except (cp.SolverError, KeyError):
            return said
    return None if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else said


@cache
def _ecos_ctrl_c() -> Callable[[], int]:
    """ECOS takes Ctrl-C for itself, and late in a solve still reports success. Its own flag tells."""
    try:
        return ctypes.CDLL(import_module("_ecos").__file__).check_ctrlc
    except (ImportError, OSError, AttributeError):  # not every build exports it
        return lambda: 0
