"""A solved OpenDSS circuit as plain data, which the child process hands back."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridtwostage.arrays import Complexes
from gridtwostage.grid.fixed_devices import ListedDevice

DEFAULT_AMPS = 400.0  # what a line is rated at when the model gives no figure
PLACEHOLDER_AMPS = 1e5  # and from here on, a rating stands for none
FROZEN_CONTROLS = "Controls are frozen at the taps and states of OpenDSS's solution, but for the scheme local"


@dataclass
class Element:
    name: str  # class.name, in lower case
    phases: int
    buses: list[str]  # one for each terminal
    nodes: list[list[int]]  # for each terminal, the node of each conductor; 0 is earth
    opened: list[list[bool]]  # likewise
    y_siemens: Complexes  # the primitive admittance matrix, over all conductors of all terminals
    drawn_mva: complex  # in OpenDSS's own solution
    figures: dict[str, float] = field(default_factory=dict)  # the properties that the import needs
    all_on_siemens: Complexes | None = None  # a capacitor's `y_siemens` with every step on
    # For sources and generators, in the solution: each conductor's voltage, and the current into it.
    kv: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    ka: Complexes = field(default_factory=lambda: np.zeros(0, complex))

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def all_on(self) -> "Element":
        closed = [[False] * len(terminal) for terminal in self.opened]
        return (
            self
            if self.all_on_siemens is None
            else replace(self, y_siemens=self.all_on_siemens, opened=closed)
        )


@dataclass
class Circuit:
    voltage_kv: dict[str, dict[int, complex]]  # bus: node: voltage to earth
    base_kv: dict[str, float]  # line to neutral; 0 where the model sets none
    elements: list[Element]
    controls: list[str]
    notes: list[str]
    # The buses whose voltages are to their phases' centre, with that centre's to earth.
    floating: dict[str, complex] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    fixed_devices: list[ListedDevice] = field(default_factory=list)  # those that `elements` does not show
    is_one_phase_of_three: bool = False
    substation: str = ""  # once it is chosen

    def to_earth_kv(self, bus: str, node: int) -> complex:
        return self.voltage_kv[bus].get(node, 0j) + self.floating.get(bus, 0j) * (node in (1, 2, 3))

    def short_circuit_mva(self, element: Element) -> float:
        """What its largest admittance would draw at the voltage on its own conductor."""
        kv = [
            abs(self.voltage_kv[bus].get(node, 0))
            for bus, nodes in zip(element.buses, element.nodes, strict=True)
            for node in nodes
        ]
        return float(np.max(np.abs(np.diag(element.y_siemens)) * np.square(kv)))
