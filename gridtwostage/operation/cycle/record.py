"""`feedback` in latest.json: what the meters saw since the last plan, and what `gts dispatch` has found."""

from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.io.store.dispatch_state import load_dispatch_state
from gridtwostage.operation.period import Period
from gridtwostage.operation.review import Review
from gridtwostage.operation.state import StateFolder
from gridtwostage.problem.fairness import lost_share, worst_unit_share
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.obedience import ignoring_note


def dispatch_state(
    folder: StateFolder, scenario: Scenario, seconds: float, alerts: list[str]
) -> DispatchState:
    """Adds to `alerts` what it shows. A plan needs none of it, so a damaged file stops no cycle."""
    try:
        state = load_dispatch_state(folder.path, scenario)
    except InputError as error:
        alerts.append(str(error))
        return DispatchState()
    if state.seconds is not None and seconds - state.seconds > scenario.operation.history_seconds:
        state.obedience = None  # `gts dispatch` has stopped
    if state.obedience and (names := state.obedience.named(scenario)):
        alerts.append(ignoring_note(names))
    return state


def unverified_note(scenario: Scenario, found: Review | None) -> list[str]:
    if not scenario.metering or (meters_of(scenario).voltages and (found is None or found.measured)):
        return []
    return [
        "the promise is unverified: no voltage meter has read the grid where the bands apply, so every rate "
        "is the model's. Declare and log `metering.inverter_voltages` or `metering.voltages`"
    ]


def feedback_record(
    scenario: Scenario, found: Review | None, period: Period, state: DispatchState
) -> dict[str, Any]:
    modelled = (
        [float(each.mean()) for each in (found.outside_tight, found.outside_loose)] if found else [None] * 2
    )
    measured = found.measured if found else None
    # A scenario with no `metering` says that its model is the grid.
    realised = (
        [float(each.mean()) for each in measured]
        if measured
        else [None] * 2
        if scenario.metering
        else modelled
    )
    below, above = state.feedback.margins_pu.max(axis=1).tolist() if state.feedback else (None, None)
    return {
        "slots": len(found.owed) if found else 0,
        "realised_tight_violation_rate": realised[0],
        "realised_loose_violation_rate": realised[1],
        "realised_by": found and ("meters" if measured else "model"),
        "debt": period.memory.debt,
        "margin_pu": period.memory.margin_pu,
        "allowed_violation_rate": period.memory.allowed_share,
        "promise": "measured" if measured else "unverified",
        "measured_slots": len(measured[0]) if measured else 0,
        "modelled_tight_violation_rate": modelled[0],
        "modelled_loose_violation_rate": modelled[1],
        "slot_margin_below_pu": below,
        "slot_margin_above_pu": above,
        "ignoring_set_points": state.obedience.named(scenario) if state.obedience else [],
    }


def account_record(scenario: Scenario, state: DispatchState) -> dict[str, Any]:
    if not (account := state.account):
        return {}
    shares = 1 - lost_share(account.available_mwh, account.lost_mwh)
    each = zip(
        scenario.pv, account.available_mwh.tolist(), account.lost_mwh.tolist(), shares.tolist(), strict=True
    )
    units = {
        unit.name: {"available_mwh": sun, "lost_mwh": lost, "share": share} for unit, sun, lost, share in each
    }
    return {
        "account": {
            "worst_unit_share": worst_unit_share(account.available_mwh, account.lost_mwh),
            "units": units,
        }
    }
