"""`gts replay --loads`: a measured profile for each load, in place of the recording's own loads."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from gridtwostage.arrays import Floats
from gridtwostage.clock import HOUR, iso_time, wall_time, zone_named
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.importers import file_format
from gridtwostage.io.importers.child import run_in_child
from gridtwostage.io.importers.opendss.load_shapes import read_shapes
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.site import LogFormat
from gridtwostage.uncertainty.forecast import times_of
from gridtwostage.uncertainty.metering.coverage import given_by


def with_profiles(scenario: Scenario, rows: Measurements, path: Path) -> Measurements:
    """`path` is an OpenDSS model with load shapes, or a log with a column for each load."""
    is_model = file_format(path) == "OpenDSS"
    loads = (_from_model if is_model else _from_log)(scenario, times_of(rows), path)
    sunny = np.flatnonzero(abs(rows.to_solar).sum(axis=0))
    no_sun, no_load = (
        csr_array((len(scenario.pv), len(loads.columns))),
        csr_array((loads.to_load_mw.shape[0], len(sunny))),
    )
    return replace(
        rows,
        columns=(*loads.columns, *(rows.columns[n] for n in sunny)),
        values=np.hstack([loads.values, rows.values[:, sunny]]),
        to_solar=hstack([no_sun, rows.to_solar[:, sunny]], format="csr"),
        to_load_mw=hstack([loads.to_load_mw, no_load], format="csr"),
        to_load_mvar=hstack([loads.to_load_mvar, no_load], format="csr"),
        notes=(*(note for note in rows.notes if "the log has no load" not in note), *loads.notes),
        from_import=(),
    )


def _from_log(scenario: Scenario, seconds: Floats, path: Path) -> Measurements:
    """A reading stands until the next, and a mean for the interval before its time."""
    log = read_log(path, replace(LogContext.of(scenario), pv=(), form=LogFormat(), load_meters=()))
    if log.rows.seconds is None:
        raise InputError("there is no `time` column", "Add one", file=path)
    starts = log.rows.seconds - log.are_means * log.interval_seconds
    if seconds[0] < starts[0] or seconds[-1] > starts[-1] + log.interval_seconds:
        spans = (f"{iso_time(own[0])} to {iso_time(own[-1])}" for own in (starts, seconds))
        cause = "the profiles run from {}, and the recording from {}".format(*spans)
        raise InputError(cause, "Give profiles for the whole recording, or shorten it", file=path)
    rows = log.rows[np.searchsorted(starts, seconds, side="right") - 1]
    if given_by(scenario, rows).loads is not None:
        raise InputError(
            "some loads have no column of their own", "Give each one `load_<name>_mw`", file=path
        )
    loads = rows.spread()
    return _for_each_load(scenario.feeder, loads.load_mw, loads.load_mvar, rows.notes)


def _for_each_load(feeder: BaseFeeder, mw: Floats, mvar: Floats, notes: tuple[str, ...] = ()) -> Measurements:
    own = feeder.loads.names or ("",) * len(feeder.load_mw)
    names = [
        name if name and name not in feeder.index else feeder.buses[bus]
        for name, bus in zip(own, feeder.loads.bus, strict=True)
    ]
    columns, size = (
        tuple(f"load_{name}_{measure}" for measure in ("mw", "mvar") for name in names),
        len(names),
    )
    to_mw, to_mvar = (eye_array(size, 2 * size, k=first, format="csr") for first in (0, size))
    return Measurements(columns, np.hstack([mw, mvar]), csr_array((0, 2 * size)), to_mw, to_mvar, notes=notes)


def _from_model(scenario: Scenario, seconds: Floats, path: Path) -> Measurements:
    """The shapes start at New Year on the site's clocks. A balanced model's bus follows all its loads."""
    feeder, zone = scenario.feeder, zone_named(scenario.operation.timezone)
    wall = np.array([wall_time(each, zone) for each in seconds.tolist()])
    new_year = datetime(datetime.fromtimestamp(wall[0], UTC).year, 1, 1, tzinfo=UTC).timestamp()
    by_name = {name.lower(): n for n, name in enumerate(feeder.loads.names)}
    shaped, sizes = np.zeros((2, len(seconds), len(feeder.load_mw))), np.zeros((2, 1, len(feeder.load_mw)))
    for load in run_in_child(read_shapes, path):
        at_bus = np.flatnonzero(feeder.loads.bus == feeder.index.get(load.bus, -1))
        own, size = (
            [by_name[load.name]] if load.name in by_name else at_bus,
            np.reshape([load.kw, load.kvar], (2, 1, 1)),
        )
        shaped[:, :, own] += size * load.factors((wall - new_year) / HOUR)[:, :, None]
        sizes[:, :, own] += size
    if (unknown := (sizes[0, 0] == 0) & (feeder.load_mw != 0)).any():
        bus = feeder.buses[feeder.loads.bus[unknown][0]]
        cause = f"the model has no load at bus {bus}, where the scenario's feeder has one"
        raise InputError(cause, "Name the model that the scenario's `feeder` names", file=path)
    factors = np.divide(shaped, sizes, out=np.ones(shaped.shape), where=sizes != 0)
    return _for_each_load(feeder, factors[0] * feeder.load_mw, factors[1] * feeder.load_mvar)
