"""The scenario's keys that describe a site: `operation` and `measurements`."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, Section
from gridtwostage.io.tables.samples import read_measurements
from gridtwostage.io.tables.zones import is_zone
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.site import LogFormat, Operation


def _zone(name: str) -> str:
    if not is_zone(name):
        raise Invalid("this is not a time zone that the system knows", "Give a name such as Europe/Berlin")
    return name


Minutes = Annotated[float, Field(ge=0.1, le=10080)]


class OperationSection(Section):
    period_minutes: Minutes = Operation.period_minutes
    window_minutes: Minutes | None = None
    history_minutes: Minutes | None = None
    valid_minutes: Minutes | None = None
    timezone: Annotated[Name, AfterValidator(_zone)] | None = None
    prices: Name | None = None
    keep_plans: Annotated[int, Field(ge=0, le=10**6)] = Operation.keep_plans


class MeasurementsSection(Section):
    pass


def resolve_operation(document: Document, spec: OperationSection) -> Operation:
    prices = None if spec.prices is None else str(document.path(["operation", "prices"], spec.prices))
    return Operation(**spec.model_dump(exclude={"prices"}), prices=prices)


def resolve_measurements(document: Document, spec: MeasurementsSection, scenario: Scenario) -> LogFormat:
    """`scenario` is complete but for this block and its uncertainty."""
    return LogFormat()


def read_samples(path: Path, scenario: Scenario) -> Measurements:
    """The rows that `uncertainty.samples` names."""
    return read_measurements(path, scenario.feeder, scenario.pv)
