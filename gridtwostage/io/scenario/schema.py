"""What the scenario and feeder schemas share: field types, and pydantic's errors in the user's terms."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.scenario.document import Document, Keys
from gridtwostage.messages import show, suggest

# The newest version of scenario and feeder files. A file of any version may use any key that this gts knows.
FORMAT_VERSION = 6
# Far beyond any physical figure in any unit, yet small enough for its square to be a float.
MAX_MAGNITUDE = 1e100


class Invalid(ValueError):
    """Raised by a schema's own checks. `keys` leads from the value being checked to the one at fault."""

    def __init__(self, cause: str, fix: str, *keys: str | int) -> None:
        super().__init__(cause)
        self.cause, self.fix, self.keys = cause, fix, keys


def _moderate(value: float) -> float:
    if value and not 1 / MAX_MAGNITUDE <= abs(value) <= MAX_MAGNITUDE:
        raise Invalid(f"{value:g} is too {'large' if abs(value) > 1 else 'small'} to use", "Check its unit")
    return value


def _per_unit(value: float) -> float:
    if not 0 < value < 2:
        raise Invalid(f"{value:g} is not a voltage in per unit", "Give one between 0 and 2, such as 0.95")
    return value


def _whole(value: Any) -> Any:
    """Lets `1e4` count as a whole number."""
    try:
        return float(value) if isinstance(value, str) and "e" in value.lower() else value
    except ValueError:
        return value


def _name(value: str) -> str:
    if not value.strip():
        raise Invalid("the name is empty", "Give it a name")
    return value


def _phases(value: Any) -> Any:
    """Also one number, letters, or a CSV's cell such as `1 3`."""
    items = re.findall(r"\d+|[^\s,.;]", value) if isinstance(value, str) else value
    if not isinstance(items, list) or not 0 < len(items) <= 3:
        raise Invalid("expected one, two or three phases", "Write them like [1] or [1, 3]")
    numbers = [{"a": "1", "b": "2", "c": "3"}.get(str(item).lower(), str(item)) for item in items]
    valid = {int(number) for number in numbers if re.fullmatch(r"0?[1-9]|[1-9][0-9]", number)}
    if len(valid) < len(numbers):
        raise Invalid("phases are numbered from 1, and each is named once", "Write them like [1] or [1, 3]")
    return sorted(valid)


def lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def rising(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] > band[1]:
        raise Invalid(f"the low end {band[0]:g} is above the high end {band[1]:g}", "Swap them")
    return band


Phases = Annotated[tuple[int, ...], BeforeValidator(_phases)]
Number = Annotated[float, AfterValidator(_moderate)]
Positive = Annotated[float, Field(gt=0), AfterValidator(_moderate)]
NonNegative = Annotated[float, Field(ge=0), AfterValidator(_moderate)]
PerUnit = Annotated[float, AfterValidator(_per_unit)]
Count = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(_whole)]
Name = Annotated[str, AfterValidator(_name)]


class Section(BaseModel):
    """A mapping with fixed keys, where `null` stands for the default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, data: Any) -> Any:
        if not isinstance(data, dict) or None not in data.values():
            return data
        # An unknown key stays, to be refused: `{r_ohm: 0,16}` reads as a key 16 with no value.
        known = cls.known_keys()
        return {key: value for key, value in data.items() if value is not None or key not in known}


S = TypeVar("S", bound=Section)


def check_version(document: Document) -> None:
    """Comes before validation, because a newer file's unknown keys are not typing mistakes."""
    version = document.root.get("format_version")
    if version is None or str(version).removesuffix(".0") in map(str, range(1, FORMAT_VERSION + 1)):
        return
    if isinstance(version, str) and version.isdecimal() and float(version) > FORMAT_VERSION:
        cause = f"the file has format version {version}, newer than the {FORMAT_VERSION} that this gts reads"
        raise document.error(["format_version"], cause, "Upgrade gridtwostage")
    cause = f"{_describe(version)} is not a format version"
    raise document.error(["format_version"], cause, f"Write {FORMAT_VERSION}, or leave the key out")


def validate(schema: type[S], document: Document) -> S:
    try:
        return schema.model_validate(document.root)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # A misspelt key also leaves its right spelling missing; the misspelling is the cause.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    raise _explain(error, schema, document)


def _explain(error: Mapping[str, Any], schema: type[Section], document: Document) -> InputError:
    keys, kind, context = error["loc"], error["type"], error.get("ctx", {})
    if isinstance(own := context.get("error"), Invalid):
        return document.error((*keys, *own.keys), own.cause, own.fix)
    if kind == "missing":
        return document.error(keys, f"the required key {show(keys[-1])} has no value", "Add it")
    if kind == "extra_forbidden":
        fix = _unknown_key_fix(keys[-1], _section_at(schema, keys[:-1]), schema)
        return document.locate(keys).error(f"unknown key {show(keys[-1])}", fix, keys[:-1])
    given = _describe(error["input"])
    for bound, words in (("gt", "above"), ("ge", "at least"), ("lt", "below"), ("le", "at most")):
        if bound in context:
            return document.error(keys, f"{given} is out of range", f"It must be {words} {context[bound]:g}")
    if kind == "literal_error":
        return document.error(keys, f"{given} is not a choice here", f"Use {context['expected']}")
    wanted, fix = _WANTED.get(kind.partition("_")[0], ("a valid value", error["msg"]))
    return document.error(keys, f"expected {wanted}, but found {given}", fix)


_MAPPING = "keys with values", "Write them like {key: value}, with a space after each colon"
_WANTED = {
    "float": ("a finite number", "Write it like 0.5 or 1e-3, with a decimal point and no unit"),
    "finite": ("a finite number", "Replace NaN or infinity with a figure"),
    "int": ("a whole number", "Write it like 5000"),
    "bool": ("true or false", "Write one of the two"),
    "string": ("a name", "Write a single name, in quotes if it holds punctuation"),
    "list": ("a list", "Start each item with `- `, or write [] for none"),
    "dict": _MAPPING,
    "model": _MAPPING,
}


def _describe(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a mapping"
    return "no value" if value is None else show(str(value))


def _unknown_key_fix(key: str, section: type[Section], top: type[Section]) -> str:
    if key[:1].isdigit():
        return "If it is the end of a number, write a decimal point, not a comma"
    if ":" in key:
        return "Put a space after the colon"
    if key in top.known_keys():
        return "It belongs at the top level: check its indentation"
    for name in section.model_fields:
        if (inner := _section_at(section, [name])) is not section and key in inner.known_keys():
            return f"It belongs under `{name}`: check its indentation"
    return suggest(key, section.known_keys())


def _section_at(section: type[Section], keys: Keys) -> type[Section]:
    is_entry = False  # whether the next key is one that the user chose, in a mapping of sections
    for key in keys:
        if is_entry:
            is_entry = False
        elif isinstance(key, str):
            annotation = section.model_fields[key].annotation
            is_entry = get_origin(annotation) is dict
            for kind in (annotation, *get_args(annotation)):
                if isinstance(kind, type) and issubclass(kind, Section):
                    section = kind
    return section


def require_bus(document: Document, feeder: BaseFeeder, bus: str, *keys: str | int) -> None:
    if bus not in feeder.index:
        cause = f"unknown bus {show(bus)}: the feeder has none of that name"
        raise document.error(keys, cause, suggest(bus, feeder.buses))
