"""The settings of a solved circuit's RegControls and CapControls."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.controls import (
    Ammeter,
    BankControl,
    Control,
    FixedPosition,
    Pick,
    RegulatorSetting,
    Reversal,
    TapControl,
    Voltmeter,
)
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedDevice, SteppedKind
from gridtwostage.io.importers.opendss.circuit import Circuit, Element
from gridtwostage.io.importers.opendss.engine import solve_model
from gridtwostage.io.importers.opendss.readout import each_enabled

Controls = dict[tuple[SteppedKind, str], Control]
AnyFeeder = TypeVar("AnyFeeder", bound=BaseFeeder)
_SERIES = ("line", "transformer", "autotrans", "reactor")
_PICKS: dict[str, Pick] = {"avg": "avg", "max": "max", "min": "min"}


class _Settings(dict[str, str]):
    """The properties of the engine's active element, in lower case."""

    def __init__(self, dss: Any) -> None:
        names = dss.CktElement.AllPropertyNames()
        super().__init__({name.lower(): dss.Properties.Value(name).lower() for name in names})

    def number(self, key: str) -> float:
        return float(self[key])

    def is_set(self, key: str) -> bool:
        return self[key] in ("yes", "true")

    def pick(self, key: str, phases: int) -> Pick:
        """The engine takes the first phase in place of one that the element lacks."""
        if self[key] in _PICKS:
            return _PICKS[self[key]]
        return int(self[key]) - 1 if 0 < int(self[key]) <= phases else 0


def solve_with_controls(path: Path) -> tuple[Circuit, Controls]:
    """For the child process."""
    import opendssdirect as dss

    circuit = solve_model(path)
    return circuit, read_controls(dss, circuit)


def read_controls(dss: Any, circuit: Circuit) -> Controls:
    """A device with several controls follows the first. A regulator with none enabled is locked."""
    elements, found = {element.name: element for element in circuit.elements}, Controls()
    readers: tuple[tuple[SteppedKind, str, str, Callable[..., Control]], ...] = (
        (TAPS, "regcontrol", "transformer", _tap_control),
        (CAPACITORS, "capcontrol", "capacitor", _bank_control),
    )
    for kind, control, device, read in readers:
        for settings in [_Settings(dss) for _ in each_enabled(dss, control)]:
            name = settings[device].rpartition(".")[2]
            if (element := elements.get(f"{device}.{name}")) and (kind, name) not in found:
                dss.Circuit.SetActiveElement(element.name)
                found[kind, name] = read(settings, element, _Settings(dss), circuit)
    for element in circuit.elements:
        if element.figures.get("tap_step"):
            found.setdefault((TAPS, element.name.partition(".")[2]), FixedPosition())
    return found


def with_controls(feeder: AnyFeeder, controls: Controls) -> AnyFeeder:
    """On both of its models. Regulators that move as one have no settings, unless all are locked."""

    def control(stepped: SteppedDevice) -> Control | None:
        own = [controls.get((stepped.kind, name)) for name in stepped.devices]
        return own[0] if len(own) == 1 or all(isinstance(each, FixedPosition) for each in own) else None

    other_view = with_controls(feeder.other_feeder, controls) if feeder.other_feeder else feeder.other_view
    stepped_devices = tuple(replace(each, control=control(each)) for each in feeder.stepped_devices)
    return replace(feeder, stepped_devices=stepped_devices, other_view=other_view)


def _tap_control(settings: _Settings, element: Element, own: _Settings, circuit: Circuit) -> Control:
    number, winding = settings.number, int(settings["winding"]) - 1
    if not (number("maxtapchange") and (step := element.figures.get("tap_step"))):
        return FixedPosition()
    if min(number("ptratio"), number("ctprim"), number("remoteptratio")) <= 0:
        return FixedPosition("a ratio of its control is not positive")
    is_delta = own["conns"].strip("[] ").replace(",", " ").split()[winding] == "delta"
    starts, ends = _winding_nodes(element, winding, is_delta)
    pick = settings.pick("ptphase", element.phases)
    voltmeter, remote = Voltmeter(element.buses[winding], starts, ends, number("ptratio"), pick), None
    target = RegulatorSetting(*map(number, ("vreg", "band", "r", "x", "ldc_z")))
    reversal = _reversal(settings, circuit)
    if settings["bus"]:
        bus, *listed = settings["bus"].split(".")
        first, second, *_ = (*map(int, listed or ["1"]), 0)
        remote = Voltmeter(bus, (first,), (second * is_delta,), number("remoteptratio"))
        target, reversal = RegulatorSetting(target.volts, target.band_volts), None
    compensates = target.r_volts or target.x_volts or target.z_volts
    if (compensates or reversal) and len(set(element.buses)) == 1:
        return FixedPosition("its control measures the current in a booster's winding")
    rated_kv = element.figures[f"kv{winding}"] / (1 if is_delta or element.phases == 1 else math.sqrt(3))
    sign = 1 if int(element.figures["tap_winding"]) == winding else -1
    return TapControl(
        voltmeter,
        remote,
        _ammeter(element, winding, number("ctprim"), 0, circuit) if compensates or reversal else None,
        target,
        step,
        sign * step * 1e3 * rated_kv / voltmeter.ratio,
        number("delay"),
        number("tapdelay"),
        settings.is_set("inversetime"),
        number("vlimit") if number("vlimit") > 0 else None,
        reversal,
    )


def _winding_nodes(element: Element, winding: int, is_delta: bool) -> tuple[tuple[int, ...], tuple[int, ...]]:
    nodes, phases = element.nodes[winding], element.phases
    if not is_delta or phases < 3:
        return tuple(nodes[:phases]), tuple(nodes[1 : phases + 1] if is_delta else [nodes[-1]] * phases)
    # Against a wye winding the ring may run either way. The first phase of that winding shows which.
    coupling = abs(element.y_siemens[0 if winding else len(nodes), winding * len(nodes) :])
    turn = -1 if coupling[phases - 1] > 2 * coupling[1] else 1
    return tuple(nodes[:phases]), tuple(nodes[(k + turn) % phases] for k in range(phases))


def _reversal(settings: _Settings, circuit: Circuit) -> Reversal | None:
    if not (settings.is_set("reversible") or settings.is_set("cogen")):
        return None
    action: Literal["reverse", "cogen", "neutral"] = "cogen" if settings.is_set("cogen") else "reverse"
    return Reversal(
        "neutral" if settings.is_set("revneutral") else action,
        RegulatorSetting(*map(settings.number, ("revvreg", "revband", "revr", "revx", "rev_z"))),
        settings.number("revthreshold") / _copies(circuit),
        settings.number("revdelay"),
    )


def _bank_control(settings: _Settings, bank: Element, own: _Settings, circuit: Circuit) -> Control:
    number, quantity, terminal = settings.number, settings["type"], int(settings["terminal"]) - 1
    if quantity not in ("voltage", "kvar", "current"):
        return FixedPosition(f"its control is of type {quantity}")
    watched = next((each for each in circuit.elements if each.name == settings["element"]), None)
    if watched is None or (quantity != "voltage" and watched.kind not in _SERIES):
        return FixedPosition("its control watches no line or transformer")
    if min(number("ptratio"), number("ctratio")) <= 0:
        return FixedPosition("a ratio of its control is not positive")
    bus, nodes = watched.buses[terminal], tuple(watched.nodes[terminal][: watched.phases])
    if quantity != "voltage" and (other := settings["vbus"].partition(".")[0]) in circuit.voltage_kv:
        bus, nodes = other, tuple(circuit.voltage_kv[other])[: bank.phases]
    pick = settings.pick("ptphase", len(nodes))
    is_between_phases = own["conn"] == "delta" and isinstance(pick, int) and len(nodes) > 1
    ends = (*nodes[1:], nodes[0]) if is_between_phases else (0,) * len(nodes)
    ammeter = None
    if quantity != "voltage":
        phase = settings.pick("ctphase", watched.phases)
        ammeter = _ammeter(watched, terminal, number("ctratio"), phase, circuit)
    copies = _copies(circuit) if quantity == "kvar" else 1
    return BankControl(
        "voltage" if quantity == "voltage" else "kvar" if quantity == "kvar" else "current",
        number("onsetting") / copies,
        number("offsetting") / copies,
        Voltmeter(bus, nodes, ends, number("ptratio"), pick),
        ammeter,
        number("delay"),
        number("delayoff"),
        number("deadtime"),
        (number("vmin"), number("vmax")) if settings.is_set("voltoverride") and ammeter else None,
    )


def _ammeter(element: Element, terminal: int, ratio: float, pick: Pick, circuit: Circuit) -> Ammeter:
    bus, width = element.buses[terminal], len(element.nodes[0])
    other = next((each for each in element.buses if each != bus), bus)
    beside = (each for each in circuit.elements if each.kind in _SERIES and {bus, other} <= set(each.buses))
    phases = {node for each in beside for node in each.nodes[each.buses.index(bus)][: each.phases]}
    rows = element.y_siemens[terminal * width : (terminal + 1) * width].ravel() / _copies(circuit)
    return Ammeter(
        bus,
        tuple(element.nodes[terminal]),
        element.phases,
        other,
        max(len(phases & {1, 2, 3}), 1) * _copies(circuit),
        element.name.partition(".")[2] if element.kind == "transformer" else "",
        tuple(rows.real.tolist()),
        tuple(rows.imag.tolist()),
        tuple(each for each in element.buses for _ in range(width)),
        tuple(node for nodes in element.nodes for node in nodes),
        ratio,
        pick,
    )


def _copies(circuit: Circuit) -> int:
    """The meters of a positive-sequence model see one phase, and its settings of power are for three."""
    return 3 if circuit.is_one_phase_of_three else 1
