"""OpenDSS models: solved by the real engine in a child process, then reduced to a balanced equivalent."""

from importlib.util import find_spec
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.network import LoopError
from gridtwostage.io.importers.child import run_in_child
from gridtwostage.io.importers.opendss.engine import solve_model
from gridtwostage.io.importers.opendss.loops import true_cause
from gridtwostage.io.importers.opendss.script import fold


def read(path: Path, substation: str | None) -> Feeder:
    # Imported here because the child process, which loads this package too, has no use for them.
    from gridtwostage.io.importers.assemble import assemble
    from gridtwostage.io.importers.opendss.comparison import with_comparison
    from gridtwostage.io.importers.opendss.reduction import reduce_circuit

    if find_spec("opendssdirect") is None:
        raise InputError(
            "reading an OpenDSS model needs the OpenDSS engine, which is not installed",
            "Install it with `pip install 'gridtwostage[opendss]'`",
        )
    circuit = run_in_child(solve_model, path)
    try:
        feeder = assemble(reduce_circuit(circuit), substation and fold(substation).lower(), path)
    except LoopError as loop:
        raise true_cause(loop, circuit) from None
    return with_comparison(feeder, circuit)
