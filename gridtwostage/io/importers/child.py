"""Native readers run in a child process, so that a crash or a runaway file ends as an `InputError`."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TypeVar

from gridtwostage.errors import GtsError, InputError
from gridtwostage.io.importers import limits

Result = TypeVar("Result")

_START = (
    "import json, sys; job = json.load(sys.stdin); sys.path[:] = job.pop('search_path'); "
    f"from {__name__} import serve; serve(**job)"
)


def run_in_child(reader: Callable[[Path], Result], path: Path) -> Result:
    """`reader(path)` in a fresh interpreter, within the limits on time and memory."""
    job = {"search_path": sys.path, "module": reader.__module__, "name": reader.__name__, "path": str(path)}
    # The DSS_ variables can switch the engine's own safeguards off.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("DSS_")}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    if sys.getfilesystemencoding() == "utf-8":
        # Native code spells file names by the locale, even where Python overrides that with UTF-8.
        environment |= {"LC_ALL": "C.UTF-8", "PYTHONUTF8": "1"}
    try:
        child = subprocess.run(
            [sys.executable, "-B", "-P", "-c", _START],
            input=json.dumps(job, default=str).encode(),
            capture_output=True,
            timeout=limits.CHILD_SECONDS,
            env=environment,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"reading took more than {limits.CHILD_SECONDS:g} s", "Save one feeder on its own", file=path
        ) from None
    except OSError as error:
        raise GtsError(f"Could not start Python to read {path}: {error}.") from error
    if child.returncode or not child.stdout:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(
            f"the reader stopped on this file ({''.join(last_words)[:200] or f'status {child.returncode}'})",
            "Check that it opens in the program that wrote it, and save it again",
            file=path,
        )
    result, failure = pickle.loads(child.stdout)
    if failure:
        raise InputError(**failure)
    return result


def serve(module: str, name: str, path: str) -> None:
    """The child's side. What native code prints goes to standard error, away from the answer."""
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (limits.CHILD_BYTES, limits.CHILD_BYTES))
    outcome: tuple[object, object]
    try:
        outcome = (getattr(import_module(module), name)(Path(path)), None)
    except InputError as error:
        outcome = (None, vars(error))
    with answer:
        pickle.dump(outcome, answer)
