"""A replay, and its HDF5 file: `scenario`, the recording, and a group under `schemes` for each scheme.

Every figure is the exact AC power flow's. Times are seconds since 1970 in UTC.
"""

from dataclasses import dataclass, field
from os import PathLike
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.kinds import by_kind
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import plain
from gridtwostage.io.store.checks import arrays
from gridtwostage.io.store.codec import ARRAY, SCALAR, TEXTS, Field, Record, all_of, optional
from gridtwostage.io.store.container import open_store, require_version
from gridtwostage.io.store.scenario_records import SCENARIO, format_version
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import LOCAL, SCHEMES

NO_CONTROL = "no-control"


@dataclass(frozen=True)
class Totals:
    """A slot with no solution counts against every rate, and is left out of the cost and the energies."""

    slots: int
    hours: float
    cost: float
    cost_per_hour: float
    curtailed_mwh: float
    curtailed_share: float
    tight_violation_rate: float
    loose_violation_rate: float
    line_overload_rate: float
    failed_slots: int
    min_mean_voltage_pu: float  # each bus's mean over the recording: the lowest and the highest
    max_mean_voltage_pu: float
    promise_kept: bool  # the scheme's own promise; no control is held to alpha
    unconverged_periods: int = 0
    switching_operations: int = 0  # the steps of taps, capacitors and a stepped substation
    worst_bus_rate: float | None = None  # with `alpha_per: bus`
    worst_unit_share: float | None = None  # older files lack it
    parts: dict[str, dict[str, float]] = field(default_factory=dict)  # the totals of each kind, by its key

    @property
    def rate_against_alpha(self) -> float:
        return self.tight_violation_rate if self.worst_bus_rate is None else self.worst_bus_rate


@dataclass(frozen=True, eq=False)
class SlotSeries:
    """One entry per slot. A slot with no solution holds NaN, and has every flag set."""

    min_voltage_pu: Floats
    max_voltage_pu: Floats
    import_mw: Floats
    cost_per_hour: Floats
    curtailed_mw: Floats
    outside_tight: Bools
    outside_loose: Bools
    overloaded: Bools


@dataclass(frozen=True, eq=False)
class PeriodSeries:
    """One entry per period that has slots."""

    seconds: Floats  # its start
    substation_voltage_pu: Floats
    block_mw: Floats
    diesel_mw: Floats  # of all units together
    margin_pu: Floats  # by which the bands were narrowed to choose the slow decision
    iterations: Ints
    converged: Bools


@dataclass(frozen=True, eq=False)
class SchemeReplay:
    scheme: str  # or NO_CONTROL
    totals: Totals
    slots: SlotSeries
    periods: PeriodSeries
    positions: Ints | None = None  # slots × `Replay.devices`
    worst_bus_rates: Floats | None = None  # with `alpha_per: bus`: over all slots up to each period's end
    unit_mwh: Floats | None = None  # (available, lost) × PV units
    series: dict[str, Floats] = field(default_factory=dict)  # by the `series_names` of each kind of device


def series_names(kind: type[ScheduledDevice]) -> tuple[str, str, str]:
    """Slots × devices of the power and of the level at each slot's end, and their joint plan by period."""
    return f"{kind.PREFIX}_mw", f"{kind.PREFIX}_{kind.LEVEL}", kind.PLANNED


@dataclass(frozen=True, eq=False)
class Recording:
    """One entry per slot replayed."""

    source: str
    seconds: Floats
    hours: Floats  # how long each slot lasts; a gap counts for nothing
    load_mw: Floats  # of the whole feeder
    solar_mw: Floats  # available


@dataclass(frozen=True, eq=False)
class Replay:
    scenario: Scenario
    recording: Recording
    schemes: tuple[SchemeReplay, ...]  # no control comes last; empty if interrupted before any slot
    interrupted: bool = False  # then every series stops at the same slot, short of the recording's end
    warnings: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()  # named as a log's columns of positions; none if no scheme can move any

    def as_dict(self) -> dict[str, Any]:
        """The object that `gts replay --json` prints."""
        entries = {
            each.scheme: {"scheme": each.scheme}
            | {
                name: value
                for name, value in vars(each.totals).items()
                if value is not None and name != "parts"
            }
            | each.totals.parts
            for each in self.schemes
        }
        no_control = entries.pop(NO_CONTROL, None)
        found = {
            "scenario": self.scenario.name,
            "model": self.scenario.model,
            "seed": self.scenario.seed,
            "recording": self.recording.source,
            "results": list(entries.values()),
            "no_control": no_control,
            "warnings": self.warnings,
        }
        return {key: plain(value) for key, value in found.items()}


def _check(replay: Replay) -> None:
    arrays(replay.recording, "seconds", float, None)
    slots = len(replay.recording.seconds)
    arrays(replay.recording, "hours load_mw solar_mw", float, slots)
    for each in replay.schemes:
        arrays(
            each.slots,
            "min_voltage_pu max_voltage_pu import_mw cost_per_hour curtailed_mw",
            float,
            slots,
            finite=False,
        )
        arrays(each.slots, "outside_tight outside_loose overloaded", bool, slots)
        arrays(each, "positions", np.int64, slots, len(replay.devices))
        arrays(each.periods, "seconds", float, None)
        periods = len(each.periods.seconds)
        arrays(each.periods, "substation_voltage_pu block_mw diesel_mw margin_pu", float, periods)
        arrays(each.periods, "iterations", np.int64, periods)
        arrays(each.periods, "converged", bool, periods)
        arrays(each, "unit_mwh", float, 2, len(replay.scenario.pv))
        arrays(each, "worst_bus_rates", float, periods)
        for kind, numbers in by_kind(replay.scenario.devices).items():
            if kind.KEY in each.totals.parts:
                (power, level, planned), series = series_names(kind), SimpleNamespace(**each.series)
                arrays(series, f"{power} {level}", float, slots, len(numbers))
                arrays(series, planned, float, periods)


_TOTALS = Record(
    "totals",
    Totals,
    **all_of(SCALAR, "slots hours cost cost_per_hour curtailed_mwh curtailed_share failed_slots"),
    **all_of(SCALAR, "tight_violation_rate loose_violation_rate line_overload_rate"),
    **all_of(SCALAR, "min_mean_voltage_pu max_mean_voltage_pu promise_kept unconverged_periods"),
    switching_operations=Field(SCALAR, 0),
    **all_of(optional(), "worst_bus_rate worst_unit_share"),
)
_SLOTS = Record(
    "slotseries",
    SlotSeries,
    **all_of(ARRAY, "min_voltage_pu max_voltage_pu import_mw cost_per_hour curtailed_mw"),
    **all_of(ARRAY, "outside_tight outside_loose overloaded"),
)
_PERIODS = Record(
    "periodseries",
    PeriodSeries,
    **all_of(ARRAY, "seconds substation_voltage_pu block_mw diesel_mw margin_pu iterations converged"),
)
_SCHEME = Record(
    "schemereplay",
    SchemeReplay,
    scheme=SCALAR,
    totals=_TOTALS,
    slots=_SLOTS,
    periods=_PERIODS,
    **all_of(optional(ARRAY), "positions worst_bus_rates unit_mwh"),
)
_RECORDING = Record("recording", Recording, source=SCALAR, **all_of(ARRAY, "seconds hours load_mw solar_mw"))
_REPLAY = Record(
    "replay",
    Replay,
    _check,
    scenario=SCENARIO,
    recording=_RECORDING,
    warnings=TEXTS,
    devices=Field(TEXTS, ()),
)


def write_replay(root: h5py.Group, replay: Replay) -> None:
    _REPLAY.write_into(root, replay)
    needs_3 = replay.devices or any(SCHEMES.get(each.scheme) is LOCAL for each in replay.schemes)
    require_version(root, max(3 if needs_3 else 1, format_version(replay.scenario)))
    schemes = root.create_group("schemes", track_order=True)
    for each in replay.schemes:
        _SCHEME.write_into(group := schemes.create_group(each.scheme), each)
        for name, values in each.series.items():
            ARRAY.write(group, name, values)
        for key, figures in each.totals.parts.items():
            group["totals"].create_group(key, track_order=True).attrs.update(figures)


def _read_scheme(group: h5py.Group) -> SchemeReplay:
    series = {name: ARRAY.read(group, name, {}) for name in group if name not in _SCHEME.fields}
    found = _SCHEME.read_from(group, series=series)
    for key, own in group["totals"].items():
        found.totals.parts[key] = {name: float(value) for name, value in own.attrs.items() if name != "kind"}
    return found


def open_replay(path: str | PathLike[str]) -> Replay:
    """What `gts replay` wrote, finished or interrupted."""
    with open_store(path) as root:
        if root.attrs["kind"] != "replay":
            cause = f"this is a {root.attrs['kind']}, not a replay"
            raise InputError(cause, "Make one with `gts replay`", file=path)
        schemes = tuple(map(_read_scheme, root["schemes"].values()))
        return _REPLAY.read_from(root, schemes=schemes, interrupted=root.attrs["status"] != "complete")
