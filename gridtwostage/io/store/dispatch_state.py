"""`dispatch.json` in a state folder: the feedback, the account of losses, and the last set-points."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gridtwostage.io.atomic import write_atomically
from gridtwostage.io.store.checks import require
from gridtwostage.io.store.states import reading_state
from gridtwostage.problem.fairness import LossAccount
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.metering.margin_feedback import MarginFeedback
from gridtwostage.uncertainty.metering.obedience import Obedience
from gridtwostage.uncertainty.metering.sun_headroom import SunHeadroom

FILE = "dispatch.json"
_VERSION = 6
# The stored names of the fields of `SunHeadroom` and of `Obedience`, in their order.
_SUN = "available_mw", "sought_mw", "brightest_mw", "rise", "relative_yield"
_OBEDIENCE = "ignored_rows", "followed_rows", "rows_since", "own_output"


def _units(scenario: Scenario) -> list[str]:
    return [unit.column("mw") for unit in scenario.fast_devices]


def save_dispatch_state(folder: Path, scenario: Scenario, state: DispatchState) -> None:
    content: dict[str, Any] = {
        "format_version": _VERSION,
        "seconds": state.seconds,
        "wait_seconds": state.wait_seconds,
    }
    content |= {"units": _units(scenario), "sent": state.sent}
    if state.feedback:
        content["margins_pu"] = state.feedback.margins_pu
    if state.sun_headroom:
        content["sun"] = dict(zip(_SUN, state.sun_headroom, strict=True))
    if state.obedience:
        content["obedience"] = dict(zip(_OBEDIENCE, vars(state.obedience).values(), strict=True))
    if account := state.account:
        each = zip(scenario.pv, account.available_mwh, account.lost_mwh, strict=True)
        content["account"] = {unit.name: {"available_mwh": sun, "lost_mwh": lost} for unit, sun, lost in each}
    write_atomically(folder / FILE, json.dumps(content, default=np.ndarray.tolist).encode() + b"\n")


def load_dispatch_state(folder: Path, scenario: Scenario) -> DispatchState:
    """A fresh one if there is no file. Units that have changed since keep only their account."""
    state, fast = DispatchState(), scenario.fast
    with reading_state(folder / FILE, "Delete it to start the feedback and the account afresh") as content:
        if not content:
            return state
        state.seconds = None if content["seconds"] is None else float(_array(content["seconds"]))
        state.wait_seconds = float(_array(content["wait_seconds"]))
        require(state.wait_seconds > 0, "the time between its rows is not positive")
        if "margins_pu" in content:
            state.feedback = MarginFeedback(_array(content["margins_pu"], 2, len(content["margins_pu"][0])))
            require((np.abs(state.feedback.margins_pu) < 1).all(), "a margin is no voltage in pu")
        if "account" in content and scenario.is_fair:
            own = [
                content["account"].get(unit.name, {"available_mwh": 0, "lost_mwh": 0}) for unit in scenario.pv
            ]
            energy = _array(
                [[each[key] for each in own] for key in ("available_mwh", "lost_mwh")], 2, fast.solar
            )
            require((energy >= 0).all(), "an energy is negative")
            state.account = LossAccount(*energy)
        if content["units"] == _units(scenario):
            # With no time, nothing says that the units still have those set-points.
            state.sent = [_array(each, 2, len(fast)) for each in content["sent"] if state.seconds is not None]
            if "sun" in content:
                state.sun_headroom = SunHeadroom(*(_array(content["sun"][key], fast.solar) for key in _SUN))
            if "obedience" in content:
                *rows, output = (_array(content["obedience"][key], 2, len(fast)) for key in _OBEDIENCE)
                ignored, followed, since = np.array(rows, np.int64)
                state.obedience = Obedience(ignored, followed, since, output)
    return state


def _array(stored: Any, *shape: int) -> np.ndarray:
    values = np.array(stored, float)
    require(values.shape == shape and (np.abs(values) < 1e15).all(), "a value is missing or out of range")
    return values
