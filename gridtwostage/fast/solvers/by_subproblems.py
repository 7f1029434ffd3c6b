"""`--solver ecos` and `clarabel` where CVXPY has no model of the grid: they take OSQP's QPs."""

import cvxpy as cp
import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.fast.solvers.cone_solvers import solve_convex
from gridtwostage.fast.solvers.native.workspace import Workspace
from gridtwostage.fast.solvers.osqp_solver import OsqpSolver


class ConeSubproblems(OsqpSolver):
    def __init__(self, work: Workspace, solver: str) -> None:
        super().__init__(work)
        self.solver = solver

    def solve_qp(
        self, hessian: Floats, cost: Floats, matrix: Floats, bound: Floats
    ) -> tuple[Floats, Floats] | None:
        x, (sizes, axes) = cp.Variable(len(cost)), np.linalg.eigh(hessian)
        root, rows = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T, matrix @ x <= bound
        problem = cp.Problem(cp.Minimize(cp.sum_squares(root @ x) / 2 + cost @ x), [rows])
        self.status = solve_convex(problem, self.solver) or ""
        return None if self.status else (np.asarray(x.value), np.asarray(rows.dual_value))
