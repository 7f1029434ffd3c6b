"""pandapower's lines, impedances and switches, with the equations of its `runpp`."""

import cmath
import math

from gridtwostage.io.importers.grid import NO_LIMIT, Grid, SeriesBranch
from gridtwostage.io.importers.pandapower.pi_model import PiModel, connect, usable_share
from gridtwostage.io.importers.pandapower.tables import Net, Row, label
from gridtwostage.io.importers.pandapower.transformers import add_transformers
from gridtwostage.io.importers.pandapower.zero_sequence import for_phases_only, impedance_zero, line_zero

_PLACEHOLDER_KA = 100.0
_DEFAULT_ALPHA = 0.004  # per kelvin. pandapower takes it only where the whole column is missing
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def add_branches(net: Net, grid: Grid) -> None:
    opened = _add_switches(net, grid)
    lines = net.active("line")
    # The CIGRE low-voltage net rates every line at exactly 1 kA, for want of data.
    unrated = len(lines) > 1 and all(row.rating("max_i_ka") == 1 for row in lines)
    if unrated:
        grid.notes.append("Every line is rated exactly 1 kA, which is read as no limit.")

    def add(row: Row) -> None:
        start, end = net.bus(row, "from_bus"), net.bus(row, "to_bus")
        alive, is_line = [bus for bus in (start, end) if bus in grid.buses], row.table == "line"
        # pandapower keeps a line to a dead bus charged, and drops any other branch to one.
        if len(alive) == 2 or (alive and is_line):
            pi = _line(net, row, start, end, unrated, grid) if is_line else _impedance(row, start, end, grid)
            if grid.phasing and pi.zero.z_pu is None:
                grid.phasing.assumed.append(row.name)
            connect(pi, [bus for bus in alive if (row.name, bus) not in opened], grid)

    for row in lines:
        add(row)
    add_transformers(net, grid, opened)
    for row in net.active("impedance"):
        add(row)


def _add_switches(net: Net, grid: Grid) -> set[tuple[str, str]]:
    """Adds the closed bus couplers, and returns each branch end that is open."""
    opened = set()
    direction = complex(net.settings.number("switch_rx_ratio", 2.0), 1)
    branches = {row.name: row for table in _SWITCHED.values() for row in net.rows(table)}
    for row in net.rows("switch"):
        bus, kind, closed = net.bus(row), row.text("et"), row.flag("closed", True)
        if kind == "b":
            other = net.bus(row, "element")
            if closed and bus != other and bus in grid.buses and other in grid.buses:
                z_pu = max(row.number("z_ohm", 0.0), 0.0) / net.base_kv[bus] ** 2
                grid.links.append(SeriesBranch(row.name, bus, other, z_pu * direction / abs(direction)))
        elif kind not in _SWITCHED:
            raise row.error(f"`et` is {kind[:40]!r}, not b, l, t or t3")
        elif not closed:
            name = f"{_SWITCHED[kind]} {label(row.cells.get('element'))}"
            cells = branches[name].cells if name in branches else {}
            if bus not in [label(value) for column, value in cells.items() if column.endswith("_bus")]:
                raise row.error(f"there is no {name[:40]} at its bus {bus}")
            opened.add((name, bus))
    return opened


def _line(net: Net, row: Row, start: str, end: str, unrated: bool, grid: Grid) -> PiModel:
    km, parallel, base_kv = row.number("length_km"), row.positive("parallel", 1.0), net.base_kv[start]
    if km < 0:
        raise row.error(f"`length_km` is {km:g}, which is negative")
    if not math.isclose(base_kv, net.base_kv[end], rel_tol=1e-6):
        grid.remark(
            "These lines join buses of different `vn_kv`, and use that of `from_bus`", row.name, start
        )
    r_ohm = row.number("r_ohm_per_km")
    if net.settings.flag("consider_line_temperature"):
        alpha = row.number("alpha", 0.0) if "alpha" in row.cells else _DEFAULT_ALPHA
        r_ohm *= 1 + alpha * (row.number("temperature_degree_celsius", 20.0) - 20)
    z_pu = complex(r_ohm, row.number("x_ohm_per_km")) * km / parallel / base_kv**2
    b_siemens = 2 * math.pi * net.settings.positive("f_hz", 50.0) * row.number("c_nf_per_km", 0.0) * 1e-9
    y_pu = complex(row.number("g_us_per_km", 0.0) * 1e-6, b_siemens) * km * parallel * base_kv**2
    ka, limit = row.rating("max_i_ka"), NO_LIMIT
    if 0 < ka < _PLACEHOLDER_KA and not unrated:
        limit = math.sqrt(3) * base_kv * ka * parallel * usable_share(row)
    link = SeriesBranch(row.name, start, end, z_pu, limit_mva=limit, length_km=km, by_current=True)
    with for_phases_only(grid):
        return PiModel(link, y_pu / 2, y_pu / 2, line_zero(net, row, base_kv))
    return PiModel(link, y_pu / 2, y_pu / 2)


def _impedance(row: Row, start: str, end: str, grid: Grid) -> PiModel:
    z_pu, sn_mva = row.power("rft_pu", "xft_pu"), row.positive("sn_mva")
    if not cmath.isclose(z_pu, row.power("rtf_pu", "xtf_pu")):
        raise row.error("its impedance differs by direction, which is not modelled", "Make the two equal")
    y_start, y_end = (
        complex(row.number(f"g{side}_pu", 0.0), row.number(f"b{side}_pu", 0.0)) for side in "ft"
    )
    pi = PiModel(SeriesBranch(row.name, start, end, z_pu / sn_mva), y_start * sn_mva, y_end * sn_mva)
    with for_phases_only(grid):
        return pi._replace(zero=impedance_zero(row))
    return pi
