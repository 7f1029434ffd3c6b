"""The month's peak as a cycle knows it: from its own record, from `gts dispatch`, and from the log since."""

from pathlib import Path

import numpy as np

from gridtwostage.clock import DAY, HOUR
from gridtwostage.errors import InputError
from gridtwostage.io.store.states import load_peak, save_peak, state_path
from gridtwostage.operation.cycle.data import CycleData
from gridtwostage.operation.state import StateFolder
from gridtwostage.problem.connection import CONNECTION_KEY
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.peak import Peak, PeakMeter


def counted_peak(folder: StateFolder, scenario: Scenario, data: CycleData, alerts: list[str]) -> Peak | None:
    """It is saved at once, so that a cycle that then fails loses nothing."""
    charge, peak = scenario.grid_connection.demand_charge, Peak.of(scenario.grid_connection)
    if charge is None or peak is None:
        return None
    meter, operation = PeakMeter(peak, charge, scenario.operation.timezone), scenario.operation
    own, dispatched = (_load(path, alerts) for path in (folder.peak, state_path(folder.path, CONNECTION_KEY)))
    # An earlier time is a look at the past, which must not set the record back.
    is_past = own is not None and (own.seconds or 0.0) > data.begins + operation.period_seconds
    if own and not is_past:
        peak.merge(own)
    # With no record, the scenario's figure stands for all of the month before the rows that are planned from.
    since = max(peak.seconds or times_of(data.history)[0], data.begins - 31 * DAY)
    if peak.month is None and meter.month_of(since) != meter.month_of(data.begins):
        since = data.begins
    starts, hours, imports = data.spans("import_mw", since)
    stops = np.minimum(starts + HOUR * hours, data.begins)
    for start, stop, mw in np.column_stack([starts, stops, imports])[
        np.isfinite(imports) & (stops > since)
    ].tolist():
        meter.count(max(start, since), stop, mw, mw)
    meter.move_to(data.begins)
    if dispatched and (last := dispatched.seconds or 0.0) <= data.begins + operation.period_seconds:
        theirs, mw = PeakMeter(dispatched, charge, operation.timezone), dispatched.last_mw or 0.0
        theirs.count(last, min(data.begins, last + operation.hold_seconds) if last else last, mw, mw)
        theirs.move_to(data.begins)
        peak.merge(dispatched)
    elif not np.isfinite(imports[-1]) and own:
        alerts.append(
            f"{data.history.source}: the log has no import_mw, and `gts dispatch` has kept no count, so the "
            f"month's peak stays at {peak.peak_mw:g} MW. Log the import"
        )
    if not is_past:
        save_peak(folder.peak, peak, data.begins)
    return peak


def _load(path: Path, alerts: list[str]) -> Peak | None:
    try:
        return found[0] if (found := load_peak(path)) else None
    except InputError as error:
        alerts.append(f"the month's peak is counted without this file: {error}")
        return None
