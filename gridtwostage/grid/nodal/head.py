"""The head of the feeder, where the loads' own voltage level begins, and the power that passes it."""

import math

import numpy as np

from gridtwostage.arrays import Complexes, Ints
from gridtwostage.caching import cache_by_owner
from gridtwostage.compiled.jit import inner
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.nodal.ports import port_current
from gridtwostage.grid.nodal.system import VOLTAGES, System

PHASES = 3
# Base voltages within this share of each other are one level.
_SAME_LEVEL = 0.05


def head_bus(feeder: NodalFeeder) -> int:
    """On a street it is the transformer's low side."""
    loads_beyond = np.bincount(feeder.loads.bus, minlength=len(feeder.buses))
    for bus in range(len(feeder.buses) - 1, 0, -1):
        loads_beyond[feeder.parent[bus]] += loads_beyond[bus]
    bus, kv = int(np.flatnonzero(loads_beyond == loads_beyond[0])[-1]), feeder.base_kv
    while bus and math.isclose(kv[feeder.parent[bus]], kv[bus], rel_tol=_SAME_LEVEL):
        bus = int(feeder.parent[bus])
    return bus


@cache_by_owner
def head_conductors(feeder: NodalFeeder) -> Ints:
    """A row for each live conductor that leaves the head: its terminal, and its phase counted from 0."""
    leaving = np.flatnonzero(feeder.terminals.line_start == head_bus(feeder))
    senders = feeder.terminal_maps.sender[leaving]
    phases = feeder.nodes.number[senders] - 1
    return np.column_stack([leaving, phases])[feeder.nodes.is_phase[senders] & (phases < PHASES)]


@inner
def head_power(system: System, conductors: Ints, found: Complexes) -> None:
    """Add each phase's MW and Mvar to `found`: into the conductors, and into what is at the head itself."""
    voltage, counted = system.at_nodes[VOLTAGES], 0
    for n in range(len(conductors)):
        conductor, phase, current = system.conductors[conductors[n, 0]], conductors[n, 1], 0j
        for k in range(conductor.first, conductor.last):
            current += system.entries[k].y * voltage[system.entries[k].column]
        for k in range(0 if counted >> phase & 1 else len(system.links)):
            link = system.links[k]
            if conductor.sender in (link.a, link.b):
                current += port_current(system, k) * (1 if link.a == conductor.sender else -1)
        found[phase] += voltage[conductor.sender] * current.conjugate()
        counted |= 1 << phase
