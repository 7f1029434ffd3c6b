"""The scenario's units, on the feeder as the scenario leaves it."""

from collections.abc import Sequence
from dataclasses import replace

from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, Outlet
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.views import with_phases
from gridtwostage.io.messages import show, suggest
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.ratings import rating_notes, resolve_ratings
from gridtwostage.io.scenario.sections import PvSection, ScenarioFile, UnitSection


def resolve_units(
    document: Document, spec: ScenarioFile, feeder: BaseFeeder
) -> tuple[BaseFeeder, tuple[PvUnit, ...], tuple[DieselUnit, ...]]:
    listed: dict[str, Sequence[UnitSection]] = {"pv": spec.pv, "diesel": spec.diesel}
    names = {key: _unit_names(document, key, units, feeder) for key, units in listed.items()}
    replaced = _replaced(document, spec, feeder)
    if feeder.twin is None and any(unit.phases or unit.connection for unit in (*spec.pv, *spec.diesel)):
        feeder = (
            feeder if feeder.has_phases else replace(feeder, twin=replace(with_phases(feeder), twin=None))
        )
    phased = feeder if feeder.has_phases else feeder.twin
    pv = tuple(_pv_unit(name, unit, phased) for name, unit in zip(names["pv"], spec.pv, strict=True))
    diesel = tuple(
        DieselUnit(name, **unit.model_dump(exclude={"name"}))
        for name, unit in zip(names["diesel"], spec.diesel, strict=True)
    )

    def resolved(model: BaseFeeder) -> BaseFeeder:
        for number, unit in enumerate(pv):
            _check_outlet(document, model, unit.fast_unit.outlet, "pv", number)
        for number, own in enumerate(diesel):
            _check_outlet(document, model, Outlet(own.bus, own.phases, own.connection), "diesel", number)
        limits, model = (
            resolve_ratings(document, spec, model),
            model if spec.capacitors else model.without_capacitors(),
        )
        kept = tuple(unit for unit in model.generators if unit.name not in replaced)
        return replace(
            model, limit_mva=limits, notes=(*model.notes, *rating_notes(model, limits)), generators=kept
        )

    own, twin = resolved(feeder), feeder.twin
    try:
        twin = resolved(twin) if isinstance(twin, BaseFeeder) else twin
    except InputError as error:
        # What the scenario says of phases must be right on any model.
        if any(unit.phases or unit.connection for unit in (*spec.pv, *spec.diesel)) and not feeder.has_phases:
            raise
        twin = error.cause
    return replace(own, twin=twin), pv, diesel


def require_bus(document: Document, feeder: BaseFeeder, bus: str, *keys: str | int) -> None:
    if bus not in feeder.index:
        cause = f"unknown bus {show(bus)}: the feeder has none of that name"
        raise document.error(keys, cause, suggest(bus, feeder.buses))


def _check_outlet(document: Document, feeder: BaseFeeder, outlet: Outlet, *keys: str | int) -> None:
    require_bus(document, feeder, outlet.bus, *keys, "bus")
    try:
        if isinstance(feeder, NodalFeeder):
            feeder.terminals(outlet)
    except InputError as error:
        raise document.error(keys, error.cause, error.fix) from None


def _pv_unit(name: str, unit: PvSection, phased: object) -> PvUnit:
    """One that replaces a generator at its bus is on that one's phases, unless it names its own."""
    outlet = Outlet(unit.bus, unit.phases, unit.connection)
    if unit.replaces and isinstance(phased, NodalFeeder) and outlet == Outlet(unit.bus):
        before = (old for old in phased.generators if (old.name, old.bus) == (unit.replaces, unit.bus))
        outlet = next(map(phased.outlet_of, before), outlet)
    sizes = unit.rating_mw, unit.inverter_mva or unit.rating_mw, unit.min_power_factor, unit.max_mvar
    return PvUnit(name, unit.bus, *sizes, outlet.phases, outlet.connection)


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


def _replaced(document: Document, spec: ScenarioFile, feeder: BaseFeeder) -> set[str]:
    existing = [unit.name for unit in feeder.generators]
    replaced: set[str] = set()
    for number, unit in enumerate(spec.pv):
        if unit.replaces is None:
            continue
        keys = ("pv", number, "replaces")
        if unit.replaces not in existing:
            cause = f"the feeder has no generator {show(unit.replaces)}"
            raise document.error(keys, cause, suggest(unit.replaces, existing))
        if unit.replaces in replaced:
            cause = f"the generator {show(unit.replaces)} is replaced twice"
            raise document.error(keys, cause, "Keep `replaces` on one unit only")
        replaced.add(unit.replaces)
    return replaced
