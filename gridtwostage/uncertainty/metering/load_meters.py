"""The load readings themselves: totals that come from the net import, and bus meters that do not work."""

from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.samples import Measurements, phase_column
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.sensors import (
    FROZEN,
    FROZEN_ROWS,
    MISSING,
    WILD,
    WORKS,
    column,
    columns,
)

# Each round leaves a few per cent of the error: the share of a change in load that is lost.
_ROUNDS = 3
# One bus does not draw this many times the whole feeder's load, nor feed it in.
_WILD_FACTOR = 1.5


def net_of_losses(
    scenario: Scenario, z: Floats, rows: Measurements, p_mw: Floats, q_mvar: Floats
) -> Measurements:
    """The totals at which the model draws the measured import. Output that is NaN is taken as all the sun."""
    if not rows.from_import:
        return rows
    samples, values = rows.spread(), rows.values.copy()
    p, q = np.where(np.isnan(p_mw), scenario.fast.padded(samples.solar_mw), p_mw), np.nan_to_num(q_mvar)
    # The power flow has the diesel units as z has them, and the log may know better.
    planned = z[scenario.slow.injected]
    logged = [
        column(rows, f"diesel_{unit.name}_mw") - mw for unit, mw in zip(scenario.diesel, planned, strict=True)
    ]
    total = column(rows, "diesel_total_mw") - planned.sum()
    more_diesel = np.where(np.isnan(total), np.nansum(logged, axis=0), total)
    for _ in range(_ROUNDS):
        flow = flow_under(scenario, z, rows.spread(values), p, q)
        short = {
            "load_total_mw": column(rows, "import_mw") + more_diesel - flow.import_mw,
            "load_total_mvar": column(rows, "import_mvar") - flow.q_mvar[:, 0],
        }
        # The head's meters lie behind the transformer, and the import may be no more than their sum.
        for measure, modelled in (("mw", flow.head_mva.real), ("mvar", flow.head_mva.imag)):
            read = columns(rows, tuple(phase_column(n + 1, measure) for n in range(modelled.shape[1])))
            if modelled.size and np.isfinite(read).any():
                at_head = (read - modelled).sum(axis=1) + more_diesel * (measure == "mw")
                name = f"load_total_{measure}"
                short[name] = np.where(np.isnan(at_head), short[name], at_head)
        for name in rows.from_import:
            values[:, rows.columns.index(name)] += np.nan_to_num(short[name])
    return replace(rows, values=values, from_import=())


def load_faults(
    scenario: Scenario, rows: Measurements, buses: list[int], repeats: dict[int, tuple[float, int]]
) -> Ints:
    """Rows × these buses. `repeats` is kept up to date with each one's last reading and its count."""
    feeder, faults = scenario.feeder, np.zeros((len(rows), len(buses)), np.int64)
    most = _WILD_FACTOR * np.maximum(
        np.abs(rows.values @ rows.to_load_mw.sum(axis=0)), np.abs(feeder.load_mw).sum() / 10
    )
    for place, bus in enumerate(buses):
        last, count = repeats.get(bus, (np.nan, 0))
        for row, reading in enumerate(column(rows, f"load_{feeder.buses[bus]}_mw").tolist()):
            # A load that is off reads zero for as long as it likes.
            last, count = reading, count + 1 if reading == last != 0 else 1
            wild = abs(reading) > most[row]
            faults[row, place] = (
                MISSING if np.isnan(reading) else FROZEN if count >= FROZEN_ROWS else WILD if wild else WORKS
            )
        repeats[bus] = last, count
    return faults
