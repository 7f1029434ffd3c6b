"""pandapower's JSON, read as plain JSON: its own `from_json` imports whatever module a file names."""

import json
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.network import Bus, Phasing
from gridtwostage.io.importers.assemble import assemble
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.limits import MAX_BYTES
from gridtwostage.io.importers.pandapower.branches import add_branches
from gridtwostage.io.importers.pandapower.injections import add_injections
from gridtwostage.io.importers.pandapower.tables import Net, Row, parse_net
from gridtwostage.io.text import read_text
from gridtwostage.messages import list_names

_MODELLED = {
    *("bus", "ext_grid", "line", "trafo", "impedance", "switch", "load", "asymmetric_load", "motor"),
    *("ward", "shunt", "sgen", "asymmetric_sgen", "storage", "gen", "trafo3w"),
}
_NO_PHYSICS = {"bus_geodata", "line_geodata", "measurement", "protection"}
_TERMINALS = {"bus", "from_bus", "to_bus", "hv_bus", "bus_dc"}
# These change the solver's path but not its answer, or they are followed where they apply.
_KNOWN_OPTIONS = {
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration", "tolerance_mva", "numba"),
    *("calculate_voltage_angles", "check_connectivity", "trafo_loading", "lightsim2grid", "trafo_model"),
    *("voltage_depend_loads", "consider_line_temperature", "switch_rx_ratio", "trafo3w_losses"),
}


def read(path: Path, substation: str | None) -> BaseFeeder:
    net, grid = parse_net(read_text(path, max_bytes=MAX_BYTES)), Grid(phasing=Phasing(zero_shunts={}))
    _check_the_rest(net, grid)
    older = {row.index: row for row in net.rows("bus_geodata")}
    for row in net.rows("bus"):
        if row.in_service:
            grid.buses[row.index] = Bus(row.positive("vn_kv"), **_position(row, older.get(row.index)))
        else:
            grid.remark("Buses that are out of service are left out, with all that is on them", row.index)
    add_injections(net, grid)
    add_branches(net, grid)
    if len(grid.sources) > 1 and net.options.get("calculate_voltage_angles") is False:
        grid.notes.append(
            "The saved option `calculate_voltage_angles=False` is not applied. Between connected sources, "
            "their angles and the transformers' phase shifts drive a flow."
        )
    return assemble(grid, substation, path)


def _position(bus: Row, older: Row | None) -> dict[str, float]:
    """From GeoJSON, or from the table that pandapower 2 had. A map is not worth a refusal."""
    try:
        x, y = (
            (older.number(axis) for axis in "xy") if older else json.loads(bus.text("geo"))["coordinates"][:2]
        )
        return {"x": float(x), "y": float(y)}
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return {}


def _check_the_rest(net: Net, grid: Grid) -> None:
    for table in net.table_names:
        if table in _MODELLED | _NO_PHYSICS or table.startswith(("res_", "_")):
            continue
        rows = net.active(table)
        if table == "controller":
            for row in rows:
                grid.remark("Controllers do not act, so taps and set-points stay as saved", row.name)
        elif rows and "in_service" in rows[0].cells:
            raise InputError(
                f"`{table}` elements are not modelled, and these are in service: "
                f"{list_names([row.name for row in rows])}",
                "Take them out of service, or replace them with lines, transformers and loads",
            )
        elif rows and _TERMINALS & rows[0].cells.keys():
            grid.remark("These tables are not part of pandapower's power flow and are not read", table)
    for option, value in net.options.items():
        if option not in _KNOWN_OPTIONS and value:
            grid.remark("These saved power-flow options are not applied", option)
