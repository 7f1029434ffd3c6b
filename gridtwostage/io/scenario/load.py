"""A scenario file, with the files that it extends and names, resolved into a `Scenario`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.io.messages import show, suggest
from gridtwostage.io.scenario.document import Document, Entries, read_document
from gridtwostage.io.scenario.feeder import FeederFile, is_imported, read_feeder
from gridtwostage.io.scenario.metering import resolve_metering
from gridtwostage.io.scenario.ratings import rating_notes, resolve_ratings
from gridtwostage.io.scenario.schema import check_version, validate
from gridtwostage.io.scenario.sections import DieselSection, PvSection, ScenarioFile
from gridtwostage.io.scenario.site import resolve_measurements, resolve_operation
from gridtwostage.io.tables.names import Site
from gridtwostage.io.tables.samples import read_log
from gridtwostage.io.text import FilePath
from gridtwostage.problem.market import Prices
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Algorithm, Band, Distribution, Scenario, StepSizes, VoltageRules

MAX_EXTENDS = 20


def is_scenario(path: FilePath) -> bool:
    """Whether the file is a scenario and not a feeder, going by its suffix and keys."""
    return not is_imported(path) and _has_scenario_keys(read_document(path))


def load_scenario(
    path: FilePath, *, substation: str | None = None, unread: FilePath | None = None
) -> Scenario:
    """Read and check a scenario. `substation` overrides the file's key of that name.

    If its samples are the file `unread`, it loads as if it named none.
    """
    document = _read_chain(path)
    spec = validate(ScenarioFile, document)
    feeder = read_feeder(document.path(["feeder"], spec.feeder), substation or spec.substation)
    pv = tuple(
        PvUnit(
            name,
            unit.bus,
            unit.rating_mw,
            unit.inverter_mva or unit.rating_mw,
            unit.min_power_factor,
            unit.max_mvar,
        )
        for name, unit in zip(_unit_names(document, "pv", spec.pv, feeder), spec.pv, strict=True)
    )
    diesel = tuple(
        DieselUnit(name, **unit.model_dump(exclude={"name"}))
        for name, unit in zip(_unit_names(document, "diesel", spec.diesel, feeder), spec.diesel, strict=True)
    )
    feeder = _resolve_feeder(document, spec, feeder)
    voltage, steps = spec.voltage, StepSizes(**spec.algorithm.step_sizes.model_dump())
    bands = (voltage.tight_pu, voltage.loose_pu, voltage.substation_pu or voltage.loose_pu)
    tight, loose, at_substation = (Band(*band) for band in bands)
    scenario = Scenario(
        name=Path(path).stem,
        feeder=feeder,
        prices=Prices(**spec.prices_per_mwh.model_dump()),
        block_limits_mw=spec.block_limits_mw,
        voltage=VoltageRules(tight, loose, at_substation, voltage.alpha),
        pv=pv,
        diesel=diesel,
        model=spec.model,
        seed=spec.seed,
        algorithm=Algorithm(**spec.algorithm.model_dump(exclude={"step_sizes"}), step_sizes=steps),
        operation=resolve_operation(document, spec.operation),
    )
    scenario = replace(scenario, measurements=resolve_measurements(document, spec.measurements, scenario))
    scenario = replace(scenario, uncertainty=_uncertainty(document, spec, scenario, unread))
    if spec.metering is None:
        return scenario
    return replace(scenario, metering=resolve_metering(document, spec.metering, scenario))


def _has_scenario_keys(document: Document) -> bool:
    keys = document.root.keys()
    return len(keys & ScenarioFile.known_keys()) >= len(keys & FeederFile.known_keys())


def _read_chain(path: FilePath, children: tuple[str, ...] = ()) -> Document:
    """The file laid over those that it extends. `children` are the files that led here."""
    if is_imported(path) or not _has_scenario_keys(document := read_document(path)):
        fix = "`gts init DIR --feeder FILE` writes a scenario for a feeder"
        raise InputError("this is a feeder, not a scenario", fix, file=path)
    check_version(document)
    own = _sources(document)
    if "samples" in own and len(own) > 1:
        cause = "samples are given together with a load or solar distribution"
        raise document.error(["uncertainty", "samples"], cause, "Keep either `samples` or `load` and `solar`")
    name = document.root.get("extends")
    if name is None:
        return document
    if not isinstance(name, str) or not name:
        raise document.error(["extends"], "expected the name of one file", "Write `extends: base.yaml`")
    parent, chain = document.path(["extends"], name), (*children, str(path))
    if os.path.realpath(parent) in map(os.path.realpath, chain):
        names = " -> ".join(Path(file).name for file in (*chain, str(parent)))
        raise document.error(["extends"], f"the files extend each other in a loop: {names}", "Break the loop")
    if len(chain) > MAX_EXTENDS:
        cause = f"the chain of `extends` is longer than the limit of {MAX_EXTENDS}"
        raise document.error(["extends"], cause, "Merge some of the files")
    base = _read_chain(parent, chain)
    if own:  # samples replace an inherited distribution, and the reverse
        for key in _sources(base) & ({"load", "solar"} if "samples" in own else {"samples"}):
            del base.root["uncertainty"][key]
    return Document(document.file, _merge(base.root, document.root))


def _sources(document: Document) -> set[str]:
    section = document.root.get("uncertainty")
    if not isinstance(section, Entries):
        return set()
    return {key for key in ("load", "solar", "samples") if section.get(key) is not None}


def _merge(base: Entries, over: Entries) -> Entries:
    merged = Entries()
    for source in (base, over):
        for key, value in source.items():
            if isinstance(value, Entries) and isinstance(merged.get(key), Entries):
                value = _merge(merged[key], value)
            merged.put(key, value, source.where[key])
    return merged


def _unit_names(
    document: Document, key: str, units: Sequence[PvSection | DieselSection], feeder: Feeder
) -> list[str]:
    """Each unit's name, once its bus is known to exist and the name to be its own."""
    names: dict[str, int] = {}
    for number, unit in enumerate(units):
        if unit.bus not in feeder.index:
            cause = f"unknown bus {show(unit.bus)}: the feeder has none of that name"
            raise document.error([key, number, "bus"], cause, suggest(unit.bus, feeder.buses))
        name = unit.name or unit.bus
        if name in names:
            shared = f"are called {show(name)}" if unit.name else f"share bus {show(name)} and its name"
            cause = f"{key}[{names[name]}] and {key}[{number}] {shared}"
            raise document.error([key, number], cause, "Give each its own `name`, such as `name: east`")
        names[name] = number
    return list(names)


def _resolve_feeder(document: Document, spec: ScenarioFile, feeder: Feeder) -> Feeder:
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
    limits = resolve_ratings(document, spec, feeder)
    return replace(
        feeder,
        limit_mva=limits,
        notes=(*feeder.notes, *rating_notes(feeder, limits)),
        capacitor_mvar=feeder.capacitor_mvar if spec.capacitors else np.zeros(len(feeder)),
        generators=tuple(unit for unit in feeder.generators if unit.name not in replaced),
    )


def _uncertainty(
    document: Document, spec: ScenarioFile, scenario: Scenario, unread: FilePath | None
) -> Distribution | Measurements:
    given = spec.uncertainty
    if given.samples is not None:
        path = document.path(["uncertainty", "samples"], given.samples)
        if unread is None or os.path.realpath(path) != os.path.realpath(unread):
            return read_log(path, Site.of(scenario)).rows
    return Distribution(given.load.scale, given.load.relative_std, given.solar.low, given.solar.high)
