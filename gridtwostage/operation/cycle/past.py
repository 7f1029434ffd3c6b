"""The last cycle's plan, if the next can start from it, and what it did since."""

import json
from dataclasses import dataclass, replace

from gridtwostage.clock import iso_time
from gridtwostage.errors import InputError
from gridtwostage.io.store.cycle import open_plan
from gridtwostage.io.store.digest import digest
from gridtwostage.operation.period import LastPeriod
from gridtwostage.operation.review import Review, review
from gridtwostage.operation.state import StateFolder
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import SchemeName
from gridtwostage.uncertainty.forecast import times_of

_NO_PHYSICS = ("notes", "import_facts", "other_view", "xy", "length_km", "stepped_devices")


@dataclass(frozen=True, eq=False)
class LastCycle:
    past: LastPeriod | None = None
    trouble: str | None = None  # why a plan that is there cannot be used
    review: Review | None = None  # of the rows that came since
    last: Plan | None = None  # which says where the devices are, even if it is no start


def recall(folder: StateFolder, scenario: Scenario, scheme: SchemeName, history: Measurements) -> LastCycle:
    if not folder.plan.exists():
        return LastCycle(trouble=f"{folder.plan} is missing" if folder.summary.exists() else None)
    try:
        result, record = open_plan(folder.plan, sealed=True)
    except InputError as error:
        return LastCycle(trouble=f"{folder.plan}: {error.cause}")
    if record is None or not _summary_is_sound(folder):
        return LastCycle(trouble=f"{folder.plan if record is None else folder.summary} is damaged")
    plan, times = result.plan, times_of(history)
    if changed := _change(plan.scenario, scenario) or (plan.scheme != scheme and "scheme"):
        return LastCycle(trouble=f"the {changed} changed since the last plan", last=plan)
    if times[-1] < record.last_row_seconds:
        last = iso_time(record.last_row_seconds)
        return LastCycle(trouble=f"the log ends before {last}, the last plan's newest row", last=plan)
    past, since = LastPeriod(plan, record.memory), history[times > record.last_row_seconds]
    if not len(since):
        return LastCycle(past, last=plan)
    # The solver is this cycle's choice, and the bands are those that the plan was held to.
    dispatched = replace(plan, scenario=replace(plan.scenario, algorithm=scenario.algorithm))
    found = review(dispatched, since)
    return LastCycle(past.after(times_of(since), found), None, found, plan)


def _summary_is_sound(folder: StateFolder) -> bool:
    """A missing one is no damage: a first cycle may be killed between its two renames."""
    try:
        return "plan_id" in json.loads(folder.summary.read_bytes()).keys()  # noqa: SIM118
    except FileNotFoundError:
        return True
    except (OSError, ValueError, AttributeError, RecursionError):
        return False


def _unphased(scenario: Scenario) -> list[object]:
    """The PV units, as far as the model sees them."""
    return [
        unit if scenario.feeder.has_phases else replace(unit, phases=(), connection=None)
        for unit in scenario.pv
    ]


def _change(old: Scenario, new: Scenario) -> str | None:
    """What differs so much that the old plan is no guide. Prices and bands may differ."""
    if old.model != new.model:
        return "model"
    if digest(old.feeder, _NO_PHYSICS) != digest(new.feeder, _NO_PHYSICS):
        return "feeder"
    if _unphased(old) != _unphased(new) or [(u.name, u.bus) for u in old.diesel] != [
        (u.name, u.bus) for u in new.diesel
    ]:
        return "feeder's PV or diesel units"
    before, after = ([(each.KEY, each.name, each.bus) for each in own.devices] for own in (old, new))
    if before != after:
        return f"set of {min(set(before) ^ set(after) or after)[0].replace('_', ' ')}"
    if (old.switched_devices, old.voltage.substation_step_pu) != (
        new.switched_devices,
        new.voltage.substation_step_pu,
    ):
        return "set of taps and capacitors"
    return None
