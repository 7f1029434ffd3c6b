"""What the columns of a measurement file mean, and how they spread over PV units and buses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from gridtwostage.arrays import Floats
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.network import list_names
from gridtwostage.io.messages import show, suggest
from gridtwostage.io.tables.table import HEADER_SCORE, Header, column_key
from gridtwostage.io.tables.times import time_columns, time_kind
from gridtwostage.problem.samples import Measurements

EXPECTED = "solar_<name>_mw and load_<bus>_mw, or solar_total_mw and load_total_mw"
TOTAL = -1
_COLUMN = re.compile(r"(?:#\s*)?(solar|load)[\s_-](.{1,300}?)[\s_(\[/-]([mk]?)(w|var)[\s)\]]*", re.I | re.S)
_PER_MEGA = {"m": 1.0, "k": 1e3, "": 1e6}

Quantity = tuple[str, str]
SOLAR, LOAD_P, LOAD_Q = ("solar", "mw"), ("load", "mw"), ("load", "mvar")


@dataclass(frozen=True)
class Column:
    position: int  # in the file
    quantity: Quantity
    unit: int  # the number of a PV unit or a bus, or TOTAL
    per_mega: float  # 1000 for kW
    usual: float  # the rating or nominal load, to judge its values by


class _Names:
    """Finds a bus or unit by its exact name, or else whatever the case and punctuation."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.exact = {name: number for number, name in enumerate(names)}
        self.loose: dict[str, list[int]] = {}
        for number, name in enumerate(names):
            self.loose.setdefault(column_key(name), []).append(number)

    def find(self, name: str) -> list[int]:
        if column_key(name) == "total":
            return [TOTAL]
        return [self.exact[name]] if name in self.exact else self.loose.get(column_key(name), [])

    def label(self, quantity: Quantity, unit: int) -> str:
        return f"{quantity[0]}_{'total' if unit == TOTAL else self.names[unit]}_{quantity[1]}"


class ColumnMatcher:
    def __init__(self, feeder: Feeder, pv: Sequence[PvUnit]) -> None:
        self.names = {"solar": _Names([unit.name for unit in pv]), "load": _Names(feeder.buses)}
        ratings = np.array([unit.rating_mw for unit in pv], float)
        self.nominal = {SOLAR: ratings, LOAD_P: feeder.load_mw, LOAD_Q: feeder.load_mvar}

    def score(self, cells: list[str]) -> int:
        """One column of a known unit marks the header. A title such as `Load in MW` falls short."""
        score = int(any(map(time_kind, cells)))
        if score and sum(map(bool, cells)) > 2 and all(cell[0].isalpha() for cell in cells if cell):
            score = HEADER_SCORE if time_kind(cells[0]) else score  # a header, though with the wrong names
        for cell in cells:
            if found := _COLUMN.fullmatch(cell):
                score += HEADER_SCORE if self.names[found[1].casefold()].find(found[2]) else 1
        return score

    def match(self, header: Header) -> tuple[list[Column], Measurements]:
        """The columns to read, and the empty `Measurements` that they fill."""
        found = self._find(header)
        columns = [column for column in found if self._is_needed(column, found)]
        self._refuse_unknown_units(header, columns)
        to_solar, to_p = (self._spread(header, columns, quantity) for quantity in (SOLAR, LOAD_P))
        to_q = self._reactive(header, columns, to_p)
        if not columns:
            raise header.error("no column holds a load or solar power", f"Name them {EXPECTED}")
        used = {column.position for column in columns} | set(time_columns(header))
        ignored = [show(name) for position, name in enumerate(header.names) if name and position not in used]
        return columns, Measurements(
            tuple(self.names[column.quantity[0]].label(column.quantity, column.unit) for column in columns),
            np.empty((0, len(columns))),
            to_solar,
            to_p,
            to_q,
            seconds=np.empty(0) if time_columns(header) else None,
            source=header.file,
            notes=(f"{header.file}: ignored the columns {list_names(ignored)}",) if ignored else (),
        )

    def _find(self, header: Header) -> list[Column]:
        columns: dict[tuple[Quantity, int], Column] = {}
        for position, cell in enumerate(header.names):
            found = _COLUMN.fullmatch(cell)
            if not found or (quantity := (found[1].casefold(), "m" + found[4].lower())) not in self.nominal:
                continue
            names, name = self.names[quantity[0]], found[2].strip()
            kind = "PV unit" if quantity == SOLAR else "bus"
            if not (units := names.find(name)):
                cause = f"unknown {kind} {show(name)}"
                raise header.error(cause, suggest(name, [*names.names, "total"]), column=position)
            if len(units) > 1:
                cause = f"{show(name)} could be any of {list_names([names.names[unit] for unit in units])}"
                raise header.error(cause, f"Spell the {kind} exactly", column=position)
            unit, nominal = units[0], np.abs(self.nominal[quantity])
            if earlier := columns.get((quantity, unit)):
                cause = f"it is a duplicate of the column {show(header.names[earlier.position])}"
                raise header.error(cause, "Keep one of the two", column=position)
            usual = float(nominal.sum() if unit == TOTAL else nominal[unit])
            columns[quantity, unit] = Column(position, quantity, unit, _PER_MEGA[found[3].lower()], usual)
        return list(columns.values())

    def _others(self, columns: list[Column], quantity: Quantity) -> Floats:
        """The weights by which a total spreads over the units that have no column of their own."""
        own = [column.unit for column in columns if column.quantity == quantity and column.unit != TOTAL]
        weights = self.nominal[quantity].copy()
        weights[own] = 0.0
        if quantity == LOAD_Q and not weights.any():  # loads at unity power factor share it by their MW
            weights = self.nominal[LOAD_P].copy()
            weights[own] = 0.0
        return weights

    def _is_needed(self, column: Column, columns: list[Column]) -> bool:
        return column.unit != TOTAL or bool(self._others(columns, column.quantity).any())

    def _refuse_unknown_units(self, header: Header, columns: list[Column]) -> None:
        """`load_7` or `load_7_kwh` must not be passed over while a total stands in for that load."""
        used = {column.position for column in columns}
        covered = {(column.quantity[0], column.unit) for column in columns}
        for position, cell in enumerate(header.names):
            found = re.fullmatch(r"(solar|load)_(.+?)(_[mk]?(wh|varh|va))?", column_key(cell))
            if position in used or not found:
                continue
            if any(
                (found[1], unit) not in covered for unit in self.names[found[1]].find(found[2]) if unit >= 0
            ):
                fix = "Give power, and end the name in _mw, _kw, _mvar or _kvar"
                raise header.error("the column has no unit of power", fix, column=position)

    def _spread(self, header: Header, columns: list[Column], quantity: Quantity) -> csr_array:
        weights, own = self._others(columns, quantity), self._own(columns, quantity)
        if not weights.any():
            return own
        names = self.names[quantity[0]]
        missing = [names.label(quantity, unit) for unit in np.flatnonzero(weights).tolist()]
        if not _has_total(columns, quantity):
            cause = f"missing column{'s' * (len(missing) > 1)} {list_names(missing)}"
            raise header.error(cause, f"Add each, or {names.label(quantity, TOTAL)} for the whole feeder")
        if abs(weights.sum()) <= 1e-9 * np.abs(weights).sum():
            cause = f"{names.label(quantity, TOTAL)} cannot be spread over nominal loads that sum to zero"
            raise header.error(cause, f"Add the columns {list_names(missing)}")
        remainder = [(1.0 if c.unit == TOTAL else -1.0) * (c.quantity == quantity) for c in columns]
        return own + _outer(weights / weights.sum(), np.array(remainder))

    def _own(self, columns: list[Column], quantity: Quantity) -> csr_array:
        pairs = [(c.unit, n) for n, c in enumerate(columns) if c.quantity == quantity and c.unit != TOTAL]
        units, positions = np.array(pairs, np.int64).reshape(-1, 2).T
        shape = len(self.nominal[quantity]), len(columns)
        return csr_array((np.ones(len(pairs)), (units, positions)), shape=shape)

    def _reactive(self, header: Header, columns: list[Column], to_p: csr_array) -> csr_array:
        if _has_total(columns, LOAD_Q):
            return self._spread(header, columns, LOAD_Q)
        own = self._own(columns, LOAD_Q)
        p, q = self.nominal[LOAD_P], np.where(own.sum(axis=1) > 0, 0.0, self.nominal[LOAD_Q])
        to_q = own + diags_array(np.divide(q, p, out=np.zeros(len(p)), where=p != 0)) @ to_p
        if (purely_reactive := np.where(p == 0, q, 0.0)).any():
            if not p.sum():
                return self._spread(header, columns, LOAD_Q)
            # With no MW of its own to follow, such a load follows the feeder's.
            to_q = to_q + _outer(purely_reactive / p.sum(), to_p.sum(axis=0))
        return csr_array(to_q)


def _has_total(columns: list[Column], quantity: Quantity) -> bool:
    return any(column.unit == TOTAL and column.quantity == quantity for column in columns)


def _outer(left: Floats, right: Floats) -> csr_array:
    return csr_array(left[:, None]) @ csr_array(right[None, :])
