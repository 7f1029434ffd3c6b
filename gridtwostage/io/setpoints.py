"""The set-points that `gts dispatch` writes, as CSV or as JSON lines."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

_RESULTS = ("import_mw", "cost_per_hour", "min_voltage_pu", "max_voltage_pu")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)([eE][+-]?\d+)?")
# Where the list separator is a semicolon, a spreadsheet also starts a cell after each of those.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def safe_cell(text: str) -> str:
    """Text that stays on its line, and that no spreadsheet runs as a formula."""
    if not text.isprintable():
        text = "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in text)
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _is_harmless(char: str) -> bool:
    return char.isprintable() or unicodedata.category(char) == "Zs"


class SetpointWriter:
    """Writes the header at once, then one line for each call. The caller flushes a live stream.

    The caps and the other devices follow `status`, so that the columns before them keep their places.
    """

    def __init__(
        self,
        file: TextIO,
        pv_names: Sequence[str],
        *,
        has_time: bool,
        has_caps: bool = False,
        device_columns: Sequence[str] = (),
    ) -> None:
        self._file, self._csv, self.has_caps = file, csv.writer(file, lineterminator="\n"), has_caps
        powers = [f"pv_{name}_{unit}" for name in pv_names for unit in ("mw", "mvar")]
        caps = [f"pv_{name}_limit_mw" for name in pv_names if has_caps]
        caps += device_columns
        self._first, self._widths = int(not has_time), (len(powers) + len(_RESULTS), len(caps))
        self._begin(["time", *powers, *_RESULTS, "status", *caps][self._first :])

    def write(
        self,
        time_text: str | None,
        pv_mw: Iterable[float],
        pv_mvar: Iterable[float],
        *,
        status: str,
        caps_mw: Iterable[float] = (),
        devices: Iterable[float] = (),
        warnings: Sequence[str] = (),
        **results: float,
    ) -> None:
        powers = [number for pair in zip(pv_mw, pv_mvar, strict=True) for number in pair]
        cells = [
            time_text,
            *powers,
            *(results[name] for name in _RESULTS),
            status,
            *(caps_mw if self.has_caps else ()),
            *devices,
        ]
        self._put(cells[self._first :], warnings)

    def write_failure(self, time_text: str | None, status: str) -> None:
        """A row that has no set-points."""
        numbers, caps = ([math.nan] * width for width in self._widths)
        self._put([time_text, *numbers, status, *caps][self._first :])

    def _begin(self, columns: list[str]) -> None:
        self._csv.writerow(map(safe_cell, columns))

    def _put(self, cells: list[Any], warnings: Sequence[str] = ()) -> None:
        self._csv.writerow(map(_as_text, cells))


class JsonWriter(SetpointWriter):
    """One JSON object a line, with the CSV's columns as its keys, and `warnings` in a row that has any."""

    def _begin(self, columns: list[str]) -> None:
        self._keys = columns

    def _put(self, cells: list[Any], warnings: Sequence[str] = ()) -> None:
        known = (None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells)
        row = dict(zip(self._keys, known, strict=True)) | ({"warnings": list(warnings)} if warnings else {})
        self._file.write(json.dumps(row) + "\n")


def _as_text(cell: str | float | None) -> str:
    if cell is None or isinstance(cell, str):
        return safe_cell(cell or "")
    return f"{cell + 0.0:.12g}" if math.isfinite(cell) else ""  # adding zero turns -0 into 0
