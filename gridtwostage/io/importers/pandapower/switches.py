"""pandapower's tap changers and stepped shunts."""

import math
from collections import Counter
from collections.abc import Iterable

from gridtwostage.errors import InputError
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedDevice, TapScale
from gridtwostage.io.importers.pandapower.tables import Net, Row

# More positions than this is a slip, and no device.
_MOST_POSITIONS = 1000


def device_names(net: Net, table: str, taken: Iterable[str] = ()) -> dict[str, str]:
    """By index: its own name in lower case, if that is its alone. Else its table and index."""
    own = {row.index: row.text("name").strip().lower() for row in net.rows(table)}
    uses = Counter([*taken, *own.values(), *(f"{table}{index}" for index in own)])
    return {index: name if name and uses[name] == 1 else f"{table}{index}" for index, name in own.items()}


def _figure(row: Row, column: str, default: float) -> float:
    """A range that no power flow reads is not worth a refusal."""
    try:
        return row.number(column, default)
    except InputError:
        return default


def changer_type(row: Row, tap: str = "tap") -> str:
    if f"{tap}_changer_type" not in row.cells:  # saved before pandapower 3.0
        return "Ideal" if row.flag(f"{tap}_phase_shifter") else "Ratio"
    return row.text(f"{tap}_changer_type")


def is_at_star_point(row: Row) -> bool:
    """pandapower then divides the star point's side of the winding by the ratio."""
    return row.table == "trafo3w" and row.flag("tap_at_star_point")


def _why_no_ratio_changer(row: Row) -> str:
    kind, degrees = changer_type(row), _figure(row, "tap_step_degree", math.nan)
    if row.flag("tap_dependency_table"):
        return "its steps come from a table"
    if not kind:
        return "it has no `tap_changer_type`, so pandapower ignores its position"
    if kind != "Ratio" or abs(degrees) > 0:
        return "it is not of the type Ratio with no phase shift"
    if is_at_star_point(row) and math.isnan(degrees):
        return "pandapower ignores a tap at the star point until `tap_step_degree` is set to 0"
    return "" if row.text("tap_side") in ("hv", "lv") else "its `tap_side` names no winding"


def tap_changer(row: Row, high_bus: str, low_bus: str, name: str) -> SteppedDevice | str:
    """One that changes the ratio in even steps, or else why it is no switch."""
    if reason := _why_no_ratio_changer(row):
        return reason
    step, neutral = _figure(row, "tap_step_percent", 0.0) / 100, _figure(row, "tap_neutral", math.nan)
    ends = sorted(_figure(row, end, math.nan) - neutral for end in ("tap_min", "tap_max"))
    if not (step and 0 < ends[1] - ends[0] < _MOST_POSITIONS):
        return "its `tap_step_percent`, `tap_neutral`, `tap_min` and `tap_max` give no range of steps"
    saved, lowest, highest = row.number("tap_pos", neutral) - neutral, math.ceil(ends[0]), math.floor(ends[1])
    levels = tuple((1 + step * position) / (1 + step * saved) for position in range(lowest, highest + 1))
    if min(levels, default=0) <= 0:
        return "its range of steps holds no ratio, or reaches a ratio of zero"
    if is_at_star_point(row):
        levels = tuple(1 / level for level in levels)
    bus, other = (high_bus, low_bus) if row.text("tap_side") == "hv" else (low_bus, high_bus)
    position = min(max(round(saved), lowest), highest)
    return SteppedDevice(
        name, TAPS, bus, lowest, position, levels, other_bus=other, scales=(TapScale(step, neutral),)
    )


def is_bank(row: Row) -> bool:
    """Whether a user could expect to switch this shunt: it is a capacitor, or it has steps."""
    return _figure(row, "q_mvar", 0.0) < 0 or _figure(row, "max_step", 1.0) > 1


def stepped_shunt(net: Net, row: Row, bus: str, name: str) -> SteppedDevice | str:
    """A capacitor bank with even steps, or else why it is no switch."""
    each = -_figure(row, "q_mvar", 0.0) * (net.base_kv[bus] / row.positive("vn_kv", net.base_kv[bus])) ** 2
    step = row.number("step", 1.0)
    most = round(max(_figure(row, "max_step", 1.0), step))
    if row.flag("step_dependency_table"):
        return "its steps come from a table"
    if each <= 0:
        return "it supplies no reactive power"
    if step < 0 or not 0 < most < _MOST_POSITIONS:
        return "its `step` and `max_step` give no range of steps"
    levels = tuple(each * n for n in range(most + 1))
    return SteppedDevice(name, CAPACITORS, bus, 0, round(step), levels, each * step)
