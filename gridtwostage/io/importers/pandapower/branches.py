"""pandapower's lines, transformers, impedances and switches, with the equations of its `runpp`."""

import cmath
import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from gridtwostage.grid.network import Tap
from gridtwostage.io.importers.grid import NO_LIMIT, Grid, Link
from gridtwostage.io.importers.pandapower.switches import device_names, tap_changer
from gridtwostage.io.importers.pandapower.tables import Net, Row, label
from gridtwostage.io.importers.pandapower.zero_sequence import (
    Zero,
    for_phases_only,
    has,
    impedance_zero,
    line_zero,
    transformer_zero,
)

_PLACEHOLDER_KA = 100.0
_DEFAULT_ALPHA = 0.004  # per kelvin. pandapower takes it only where the whole column is missing
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class _Pi(NamedTuple):
    """A link with an admittance at each end of its impedance, both on the base of `link.end`."""

    link: Link
    y_start: complex
    y_end: complex
    zero: Zero = Zero()


def add_branches(net: Net, grid: Grid) -> None:
    opened, regulators = _add_switches(net, grid), device_names(net, "trafo")
    lines = net.active("line")
    # The CIGRE low-voltage net rates every line at exactly 1 kA, for want of data.
    unrated = len(lines) > 1 and all(row.rating("max_i_ka") == 1 for row in lines)
    if unrated:
        grid.notes.append("Every line is rated exactly 1 kA, which is read as no limit.")
    for table, ends in (("line", "from to"), ("trafo", "hv lv"), ("impedance", "from to")):
        for row in net.active(table):
            start, end = (net.bus(row, f"{side}_bus") for side in ends.split())
            alive = [bus for bus in (start, end) if bus in grid.buses]
            # pandapower keeps a line to a dead bus charged, and drops any other branch to one.
            if not alive or (len(alive) == 1 and table != "line"):
                continue
            if table == "line":
                pi = _line(net, row, start, end, unrated, grid)
            elif table == "trafo":
                pi = _transformer(net, row, start, end, grid)
            else:
                pi = _impedance(row, start, end, grid)
            with for_phases_only(grid):
                is_given = pi.zero.z_pu is not None and (table != "trafo" or has(row, "vk0_percent"))
                if grid.phasing and not is_given:
                    grid.phasing.assumed.append(row.name)
            closed = [bus for bus in alive if (row.name, bus) not in opened]
            is_closed_trafo = table == "trafo" and len(closed) == 2
            if is_closed_trafo and (switch := tap_changer(row, start, end, regulators[row.index])):
                grid.switches.append(switch)
                pi = pi._replace(link=replace(pi.link, taps=(Tap(switch.name),)))
            _connect(pi, closed, grid)


def _connect(pi: _Pi, closed: list[str], grid: Grid) -> None:
    link, zero, phasing = pi.link, pi.zero, grid.phasing
    assert phasing is not None and phasing.zero_shunts is not None
    if len(closed) == 2:
        grid.links.append(replace(link, z0_pu=zero.z_pu))
    for bus, y_pu in _shunts(link, pi.y_start, pi.y_end, closed):
        grid.add_admittance(bus, y_pu)
    for bus, y_pu in _shunts(replace(link, z_pu=zero.z_pu or 0j), zero.y_start, zero.y_end, closed):
        phasing.zero_shunts[bus] = phasing.zero_shunts.get(bus, 0j) + y_pu
    if cmath.isinf(zero.z_pu or 0):
        phasing.earthed |= set(compress((link.start, link.end), zero.earths)) & set(closed)


def _shunts(link: Link, y_start: complex, y_end: complex, closed: list[str]) -> list[tuple[str, complex]]:
    """A branch that is open at one end still draws its charging or magnetising current at the other."""
    if len(closed) < 2 and not cmath.isinf(link.z_pu):
        y_start, y_end = (
            y_start + y_end / (1 + link.z_pu * y_end),
            y_end + y_start / (1 + link.z_pu * y_start),
        )
    return [
        (bus, y) for bus, y in ((link.start, y_start * link.ratio**2), (link.end, y_end)) if bus in closed
    ]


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
                grid.links.append(Link(row.name, bus, other, z_pu * direction / abs(direction)))
        elif kind not in _SWITCHED:
            raise row.error(f"`et` is {kind[:40]!r}, not b, l, t or t3")
        elif not closed:
            name = f"{_SWITCHED[kind]} {label(row.cells.get('element'))}"
            cells = branches[name].cells if name in branches else {}
            if bus not in [label(value) for column, value in cells.items() if column.endswith("_bus")]:
                raise row.error(f"there is no {name[:40]} at its bus {bus}")
            opened.add((name, bus))
    return opened


def _usable_share(row: Row) -> float:
    allowed = row.rating("max_loading_percent")
    return row.positive("df", 1.0) * (allowed / 100 if 0 < allowed < NO_LIMIT else 1.0)


def _line(net: Net, row: Row, start: str, end: str, unrated: bool, grid: Grid) -> _Pi:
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
        limit = math.sqrt(3) * base_kv * ka * parallel * _usable_share(row)
    link = Link(row.name, start, end, z_pu, limit_mva=limit, length_km=km, by_current=True)
    with for_phases_only(grid):
        return _Pi(link, y_pu / 2, y_pu / 2, line_zero(net, row, base_kv))
    return _Pi(link, y_pu / 2, y_pu / 2)


def _impedance(row: Row, start: str, end: str, grid: Grid) -> _Pi:
    z_pu, sn_mva = row.power("rft_pu", "xft_pu"), row.positive("sn_mva")
    if not cmath.isclose(z_pu, row.power("rtf_pu", "xtf_pu")):
        raise row.error("its impedance differs by direction, which is not modelled", "Make the two equal")
    y_start, y_end = (
        complex(row.number(f"g{side}_pu", 0.0), row.number(f"b{side}_pu", 0.0)) for side in "ft"
    )
    pi = _Pi(Link(row.name, start, end, z_pu / sn_mva), y_start * sn_mva, y_end * sn_mva)
    with for_phases_only(grid):
        return pi._replace(zero=impedance_zero(row))
    return pi


def _transformer(net: Net, row: Row, start: str, end: str, grid: Grid) -> _Pi:
    winding_kv = {"hv": row.positive("vn_hv_kv"), "lv": row.positive("vn_lv_kv")}
    shift, at_tap = row.number("shift_degree", 0.0), row
    if row.flag("tap_dependency_table"):
        at_tap = net.characteristic(row, row.number("tap_pos"))
    if row.flag("tap_dependent_impedance"):
        grid.remark("Impedance curves over the tap position are not applied", row.name, start)
    for tap in ("tap", "tap2"):
        if (side := row.text(f"{tap}_side")) in winding_kv:
            if tap == "tap" and at_tap is not row:
                factor = cmath.rect(
                    at_tap.positive("voltage_ratio"), math.radians(at_tap.number("angle_deg", 0))
                )
            else:
                factor = _tap_factor(row, tap, start, grid)
            winding_kv[side] *= abs(factor)
            shift += math.degrees(cmath.phase(factor)) * (1 if side == "hv" else -1)
    lv_pu = winding_kv["lv"] / net.base_kv[end]
    ratio = lv_pu / (winding_kv["hv"] / net.base_kv[start])

    sn_mva, parallel = row.positive("sn_mva"), row.positive("parallel", 1.0)
    vk, vkr = at_tap.number("vk_percent"), at_tap.number("vkr_percent")
    if abs(vkr) > abs(vk):
        raise row.error(f"`vkr_percent` ({vkr:g}) is above `vk_percent` ({vk:g})")
    z_pu = complex(vkr, math.copysign(math.sqrt(vk**2 - vkr**2), vk)) / 100 / sn_mva * lv_pu**2 / parallel
    iron_mw, no_load_mva = row.number("pfe_kw", 0.0) / 1e3, row.number("i0_percent", 0.0) / 100 * sn_mva
    y_pu = complex(iron_mw, -math.sqrt(max(no_load_mva**2 - iron_mw**2, 0.0))) * parallel / lv_pu**2
    y_start = y_end = y_pu / 2
    if y_pu and z_pu and net.settings.text("trafo_model") != "pi":
        # The T model, turned into a pi by the star-delta transform.
        z_hv = complex(
            z_pu.real * row.number("leakage_resistance_ratio_hv", 0.5),
            z_pu.imag * row.number("leakage_reactance_ratio_hv", 0.5),
        )
        z_lv = z_pu - z_hv
        z_pu += z_hv * z_lv * y_pu
        y_start, y_end = y_pu * z_lv / z_pu, y_pu * z_hv / z_pu
    limit = sn_mva * parallel * _usable_share(row)
    link = Link(row.name, start, end, z_pu, ratio, limit, shift)
    with for_phases_only(grid):
        return _Pi(link, y_start, y_end, transformer_zero(net, row, lv_pu, net.base_kv[end]))
    return _Pi(link, y_start, y_end)


def _tap_factor(row: Row, tap: str, bus: str, grid: Grid) -> complex:
    """What the tap changer multiplies its winding's voltage by."""
    position = row.number(f"{tap}_pos", math.nan)
    steps = position - row.number(f"{tap}_neutral", math.nan)
    if not abs(steps) > 0:
        return 1
    size = steps * row.number(f"{tap}_step_percent", 0.0) / 100
    angle = math.radians(row.number(f"{tap}_step_degree", 0.0))
    kind = row.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in row.cells:  # saved before pandapower 3.0
        kind = "Ideal" if row.flag(f"{tap}_phase_shifter") else "Ratio"
    if kind == "Ideal":
        return cmath.rect(1, steps * angle or 2 * math.asin(max(-1.0, min(size / 2, 1.0))))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(size, angle)
    grid.remark("Tap positions with no `tap_changer_type` have no effect, as in pandapower", row.name, bus)
    return 1
