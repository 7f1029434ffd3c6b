"""The settings of a regulator's or a capacitor bank's own control, in its model's volts and amps."""

from dataclasses import dataclass
from typing import Literal

Pick = int | Literal["avg", "max", "min"]  # one phase, counted from 0, or a figure over all


@dataclass(frozen=True)
class Voltmeter:
    """Each phase's voltage lies between two of the bus's nodes, where 0 is earth."""

    bus: str
    starts: tuple[int, ...]
    ends: tuple[int, ...]
    ratio: float
    pick: Pick = 0


@dataclass(frozen=True)
class Ammeter:
    """The currents into one terminal of a line or a transformer."""

    bus: str
    nodes: tuple[int, ...]  # of the terminal's conductors, the phases first
    phases: int
    other_bus: str
    parallel: int  # the phases between the two buses, which share a balanced model's flow
    transformer: str  # its name, or empty for a line
    # The terminal's rows of the element's admittance in siemens, and the bus and node of each column.
    real: tuple[float, ...]
    imaginary: tuple[float, ...]
    column_buses: tuple[str, ...]
    column_nodes: tuple[int, ...]
    ratio: float
    pick: Pick = 0


@dataclass(frozen=True)
class RegulatorSetting:
    """On the voltmeter's secondary. The line drop is that at one unit of the ammeter's."""

    volts: float
    band_volts: float
    r_volts: float = 0.0
    x_volts: float = 0.0
    z_volts: float = 0.0  # by the current's size alone, in place of the other two


@dataclass(frozen=True)
class Reversal:
    """What a regulator does while power flows back through it."""

    action: Literal["reverse", "cogen", "neutral"]
    target: RegulatorSetting
    threshold_kw: float
    delay_seconds: float


@dataclass(frozen=True)
class TapControl:
    winding: Voltmeter
    remote: Voltmeter | None  # held in place of the winding's voltage
    ammeter: Ammeter | None  # for the line drop and the reversal
    target: RegulatorSetting
    step: float  # of the tap, in pu
    volts_per_step: float  # negative where the tap is on another winding
    delay_seconds: float
    tap_delay_seconds: float  # between the steps of one run
    inverse_time: bool = False
    limit_volts: float | None = None  # at the winding
    reversal: Reversal | None = None


@dataclass(frozen=True)
class BankControl:
    quantity: Literal["voltage", "kvar", "current"]
    on: float
    off: float
    voltmeter: Voltmeter
    ammeter: Ammeter | None
    on_delay_seconds: float
    off_delay_seconds: float
    dead_seconds: float  # for the bank to discharge before it goes on again
    override_volts: tuple[float, float] | None = None  # on below the first, and off above the second


@dataclass(frozen=True)
class FixedPosition:
    """The device stays where it is."""

    reason: str = ""  # why its control is not followed; empty if the model locks it


Control = TapControl | BankControl | FixedPosition
