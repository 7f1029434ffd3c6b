"""`curtailment: fair`: a unit's energy counts for more, the more of it the unit has lost.

The weights follow Gupta and Molzahn, arXiv 2404.00394. No weight is below 1, so a unit that affects no
binding limit is never curtailed for the sake of the others.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.clock import DAY, HOUR
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.unit_terms import NO_TERMS, plain_terms

# A unit's weight grows e-fold with this much more of its energy lost. A unit with twice the effect on a
# binding voltage then ends up losing 0.7 times this more.
_LOSS_PER_FOLD = 0.01
# The heaviest weight over the lightest. A unit with less than this share of the worst one's effect on a
# limit would lose much for little, and is left alone.
_WIDEST_WEIGHTS = 32.0
# A unit's last MW in a slot weighs this share more than its first, so that alike units share each slot.
_STEEPNESS = 1.0
# Free energy is still shared: it is worth at least this share of the price scale.
_LEAST_WORTH = 0.05
# Losses count half after this long, so the shares even out over about a day.
_HALF_LIFE_SECONDS = DAY
# The losses that the plan expects count as much as this many seconds at the full rating.
_PLAN_SECONDS = 180.0


def fair_terms(scenario: Scenario, lost_shares: Floats | None) -> Records:
    """For PV units that have lost these shares of their energy. Empty unless the scenario is fair."""
    if not scenario.is_fair:
        return NO_TERMS
    terms, solar, earned = plain_terms(scenario.fast), scenario.fast.solar, scenario.solar_earns
    lost = np.zeros(solar) if lost_shares is None else lost_shares
    least = max(lost.min(), lost.max() - _LOSS_PER_FOLD * np.log(_WIDEST_WEIGHTS))
    weights = np.exp(np.maximum(lost - least, 0) / _LOSS_PER_FOLD)
    # Where selling costs money, no weight may make it pay.
    worth = max(earned, _LEAST_WORTH * scenario.price_scale)
    worth = worth if earned >= 0 else -earned / (_WIDEST_WEIGHTS * (1 + _STEEPNESS))
    terms["price"][:solar], terms["steepness"][:solar] = worth * (weights - 1), worth * weights * _STEEPNESS
    return terms


@dataclass
class LossAccount:
    """For each PV unit, the energy that was available to it and the part that it lost. Both fade."""

    available_mwh: Floats
    lost_mwh: Floats

    @classmethod
    def empty(cls, units: int) -> Self:
        return cls(*np.zeros((2, units)))

    def add(self, available_mw: Floats, delivered_mw: Floats, seconds: float) -> None:
        """A unit whose output is not known counts for nothing."""
        kept, hours = 0.5 ** (seconds / _HALF_LIFE_SECONDS), np.isfinite(delivered_mw) * seconds / HOUR
        self.available_mwh = kept * self.available_mwh + hours * available_mw
        self.lost_mwh = kept * self.lost_mwh + hours * np.fmax(available_mw - delivered_mw, 0)

    def lost_shares(self, rating_mw: Floats, planned: Floats | None) -> Floats:
        start = rating_mw * _PLAN_SECONDS / HOUR
        return lost_share(
            self.available_mwh + start, self.lost_mwh + start * (0 if planned is None else planned)
        )


class RunningAccount(NamedTuple):
    """An account, and for how long each of the next rows stands."""

    losses: LossAccount
    seconds: Floats


def lost_share(available: Floats, lost: Floats) -> Floats:
    """A unit with no sun has lost nothing."""
    return np.divide(lost, available, out=np.zeros(len(lost)), where=available > 0).clip(0, 1)


def worst_unit_share(available: Floats, lost: Floats) -> float:
    """The least share of its available energy that any PV unit delivered."""
    return float(1 - lost_share(available, lost).max(initial=0.0))
