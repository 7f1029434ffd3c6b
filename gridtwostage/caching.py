"""Results that are kept for as long as the object that they were made from."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Found = TypeVar("Found")


def cache_by_owner(function: Callable[[Owner], Found]) -> Callable[[Owner], Found]:
    """`functools.cache` would keep every feeder and scenario alive. A result must not refer to its owner."""
    kept: WeakKeyDictionary[Owner, Found] = WeakKeyDictionary()

    @wraps(function)
    def cached(owner: Owner) -> Found:
        if owner not in kept:
            kept[owner] = function(owner)
        return kept[owner]

    return cached
