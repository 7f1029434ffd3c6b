"""The positions that a replay records."""

from collections.abc import Mapping

import numpy as np

from gridtwostage.arrays import Ints
from gridtwostage.devices.switching import as_saved
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.scenario import Scenario


def saved_positions(scenario: Scenario) -> dict[str, int]:
    """Of every device as the file has it, by the keys of `Scenario.present`."""
    found = as_saved(scenario.feeder.stepped_devices)
    if step := scenario.voltage.substation_step_pu:
        found[SUBSTATION] = round((scenario.feeder.source_pu - 1) / step)
    return found


def position_rows(scenario: Scenario, present: Mapping[str, int], count: int) -> Ints:
    """For `count` slots, in the order of `saved_positions`."""
    row = np.array([present.get(key, saved) for key, saved in saved_positions(scenario).items()], np.int64)
    return np.broadcast_to(row, (count, len(row)))
