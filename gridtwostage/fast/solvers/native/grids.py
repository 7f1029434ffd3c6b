"""What the solver asks of a grid. Each step has a form for a tree and one for nodes, chosen at compiling."""

from typing import Any

from gridtwostage.compiled.jit import by_first_type
from gridtwostage.fast.solvers.native import on_nodes, on_tree
from gridtwostage.grid.nodal.system import System
from gridtwostage.grid.radial.sweeps import Tree


def _step(name: str) -> Any:
    return by_first_type({Tree: getattr(on_tree, name), System: getattr(on_nodes, name)})


add_demand, set_loads, run_flow = _step("add_demand"), _step("set_loads"), _step("run_flow")
move_stepped_devices, stepped_gradients = _step("move_stepped_devices"), _step("stepped_gradients")
import_and_losses = _step("import_and_losses")
lagrangian_gradient, linearise = _step("lagrangian_gradient"), _step("linearise")
