"""The keys of a load that can wait: its needs, as a list in the scenario or as a table of dated ones."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from gridtwostage.clock import DAY, FIRST_DATED, HOUR, offsets
from gridtwostage.devices.flexible_load import FlexibleLoad, Need
from gridtwostage.io.scenario.schema import MAX_MAGNITUDE, Invalid, Name, NonNegative, Positive, Section
from gridtwostage.io.scenario.unit_section import UnitContext, UnitSection
from gridtwostage.io.tables.table.finder import HeaderFinder
from gridtwostage.io.tables.table.header import HEADER_SCORE, Header, column_key
from gridtwostage.io.tables.table.numbers import NumberReader
from gridtwostage.io.tables.table.units import Unit, parse_unit, unit_in, without_unit
from gridtwostage.io.tables.times.columns import TimeReader, UnsettledOrder
from gridtwostage.messages import show
from gridtwostage.problem.site import ColumnSource, TableFormat

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?|(24):(00)")
_TIME_FIX = 'Write it like "05:20" for every day, or like "2026-03-14 05:20" for one'
_COLUMNS = "from, by and energy_mwh"
# A longer window is more likely a slip in a date.
_LONGEST_DAYS = 62
# By default a shortfall costs this many times the scenario's dearest price, which is more than any spike.
_SHORTFALL_PRICES = 100.0


def _time(text: str, key: str) -> tuple[float, Any]:
    """Its seconds, and the `clock` of `Need` that they are on."""
    if found := _TIME_OF_DAY.fullmatch(text.strip()):
        hours, minutes, seconds = (int(each or 0) for each in (found[1] or found[4], found[2], found[3]))
        return HOUR * hours + 60 * minutes + seconds, "daily"
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise Invalid(f"{show(text)} is not a time", _TIME_FIX, key) from None
    if ":" not in text:
        raise Invalid(f"{show(text)} has no time of day", _TIME_FIX, key)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), "utc" if moment.tzinfo else "local"


def _need(start: tuple[float, Any], by: tuple[float, Any], energy_mwh: float) -> Need:
    (first, clock), (last, other) = start, by
    if clock != other:
        raise Invalid(
            "`from` and `by` are not written alike",
            "Give both a date or neither, and both an offset or neither",
            "by",
        )
    if clock == "daily":
        first, last = first % DAY, first % DAY + ((last - first) % DAY or DAY)
    if not 0 < last - first <= _LONGEST_DAYS * DAY:
        cause = (
            "`by` is not after `from`" if last <= first else f"the need is open for over {_LONGEST_DAYS} days"
        )
        raise Invalid(cause, "Check the two times", "by")
    return Need(first, last, energy_mwh, clock)


class NeedSection(Section):
    energy_mwh: Positive
    start: str = Field(alias="from")
    by: str

    @model_validator(mode="after")
    def _is_a_need(self) -> Self:
        self.as_need()
        return self

    def as_need(self) -> Need:
        return _need(_time(self.start, "from"), _time(self.by, "by"), self.energy_mwh)


class FlexibleLoadSection(UnitSection):
    max_mw: Positive
    needs: list[NeedSection]
    needs_file: Name | None = Field(None, exclude=True, alias="needs file")
    shortfall_per_mwh: NonNegative | None = None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in super().known_keys() if key != "needs file"]

    @model_validator(mode="before")
    @classmethod
    def _path_apart(cls, data: Any) -> Any:
        """A union of a list and a path would give two errors for each fault."""
        is_path = isinstance(data, dict) and isinstance(data.get("needs"), str)
        return data | {"needs": [], "needs file": data["needs"]} if is_path else data

    def build(self, place: UnitContext, **given: Any) -> FlexibleLoad:
        needs = [each.as_need() for each in self.needs]
        if self.needs_file:
            needs = read_needs(place.document.path([*place.keys, "needs"], self.needs_file))
        if self.shortfall_per_mwh is None:
            given["shortfall_per_mwh"] = _SHORTFALL_PRICES * place.dearest_price
        return FlexibleLoad(**self._fields(given | {"needs": needs}), zone=place.zone)


def read_needs(path: Path) -> list[Need]:
    """A row with no energy is no need. Other columns, such as a vehicle's name, are passed over."""

    def score(cells: list[str]) -> int:
        return HEADER_SCORE * sum(column_key(without_unit(cell)) in ("from", "by") for cell in cells)

    table = HeaderFinder(TableFormat(), score, _COLUMNS).read(path)
    header, rows, needs = table.header, list(table.rows()), []
    energy, unit = _energy_column(header)
    numbers, times = NumberReader(header), [_times(header, name, rows) for name in ("from", "by")]
    numbers.learn(cells[energy] for _, cells in rows)
    for line, cells in rows:
        header.check_width(cells, line)
        if not 0 <= (mwh := numbers.read(cells[energy], line, energy) / unit.size) < MAX_MAGNITUDE:
            raise header.error(f"{show(cells[energy])} is not an energy", "Give zero or more", line, energy)
        try:
            need = _need(times[0](cells, line), times[1](cells, line), mwh)
        except Invalid as error:
            raise header.error(error.cause, error.fix, line) from None
        needs += [need] * bool(mwh)
    return needs


def _energy_column(header: Header) -> tuple[int, Unit]:
    for position, name in enumerate(header.names):
        unit = parse_unit(header.unit(position), "mw") or unit_in(name, "mw")
        if column_key(name).startswith("energy") and unit and unit.is_energy and unit.measure == "mw":
            return position, unit
    raise header.error(
        "no column holds the energy with its unit", f"Name the columns {_COLUMNS}, or energy_kwh"
    )


def _times(
    header: Header, name: str, rows: list[tuple[int, list[str]]]
) -> Callable[[list[str], int], tuple[float, Any]]:
    """Reads that column's cell of a row."""
    own = [cell for cell in header.names if column_key(without_unit(cell)) == name]
    if len(own) != 1:
        raise header.error(
            f"{'two columns are' if own else 'no column is'} called `{name}`", f"Name them {_COLUMNS}"
        )
    reader = TimeReader(header, TableFormat({"time": ColumnSource(own)}), None, "needs")

    def read(cells: list[str], line: int) -> tuple[float, Any]:
        text = cells[reader.columns[-1]].strip()
        if _TIME_OF_DAY.fullmatch(text) and len(reader.columns) == 1:
            return _time(text, name)
        try:
            stamp = reader.read(cells, line)
        except UnsettledOrder as error:
            raise header.error(error.cause, "Write dates like 2026-03-14", line) from None
        if not stamp.wall >= FIRST_DATED or ":" not in text:
            raise header.error(f"{show(text)} is not a date with a time", _TIME_FIX, line, reader.columns[-1])
        return stamp.wall - offsets(stamp.wall, stamp.zone)[0], "utc" if stamp.zone else "local"

    reader.learn(lambda: (cells for _, cells in rows))
    return read
