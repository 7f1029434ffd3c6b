"""The devices' states and the month's peak, in small JSON files that outlast a process."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.kinds import by_kind
from gridtwostage.devices.scheduling import Count
from gridtwostage.errors import InputError
from gridtwostage.io.atomic import write_atomically
from gridtwostage.io.store.checks import check_peak, check_state, require
from gridtwostage.io.store.container import FORMAT_VERSION
from gridtwostage.problem.connection import CONNECTION_KEY
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.peak import Peak
from gridtwostage.uncertainty.tracking import Tracker

_PEAK_VERSION = 5
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


def state_path(beside: Path, key: str) -> Path:
    """In a state folder, or beside a plan's own file."""
    return beside / f"{key}.json" if beside.is_dir() else beside.with_name(f"{beside.stem}.{key}.json")


def save_states(beside: Path, scenario: Scenario, tracker: Tracker) -> None:
    if tracker.peak:
        save_peak(state_path(beside, CONNECTION_KEY), tracker.peak, tracker.seconds)
    for kind, numbers in by_kind(scenario.devices).items():
        each = ((scenario.devices[n], tracker.states[n], tracker.last_mw[n]) for n in numbers)
        states = {
            device.name: state | {"power_mw": mw} for device, state, mw in each if device.is_known(state)
        }
        content = {"format_version": kind.FORMAT_VERSION, "seconds": tracker.seconds, kind.KEY: states}
        content["schedule_seconds"] = tracker.followed
        write_atomically(state_path(beside, kind.KEY), json.dumps(content).encode() + b"\n")


def load_states(beside: Path, scenario: Scenario) -> Tracker | None:
    """None if there is no file. A device that the files lack starts as the scenario has it."""
    tracker = Tracker(scenario)
    for kind, numbers in by_kind(scenario.devices).items():
        counts, followed = load_counts(beside, kind, [scenario.devices[n] for n in numbers])
        for n in numbers:
            if count := counts.get(scenario.devices[n].name):
                tracker.states[n], tracker.last_mw[n] = count.state, count.last_mw
                tracker.seconds = max(tracker.seconds or count.seconds, count.seconds)
                tracker.followed = followed
    if tracker.peak and (saved := load_peak(state_path(beside, CONNECTION_KEY))):
        # The plan's own count is taken up with the first row.
        tracker.peak, tracker.seconds = saved[0], max(tracker.seconds or 0.0, saved[1])
    return None if tracker.seconds is None else tracker


def load_counts(
    beside: Path, kind: type[ScheduledDevice], devices: Sequence[ScheduledDevice]
) -> tuple[dict[str, Count], float | None]:
    """By the devices' names, and the start of the last schedule that they have met."""
    path, counts = state_path(beside, kind.KEY), {}
    with reading_state(
        path, f"Delete it, and log each one's `{kind.PREFIX}_<name>_{kind.READING}`"
    ) as content:
        for device in devices if content else ():
            if (state := content[kind.KEY].get(device.name)) is not None:
                counts[device.name] = count = Count(
                    float(content["seconds"]), state, float(state.pop("power_mw"))
                )
                check_state(device, state, count.seconds + count.last_mw)
        return counts, content.get("schedule_seconds")


def save_peak(path: Path, peak: Peak, seconds: float | None) -> None:
    """`seconds` is the time of the last row that was seen."""
    content = {"format_version": _PEAK_VERSION, "seconds": seconds, "peak": asdict(peak)}
    write_atomically(path, json.dumps(content).encode() + b"\n")


def load_peak(path: Path) -> tuple[Peak, float] | None:
    with reading_state(path, "Delete it, and give the month's peak as `peak_so_far_mw`") as content:
        if not content:
            return None
        check_peak(peak := Peak(**content["peak"]))
        require(math.isfinite(content["seconds"]), "its time is not finite")
        return peak, float(content["seconds"])


@contextmanager
def reading_state(path: Path, fix: str) -> Iterator[dict[str, Any]]:
    """The file's content, which is empty if there is no file. Any fault becomes one `InputError`."""
    try:
        content = json.loads(path.read_bytes()) if path.exists() else {}
        if path.exists() and content["format_version"] > FORMAT_VERSION:
            raise InputError("it is of a newer format than this gts reads", "Upgrade gridtwostage", file=path)
        yield content
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"the count in it cannot be read ({error!r:.80})", fix, file=path) from None
