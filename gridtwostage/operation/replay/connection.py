"""The grid connection over a replay: how often its limits were broken, its peaks and their charge."""

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import HOUR
from gridtwostage.io.store.replay import Recording
from gridtwostage.problem.connection import import_excess
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.peak import Peak, PeakMeter


def count_import(
    scenario: Scenario, peak: Peak, seconds: Floats, hours: Floats, import_mw: Floats
) -> dict[str, float]:
    """Move the peak on by these slots. Returns that of each month that they touch."""
    charge, months = scenario.grid_connection.demand_charge, {}
    assert charge is not None
    meter = PeakMeter(peak, charge, scenario.operation.timezone)
    for start, span, mw in np.column_stack([seconds, hours, np.nan_to_num(import_mw)]).tolist():
        meter.count(start, start + HOUR * span, mw, mw)
        # The slot may have ended an interval that no later one closes.
        months[peak.month or ""] = max(peak.peak_mw, peak.least_mwh * 60 / charge.minutes * meter.is_at_end)
    return months


def outside_limits(scenario: Scenario, recording: Recording, import_mw: Floats) -> Bools:
    """Each slot is judged by the limits at its own time."""
    bounds = np.array([scenario.grid_connection.bounds(start, start) for start in recording.seconds.tolist()])
    return np.asarray(
        import_excess(import_mw, bounds[:, 0], bounds[:, 1], scenario.power_scale_mw) > TOLERANCE
    )


def connection_totals(scenario: Scenario, recording: Recording, import_mw: Floats) -> dict[str, float]:
    """The demand charge is on what each month's peak has risen by."""
    totals = {
        "limit_violation_rate": float(outside_limits(scenario, recording, import_mw).mean()),
        "max_export_mw": float(np.nanmax(-import_mw, initial=0.0)),
        "max_import_mw": float(np.nanmax(import_mw, initial=0.0)),
    }
    charge, peak = scenario.grid_connection.demand_charge, Peak.of(scenario.grid_connection)
    if charge and peak:
        peaks = count_import(scenario, peak, recording.seconds, recording.hours, import_mw).values()
        totals |= {
            "peak_mw": max(peaks),
            "demand_charge": charge.per_mw * (sum(peaks) - charge.peak_so_far_mw),
        }
    return totals
