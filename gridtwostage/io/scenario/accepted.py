"""The scenario's `accepted_violations` block."""

from pydantic import Field

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.ratings import line_finder
from gridtwostage.io.scenario.schema import Name, Section
from gridtwostage.messages import show, suggest
from gridtwostage.problem.accepted import AcceptedViolations

_BLOCK = "accepted_violations"


class AcceptedSection(Section):
    below_tight: list[Name] = Field(default_factory=list)
    above_tight: list[Name] = Field(default_factory=list)
    below_loose: list[Name] = Field(default_factory=list)
    above_loose: list[Name] = Field(default_factory=list)
    overloaded: list[Name] = Field(default_factory=list)


def resolve_accepted(document: Document, spec: AcceptedSection, feeder: BaseFeeder) -> AcceptedViolations:
    buses = spec.model_dump(exclude={"overloaded"})
    for key, names in buses.items():
        for number, name in enumerate(names):
            if not feeder.terminals_at(name):
                fix = suggest(name, [*feeder.buses, *feeder.terminals.index])
                raise document.error([_BLOCK, key, number], f"unknown bus {show(name)}", fix)
    find = line_finder(document, feeder)
    return AcceptedViolations(
        **{key: tuple(names) for key, names in buses.items()},
        overloaded=tuple(find(name, _BLOCK, "overloaded", n) for n, name in enumerate(spec.overloaded)),
    )
