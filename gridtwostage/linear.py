"""Linear programs, on HiGHS. SciPy's copy of it prints to standard output, which would spoil `--json`."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Floats, Ints


class Optimum(NamedTuple):
    cost: float
    x: Floats
    marginals: Floats  # of the cost in each row's bound; meaningless with whole unknowns


def solve_linear(
    cost: Floats,
    matrix: Any,
    rows: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    whole: Ints | None = None,
) -> Optimum | None:
    """`rows` and `bounds` hold the low ends and the high ones. None if there is no optimum."""
    import highspy

    solver, matrix = highspy.Highs(), csr_array(matrix)
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(cost), *bounds)
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    solver.addRows(matrix.shape[0], *rows, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    for unknown in [] if whole is None else whole.tolist():
        solver.changeColIntegrality(unknown, highspy.HighsVarType.kInteger)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    found = solver.getSolution()
    return Optimum(solver.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual))
