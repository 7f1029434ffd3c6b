"""A solved circuit as a feeder: its balanced equivalent, with the model of its phases as the twin."""

from dataclasses import replace
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.nodal.build import build_nodal
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.views import phases_or_reason, reason
from gridtwostage.io.importers.assemble import assemble
from gridtwostage.io.importers.grid import Grid, NoEquivalent
from gridtwostage.io.importers.opendss.circuit import Circuit
from gridtwostage.io.importers.opendss.comparison import with_agreement, with_comparison
from gridtwostage.io.importers.opendss.loops import refuse_parted_phases
from gridtwostage.io.importers.opendss.reduction import reduce_circuit
from gridtwostage.io.importers.opendss.wiring import circuit_wiring, source_pu
from gridtwostage.io.importers.sources import choose_source, following_note


def both_models(circuit: Circuit, substation: str | None, path: Path) -> BaseFeeder:
    """The model of the phases alone, where there is no equivalent."""
    try:
        equivalent = assemble(
            reduce_circuit(circuit), substation, path, other_view=circuit.is_one_phase_of_three
        )
        refuse_parted_phases((equivalent.import_facts or {}).get("loop", []), circuit)
    except NoEquivalent as error:
        if circuit.is_one_phase_of_three:
            raise
        return replace(_phases(circuit, substation), other_view=reason(error))
    if circuit.is_one_phase_of_three:
        return with_comparison(equivalent, circuit)
    phased = phases_or_reason(lambda: _phases(circuit, equivalent.buses[0]))
    if isinstance(phased, str):
        return with_comparison(replace(equivalent, other_view=phased), circuit)
    facts = (equivalent.import_facts or {}) | {"unbalanced": phased.unbalanced}
    return with_comparison(replace(equivalent, other_view=phased, import_facts=facts), circuit)


def _phases(circuit: Circuit, substation: str | None) -> NodalFeeder:
    sources = dict.fromkeys((each.buses[0] for each in circuit.elements if each.kind == "vsource"), 1.0)
    circuit.substation = choose_source(Grid(sources=sources), substation or next(iter(sources), None))
    if not 0.1 <= (level := source_pu(circuit)) <= 2:
        raise InputError(f"the source's set-point is {level:g} pu", "Give it in per unit, near 1")
    remarks = Grid(notes=list(circuit.notes))
    feeder = build_nodal(circuit_wiring(circuit, remarks), circuit.substation, level)
    if substation is None and any(bus not in feeder.index for bus in sources):
        choose_source(Grid(sources=sources), None)
    notes = list(feeder.notes)
    if others := [bus for bus in sources if bus in feeder.index and bus != circuit.substation]:
        notes.append(following_note(others))
    banks = {each.buses[0] for each in circuit.elements if each.kind in ("capacitor", "reactor")}
    drawn = {
        bus: float(mw)
        for bus in banks & feeder.index.keys()
        if (mw := feeder.shunt_mw[feeder.index[bus]]) > 1e-9
    }
    facts = {"shunt_load_mw": drawn} | remarks.facts_of(feeder.generators)
    return with_agreement(replace(feeder, notes=tuple(notes), import_facts=facts), circuit)
