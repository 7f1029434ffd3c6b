"""The arrays that the compiled fast stage works in."""

from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints, Records, record_type, records
from gridtwostage.fast.slot import Terms, make_terms
from gridtwostage.fast.solvers.native.subproblem import Scratch, Subproblem, make_subproblem, unit_tree
from gridtwostage.grid.radial.sweeps import Tree, make_tree
from gridtwostage.problem.scenario import Model, Scenario

# A zone is the buses that lie nearest to one node of the units' tree. Its limits are much alike.
_SITE = record_type("generated_p generated_q", "node zone")
_INJECTED = record_type("", "entry bus")
_CANDIDATE = record_type("excess", "bus")
# `patience` is the rounds after which a slot may stop with a wider gap. `doubt` is why it handed over.
_PROGRESS = record_type("gap damping turn", "rounds patience exact certify doubt")


class Layout(NamedTuple):
    sites: Records  # one per bus
    unit_buses: Ints
    injected: Records  # the entries of z that are power at a bus
    unit_lines: Ints  # the lines with a unit beyond them
    gradient_lines: Ints  # the lines on which the Lagrangian's gradient is needed
    candidates: Records  # zone × kind of limit
    progress: Records


class Workspace(NamedTuple):
    terms: Terms
    tree: Tree
    layout: Layout
    # One for each band, since each warm-starts from its own last slot.
    problems: tuple[Subproblem, Subproblem]
    scratches: tuple[Scratch, Scratch]


def make_workspace(scenario: Scenario, model: Model) -> Workspace:
    feeder, terms, units = scenario.feeder, make_terms(scenario), unit_tree(scenario)
    sites = records(len(feeder), _SITE)
    sites.generated_p, sites.generated_q = feeder.generation
    zone, needed = units.node_of_line.copy(), units.node_of_line > 0
    needed[scenario.slow.buses] = True
    for n in range(1, len(feeder)):
        zone[n] = zone[n] or zone[feeder.parent[n]]
    for n in range(len(feeder) - 1, 0, -1):
        needed[feeder.parent[n]] |= needed[n]
    needed |= model == "socp"
    sites.node, sites.zone = units.node_of_line, zone
    injected = records(len(scenario.slow.injected), _INJECTED)
    injected.entry, injected.bus = scenario.slow.injected, scenario.slow.buses
    progress = records(1, _PROGRESS)
    progress.patience = 8
    progress.exact, progress.certify = model != "ldf", model == "socp"
    layout = Layout(
        sites,
        scenario.fast.buses,
        injected,
        np.flatnonzero(units.node_of_line).copy(),
        np.flatnonzero(needed[1:]) + 1,
        records(5 * len(units.nodes), _CANDIDATE),
        progress,
    )
    penalty: Floats = np.array([0.0, terms.loose_penalty, terms.tight_penalty, terms.line_penalty])
    tree = Tree(*(part.view(np.recarray) for part in make_tree(feeder)))
    loose, tight = (make_subproblem(scenario, units, penalty) for _ in range(2))
    return Workspace(terms, tree, layout, (loose[0], tight[0]), (loose[1], tight[1]))


def reset_workspace(work: Workspace) -> None:
    work.tree.state.v[0] = 0.0
    for problem in work.problems:
        problem.header.rows, problem.units.share_p, problem.units.share_q = 1, 1.0, 0.0
