"""The scenario's keys that describe a site: `operation` and `measurements`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from gridtwostage.clock import is_zone
from gridtwostage.errors import InputError
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, NonNegative, Number, Positive, Section
from gridtwostage.io.tables.mapping.limits import LIMIT_NAMES, is_power
from gridtwostage.io.tables.mapping.names import LogContext, StandardColumn, UnknownName
from gridtwostage.io.tables.mapping.prices import NAMES
from gridtwostage.io.tables.table.units import PLAIN_UNITS, UNITS, parse_unit, price_factor
from gridtwostage.messages import show, suggest
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.site import ColumnSource, LogFormat, Operation, PriceFormat

_TIME_KEYS = {"from", "order", "zone", "period"}
_PRICE_KEYS = {"from", "unit", "sign", "scale", "empty"}
_READING_KEYS = _PRICE_KEYS | {"minus", "counter"}


def _zone(name: str) -> str:
    if not is_zone(name):
        raise Invalid("this is not a time zone that the system knows", "Give a name such as Europe/Berlin")
    return name


def _sign(value: float) -> float:
    if abs(value) != 1:
        raise Invalid(f"{value:g} is not a sign", "Write 1 or -1; `scale` takes any other factor")
    return value


Minutes = Annotated[float, Field(ge=0.1, le=10080)]
Zone = Annotated[Name, AfterValidator(_zone)]
Names = Annotated[list[Name], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class PeriodSection(Section):
    name: Name = Field(alias="from")
    minutes: Annotated[float, Field(ge=1, le=1440)]


class SourceSection(Section):
    names: Names = Field(default_factory=list, alias="from")
    minus: Names = Field(default_factory=list)
    unit: Name | None = None
    sign: Annotated[float, AfterValidator(_sign)] = 1.0
    scale: Positive = 1.0
    empty: Number | None = None
    counter: bool = False
    order: Literal["dmy", "mdy", "ymd"] | None = None
    zone: Zone | None = None
    period: PeriodSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _spelled_out(cls, data: Any) -> Any:
        """A name alone is its `from`."""
        for key, value in data.items() if isinstance(data, dict) else ():
            if value is None and key not in cls.known_keys():
                raise Invalid(f"unknown key {show(key)}", "Put a name that holds a comma in quotes", key)
        return {"from": data} if isinstance(data, str | list) else data


class FormatSection(Section):
    columns: dict[str, SourceSection] = Field(default_factory=dict)
    stamp: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    header: list[Name] = Field(default_factory=list)
    where: dict[str, Name] = Field(default_factory=dict)
    records: Names = Field(default_factory=list)
    sheet: Name | None = None

    def block(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True)


class LongSection(Section):
    name: Name
    value: Name


class MeasurementsSection(FormatSection):
    long: LongSection | None = None
    interval_minutes: Annotated[float, Field(gt=0, le=1440)] | None = None


class SpreadsSection(Section):
    buy: NonNegative = 0.0
    sell: NonNegative = 0.0


class PriceFormatSection(FormatSection):
    spreads: SpreadsSection | None = None


class OperationSection(Section):
    period_minutes: Minutes = Operation.period_minutes
    window_minutes: Minutes | None = None
    history_minutes: Minutes | None = None
    valid_minutes: Minutes | None = None
    timezone: Zone | None = None
    prices: Name | None = None
    price_format: PriceFormatSection = Field(default_factory=PriceFormatSection)
    keep_plans: Annotated[int, Field(ge=0, le=10**6)] = Operation.keep_plans
    forecast: Name | None = None
    forecast_format: MeasurementsSection = Field(default_factory=MeasurementsSection)
    hold_minutes: Minutes | None = None


def resolve_operation(document: Document, spec: OperationSection) -> Operation:
    """All but `forecast_format`, whose names only the whole scenario can judge."""
    given = spec.model_dump(exclude={"price_format", "forecast_format"})
    given["prices"] = spec.prices and str(document.path(["operation", "prices"], spec.prices))
    if spec.forecast:
        # A forecast whose download has failed must not stop the plan, so its reader reports that.
        keys = ["operation", "forecast"]
        given["forecast"] = str(Path(document.locate(keys).file).parent / spec.forecast)
        with suppress(InputError):
            given["forecast"] = str(document.path(keys, spec.forecast))
    form = PriceFormat.from_block(spec.price_format.block())
    for name, source in form.columns.items():
        try:
            _check_price(name, source)
        except Invalid as error:
            place = ("operation", "price_format", "columns", name, *error.keys)
            raise document.error(place, error.cause, error.fix) from None
    return Operation(**given, price_format=form)


def with_log_formats(
    document: Document, log: MeasurementsSection, forecast: MeasurementsSection, scenario: Scenario
) -> Scenario:
    """`scenario` is complete but for these blocks and its uncertainty."""
    form = _log_format(document, forecast, scenario, "operation", "forecast_format")
    return replace(
        scenario,
        measurements=_log_format(document, log, scenario, "measurements"),
        operation=replace(scenario.operation, forecast_format=form),
    )


def _log_format(document: Document, spec: MeasurementsSection, scenario: Scenario, *block: str) -> LogFormat:
    form, site, seen = (
        LogFormat.from_block(spec.block()),
        LogContext.of(scenario),
        dict[StandardColumn | None, str](),
    )
    for name, source in form.columns.items():
        try:
            if (earlier := seen.setdefault(_check_reading(site, name, source), name)) != name:
                raise Invalid(f"this is the same column as {show(earlier)}", "Keep one; `from` takes a list")
        except (Invalid, UnknownName) as error:
            keys = (*block, "columns", name, *getattr(error, "keys", ()))
            raise document.error(keys, error.cause, error.fix) from None
    return form


def format_from(block: dict[str, Any], for_prices: bool, scenario: Scenario) -> LogFormat | PriceFormat:
    """A block that gts has made, held to the rules for one in a scenario file."""
    try:
        if for_prices:
            return PriceFormat.from_block(PriceFormatSection.model_validate(block).block())
        form, site = (
            LogFormat.from_block(MeasurementsSection.model_validate(block).block()),
            LogContext.of(scenario),
        )
        for name, source in form.columns.items():
            _check_reading(site, name, source)
    except (Invalid, ValidationError) as error:
        cause = getattr(error, "cause", "a column has a name that a scenario cannot hold")
        raise InputError(cause, "Rename the column") from None
    return form


def _check_keys(name: str, source: ColumnSource, allowed: set[str], most_names: float) -> None:
    for key in sorted(source.as_block().keys() - allowed):
        raise Invalid(f"`{key}` does not apply to {show(name)}", "Remove it", key)
    if len(source.names) > most_names:
        raise Invalid(f"{show(name)} cannot be read from {len(source.names)} columns", "Name fewer", "from")


def _check_price(name: str, source: ColumnSource) -> None:
    if name == "time":
        return _check_keys(name, source, _TIME_KEYS, 2)
    if name in LIMIT_NAMES:
        if source.unit and not is_power(parse_unit(source.unit)):
            raise Invalid(f"{show(source.unit)} is not a unit of power", "Write it like MW or kW", "unit")
        return _check_keys(name, source, _PRICE_KEYS, 1)
    if name not in NAMES:
        raise Invalid(f"{show(name)} is not a price", suggest(name, ["time", *NAMES, *LIMIT_NAMES]))
    if source.unit and not price_factor(source.unit):
        raise Invalid(
            f"{show(source.unit)} is not a unit of price", "Write it like EUR/MWh or ct/kWh", "unit"
        )
    return _check_keys(name, source, _PRICE_KEYS, 1)


def _check_reading(site: LogContext, name: str, source: ColumnSource) -> StandardColumn | None:
    """What the name stands for; None for the time."""
    if name == "time":
        _check_keys(name, source, _TIME_KEYS, 2)
        return None
    if not (found := site.parse(name)):
        fix = "Use `time`, or a name such as solar_total_mw, load_<bus>_mw or import_mw, with `from`"
        raise Invalid(f"{show(name)} is not a standard column", fix)
    meaning, unit = found[0], parse_unit(source.unit or "", found[0].measure)
    if source.unit and (unit is None or unit.measure != meaning.measure):
        names = (unit.name for unit in UNITS.values() if unit.measure == meaning.measure)
        units = ", ".join(PLAIN_UNITS.get(meaning.measure, names))
        raise Invalid(f"{show(source.unit)} is not a unit for {meaning.label}", f"Use one of {units}", "unit")
    if source.counter and unit and not unit.is_energy:
        raise Invalid(f"a counter counts energy, not {unit.name}", "Give a unit such as kWh", "unit")
    if source.counter and source.empty:
        raise Invalid(
            "a counter's gap can only stand for no power", "Write `empty: 0`, or leave it out", "empty"
        )
    _check_keys(name, source, *((_READING_KEYS, float("inf")) if meaning.is_power else (_PRICE_KEYS, 1)))
    return meaning
