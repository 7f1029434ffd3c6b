"""A margin that the voltage meters move in every slot, by the paper's update (30).

A slot outside the tight band raises the margin by one step, and every slot lowers it by `aim` steps. So over
any T slots, the count outside is at most aim × T plus the steps by which the margin has grown. That holds
whatever the loads' distribution and the model's error, for the violations that the units could relieve.
"""

from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Bools, Floats

# About what a kettle does at the end of a street. Three or four steps cover a usual jump, and the margin
# then wanders by so little that it costs under 1% of the sun.
STEP_PU = 0.0008
# The long-run share of slots outside, as a share of α. The rest pays for the steps that a margin takes to
# grow, so that the promise also holds over a single hour.
AIM = 0.6


@dataclass
class MarginFeedback:
    """`margins_pu` is (below, above) × what α is promised for: the whole feeder, or each metered bus."""

    margins_pu: Floats
    could_hold: bool = True  # whether the last set-points could keep the narrowed band

    def given(self, outside: Bools) -> Floats:
        """The two margins for a slot whose readings show this."""
        return np.asarray((self.margins_pu + STEP_PU * (outside & self.could_hold)).max(axis=1))

    def settle(self, outside: Bools, can_hold: bool, binds: Bools, alpha: float, least_pu: Floats) -> None:
        """After the slot is solved. `binds` and `least_pu` have an entry for each side.

        Where no set-point keeps the band, a wider margin would only have to be worked off later. A margin
        falls below zero only while it holds a metered voltage back, since only then do the readings test it.
        """
        self.margins_pu += STEP_PU * (outside & self.could_hold & can_hold)
        least = np.minimum(self.margins_pu, np.where(binds, least_pu, 0.0)[:, None])
        falling = self.margins_pu > least
        fall = AIM * alpha * STEP_PU / np.maximum(falling.sum(axis=0), 1)
        self.margins_pu, self.could_hold = np.maximum(self.margins_pu - fall, least), can_hold
