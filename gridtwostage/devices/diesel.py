"""Diesel units."""

from dataclasses import dataclass

from gridtwostage.devices.roles import SlowEntry
from gridtwostage.grid.base import Connection, ConnectionPoint

DIESEL = "diesel"  # its part of z


@dataclass(frozen=True)
class DieselUnit:
    name: str
    bus: str
    min_mw: float
    max_mw: float
    cost_per_mwh: float
    cost_per_mw2h: float = 0.0
    phases: tuple[int, ...] = ()
    connection: Connection | None = None

    @property
    def slow_entry(self) -> SlowEntry:
        connection_point = ConnectionPoint(self.bus, self.phases, self.connection)
        return SlowEntry(
            DIESEL, self.min_mw, self.max_mw, self.cost_per_mwh, self.cost_per_mw2h, connection_point
        )
