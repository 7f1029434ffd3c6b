"""Numbers in CSV cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from gridtwostage.io.messages import show
from gridtwostage.io.scenario.schema import MAX_MAGNITUDE
from gridtwostage.io.tables.table import Header

GAPS = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null"))
# `1,234` or `1.234`: a fraction in one country and over a thousand in another.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")


class NumberReader:
    """Reads one table's numbers. The cells that can be read only one way settle how to read the rest."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.decimal_mark: str | None = None
        self.thousands_mark: str | None = None  # known once a cell such as 1,234.5 has shown it

    def learn(self, cells: Iterable[str]) -> None:
        if self.decimal_mark:
            return
        for cell in cells:
            if ("." in cell or "," in cell) and not _AMBIGUOUS.fullmatch(cell := cell.strip()):
                if found := _FRACTION.fullmatch(cell):
                    self.decimal_mark = found[1]
                elif found := _GROUPED.fullmatch(cell):
                    self.decimal_mark = found[3] or ("," if found[2] == "." else ".")
                if self.decimal_mark:
                    return

    def read_row(self, cells: list[str], line: int | None, columns: list[int]) -> list[float]:
        """The numbers in those columns, with NaN for a gap."""
        texts = [cells[column] for column in columns]
        try:
            if self.decimal_mark != ",":
                values = list(map(float, texts))
            elif "." not in "".join(texts):
                values = [float(text.replace(",", ".")) for text in texts]
            else:
                raise ValueError
            if sum(map(abs, values)) <= MAX_MAGNITUDE:
                return values
        except ValueError:
            pass
        return [self.read(cells[column], line, column) for column in columns]

    def read(self, cell: str, line: int | None, column: int) -> float:
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if text.casefold() in GAPS:
            return math.nan
        if found := _AMBIGUOUS.fullmatch(text):
            if found[1] == self.thousands_mark != self.decimal_mark:
                text = text.replace(found[1], "")
            elif found[1] != (self.decimal_mark or self._usual_mark(found[1])):
                cause = f"{show(text)} is ambiguous: {found[1]!r} may mark the decimals or the thousands"
                fix = "Save the numbers with one decimal mark and no thousands separator"
                raise self.header.error(cause, fix, line, column)
        elif found := _GROUPED.fullmatch(text):
            self.thousands_mark = found[2]
            text = f"{found[1].replace(found[2], '')}.{found[4] or 0}"
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            fix = "Write a plain number with no unit"
            raise self.header.error(f"{show(cell.strip())} is not a number", fix, line, column) from None
        if abs(value) > MAX_MAGNITUDE:
            cause = f"{show(text)} is infinite or too large to use"
            raise self.header.error(cause, "Correct the value", line, column)
        return value

    def _usual_mark(self, mark: str) -> str:
        """With nothing else to go by: semicolons are used so that the comma is free for the decimals."""
        return mark if self.header.delimiter == ";" else "."
