"""The files of a log that its logger rotates: which they are, their order, and their headers."""

import glob
import io
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import BinaryIO

from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.formats import open_table
from gridtwostage.io.tables.mapping.channels import log_header
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.table.header import MAX_TITLE_LINES, Header, NoHeader
from gridtwostage.io.tables.times.columns import TimeReader
from gridtwostage.io.tables.values.rows import BLOCK
from gridtwostage.io.text import MAX_LINE_CHARS, FilePath, stream_lines
from gridtwostage.problem.site import TableFormat

# Of a pattern's files only the latest written are looked at: enough for a week of hourly files.
_MOST_FILES = 200
_HEAD_ROWS, _TOP_BYTES = 50, 2**16
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")


@dataclass(frozen=True)
class LogFile:
    header: Header
    head: list[list[str]]  # its first rows
    size: int
    form: TableFormat

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        with open_table(self.header.file, self.form) as (file, _):
            yield file


def open_log(paths: Sequence[FilePath], site: LogContext) -> list[LogFile]:
    """The files that have rows, oldest first, or else just the last. A path may be a pattern."""
    names = list(dict.fromkeys(name for path in paths for name in _matches(str(path))))
    tops = {name: _top(name, site) for name in names}
    finder, headers, failures = log_header(site), dict[str, Header](), dict[str, NoHeader]()
    for name, (lines, _, kind) in tops.items():
        try:
            headers[name] = finder.find(iter(lines), name, kind)[0]
        except NoHeader as error:
            failures[name] = error
    if not headers:
        raise failures[names[-1]]
    files, earlier = [], next(iter(headers.values()))
    for name, (lines, size, _) in tops.items():
        earlier = headers.get(name, earlier)
        header = headers.get(name) or replace(earlier, file=name, line=0)
        head = [cells for text in lines[header.line :][:_HEAD_ROWS] if (cells := header.split(text))]
        files.append(LogFile(header, head, size, site.form))
    filled = [file for file in files if file.head or len(tops[file.header.file][0]) > _HEAD_ROWS]
    if len(filled) < 2:
        return filled or files[-1:]
    starts = _first_times(filled, site)
    for file, start in zip(filled, starts, strict=True):
        # With no time of its own, a file with no header is something else, unless no file's time is known.
        if math.isnan(start) and file.header.file in failures and not all(map(math.isnan, starts)):
            raise failures[file.header.file]
    if any(map(math.isnan, starts)):
        return filled
    return [filled[number] for number in sorted(range(len(filled)), key=starts.__getitem__)]


def _matches(path: str) -> list[str]:
    if "\0" in path or os.path.lexists(path) or not re.search(r"[*?[]", path):
        return [path]
    written = {}
    for name in glob.glob(os.path.expanduser(path)):
        with suppress(OSError):  # the logger may have moved it since
            if os.path.isfile(name) and not name.endswith(_PACKED):
                written[name] = os.path.getmtime(name)
    if not written:
        raise InputError("no file matches this pattern", "Check its name and folder", file=path)
    return sorted(sorted(written, key=lambda name: (written[name], name))[-_MOST_FILES:])


def _top(name: str, site: LogContext) -> tuple[list[str], int, str]:
    """A file's first lines, its size and its format."""
    with open_table(name, site.form) as (file, kind):
        if not file.seekable() or not os.path.isfile(name):
            raise InputError("a pipe has no tail to read", "Name the log file itself", file=name)
        size, length = file.seek(0, os.SEEK_END), _TOP_BYTES
        while True:
            file.seek(0)
            top = stream_lines(io.BytesIO(file.read(length)), name, finished=False)
            lines = list(islice(top, MAX_TITLE_LINES + _HEAD_ROWS))
            if len(lines) > _HEAD_ROWS or length >= min(size, 2 * MAX_LINE_CHARS):
                return lines, size, kind
            length *= 4


def _first_times(files: list[LogFile], site: LogContext) -> list[float]:
    """Names say little of the order: `log.csv.1` is older than `log.csv`. NaN where no time can be read."""
    readers = {}
    for number, file in enumerate(files):
        with suppress(InputError):
            readers[number] = TimeReader(file.header, site.form, site.zone, BLOCK)
            readers[number].learn(file.head.copy)
    day_first = next((each.day_first for each in readers.values() if each.day_first is not None), None)
    starts = [math.nan] * len(files)
    for number, reader in readers.items():
        reader.day_first = day_first if reader.day_first is None else reader.day_first
        walls = [reader.read_if_any(cells).wall for cells in files[number].head[:3]]
        walls = sorted(wall for wall in walls if not math.isnan(wall))
        starts[number] = walls[(len(walls) - 1) // 2] if walls else math.nan
    return starts
