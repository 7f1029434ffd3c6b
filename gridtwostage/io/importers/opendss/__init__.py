"""OpenDSS models: solved by the real engine in a child process, then read with and without their phases."""

from importlib.util import find_spec
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.fixed_devices import with_fixed_devices
from gridtwostage.io.importers.child import run_in_child
from gridtwostage.io.importers.opendss.controls import solve_with_controls, with_controls
from gridtwostage.io.importers.opendss.script import fold
from gridtwostage.io.importers.opendss.stepped_devices import all_devices


def read(path: Path, substation: str | None) -> BaseFeeder:
    # Imported here because the child process, which loads this package too, has no use for it.
    from gridtwostage.io.importers.opendss.models import both_models

    if find_spec("opendssdirect") is None:
        raise InputError(
            "reading an OpenDSS model needs the OpenDSS engine, which is not installed",
            "Install it with `pip install 'gridtwostage[opendss]'`",
        )
    circuit, controls = run_in_child(solve_with_controls, path)
    feeder = with_controls(both_models(circuit, substation and fold(substation).lower(), path), controls)
    return with_fixed_devices(feeder, all_devices(circuit))
