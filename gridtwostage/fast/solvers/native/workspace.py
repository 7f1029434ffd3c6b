"""The arrays that the compiled fast stage works in."""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints, Records, record_type, records
from gridtwostage.compiled.bundles import bundle
from gridtwostage.compiled.lanes import WIDTH, aligned
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.fast.slot import SolverConstants, make_constants
from gridtwostage.fast.solvers.native.subproblem import Scratch, Subproblem, make_subproblem, unit_tree
from gridtwostage.grid.nodal.losses import loss_shape
from gridtwostage.grid.nodal.system import System, make_system
from gridtwostage.grid.radial.sweeps import Tree, make_tree
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import MODELS, ModelName

Grid = Tree | System
# A zone is the terminals on one phase that lie nearest to one node of the units' tree. Its limits are alike.
_SITE = record_type("generated_p generated_q", "node zone")
_INJECTED = record_type("", "entry connection_point")
_CANDIDATE = record_type("excess", "terminal")
# `patience` is the rounds after which a slot may stop with a wider gap. `failure` is why it handed over.
# A `rough` round gives no answer, and only places a rough subproblem.
_PROGRESS = record_type("gap damping turn", "band rounds rough patience exact certify failure")


@bundle
class SolverLayout(NamedTuple):
    sites: Records  # one per terminal
    unit_sites: Records  # see `FastUnits.sites`
    injected: Records  # the entries of z that are power at a bus
    # And those that are a stepped device's position, with that device as the `connection_point`.
    switched: Records
    energy_prices: Ints  # and the prices of the strips' energy
    unit_lines: Ints  # on a tree: the lines with a unit beyond them
    gradient_lines: Ints  # and those on which the Lagrangian's gradient is needed
    row_prices: Floats  # and for a block of rows, the derivatives in each bus's v, P and Q
    candidates: Records  # zone × kind of limit
    progress: Records


@bundle
class Workspace(NamedTuple):
    constants: SolverConstants
    grid: Grid
    layout: SolverLayout
    # One for each band, since each warm-starts from its own last slot.
    problems: tuple[Subproblem, Subproblem]
    scratches: tuple[Scratch, Scratch]


def make_workspace(scenario: Scenario, model: ModelName, *, floors: bool = False) -> Workspace:
    """With `floors`, a PV unit may be given a least output."""
    feeder, constants, slow, buses = (
        scenario.feeder,
        make_constants(scenario),
        scenario.slow,
        scenario.fast.buses.tolist(),
    )
    units, sites = unit_tree(feeder.parent, buses, scenario.fast.solar), records(len(feeder), _SITE)
    zone, needed = units.node_of_line.copy(), units.node_of_line > 0
    needed[slow.buses] = True
    switched = records(len(scenario.switched), _INJECTED)
    switched.entry, switched.connection_point = list(scenario.switched), list(scenario.switched.values())
    for stepped in (feeder.stepped_devices[s] for s in switched.connection_point):
        needed[[feeder.index[stepped.bus], feeder.index[stepped.other_bus or stepped.bus]]] = True
    for n in range(1, len(zone)):
        zone[n] = zone[n] or zone[feeder.parent[n]]
    for n in range(len(zone) - 1, 0, -1):
        needed[feeder.parent[n]] |= needed[n]
    needed |= MODELS[model].is_relaxed
    zones = np.column_stack([zone[feeder.terminals.bus], feeder.terminals.phase])
    sites.zone = np.unique(zones, axis=0, return_inverse=True)[1]
    injected, progress = records(len(slow.injected), _INJECTED), records(1, _PROGRESS)
    injected.entry, progress.patience = slow.injected, 8
    injected.connection_point = feeder.demand_columns(slow.connection_points)
    progress.exact, progress.certify = not MODELS[model].is_linear, MODELS[model].is_relaxed
    lines = np.flatnonzero(units.node_of_line).copy(), np.flatnonzero(needed[1:]) + 1
    candidates = records(5 * (sites.zone.max() + 1), _CANDIDATE)
    layout = SolverLayout(
        sites,
        scenario.fast.sites,
        injected,
        switched,
        slow.entries_of(ENERGY_PRICE),
        *lines,
        aligned(len(feeder.buses), 3, WIDTH),
        candidates,
        progress,
    )
    grid: Grid
    if nodal := feeder.nodal:
        grid, shape = (
            make_system(nodal, scenario.connection_points),
            loss_shape(nodal, scenario.connection_points, len(injected)),
        )
        # The zones follow the lines, but in the subproblem only their buses join the units.
        units = unit_tree(np.zeros(len(feeder.buses), np.int64), buses, scenario.fast.solar)
    else:
        grid, shape = make_tree(scenario.tree), None
        sites.node, (sites.generated_p, sites.generated_q) = units.node_of_line, feeder.generation
    grid.position_arrays.stepped_devices["wanted"] = (
        np.nan if (held := scenario.stepped_positions(slow.idle)) is None else held
    )
    penalty: Floats = np.array(
        [0.0, constants.loose_penalty, constants.tight_penalty, constants.line_penalty]
    )
    loose, tight = (make_subproblem(scenario, units, penalty, shape, floors) for _ in range(2))
    return Workspace(constants, grid, layout, (loose[0], tight[0]), (loose[1], tight[1]))


def reset_workspace(work: Workspace) -> None:
    work.grid.state["v"][0] = 0.0
    for problem in work.problems:
        problem.header.rows, problem.units.share_p, problem.units.share_q = 1, 1.0, 0.0
        problem.rows.has_slopes = problem.header.learnt = 0
