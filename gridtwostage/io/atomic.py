"""Files that appear whole or not at all."""

import contextlib
import io
import os
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridtwostage.errors import GtsError

_SUFFIX = ".part"
# What a killed run left is removed once it is this old; a younger one may belong to a live run.
_STALE_SECONDS = 86400
# Windows neither replaces nor removes a file that another program has open. A reader of a plan, or a virus
# scanner, lets go within this wait; a viewer does not, however long it is.
_WINDOWS = os.name == "nt"
_HELD_SECONDS, _HELD_TRIES = 2.0, 40


class PendingFile(io.RawIOBase):
    """A hidden file beside `path`, which `publish` renames into place and `discard` removes.

    The HDF5 library survives neither a failed write nor a lost one. So after a failure the file goes on in
    memory, until `check` raises the error.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.error: OSError | None = None
        self.temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}{_SUFFIX}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            remove_leftovers(path.parent, _STALE_SECONDS)
            self._file: io.FileIO | io.BytesIO = io.FileIO(self.temporary, "x+")
        except OSError as error:
            raise cannot_write(path, error) from None

    def fileno(self) -> int:
        return self._file.fileno()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while len(rest):
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._go_on_in_memory(error)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._go_on_in_memory(error)
            return self._file.truncate(size)

    def _go_on_in_memory(self, error: OSError) -> None:
        with self._file as disk:
            position = disk.tell()
            disk.seek(0)
            self.error, self._file = error, io.BytesIO(disk.read())
        self._file.seek(position)

    def check(self) -> None:
        if self.error:
            raise cannot_write(self.path, self.error)

    def finish(self) -> None:
        """Put all of it on the disk, so that `publish` has nothing left that needs space."""
        self.check()
        try:
            if not self._file.closed:
                os.fsync(self._file.fileno())
                self._file.close()
        except OSError as error:
            raise cannot_write(self.path, error) from None

    def publish(self, path: Path | None = None) -> None:
        self.finish()
        target = path or self.path
        _once_free(target, lambda: os.replace(self.temporary, target))

    def discard(self) -> None:
        """Does nothing after `publish`."""
        with contextlib.suppress(OSError):
            self._file.close()
        with contextlib.suppress(OSError):  # then `remove_leftovers` will
            self.temporary.unlink()


def write_atomically(path: Path, data: bytes) -> None:
    file = PendingFile(path)
    try:
        file.write(data)
        file.publish()
    finally:
        file.discard()


def check_free(path: Path) -> None:
    """Raise if `path` is held by another program. For files that are replaced together, before the first."""

    def probe() -> None:
        # A rename to the same name changes nothing, and needs the same access as a removal.
        with contextlib.suppress(FileNotFoundError, FileExistsError):
            os.rename(path, path)

    if _WINDOWS:
        _once_free(path, probe)


def remove(path: Path) -> None:
    _once_free(path, lambda: path.unlink(missing_ok=True))


def _once_free(path: Path, change: Callable[[], None]) -> None:
    for _ in range(_HELD_TRIES):
        try:
            return change()
        except OSError as error:
            if not (_WINDOWS and isinstance(error, PermissionError)):
                raise cannot_write(path, error) from None
        time.sleep(_HELD_SECONDS / _HELD_TRIES)
    raise cannot_write(path, PermissionError("another program has it open, or it is read-only"))


def remove_leftovers(folder: Path, older_than_seconds: float, of: str = "*") -> None:
    """`of` is a pattern for the files that they were to become."""
    for leftover in folder.glob(f".{of}.{'[0-9a-f]' * 8}{_SUFFIX}"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime >= older_than_seconds:
                leftover.unlink()


def cannot_write(path: Path, error: OSError) -> GtsError:
    return GtsError(f"{path}: cannot be written: {error.strerror or error}. Earlier results are untouched.")
