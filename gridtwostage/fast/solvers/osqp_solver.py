"""`--solver osqp`: the same sequence of subproblems, each taken as a QP and given to OSQP.

Circles become tangent cuts and every curvature moves into the objective, weighted by its last multiplier.
"""

import signal

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from gridtwostage.arrays import Floats
from gridtwostage.compiled.jit import kernel
from gridtwostage.compiled.lanes import rows_of
from gridtwostage.fast.slot import ANSWERED, Answers, Request
from gridtwostage.fast.solvers.native.sequence import FAILURE_REASONS, GO_ON, UNSETTLED, advance
from gridtwostage.fast.solvers.native.subproblem import GROUPS, Subproblem
from gridtwostage.fast.solvers.native.workspace import Workspace

_advance = kernel(advance)
# The rows are scaled here, and polishing supplies the last digits.
_SETTINGS = {"verbose": False, "eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 20000, "scaling": 0}
_SETTINGS |= {"polishing": True, "polish_refine_iter": 10, "delta": 1e-9}
# OSQP's default adapts ρ by the clock, which would make results differ from run to run.
_SETTINGS |= {"adaptive_rho_interval": 25}


class OsqpSolver:
    def __init__(self, work: Workspace) -> None:
        # Tangents take more rounds than the circles themselves.
        progress = work.layout.progress.copy()
        progress.patience *= 3
        self.work, self.status = work._replace(layout=work.layout._replace(progress=progress)), ""
        self.circle_price = np.zeros(len(work.problems[0].units))

    def __call__(self, request: Request, row: int, answers: Answers, band: int) -> str | None:
        self.circle_price[:] = 0.0
        state = _advance(self.work, request, row, answers, band, True)
        progress = self.work.layout.progress[0]
        # OSQP is too rough to be let off with a wider gap, so the slot goes to the next solver before that.
        while state == GO_ON and progress.rounds + 1 < progress.patience:
            problem = self.work.problems[band]
            # Hard limits first: the penalties' size slows OSQP down, and most slots need no slack.
            if not (self._step(problem, elastic=False) or self._step(problem, elastic=True)):
                return self.status
            state = _advance(self.work, request, row, answers, band, False)
        return None if state == ANSWERED else FAILURE_REASONS[progress.failure or UNSETTLED]

    def _step(self, problem: Subproblem, elastic: bool) -> bool:
        """The unknowns are the move in shares, then the groups' slacks, then the buses' surpluses."""
        units, surpluses = problem.units, problem.surpluses
        rows, scale = problem.rows[: problem.header.rows[0]], problem.header.scale[0]
        price, pairs = problem.header.price[0], problem.header.unit_pairs[0]
        count, paid, size = len(units), len(surpluses), rows.span
        moves, width = 2 * count, 2 * count + GROUPS + paid
        reach, slopes = _interleave(units.p_max, units.q_max), rows_of(problem.slopes, len(rows))
        share = _interleave(units.share_p, units.share_q)
        circle = np.square(reach / np.repeat(units.rating, 2))

        curve = (price + rows.multiplier[0]) * problem.nodes.loss_curve + problem.nodes.curvature
        np.add.at(curve, rows.node, rows.multiplier * rows.curve)
        hessian = np.zeros((width, width))
        flows = _node_flows(problem) * reach
        hessian[:moves, :moves] = np.einsum("n,nki,nkj->ij", curve, flows, flows)
        hessian[range(0, moves, 2), range(0, moves, 2)] += units.stiffness * units.p_max**2
        modes = problem.modes[: problem.header.modes[0]]
        directions = problem.directions[: len(modes)] * reach
        weights = (price + rows.multiplier[0]) * modes.loss_curve + modes.curvature
        hessian[:moves, :moves] += directions.T @ (weights[:, None] * directions)
        hessian[range(moves), range(moves)] += np.repeat(self.circle_price, 2) * circle + 1e-7 * scale
        slack_unit = np.concatenate([scale / problem.penalty, np.full(paid, size[0])])
        slope = _interleave(units.linear_p, units.linear_q) + price * slopes[0]
        cost = np.concatenate([slope * reach, np.full(GROUPS, scale), surpluses.price * size[0]])

        # Each block of rows reads  matrix @ unknowns ≤ bound. The first are the pairs of `native.units`.
        local, each = np.zeros((5, count, width)), np.arange(count)
        local[0, each, 2 * each], local[1:3, each, 2 * each], local[4, each, 2 * each] = (
            1.0,
            -units.tilt,
            -1.0,
        )
        local[1, each, 2 * each + 1], local[2, each, 2 * each + 1] = units.slope, -units.slope
        powers, ratings = (
            reach * share + _interleave(units.p_low, 0 * units.p_low),
            np.repeat(units.rating, 2),
        )
        radius = np.sqrt(np.square(powers / ratings).reshape(count, 2).sum(axis=1)) + 1e-12
        local[3, np.repeat(each, 2), np.arange(moves)] = reach * powers / ratings**2 / np.repeat(radius, 2)
        on_circle = 1 - radius + local[3, :, :moves] @ share
        ends = np.array(np.broadcast_arrays(1.0, 1 - units.tilt, 1 - units.tilt, on_circle, 0.0))
        local, local_bound = local[:pairs], (ends - local[:, :, :moves] @ share)[:pairs]
        limits = np.zeros((len(rows), width))
        limits[:, :moves] = slopes * reach
        limits[range(len(rows)), moves + rows.group] = -slack_unit[rows.group] * (elastic | (rows.group == 0))
        surplus = np.zeros((paid, width))
        surplus[:, :moves:2] = flows[surpluses.node, 0, ::2]
        surplus[:, moves + GROUPS :] = -size[0] * np.eye(paid)
        matrix = np.vstack([*local, limits / size[:, None], surplus / size[0], -np.eye(width)[moves:]])
        bound = np.concatenate(
            [*local_bound, -rows.value / size, -surpluses.value / size[0], np.zeros(width - moves)]
        )

        if (found := self.solve_qp(hessian / scale, cost / scale, matrix, bound)) is None:
            return False
        share, duals = share + found[0][:moves], np.maximum(found[1], 0) * scale
        multipliers = duals[pairs * count :][: len(rows)] / size
        if not elastic and (np.bincount(rows.group, multipliers, GROUPS) > problem.penalty)[1:].any():
            return False  # the slack is cheaper than holding the limit
        units.share_p, units.share_q = share[0::2], share[1::2]
        self.circle_price = duals[3 * count : 4 * count]
        rows.multiplier = multipliers
        surpluses.multiplier = duals[pairs * count + len(rows) :][:paid] / size[0]
        return True

    def solve_qp(
        self, hessian: Floats, cost: Floats, matrix: Floats, bound: Floats
    ) -> tuple[Floats, Floats] | None:
        """The least of ½ xᵀ hessian x + cost · x with matrix x ≤ bound, and its multipliers."""
        solver, lower = osqp.OSQP(), np.full(len(bound), -np.inf)
        solver.setup(csc_matrix(np.triu(hessian)), cost, csc_matrix(matrix), lower, bound, **_SETTINGS)
        result = solver.solve(raise_error=False)
        self.status = result.info.status
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            signal.raise_signal(signal.SIGINT)  # OSQP takes Ctrl-C for itself while it runs
        return (result.x, result.y) if self.status == "solved" else None


def _interleave(p: Floats, q: Floats) -> Floats:
    return np.column_stack([p, q]).ravel()


def _node_flows(problem: Subproblem) -> Floats:
    """nodes × (P, Q) × moves: each node's flow for a unit move of each unit."""
    nodes, moves = problem.nodes, 2 * len(problem.units)
    gains = np.column_stack([nodes.g_pp, nodes.g_pq, nodes.g_qp, nodes.g_qq]).reshape(-1, 2, 2)
    flows = np.zeros((len(nodes), 2, moves))
    flows[problem.header.shared[0] :] = np.eye(moves).reshape(moves // 2, 2, moves)
    for n, parent in reversed(list(enumerate(nodes.parent))[1:]):
        flows[parent] += gains[n] @ flows[n]
    return flows
