"""The small convex problem that is left when the grid is linearised about some set-points.

With Δ the units' move, and Δf_n the part of it that flows through node n of their tree:

    minimise    price · row_0(Δ) + linear · Δ + ½ Σ curvature_n |Δf_n|² + Σ penalty · slack + the units' kinks
    subject to  row_j(Δ) ≤ the slack of its group,   slack ≥ 0,   equation (7) for each unit

Row 0 is the import beyond a kink of its cost, such as the block. It curves by `loss_curve` on every node, and
its slack costs the step in price there (see `pricing`). The other rows are the voltage and line limits found
to matter; a line's curves on one node. A nodal grid has no such tree: its losses curve on each unit alone,
and along a few modes, each a direction in Δ.
"""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints, Records, record_type, records
from gridtwostage.compiled.bundles import bundle
from gridtwostage.compiled.jit import inner
from gridtwostage.compiled.lanes import WIDTH, Lanes, aligned, blocks_for, table
from gridtwostage.fast.slot import SolverConstants
from gridtwostage.fast.solvers.native.dense import entry, set_entry
from gridtwostage.fast.solvers.native.units import STRIP, WEDGE
from gridtwostage.grid.nodal.losses import LossShape
from gridtwostage.problem.scenario import Scenario

DEVIATION, LOOSE_GROUP, TIGHT_GROUP, LINE_GROUP = range(4)
GROUPS = 4
# Where a solve starts: afresh, at the last optimum with new rows added, or at it with the same rows.
COLD, NEW_ROWS, SAME_ROWS = range(3)

# The rows of `Scratch.by_row`: two to work in, and for each group the ones that mark its members.
VALUES, WEIGHTS, MEMBERS = range(3)

# See `units` for the shares and the limits. `per_square` is 1 / rating².
# `connection_point` is the unit's entry among the grid's demands.
_UNIT = record_type(
    "rating per_square q_per_p q_at_zero tilt p_max q_max slope share_p share_q p q linear_p linear_q "
    "last_p last_q step_p step_q pivot_p pivot_q lower residual_p residual_q own_curve "
    "p_low price stiffness price_per_size target",
    "index connection_point feasible_set",
)
# Lines that carry the same units' power share a node. Unit i is node `shared + i`, and the
# units below a node are first..last − 1. A node's flow is taken at its far end, and the 2 × 2 gain g
# is what reaches its parent after the lines' losses. A unit's `stiffness` is a curvature in P alone.
_NODE = record_type(
    "g_pp g_pq g_qp g_qq loss_curve curvature stiffness move_p move_q weight_p weight_q "
    "c_pp c_pq c_qq m_pp m_pq m_qp m_qq a_p a_q y_p y_q",
    "parent first last",
)
_ROW = record_type(
    "value curve span multiplier per_rating_squared", "group terminal side node idle has_slopes"
)
_MODE = record_type("loss_curve curvature weight")
# Modes beside those of the losses: see `secant.py`, and for the limits that curve most.
LEARNT_MODES, _TURNING_MODES = 6, 4
# A price on what some units deliver beyond a level: the PV units of a bus beyond its load, or a strip.
_SURPLUS = record_type("value multiplier price", "node")
# An import at which its price rises by `step`, from `low` to `high`.
_KINK = record_type("mw step low high", "kind")
# One inequality c ≤ 0 as the interior-point method sees it: c + gap = 0 with gap × dual → 0.
_PAIR = record_type("gap dual per_gap per_dual residual push d_gap d_dual")
# `precision` is the duality gap at which a solve ends, and `again` that from which one with the same rows
# starts, as shares of the scale. The units are `separate` if no node that joins two of them has a weight.
_HEADER = record_type(
    "scale price precision again",
    "kink kinks separate rows shared start unit_pairs losses_apart modes loss_modes learnt",
)


@bundle
class Subproblem(NamedTuple):
    header: Records
    units: Records
    nodes: Records
    rows: Records
    surpluses: Records
    kinks: Records  # of the cost of the import; see `pricing`
    penalty: Floats  # of each group
    slopes: Floats  # a table (see `lanes.py`): each row's gradient in (p, q) of each unit, at Δ = 0
    modes: Records
    directions: Floats  # of the modes: a plain matrix, with the entries of `slopes`


@bundle
class Scratch(NamedTuple):
    """The interior-point method's state, in shares."""

    pairs: Records
    slopes: Floats  # a table of the rows, and then of the modes
    responses: Floats  # the inverse Hessian times each row of `slopes`; the last block is for `step`
    at_nodes: Floats  # for a block of those: the nodes' flows and prices, in p and in q
    schur: Floats
    lower: Floats
    pivots: Floats
    by_row: Floats  # see `VALUES`
    step: Floats
    spare: Floats  # like `step`


class UnitTree(NamedTuple):
    nodes: Records
    order: Ints  # the scenario's fast units, so that every node's are together
    node_of_line: Ints  # 0 where no unit lies beyond the line
    node_of_bus: dict[int, int]  # the node that holds just the solar units on a bus


def unit_tree(parent: Ints, buses: list[int], solar: int) -> UnitTree:
    """The first `solar` of the units are wedges."""
    paths = [_path(parent, bus) for bus in buses]
    order = sorted(range(len(buses)), key=lambda unit: (paths[unit], unit >= solar))
    beyond: dict[int, tuple[int, int]] = {}
    on_bus: dict[int, tuple[int, int]] = {}
    for place, unit in enumerate(order):
        for spans, keys in ((beyond, paths[unit]), (on_bus, [buses[unit]] * (unit < solar))):
            for key in keys:
                spans[key] = (spans.get(key, (place, 0))[0], place + 1)
    shared = {span for span in (*beyond.values(), *on_bus.values()) if span[1] - span[0] > 1}
    spans_of_nodes = [
        (-1, len(buses) + 1),
        *sorted(shared, key=lambda span: (span[0], -span[1])),
        *((place, place + 1) for place in range(len(buses))),
    ]
    number = {span: node for node, span in enumerate(spans_of_nodes)}
    nodes = records(len(spans_of_nodes), _NODE)
    nodes.first, nodes.last = np.array(spans_of_nodes).T
    enclosing = [spans_of_nodes[0]]
    for span in sorted(spans_of_nodes[1:], key=lambda span: (span[0], -span[1])):
        while enclosing[-1][1] < span[1]:
            enclosing.pop()
        nodes.parent[number[span]] = number[enclosing[-1]]
        enclosing.append(span)
    node_of_line = np.zeros(len(parent), np.int64)
    node_of_line[list(beyond)] = [number[span] for span in beyond.values()]
    node_of_bus = {bus: number[span] for bus, span in on_bus.items()}
    return UnitTree(nodes, np.array(order, np.int64), node_of_line, node_of_bus)


def _path(parent: Ints, bus: int) -> list[int]:
    lines = []
    while bus > 0:
        lines.append(bus)
        bus = int(parent[bus])
    return lines[::-1]


def make_subproblem(
    scenario: Scenario, tree: UnitTree, penalty: Floats, shape: LossShape | None, floors: bool
) -> tuple[Subproblem, Scratch]:
    count, fast, order = len(tree.order), scenario.fast, tree.order
    # At most 2 rows per unit and one per group can be active; the rest is room to search in.
    capacity = 3 * count + 32
    units = records(count, _UNIT)
    units.index, units.share_p = order, 1.0
    units.connection_point = scenario.feeder.demand_columns(scenario.connection_points)[
        len(scenario.slow.injected) + order
    ]
    units.rating, units.q_per_p = fast.rating_mva[order], fast.q_per_p[order]
    units.per_square = 1 / np.square(units.rating)
    units.q_at_zero, units.feasible_set = (
        fast.q_at_zero_mvar[order],
        np.where(order < fast.solar, WEDGE, STRIP),
    )
    units.tilt = (units.q_at_zero == 0) & (units.feasible_set == WEDGE)
    paid = tree.node_of_bus if scenario.prices.pv_surplus > 0 else {}
    units.price_per_size = scenario.price_scale / np.maximum(fast.size_mw[order], 1e-12)
    # The strips' come last, in their own order.
    kinks = [*paid.values(), *(len(tree.nodes) - count + np.argsort(order)[fast.solar :])]
    surpluses = records(len(kinks), _SURPLUS)
    surpluses.node, surpluses.price = kinks, scenario.prices.pv_surplus
    header, size_mw = records(1, _HEADER), fast.size_mw.sum() or scenario.power_scale_mw
    header.scale = scenario.price_scale * size_mw
    header.separate = shape is not None and all(node >= len(tree.nodes) - count for node in kinks)
    header.unit_pairs = 4 if units.tilt.all() and not floors else 5
    header.rows, header.shared = 1, len(tree.nodes) - count
    rows = records(capacity, _ROW)
    rows.span[0] = 0.3 * size_mw
    slopes = table(capacity, 2 * count)
    pairs = records(header.unit_pairs[0] * count + GROUPS + 2 * len(kinks) + capacity, _PAIR)
    directions = np.zeros((0, 2 * count))
    if shape is not None:
        units.own_curve, header.loss_modes = 2 * shape.own[order], 2 * len(shape.modes)
        # The real and the imaginary part of modes · (p − j q), as pairs of factors on p and q.
        modes = shape.modes[:, order]
        # The last two rows are room for `learn_curvature`.
        spare = np.zeros((LEARNT_MODES + _TURNING_MODES + 2, count))
        directions = np.ascontiguousarray(np.concatenate([modes, -1j * modes, spare])).view(float)
    size, modes = capacity + len(directions), records(max(len(directions) - 2, 0), _MODE)
    size = WIDTH * blocks_for(size)
    scratch = Scratch(
        pairs,
        table(size, 2 * count),
        table(size + WIDTH, 2 * count),
        aligned(len(tree.nodes), 4, WIDTH),
        table(size, size),
        table(size, size),
        np.zeros(size),
        aligned(MEMBERS + GROUPS, size),
        *np.zeros((2, 2 * count)),
    )
    return (
        Subproblem(
            header,
            units,
            tree.nodes.copy(),
            rows,
            surpluses,
            records(4, _KINK),
            penalty.copy(),
            slopes,
            modes,
            directions,
        ),
        scratch,
    )


@inner
def set_curvature(
    part: Records, rest: float, constants: SolverConstants, header: Records, damping: float
) -> None:
    """Of a node or a mode whose `loss_curve` is set. `rest` is the Lagrangian's beyond that of the losses."""
    part.curvature = rest + damping * (abs(rest) + constants.price_scale * part.loss_curve)
    if header.losses_apart:
        part.curvature += max(header.price, constants.loss_price) * part.loss_curve
        part.loss_curve = 0.0


@inner
def take_from_linear(problem: Subproblem, j: int, multiplier: float) -> None:
    """The units' `linear` begins as the Lagrangian's gradient, and keeps what the rows do not explain."""
    for i in range(len(problem.units)):
        problem.units[i].linear_p -= multiplier * entry(problem.slopes, j, 2 * i)
        problem.units[i].linear_q -= multiplier * entry(problem.slopes, j, 2 * i + 1)


@inner
def set_slope(problem: Subproblem, j: int, i: int, p: float, q: float) -> None:
    """Of row j, in unit i."""
    set_entry(problem.slopes, j, 2 * i, p)
    set_entry(problem.slopes, j, 2 * i + 1, q)


@inner
def upward(node: Records, p: Lanes, q: Lanes) -> tuple[Lanes, Lanes]:
    """A flow through the node, as its parent sees it."""
    return node.g_pp * p + node.g_pq * q, node.g_qp * p + node.g_qq * q


@inner
def downward(node: Records, p: Lanes, q: Lanes) -> tuple[Lanes, Lanes]:
    """A price on the parent's flow, as the node sees it."""
    return node.g_pp * p + node.g_qp * q, node.g_pq * p + node.g_qq * q


@inner
def row_blocks(problem: Subproblem) -> int:
    """Of the rows and the modes, in `Scratch.slopes`."""
    return blocks_for(problem.header[0].rows + problem.header[0].modes)


@inner
def first_pairs(problem: Subproblem) -> tuple[int, int, int]:
    """Where the groups' slacks, the surpluses (slack, then row) and the rows start among the pairs."""
    groups = problem.header[0].unit_pairs * len(problem.units)
    return groups, groups + GROUPS, groups + GROUPS + 2 * len(problem.surpluses)
