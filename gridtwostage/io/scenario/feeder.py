"""Feeder files: the native YAML with its CSV lists, and the way in to the importers."""

import math
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator
from scipy.cluster.hierarchy import DisjointSet

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, Connection, ConnectionPoint
from gridtwostage.grid.fixed_devices import device_of, with_fixed_devices
from gridtwostage.grid.network import ALL_PHASES, Branch, Bus, Network, PhasedElement
from gridtwostage.grid.views import balanced_feeder, with_other_view
from gridtwostage.io.importers import file_format, import_feeder
from gridtwostage.io.scenario.document import Document, read_document
from gridtwostage.io.scenario.feeder_lists import read_list
from gridtwostage.io.scenario.feeder_stepped import RegulatorSection, add_regulators, native_bank
from gridtwostage.io.scenario.schema import (
    Invalid,
    Name,
    NonNegative,
    Number,
    PerUnit,
    Phases,
    Positive,
    Section,
    check_version,
    validate,
)
from gridtwostage.io.text import FilePath
from gridtwostage.messages import list_names, show, suggest


class LineSection(Section):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r_ohm: NonNegative
    x_ohm: Number
    limit_mva: Positive | None = None
    phases: Phases = ALL_PHASES
    r0_ohm: NonNegative | None = None
    x0_ohm: Number | None = None
    length_km: NonNegative = 0.0

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.start == self.end:
            raise Invalid(f"the line is a loop from bus {show(self.start)} to itself", "Correct one end")
        if (self.r0_ohm is None) != (self.x0_ohm is None):
            raise Invalid("the zero sequence needs both r0_ohm and x0_ohm", "Add the other")
        if self.phases[-1] > 3:
            raise Invalid(f"there is no phase {self.phases[-1]}", "Use 1, 2 and 3", "phases")
        return self


class LoadSection(Section):
    bus: Name
    p_mw: Number
    q_mvar: Number = 0.0
    name: Name | None = None
    phases: Phases = ()
    connection: Connection | None = None


class CapacitorSection(Section):
    bus: Name
    q_mvar: NonNegative
    steps: Annotated[int, Field(ge=1, le=1000)] = 1
    position: Annotated[int, Field(ge=0)] | None = None
    name: Name | None = None
    phases: Phases = ()


class CoordinateSection(Section):
    bus: Name
    x: Number
    y: Number


class FeederFile(Section):
    format_version: int = 1
    base_kv: Positive
    substation: Name
    substation_pu: PerUnit = 1.0
    lines: list[LineSection]
    loads: list[LoadSection] = Field(default_factory=list)
    capacitors: list[CapacitorSection] = Field(default_factory=list)
    regulators: list[RegulatorSection] = Field(default_factory=list)
    coordinates: list[CoordinateSection] = Field(default_factory=list)


_LISTS: dict[str, type[Section]] = {
    "lines": LineSection,
    "loads": LoadSection,
    "capacitors": CapacitorSection,
    "coordinates": CoordinateSection,
}


def is_imported(path: FilePath) -> bool:
    """Whether the file is in another program's format."""
    return file_format(path) is not None


def read_feeder(path: FilePath, substation: str | None = None) -> BaseFeeder:
    """Read a feeder in any supported format. `substation` overrides the file's own."""
    if is_imported(path):
        return import_feeder(Path(path), substation)
    document = read_document(path)
    if document.root.keys() & {"feeder", "extends"} and "lines" not in document.root:
        raise InputError("this is a scenario, not a feeder", "Name the feeder's own file", file=path)
    check_version(document)
    notes = _inline_csv_lists(document)
    spec = validate(FeederFile, document)
    network = _network(document, spec, notes)
    if substation is None:
        _bus(document, network, spec.substation, "substation")
    root = substation or spec.substation
    feeder = balanced_feeder(network, root, file=str(path), source_pu=spec.substation_pu)
    if feeder.radial and not (spec.regulators or _tells_phases(spec)):
        return feeder
    _require_live_phases(document, spec.lines, root)
    return with_fixed_devices(
        with_other_view(feeder, network), [device_of(each) for each in network.stepped_devices]
    )


def _require_live_phases(document: Document, lines: list[LineSection], root: str) -> None:
    wires = DisjointSet((bus, n) for line in lines for bus in (line.start, line.end) for n in ALL_PHASES)
    for line in lines:
        for n in line.phases:
            wires.merge((line.start, n), (line.end, n))
    for number, line in enumerate(lines):
        if dead := [str(n) for n in line.phases if not wires.connected((line.start, n), (root, n))]:
            cause = f"no line brings phase {list_names(dead)} from the substation to this one"
            raise document.error(["lines", number], cause, "Correct its `phases`")


def _tells_phases(spec: FeederFile) -> bool:
    items = (*spec.lines, *spec.loads, *spec.capacitors)
    return any(item.model_fields_set & {"phases", "r0_ohm", "name", "connection"} for item in items)


def _inline_csv_lists(document: Document) -> list[str]:
    notes, version = list[str](), float(document.root.get("format_version") or 1)
    for key, section in _LISTS.items():
        if isinstance(name := document.root.get(key), str):
            document.root[key], more = read_list(document.path([key], name), section, version)
            notes += more
    return notes


def _network(document: Document, spec: FeederFile, notes: list[str]) -> Network:
    if not spec.lines:
        raise document.error(["lines"], "the feeder has no lines", "Connect a bus to the substation")
    network = Network(notes=notes)
    base_ohm = spec.base_kv**2  # on 1 MVA
    for line in spec.lines:
        for name in (line.start, line.end):
            network.buses.setdefault(name, Bus(spec.base_kv))
        r_pu, x_pu, limit = line.r_ohm / base_ohm, line.x_ohm / base_ohm, line.limit_mva or math.inf
        z0_pu = None if line.r0_ohm is None else complex(line.r0_ohm, line.x0_ohm or 0.0) / base_ohm
        network.branches.append(
            Branch(line.start, line.end, r_pu, x_pu, 1.0, limit, line.length_km, 0.0, z0_pu, line.phases)
        )
        if z0_pu is None and len(line.phases) > 1:
            network.phasing.assumed.append(f"{line.start} - {line.end}")
    names: dict[str, int] = {}
    phases: dict[str, set[int]] = {name: set() for name in network.buses}
    for line in spec.lines:
        for name in (line.start, line.end):
            phases[name].update(line.phases)
    for number, load in enumerate(spec.loads):
        bus = _bus(document, network, load.bus, "loads", number, "bus")
        bus.load_mw += load.p_mw
        bus.load_mvar += load.q_mvar
        connection_point = _connection_point(
            document, phases, ConnectionPoint(load.bus, load.phases, load.connection), "loads", number
        )
        if load.name and names.setdefault(load.name, number) != number:
            raise document.error(
                ["loads", number, "name"], f"two loads are called {show(load.name)}", "Rename one"
            )
        network.phasing.loads.append(
            PhasedElement(load.name or "", connection_point, complex(load.p_mw, load.q_mvar))
        )
    for number, bank in enumerate(spec.capacitors):
        bus = _bus(document, network, bank.bus, "capacitors", number, "bus")
        connection_point = _connection_point(
            document, phases, ConnectionPoint(bank.bus, bank.phases), "capacitors", number
        )
        stepped = native_bank(
            document, number, network, bank.name, connection_point.bus, bank.q_mvar, bank.steps, bank.position
        )
        bus.capacitor_mvar += stepped.saved
        network.stepped_devices.append(stepped)
        network.phasing.capacitors.append(PhasedElement(stepped.name, connection_point, 1j * stepped.saved))
    add_regulators(document, spec.regulators, network)
    for number, place in enumerate(spec.coordinates):
        bus = _bus(document, network, place.bus, "coordinates", number, "bus")
        bus.x, bus.y = place.x, place.y
    return network


def _connection_point(
    document: Document, phases: dict[str, set[int]], connection_point: ConnectionPoint, *keys: str | int
) -> ConnectionPoint:
    there = phases[connection_point.bus]
    if not there >= set(connection_point.phases):
        cause = f"bus {show(connection_point.bus)} has no phase {max(set(connection_point.phases) - there)}"
        raise document.error([*keys, "phases"], cause, f"Its lines have {', '.join(map(str, sorted(there)))}")
    if connection_point.connection == "delta" and len(connection_point.phases or there) < 2:
        raise document.error(
            keys, "a load in delta lies between phases", "Name two or three, as in `phases: [1, 2]`"
        )
    return connection_point


def _bus(document: Document, network: Network, name: str, *keys: str | int) -> Bus:
    if name not in network.buses:
        cause = f"unknown bus {show(name)}: no line touches it"
        raise document.error(keys, cause, suggest(name, network.buses))
    return network.buses[name]
