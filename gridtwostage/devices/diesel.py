"""Diesel units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DieselUnit:
    name: str
    bus: str
    min_mw: float
    max_mw: float
    cost_per_mwh: float
    cost_per_mw2h: float = 0.0
