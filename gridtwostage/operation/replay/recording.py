"""The rows that a replay runs over."""

from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.operation.replay.profiles import with_profiles
from gridtwostage.operation.review import loads_alone
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import sampling_interval


def read_recording(path: Path, scenario: Scenario, profiles: Path | None = None) -> Measurements:
    rows = read_log(path, LogContext.of(scenario)).rows
    if rows.seconds is None:
        fix = "Add one, or name it under `measurements`: `columns: {time: {from: NAME}}`"
        raise InputError("there is no `time` column", fix, file=path)
    if not sampling_interval(rows.seconds):
        raise InputError("every row has the same time", "Give at least two moments", file=path)
    return (
        with_profiles(scenario, rows, profiles)
        if profiles
        else loads_alone(scenario, scenario.slow.idle, rows)
    )
