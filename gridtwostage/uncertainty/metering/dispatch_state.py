"""What `gts dispatch` carries from row to row, and from one plan to the next."""

from dataclasses import dataclass, field

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.fairness import LossAccount
from gridtwostage.uncertainty.metering.margin_feedback import MarginFeedback
from gridtwostage.uncertainty.metering.obedience import Obedience
from gridtwostage.uncertainty.metering.sun_headroom import SunHeadroom
from gridtwostage.uncertainty.metering.voltage_meters import MeterHistory
from gridtwostage.uncertainty.tracking import UNTIMED_SECONDS, Tracker

# After a gap of this many seconds, the last set-points and the last sun say nothing of the present.
_LONGEST_WAIT = 1800.0
# Rows that come faster than this are a file on a pipe, whose clock says nothing of the site's.
_SHORTEST_WAIT = 0.5
# Set-points are kept for a delay of up to this many rows.
_MOST_ROWS_LATE = 60


@dataclass
class DispatchState:
    seconds: float | None = None  # of the last row
    wait_seconds: float = UNTIMED_SECONDS  # before it
    sent: list[Floats] = field(default_factory=list)  # oldest first; each is (cap, Q) × units
    sun_headroom: SunHeadroom | None = None
    load_mw: float | None = None  # the last row's total
    appliances_mw: float = 0.0  # see `appliances_on`
    feedback: MarginFeedback | None = None
    obedience: Obedience | None = None
    account: LossAccount | None = None
    tracker: Tracker | None = None
    voltages: dict[tuple[int, ...], MeterHistory] = field(default_factory=dict)
    loads: dict[int, tuple[float, int]] = field(default_factory=dict)  # see `load_faults`
    notes: list[str] = field(default_factory=list)  # for the caller to show and clear
    told: set[object] = field(default_factory=set)

    def note(self, cause: object, text: str) -> None:
        """Once for each cause."""
        if cause not in self.told:
            self.told.add(cause)
            self.notes.append(text)

    def move_to(self, seconds: float | None) -> float:
        """Take up the next row, and say for how long it stands: after a gap, as long as the one before it."""
        if seconds is not None and self.seconds is not None:
            if not 0 <= (wait := seconds - self.seconds) <= max(_LONGEST_WAIT, 2 * self.wait_seconds):
                self.sent, self.sun_headroom, self.load_mw, self.appliances_mw = [], None, None, 0.0
            elif wait >= _SHORTEST_WAIT:
                self.wait_seconds = wait
        self.seconds = seconds
        return self.wait_seconds

    def rows_late(self, delay_seconds: float) -> int:
        """A row shows the effect of the set-points that were sent this many rows before it."""
        return int(np.clip(round(delay_seconds / self.wait_seconds), 1, _MOST_ROWS_LATE))

    def acting(self, delay_seconds: float) -> Floats | None:
        """The set-points that this row's units have, or None if none has reached them yet."""
        late = self.rows_late(delay_seconds)
        return self.sent[-late] if len(self.sent) >= late else None

    def send(self, set_points: Floats, delay_seconds: float) -> None:
        """One more than the delay is kept, since a unit may still be on its way from that."""
        self.sent = [*self.sent[-self.rows_late(delay_seconds) :], set_points]
