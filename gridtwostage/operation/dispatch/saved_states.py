"""Where `gts dispatch` keeps its devices' states, and which rows go on from them."""

import time
from collections.abc import Callable

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import GtsError
from gridtwostage.io.store.states import load_states, save_states
from gridtwostage.operation.dispatch.plan_source import PlanSource
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering.readout import DispatchState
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

    def times(
        self, scenario: Scenario, recent: DispatchState, seconds: list[float | None], then: float | None
    ) -> Floats | None:
        """The rows' times, by the clock if they are live and have none. The first ones take up the states.

        `then` is the time of a file's next row.
        """
        if not scenario.links_slots:
            return None
        if self.live:
            seconds = [time.time() if each is None else each for each in seconds]
        saved, self._saved, first = self._saved, None, seconds[0]
        # Rows from before the count are a look at the past, and must not set it back.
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

    def save(self, scenario: Scenario, recent: DispatchState) -> None:
        if not (self.is_kept and recent.tracker):
            return
        try:
            save_states(self.beside, scenario, recent.tracker)
        except (GtsError, OSError) as error:
            if "count" not in recent.told:
                recent.told.add("count")
                self.warn([f"the devices' count will not survive a restart: {error}"])
