"""Where compiled kernels are kept between runs. Whatever is wrong with the cache costs only a compilation."""

import hashlib
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

import numba
from numba.core import caching

from gridtwostage.progress import on_compiling
from gridtwostage.scratch import can_write

_PACKAGE = Path(__file__).parent
_READ_BY_KERNELS = (
    _PACKAGE / "bundles.py",
    _PACKAGE / "jit.py",
    _PACKAGE / "lanes.py",
    _PACKAGE / "linking.py",
    _PACKAGE / "slow" / "tuning.py",
    _PACKAGE / "uncertainty" / "metering" / "sensors.py",
)  # beside the files that hold them


@cache
def cache_folder() -> Path | None:
    """The first place that can be written. One that cannot is not read either."""
    # Numba misses edits to a callee in another file, so the folder is named after all compiled sources.
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if path in _READ_BY_KERNELS or b"gridtwostage.jit import" in source:
            digest.update(source)
    folders = (root / f"gts-{digest.hexdigest()[:16]}" for root in _cache_roots())
    return next(filter(can_write, folders), None)


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if user.is_absolute():
        yield user / "gridtwostage"
    if hasattr(os, "getuid"):
        # The cache is code, so a folder in the shared temporary space must be ours alone.
        try:
            private = Path(tempfile.gettempdir()) / f"gridtwostage-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


class _Locator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """Numba's own locators try each folder with `tempfile` (see `scratch.py`), and then go elsewhere."""

    def __init__(self, function: Any, source: str) -> None:
        self._py_file, self._lineno = source, function.__code__.co_firstlineno
        self._folder = f"{cache_folder()}{os.sep}{self.get_suitable_cache_subpath(source)}"

    @classmethod
    def from_function(cls, function: Any, source: str) -> Self:
        return cls(function, source)

    def get_cache_path(self) -> str:
        return self._folder

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each file ends in a checksum, which `pickle` ignores: damaged machine code would load, and run."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        # The index is written first, so after a failed write it may name a file of other code.
        found = super().load(key)
        return found[2] if found and found[:2] == (self._source_stamp, key) else None

    def _load_index(self) -> dict[Any, str]:
        # Saving reads the index too, so a bad one must count as empty if it is ever to be replaced.
        with suppress(Exception):
            if _is_intact(self._index_path):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        yield (buffer := io.BytesIO())
        with super()._open_for_write(path) as file:
            file.write(buffer.getvalue() + _checksum(buffer.getvalue()))


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(numba.__version__.encode() + content).digest()


def _is_intact(path: str) -> bool:
    stored, size = Path(path).read_bytes(), hashlib.sha256().digest_size
    return stored[-size:] == _checksum(stored[:-size])


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class KernelCache(caching.FunctionCache):
    """One kernel's cache, in `cache_folder()`. Numba has no public way to change how its files are read."""

    _impl_class = _Implementation

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # such as a pickled class that has since moved
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        with suppress(IndexError):
            on_compiling.pop()()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
