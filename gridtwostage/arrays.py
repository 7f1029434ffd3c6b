"""Names for the kinds of array that the package passes around."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complexfloating[Any, Any]]
Bools = NDArray[np.bool_]
# A record array. Compiled code reads its fields as attributes, which mypy cannot follow.
Records = Any


def record_type(floats: str, ints: str = "", complexes: str = "", indices: str = "") -> np.dtype:
    """A record type from space-separated field names. `indices` are never negative, so faster to look up."""
    kinds = ((floats, "f8"), (ints, "i8"), (complexes, "c16"), (indices, "u4"))
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    # As `np.record`, so that plain Python too can read the fields as attributes.
    return np.dtype((np.record, np.dtype(fields, align=True)))


def records(count: int, dtype: np.dtype) -> Records:
    return np.zeros(count, dtype).view(np.recarray)


def equal_runs(flags: np.ndarray) -> list[slice]:
    """The stretches of rows that are alike."""
    changes = np.flatnonzero((flags[1:] != flags[:-1]).any(axis=1)) + 1 if len(flags) > 1 else ()
    return [slice(*ends) for ends in pairwise([0, *changes, len(flags)])]
