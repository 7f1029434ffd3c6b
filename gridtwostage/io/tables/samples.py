"""Measured loads and solar power from a whole CSV file."""

from collections.abc import Sequence

from gridtwostage.devices.inverter import PvUnit
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.tables.columns import log_header
from gridtwostage.io.tables.log import Log, finish
from gridtwostage.io.tables.names import Site
from gridtwostage.io.tables.scan import Part, Scan
from gridtwostage.io.text import FilePath
from gridtwostage.problem.samples import Measurements


def read_log(path: FilePath, site: Site, *, strict: bool = True) -> Log:
    """Every row of the file, in order of time. Unless `strict`, bad rows are skipped."""
    table = log_header(site).read(path)
    return finish(Scan([Part(table.header, table.rows)], site, strict=strict))


def read_measurements(path: FilePath, feeder: BaseFeeder, pv: Sequence[PvUnit]) -> Measurements:
    """The rows of a file whose columns have the standard names."""
    return read_log(path, Site(feeder, pv)).rows
