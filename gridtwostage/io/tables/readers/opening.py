"""Opening a `RowStream`: on a live pipe, or on a file, whose later rows can be looked at first."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import BinaryIO

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.formats import open_table, refuse_in_stream
from gridtwostage.io.tables.mapping.channels import log_header
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import usual_interval
from gridtwostage.io.tables.readers.stream import Line, RowStream
from gridtwostage.io.tables.table.header import Header, is_units_row, split_cells
from gridtwostage.io.tables.times.zones import Clock
from gridtwostage.io.tables.values.rows import RowReader, tag_columns, tags_in, with_mapped_tags
from gridtwostage.io.text import FilePath, stream_lines

# The rows that show a file's interval, and the most that a first poll of sensors may have.
_FIRST_ROWS, _POLL_ROWS = 50, 20_000
_TOP_LINES = 5  # enough to show a DSMR telegram


def stream_rows(file: BinaryIO, name: str, site: LogContext, *, after: float = -math.inf) -> RowStream:
    """For an open pipe, which `name` stands for in messages. It waits for no more than it must."""
    finder, texts = log_header(site), stream_lines(file, name)
    header, texts = finder.find(_checked(texts, name), name, looks_below=False)
    if long := tag_columns(header, site):
        lines = enumerate(texts, header.line + 1)
        reader, first = _first_poll(finder.filtered(header), site, lines, long[0])
        return RowStream(reader, chain(first, lines), after=after)
    try:
        reader = RowReader(finder.filtered(header), site)
        is_settled = not any(channel.is_unit_assumed for channel in reader.channels)
    except InputError:
        may_go_on = len(set(header.names)) < len(header.names) or site.form.columns
        if not any(site.knows(f"{cell}_mw") for cell in header.names) and not may_go_on:
            raise
        is_settled = False
    if not is_settled:  # the next lines may give the names or the units
        header, texts = finder.completed(header, texts)
        reader = RowReader(header, site)
    return RowStream(reader, _without_units(enumerate(texts, header.line + 1), header), after=after)


def file_rows(path: FilePath, site: LogContext, *, after: float = -math.inf) -> RowStream:
    """The rows keep their order, but for a long log that is grouped by sensor."""
    with open_table(path, site.form) as (file, kind):
        header = log_header(site).find(stream_lines(file, path), path, kind)[0]

    def numbered() -> Iterator[Line]:
        with open_table(path, site.form) as (again, _):
            yield from islice(enumerate(stream_lines(again, path), 1), header.line, None)

    def rows() -> Iterator[list[str]]:
        return (cells for _, text in numbered() if (cells := header.split(text)))

    long, lines = tag_columns(header, site), numbered()
    reader = RowReader(header, site, tags_in(rows(), long[0]) if long else ())
    reader.learn(rows)
    reader.refuse_mixed(rows())
    if long:
        walls = (reader.times.read_if_any(cells).wall for cells in rows() if reader.channels_of(cells))
        if any(later < earlier for earlier, later in pairwise(walls)):
            lines = _in_order(reader, lines)
    return RowStream(reader, lines, interval=_interval_of_first(reader, rows()), after=after, is_live=False)


def _checked(texts: Iterator[str], name: str) -> Iterator[str]:
    """A stream in another format is refused by its first lines."""
    top: list[str] = []
    for text in islice(texts, _TOP_LINES):
        top.append(text)
        refuse_in_stream("\n".join(top), name)
        yield text
    yield from texts


def _without_units(lines: Iterator[Line], header: Header) -> Iterator[Line]:
    for line, text in lines:
        if line > header.line + 1 or not is_units_row(split_cells(text, header.delimiter)):
            yield line, text


def _first_poll(
    header: Header, site: LogContext, lines: Iterator[Line], column: int
) -> tuple[RowReader, list[Line]]:
    """Read until the sensors so far cover the solar power and the load, or until one of them comes again."""
    first, tags = list[Line](), list[str]()
    # A state of charge may be sent only when it changes, so its standard name is listened for.
    charges = site.charge_columns

    def reader_so_far() -> RowReader:
        reader = RowReader(header, site, with_mapped_tags(tags, site))
        unseen = [label for label in charges if label not in reader.layout.empty.sensors]
        return RowReader(header, site, [*reader.tags, *unseen]) if unseen else reader

    while len(first) < _POLL_ROWS:
        with suppress(InputError):
            reader = reader_so_far()
            if None not in reader.layout.origins.values():
                return reader, first
        if (found := next(lines, None)) is None:
            break
        first.append(found)
        if cells := header.split(found[1]):
            if cells[column].strip() in tags:
                break
            tags.append(cells[column].strip())
    return reader_so_far(), first


def _interval_of_first(reader: RowReader, rows: Iterator[list[str]]) -> float:
    if reader.long:
        needed = int(reader.layout.is_needed.argmax())
        rows = (cells for cells in rows if needed in reader.channels_of(cells))
    return usual_interval(
        np.sort([reader.times.read_if_any(cells).wall for cells in islice(rows, _FIRST_ROWS)])
    )


def _in_order(reader: RowReader, lines: Iterator[Line]) -> Iterator[Line]:
    """A long log's lines by time. They are held in memory for this."""
    clocks, timed = dict[int, Clock](), list[tuple[float, Line]]()
    for line in lines:
        if (cells := reader.header.split(line[1])) and (channels := reader.channels_of(cells)):
            seconds = -math.inf  # a bad time comes first, to be refused
            if not math.isnan((stamp := reader.times.read_if_any(cells)).wall):
                seconds = clocks.setdefault(channels[0], reader.times.clock()).utc(stamp.wall, stamp.zone)
            timed.append((seconds, line))
    return (line for _, line in sorted(timed))
