"""The grid connection: its limits on export and import, and the demand charge."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import asdict, dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from gridtwostage.arrays import Records, record_type, records
from gridtwostage.compiled.jit import inner

# A plan with no schedule stands for a whole month of this many hours, over which a peak's charge is spread.
_MONTH_HOURS = 730.0
# A slot pays up to this many price scales to hold the peak. That is more than stored energy is worth,
# and less than the bands are.
_DEFENCE_PRICE = 6.5
# A limit counts as broken beyond this share of the power scale. The solver aims twice as far inside.
IMPORT_LEEWAY = 1e-5
# What one slot knows of the connection. `min_mw` and `max_mw` bound the import. Each MWh above `peak_mw`
# steers by `peak_price`, of which `peak_cost` is a true cost. See `fast.grid_rules` for the modes.
CONNECTION = record_type("min_mw max_mw peak_mw peak_price peak_cost leeway_mw", "mode has_rules")
ANY_FLOW, NEITHER, EXPORTING, IMPORTING = range(4)
CONNECTION_KEY = "grid_connection"


@dataclass(frozen=True)
class DemandCharge:
    """On the calendar month's highest mean import, over intervals that follow the site's clocks."""

    per_mw: float
    minutes: float = 15.0
    peak_so_far_mw: float = 0.0
    reserve_minutes: float = 60.0  # of each battery's power, kept back from trade for an unforeseen load


class LimitChange(NamedTuple):
    """The limits from one time on, in MW. None is no limit."""

    seconds: float
    export_mw: float | None
    import_mw: float | None


@dataclass(frozen=True)
class GridConnection:
    """The scenario's `grid_connection` block, and what a cycle adds to it."""

    export_limit_mw: float | None = None
    import_limit_mw: float | None = None
    demand_charge: DemandCharge | None = None
    changes: tuple[LimitChange, ...] = ()  # a cycle's: for the day from its period's start on
    peak: dict[str, Any] | None = None  # as of then; see `uncertainty.peak`
    peak_target_mw: float | None = None  # the mean import that the period is to keep to

    def __bool__(self) -> bool:
        return any(vars(self).values()) or 0 in (self.export_limit_mw, self.import_limit_mw)

    @property
    def has_limits(self) -> bool:
        return self.bounds(-math.inf, math.inf) != (-math.inf, math.inf)

    def bounds(self, start: float, stop: float) -> tuple[float, float]:
        """The least and the most import that the limits allow all through that time."""
        first = max(bisect_right(self.changes, start, key=itemgetter(0)) - 1, 0)
        each = self.changes[first : max(bisect_left(self.changes, stop, key=itemgetter(0)), first + 1)]
        limits = [own[1:] for own in each] or [(self.export_limit_mw, self.import_limit_mw)]
        exported, imported = (
            min(math.inf if mw is None else mw for mw in side) for side in zip(*limits, strict=True)
        )
        return -exported, imported

    def period_bounds(self, period_seconds: float) -> tuple[float, float]:
        start = self.changes[0].seconds if self.changes else 0.0
        return self.bounds(start, start + period_seconds)

    @property
    def peak_cost_per_mwh(self) -> float:
        """Of a slot's import above the peak so far. A cycle's charge falls on no single slot."""
        return self.demand_charge.per_mw / _MONTH_HOURS if self.demand_charge and not self.changes else 0.0

    def defence_price(self, price_scale: float) -> float:
        """Per MWh that would raise an interval's mean above the peak."""
        charge = self.demand_charge
        return min(60 * charge.per_mw / charge.minutes, _DEFENCE_PRICE * price_scale) if charge else 0.0

    def in_slot(self, period_seconds: float, price_scale: float, power_scale_mw: float) -> Records:
        """One record of CONNECTION, for slots with no time."""
        found, charge = records(1, CONNECTION), self.demand_charge
        found.min_mw, found.max_mw = self.period_bounds(period_seconds)
        found.leeway_mw = IMPORT_LEEWAY * power_scale_mw
        found.peak_mw = math.inf
        if charge and not self.changes:
            found.peak_mw, found.peak_price = charge.peak_so_far_mw, self.peak_cost_per_mwh
            found.peak_cost = self.peak_cost_per_mwh
        elif self.peak_target_mw is not None:
            found.peak_mw, found.peak_price = self.peak_target_mw, self.defence_price(price_scale)
        return np.asarray(found)

    def as_block(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_block(cls, block: dict[str, Any]) -> Self:
        charge, changes = block.get("demand_charge"), tuple(map(LimitChange._make, block.get("changes", ())))
        return replace(cls(**block), demand_charge=charge and DemandCharge(**charge), changes=changes)


@inner
def import_excess(import_mw: Any, min_mw: Any, max_mw: Any, power_scale_mw: float) -> Any:
    """How far the import lies outside these bounds, as a share of the power scale. Negative inside."""
    return np.maximum(min_mw - import_mw, import_mw - max_mw) / power_scale_mw - IMPORT_LEEWAY
