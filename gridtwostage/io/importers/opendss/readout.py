"""The engine's solved circuit as plain data, with every figure a total over the real network's phases."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridtwostage.arrays import Complexes
from gridtwostage.errors import InputError
from gridtwostage.grid.fixed_devices import OUT_OF_SERVICE, ListedDevice
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS
from gridtwostage.io.importers.opendss.circuit import DEFAULT_AMPS, Circuit, Element
from gridtwostage.io.importers.opendss.two_port import has_series_winding, unit_phasors
from gridtwostage.messages import list_names

_MODELLED = {"vsource", "line", "transformer", "autotrans", "capacitor", "reactor", "load"}
_MODELLED |= {"generator", "pvsystem", "storage"}
_CONTROLS = {"regcontrol", "capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher"}
_PASSIVE = {"monitor", "energymeter", "sensor", "fuse", "relay", "recloser", "swtcontrol"}
OBSERVERS = _CONTROLS | _PASSIVE  # the classes that have nodes and carry no current
_FIGURES: dict[str, tuple[str, ...]] = {
    "vsource": ("basekv", "pu"),
    "line": ("normamps",),
    "transformer": ("normhkva",),
    "autotrans": ("normhkva",),
    "generator": ("model", "kv"),
    "pvsystem": ("pmpp", "kva", "kv"),
    "storage": ("kwrated", "kwhrated", "kva", "%stored", "%reserve", "%effcharge", "%effdischarge"),
    "load": ("kw", "kvar", "model", "kv", "vlowpu", "vminpu", "vmaxpu", "cvrwatts", "cvrvars"),
}
_FIGURES["load"] += ("rneut", "xneut")
_KM = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6}
_KM |= {"mi": 1.609344, "kft": 0.3048, "ft": 3.048e-4, "in": 2.54e-5}
# In a positive-sequence model, these are for one phase.
_FOR_ONE_PHASE = ("normamps", "normhkva", "pmpp", "kva", "kw", "kvar", "kwrated", "kwhrated")
_CONSTANT_IMPEDANCE, _FIXED_KVAR = 2, (6, 7)  # values of a load's `model`
_ADMITTANCE = 2  # of the option LoadModel
_WHOLE_MATRIX = 2  # of BuildYMatrix's options
# Earthed phases are never shifted this far together, as a share of their positive sequence.
_FLOATING_SHARE = 0.15


def read_circuit(dss: Any) -> Circuit:
    circuit = Circuit({}, {}, [], [], [])
    for number, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(number)
        voltages = dict(zip(map(int, dss.Bus.Nodes()), _complex(dss.Bus.Voltages()) / 1e3, strict=True))
        if shift := _floating_shift(voltages):
            voltages |= {node: voltages[node] - shift for node in (1, 2, 3)}
            circuit.floating[bus] = shift
        circuit.voltage_kv[bus], circuit.base_kv[bus] = voltages, dss.Bus.kVBase()
    _read_elements(dss, circuit)
    _read_tap_changers(dss, circuit)
    _read_whole_banks(dss, circuit)
    if dss.Settings.CktModel():
        _restore_three_phases(circuit)
    if year := dss.Solution.Year():
        circuit.notes.append(f"The loads are grown to year {year}, as the script sets.")
    return circuit


def each_enabled(dss: Any, kind: str) -> Iterator[str]:
    """Makes each element of a class the active one. Not by name: `AllowDuplicates` lets two share one."""
    dss.Circuit.SetActiveClass(kind)
    found = dss.ActiveClass.First()
    while found:
        if dss.CktElement.Enabled():
            yield f"{kind}.{dss.CktElement.Name().partition('.')[2]}"
        found = dss.ActiveClass.Next()


def _floating_shift(voltages: dict[int, complex]) -> complex:
    """How far a floating or corner-earthed delta's centre is from earth, and 0 for any other bus."""
    if not voltages.keys() >= {1, 2, 3}:
        return 0j
    common, *sequences = np.fft.fft([voltages[node] for node in (1, 2, 3)]) / 3
    is_floating = min(map(abs, sequences)) < _FLOATING_SHARE * max(map(abs, sequences)) < abs(common)
    return complex(common) if is_floating else 0j


def _read_elements(dss: Any, circuit: Circuit) -> None:
    kinds = dict.fromkeys(name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames())
    refused, taken, renamed = list[str](), set[str](), []
    for kind in [kind for kind in kinds if kind not in _PASSIVE]:
        for own in each_enabled(dss, kind):
            name, copy = own, 1
            while name in taken:
                name = f"{own}_{(copy := copy + 1)}"
            taken.add(name)
            if name != own:
                renamed.append(name)
            if kind in _MODELLED:
                circuit.elements.append(_read_element(dss, name))
            else:
                (circuit.controls if kind in _CONTROLS else refused).append(name)
    if refused:
        raise InputError(
            f"these elements are not modelled: {list_names(refused)}", "Remove them, or add `enabled=no`"
        )
    if renamed:
        circuit.notes.append(
            f"Elements that share a name all count, and are numbered: {list_names(renamed)}."
        )


def _read_element(dss: Any, name: str) -> Element:
    active = dss.CktElement
    terminals, conductors = active.NumTerminals(), active.NumConductors()
    size = terminals * conductors
    element = Element(
        name=name,
        phases=active.NumPhases(),
        buses=[bus.partition(".")[0] for bus in active.BusNames()],
        nodes=np.reshape(active.NodeOrder(), (terminals, conductors)).tolist(),
        opened=[[active.IsOpen(t + 1, c + 1) for c in range(conductors)] for t in range(terminals)],
        y_siemens=_complex(active.YPrim()).reshape(size, size),
        drawn_mva=complex(_complex(active.Powers()).sum()) / 1e3,
    )
    figures = element.figures
    figures.update({key: float(dss.Properties.Value(key)) for key in _FIGURES.get(element.kind, ())})
    if figures.get("normamps") == DEFAULT_AMPS:
        del figures["normamps"]
    if element.kind in ("transformer", "autotrans"):
        figures.update(_listed(dss, "taps", "tap") | _listed(dss, "kvs", "kv"))
    if element.kind == "autotrans":
        _join_series_winding(element, list(active.NodeRef()))
    if element.kind == "capacitor":
        figures.update(_listed(dss, "cuf", "cuf") | _listed(dss, "states", "state"))
        figures["numsteps"] = float(dss.Properties.Value("numsteps"))
    if element.kind == "line":
        per_unit = _KM.get(dss.Properties.Value("units").lower(), 0.0)
        figures["length_km"] = float(dss.Properties.Value("length")) * per_unit
    if element.kind in ("load", "generator", "pvsystem", "storage"):
        figures["delta"] = dss.Properties.Value("conn").lower() == "delta"
    if element.kind in ("vsource", "generator", "pvsystem", "storage"):
        element.kv, element.ka = _complex(active.Voltages()) / 1e3, _complex(active.Currents()) / 1e3
    if element.kind == "load":
        figures.update(_listed(dss, "zipv", "zipv"))
        scale = _load_scale(dss, element)
        figures["kw"] *= scale
        figures["kvar"] *= 1.0 if figures["model"] in _FIXED_KVAR else scale
        if dss.Solution.LoadModel() == _ADMITTANCE:
            figures["model"] = _CONSTANT_IMPEDANCE
    return element


def _join_series_winding(element: Element, engine_nodes: list[int]) -> None:
    """It ends on the second bus, though the engine lists those conductors with the first."""
    width, y = len(element.nodes[0]), element.y_siemens
    for k in range(element.phases, width):
        if engine_nodes[k] and engine_nodes[k] in engine_nodes[width:]:
            same = engine_nodes.index(engine_nodes[k], width)
            y[same] += y[k]
            y[:, same] += y[:, k]
            y[k] = y[:, k] = element.nodes[0][k] = 0


def _read_tap_changers(dss: Any, circuit: Circuit) -> None:
    elements, value = {element.name: element for element in circuit.elements}, dss.Properties.Value
    for name in _all_named(dss, "regcontrol"):
        dss.Circuit.SetActiveElement(f"regcontrol.{name}")
        own, winding = value("transformer").lower().rpartition(".")[2], int(value("tapwinding"))
        if not (element := elements.get(f"transformer.{own}")):
            is_auto = f"autotrans.{own}" in elements
            reason = "the tap of an `AutoTrans` is not modelled" if is_auto else OUT_OF_SERVICE
            circuit.fixed_devices.append(ListedDevice(TAPS, own, reason=reason))
            continue
        if (earlier := int(element.figures.get("tap_winding", winding - 1)) + 1) != winding:
            reason = "only the tap of a transformer's last RegControl is moved"
            circuit.fixed_devices.append(ListedDevice(TAPS, f"{own} (winding {earlier})", reason=reason))
        dss.Transformers.Name(own)
        dss.Transformers.Wdg(winding)
        low, high, count = dss.Transformers.MinTap(), dss.Transformers.MaxTap(), dss.Transformers.NumTaps()
        # Only a booster's series winding can have no turns.
        is_range = (
            count > 0 and high > low and (low > 0 or has_series_winding(element, unit_phasors(circuit)))
        )
        step = (high - low) / count if is_range else 0.0
        element.figures.update(tap_winding=winding - 1, min_tap=low, max_tap=high, tap_step=step)


def _all_named(dss: Any, kind: str) -> list[str]:
    """The elements of a class, the disabled ones included."""
    names = (name.partition(".") for name in dss.Circuit.AllElementNames())
    return [own for each, _, own in names if each.lower() == kind]


def _read_whole_banks(dss: Any, circuit: Circuit) -> None:
    """It switches them all on, so it comes last."""
    banks = [element for element in circuit.elements if element.kind == "capacitor"]
    enabled = {bank.name.partition(".")[2] for bank in banks}
    disabled = [name for name in _all_named(dss, "capacitor") if name not in enabled]
    circuit.fixed_devices += [ListedDevice(CAPACITORS, name, reason=OUT_OF_SERVICE) for name in disabled]
    if not banks:
        return
    for _ in dss.Capacitors:
        dss.Capacitors.States([1] * dss.Capacitors.NumSteps())
        for terminal in range(dss.CktElement.NumTerminals()):
            dss.CktElement.Close(terminal + 1, 0)
    dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)  # the command `buildy` leaves the banks as they were
    for bank, _ in zip(banks, each_enabled(dss, "capacitor"), strict=True):
        bank.all_on_siemens = _complex(dss.CktElement.YPrim()).reshape(bank.y_siemens.shape)


def _listed(dss: Any, key: str, stem: str) -> dict[str, float]:
    values = dss.Properties.Value(key).strip("[] ").replace(",", " ").split()
    return {f"{stem}{n}": float(value) for n, value in enumerate(values)}


def _load_scale(dss: Any, load: Element) -> float:
    """What `LoadMult` and growth multiply the active load's own figures by."""
    value, kva = dss.Properties.Value, math.hypot(load.figures["kw"], load.figures["kvar"])
    if not (dss.Solution.Year() and kva):
        return float(dss.Solution.LoadMult()) if value("status").lower() == "variable" else 1.0
    # The engine tells no load's growth, but the admittance that it gives each phase includes it.
    siemens = np.abs(np.triu(load.y_siemens, 1)).max()
    is_line_to_line = value("conn").lower() == "wye" and load.phases in (2, 3)
    rated_kv = float(value("kv")) / (math.sqrt(3) if is_line_to_line else 1.0)
    return float(1e3 * load.phases * siemens * rated_kv**2 / kva)


def _restore_three_phases(circuit: Circuit) -> None:
    """Under `CktModel=Positive` the engine triples the powers that it reports, and nothing else."""
    for element in circuit.elements:
        if element.phases > 1 and element.kind != "vsource":
            raise InputError(
                f"it has {element.phases} phases, but `Set CktModel=Positive` says that the model is one "
                "phase of three",
                "Remove that option, or give every element `phases=1`",
                place=element.name,
            )
        element.y_siemens = 3 * element.y_siemens
        element.all_on_siemens = None if element.all_on_siemens is None else 3 * element.all_on_siemens
        element.figures.update({key: 3 * v for key, v in element.figures.items() if key in _FOR_ONE_PHASE})
    circuit.is_one_phase_of_three = True
    circuit.notes.append("The model is one phase of three (CktModel=Positive), so its powers are tripled.")


def _complex(pairs: Any) -> Complexes:
    return np.array(pairs, float).view(complex)
