"""How far each model is from OpenDSS's own unbalanced solution."""

from dataclasses import replace

import numpy as np

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.flow import nominal_flow
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.io.importers.opendss.circuit import Circuit
from gridtwostage.io.importers.opendss.two_port import unit_phasors

_LOSSY = ("line", "transformer")
# Twice the loosest tolerance that the engine is run to.
_AGREEMENT_PU = 2e-4


def with_agreement(feeder: NodalFeeder, circuit: Circuit) -> NodalFeeder:
    """The model of the phases should be the engine's own, so any distance is something not followed."""
    places, nodes, terminal_maps = feeder.terminals, feeder.nodes, feeder.terminal_maps
    solved = zip(nodes.bus.tolist(), nodes.number.tolist(), strict=True)
    kv = np.array([*(circuit.to_earth_kv(feeder.buses[bus], number) for bus, number in solved), 0j])
    theirs = np.abs(kv[terminal_maps.across[:, 0]] - kv[terminal_maps.across[:, 1]]) * np.sqrt(
        3 * terminal_maps.gain
    )
    errors = np.abs(nominal_flow(feeder).voltage_pu[0] - theirs / feeder.base_kv[places.bus])[1:]
    if not np.isfinite(errors).all():
        return replace(
            feeder, notes=("The model of the phases has no power flow at nominal load.", *feeder.notes)
        )
    error, node = float(errors.max()), places.names[1 + errors.argmax()]
    note = f"At nominal load the voltages differ from OpenDSS's own by up to {error:.4f} pu (node {node})."
    facts = {"opendss": {"max_voltage_error_pu": error, "max_voltage_error_node": node}}
    notes = (note,) * (error > _AGREEMENT_PU) + feeder.notes
    return replace(feeder, notes=notes, import_facts=(feeder.import_facts or {}) | facts)


def with_comparison(feeder: BaseFeeder, circuit: Circuit) -> BaseFeeder:
    flow = nominal_flow(feeder)
    if not flow.converged[0]:
        note = "The balanced equivalent has no power flow at nominal load, with every load at constant power."
        return replace(feeder, notes=(*feeder.notes, note))
    phasors = unit_phasors(circuit)
    node_pu, node_error, mean_error = {}, {}, {}
    for bus, base_kv, ours in zip(feeder.buses, feeder.base_kv, flow.voltage_pu[0], strict=False):
        theirs = {f"{bus}.{n}": abs(circuit.voltage_kv[bus][n]) * np.sqrt(3) / base_kv for n in phasors[bus]}
        node_pu.update({node: float(voltage) for node, voltage in theirs.items()})
        node_error.update({node: float(abs(voltage - ours)) for node, voltage in theirs.items()})
        mean_error[bus] = float(abs(np.mean(list(theirs.values())) - ours))
    inside = [element for element in circuit.elements if any(bus in feeder.index for bus in element.buses)]
    in_series = [e for e in inside if e.kind in _LOSSY or (e.kind != "vsource" and len(set(e.buses)) > 1)]
    lowest, highest = min(node_pu, key=node_pu.__getitem__), max(node_pu, key=node_pu.__getitem__)
    worst_node, worst_bus = (max(errors, key=errors.__getitem__) for errors in (node_error, mean_error))
    facts = {
        "max_voltage_error_pu": node_error[worst_node],
        "max_voltage_error_node": worst_node,
        "max_phase_mean_error_pu": mean_error[worst_bus],
        "max_phase_mean_error_bus": worst_bus,
        "min_voltage_pu": node_pu[lowest],
        "min_voltage_node": lowest,
        "max_voltage_pu": node_pu[highest],
        "max_voltage_node": highest,
        "served_load_mw": float(sum(e.drawn_mva.real for e in inside if e.kind == "load")),
        "losses_kw": 1e3 * sum(element.drawn_mva.real for element in in_series),
    }
    note = (
        "The feeder is a balanced equivalent of the OpenDSS model, and the voltage promise is for the "
        f"equivalent. At nominal load a single phase is up to {node_error[worst_node]:.4f} pu away from it "
        f"(node {worst_node}). The model ac3 makes it for every phase."
    )
    import_facts = (feeder.import_facts or {}) | {"opendss": facts}
    return replace(feeder, notes=(note, *feeder.notes), import_facts=import_facts)
