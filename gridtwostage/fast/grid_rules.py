"""Units that may not take power while the site imports, or not deliver while it exports.

Such a rule is not convex. So a slot that breaks one is solved again with those units held to the side that
they are always allowed. If the site then has power to spare, or lacks some, it is solved a third time, with
the units free and the import kept on that side of zero.
"""

import math
from typing import Any

from gridtwostage.compiled.jit import inner
from gridtwostage.fast.slot import ANSWERED, Answers, Request, import_bounds
from gridtwostage.problem.connection import ANY_FLOW, EXPORTING, IMPORTING, NEITHER

# In leeways of the connection. The solver aims two of them inside a limit, and may miss that by one.
_ROOM = 3.0


@inner
def solve_within_rules(solve: Any, work: Any, request: Request, row: int, answers: Answers, band: int) -> int:
    outcome = solve(work, request, row, answers, band)
    connection, summary = request.connection[0], answers.summary[band]
    if not connection["has_rules"] or outcome != ANSWERED or not summary.solved:
        return outcome
    mode = _broken_side(request, row, answers, band)
    if mode == ANY_FLOW:
        return outcome
    enough, answers.enough[0], connection["mode"] = answers.enough[0], math.inf, NEITHER
    outcome = solve(work, request, row, answers, band)
    side = 1 if mode == EXPORTING else -1
    if outcome == ANSWERED and _direction(request, row, summary.import_mw) != side:
        connection["mode"] = mode
        outcome = solve(work, request, row, answers, band)
    answers.enough[0], connection["mode"] = enough, ANY_FLOW
    return outcome


@inner
def _broken_side(request: Request, row: int, answers: Answers, band: int) -> int:
    """The mode in which the units that break their rule could do as they wish, or ANY_FLOW if none does."""
    flow, first = (
        _direction(request, row, answers.summary[band].import_mw),
        answers.p_mw.shape[1] - len(request.ranges),
    )
    for n in range(len(request.ranges)):
        own, p = request.ranges[n], answers.p_mw[band, first + n]
        if p < 0 and not own["may_import"] and flow > 0:
            return EXPORTING
        if p > 0 and not own["may_export"] and flow < 0:
            return IMPORTING
    return ANY_FLOW


@inner
def _direction(request: Request, row: int, import_mw: float) -> int:
    """1 if the site imports and −1 if it exports. What a limit's margin makes it import is neither."""
    least, most = import_bounds(request, row)
    flow, room = import_mw - min(max(least, 0.0), most), _ROOM * request.connection[0]["leeway_mw"]
    return 1 if flow > room else -1 if flow < -room else 0
