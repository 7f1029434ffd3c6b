"""The keys that every unit of a scenario has."""

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from gridtwostage.grid.base import Connection
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Name, Phases, Section, lower


class UnitContext(NamedTuple):
    """Where a unit stands in the scenario, and what it takes from the site."""

    document: Document
    keys: tuple[str | int, ...]
    zone: str | None
    dearest_price: float  # of the scenario's own


class UnitSection(Section):
    bus: Name
    name: Name | None = None
    phases: Phases = ()
    connection: Annotated[Connection | None, BeforeValidator(lower)] = None

    def build(self, place: UnitContext, **given: Any) -> Any:
        """The device. `given` has its name, and where it is connected."""
        raise NotImplementedError

    def _fields(self, given: dict[str, Any]) -> dict[str, Any]:
        return self.model_dump(exclude={"replaces"}) | given
