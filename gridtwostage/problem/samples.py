"""Loads and available solar power: the paper's ξ."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Bools, Floats, Ints

Rows = slice | Ints | Bools


@dataclass(frozen=True, eq=False)
class Samples:
    """One row per slot. Solar has a column per PV unit, and the loads one per bus, or on ac3 per load."""

    solar_mw: Floats
    load_mw: Floats
    load_mvar: Floats

    def __len__(self) -> int:
        return len(self.load_mw)

    def __getitem__(self, rows: Rows) -> "Samples":
        return Samples(self.solar_mw[rows], self.load_mw[rows], self.load_mvar[rows])


@dataclass(frozen=True, eq=False)
class Measurements:
    """Rows as they were measured, with the linear maps that spread their columns over units and buses.

    A log of three totals stays three columns wide, however large the feeder.
    """

    columns: tuple[str, ...]  # canonical names, such as `load_total_mw`
    values: Floats  # rows × columns, in MW and Mvar
    to_solar: csr_array  # PV units × columns
    to_load_mw: csr_array  # loads × columns
    to_load_mvar: csr_array
    seconds: Floats | None = None  # each row's time since 1970 in UTC
    source: str = ""
    notes: tuple[str, ...] = ()  # what the reader skipped or clipped, to be shown as warnings
    sensors: tuple[str, ...] = ()  # canonical names, such as `pv_roof_mw` and `voltage_44_pu`
    readings: Floats = field(default_factory=lambda: np.empty((0, 0)))  # rows × sensors; NaN for a gap
    from_import: tuple[str, ...] = ()  # the totals that were worked out from the net import, losses and all

    def __post_init__(self) -> None:
        if not self.sensors:
            object.__setattr__(self, "readings", np.empty((len(self.values), 0)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Rows) -> "Measurements":
        seconds = None if self.seconds is None else self.seconds[rows]
        return replace(self, values=self.values[rows], seconds=seconds, readings=self.readings[rows])

    def totals(self) -> Floats:
        """Rows × (load, sun), in MW."""
        found = self.values @ np.column_stack([self.to_load_mw.sum(axis=0), self.to_solar.sum(axis=0)])
        return np.maximum(found, [-np.inf, 0.0])

    def spread(self, values: Floats | None = None) -> Samples:
        """The samples for `values`, which has these columns, or else for every row."""
        columns = (self.values if values is None else values).T
        solar, p, q = (
            np.ascontiguousarray((weights @ columns).T)
            for weights in (self.to_solar, self.to_load_mw, self.to_load_mvar)
        )
        return Samples(np.maximum(solar, 0.0), p, q)


def phase_column(phase: int, measure: str) -> str:
    """Of the meter at the head of the feeder. Phases count from 1."""
    return f"import_{phase}_{measure}"
