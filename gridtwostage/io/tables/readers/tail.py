"""The newest rows of a growing log, in a time that does not depend on the log's size."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.cells import MAX_BYTES
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import Log, finish
from gridtwostage.io.tables.readers.rotation import LogFile, open_log
from gridtwostage.io.tables.table.header import Absent
from gridtwostage.io.tables.values.rows import tag_columns
from gridtwostage.io.tables.values.scan import DECIDING_ROWS, FileRows, Row, Scan
from gridtwostage.io.text import MIB, FilePath, detect_encoding, inner_lines, stream_lines

_FIRST_BYTES = 2**16
# How far back to look for a sensor of a long log that has been silent, as PV is all night, or for a charge.
_SEARCH_BYTES = 16 * MIB


def read_tail(paths: Sequence[FilePath], site: LogContext, *, seconds: float) -> Log:
    """The rows at most `seconds` older than the newest. `paths` are a log's files, or patterns for them."""
    if not seconds >= 0:
        raise InputError(f"a window of {seconds} seconds is not possible", "Give a positive length")
    files, length = open_log(paths, site), _FIRST_BYTES
    is_long = tag_columns(files[-1].header, site) is not None
    while True:
        is_all = length >= sum(file.size for file in files)
        searches = is_long and not is_all and length < _SEARCH_BYTES
        try:
            scan = Scan(_parts(files, length), site, strict=False)
        except InputError:
            if not searches:
                raise
            length *= 4  # a sensor that is missing may be further back
            continue
        if not scan.reader.has_time:
            raise scan.reader.header.error("the log has no `time` column", scan.reader.times.naming_fix)
        seeks_charge = length < _SEARCH_BYTES and _lacks_charge(scan)
        if is_all or scan.is_cut_short or (_covers(scan, seconds, searches=searches) and not seeks_charge):
            return finish(scan, seconds)
        if length >= MAX_BYTES:
            cause = f"the last {MAX_BYTES // MIB} MiB of the log hold less than the window's {seconds:g} s"
            fix = "Check the times in its last rows, or shorten the window"
            raise InputError(cause, fix, file=scan.reader.header.file)
        length *= 4


def _lacks_charge(scan: Scan) -> bool:
    """Whether a state of charge may stand further back, as it does if it is logged only when it changes."""
    site, columns = scan.reader.layout.site, [c.meaning.measure == "soc" for c in scan.reader.channels]
    expected = len(site.charge_columns) if scan.reader.long else sum(columns)
    return (~np.isnan(scan.raw.numbers[:, columns])).any(axis=0).sum() < expected


def _covers(scan: Scan, seconds: float, *, searches: bool) -> bool:
    raw = scan.raw
    read = ~np.isnan(raw.numbers[:, scan.reader.layout.is_needed])
    # Only the rows before it show which pass of the repeated hour a row is in.
    if scan.is_reversed or scan.starts_in_repeated_hour or read.any(axis=1).sum() < DECIDING_ROWS:
        return False
    start = raw.seconds[read.any(axis=1)][-1] - seconds
    if searches:
        if None in scan.reader.layout.origins.values() and not scan.reader.layout.site.form.mapped_names:
            return False  # no load has been seen yet
        return bool((~raw.silent[raw.seconds < start][:, scan.reader.layout.is_needed]).any(axis=0).all())
    return bool(np.median(scan.first_seconds) < start)


def _parts(files: list[LogFile], length: int) -> list[FileRows]:
    """The last `length` bytes of the files together."""
    parts: list[FileRows] = []
    for file in reversed(files):
        if length <= 0:
            break
        rows = _whole_rows(file) if length >= file.size else _last_rows(file, length)
        # A whole file is read by what its first rows show of its numbers and dates; the tail must agree.
        parts.insert(0, FileRows(file.header, rows.copy, file.head, None if parts else _unfinished_row(file)))
        length -= file.size
    return parts


def _whole_rows(log: LogFile) -> list[Row]:
    header = log.header
    with log.opened() as file:
        lines = islice(enumerate(stream_lines(file, header.file, finished=False), 1), header.line, None)
        return [(line, cells) for line, text in lines if (cells := header.split(text))]


def _last_lines(log: LogFile, length: int, ending: str = "") -> list[str]:
    """The whole lines in the last `length` bytes, with `ending` added to those."""
    with log.opened() as file:
        encoding, _ = detect_encoding(file.read(4), log.header.file)
        start = file.seek(max(log.size - length, 0) // 4 * 4)  # on a character's edge in UTF-16 and UTF-32
        return inner_lines(file.read(log.size - start) + ending.encode(encoding), encoding)


def _last_rows(log: LogFile, length: int) -> list[Row]:
    return [(None, cells) for text in _last_lines(log, length) if (cells := log.header.split(text))]


def _unfinished_row(log: LogFile) -> list[str] | None:
    """The last line, if it has all of its cells but no line ending."""
    lines = _last_lines(log, _FIRST_BYTES, "\n")
    cells = log.header.split(lines[-1]) if lines else None
    return cells if cells and not isinstance(cells[-1], Absent) else None
