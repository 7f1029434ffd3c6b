"""The working set: which of the feeder's many limits are rows of the subproblem."""

from gridtwostage.arrays import Records
from gridtwostage.compiled.jit import inner, routine
from gridtwostage.fast.slot import TIGHT, SolverConstants
from gridtwostage.fast.solvers.native.dense import entry, set_entry
from gridtwostage.fast.solvers.native.subproblem import LINE_GROUP, LOOSE_GROUP, TIGHT_GROUP, Subproblem
from gridtwostage.fast.solvers.native.workspace import SolverLayout
from gridtwostage.problem.promise import overload

_KINDS = 5  # below and above each band, and overload
# What counts as a large change of a row: pu² for a voltage, a share of the rating for a line.
_VOLTAGE_SIZE, _LINE_SIZE = 0.01, 0.2
_FIRST_ROWS, _SPARE_ROWS, _IDLE_SLOTS = 15, 4, 200
# An active row is worth this share of the scale for each unit. Where a limit cannot be kept, the penalty
# leaves more than that on every row, so it must also be worth this share of the largest.
_ACTIVE, _BESIDE_LARGEST = 1e-6, 1e-3


@inner
def read_limit(constants: SolverConstants, row: Records, state: Records, limits: Records) -> None:
    """Set the row's value from the power flow and this slot's limits."""
    bus, limit = state[row.terminal], limits[row.terminal]
    if row.group == LINE_GROUP:
        row.per_rating_squared = limit.per_rating_squared
        row.curve = limit.per_rating_squared if row.node > 0 else 0.0
        row.value = constants.inset + overload(bus.p, bus.q, limit.per_rating_squared)
    elif row.group == TIGHT_GROUP:
        row.value = constants.inset + (bus.v - limit.tight_high if row.side > 0 else limit.tight_low - bus.v)
    else:
        row.value = constants.inset + (bus.v - limit.loose_high if row.side > 0 else limit.loose_low - bus.v)


@routine
def group_slack(constants: SolverConstants, problem: Subproblem, group: int) -> float:
    """The least slack that the group's rows need. One within the leeway is none."""
    slack = 0.0
    for j in range(problem.header[0].rows):
        if problem.rows[j].group == group:
            slack = max(slack, problem.rows[j].value)
    return slack if slack > constants.leeway else 0.0


@routine
def add_broken_limits(
    constants: SolverConstants,
    limits: Records,
    layout: SolverLayout,
    state: Records,
    problem: Subproblem,
    band: int,
) -> int:
    """Add the worst limits that the rows so far do not cover. Returns how many, or −1 if there is no room."""
    header, candidates, sites = problem.header[0], layout.candidates, layout.sites
    loose, line = _widening(constants, problem, LOOSE_GROUP), _widening(constants, problem, LINE_GROUP)
    tight = _widening(constants, problem, TIGHT_GROUP) if band == TIGHT else 1e9
    for k in range(len(candidates)):
        candidates[k].excess = 0.0
    for n in range(1, len(state)):
        bus, limit, first = state[n], limits[n], _KINDS * sites[n].zone
        loose_low, loose_high = limit.loose_low - loose, limit.loose_high + loose
        tight_low, tight_high = limit.tight_low - tight, limit.tight_high + tight
        # The narrower of the widened bands is the one to add: it keeps the other too.
        if bus.v < max(loose_low, tight_low):
            kind = 2 if tight_low > loose_low else 0
            _propose(candidates[first + kind], n, (max(loose_low, tight_low) - bus.v) / _VOLTAGE_SIZE)
        elif bus.v > min(loose_high, tight_high):
            kind = 3 if tight_high < loose_high else 1
            _propose(candidates[first + kind], n, (bus.v - min(loose_high, tight_high)) / _VOLTAGE_SIZE)
        excess = overload(bus.p, bus.q, limit.per_rating_squared) - line
        if excess > 0:
            _propose(candidates[first + 4], n, excess / _LINE_SIZE)
    added = 0
    # Many zones break together and few limits then bind, so about as many are added as are active.
    active, least = 0, _least_worth(problem)
    for j in range(header.rows):
        active += problem.rows[j].multiplier * problem.rows[j].span > least
    most = min(3 + len(problem.units) // 4, _FIRST_ROWS + active)
    while added < most:
        worst = 0
        for k in range(len(candidates)):
            if candidates[k].excess > candidates[worst].excess:
                worst = k
        if candidates[worst].excess == 0:
            break
        if header.rows == len(problem.rows) and not _drop_idlest(problem, 1):
            return -1
        row, kind = problem.rows[header.rows], worst % _KINDS
        row.terminal, row.side, row.idle, row.multiplier = (
            candidates[worst].terminal,
            2 * (kind % 2) - 1,
            0,
            0.0,
        )
        row.group = LINE_GROUP if kind == 4 else TIGHT_GROUP if kind >= 2 else LOOSE_GROUP
        row.node = sites[row.terminal].node if kind == 4 else 0
        row.span, row.curve = _LINE_SIZE if kind == 4 else _VOLTAGE_SIZE, 0.0
        row.has_slopes = 0
        read_limit(constants, row, state, limits)
        candidates[worst].excess = 0.0
        header.rows += 1
        added += 1
    return added


@inner
def _widening(constants: SolverConstants, problem: Subproblem, group: int) -> float:
    return group_slack(constants, problem, group) + constants.leeway - constants.inset + 2e-12


@inner
def _propose(candidate: Records, terminal: int, excess: float) -> None:
    if excess > candidate.excess:
        candidate.excess, candidate.terminal = excess, terminal


@routine
def _least_worth(problem: Subproblem) -> float:
    """A row is active if its multiplier times its span is more."""
    header = problem.header[0]
    least = _ACTIVE * header.scale / (len(problem.units) + 1)
    for j in range(1, header.rows):
        least = max(least, _BESIDE_LARGEST * problem.rows[j].multiplier * problem.rows[j].span)
    return least


@inner
def age_rows(problem: Subproblem) -> None:
    """Keep the rows that were active lately, since the next slot is likely to need them."""
    header, idle, least = problem.header[0], 0, _least_worth(problem)
    for j in range(1, header.rows):
        row = problem.rows[j]
        row.idle = 0 if row.multiplier * row.span > least else row.idle + 1
        idle += row.idle > 0
    spare = _SPARE_ROWS + (header.rows - idle) // 2
    while _drop_idlest(problem, 1 if idle > spare else _IDLE_SLOTS):
        idle -= 1


@routine
def _drop_idlest(problem: Subproblem, at_least: int) -> bool:
    header, rows, idlest = problem.header[0], problem.rows, 0
    for j in range(1, header.rows):
        if rows[j].idle > rows[idlest].idle:
            idlest = j
    if rows[idlest].idle < at_least:
        return False
    header.rows -= 1
    rows[idlest] = rows[header.rows]
    for i in range(problem.slopes.shape[1]):
        set_entry(problem.slopes, idlest, i, entry(problem.slopes, header.rows, i))
    return True
