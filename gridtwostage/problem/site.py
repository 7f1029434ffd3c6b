"""How a site runs: its periods, and the form of its own files."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self


def _changed(value: Any) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    plain = type(value)()
    return {f.name: now for f in fields(value) if (now := getattr(value, f.name)) != getattr(plain, f.name)}


@dataclass(frozen=True)
class ColumnSource:
    """Where a site's file has one standard column, and how it is written there."""

    names: list[str] = field(default_factory=list)  # `from`: added up, or for the time read together
    minus: list[str] = field(default_factory=list)
    unit: str | None = None
    sign: float = 1.0
    scale: float = 1.0
    empty: float | None = None
    counter: bool = False
    order: str | None = None  # of day and month: dmy or mdy
    zone: str | None = None
    period: dict[str, Any] | None = None  # of a numbered time: its column `from`, and `minutes`

    def as_block(self) -> dict[str, Any]:
        return {"from" if key == "names" else key: value for key, value in _changed(self).items()}

    @classmethod
    def from_block(cls, block: dict[str, Any]) -> Self:
        return cls(**{"names" if key == "from" else key: value for key, value in block.items()})


@dataclass(frozen=True)
class TableFormat:
    """What the forms of a site's files share. Fields have the names of the scenario's keys."""

    columns: dict[str, ColumnSource] = field(default_factory=dict)
    stamp: str | None = None  # the end of its interval that a row's time marks: start or end
    decimal: str | None = None
    header: list[str] = field(default_factory=list)  # for a file that has none
    where: dict[str, str] = field(default_factory=dict)  # only rows with these cells are read
    records: list[str] = field(default_factory=list)  # in JSON, the paths to the rows
    sheet: str | None = None  # of a workbook

    @property
    def needs_version_4(self) -> bool:
        return bool(self.records or self.sheet or self.time.period)

    @property
    def time(self) -> ColumnSource:
        return self.columns.get("time", ColumnSource())

    @property
    def mapped_names(self) -> list[str]:
        """The file's columns that are named for anything but the time."""
        sources = (source for key, source in self.columns.items() if key != "time")
        return [name for source in sources for name in (*source.names, *source.minus)]

    def as_block(self) -> dict[str, Any]:
        """As a result file stores it, in the scenario file's own keys. Empty for the defaults."""
        columns = {name: source.as_block() for name, source in self.columns.items()}
        return _changed(self) | ({"columns": columns} if columns else {})

    @classmethod
    def from_block(cls, block: dict[str, Any]) -> Self:
        columns = {name: ColumnSource.from_block(source) for name, source in block.get("columns", {}).items()}
        return replace(cls(**block), columns=columns)


@dataclass(frozen=True)
class LogFormat(TableFormat):
    """The scenario's `measurements` block, or its `operation.forecast_format`."""

    long: dict[str, str] | None = None  # the columns `name` and `value` of a log with one row per sensor
    interval_minutes: float | None = None


@dataclass(frozen=True)
class PriceFormat(TableFormat):
    """The scenario's `operation.price_format` block."""

    spreads: dict[str, float] | None = None  # per MWh: `buy` above the market price, and `sell` below it


@dataclass(frozen=True)
class Operation:
    """How `gts cycle` and `gts replay` run. A length left out follows the period."""

    period_minutes: float = 10.0
    window_minutes: float | None = None
    history_minutes: float | None = None
    valid_minutes: float | None = None
    timezone: str | None = None  # of times that carry no zone; None is UTC
    prices: str | None = None  # the path of a price file
    keep_plans: int = 144
    price_format: PriceFormat = field(default_factory=PriceFormat)
    forecast: str | None = None  # the path of a file of load and sun, for the look ahead
    hold_minutes: float | None = None
    forecast_format: LogFormat = field(default_factory=LogFormat)

    @property
    def period_seconds(self) -> float:
        return 60 * self.period_minutes

    @property
    def window_seconds(self) -> float:
        """The rows that stand for the present."""
        return 60 * (self.window_minutes or self.period_minutes)

    @property
    def history_seconds(self) -> float:
        """The rows that show how fast things change."""
        return max(60 * (self.history_minutes or 6 * self.period_minutes), self.window_seconds)

    @property
    def hold_seconds(self) -> float:
        """For how long a scheduled device's set-point must be safe, should no other follow."""
        return 60 * (self.hold_minutes or self.period_minutes)

    @property
    def plan_hours(self) -> float:
        """For how long a plan needs the power that it counts on."""
        return max(self.hold_seconds, self.period_seconds) / 3600

    @property
    def valid_seconds(self) -> float:
        """Longer than a period, so that a plan lasts until the next one is out."""
        return 60 * (self.valid_minutes or 1.5 * self.period_minutes)
