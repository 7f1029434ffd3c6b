"""pandapower's tap changers and stepped shunts."""

import math
from collections import Counter

from gridtwostage.errors import InputError
from gridtwostage.grid.switches import CAPACITORS, TAPS, Switch
from gridtwostage.io.importers.pandapower.tables import Net, Row

# More positions than this is a slip, and no device.
_MOST_POSITIONS = 1000


def device_names(net: Net, table: str) -> dict[str, str]:
    """By index: its own name in lower case, if that is its alone. Else its table and index."""
    own = {row.index: row.text("name").strip().lower() for row in net.rows(table)}
    uses = Counter([*own.values(), *(f"{table}{index}" for index in own)])
    return {index: name if name and uses[name] == 1 else f"{table}{index}" for index, name in own.items()}


def _figure(row: Row, column: str, default: float) -> float:
    """A range that no power flow reads is not worth a refusal."""
    try:
        return row.number(column, default)
    except InputError:
        return default


def tap_changer(row: Row, high_bus: str, low_bus: str, name: str) -> Switch | None:
    """Only one that changes the ratio in even steps."""
    side, step = row.text("tap_side"), _figure(row, "tap_step_percent", 0.0) / 100
    neutral = _figure(row, "tap_neutral", math.nan)
    ends = sorted(_figure(row, end, math.nan) - neutral for end in ("tap_min", "tap_max"))
    is_ratio = row.text("tap_changer_type") == "Ratio" or not (
        "tap_changer_type" in row.cells or row.flag("tap_phase_shifter")
    )
    is_plain = is_ratio and not (_figure(row, "tap_step_degree", 0.0) or row.flag("tap_dependency_table"))
    if not (is_plain and step and side in ("hv", "lv") and 0 < ends[1] - ends[0] < _MOST_POSITIONS):
        return None
    saved, (lowest, highest) = row.number("tap_pos", neutral) - neutral, map(round, ends)
    levels = tuple((1 + step * position) / (1 + step * saved) for position in range(lowest, highest + 1))
    if min(levels) <= 0:
        return None
    bus, other = (high_bus, low_bus) if side == "hv" else (low_bus, high_bus)
    position = min(max(round(saved), lowest), highest)
    return Switch(name, TAPS, bus, lowest, position, levels, other_bus=other)


def stepped_shunt(net: Net, row: Row, bus: str, name: str) -> Switch | None:
    """Only a capacitor bank with even steps."""
    each = -_figure(row, "q_mvar", 0.0) * (net.base_kv[bus] / row.positive("vn_kv", net.base_kv[bus])) ** 2
    step = row.number("step", 1.0)
    most = round(max(_figure(row, "max_step", 1.0), step))
    if each <= 0 or step < 0 or row.flag("step_dependency_table") or not 0 < most < _MOST_POSITIONS:
        return None
    levels = tuple(each * n for n in range(most + 1))
    return Switch(name, CAPACITORS, bus, 0, round(step), levels, each * step)
