"""The rows that a replay runs over."""

from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.io.tables.samples import read_measurements
from gridtwostage.operation.timeline import in_utc
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import sampling_interval


def read_recording(path: Path, scenario: Scenario) -> Measurements:
    rows = read_measurements(path, scenario.feeder, scenario.pv)
    if rows.seconds is None:
        raise InputError("there is no `time` column", "Add one, so that the periods can be found", file=path)
    if not sampling_interval(rows.seconds):
        raise InputError("every row has the same time", "Give at least two moments", file=path)
    return in_utc(rows, scenario)
