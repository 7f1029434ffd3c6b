"""Numba, set up once: no allocation in kernels, and a cache that works in a read-only install."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types.function_type import CompileResultWAP
from numba.extending import overload, register_jitable

from gridtwostage.kernel_cache import KernelCache, cache_folder
from gridtwostage.linking import LINKED, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in arrays that their caller owns. Without reference counts a call costs nanoseconds.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
_POINTERS: dict[Any, Any] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later runs."""
    compiled: Any = numba.njit(nogil=True, pipeline_class=KernelCompiler, **OPTIONS)(function)
    if cache_folder():
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def pointer_to(function: Any, kind: type, *example: Any) -> Any:
    """A kernel as an argument for another, compiled for arguments like `example`, once for each `kind`.

    A kernel that calls another by name gets its own copy, optimised anew. Through a pointer it does not.
    """
    if (function, kind) not in _POINTERS:
        signature = tuple(numba.typeof(argument) for argument in example)
        function.compile(signature)
        _POINTERS[function, kind] = CompileResultWAP(function.overloads[signature])
    return _POINTERS[function, kind]


def inner(function: Function) -> Function:
    """Compiled when a kernel calls it, and plain Python when Python does."""
    return cast(Function, register_jitable(**LINKED, **OPTIONS)(function))


def routine(function: Function) -> Function:
    """Like `inner`, for a long one with several callers. They share one copy, which compiles sooner."""
    return cast(Function, register_jitable(**LINKED | {"forceinline": False}, **OPTIONS)(function))


def by_first_type(forms: dict[type, Any]) -> Any:
    """One `inner` function that stands for several. The class of its first argument picks one, at no cost."""

    def chosen(*arguments: Any) -> Any:
        return forms[type(arguments[0])](*arguments)

    options: Any = LINKED | OPTIONS

    @overload(chosen, jit_options=options, strict=False)
    def _(*arguments: Any) -> Any:
        form = forms[arguments[0].instance_class]
        return lambda *arguments: form(*arguments)

    return chosen


def vectorised(function: Function) -> Function:
    """Like `inner`, and free to reorder a sum."""
    options = OPTIONS | {"fastmath": {"reassoc", "contract"}}
    return cast(Function, register_jitable(**LINKED, **options)(function))
