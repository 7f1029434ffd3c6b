"""What holds for each fast unit in one solve, beyond its own limits: a fixed output, a floor, a price."""

import numpy as np

from gridtwostage.arrays import Bools, Floats, Records, record_type
from gridtwostage.problem.fast_units import FastUnits

# The solver sets a unit's P between `least_mw` and `most_mw`, and its Q within `q_per_p` and `q_at_zero`.
# It delivers `fixed_mw` and `fixed_mvar` beside that. A PV unit pays `price` for each MWh that it curtails,
# and `steepness` times the share that it curtails on top.
UNIT_TERMS = record_type("least_mw most_mw q_per_p q_at_zero fixed_mw fixed_mvar price steepness")
NO_TERMS = np.zeros(0, UNIT_TERMS)


def plain_terms(fast: FastUnits) -> Records:
    terms = np.zeros(len(fast), UNIT_TERMS)
    terms["least_mw"], terms["most_mw"] = -np.inf, np.inf
    terms["q_per_p"], terms["q_at_zero"] = fast.q_per_p, fast.q_at_zero_mvar
    return terms


def fix_mw(terms: Records, units: Bools, p_mw: Floats) -> None:
    """In place, for these units."""
    terms["least_mw"][units] = terms["most_mw"][units] = 0.0
    terms["fixed_mw"][units] = p_mw[units]


def fix_mvar(terms: Records, units: Bools, q_mvar: Floats) -> None:
    """In place, for these units."""
    terms["q_per_p"][units] = terms["q_at_zero"][units] = 0.0
    terms["fixed_mvar"][units] = q_mvar[units]
