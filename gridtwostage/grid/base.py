"""What every model of a feeder has: its buses, its loads, and the terminals where limits apply."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.grid.stepped_devices import CAPACITORS, SteppedDevice

if TYPE_CHECKING:
    from gridtwostage.grid.nodal.feeder import NodalFeeder
    from gridtwostage.grid.radial.feeder import RadialFeeder

Connection = Literal["wye", "delta"]


class ConnectionPoint(NamedTuple):
    """Where a unit is connected. A balanced model reads only the bus."""

    bus: str
    phases: tuple[int, ...] = ()  # none for all that the bus has
    connection: Connection | None = None  # by default wye, and delta where nothing is earthed


@dataclass(frozen=True)
class Generator:
    """An existing generator with a fixed output, which `gts` does not dispatch."""

    name: str
    bus: str
    p_mw: float
    q_mvar: float = 0.0
    solar_rating_mw: float | None = None  # set for solar units, which a scenario may take over as `pv`
    # On a model of the phases: pairs of the bus's nodes, where 0 is earth, and MW and Mvar across each pair.
    nodes: tuple[int, ...] = ()
    powers: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Terminals:
    """A terminal is one voltage, and the conductor that feeds it. On a balanced tree it is a bus.

    Terminal 0 is the substation. Those from `own` on repeat a voltage, for a conductor that feeds none: a
    neutral, or one that closes a loop.
    """

    names: tuple[str, ...]
    own: int
    bus: Ints
    phase: Ints  # 0 on a balanced model
    upstream: Ints  # the terminal before it on the way from the substation
    line_start: Ints  # the bus that its conductor comes from; -1 if it has none
    line_share: Floats  # what its conductor may carry, as a share of the rating between the two buses

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.names[: self.own])}

    def path_sum(self, per_terminal: Floats) -> Floats:
        return path_sum(self.upstream, per_terminal)


def path_sum(parent: Ints, values: Floats) -> Floats:
    """For each node of a tree, the sum of `values` from the root to it. The nodes are their first axis."""
    total = np.zeros(np.shape(values))
    for n in range(1, len(parent)):
        total[n] = total[parent[n]] + values[n]
    return total


@dataclass(frozen=True, eq=False)
class Loads:
    """In the order of their buses. On a balanced model each bus has one."""

    bus: Ints
    names: tuple[str, ...] = ()  # empty for one that has none


def group_shares(nominal: Floats, group: Ints) -> Floats:
    """Each load's share of its group's total: by its nominal value, or evenly where those add up to 0."""
    total, size, count = (np.bincount(group, each, 1)[group] for each in (nominal, np.abs(nominal), None))
    return np.divide(nominal, total, out=1 / count, where=np.abs(total) > 1e-9 * size)


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseFeeder:
    """Bus 0 is the substation, and every bus comes after its parent. A loop's last line has no entry there.

    Per-unit values are on 1 MVA and the bus's own base voltage, so a per-unit power is a figure in MW.
    """

    buses: tuple[str, ...]
    parent: Ints  # -1 for the substation
    base_kv: Floats  # line to line
    shunt_mw: Floats  # consumed at 1 pu: iron losses, leakage
    shunt_mvar: Floats  # supplied at 1 pu: line charging less magnetising and reactors
    capacitor_mvar: Floats  # supplied at 1 pu by the banks that `capacitors: false` switches off
    limit_mva: Floats  # of each terminal's conductor, at the substation's end; infinite where there is none
    load_mw: Floats  # of each load
    load_mvar: Floats
    generators: tuple[Generator, ...] = ()
    stepped_devices: tuple[SteppedDevice, ...] = ()
    source_pu: float = 1.0  # the substation voltage that the file gives
    notes: tuple[str, ...] = ()  # what the importer approximated, to be shown as warnings
    import_facts: dict[str, Any] | None = None  # plain data from the importer, for `gts check`
    xy: Floats | None = None  # buses × 2, for the map; NaN where a bus has none
    length_km: Floats | None = None  # from each bus's parent
    # The same network with its phases if this model has none, and the reverse; or why that cannot be had.
    other_view: "BaseFeeder | str | None" = None

    if TYPE_CHECKING:

        @property
        def terminals(self) -> Terminals: ...

        @property
        def loads(self) -> Loads: ...

    def __len__(self) -> int:
        """The number of terminals."""
        return len(self.limit_mva)

    @property
    def radial(self) -> "RadialFeeder | None":
        """This feeder if it is a balanced tree, for what only that kind has."""
        return None

    @property
    def nodal(self) -> "NodalFeeder | None":
        """Likewise, if it is a network of nodes."""
        return None

    @property
    def has_phases(self) -> bool:
        return bool(self.terminals.phase[-1])

    @property
    def other_feeder(self) -> "BaseFeeder | None":
        return None if isinstance(self.other_view, str) else self.other_view

    @property
    def phased(self) -> "NodalFeeder | None":
        """The model of its phases: this feeder or its other view."""
        own = self if self.has_phases else self.other_feeder
        return own.nodal if own else None

    def check_connection(self, connection_point: ConnectionPoint) -> None:
        """Raises `InputError` if the bus lacks the phases that a unit is on."""

    def terminals_across(self, connection_point: ConnectionPoint) -> list[int]:
        """The voltages across a unit, or else those of the phases that it is on."""
        return self.terminals_at(connection_point.bus)

    def demand_columns(self, connection_points: tuple[ConnectionPoint, ...]) -> Ints:
        """The column of a power flow's demands that each unit's output comes off."""
        return np.array(
            [self.index[connection_point.bus] for connection_point in connection_points], np.int64
        )

    @property
    def star_points(self) -> tuple[str, ...]:
        """The buses inside three-winding transformers. Their voltages exist only in the model."""
        return tuple((self.import_facts or {}).get("star_points", ()))

    @cached_property
    def is_real(self) -> Bools:
        """For each voltage, whether it lies at a bus that is no star point."""
        inside = [self.index[bus] for bus in self.star_points]
        return ~np.isin(self.terminals.bus[: self.terminals.own], inside)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.buses)}

    @cached_property
    def generation(self) -> tuple[Floats, Floats]:
        """The existing generators' MW and Mvar at each bus."""
        p_mw, q_mvar = np.zeros((2, len(self.buses)))
        for unit in self.generators:
            p_mw[self.index[unit.bus]] += unit.p_mw
            q_mvar[self.index[unit.bus]] += unit.q_mvar
        return p_mw, q_mvar

    @cached_property
    def load_meters(self) -> tuple[tuple[str, ...], csr_array]:
        """The names that a column of load may have, and the loads of each: the buses, then single loads."""
        named = {name: n for n, name in enumerate(self.loads.names) if name and name not in self.index}
        meters = np.concatenate([self.loads.bus, len(self.buses) + np.arange(len(named))])
        loads = np.array([*range(len(self.load_mw)), *named.values()], np.int64)
        shape = len(self.buses) + len(named), len(self.load_mw)
        return (*self.buses, *named), csr_array((np.ones(len(loads)), (meters, loads)), shape=shape)

    def terminals_at(self, name: str) -> list[int]:
        """The voltages of a bus, or the one that is named with its phase, as in `671.1`."""
        terminals = self.terminals
        if name in terminals.index:
            return [terminals.index[name]]
        if name in self.index:
            return np.flatnonzero(terminals.bus[: terminals.own] == self.index[name]).tolist()
        bus, _, phase = name.rpartition(".")
        if not (bus and phase.isdecimal()):
            return []
        return [n for n in self.terminals_at(bus) if terminals.phase[n] in (0, int(phase))]

    def meter_name(self, terminal: int) -> str:
        """As a log's columns spell the terminal."""
        bus, phase = self.buses[self.terminals.bus[terminal]], self.terminals.phase[terminal]
        return f"{bus}_{phase}" if phase else bus

    def line_name(self, terminal: int) -> str:
        """The line that feeds a terminal, by its two ends."""
        return (
            f"{self.buses[self.terminals.line_start[terminal]]} - {self.buses[self.terminals.bus[terminal]]}"
        )

    @cached_property
    def lines(self) -> dict[str, list[int]]:
        """The terminals of each line's conductors. All that lies between two buses is one line."""
        found: dict[str, list[int]] = {}
        for terminal in np.flatnonzero(self.terminals.line_start >= 0).tolist():
            found.setdefault(self.line_name(terminal), []).append(terminal)
        return found

    def with_impedances(self, scale: float) -> Self:
        raise NotImplementedError

    def without_capacitors(self) -> Self:
        kept = tuple(stepped for stepped in self.stepped_devices if stepped.kind != CAPACITORS)
        return replace(self, capacitor_mvar=np.zeros(len(self.buses)), stepped_devices=kept)
