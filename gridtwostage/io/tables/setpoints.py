"""The CSV of set-points that `gts dispatch` writes."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TextIO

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
    """Writes the header at once, then one line for each call. The caller flushes a live stream."""

    def __init__(self, file: TextIO, pv_names: Sequence[str], *, has_time: bool) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._has_time = has_time
        columns = [safe_cell(f"pv_{name}_{unit}") for name in pv_names for unit in ("mw", "mvar")]
        self._numbers = len(columns) + len(_RESULTS)
        self._put("time", [*columns, *_RESULTS], "status")

    def write(
        self,
        time_text: str | None,
        pv_mw: Iterable[float],
        pv_mvar: Iterable[float],
        *,
        import_mw: float,
        cost_per_hour: float,
        min_voltage_pu: float,
        max_voltage_pu: float,
        status: str,
    ) -> None:
        numbers = [number for pair in zip(pv_mw, pv_mvar, strict=True) for number in pair]
        numbers += [import_mw, cost_per_hour, min_voltage_pu, max_voltage_pu]
        # Adding zero turns -0 into 0.
        self._put(time_text, [f"{x + 0.0:.12g}" if math.isfinite(x) else "" for x in numbers], status)

    def write_failure(self, time_text: str | None, status: str) -> None:
        """A row that has no set-points."""
        self._put(time_text, [""] * self._numbers, status)

    def _put(self, time_text: str | None, cells: list[str], status: str) -> None:
        time = [safe_cell(time_text or "")] if self._has_time else []
        self._writer.writerow([*time, *cells, safe_cell(status)])
