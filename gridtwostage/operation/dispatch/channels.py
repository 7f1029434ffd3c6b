"""Where the answers of `gts dispatch` go."""

import codecs
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

import h5py

from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import plain
from gridtwostage.io.atomic import PendingFile, cannot_write

_RESULTS = ("import_mw", "cost_per_hour", "min_voltage_pu", "max_voltage_pu")


class JsonWriter:
    """As `SetpointWriter`, but one JSON object a line, with the CSV's columns as its keys."""

    def __init__(self, file: TextIO, pv_names: Sequence[str], *, has_time: bool) -> None:
        self._file, self._has_time = file, has_time
        self._keys = [*(f"pv_{name}_{unit}" for name in pv_names for unit in ("mw", "mvar")), *_RESULTS]

    def write(
        self,
        time_text: str | None,
        pv_mw: Iterable[float],
        pv_mvar: Iterable[float],
        *,
        status: str,
        **results: float,
    ) -> None:
        numbers = [number for pair in zip(pv_mw, pv_mvar, strict=True) for number in pair]
        self._put(time_text, [*numbers, *(results[name] for name in _RESULTS)], status)

    def write_failure(self, time_text: str | None, status: str) -> None:
        self._put(time_text, [None] * len(self._keys), status)

    def _put(self, time_text: str | None, numbers: Sequence[float | None], status: str) -> None:
        row = {"time": time_text} if self._has_time else {}
        self._file.write(
            json.dumps(row | plain(dict(zip(self._keys, numbers, strict=True))) | {"status": status})
        )
        self._file.write("\n")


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
