"""One network as each model sees it: a balanced tree, a balanced mesh, or phase by phase."""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint, group_shares
from gridtwostage.grid.network import (
    Branch,
    Bus,
    LoopError,
    Network,
    PhasedElement,
    Tap,
    balanced_stepped_devices,
    build_feeder,
)
from gridtwostage.grid.nodal.build import build_nodal
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.nodal.sequences import balanced_branch, balanced_wiring, phase_wiring
from gridtwostage.grid.radial.feeder import RadialFeeder, tapped_line
from gridtwostage.grid.stepped_devices import TAPS
from gridtwostage.messages import list_names

# A source is held at its bus with this many times its own admittance, up to this in pu.
_HOLDING_FACTOR, _HOLDING_PU = 1e6, 1e9
_HELD: WeakKeyDictionary[NodalFeeder, NodalFeeder] = WeakKeyDictionary()


def balanced_feeder(network: Network, substation: str, *, file: str, source_pu: float) -> BaseFeeder:
    """A tree if the network is one."""
    lines = [line if len(line.phases) == 3 else balanced_branch(line) for line in network.branches]
    generators = [replace(unit, nodes=(), powers=()) for unit in network.generators]
    stepped_devices, fixed = balanced_stepped_devices(network)
    note = f"Only the model ac3 can move these taps, since what lies beside them stays: {list_names(fixed)}."
    notes = network.notes + [note] * bool(fixed)
    network = replace(
        network, branches=lines, generators=generators, stepped_devices=stepped_devices, notes=notes
    )
    facts: dict[str, object] = {"not_radial": network.not_radial}
    if not network.not_radial:
        try:
            return build_feeder(network, substation, file=file, source_pu=source_pu)
        except LoopError as error:
            facts = {"loop": error.buses}
    mesh = build_nodal(balanced_wiring(network, substation), substation, source_pu)
    return replace(mesh, import_facts=facts)


def phase_feeder(network: Network, substation: str, source_pu: float) -> NodalFeeder:
    return build_nodal(phase_wiring(network, substation), substation, source_pu)


def phases_or_reason(build: Callable[[], NodalFeeder]) -> NodalFeeder | str:
    """The balanced model of a network does not depend on that of its phases."""
    try:
        return build()
    except InputError as error:
        return reason(error)
    except (ArithmeticError, np.linalg.LinAlgError):
        return "an impedance is too large or too small for the model of the phases"


def reason(error: InputError) -> str:
    return ", ".join(filter(None, (error.place, error.cause)))


def with_other_view(feeder: BaseFeeder, network: Network) -> BaseFeeder:
    """With the model of `network`'s phases."""
    phased = phases_or_reason(lambda: phase_feeder(network, feeder.buses[0], feeder.source_pu))
    if isinstance(phased, str):
        return replace(feeder, other_view=phased)
    phased = replace(phased, import_facts=feeder.import_facts)
    if not phased.unbalanced:
        return replace(feeder, other_view=phased)
    note = (
        "The phases of this feeder differ, and the voltages and the voltage promise are for a balanced "
        "equivalent. A single phase can be far outside the bands. The model ac3 makes it for every phase."
    )
    facts = (feeder.import_facts or {}) | {"unbalanced": True}
    return replace(feeder, other_view=phased, import_facts=facts, notes=(note, *feeder.notes))


def with_phases(feeder: BaseFeeder) -> NodalFeeder:
    """For `ac3`. A feeder that says nothing of its phases has three equal ones."""
    if known := feeder.phased:
        return known if feeder.has_phases else replace(known, other_view=replace(feeder, other_view=None))
    if feeder.other_view or not feeder.radial or (feeder.import_facts or {}).get("unbalanced"):
        cause = feeder.other_view or "a result of a balanced model does not hold the phases"
        raise InputError(f"the model ac3 cannot be used: {cause}", "Use --model ac")
    phased = phase_feeder(_network_of(feeder.radial), feeder.buses[0], feeder.source_pu)
    return replace(phased, notes=feeder.notes, import_facts=feeder.import_facts, other_view=feeder)


def balanced(feeder: BaseFeeder, *, radial: bool = False) -> BaseFeeder:
    """For the other models. Only `ac` takes loops."""
    if feeder.has_phases:
        if not feeder.other_feeder:
            cause = feeder.other_view or "a result of ac3 does not hold one"
            raise InputError(f"the feeder has no balanced equivalent: {cause}", "Use --model ac3")
        feeder = replace(feeder.other_feeder, other_view=replace(feeder, other_view=None))
    if radial and not feeder.radial:
        if cause := (feeder.import_facts or {}).get("not_radial", ""):
            raise InputError(f"{cause}, which ldf and socp cannot model", "Use --model ac or --model ac3")
        loop = " - ".join((feeder.import_facts or {}).get("loop", ()))
        cause = f"the lines form a loop through buses {loop}, and ldf and socp need a radial feeder"
        raise InputError(cause, "Use --model ac or --model ac3, or open one of those lines")
    return feeder


def load_maps(old: BaseFeeder, new: BaseFeeder) -> tuple[csr_array, csr_array]:
    """From the loads of one model to those of another, for MW and for Mvar. A bus keeps its total."""
    buses = np.array([new.index.get(name, -1) for name in old.buses])[old.loads.bus]
    known = np.flatnonzero(buses >= 0)
    totals = csr_array((np.ones(len(known)), (buses[known], known)), shape=(len(new.buses), len(buses)))
    each, shape = np.arange(len(new.load_mw)), (len(new.load_mw), len(new.buses))
    mw, mvar = (
        csr_array((group_shares(nominal, new.loads.bus), (each, new.loads.bus)), shape=shape) @ totals
        for nominal in (new.load_mw, new.load_mvar)
    )
    return mw, mvar


def is_unbalanced(feeder: BaseFeeder) -> bool:
    return feeder.phased is not None and feeder.phased.unbalanced


def held_at_bus(feeder: NodalFeeder) -> NodalFeeder:
    """With the substation voltage at its bus, as the balanced models have it, and not behind the source."""
    if feeder not in _HELD:
        nodes = np.array(list(feeder.nodes.phases(0).values()))
        own = feeder.sources[nodes][:, nodes].toarray()
        ideal = np.linalg.lstsq(own, feeder.source_current[nodes])[0]
        ideal /= np.abs(ideal).mean()
        y = min(_HOLDING_FACTOR * np.abs(own).max(), _HOLDING_PU)
        # Only along the source's own sequence, so that the others keep their impedances.
        block = y * np.outer(ideal, ideal.conj()) / np.vdot(ideal, ideal)
        entries = block.ravel(), (nodes.repeat(len(nodes)), np.tile(nodes, len(nodes)))
        current = feeder.source_current.copy()
        current[nodes] = (own + block) @ ideal
        source = feeder.sources + csr_array(entries, shape=feeder.sources.shape)
        _HELD[feeder] = replace(feeder, sources=source, source_current=current, other_view=None)
    return _HELD[feeder]


def _network_of(feeder: RadialFeeder) -> Network:
    size, network = len(feeder), Network(generators=list(feeder.generators))
    xy = np.full((size, 2), np.nan) if feeder.xy is None else feeder.xy
    at_bus = (feeder.base_kv, feeder.load_mw, feeder.load_mvar, feeder.shunt_mw, feeder.shunt_mvar)
    for name, figures in zip(
        feeder.buses, np.column_stack([*at_bus, feeder.capacitor_mvar, xy]), strict=True
    ):
        network.buses[name] = Bus(*figures.tolist())
    length_km = np.zeros(size) if feeder.length_km is None else feeder.length_km
    lines = np.column_stack([feeder.r_pu, feeder.x_pu, feeder.ratio, feeder.limit_mva, length_km]).tolist()
    network.branches = [
        Branch(feeder.buses[feeder.parent[n]], feeder.buses[n], *lines[n]) for n in range(1, size)
    ]
    for stepped in feeder.stepped_devices:
        network.stepped_devices.append(stepped)
        if stepped.kind == TAPS:
            n = tapped_line(feeder, stepped)[0] - 1
            network.branches[n] = replace(network.branches[n], taps=(Tap(stepped.name),))
        else:
            network.phasing.capacitors.append(
                PhasedElement(stepped.name, ConnectionPoint(stepped.bus), 1j * stepped.saved)
            )
    return network
