"""The monitored voltages."""

import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.problem.scenario import Band, Scenario
from tests.support import shipped, with_algorithm, with_voltage


class WithoutSolarBuses(Scenario):
    @property
    def monitored(self):
        return np.flatnonzero(self.feeder.terminals.path_sum(self.feeder.r_pu) < 0.005)[1:]


@pytest.mark.parametrize("scheme", ["ada", "pda"])
def test_only_the_monitored_voltages_are_held_to_the_bands(scheme):
    whole = with_algorithm(
        with_voltage(shipped("scenario1"), tight=Band(0.99, 1.01)), iterations=4096, eval_samples=2000
    )
    scenario = WithoutSolarBuses(**{name: getattr(whole, name) for name in Scenario.__dataclass_fields__})
    result = gts.run(scenario, scheme)
    means = result.evaluation.on_model.buses.mean_pu
    assert result.verdict.kept
    assert means[scenario.monitored].max() < 1.0105
    assert means[scenario.pv_buses].max() > 1.015
