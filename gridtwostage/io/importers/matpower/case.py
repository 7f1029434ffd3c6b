"""A MATPOWER case's tables, as a `Grid`."""

from typing import Any

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.grid.base import Generator
from gridtwostage.grid.fixed_devices import ListedDevice
from gridtwostage.grid.network import Bus
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS
from gridtwostage.io.importers.grid import NO_LIMIT, Grid, SeriesBranch
from gridtwostage.io.importers.limits import MAX_BUSES
from gridtwostage.io.importers.matpower.columns import COLUMNS
from gridtwostage.io.importers.matpower.values import Value
from gridtwostage.messages import list_names

Case = dict[str, Any]
Row = dict[str, float]

_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_READ = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV",
    "gen": "GEN_BUS PG QG VG GEN_STATUS PMAX",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS",
}
_NO_STEPS = "a MATPOWER case gives no range of steps"
_OPEN_ENDED = ("PMAX", "RATE_A", "VA")  # Inf and NaN mean "none" here
# pandapower's exporter keeps what the branch table has no column for in these fields.
_BRANCH_EXTRAS = ("branch_g", "branch_g_asym", "branch_b_asym")
_NOT_MODELLED = (
    *("dcline", "storage", "switch", "branch_r_asym", "branch_x_asym", "svc", "ssc", "tcsc", "vsc"),
    *("bus_dc", "branch_dc", "busdc", "convdc", "branchdc", "source_dc"),
    *("bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "shunt3p", "buslink"),
)
_NO_PHYSICS = (
    *("version", "baseMVA", "gencost", "areas", "bus_name", "gentype", "genfuel", "dclinecost"),
    *("order", "et", "success", "iterations", "f", "internal"),
)
_PLACEHOLDER_MVA = 9900


def find_case(variables: dict[str, Value]) -> Case:
    """The struct that holds the tables, whatever its name, or else the loose arrays."""
    structs = {name: v for name, v in variables.items() if isinstance(v, dict) and {"bus", "branch"} & {*v}}
    if len(structs) > 1:
        raise InputError(f"the file holds several cases: {list_names(list(structs))}", "Keep one")
    if structs:
        return next(iter(structs.values()))
    if "bus" not in variables:
        raise InputError(
            "the file holds no MATPOWER case", "It needs baseMVA, bus, gen and branch, in a struct or loose"
        )
    known = (*_READ, *_BRANCH_EXTRAS, *_NOT_MODELLED, *_NO_PHYSICS)
    return {name: value for name, value in variables.items() if name in known}


def to_grid(case: Case) -> Grid:
    base = case.get("baseMVA")
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        raise InputError("it is missing or not one positive number", "Set it, in MVA", place="baseMVA")
    grid = Grid()
    _check_other_fields(case, grid)
    buses = _add_buses(_table(case, "bus"), grid)
    _add_generators(case, buses, grid)
    _add_branches(case, buses, float(base.item()), grid)
    return grid


def _table(case: Case, name: str) -> list[Row]:
    table, columns = case.get(name), _READ[name].split()
    if not isinstance(table, np.ndarray):
        raise InputError(f"the `{name}` table is missing or not a matrix of numbers", "Add it to the case")
    if not table.size:
        return []
    if len(table) > (most := MAX_BUSES * (1 if name == "bus" else 2)):
        raise InputError(f"the `{name}` table has over {most:,} rows", "Save one feeder on its own")
    if table.shape[1] < COLUMNS[columns[-1]]:
        raise InputError(
            f"the `{name}` table has {table.shape[1]} columns",
            f"Give at least the first {COLUMNS[columns[-1]]}, up to {columns[-1]}",
        )
    cells = table[:, [COLUMNS[column] - 1 for column in columns]].astype(float)
    for row, column in np.argwhere(~np.isfinite(cells) & ~np.isin(columns, _OPEN_ENDED))[:1]:
        raise InputError(
            f"{columns[column]} is {cells[row, column]}",
            "Give a finite number, and check that no unit conversion divides by a baseKV of 0",
            place=f"{name} row {row + 1}",
        )
    return [dict(zip(columns, row, strict=True)) for row in cells.tolist()]


def _check_other_fields(case: Case, grid: Grid) -> None:
    for name, value in case.items():
        if name in (*_READ, *_BRANCH_EXTRAS, *_NO_PHYSICS):
            continue
        if isinstance(value, np.ndarray):
            status = value[:, 2:3] if name == "dcline" else value
            if not status.any():
                continue
        if name in _NOT_MODELLED:
            raise InputError(f"the case has `{name}` data, which is not modelled", "Remove it from the case")
        if not isinstance(value, str):
            grid.remark("These fields of the case play no part in its power flow and are not read", name)


def _add_buses(rows: list[Row], grid: Grid) -> dict[str, Row]:
    buses: dict[str, Row] = {}
    for number, row in enumerate(rows, 1):
        place, name = f"bus row {number}", _name(row["BUS_I"])
        if name in buses or not row["BUS_I"].is_integer():
            raise InputError(f"the bus number {name} is repeated or not whole", "Renumber it", place=place)
        if row["BUS_TYPE"] not in (_PQ, _PV, _REFERENCE, _ISOLATED):
            raise InputError(f"the bus type is {row['BUS_TYPE']:g}", "Use 1, 2, 3 or 4", place=place)
        if row["BASE_KV"] < 0:
            raise InputError("baseKV is negative", "Give the base voltage, or 0", place=place)
        buses[name] = row
        if row["BUS_TYPE"] == _ISOLATED:
            grid.remark("Isolated buses (type 4) are left out, with their load and branches", name)
            continue
        if not row["BASE_KV"]:
            grid.remark(
                "A baseKV of 0 is read as 1 kV, which changes no per-unit result, at buses", name, name
            )
        grid.buses[name] = Bus(row["BASE_KV"] or 1.0, row["PD"], row["QD"])
        grid.add_shunt(name, complex(row["GS"], row["BS"]))
        if row["BS"] > 0:
            grid.devices.append(ListedDevice(CAPACITORS, f"at bus {name}", reason=_NO_STEPS))
    return buses


def _add_generators(case: Case, buses: dict[str, Row], grid: Grid) -> None:
    for number, row in enumerate(_table(case, "gen"), 1):
        bus, name = _known_bus(row["GEN_BUS"], buses, f"gen row {number}"), f"gen{number}"
        kind = buses[bus]["BUS_TYPE"]
        if row["GEN_STATUS"] <= 0 or kind == _ISOLATED:
            continue
        if kind == _REFERENCE:
            if bus in grid.sources:
                grid.remark("Further generators at the reference bus count as part of the source", name, bus)
            grid.sources[bus] = row["VG"]
            continue
        if kind == _PV:
            grid.held_pu[name] = row["VG"]
        rating = max(row["PG"], row["PMAX"] if row["PMAX"] < _PLACEHOLDER_MVA else 0.0)
        solar = _label(case, "genfuel", number) == "solar" or _label(case, "gentype", number) == "pv"
        q_mvar = row["QG"] if kind == _PQ else 0.0
        grid.generators.append(
            Generator(name, bus, row["PG"], q_mvar, rating if solar and rating > 0 else None)
        )
    powered = bool(grid.sources)
    grid.source_degrees = {
        bus: float(np.nan_to_num(row["VA"], posinf=0, neginf=0))
        for bus, row in buses.items()
        if row["BUS_TYPE"] == _REFERENCE
    }
    for bus, row in buses.items():
        if row["BUS_TYPE"] == _REFERENCE and bus not in grid.sources:
            if powered:
                grid.remark("Reference buses with no generator in service are read as load buses", bus, bus)
            else:
                grid.sources[bus] = row["VM"]
                grid.remark("Reference buses with no generator in service are held at their own Vm", bus, bus)


def _add_branches(case: Case, buses: dict[str, Row], base_mva: float, grid: Grid) -> None:
    rows = _table(case, "branch")
    g, g_more, b_more = (_per_branch(case, name, len(rows)) for name in _BRANCH_EXTRAS)
    ratings = {row["RATE_A"] for row in rows}
    # One large figure on every branch (100 in case136ma) says "no limit".
    filler = len(rows) > 1 and len(ratings) == 1 and 99 <= rows[0]["RATE_A"] < _PLACEHOLDER_MVA
    if filler:
        grid.notes.append(f"Every branch is rated {rows[0]['RATE_A']:g} MVA, which is read as no limit.")
    for n, row in enumerate(rows):
        place = f"branch row {n + 1}"
        start, end = (_known_bus(row[column], buses, place) for column in ("F_BUS", "T_BUS"))
        if row["BR_STATUS"] not in (0, 1):
            raise InputError(f"the status is {row['BR_STATUS']:g}", "Use 1 or 0", place=place)
        if not row["BR_STATUS"] or start not in grid.buses or end not in grid.buses:
            continue
        ratio = 1 / (row["TAP"] or 1.0)
        limit = row["RATE_A"] if 0 < row["RATE_A"] < _PLACEHOLDER_MVA and not filler else NO_LIMIT
        z_pu = complex(row["BR_R"], row["BR_X"]) / base_mva
        grid.links.append(SeriesBranch(place, start, end, z_pu, ratio, limit, row["SHIFT"]))
        if ratio != 1:
            grid.devices.append(ListedDevice(TAPS, f"from bus {start} to {end}", reason=_NO_STEPS))
        charging = complex(g[n], row["BR_B"])
        grid.add_admittance(start, charging * base_mva / 2 * ratio**2)
        grid.add_admittance(end, (charging + complex(g_more[n], b_more[n])) * base_mva / 2)


def _per_branch(case: Case, name: str, count: int) -> list[float]:
    value = case.get(name, np.zeros(count))
    if not isinstance(value, np.ndarray) or value.size != count:
        raise InputError("it does not hold one number for each branch", "Correct or remove it", place=name)
    return value.astype(float).ravel().tolist()


def _label(case: Case, field: str, number: int) -> str:
    labels = case.get(field)
    label = labels[number - 1] if isinstance(labels, list) and number <= len(labels) else ""
    return label.strip().lower() if isinstance(label, str) else ""


def _name(number: float) -> str:
    return f"{number + 0.0:.15g}"


def _known_bus(number: float, buses: dict[str, Row], place: str) -> str:
    if (name := _name(number)) not in buses:
        raise InputError(f"bus {name} is not in the bus table", "Add it, or correct the number", place=place)
    return name
