"""The HDF5 container that every kind of result shares: its header, and how it is opened and published."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Literal, Self

import h5py

from gridtwostage.errors import GtsError, InputError
from gridtwostage.io.atomic import PendingFile

# The newest version. A file gets the oldest one that can hold it, so that an older gts reads what it can.
FORMAT, FORMAT_VERSION = "gridtwostage", 6
_CHUNK_CACHE_BYTES = 2**19  # for each dataset
# What h5py, NumPy and the records raise on a file that is damaged.
_DAMAGE = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
    StopIteration,
)
Kind = Literal["run", "comparison", "replay"]


def write_header(root: h5py.File, kind: Kind, status: Literal["complete", "interrupted"]) -> None:
    root.attrs.update(
        format=FORMAT,
        format_version=1,
        kind=kind,
        status=status,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        software_version=version(FORMAT),
    )


def require_version(group: h5py.Group, needed: int) -> None:
    attributes = group.file.attrs
    attributes["format_version"] = max(attributes.get("format_version", 1), needed)


class StoreWriter:
    """Writes beside `path`, and replaces it only when the block ends well.

    After Ctrl-C the file is kept and marked as interrupted: at `path` if no finished result is there, else
    next to it, as a note on the exception says. A finished one that cannot replace `path`, which a viewer
    may hold on Windows, is kept next to it, as the error says. After any other failure it is removed.
    """

    def __init__(self, path: Path, kind: Kind) -> None:
        check_destination(path)
        self.path, self.pending = path, PendingFile(path)
        self.root = h5py.File(self.pending, "w", rdcc_nbytes=_CHUNK_CACHE_BYTES)
        write_header(self.root, kind, "interrupted")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self.root.attrs["status"] = "complete"
                self.root.close()
                self._publish()
            elif isinstance(error, KeyboardInterrupt):
                self.root.close()
                spare = self.path.with_name(f"{self.path.stem}.interrupted{self.path.suffix}")
                kept_at = spare if _is_finished(self.path) else self.path
                self.pending.publish(kept_at)
                error.add_note(f"What was done so far is in {kept_at}.")
            else:
                with suppress(Exception):
                    self.root.close()
                self.pending.check()
        finally:
            self.pending.discard()

    def _publish(self) -> None:
        """A result took long to make, so it is kept even if its own name cannot be had."""
        self.pending.finish()
        try:
            self.pending.publish()
        except GtsError as error:
            spare = self.path.with_name(f"{self.path.stem}.new-{secrets.token_hex(2)}{self.path.suffix}")
            try:
                self.pending.publish(spare)
            except GtsError:
                raise error from None
            raise GtsError(f"{error} The new result is in {spare}.") from None


def check_destination(path: Path) -> None:
    if path.is_dir():
        raise InputError("this is a folder", "Give a file name that ends in .h5", file=path)
    if path.exists() and not (
        path.is_file() and (path.stat().st_size == 0 or h5py.is_hdf5(path) or path.suffix == ".h5")
    ):
        raise InputError(
            "this file is not a result, so it will not be overwritten", "Choose another --out", file=path
        )


def _is_finished(path: Path) -> bool:
    try:
        with open_store(path) as root:
            return root.attrs["status"] != "interrupted"
    except InputError:
        return path.exists() and path.stat().st_size > 0


@contextmanager
def open_store(path: str | PathLike[str]) -> Iterator[h5py.File]:
    """The file's root. Whatever goes wrong while reading it becomes one `InputError`."""
    path, fix = Path(path), "Give a file that `gts run`, `gts compare` or `gts replay` wrote"
    if not path.is_file():
        raise InputError("this is a folder" if path.is_dir() else "no such file", fix, file=path)
    try:
        with _open_for_reading(path) as root:
            if root.attrs.get("format") != FORMAT:
                raise InputError("this HDF5 file is not a gts result", fix, file=path)
            if (found := root.attrs["format_version"]) > FORMAT_VERSION:
                cause = f"its format version is {found}, and this gts reads up to {FORMAT_VERSION}"
                raise InputError(cause, "Upgrade gridtwostage", file=path)
            yield root
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"this is not a readable result ({error})", fix, file=path) from None


@contextmanager
def _open_for_reading(path: Path) -> Iterator[h5py.File]:
    """HDF5 refuses to open a name twice in one process with other flags, so it is never given the name.

    A file object also takes no lock, which would only get in the way: results are replaced, never edited.
    """
    with path.open("rb") as file, h5py.File(_held_by_h5py(file.fileno()) or file, "r") as root:
        yield root


def _held_by_h5py(descriptor: int) -> h5py.h5f.FileID | None:
    """A second handle, if the caller has this file open: its edits may not be on the disk yet."""
    for held in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with suppress(OSError, ValueError):  # closed meanwhile
            has_descriptor = held.get_access_plist().get_driver() == h5py.h5fd.SEC2
            if has_descriptor and os.path.sameopenfile(held.get_vfd_handle(), descriptor):
                return held.reopen()
    return None


def store_kind(path: str | PathLike[str]) -> Kind:
    with open_store(path) as root:
        return root.attrs["kind"]
