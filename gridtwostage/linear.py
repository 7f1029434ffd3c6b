"""Linear programs, on HiGHS. SciPy's copy of it prints to standard output, which would spoil `--json`."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Floats, Ints
from gridtwostage.errors import SolverError

# These programs take well under a second, so one that takes this long has stalled.
TIME_LIMIT_SECONDS = 60.0
# Presolving is the usual cause of a numerical failure, so a second attempt goes without it.
_ATTEMPTS: tuple[dict[str, Any], ...] = {}, {"presolve": "off"}


class Optimum(NamedTuple):
    cost: float
    x: Floats
    marginals: Floats  # of the cost in each row's bound; meaningless with whole unknowns


def solve_linear(
    name: str,
    cost: Floats,
    matrix: Any,
    rows: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    whole: Ints | None = None,
) -> Optimum:
    """`rows` and `bounds` hold the low ends and the high ones. An error names the program by `name`."""
    import highspy

    matrix = csr_array(matrix)

    def check(status: Any, step: str) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the {step} of {name}.")

    # HiGHS takes NaN without complaint, and may then report an optimum.
    if (
        not (np.isfinite(cost).all() and np.isfinite(matrix.data).all())
        or np.isnan(np.hstack([*rows, *bounds])).any()
    ):
        raise SolverError(f"Some figures of {name} are not finite, so HiGHS cannot solve it.")
    for options in _ATTEMPTS:
        solver = highspy.Highs()
        for option, value in ({"output_flag": False, "time_limit": TIME_LIMIT_SECONDS} | options).items():
            check(solver.setOptionValue(option, value), f"option {option}")
        check(solver.addVars(len(cost), *bounds), "bounds")
        check(solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost), "costs")
        starts = matrix.indptr[:-1]
        check(solver.addRows(matrix.shape[0], *rows, matrix.nnz, starts, matrix.indices, matrix.data), "rows")
        for unknown in [] if whole is None else whole.tolist():
            check(solver.changeColIntegrality(unknown, highspy.HighsVarType.kInteger), "whole unknowns")
        ran, status = solver.run(), solver.getModelStatus()
        if ran != highspy.HighsStatus.kError and status == highspy.HighsModelStatus.kOptimal:
            found = solver.getSolution()
            return Optimum(solver.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual))
        if status == highspy.HighsModelStatus.kTimeLimit:
            break
    raise SolverError(f"HiGHS could not solve {name}: {solver.modelStatusToString(status).lower()}.")


# Unknowns, and the factor on each.
Term = tuple[Ints, Floats | float]


class LinearProgram:
    """Built from blocks of unknowns and of rows, which are known by their numbers."""

    def __init__(self, name: str) -> None:
        self.name, self.width, self.height = name, 0, 0
        self._unknowns, self._ends, self._entries = list[Floats](), list[Floats](), list[Floats]()

    def unknowns(self, cost: Floats, low: Floats | float = 0.0, high: Floats | float = np.inf) -> Ints:
        self._unknowns.append(np.array(np.broadcast_arrays(cost, low, high), float))
        self.width += len(cost)
        return np.arange(self.width - len(cost), self.width)

    def between(self, low: Floats | float, high: Floats | float, *terms: Term) -> Ints:
        """Rows that hold the sum of the terms. One for each unknown of the first, or for each end."""
        self._ends.append(np.array(np.broadcast_arrays(low, high, terms[0][0] if terms else 0)[:2], float))
        rows = self.height + np.arange(self._ends[-1].shape[1])
        self.height += len(rows)
        self.add(rows, *terms)
        return rows

    def equal(self, value: Floats | float, *terms: Term) -> Ints:
        return self.between(value, value, *terms)

    def at_most(self, value: Floats | float, *terms: Term) -> Ints:
        return self.between(-np.inf, value, *terms)

    def add(self, rows: Ints, *terms: Term) -> None:
        self._entries += [np.array(np.broadcast_arrays(factor, rows, own), float) for own, factor in terms]

    def solve(self) -> Optimum:
        (cost, low, high), ends, (factors, *at) = map(np.hstack, (self._unknowns, self._ends, self._entries))
        matrix = csr_array((factors, tuple(np.int32(at))), shape=(self.height, self.width))  # type: ignore[arg-type]
        return solve_linear(self.name, cost, matrix, (ends[0], ends[1]), (low, high))
