"""Which units ignore their set-points, as their measured output shows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.messages import list_names
from gridtwostage.problem.scenario import Scenario

# An output further than this share of the unit's rating from every recent set-point ignores them. IEEE 1547
# asks inverters to measure their power to 5%.
_OFF_SHARE = 0.05
# A unit follows again once it is within this share of a set-point that moved it, in this many rows on end.
_ON_SHARE, _ON_ROWS = 0.015, 2
# A unit is named after it ignored this many rows, so that one which is only slow is not.
_NAMED_ROWS = 4
# A unit that is asked for nothing cannot show that it follows. It is trusted again after a night's rows.
_FORGOTTEN_ROWS = 3600


@dataclass
class Obedience:
    """Each array is (MW, Mvar) × fast units."""

    ignored_rows: Ints  # since the unit last followed; 0 for one that does
    followed_rows: Ints  # on end, of a unit that has ignored some
    rows_since: Ints  # it last ignored one
    own_output: Floats  # in that row

    @classmethod
    def of(cls, units: int) -> Self:
        ignored, followed, since = np.zeros((3, 2, units), np.int64)
        return cls(ignored, followed, since, np.zeros((2, units)))

    @property
    def ignores(self) -> Bools:
        return np.asarray(self.ignored_rows > 0)

    def named(self, scenario: Scenario) -> list[str]:
        """The units that have ignored their set-points for long enough to say so."""
        is_named = self.ignored_rows.max(axis=0) >= _NAMED_ROWS
        return [
            f"{unit.NOUN} {unit.name}"
            for unit, own in zip(scenario.fast_devices, is_named, strict=True)
            if own
        ]

    def observe(self, scenario: Scenario, sent: Floats, output: Floats) -> None:
        """`sent` holds the set-points that may be acting, each (MW, Mvar) × units. `output` may have NaN."""
        fast, units = scenario.fast, scenario.fast_devices
        circle = np.sqrt(np.maximum(np.square(fast.rating_mva) - np.square(output[0]), 0))
        room, due = np.minimum(fast.reactive_room(np.abs(output[0])), circle), sent.copy()
        due[:, 1] = np.clip(due[:, 1], -room, room)
        low, high, off = due.min(axis=0), due.max(axis=0), _OFF_SHARE * fast.rating_mva
        is_cap = [unit.MAY_FALL_SHORT for unit in units]
        low[0], high[0] = (
            np.where(is_cap, end(own[0], 0), own[0]) for end, own in ((np.minimum, low), (np.maximum, high))
        )
        ignored = (output < low - off) | (output > high + off)
        is_on = (np.abs(output - due) < _ON_SHARE * fast.rating_mva).any(axis=0)
        followed = is_on & (np.abs(output - self.own_output) > off)
        self.followed_rows = np.where(followed & self.ignores, self.followed_rows + 1, 0)
        self.rows_since = np.where(ignored, 0, self.rows_since + 1)
        is_trusted = (self.followed_rows >= _ON_ROWS) | (self.rows_since > _FORGOTTEN_ROWS)
        self.ignored_rows = np.where(is_trusted, 0, self.ignored_rows + ignored)
        self.own_output = np.where(ignored, output, self.own_output)


def ignoring_note(names: list[str]) -> str:
    verb = "ignores its set-points, by its" if len(names) == 1 else "ignore their set-points, by their"
    return f"{list_names(names)} {verb} measured output. The other units make up for that as far as they can"
