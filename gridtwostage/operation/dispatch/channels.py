"""Where the answers of `gts dispatch` go."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

import h5py

from gridtwostage.errors import InputError
from gridtwostage.io.atomic import PendingFile, cannot_write


def check_output(out: Path, samples: Path) -> None:
    if out.is_dir():
        raise InputError("this is a folder", "Give a file name that ends in .csv", file=out)
    if out.is_file() and ((samples.exists() and out.samefile(samples)) or h5py.is_hdf5(out)):
        cause = "this file holds the samples or a result, so it will not be overwritten"
        raise InputError(cause, "Choose another --out", file=out)


@contextmanager
def open_output(out: Path | None, stdout: BinaryIO, *, live: bool) -> Iterator[TextIO]:
    """Live answers go straight out. Others are held back until the last row is done."""
    if out is not None and not live and (out.is_file() or not out.exists()):
        pending = PendingFile(Path(os.path.realpath(out)))
        try:
            with open(pending.fileno(), "w", encoding="utf-8", newline="", closefd=False) as file:
                yield file
            pending.publish()
        except OSError as error:
            raise cannot_write(out, error) from None
        finally:
            pending.discard()
        return
    with _open_target(out, stdout) as target:
        if live:
            yield _as_text(target)
            return
        with tempfile.SpooledTemporaryFile(2**23) as spool:
            yield _as_text(cast(BinaryIO, spool))
            spool.seek(0)
            shutil.copyfileobj(spool, target)
            target.flush()


@contextmanager
def _open_target(out: Path | None, stdout: BinaryIO) -> Iterator[BinaryIO]:
    if out is None:
        yield stdout
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    with open(out, "wb") as file:
        yield file


def _as_text(file: BinaryIO) -> TextIO:
    """UTF-8 whatever the locale. Unlike `TextIOWrapper`, this never closes the file beneath it."""
    return cast(TextIO, codecs.getwriter("utf-8")(file, "replace"))
