"""Where `gts dispatch` keeps what it carries from row to row, and which rows go on from that."""

import math
import time
from collections.abc import Callable

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import GtsError
from gridtwostage.io.store.dispatch_state import load_dispatch_state, save_dispatch_state
from gridtwostage.io.store.states import load_states, save_states
from gridtwostage.operation.dispatch.plan_source import PlanSource
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.dispatch_state import DispatchState
from gridtwostage.uncertainty.tracking import Tracker


class SavedStates:
    """In the state folder, or beside a plan that is dispatched live. A study of a file of rows keeps none."""

    def __init__(
        self, source: PlanSource, scenario: Scenario, live: bool, warn: Callable[[list[str]], None]
    ) -> None:
        self.beside = source.path.parent if source.follows else source.path
        self.live, self.warn, self.is_kept = live, warn, live or source.follows
        self._saved = load_states(self.beside, scenario) if self.is_kept else None
        self._followed: Scenario | None = None
        # A plan's own file has no feedback or account beside it, so that the same rows get the same answers.
        self._follows, self._is_first = source.follows, True
        self._keeps_recent = source.follows and (scenario.is_fair or (live and bool(scenario.metering)))
        self.recent = load_dispatch_state(self.beside, scenario) if self._keeps_recent else DispatchState()

    def times(self, scenario: Scenario, seconds: list[float | None], then: float | None) -> Floats | None:
        """The rows' times, by the clock if they are live and have none. The first ones take up the states.

        `then` is the time of a file's next row.
        """
        recent = self.recent
        if self.live and scenario.links_slots:
            seconds = [time.time() if each is None else each for each in seconds]
        first, is_first, self._is_first = seconds[0], self._is_first, False
        # Rows from before the count are a look at the past, and must not set it back.
        if is_first and not self.live and (first is None or first <= (recent.seconds or -math.inf)):
            self._keeps_recent = False
        if scenario.links_slots:
            saved, self._saved = self._saved, None
            self.is_kept &= first is not None and (self.live or not saved or first >= (saved.seconds or 0.0))
            if saved and self.is_kept and first is not None:
                saved.seconds = min(saved.seconds or first, first)
                recent.tracker = saved
            recent.tracker = recent.tracker or Tracker(scenario)
            if first is not None and scenario is not self._followed:
                self._followed = scenario
                recent.tracker.follow(scenario, first)
            recent.tracker.then = None if self.live else then or seconds[-1]
        return None if first is None else np.array(seconds, float)

    def save(self, scenario: Scenario) -> None:
        recent = self.recent
        # A new plan may bring fair curtailment to a stream that began without it.
        self._keeps_recent |= self._follows and self.live and scenario.is_fair
        try:
            if self.is_kept and recent.tracker:
                save_states(self.beside, scenario, recent.tracker)
            if self._keeps_recent and not self._is_first:
                save_dispatch_state(self.beside, scenario, recent)
        except (GtsError, OSError) as error:
            if "count" not in recent.told:
                recent.told.add("count")
                what = "devices' count" if recent.tracker else "feedback and the account of losses"
                self.warn([f"the {what} will not survive a restart: {error}"])
