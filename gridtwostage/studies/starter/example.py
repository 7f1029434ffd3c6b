"""Where the starter's example units sit, and how large they are."""

import math

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.flow import less, power_flow

# Of the PV unit's rating: its inverter's MVA, and the diesel unit beside it.
INVERTER_SHARE, DIESEL_SHARE = 1.2, 0.5
# The examples are this share of the feeder's power, so that they matter to a plan, if their bus carries that.
_FEEDER_SHARE = 0.1
# Together they may raise a voltage by this much, which is the distance from 1 pu to the standard band's top.
_RISE_PU = 0.05
# They are tried at this share of the nominal load. On a mild, sunny day little of their power stays nearby.
_LIGHT_LOAD = 0.2
# A flow that grows by less than this factor has only followed the voltage.
_SAME_FLOW = 1.01
# Smaller sizes are tried over this many powers of ten, from a substation's transformer down to a house's.
_DECADES = 6


def example_unit(feeder: BaseFeeder, solar_mw: float) -> tuple[str, float]:
    """A bus at the far end, where units do most, and the largest round PV rating that it carries."""
    bus = _far_bus(feeder)
    largest = float(f"{_FEEDER_SHARE * max(np.abs(feeder.load_mw).sum(), solar_mw) or 1:.1g}")
    top = math.floor(math.log10(largest))
    rounds = (float(f"{digit}e{power}") for power in range(top, top - _DECADES, -1) for digit in (5, 2, 1))
    sizes = np.array([largest, *(size for size in rounds if size < largest)])
    carried = _carries(feeder, bus, (INVERTER_SHARE + DIESEL_SHARE) * sizes)
    return feeder.buses[bus], float(sizes[carried.argmax() if carried.any() else -1])


def _carries(feeder: BaseFeeder, bus: int, outputs_mw: Floats) -> Bools:
    """A line that is over its rating without the units may stay as it is."""
    output, at = np.append(0.0, outputs_mw)[:, None], np.array([bus])
    mw, mvar = (np.tile(_LIGHT_LOAD * load, (len(output), 1)) for load in (feeder.load_mw, feeder.load_mvar))
    demands = less(feeder, mw, output, at), less(feeder, mvar, 0 * output, at)
    flow = power_flow(
        feeder, *demands, feeder.source_pu, connection_points=(ConnectionPoint(feeder.buses[bus]),)
    )
    mva, voltage = np.hypot(flow.p_mw, flow.q_mvar), flow.voltage_pu
    within = mva[1:] <= np.maximum(feeder.limit_mva, _SAME_FLOW * mva[0])
    return within.all(axis=1) & (np.abs(voltage[1:] - voltage[0]) <= _RISE_PU).all(axis=1)


def _far_bus(feeder: BaseFeeder) -> int:
    terminals, is_real = feeder.terminals, feeder.is_real[1:]
    if tree := feeder.radial:
        return 1 + int((terminals.path_sum(np.hypot(tree.r_pu, tree.x_pu))[1:] * is_real).argmax())
    # The lowest voltage on the mains: the commonest level among the buses with the most phases.
    buses = terminals.bus[1 : terminals.own]
    counts, level = np.bincount(buses)[buses] * is_real, feeder.base_kv[buses].round(3)
    levels, often = np.unique(level[counts == counts.max()], return_counts=True)
    flow = power_flow(feeder, feeder.load_mw, feeder.load_mvar, feeder.source_pu, exact=False)
    is_main = (counts == counts.max()) & (level == levels[often.argmax()])
    return int(buses[is_main][flow.v_squared[0, 1 : terminals.own][is_main].argmin()])
