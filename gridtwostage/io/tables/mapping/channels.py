"""Which of a log's columns are read, and as what: by the scenario's mapping, or by their standard names."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.names import TOTAL, LogContext, StandardColumn, UnknownName
from gridtwostage.io.tables.table.finder import HeaderFinder
from gridtwostage.io.tables.table.header import HEADER_SCORE, Header, column_key
from gridtwostage.io.tables.table.units import SHARE, Unit, parse_unit, spaced, unit_in, without_unit
from gridtwostage.io.tables.times.names import is_time
from gridtwostage.io.tables.values.long import bare_tag, long_columns
from gridtwostage.messages import show
from gridtwostage.problem.site import ColumnSource

EXPECTED = "solar_<name>_mw and load_<bus>_mw, or solar_total_mw and load_total_mw"
MAPPING_FIX = (
    "A `measurements` block in the scenario maps other names, as in `columns: {load_total_mw: {from: NAME, "
    "unit: kW}}`; `gts check LOG --scenario FILE` prints one to start from"
)
_PLAIN_CHARGE = re.compile(
    r"((battery|batterie|batt|bess|storage|speicher|akku)_)?(soc|state_of_charge|ladestand|ladezustand)"
    r"(_percent|_pct)?"
)


@dataclass(frozen=True)
class Channel:
    """One column of a file, or one sensor of a log with a row per sensor."""

    name: str
    position: int
    meaning: StandardColumn
    unit: Unit
    source: ColumnSource = field(default_factory=ColumnSource)
    is_subtracted: bool = False
    is_unit_assumed: bool = False  # only the standard name's ending gives it
    is_guessed: bool = False  # its name is neither mapped nor a standard one
    is_phase_part: bool = False  # it is one phase's column, read again as a part of the import

    @property
    def gain(self) -> float:
        return self.source.sign * self.source.scale

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for the same reading in two files of one log."""
        is_part = self.source.names or self.is_phase_part
        name = column_key(self.name) if is_part else None
        return self.meaning.label, self.unit, self.source.counter, name


def log_header(site: LogContext) -> HeaderFinder:
    def score(cells: list[str]) -> int:
        """One column of a known unit marks the header. A title such as `Load in MW` falls short."""
        points = int(any(map(is_time, cells)))
        words = all(cell[0].isalpha() for cell in cells if cell)
        if points and sum(map(bool, cells)) > 2 and words and is_time(cells[0]):
            points = HEADER_SCORE  # a header, though with the wrong names
        if points and (long_columns(cells) or any(site.knows(f"{cell}_mw") for cell in cells)):
            points = HEADER_SCORE
        known = [each for cell in cells if (each := site.knows(cell)) is not None]
        return points + sum(HEADER_SCORE if each else 1 for each in known)

    finder = HeaderFinder(site.form, score, EXPECTED, (site.form.long or {}).values())
    finder.expected += (
        ". If the logger writes no header, give the file before it too, or `measurements: {header: [...]}`. "
        + MAPPING_FIX
    )
    return finder


def find_channels(
    header: Header, site: LogContext, taken: Collection[int], *, tags: bool = False
) -> list[Channel]:
    """Those of one meaning stand together. With `tags`, the header's names are a long log's sensors."""
    channels = _mapped(header, site, taken)
    used, mapped = {*taken, *(c.position for c in channels)}, {c.meaning for c in channels}
    standard: dict[StandardColumn, Channel] = {}
    for position, name in enumerate(header.names):
        if position in used:
            continue
        try:
            found = _standard(header, site, position, bare_tag(name) if tags else name)
        except UnknownName as error:
            # Among a site's own names, `Solar power (W)` is no misspelt unit.
            if error.is_harmless or tags or mapped:
                continue
            raise header.error(error.cause, f"{error.fix}. {MAPPING_FIX}", column=position) from None
        if found is None or found[0] in mapped:
            continue
        channel, earlier = Channel(name, position, *found), standard.get(found[0])
        if earlier is None or (earlier.unit.is_energy and not channel.unit.is_energy):
            standard[channel.meaning] = channel
        elif not channel.meaning.is_sensor and earlier.unit.is_energy == channel.unit.is_energy:
            cause = f"it is a duplicate of the column {show(earlier.name)}"
            raise header.error(cause, "Keep one of the two", column=position)
    channels += standard.values()
    if not mapped and not tags:
        _refuse_missing_units(header, site, channels)
    return channels + _summed_phases(site, channels) + _guessed_charge(header, site, channels, used)


def _summed_phases(site: LogContext, channels: list[Channel]) -> list[Channel]:
    """Where the import has no column of its own, the three phases' columns are read again as its parts."""
    found = []
    for measure in ("mw", "mvar"):
        own = [c for c in channels if (c.meaning.kind, c.meaning.measure) == ("import", measure)]
        if {c.meaning.index for c in own} == {1, 2, 3}:
            found += [
                replace(c, meaning=site.meaning("import", measure, TOTAL), is_phase_part=True) for c in own
            ]
    return found


def _guessed_charge(
    header: Header, site: LogContext, channels: list[Channel], used: set[int]
) -> list[Channel]:
    """With one battery, a column that is plainly called a state of charge can only be its own."""
    if len(site.charge_columns) != 1 or any(channel.meaning.measure == "soc" for channel in channels):
        return []
    keys = (column_key(spaced(without_unit(bare_tag(name)).replace("SoC", "soc"))) for name in header.names)
    found = [n for n, key in enumerate(keys) if n not in used and _PLAIN_CHARGE.fullmatch(key)]
    if len(found) != 1:
        return []
    name = header.names[found[0]]
    unit = parse_unit(header.unit(found[0]), "soc") or unit_in(name, "soc") or SHARE
    meaning = site.charge(0)
    return [Channel(name, found[0], meaning, unit, is_guessed=True)] if unit.measure == "soc" else []


def _standard(
    header: Header, site: LogContext, position: int, name: str
) -> tuple[StandardColumn, Unit] | None:
    below = parse_unit(header.unit(position))
    found = site.parse(name) or (site.parse(f"{name}_{below.name}") if below else None)
    if found and found[0].span:  # `battery_b_soc` names no unit, and so contradicts none
        said = parse_unit(header.unit(position), found[0].measure)
        return found[0], said if said and said.measure == found[0].measure else found[1]
    if found and below and below != found[1]:
        cause = f"the name says {found[1].name}, but the row of units says {below.name}"
        fix = f"Say which under `measurements`: `columns: {{{found[0].label}: {{from: {name}, unit: ...}}}}`"
        raise header.error(cause, fix, column=position)
    return found


def _mapped(header: Header, site: LogContext, taken: Collection[int]) -> list[Channel]:
    channels = []
    for key, source in site.form.columns.items():
        if key == "time" or not (parsed := site.parse(key)):
            continue
        meaning, named_unit = parsed
        only = (
            header.lone_column(taken)
            if meaning.is_power and len(site.form.columns.keys() - {"time"}) == 1
            else None
        )
        names = source.names or [
            _own_name(header, site, meaning) or (key if only is None else header.name(only))
        ]
        for name in (*names, *source.minus):
            if not meaning.is_power and not header.find(name):
                continue  # an older file may lack a sensor, and nothing depends on this one
            position = header.locate(name)
            said = [parse_unit(text, meaning.measure) for text in (source.unit or "", header.unit(position))]
            said.append(unit_in(header.names[position], meaning.measure))
            units = [unit for unit in said if unit and unit.measure == meaning.measure]
            unit = units[0] if units else named_unit
            if source.counter and not unit.is_energy:
                cause = f"a counter counts energy, but this column is read in {unit.name}"
                raise header.error(cause, f"Give `{key}` a unit such as `unit: kWh`", column=position)
            channels.append(
                Channel(
                    header.name(position), position, meaning, unit, source, name in source.minus, not units
                )
            )
    return channels


def _own_name(header: Header, site: LogContext, meaning: StandardColumn) -> str | None:
    """With no `from`, `solar_total_mw` also stands for the file's `solar_total_kw` or `solar_total`."""
    for name in header.names:
        for spelling in (bare_tag(name), f"{bare_tag(name)}_{meaning.measure}"):
            try:
                if (found := site.parse(spelling)) and found[0] == meaning:
                    return name
            except InputError:
                continue
    return None


def _refuse_missing_units(header: Header, site: LogContext, channels: list[Channel]) -> None:
    """`load_7` or `load_7_kva` must not be passed over while something else stands in for that load."""
    used = {channel.position for channel in channels}
    covered = {(channel.meaning.kind, channel.meaning.index) for channel in channels}
    for position, cell in enumerate(header.names):
        found = re.fullmatch(r"(solar|load)_(.+?)(_[mk]?va)?", column_key(cell))
        if position in used or not found:
            continue
        for index in site.find(found[1], found[2]):
            if (found[1], index) not in covered and (index >= 0 or found[1] not in dict(covered)):
                label = site.meaning(found[1], "mw", index).label
                fix = f"End it in _mw or _kw, or add `measurements: {{columns: {{{label}: {{unit: kW}}}}}}`"
                raise header.error("the column has no unit of power", fix, column=position)
