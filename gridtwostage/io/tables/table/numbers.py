"""Numbers in cells, with a decimal point or a decimal comma, and with a sign wherever ledgers put it."""

import math
import re
from collections.abc import Iterable

from gridtwostage.io.scenario.schema import MAX_MAGNITUDE
from gridtwostage.io.tables.file.cells import AMBIGUOUS, GAPS, NeedsKeys
from gridtwostage.io.tables.table.header import Header
from gridtwostage.messages import show

# `500-` and `(500)` are negative, and so is a number after a dash or a typeset minus.
_NEGATIVE = re.compile(r"[-−–]\s*([.,]?\d.*)|(\d.*)[-−–]|\(\s*([.,]?\d.*)\)")
_SUFFIX = re.compile(r"(.*[\d)−-])[\s*]*([a-zA-Z]+|%)")
_MOST_CHARS = 80  # a longer cell is no number, and is not worth searching
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # from the full-width forms of East Asia
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")


class AmbiguousNumber(NeedsKeys):
    """A mark may stand for the decimals or for the thousands."""


def split_unit(cell: str) -> tuple[str, str]:
    """The number with its sign in front, and the unit after it, as in `1.5 kW`, `10%` or `0012.5*kWh`."""
    text, unit = (cell if cell.isascii() else cell.translate(_NARROW)).strip(), ""
    if (text[:1].isdigit() and text[-1].isdigit()) or len(text) > _MOST_CHARS:
        return text, unit
    if found := _SUFFIX.fullmatch(text):
        text, unit = found.groups()
    if found := _NEGATIVE.fullmatch(text):
        text = found[found.lastindex or 0].rstrip()
        if not unit and (found := _SUFFIX.fullmatch(text)):  # as in `(500 kW)`
            text, unit = found.groups()
        text = f"-{text}"
    return text, unit


def is_ambiguous(cell: str) -> bool:
    return AMBIGUOUS.fullmatch(cell.strip()) is not None


class NumberReader:
    """Reads one table's numbers. The cells that can be read only one way settle how to read the rest."""

    def __init__(self, header: Header, decimal_mark: str | None = None, *, block: str | None = None) -> None:
        """`block` names the scenario's block in which the file's decimal mark can be given."""
        self.header, self.decimal_mark, self._block = header, decimal_mark, block
        # Otherwise known once a cell such as 1,234.5 has shown it.
        self.thousands_mark = {".": ",", ",": "."}.get(decimal_mark or "")

    def learn(self, cells: Iterable[str]) -> None:
        if self.decimal_mark:
            return
        for cell in cells:
            if ("." in cell or "," in cell) and not AMBIGUOUS.fullmatch(cell := split_unit(cell)[0]):
                if found := _FRACTION.fullmatch(cell):
                    self.decimal_mark = found[1]
                elif found := _GROUPED.fullmatch(cell):
                    self.decimal_mark = found[3] or ("," if found[2] == "." else ".")
                    self.thousands_mark = found[2]
                if self.decimal_mark:
                    return

    def read_plain(self, texts: list[str]) -> list[float] | None:
        """The numbers at once, or None if any of them needs `read`."""
        try:
            if self.decimal_mark == "." or not ("." in (whole := "".join(texts)) or "," in whole):
                values = list(map(float, texts))
            elif self.decimal_mark and "." not in whole:
                values = [float(text.replace(",", ".")) for text in texts]
            else:
                return None
        except ValueError:
            return None
        return values if sum(map(abs, values)) <= MAX_MAGNITUDE else None

    def read(self, cell: str, line: int | None, column: int) -> float:
        if (text := cell.strip()).casefold() in GAPS:
            return math.nan
        if not (parts := split_unit(text))[1]:
            text = parts[0].replace("\N{MINUS SIGN}", "-")
        if found := AMBIGUOUS.fullmatch(text):
            if found[1] == self.thousands_mark != self.decimal_mark:
                text = text.replace(found[1], "")
            elif found[1] != (self.decimal_mark or self.usual_mark(found[1])):
                raise self.ambiguous(text, line, column)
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

    def ambiguous(self, text: str, line: int | None, column: int) -> AmbiguousNumber:
        cause = f"{show(text)} is ambiguous: {text[-4]!r} may mark the decimals or the thousands"
        fix = "Save the numbers with one decimal mark and no thousands separator"
        if self._block:
            fix = f"Give the file's decimal mark under `{self._block}`: `decimal: ','` or `decimal: '.'`"
        error = AmbiguousNumber(cause, fix, file=self.header.file, place=self.header.place(line, column))
        decimal = "," if text[-4] == "." else "."
        return error.suggesting({"decimal": decimal}, f"that {text[-4]!r} marks the thousands is a guess")

    def usual_mark(self, mark: str) -> str:
        """With nothing else to go by: semicolons are used so that the comma is free for the decimals."""
        return mark if self.header.delimiter == ";" else "."
