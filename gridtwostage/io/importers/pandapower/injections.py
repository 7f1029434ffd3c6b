"""What sits on a pandapower bus: sources, loads, shunts and generators."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.grid.base import ConnectionPoint, Generator
from gridtwostage.grid.fixed_devices import OUT_OF_SERVICE, ListedDevice
from gridtwostage.grid.network import ALL_PHASES, PhasedElement
from gridtwostage.grid.stepped_devices import CAPACITORS, SteppedDevice
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.pandapower.switches import device_names, is_bank, stepped_shunt
from gridtwostage.io.importers.pandapower.tables import Net, Row
from gridtwostage.io.importers.pandapower.zero_sequence import for_phases_only, has, source_impedances
from gridtwostage.io.importers.storage import FIXED_STORAGE, storage_facts
from gridtwostage.messages import list_names

_SOLAR = re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt", re.IGNORECASE)
_NO_TYPE = ("", "wye", "delta", "lv_RES")
_BEYOND_RUNPP_3PH = (
    "These count here as in `runpp`, though `runpp_3ph` takes only loads and sgens of `type` wye or delta"
)
_AS_CONSTANT_POWER = "Loads that depend on voltage are read as constant power, at their 1 pu value"


def add_injections(net: Net, grid: Grid) -> None:
    def live(table: str) -> Iterator[tuple[Row, str]]:
        return ((row, bus) for row in net.active(table) if (bus := net.bus(row)) in grid.buses)

    for row, bus in live("ext_grid"):
        _add_source(row, bus, grid)
        with for_phases_only(grid):
            grid.source_impedances.setdefault(bus, []).append(source_impedances(row))
    for row, bus in live("load"):
        _add_load(row, bus, row.power() * _scaling(row), grid)
        shares = (
            row.number(column, 0.0) for column in row.cells if column.startswith(("const_z", "const_i"))
        )
        if net.settings.flag("voltage_depend_loads", True) and any(shares):
            grid.remark(_AS_CONSTANT_POWER, row.name, bus)
    for row, bus in live("asymmetric_load"):
        for phase, s_mva in _by_phase(row).items():
            _add_load(row, bus, s_mva, grid, phase)
    for row, bus in live("motor"):
        _add_load(row, bus, _motor_power(row), grid)
    for row, bus in live("ward"):
        _add_load(row, bus, row.power("ps_mw", "qs_mvar"), grid)
        _add_shunt(bus, row.power("pz_mw", "qz_mvar").conjugate(), grid)
    _add_shunts(net, grid)
    for row, bus in live("sgen"):
        _add_generator(row, bus, s_mva := row.power() * _scaling(row), grid)
        if row.text("type") == "delta":
            grid.generators[-1] = _on_phases(grid.generators[-1], row, dict.fromkeys(ALL_PHASES, s_mva / 3))
    for row, bus in live("asymmetric_sgen"):
        powers = _by_phase(row)
        _add_generator(row, bus, sum(powers.values(), 0j), grid)
        grid.generators[-1] = _on_phases(grid.generators[-1], row, powers)
    for row, bus in live("storage"):
        _add_generator(row, bus, -row.power() * _scaling(row), grid)
        grid.remark(FIXED_STORAGE, row.name, bus)
        with suppress(InputError):  # no power flow reads these figures
            grid.describe(grid.generators[-1].name, "storage", _storage(row))
    for row, bus in live("gen"):
        if row.flag("slack"):
            _add_source(row, bus, grid)
        else:
            _add_generator(row, bus, complex(row.number("p_mw") * _scaling(row)), grid)
            grid.held_pu[grid.generators[-1].name] = row.number("vm_pu")
    unseen = [
        row.name
        for table in ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "storage", "motor", "ward")
        for row, _ in live(table)
        if row.text("type") not in ("wye", "delta") or not table.endswith(("load", "sgen"))
    ]
    if unseen and grid.phasing and any(row.cells.get("r0_ohm_per_km") for row in net.rows("line")):
        grid.phasing.notes.append(f"{_BEYOND_RUNPP_3PH}: {list_names(unseen)}.")


def _add_shunts(net: Net, grid: Grid) -> None:
    names = device_names(net, "shunt")
    for row in net.rows("shunt"):
        switch: SteppedDevice | str = OUT_OF_SERVICE
        if row.in_service and (bus := net.bus(row)) in grid.buses:
            _add_shunt(bus, _shunt_power(net, row, net.base_kv[bus]).conjugate(), grid)
            switch = stepped_shunt(net, row, bus, names[row.index])
        if isinstance(switch, str):
            grid.devices += [ListedDevice(CAPACITORS, names[row.index], reason=switch)] * is_bank(row)
        elif grid.phasing:
            grid.stepped_devices.append(switch)
            grid.phasing.capacitors.append(
                PhasedElement(switch.name, ConnectionPoint(switch.bus), 1j * switch.saved)
            )


def _add_shunt(bus: str, y_pu: complex, grid: Grid) -> None:
    """An earthed star, so the zero sequence has it too. A bank's Mvar are counted apart."""
    grid.add_shunt(bus, y_pu)
    if grid.phasing and (zero := grid.phasing.zero_shunts) is not None:
        zero[bus] = zero.get(bus, 0j) + complex(y_pu.real, min(y_pu.imag, 0.0))


def _scaling(row: Row) -> float:
    return row.number("scaling", 1.0)


def _by_phase(row: Row) -> dict[int, complex]:
    """The phases that have any power. In delta, phase 1 lies between a and b."""
    powers = (row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
    return {phase: s_mva * _scaling(row) for phase, s_mva in enumerate(powers, 1) if s_mva}


def _pair(row: Row, phase: int) -> tuple[int, int]:
    return phase, phase % 3 + 1 if row.text("type") == "delta" else 0


def _add_load(row: Row, bus: str, s_mva: complex, grid: Grid, phase: int = 0) -> None:
    grid.add_load(bus, s_mva)
    name = f"{row.table}{row.index}" + (f"_{'abc'[phase - 1]}" if phase else "")
    phases = tuple(filter(None, _pair(row, phase))) if phase else ()
    if grid.phasing:
        connection_point = ConnectionPoint(bus, phases, "delta" if row.text("type") == "delta" else None)
        grid.phasing.loads.append(PhasedElement(name, connection_point, s_mva))


def _on_phases(unit: Generator, row: Row, powers: dict[int, complex]) -> Generator:
    nodes = tuple(node for phase in powers for node in _pair(row, phase))
    return replace(
        unit, nodes=nodes, powers=tuple(part for s in powers.values() for part in (s.real, s.imag))
    )


def _add_source(row: Row, bus: str, grid: Grid) -> None:
    own = row.number("vm_pu"), row.number("va_degree", 0.0)
    held = grid.sources.setdefault(bus, own[0]), grid.source_degrees.setdefault(bus, own[1])
    if held != own:
        raise row.error(
            f"it holds bus {bus} at {own[0]:g} pu and {own[1]:g}°, and another source holds it at "
            f"{held[0]:g} pu and {held[1]:g}°",
            "Give them the same voltage and angle, as `runpp` also requires, or take one out of service",
        )


def _add_generator(row: Row, bus: str, s_mva: complex, grid: Grid) -> None:
    rating = 0.0
    if _is_solar(row):
        rating = max(row.number("sn_mva", 0.0), row.number("p_mw", 0.0), s_mva.real)
    unit = Generator(f"{row.table}{row.index}", bus, s_mva.real, s_mva.imag, rating if rating > 0 else None)
    grid.generators.append(unit)
    if rating > 0 and row.number("sn_mva", 0.0) == rating:
        grid.describe(unit.name, "inverter_mva", rating)


def _storage(row: Row) -> dict[str, Any]:
    energy, mva = row.number("max_e_mwh", 0.0), row.number("sn_mva", 0.0)
    limits = [size for key in ("max_p_mw", "min_p_mw") if (size := abs(row.number(key, 0.0)))]
    power = min(limits, default=mva or abs(row.number("p_mw")))
    reserve = row.number("min_e_mwh") / energy if energy and has(row, "min_e_mwh") else None
    charge = row.number("soc_percent") / 100 if has(row, "soc_percent") else None
    return storage_facts(power, energy, mva, None, reserve, charge)


def _is_solar(row: Row) -> bool:
    if row.table == "storage":
        return False
    # A `gen` with PV in its name is more likely a PV bus than a panel.
    if row.table == "gen" or row.text("type") not in _NO_TYPE:
        return bool(_SOLAR.search(row.text("type")))
    return bool(_SOLAR.search(f"{row.text('name')} {row.text('profile')}"))


def _motor_power(row: Row) -> complex:
    p_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100.0) * _scaling(row)
    p_mw /= row.positive("efficiency_percent", 100.0)
    if (cos_phi := row.positive("cos_phi")) > 1:
        raise row.error(f"`cos_phi` is {cos_phi:g}, which is above 1")
    return complex(p_mw, abs(p_mw) * math.tan(math.acos(cos_phi)))


def _shunt_power(net: Net, row: Row, base_kv: float) -> complex:
    step = row.number("step", 1.0)
    power = net.characteristic(row, step).power() if row.flag("step_dependency_table") else row.power() * step
    return power * (base_kv / row.positive("vn_kv", base_kv)) ** 2
