"""The file of a cycle's plan: a run file, with the group `cycle` and a checksum at its end."""

import hashlib
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.io.store.codec import ARRAY, SCALAR, Record, all_of, optional
from gridtwostage.io.store.container import open_store, write_header
from gridtwostage.io.store.run import RunWriter, open_result, read_run
from gridtwostage.io.text import open_binary
from gridtwostage.slow.loop import Trace

# HDF5 ignores what follows its own data, and may crash on damage within it.
_SEAL = b"\ngts-sha256:"
_SEAL_BYTES = len(_SEAL) + 64


@dataclass(frozen=True)
class PeriodMemory:
    """What a period hands to the next, beside its plan."""

    net_load_mw: float  # the mean that it planned for
    training_price: float = 0.0  # ν as training left it, before the calibration
    debt: float = 0.0  # see `operation.feedback.next_debt`
    margin_pu: float = 0.0
    allowed_share: float | None = None
    profile: Floats | None = None  # with a look ahead; see `operation.ahead.outlook`


@dataclass(frozen=True)
class CycleRecord:
    """Times are seconds since 1970 in UTC."""

    plan_id: str
    last_row_seconds: float
    valid_until_seconds: float
    memory: PeriodMemory


_MEMORY = Record(
    "memory",
    PeriodMemory,
    **all_of(SCALAR, "net_load_mw training_price debt margin_pu"),
    allowed_share=optional(),
    profile=optional(ARRAY),
)
_CYCLE = Record(
    "cycle", CycleRecord, **all_of(SCALAR, "plan_id last_row_seconds valid_until_seconds"), memory=_MEMORY
)


def plan_image(result: Result, traces: Sequence[Trace], record: CycleRecord) -> bytes:
    """The whole file. It is built in memory, to be sealed and written to two places."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as root:
        write_header(root, "run", "complete")
        root.attrs["plan_id"] = record.plan_id
        writer = RunWriter(root, result.plan.scenario, result.plan.scheme)
        for trace in traces:
            writer.add_trace(trace)
        writer.add_result(result)
        _CYCLE.write_into(root.create_group("cycle"), record)
    data = buffer.getvalue()
    return data + _seal(data)


def _seal(data: bytes) -> bytes:
    return _SEAL + hashlib.sha256(data).hexdigest().encode()


def open_plan(path: Path, *, sealed: bool = False) -> tuple[Result, CycleRecord | None]:
    """A finished plan, and its record if a cycle made it. With `sealed`, only a cycle's will do."""
    if path.is_file():
        _check_seal(path, sealed)
    with open_store(path) as root:
        if "cycle" in root and (result := read_run(root, with_trace=False).result):
            return result, _CYCLE.read_from(root["cycle"])
    return open_result(path), None


def _check_seal(path: Path, needed: bool) -> None:
    with open_binary(path) as file:
        size = file.seek(max(file.seek(0, os.SEEK_END) - _SEAL_BYTES, 0))
        seal = file.read()
        file.seek(0)
        whole = seal == _seal(file.read(size)) if seal.startswith(_SEAL) else not needed
    if not whole:
        raise InputError("the file is damaged, or no cycle wrote it", "The next cycle replaces it", file=path)
