"""The standard names of a log's columns, and the site whose units and buses they refer to."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.fast_device import OWN_VOLTAGE, ScheduledDevice
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.devices.kinds import KINDS
from gridtwostage.devices.switching import position_key
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedKind
from gridtwostage.io.tables.table.header import column_key
from gridtwostage.io.tables.table.units import PERCENT, SHARE, STEPS, UNITS, Unit, spaced
from gridtwostage.messages import list_names, show, suggest
from gridtwostage.problem.samples import Measurements, phase_column
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.site import LogFormat

TOTAL = -1
_NAME = (
    r"(?:#\s*)?(?:(?P<kind>solar|load|pv|diesel|voltage|DEVICES)[\s_-](?P<name>.{1,300}?)"
    r"|(?P<whole>import|substation[\s_-]voltage)(?:(?<=t)[\s_-]l?(?P<phase>[123]))?\s?)"
    r"[\s_(\[/-](?P<unit>[mk]?(?:w|var)h?|pu|k?v)[\s)\]]*"
)
_OWN_VOLTAGE = re.compile(r"(?P<name>.+?)[\s_-]voltage\s*", re.I | re.S)
_CHARGED = "battery"  # the kind whose columns may hold a state of charge
_CHARGE = re.compile(
    r"(?:#\s*)?battery[\s_-](?P<name>.{1,300}?)(?P<soc>[\s_(\[/-]+soc)?"
    r"(?:[\s_(\[/-]*(?P<sign>%)|[\s_(\[/-]+(?P<word>percent|pct))?[\s)\]]*",
    re.I | re.S,
)
_ONLY_CHARGE = re.compile(r"battery_(?:total_)?soc(_percent|_pct)?")
_POSITION = re.compile(
    r"(?:#\s*)?(?P<kind>tap|capacitor)[\s_-](?P<name>(?P<stem>.{1,300}?)(?:[\s_(\[/-]+(?:position|steps))?)"
    r"[\s)\]]*",
    re.I | re.S,
)
_STEPPED_KINDS: dict[str, SteppedKind] = {"tap": TAPS, "capacitor": CAPACITORS}
_MEASURES = {"solar": ("mw",), "diesel": ("mw",), "voltage": ("pu",)}
_NOUNS = {"solar": "PV unit", "pv": "PV unit", "diesel": "diesel unit", "load": "bus", "voltage": "bus"}
_NOUNS |= {"tap": "regulator", "capacitor": "capacitor bank"}


@dataclass(frozen=True)
class StandardColumn:
    """One standard column."""

    kind: str  # solar, load, import, pv, diesel, voltage, tap, capacitor, or a scheduled device's prefix
    measure: str  # mw, mvar, pu, soc or steps
    index: int  # the number of a unit, a device, a load's meter, a terminal or a phase, or TOTAL
    label: str = field(compare=False)
    usual: float = field(compare=False)  # the rating, nominal load or base kV, to judge its values by
    span: tuple[float, float] | None = field(default=None, compare=False)  # of a charge or a position

    @property
    def unit(self) -> str:
        return (UNITS | {"soc": SHARE, "steps": STEPS})[self.measure].name

    @property
    def is_power(self) -> bool:
        return self.measure in ("mw", "mvar")

    @property
    def is_output(self) -> bool:
        """Whether it is the power of a unit."""
        return self.is_power and self.kind not in ("solar", "load", "import")

    @property
    def is_sensor(self) -> bool:
        return self.kind not in ("solar", "load")


class UnknownName(InputError):
    """A standard name for a bus or unit that the scenario does not have."""

    is_harmless = False  # whether its column can be passed over


class _Names:
    """Finds a bus or unit by its exact name, or else whatever the case and punctuation."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.exact = {name: number for number, name in enumerate(names)}
        self.loose: dict[str, list[int]] = {}
        for number, name in enumerate(names):
            self.loose.setdefault(column_key(name), []).append(number)

    def find(self, name: str) -> list[int]:
        return [self.exact[name]] if name in self.exact else self.loose.get(column_key(name), [])


@dataclass(frozen=True, eq=False)
class LogContext:
    """What reading a log takes from the scenario."""

    feeder: BaseFeeder
    pv: Sequence[PvUnit]
    diesel: Sequence[DieselUnit] = ()
    form: LogFormat = field(default_factory=LogFormat)
    zone: str | None = None
    load_mw: float | None = None  # the total for a log that has no load; None is the nominal one
    load_meters: Collection[int] = ()  # the buses whose own load a plan with metering can do without
    devices: Sequence[ScheduledDevice] = ()
    output_only: bool = False  # its PV units' output is declared to be all that is known of the sun
    has_metering: bool = False
    is_forecast: bool = False  # the file may give the sun or the load alone, and has rows still to come

    @classmethod
    def of(cls, scenario: Scenario) -> "LogContext":
        given = scenario.uncertainty
        if isinstance(given, Measurements):
            load = given.values.mean(axis=0) @ given.to_load_mw.sum(axis=0)
        else:
            load = given.load_scale * scenario.feeder.load_mw.sum()
        form, zone = scenario.measurements, scenario.operation.timezone
        meters = {scenario.feeder.index[bus] for bus in (scenario.metering and scenario.metering.loads) or ()}
        site = cls(
            scenario.feeder, scenario.pv, scenario.diesel, form, zone, float(load), meters, scenario.devices
        )
        return site.metered(scenario.metering.output_only) if scenario.metering else site

    def metered(self, output_only: bool) -> "LogContext":
        return replace(self, has_metering=True, output_only=output_only)

    @cached_property
    def kinds(self) -> dict[str, type[ScheduledDevice]]:
        """Every kind of scheduled device, by its prefix."""
        return {kind.PREFIX: kind for kind in KINDS.values()}

    def of_kind(self, prefix: str) -> list[ScheduledDevice]:
        return [device for device in self.devices if prefix == device.PREFIX]

    @cached_property
    def charge_columns(self) -> list[str]:
        return [device.column("soc") for device in self.of_kind(_CHARGED)]

    def charge(self, number: int) -> StandardColumn:
        return StandardColumn(_CHARGED, "soc", number, self.charge_columns[number], 1.0, (0, 1))

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(_NAME.replace("DEVICES", "|".join(self.kinds)), re.I | re.S)

    @cached_property
    def _spans(self) -> dict[str, dict[str, tuple[int, int]]]:
        """The positions that each tap and capacitor can have."""
        spans: dict[SteppedKind, dict[str, tuple[int, int]]] = {TAPS: {}, CAPACITORS: {}}
        for stepped in self.feeder.stepped_devices:
            spans[stepped.kind] |= stepped.spans
        return {key: spans[kind] for key, kind in _STEPPED_KINDS.items()}

    @cached_property
    def _names(self) -> dict[str, _Names]:
        pv, diesel = (_Names([unit.name for unit in units]) for units in (self.pv, self.diesel))
        feeder = self.feeder
        voltages = _Names([feeder.meter_name(n) for n in range(feeder.terminals.own)])
        for name, n in feeder.terminals.index.items():  # `701.1.2` is also `701_1`
            voltages.loose.setdefault(column_key(name), [n])
        return {
            "solar": pv,
            "pv": pv,
            "diesel": diesel,
            "load": _Names(feeder.load_meters[0]),
            "voltage": voltages,
            **{kind: _Names([unit.name for unit in self.of_kind(kind)]) for kind in self.kinds},
            **{kind: _Names(list(spans)) for kind, spans in self._spans.items()},
        }

    @cached_property
    def _on_feeder(self) -> dict[str, Floats]:
        feeder, members = self.feeder, self.feeder.load_meters[1]
        return {
            "mw": members @ feeder.load_mw,
            "mvar": members @ feeder.load_mvar,
            "pu": feeder.base_kv[feeder.terminals.bus],
        }

    @cached_property
    def _ratings(self) -> Floats:
        return np.array([unit.rating_mw for unit in self.pv], float)

    def nominal(self, kind: str, measure: str) -> Floats:
        """For each unit, load's meter or place."""
        if kind in ("solar", "pv"):
            return self._ratings
        if kind == "diesel":
            return np.array([unit.max_mw for unit in self.diesel], float)
        if kind in self.kinds:
            return np.array([unit.size_mw for unit in self.of_kind(kind)], float)
        return self._on_feeder[measure]

    def shared_by(self, kind: str, measure: str) -> Floats:
        """For each unit or load that a total spreads over."""
        if kind in ("load", "import"):
            return self.feeder.load_mw if measure == "mw" else self.feeder.load_mvar
        return self.nominal(kind, measure)

    def meaning(self, kind: str, measure: str, index: int) -> StandardColumn:
        if measure == "soc":
            return self.charge(index)
        if measure == "steps":
            name = self._names[kind].names[index]
            label = position_key(_STEPPED_KINDS[kind], name)
            return StandardColumn(kind, measure, index, label, 1.0, self._spans[kind][name])
        if measure == "pu" and kind != "voltage":
            unit = (self.pv if kind == "pv" else self.of_kind(kind))[index]
            base_kv = float(self.feeder.base_kv[self.feeder.index[unit.bus]])
            return StandardColumn(kind, measure, index, unit.column(OWN_VOLTAGE), base_kv)
        if kind == "import" and index != TOTAL:
            return replace(
                self.meaning(kind, measure, TOTAL), index=index, label=phase_column(index, measure)
            )
        usual = float(
            np.abs(
                self.shared_by(kind, measure) if index == TOTAL else self.nominal(kind, measure)[index]
            ).sum()
        )
        if kind == "import":
            size = max(float(np.abs(self.feeder.load_mw).sum()), float(self._ratings.sum()), usual)
            return StandardColumn(kind, measure, TOTAL, f"import_{measure}", size)
        if (kind, index) == ("voltage", 0):
            return StandardColumn(kind, measure, 0, "substation_voltage_pu", usual)
        name = "total" if index == TOTAL else self._names[kind].names[index]
        return StandardColumn(kind, measure, index, f"{kind}_{name}_{measure}", usual)

    def find(self, kind: str, name: str) -> list[int]:
        has_total = kind != "voltage" and (kind not in self.kinds or bool(self.of_kind(kind)))
        return [TOTAL] if has_total and column_key(name) == "total" else self._names[kind].find(name)

    def parse(self, cell: str) -> tuple[StandardColumn, Unit] | None:
        """What a standard name means, and the unit that it ends in. Raises `UnknownName`."""
        if (found := self._parse(cell)) or spaced(cell) == cell:
            return found
        with suppress(UnknownName):  # `loadForecastMW` is no misspelt bus
            return self._parse(spaced(cell))
        return None

    def _parse(self, cell: str) -> tuple[StandardColumn, Unit] | None:
        if not (found := self._pattern.fullmatch(cell)):
            return self._parse_state(cell)
        unit, kind = UNITS[found["unit"].casefold()], (found["kind"] or found["whole"]).casefold()
        if kind.startswith("substation"):
            return (self.meaning("voltage", "pu", 0), unit) if unit.measure == "pu" else None
        if (
            unit.measure == "pu"
            and self._has_inverter(kind)
            and (own := _OWN_VOLTAGE.fullmatch(found["name"]))
        ):
            if len(indices := self._names[kind].find(own["name"].strip())) != 1:
                raise self._unknown(kind, own["name"].strip(), indices, unit)
            return self.meaning(kind, "pu", indices[0]), unit
        if unit.measure not in (
            self.kinds[kind].COLUMNS if kind in self.kinds else _MEASURES.get(kind, ("mw", "mvar"))
        ):
            return None
        if kind == "import":
            return self.meaning(kind, unit.measure, int(found["phase"] or TOTAL)), unit
        name = found["name"].strip()
        if len(indices := self.find(kind, name)) != 1:
            raise self._unknown(kind, name, indices, unit)
        if kind == "load" and indices != [TOTAL] and not self.feeder.load_meters[1][indices].nnz:
            error = UnknownName(f"the model has no load at bus {show(name)} to scale", "Add one to the model")
            error.is_harmless = unit.is_energy
            raise error
        return self.meaning(kind, unit.measure, indices[0]), unit

    def _has_inverter(self, kind: str) -> bool:
        return kind == "pv" or (kind in self.kinds and self.kinds[kind].has_inverter())

    def _parse_state(self, cell: str) -> tuple[StandardColumn, Unit] | None:
        """A position or a state of charge."""
        if len(self.charge_columns) == 1 and (found := _ONLY_CHARGE.fullmatch(column_key(cell))):
            return self.charge(0), PERCENT if found[1] or "%" in cell else SHARE
        if found := _POSITION.fullmatch(cell):
            kind, unit, names = found["kind"].casefold(), STEPS, [found["name"], found["stem"]]
        elif (found := _CHARGE.fullmatch(cell)) and (found["soc"] or found["sign"] or found["word"]):
            kind, unit, names = (
                _CHARGED,
                PERCENT if found["sign"] or found["word"] else SHARE,
                [found["name"]],
            )
        else:
            return None
        indices = next(filter(None, (self._names[kind].find(name.strip()) for name in names)), [])
        if len(indices) != 1:
            raise self._unknown(kind, names[-1].strip(), indices, unit)
        return self.meaning(kind, unit.measure, indices[0]), unit

    def _unknown(self, kind: str, name: str, indices: list[int], unit: Unit) -> UnknownName:
        names, noun = self._names[kind].names, _NOUNS.get(kind) or self.kinds[kind].NOUN
        if indices:
            cause = f"{show(name)} could be any of {list_names([names[index] for index in indices])}"
            error = UnknownName(cause, f"Spell the {noun} exactly")
        elif kind == "voltage" and (phases := self.feeder.terminals_at(name)):
            choices = list_names([f"voltage_{self.feeder.meter_name(n)}_pu" for n in phases])
            error = UnknownName(f"on the model ac3, bus {show(name)} needs its phase", f"Use {choices}")
        else:
            known = [*names, "total"] if unit.measure in ("mw", "mvar") else names
            is_absent = not names and kind in (*self.kinds, *_STEPPED_KINDS)
            fix = "The scenario has none" if is_absent else suggest(name, known)
            error = UnknownName(f"unknown {noun} {show(name)}", fix)
        error.is_harmless = kind not in ("solar", "load") or unit.is_energy
        return error

    def knows(self, cell: str) -> bool | None:
        """Whether a standard name is one of this site's. None if the cell is no standard name."""
        if not (found := self._pattern.fullmatch(cell)):
            try:
                return bool(self.parse(cell)) or None
            except UnknownName:
                return None  # `Tap water` is a title
        kind = (found["kind"] or "").casefold()
        own = _OWN_VOLTAGE.fullmatch(found["name"] or "")
        is_known = not kind or any(self.find(kind, each["name"].strip()) for each in (found, own) if each)
        return None if kind in self.kinds and not is_known else is_known
