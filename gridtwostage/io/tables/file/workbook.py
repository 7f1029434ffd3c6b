"""The rows of an .xlsx workbook. openpyxl reads them one by one, so a stray far cell costs no memory."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.cells import (
    MAX_BYTES,
    Cells,
    NeedsKeys,
    as_cell,
    has_time_and_number,
    too_large,
)
from gridtwostage.io.text import FilePath
from gridtwostage.messages import list_names, show, suggest

# A sheet holds the table if this many of its first rows have a time and a number. A cover sheet has fewer.
_TOP_ROWS, _DATA_ROWS = 120, 3
# Empty cells and rows take no room in the file, so they are counted as if each had this many bytes.
_CELL_BYTES = 16
# A spreadsheet's times are fractions of a day, which miss the second by a little.
_HALF_SECOND = timedelta(seconds=0.5)
_DAY_ZERO = datetime(1899, 12, 31)


def workbook_rows(data: bytes, path: FilePath, sheet: str | None) -> Iterator[Cells]:
    from openpyxl import load_workbook  # slow to import, and most sites have no use for it

    try:
        _check_archive(data, path)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            yield from _rows(_choose(book.worksheets, path, sheet), path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged part fails in whichever way its parser does
        cause = f"the workbook is damaged ({error!r:.80})"
        raise InputError(cause, "Save it again, as .xlsx or CSV", file=path) from None


def _check_archive(data: bytes, path: FilePath) -> None:
    """zipfile never unpacks more than the size that a part declares."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_BYTES:
            raise too_large(path)
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", part.filename) for part in parts):
            cause = "this is a ZIP archive, but no .xlsx workbook"
            raise InputError(cause, "Unpack it, or save the spreadsheet as .xlsx or CSV", file=path)
        for part in parts:
            with archive.open(part) as file:
                _refuse_entities(file)


def _refuse_entities(file: IO[bytes]) -> None:
    """They could expand far past the limit. They stand before the first element, and no workbook has any."""

    def refuse(*_: object) -> None:
        raise ValueError("it declares XML entities")

    def stop(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    with suppress(StopIteration, expat.ExpatError):  # a picture is no XML
        parser.ParseFile(file)


def _choose(sheets: list[Any], path: FilePath, name: str | None) -> Any:
    titles = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        if name not in titles:
            raise InputError(f"the workbook has no sheet {show(name)}", suggest(name, titles), file=path)
        return titles[name]
    if len(shown := [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets) == 1:
        return shown[0]
    tops = {sheet.title: list(filter(None, islice(_rows(sheet, path), _TOP_ROWS))) for sheet in shown}
    counts = {title: sum(map(has_time_and_number, rows)) for title, rows in tops.items()}
    ranks = {title: (min(counts[title], _DATA_ROWS), bool(rows)) for title, rows in tops.items()}
    best = [title for title, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and tops[best[0]]:
        longest = max(best, key=counts.__getitem__)
        cause = f"the sheets {list_names(list(map(show, best)))} each hold a table"
        error = NeedsKeys(cause, f"Name one in the file's block, as in `sheet: {show(longest)}`", file=path)
        raise error.suggesting({"sheet": longest}, f"the sheet {show(longest)} is a guess")
    return titles[best[0]]


def _rows(sheet: Any, path: FilePath) -> Iterator[Cells]:
    sheet.reset_dimensions()  # many programs write wrong ones, which would cut the table short
    size = width = 0
    for row in sheet.iter_rows():
        if (size := size + _CELL_BYTES * (len(row) + 1)) > MAX_BYTES:
            raise too_large(path)
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        # Empty cells at a row's end are not stored. They are gaps, and no sign of a row that was cut off.
        width = max(width, len(cells))
        yield cells and cells + [""] * (width - len(cells))


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        if value.year > 1900:
            return (value + _HALF_SECOND).isoformat(" ", "seconds")
        value -= _DAY_ZERO  # 24:00
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value) - _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    if isinstance(value, int | float) and _is_percent(cell.number_format):
        return as_cell(round(100.0 * value, 12)) + "%"
    return as_cell(value)


@lru_cache(maxsize=64)
def _is_percent(number_format: str) -> bool:
    """Such a cell shows 10% and holds 0.1. A sign in quotes or after a backslash is only a label."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
