"""Feeder files: the native YAML with its CSV lists, and the way in to the importers."""

import math
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.network import Branch, Bus, Network, build_feeder
from gridtwostage.io.importers import file_format, import_feeder
from gridtwostage.io.messages import show, suggest
from gridtwostage.io.scenario.document import Document, read_document
from gridtwostage.io.scenario.feeder_lists import read_list
from gridtwostage.io.scenario.schema import (
    Invalid,
    Name,
    NonNegative,
    Number,
    PerUnit,
    Positive,
    Section,
    check_version,
    validate,
)
from gridtwostage.io.text import FilePath


class LineSection(Section):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r_ohm: NonNegative
    x_ohm: Number
    limit_mva: Positive | None = None

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.start == self.end:
            raise Invalid(f"the line is a loop from bus {show(self.start)} to itself", "Correct one end")
        return self


class LoadSection(Section):
    bus: Name
    p_mw: Number
    q_mvar: Number = 0.0


class CapacitorSection(Section):
    bus: Name
    q_mvar: NonNegative


class FeederFile(Section):
    format_version: int = 1
    base_kv: Positive
    substation: Name
    substation_pu: PerUnit = 1.0
    lines: list[LineSection]
    loads: list[LoadSection] = Field(default_factory=list)
    capacitors: list[CapacitorSection] = Field(default_factory=list)


_LISTS: dict[str, type[Section]] = {
    "lines": LineSection,
    "loads": LoadSection,
    "capacitors": CapacitorSection,
}


def is_imported(path: FilePath) -> bool:
    """Whether the file is in another program's format."""
    return file_format(path) is not None


def read_feeder(path: FilePath, substation: str | None = None) -> Feeder:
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
    return build_feeder(network, substation or spec.substation, file=str(path), source_pu=spec.substation_pu)


def _inline_csv_lists(document: Document) -> list[str]:
    notes: list[str] = []
    for key, section in _LISTS.items():
        if isinstance(name := document.root.get(key), str):
            document.root[key], more = read_list(document.path([key], name), section)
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
        network.branches.append(Branch(line.start, line.end, r_pu, x_pu, limit_mva=limit))
    for number, load in enumerate(spec.loads):
        bus = _bus(document, network, load.bus, "loads", number, "bus")
        bus.load_mw += load.p_mw
        bus.load_mvar += load.q_mvar
    for number, bank in enumerate(spec.capacitors):
        _bus(document, network, bank.bus, "capacitors", number, "bus").capacitor_mvar += bank.q_mvar
    return network


def _bus(document: Document, network: Network, name: str, *keys: str | int) -> Bus:
    if name not in network.buses:
        cause = f"unknown bus {show(name)}: no line touches it"
        raise document.error(keys, cause, suggest(name, network.buses))
    return network.buses[name]
