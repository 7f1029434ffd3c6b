"""The regulators and capacitor banks of a solved OpenDSS circuit."""

import math
from itertools import accumulate

from gridtwostage.grid.fixed_devices import ListedDevice
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedDevice, TapScale
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.opendss.circuit import Circuit, Element

# The engine computes with this tap in place of zero, at which a winding's admittance would be infinite.
_ZERO_TAP = 1e-4
# A count of steps this near to a whole number is one. Models give their ranges to four or five digits.
_WHOLE_STEPS = 0.02
_NO_TAP_NUMBER = (
    "OpenDSS counts `TapNum` from the middle of the range, which for these regulators lies between two "
    "positions. A plan gives them no tap number, so set their ratios"
)


def regulator(element: Element) -> SteppedDevice | None:
    """A transformer with a RegControl, even a disabled one."""
    figures = element.figures
    if not figures.get("tap_step"):
        return None
    winding, scale = int(figures["tap_winding"]), _scale(element)
    bus, tap = element.buses[winding], figures[f"tap{winding}"]
    low, high, saved = (
        (ratio - scale.neutral_ratio) / scale.step for ratio in (figures["min_tap"], figures["max_tap"], tap)
    )
    lowest, highest = math.ceil(low - _WHOLE_STEPS), math.floor(high + _WHOLE_STEPS)
    ratios = (scale.neutral_ratio + scale.step * position for position in range(lowest, highest + 1))
    levels = tuple((ratio or _ZERO_TAP) / (tap or _ZERO_TAP) for ratio in ratios)
    name, position = element.name.partition(".")[2], min(max(round(saved), lowest), highest)
    other = next((each for each in element.buses if each != bus), bus)
    return SteppedDevice(name, TAPS, bus, lowest, position, levels, other_bus=other, scales=(scale,))


def _scale(element: Element) -> TapScale:
    """A tap that can reach zero is on a booster's series winding, which is neutral there."""
    low, high, step = (element.figures[key] for key in ("min_tap", "max_tap", "tap_step"))
    neutral = 1.0 if low > 0 else 0.0
    number = (neutral - (low + high) / 2) / step
    return TapScale(step, round(number) if abs(number - round(number)) < _WHOLE_STEPS else None, neutral)


def remark_on_tap_numbers(stepped: SteppedDevice, grid: Grid) -> None:
    if stepped.scales and stepped.scales[0].neutral_number is None:
        grid.remark(_NO_TAP_NUMBER, stepped.name, stepped.bus)


def all_devices(circuit: Circuit) -> list[ListedDevice]:
    """Every regulator and bank, with the reason where its element shows why a model may not switch it."""
    devices = list(circuit.fixed_devices)
    for element in circuit.elements:
        name, reason = element.name.partition(".")[2], ""
        wired = {bus for bus, nodes in zip(element.buses, element.nodes, strict=True) if any(nodes)}
        if element.kind == "capacitor":
            if len(wired) > 1:
                reason = "it lies in series between two buses"
            elif not element.all_on.y_siemens.any() or not element.figures.get("cuf0"):
                reason = "the model gives no size for its steps"
            devices.append(ListedDevice(CAPACITORS, name, (element.buses[0],), reason))
        elif "tap_step" in element.figures:
            if not element.figures["tap_step"]:
                reason = "its `MinTap`, `MaxTap` and `NumTaps` give no range of steps above zero"
            elif any(map(any, element.opened)):
                reason = "it is open"
            devices.append(ListedDevice(TAPS, name, tuple(wired), reason))
    return devices


def bank(element: Element, whole_mvar: float) -> SteppedDevice | None:
    """Its steps go on in their order. `whole_mvar` is what they all give at 1 pu."""
    figures, count = element.figures, int(element.figures.get("numsteps", 0))
    # Not `kvar`: the engine gives every step the first one's.
    sizes = [figures.get(f"cuf{n}", 0.0) for n in range(count)]
    if not (whole_mvar > 0 and sum(sizes) > 0):
        return None
    closed = not any(all(terminal[: element.phases]) for terminal in element.opened)
    on = [closed and figures.get(f"state{n}", 0.0) > 0 for n in range(count)]
    per_uf = whole_mvar / sum(sizes)
    levels = tuple(per_uf * uf for uf in accumulate(sizes, initial=0.0))
    saved = per_uf * sum(size for size, is_on in zip(sizes, on, strict=True) if is_on)
    return SteppedDevice(
        element.name.partition(".")[2], CAPACITORS, element.buses[0], 0, sum(on), levels, saved
    )
