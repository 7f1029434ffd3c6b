"""The scenario's units, on the feeder as the scenario leaves it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.devices.kinds import KINDS
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.views import with_phases
from gridtwostage.io.importers.storage import notes_for
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.ratings import rating_notes, resolve_ratings
from gridtwostage.io.scenario.schema import require_bus
from gridtwostage.io.scenario.sections import ScenarioFile
from gridtwostage.io.scenario.unit_section import UnitContext, UnitSection
from gridtwostage.messages import show, suggest


class Units(NamedTuple):
    feeder: BaseFeeder
    pv: tuple[PvUnit, ...]
    diesel: tuple[DieselUnit, ...]
    devices: tuple[ScheduledDevice, ...]


def resolve_units(document: Document, spec: ScenarioFile, feeder: BaseFeeder) -> Units:
    listed: dict[str, Sequence[UnitSection]] = {key: getattr(spec, key) for key in ("pv", "diesel", *KINDS)}
    names = {key: _unit_names(document, key, units, feeder) for key, units in listed.items()}
    replaced = _replaced(document, listed, feeder)
    names_phases = any(unit.phases or unit.connection for units in listed.values() for unit in units)
    if names_phases and feeder.other_view is None and not feeder.has_phases:
        feeder = replace(feeder, other_view=replace(with_phases(feeder), other_view=None))
    connection_points = {
        key: [_connection_point(unit, feeder.phased) for unit in units] for key, units in listed.items()
    }

    def resolved(model: BaseFeeder) -> BaseFeeder:
        for key, own in connection_points.items():
            for number, connection_point in enumerate(own):
                _check_connection_point(document, model, connection_point, key, number)
        limits = resolve_ratings(document, spec, model)
        kept = tuple(unit for unit in model.generators if unit.name not in replaced)
        notes = (*notes_for(model.notes, kept), *rating_notes(model, limits))
        model = replace(model, limit_mva=limits, notes=notes, generators=kept)
        return model if spec.capacitors else model.without_capacitors()

    own, other_view = resolved(feeder), feeder.other_view
    try:
        other_view = resolved(feeder.other_feeder) if feeder.other_feeder else other_view
    except InputError as error:
        # What the scenario says of phases must be right on any model.
        if names_phases and not feeder.has_phases:
            raise
        other_view = error.cause

    site = spec.operation.timezone, max(abs(spec.prices_per_mwh.buy), abs(spec.prices_per_mwh.sell)) or 1.0

    def built(key: str) -> tuple[Any, ...]:
        each = enumerate(zip(listed[key], names[key], connection_points[key], strict=True))
        return tuple(
            unit.build(UnitContext(document, (key, number), *site), name=name, **connection_point._asdict())
            for number, (unit, name, connection_point) in each
        )

    return Units(
        replace(own, other_view=other_view), built("pv"), built("diesel"), sum(map(built, KINDS), ())
    )


def _check_connection_point(
    document: Document, feeder: BaseFeeder, connection_point: ConnectionPoint, *keys: str | int
) -> None:
    require_bus(document, feeder, connection_point.bus, *keys, "bus")
    try:
        feeder.check_connection(connection_point)
    except InputError as error:
        raise document.error(keys, error.cause, error.fix) from None


def _connection_point(unit: UnitSection, phased: NodalFeeder | None) -> ConnectionPoint:
    """A unit that replaces a generator at its bus is on that one's phases, unless it names its own."""
    connection_point, replaces = (
        ConnectionPoint(unit.bus, unit.phases, unit.connection),
        getattr(unit, "replaces", None),
    )
    if not (replaces and phased and connection_point == ConnectionPoint(unit.bus)):
        return connection_point
    before = (old for old in phased.generators if (old.name, old.bus) == (replaces, unit.bus))
    return next(map(phased.connection_point_of, before), connection_point)


def _unit_names(document: Document, key: str, units: Sequence[UnitSection], feeder: BaseFeeder) -> list[str]:
    """Each unit's name, once its bus is known to exist and the name to be its own."""
    names: dict[str, int] = {}
    for number, unit in enumerate(units):
        require_bus(document, feeder, unit.bus, key, number, "bus")
        name = unit.name or unit.bus
        if name in names:
            shared = f"are called {show(name)}" if unit.name else f"share bus {show(name)} and its name"
            cause = f"{key}[{names[name]}] and {key}[{number}] {shared}"
            raise document.error([key, number], cause, "Give each its own `name`, such as `name: east`")
        names[name] = number
    return list(names)


def _replaced(document: Document, listed: dict[str, Sequence[UnitSection]], feeder: BaseFeeder) -> set[str]:
    existing = [unit.name for unit in feeder.generators]
    replaced: set[str] = set()
    for key, units in listed.items():
        names = [getattr(unit, "replaces", None) for unit in units]
        for number, name in ((number, name) for number, name in enumerate(names) if name is not None):
            keys = (key, number, "replaces")
            if name not in existing:
                raise document.error(
                    keys, f"the feeder has no generator {show(name)}", suggest(name, existing)
                )
            if name in replaced:
                cause = f"the generator {show(name)} is replaced twice"
                raise document.error(keys, cause, "Keep `replaces` on one unit only")
            replaced.add(name)
    return replaced
