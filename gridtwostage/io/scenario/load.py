"""A scenario file, with the files that it extends and names, resolved into a `Scenario`."""

import math
import os
from dataclasses import replace
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.scenario.accepted import resolve_accepted
from gridtwostage.io.scenario.document import Document, Entries, read_document
from gridtwostage.io.scenario.feeder import FeederFile, is_imported, read_feeder
from gridtwostage.io.scenario.metering import resolve_metering
from gridtwostage.io.scenario.schema import check_version, require_bus, validate
from gridtwostage.io.scenario.sections import ScenarioFile, VoltageSection, scenario_schema
from gridtwostage.io.scenario.site import resolve_operation, with_log_formats
from gridtwostage.io.scenario.switching import resolve_switching
from gridtwostage.io.scenario.units import resolve_units
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.text import FilePath
from gridtwostage.problem.connection import CONNECTION_KEY, GridConnection
from gridtwostage.problem.load_spread import DISTRICT_STD, small_loads
from gridtwostage.problem.market import Prices
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import (
    Algorithm,
    Band,
    Distribution,
    Scenario,
    StepSizes,
    VoltageRules,
    at_level,
    feeder_for,
)
from gridtwostage.problem.schemes import ModelName

MAX_EXTENDS = 20


def is_scenario(path: FilePath) -> bool:
    """Whether the file is a scenario and not a feeder, going by its suffix and keys."""
    return not is_imported(path) and _has_scenario_keys(read_document(path))


def load_scenario(
    path: FilePath,
    *,
    substation: str | None = None,
    unread: FilePath | None = None,
    model: ModelName | None = None,
) -> Scenario:
    """Read and check a scenario. `substation` and `model` override the file's keys of those names.

    If its samples are the file `unread`, it loads as if it named none.
    """
    document = _read_chain(path)
    spec = validate(scenario_schema(), document)
    model = model or spec.model
    path_of_feeder = document.path(["feeder"], spec.feeder)
    as_read = read_feeder(path_of_feeder, substation or spec.substation)
    try:
        as_read = feeder_for(model, as_read)
    except InputError as error:
        raise InputError(error.cause, error.fix, file=path_of_feeder) from None
    feeder, pv, diesel, devices = resolve_units(document, spec, as_read)
    voltage, steps = spec.voltage, StepSizes(**spec.algorithm.step_sizes.model_dump())
    bands = (voltage.tight_pu, voltage.loose_pu, voltage.substation_pu or voltage.loose_pu)
    tight, loose, at_substation = (Band(*band) for band in bands)
    scenario = Scenario(
        name=Path(path).stem,
        feeder=feeder,
        prices=Prices(**spec.prices_per_mwh.model_dump()),
        block_limits_mw=spec.block_limits_mw,
        voltage=VoltageRules(
            tight,
            loose,
            at_substation,
            voltage.alpha,
            *_scope(document, voltage, feeder),
            voltage.substation_step_pu,
            voltage.alpha_per,
        ),
        pv=pv,
        diesel=diesel,
        model=model,
        seed=spec.seed,
        algorithm=Algorithm(**spec.algorithm.model_dump(exclude={"step_sizes"}), step_sizes=steps),
        operation=resolve_operation(document, spec.operation),
    )
    switching, connection = None, GridConnection.from_block(spec.grid_connection.model_dump())
    if spec.switching:
        switching, notes = resolve_switching(document, spec.switching, feeder, as_read)
        feeder = replace(feeder, notes=(*feeder.notes, *notes))
    try:
        scenario = replace(
            scenario,
            feeder=feeder,
            switching=switching,
            devices=devices,
            grid_connection=connection,
            curtailment=spec.curtailment,
        )
    except InputError as error:
        keys = [each.KEY for each in devices[:1]] + [CONNECTION_KEY] * bool(connection)
        keys += ["curtailment"] * (spec.curtailment == "fair") + ["switching"]
        raise document.error(keys[:1], error.cause, error.fix) from None
    if not len(scenario.monitored):
        raise document.error(
            ["voltage"], "the bands apply to no bus", "Widen `levels_kv`, or shorten `exclude_buses`"
        )
    if spec.accepted_violations:
        accepted = resolve_accepted(document, spec.accepted_violations, feeder)
        scenario = replace(scenario, accepted_violations=accepted)
    scenario = with_log_formats(document, spec.measurements, spec.operation.forecast_format, scenario)
    scenario = replace(scenario, uncertainty=_uncertainty(document, spec, scenario, unread))
    if spec.metering is None:
        return scenario
    metering = resolve_metering(document, spec.metering, scenario.feeder, spec.uncertainty.load.relative_std)
    return replace(scenario, metering=metering)


def _has_scenario_keys(document: Document) -> bool:
    keys = document.root.keys()
    return len(keys & scenario_schema().known_keys()) >= len(keys & FeederFile.known_keys())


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


def _scope(
    document: Document, spec: VoltageSection, feeder: BaseFeeder
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    for number, level in enumerate(spec.levels_kv):
        if not at_level(feeder.base_kv, [level]).any():
            levels = ", ".join(dict.fromkeys(f"{kv:.4g}" for kv in sorted(feeder.base_kv, reverse=True)))
            fix = f"The feeder's levels, in kV between phases, are {levels}"
            raise document.error(["voltage", "levels_kv", number], f"no bus is at {level:g} kV", fix)
    for number, bus in enumerate(spec.exclude_buses):
        require_bus(document, feeder, bus, "voltage", "exclude_buses", number)
    return tuple(spec.levels_kv), tuple(dict.fromkeys((*spec.exclude_buses, *feeder.star_points)))


def _uncertainty(
    document: Document, spec: ScenarioFile, scenario: Scenario, unread: FilePath | None
) -> Distribution | Measurements:
    given = spec.uncertainty
    if given.samples is not None:
        path = document.path(["uncertainty", "samples"], given.samples)
        if unread is None or os.path.realpath(path) != os.path.realpath(unread):
            site = LogContext.of(scenario)
            return read_log(
                path, site.metered(spec.metering.solar == "output") if spec.metering else site
            ).rows
    stated = given.load.relative_std
    by_size = stated is None and bool(small_loads(scenario.feeder, math.inf).any())
    std = DISTRICT_STD if stated is None else stated
    return Distribution(given.load.scale, std, given.solar.low, given.solar.high, by_size)
