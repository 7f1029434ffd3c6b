"""What sits on a pandapower bus: sources, loads, shunts and generators."""

import math
import re
from collections.abc import Iterator

from gridtwostage.grid.feeder import Generator
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.pandapower.tables import Net, Row

_SOLAR = re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt", re.IGNORECASE)
_NO_TYPE = ("", "wye", "delta", "lv_RES")
_AS_CONSTANT_POWER = "Loads that depend on voltage are read as constant power, at their 1 pu value"
_AS_BALANCED = (
    "Asymmetric elements are summed over their phases, so the voltages and the voltage promise are for a "
    "balanced equivalent. A single phase can be far outside the bands, which only `runpp_3ph` shows"
)


def add_injections(net: Net, grid: Grid) -> None:
    def live(table: str) -> Iterator[tuple[Row, str]]:
        return ((row, bus) for row in net.active(table) if (bus := net.bus(row)) in grid.buses)

    for row, bus in live("ext_grid"):
        _add_source(row, bus, grid)
    for row, bus in live("load"):
        grid.add_load(bus, row.power() * _scaling(row))
        shares = (
            row.number(column, 0.0) for column in row.cells if column.startswith(("const_z", "const_i"))
        )
        if net.settings.flag("voltage_depend_loads", True) and any(shares):
            grid.remark(_AS_CONSTANT_POWER, row.name, bus)
    for row, bus in live("asymmetric_load"):
        grid.add_load(bus, _phase_sum(row, bus, grid))
    for row, bus in live("motor"):
        grid.add_load(bus, _motor_power(row))
    for row, bus in live("ward"):
        grid.add_load(bus, row.power("ps_mw", "qs_mvar"))
        grid.add_shunt(bus, row.power("pz_mw", "qz_mvar").conjugate())
    for row, bus in live("shunt"):
        grid.add_shunt(bus, _shunt_power(net, row, net.base_kv[bus]).conjugate())
    for row, bus in live("sgen"):
        _add_generator(row, bus, row.power() * _scaling(row), grid)
    for row, bus in live("asymmetric_sgen"):
        _add_generator(row, bus, _phase_sum(row, bus, grid), grid)
    for row, bus in live("storage"):
        _add_generator(row, bus, -row.power() * _scaling(row), grid)
        grid.remark("Storage is not dispatched and stays at its saved power", row.name, bus)
    for row, bus in live("gen"):
        if row.flag("slack"):
            _add_source(row, bus, grid)
        else:
            _add_generator(row, bus, complex(row.number("p_mw") * _scaling(row)), grid)
            grid.held_pu[grid.generators[-1].name] = row.number("vm_pu")


def _scaling(row: Row) -> float:
    return row.number("scaling", 1.0)


def _add_source(row: Row, bus: str, grid: Grid) -> None:
    if grid.sources.setdefault(bus, row.number("vm_pu")) != row.number("vm_pu"):
        raise row.error(f"another source holds bus {bus} at a different voltage")


def _add_generator(row: Row, bus: str, s_mva: complex, grid: Grid) -> None:
    rating = 0.0
    if _is_solar(row):
        rating = max(row.number("sn_mva", 0.0), row.number("p_mw", 0.0), s_mva.real)
    unit = Generator(f"{row.table}{row.index}", bus, s_mva.real, s_mva.imag, rating if rating > 0 else None)
    grid.generators.append(unit)


def _is_solar(row: Row) -> bool:
    if row.table == "storage":
        return False
    # A `gen` with PV in its name is more likely a PV bus than a panel.
    if row.table == "gen" or row.text("type") not in _NO_TYPE:
        return bool(_SOLAR.search(row.text("type")))
    return bool(_SOLAR.search(f"{row.text('name')} {row.text('profile')}"))


def _phase_sum(row: Row, bus: str, grid: Grid) -> complex:
    grid.remark(_AS_BALANCED, row.name, bus)
    grid.facts.setdefault("asymmetric_buses", []).append(bus)
    return sum(row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc") * _scaling(row)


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
