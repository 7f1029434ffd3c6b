"""MATPOWER cases, as `.m` code or as `.mat` data."""

from pathlib import Path

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.importers.child import run_in_child
from gridtwostage.io.importers.limits import MAX_BYTES
from gridtwostage.io.importers.matpower.case import find_case, to_grid
from gridtwostage.io.importers.matpower.matfile import load_variables
from gridtwostage.io.importers.matpower.statements import run_script
from gridtwostage.io.text import read_text


def read(path: Path, substation: str | None) -> BaseFeeder:
    from gridtwostage.io.importers.assemble import assemble  # the child process has no use for it

    if path.suffix.lower() == ".mat":
        variables, notes = run_in_child(load_variables, path), list[str]()
    else:
        variables, notes = run_script(read_text(path, max_bytes=MAX_BYTES))
    grid = to_grid(find_case(variables))
    grid.notes += notes
    return assemble(grid, substation, path, refuse_islands=True)
