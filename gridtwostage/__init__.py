"""Two-timescale stochastic dispatch of distribution feeders.

The names in `__all__` are the public API, and keep working from one release to the next. Everything in the
subpackages is internal. They load on first use, so that `gts --help` imports no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridtwostage.errors import GtsError, InputError, SolverError

if TYPE_CHECKING:
    from gridtwostage.api import *  # noqa: F403

__all__ = ["GtsError", "InputError", "SolverError"]
_LAZY = (
    *("load_scenario", "override", "make_plan", "run", "dispatch", "evaluate", "open_result"),
    *("Scenario", "Samples", "Plan", "Dispatch", "Evaluation", "Result"),
)
__all__ += _LAZY


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module("gridtwostage.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
