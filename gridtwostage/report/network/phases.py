"""Which phase each voltage is drawn with."""

import numpy as np

from gridtwostage.arrays import Bools, Ints
from gridtwostage.grid.base import BaseFeeder


def drawn_phases(feeder: BaseFeeder) -> Ints:
    """For each voltage. It is 0 for the substation, and on a balanced model.

    The legs of a split-phase secondary are numbered 1 and 2 on any phase, so they take that of their
    transformer. A voltage between phases goes by the first of 1-2, 2-3 and 3-1.
    """
    terminals = feeder.terminals
    phase, bus = terminals.phase[: terminals.own].copy(), terminals.bus[: terminals.own]
    if not (feeder.has_phases and feeder.nodal):
        return phase
    between = _between_phases(feeder)
    second = feeder.nodal.nodes.number[feeder.nodal.terminal_maps.across[: terminals.own, 1]]
    phase[between & (phase == 1) & (second == 3)] = 3
    for n in np.flatnonzero((np.bincount(bus)[bus] < 3) & ~between).tolist():
        if 0 < (before := terminals.upstream[n]) < n:
            phase[n] = phase[before]
    return phase


def phase_title(feeder: BaseFeeder, phase: int, members: Ints) -> str:
    """For the voltages `members`, which are drawn with that phase."""
    if not phase:
        return "Balanced: one line stands for all phases"
    between, pair = _between_phases(feeder)[members], f"{phase}-{phase % 3 + 1}"
    if between.all():
        return f"Between phases {pair}"
    return f"Phase {phase}" + f" ({pair} where nothing is earthed)" * bool(between.any())


def _between_phases(feeder: BaseFeeder) -> Bools:
    assert feeder.nodal
    return feeder.nodal.nodes.unearthed[feeder.terminals.bus[: feeder.terminals.own]]
