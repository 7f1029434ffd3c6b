"""Rows of several meters, fuels or markets in one table, which must not be read as one series."""

import re
from collections import deque
from collections.abc import Collection, Iterable

from gridtwostage.io.tables.file.cells import LIKE_NUMBER, LIKE_TIME, Cells, NeedsKeys, is_gap
from gridtwostage.io.tables.table.header import column_key
from gridtwostage.io.tables.table.units import spaced
from gridtwostage.io.tables.times.columns import TimeReader
from gridtwostage.messages import list_names, show

# A column with more labels than this holds readings or remarks. Of each label, this many rows are kept.
_MOST_LABELS, _KEPT_ROWS = 50, 2000
# Two labels are two series if this share of the rarer one's times are the other's too.
_SHARED = 0.2
_OTHER_FUEL = re.compile(r"(?i)(natural )?(gas|water|wasser|heat)( usage| consumption| meter)?")
# The labels of such a column are series even if they are numbers, or if their times never meet.
_NAMES_SERIES = re.compile(
    r"(meter|device|site|inverter|channel|zaehler|zähler|node|area)(_(id|no|number|serial|name))?"
    r"|serial(_(no|number))?|nmi|mpan|ean|fuel|commodity"
)
_NAMES_CLOCK = re.compile(r"dst|repeated|summer")
_LIKELY = re.compile(r"(?i)^lmp|electr|strom|import|consum")


def _is_other_fuel(label: str) -> bool:
    return _OTHER_FUEL.fullmatch(label.strip()) is not None


def where_fix(block: str, column: str, label: str) -> str:
    return f"Choose one under `{block}`, as in `where: {{{show(column)}: {show(label)}}}`"


class MixedSeries:
    """Watches the columns that are not `read`. `block` names the scenario's block for the file."""

    def __init__(
        self, times: TimeReader, read: Collection[int], block: str, sensor: int | None = None
    ) -> None:
        self._times, self._block, self._sensor = times, block, sensor
        self._before: Cells | None = None
        self._keys = [column_key(spaced(name)) for name in times.header.names]
        unread = (n for n in range(len(self._keys)) if n not in read and n not in times.used and n != sensor)
        self._rows: dict[int, dict[str, deque[Cells]]] = {
            column: {} for column in unread if times.columns and not _NAMES_CLOCK.search(self._keys[column])
        }

    def see(self, rows: Iterable[Cells]) -> "MixedSeries":
        for cells in rows:
            if not self._rows:
                break
            for column, labels in list(self._rows.items()):
                if (label := cells[column].strip()) in labels:
                    labels[label].append(cells)
                elif len(labels) == _MOST_LABELS or not self._may_be_label(label, column):
                    del self._rows[column]
                elif not is_gap(label):
                    labels[label] = deque([cells], _KEPT_ROWS)
        return self

    def check_live(self, cells: Cells) -> None:
        """For the next row of a pipe. Raises if that row is of another series than the one before."""
        before, self._before = self._before, cells
        for column in self.see([cells])._rows:
            is_new = before is not None and before[column] != cells[column]
            is_rival = (
                before and is_new and (self._is_named(column) or self._moment(before) == self._moment(cells))
            )
            if (is_rival or _is_other_fuel(cells[column])) and (error := self.error()):
                raise error

    def _is_named(self, column: int) -> bool:
        return _NAMES_SERIES.fullmatch(self._keys[column]) is not None

    def _may_be_label(self, label: str, column: int) -> bool:
        is_value = LIKE_NUMBER.fullmatch(label) or LIKE_TIME.search(label)
        return not is_value or self._is_named(column)

    def error(self) -> NeedsKeys | None:
        """If the rows so far are of several series."""
        for column, labels in self._rows.items():
            if len(labels) > 1 and self._are_series(column, labels):
                header = self._times.header
                own = [label for label in labels if not _is_other_fuel(label)] or list(labels)
                name, chosen = header.name(column), next(filter(_LIKELY.search, own), own[0])
                cause = f"the rows mix several series, for {list_names(list(map(show, labels)))}"
                fix = where_fix(self._block, name, chosen)
                error = NeedsKeys(cause, fix, file=header.file, place=header.place(None, column))
                return error.suggesting(
                    {"where": {name: chosen}}, f"the rows differ in {show(name)}; choose yours"
                )
        return None

    def _are_series(self, column: int, labels: dict[str, deque[Cells]]) -> bool:
        if any(map(_is_other_fuel, labels)) and self._sensor is None:
            return True
        first, *others = sorted(labels.values(), key=len, reverse=True)
        moments = set(map(self._moment, first))
        for other in others:
            own = set(map(self._moment, other))
            # A logger that writes several rows a second may show a status for a moment.
            is_moment = len(moments) < (1 - _SHARED) * len(first) and len(other) < _SHARED * len(first)
            if len(own & moments) >= max(_SHARED * len(own), min(2, len(moments))) and not is_moment:
                return True
        return self._is_named(column) and self._sensor is None and self._overlap(first, others[0])

    def _moment(self, cells: Cells) -> tuple[str, str]:
        return self._times.text(cells), "" if self._sensor is None else cells[self._sensor]

    def _overlap(self, *series: deque[Cells]) -> bool:
        """A meter that replaces another is one series with it."""
        spans = [sorted(self._times.read_if_any(rows[end]).wall for end in (0, -1)) for rows in series]
        return max(first for first, _ in spans) < min(last for _, last in spans)
