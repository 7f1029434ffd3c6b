"""A comparison in one HDF5 file. Each group `cells/<n>` is laid out like the root of a run's file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

import h5py

from gridtwostage.errors import InputError
from gridtwostage.evaluation.comparison import Cell, Comparison
from gridtwostage.io.store.codec import clean
from gridtwostage.io.store.container import open_store, require_version
from gridtwostage.io.store.run import RunWriter, StoredRun, read_run
from gridtwostage.io.store.scenario_records import SCENARIO, format_version
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import SCHEMES, SchemeName

# These describe a whole file, and stay behind when a run moves between files.
_HEADER = ("format", "format_version", "kind", "status", "created", "software_version")


def _copy_run(source: h5py.Group, target: h5py.Group) -> None:
    target.attrs.update({name: value for name, value in source.attrs.items() if name not in _HEADER})
    for name in source:
        source.copy(name, target)


def run_image(group: h5py.Group) -> bytes:
    """A cell as `ComparisonWriter.add_finished` takes it."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as target:
        _copy_run(group, target)
    return buffer.getvalue()


class ComparisonWriter:
    """Cells are numbered in the order in which they are added."""

    def __init__(self, root: h5py.Group) -> None:
        self.cells = root.create_group("cells")

    def add_finished(self, image: bytes) -> None:
        """`image` is an HDF5 file with one run at its root."""
        with h5py.File(io.BytesIO(image), "r") as source:
            _copy_run(source, self._next())
            require_version(self.cells, format_version(SCENARIO.read_from(source["scenario"])))
            self._allow_for(source.attrs["scheme"])

    def add_unfinished(self, scenario: Scenario, scheme: SchemeName, error: str | None) -> None:
        group = RunWriter(self._next(), scenario, scheme).group
        self._allow_for(scheme)
        if error is not None:
            group.attrs["error"] = clean(error)

    def _allow_for(self, scheme: SchemeName) -> None:
        require_version(self.cells, 3 if SCHEMES[scheme].is_local else 1)

    def _next(self) -> h5py.Group:
        return self.cells.create_group(str(len(self.cells)))


def open_comparison(path: str | PathLike[str]) -> Comparison:
    """Every cell's result, without the traces."""
    with _open(path) as root:
        groups = (root["cells"][str(index)] for index in range(len(root["cells"])))
        return Comparison(tuple(map(_cell, groups)), root.attrs["status"] == "interrupted")


def read_cell(path: str | PathLike[str], index: int) -> StoredRun:
    """The run behind `open_comparison(path).cells[index]`, with its trace."""
    with _open(path) as root:
        return read_run(root["cells"][str(index)])


def _cell(group: h5py.Group) -> Cell:
    run = read_run(group, with_trace=False)
    return Cell(run.scenario.name, run.scheme, run.result, group.attrs.get("error"))


@contextmanager
def _open(path: str | PathLike[str]) -> Iterator[h5py.File]:
    with open_store(path) as root:
        if root.attrs["kind"] != "comparison":
            cause = f"this is a {root.attrs['kind']}, not a comparison"
            raise InputError(cause, "Make one with `gts compare`", file=path)
        yield root
