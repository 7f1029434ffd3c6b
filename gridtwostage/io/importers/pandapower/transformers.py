"""pandapower's transformers, with the equations of its `runpp`."""

import cmath
import math
from dataclasses import replace

from gridtwostage.grid.fixed_devices import OUT_OF_SERVICE, ListedDevice
from gridtwostage.grid.network import Bus, Tap
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.io.importers.grid import Grid, SeriesBranch
from gridtwostage.io.importers.pandapower.pi_model import PiModel, connect, magnetising_mva, usable_share
from gridtwostage.io.importers.pandapower.switches import (
    changer_type,
    device_names,
    is_at_star_point,
    tap_changer,
)
from gridtwostage.io.importers.pandapower.tables import Net, Row
from gridtwostage.io.importers.pandapower.three_winding import (
    SIDES,
    has_zero_sequence,
    leg_zero,
    star_admittance,
    star_legs,
)
from gridtwostage.io.importers.pandapower.zero_sequence import for_phases_only, has, transformer_zero

Opened = set[tuple[str, str]]  # a branch's name, and the bus at which it is open

_STAR_TAP_IGNORED = "Taps at a star point have no effect while `tap_step_degree` is empty, as in pandapower"


def add_transformers(net: Net, grid: Grid, opened: Opened) -> None:
    names = device_names(net, "trafo")
    for row in net.rows("trafo"):
        if row.in_service:
            ends = net.bus(row, "hv_bus"), net.bus(row, "lv_bus")
            _add(net, row, _at_tap(net, row), ends, names[row.index], grid, opened)
        _note_fixed_taps(row, names[row.index], grid)
    names = device_names(net, "trafo3w", taken=names.values())
    for row in net.rows("trafo3w"):
        if row.in_service:
            _add_three_winding(net, row, names[row.index], grid, opened)
        _note_fixed_taps(row, names[row.index], grid)


def _at_tap(net: Net, row: Row) -> Row:
    """The row that holds the impedances at the saved tap."""
    return net.characteristic(row, row.number("tap_pos")) if row.flag("tap_dependency_table") else row


def _note_fixed_taps(row: Row, name: str, grid: Grid) -> None:
    if row.text("tap_side") and not row.in_service:
        grid.devices.append(ListedDevice(TAPS, name, reason=OUT_OF_SERVICE))
    if row.text("tap2_side"):
        reason = "only a transformer's first tap changer is moved"
        grid.devices.append(ListedDevice(TAPS, f"{name} (tap2)", reason=reason))


def _add_three_winding(net: Net, row: Row, name: str, grid: Grid, opened: Opened) -> None:
    buses, star = {side: net.bus(row, f"{side}_bus") for side in SIDES}, f"trafo3w{row.index}_star"
    closed = [bus for bus in buses.values() if bus in grid.buses and (row.name, bus) not in opened]
    if not closed:
        grid.devices += [ListedDevice(TAPS, name, reason="it is open")] * bool(row.text("tap_side"))
        return
    net.base_kv[star] = net.base_kv[buses["hv"]]
    grid.buses[star] = Bus(net.base_kv[star], x=grid.buses[closed[0]].x, y=grid.buses[closed[0]].y)
    grid.star_points.append(star)
    grid.add_admittance(star, star_admittance(net, row, net.base_kv[star]))
    for side, (leg, at_tap) in star_legs(net, row, _at_tap(net, row)).items():
        ends = (buses[side], star) if side == "hv" else (star, buses[side])
        _add(net, leg, at_tap, ends, name, grid, opened)


def _add(
    net: Net, row: Row, at_tap: Row, ends: tuple[str, str], name: str, grid: Grid, opened: Opened
) -> None:
    """`ends` are the high and the low bus. pandapower drops a transformer to a dead bus."""
    is_alive = all(bus in grid.buses for bus in ends)
    closed = [bus for bus in ends if (row.name, bus) not in opened]
    taps: tuple[Tap, ...] = ()
    if row.text("tap_side"):
        switch = tap_changer(row, *ends, name) if is_alive and len(closed) == 2 else "it is open"
        if isinstance(switch, str):
            grid.devices.append(
                ListedDevice(TAPS, name, reason=switch if is_alive else "its bus is out of service")
            )
        else:
            grid.stepped_devices.append(switch)
            taps = (Tap(name),)
    if not is_alive:
        return
    pi = _two_winding(net, row, at_tap, *ends, grid)
    with for_phases_only(grid):
        is_given = has_zero_sequence(row) if row.table == "trafo3w" else has(row, "vk0_percent")
        if grid.phasing and not is_given and row.name not in grid.phasing.assumed[-1:]:
            grid.phasing.assumed.append(row.name)
    connect(pi._replace(link=replace(pi.link, taps=taps)), closed, grid)


def _two_winding(net: Net, row: Row, at_tap: Row, start: str, end: str, grid: Grid) -> PiModel:
    winding_kv = {"hv": row.positive("vn_hv_kv"), "lv": row.positive("vn_lv_kv")}
    shift = row.number("shift_degree", 0.0)
    if row.flag("tap_dependent_impedance"):
        grid.remark("Impedance curves over the tap position are not applied", row.name, start)
    for tap in ("tap", "tap2"):
        if (side := row.text(f"{tap}_side")) in winding_kv:
            if tap == "tap" and row.flag("tap_dependency_table"):
                angle = math.radians(at_tap.number("angle_deg", 0))
                factor = cmath.rect(at_tap.positive("voltage_ratio"), angle)
            else:
                factor = _tap_factor(row, tap, start, grid)
            if is_at_star_point(row):
                factor = 1 / factor
            winding_kv[side] *= abs(factor)
            shift += math.degrees(cmath.phase(factor)) * (1 if side == "hv" else -1)
    lv_pu = winding_kv["lv"] / net.base_kv[end]
    ratio = lv_pu / (winding_kv["hv"] / net.base_kv[start])

    sn_mva, parallel = row.positive("sn_mva"), row.positive("parallel", 1.0)
    vk, vkr = at_tap.number("vk_percent"), at_tap.number("vkr_percent")
    if abs(vkr) > abs(vk):
        raise row.error(f"`vkr_percent` ({vkr:g}) is above `vk_percent` ({vk:g})")
    z_pu = complex(vkr, math.copysign(math.sqrt(vk**2 - vkr**2), vk)) / 100 / sn_mva * lv_pu**2 / parallel
    y_pu = magnetising_mva(row, sn_mva) * parallel / lv_pu**2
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
    limit = sn_mva * parallel * usable_share(row)
    link = SeriesBranch(row.name, start, end, z_pu, ratio, limit, shift)
    with for_phases_only(grid):
        if row.table == "trafo3w":
            return PiModel(link, y_start, y_end, leg_zero(row, lv_pu))
        return PiModel(link, y_start, y_end, transformer_zero(net, row, lv_pu, net.base_kv[end]))
    return PiModel(link, y_start, y_end)


def _tap_factor(row: Row, tap: str, bus: str, grid: Grid) -> complex:
    """What the tap changer multiplies its winding's voltage by."""
    position = row.number(f"{tap}_pos", math.nan)
    steps = position - row.number(f"{tap}_neutral", math.nan)
    if not abs(steps) > 0:
        return 1
    if is_at_star_point(row) and not has(row, "tap_step_degree"):
        grid.remark(_STAR_TAP_IGNORED, row.name, bus)
        return 1
    size = steps * row.number(f"{tap}_step_percent", 0.0) / 100
    angle = math.radians(row.number(f"{tap}_step_degree", 0.0))
    kind = changer_type(row, tap)
    if kind == "Ideal":
        return cmath.rect(1, steps * angle or 2 * math.asin(max(-1.0, min(size / 2, 1.0))))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(size, angle)
    grid.remark("Tap positions with no `tap_changer_type` have no effect, as in pandapower", row.name, bus)
    return 1
