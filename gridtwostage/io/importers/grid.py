"""What every importer fills in: a network that may still hold several trees and parallel branches."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.grid.base import Generator
from gridtwostage.grid.fixed_devices import ListedDevice
from gridtwostage.grid.network import Branch, Bus, Phasing, Tap
from gridtwostage.grid.stepped_devices import SteppedDevice
from gridtwostage.messages import list_names

NO_LIMIT = float("inf")


class NoEquivalent(InputError):
    """No balanced network behaves like this one, though a model of its phases may."""

    def __init__(self, cause: str, fix: str = "Remove it", *, place: str = "") -> None:
        super().__init__(cause, fix, place=place)


@dataclass(frozen=True)
class SeriesBranch:
    """An ideal transformer at `start`, then an impedance in per unit on 1 MVA and the base of `end`."""

    name: str
    start: str
    end: str
    z_pu: complex = 0j
    ratio: float = 1.0
    limit_mva: float = NO_LIMIT
    shift_degrees: float = 0.0  # no effect on a tree, but parallel branches must agree on it
    length_km: float = 0.0
    z0_pu: complex | None = None  # these three are as in `Branch`, for the link as the file has it
    by_current: bool = False
    taps: tuple[Tap, ...] = ()

    def reversed(self) -> "SeriesBranch":
        z_pu, ratio, shift = self.z_pu / self.ratio**2, 1 / self.ratio, -self.shift_degrees
        return replace(self, start=self.end, end=self.start, z_pu=z_pu, ratio=ratio, shift_degrees=shift)

    def as_branch(self) -> Branch:
        own = {name: value for name, value in vars(self).items() if name not in ("name", "z_pu")}
        return Branch(r_pu=self.z_pu.real, x_pu=self.z_pu.imag, **own)


@dataclass
class Grid:
    buses: dict[str, Bus] = field(default_factory=dict)
    links: list[SeriesBranch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    sources: dict[str, float] = field(default_factory=dict)  # bus: voltage in pu
    held_pu: dict[str, float] = field(default_factory=dict)  # generator: the voltage it holds
    shunt_load_mw: dict[str, float] = field(default_factory=dict)  # the part of `shunt_mw` that is no loss
    notes: list[str] = field(default_factory=list)
    phasing: Phasing | None = None
    stepped_devices: list[SteppedDevice] = field(default_factory=list)
    devices: list[ListedDevice] = field(
        default_factory=list
    )  # the regulators and banks that are not `switches`
    # By bus. Connected sources can be modelled only if they have angles.
    source_degrees: dict[str, float] = field(default_factory=dict)
    source_impedances: dict[str, list[tuple[complex, complex]]] = field(
        default_factory=dict
    )  # zero, negative
    star_points: list[str] = field(default_factory=list)  # see `BaseFeeder.star_points`
    no_phases: str = ""  # why what the file says of the phases cannot be used
    # Under `storage` and `inverter_mva`, what a scenario needs to take a generator over, by its name.
    unit_facts: dict[str, dict[str, Any]] = field(default_factory=dict)
    _remarks: dict[str, list[tuple[str, str | None]]] = field(default_factory=dict)

    def add_admittance(self, bus: str, y_pu: complex) -> None:
        """Line charging, leakage or a magnetising branch."""
        self.buses[bus].shunt_mw += y_pu.real
        self.buses[bus].shunt_mvar += y_pu.imag

    def add_shunt(self, bus: str, y_pu: complex) -> None:
        """A shunt that is a device of its own: a capacitor bank, a reactor or a resistive load."""
        self.add_admittance(bus, complex(y_pu.real, min(y_pu.imag, 0.0)))
        self.buses[bus].capacitor_mvar += max(y_pu.imag, 0.0)
        if abs(y_pu.real) > 1e-12 * abs(y_pu):  # below that it is rounding
            self.shunt_load_mw[bus] = self.shunt_load_mw.get(bus, 0.0) + y_pu.real

    def add_load(self, bus: str, s_mva: complex) -> None:
        self.buses[bus].load_mw += s_mva.real
        self.buses[bus].load_mvar += s_mva.imag

    def describe(self, generator: str, key: str, value: Any) -> None:
        if value:
            self.unit_facts.setdefault(key, {})[generator] = value

    def facts_of(self, generators: Iterable[Generator]) -> dict[str, Any]:
        names = {unit.name for unit in generators}
        kept = {key: {n: v for n, v in each.items() if n in names} for key, each in self.unit_facts.items()}
        return {key: each for key, each in kept.items() if each}

    def remark(self, sentence: str, element: str, bus: str | None = None) -> None:
        """Add `element` to the one note that begins with `sentence`, if `bus` ends up in the feeder."""
        self._remarks.setdefault(sentence, []).append((element, bus))

    def all_notes(self) -> list[str]:
        notes = list(self.notes)
        for sentence, elements in self._remarks.items():
            if names := [name for name, bus in elements if bus is None or bus in self.buses]:
                notes.append(f"{sentence}: {list_names(list(dict.fromkeys(names)))}.")
        return notes
