"""The scheme `local` on samples that have no order."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridtwostage.arrays import Floats, Ints
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedKind
from gridtwostage.local.plan import unswitched
from gridtwostage.local.simulation import LocalControls
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples


@dataclass(frozen=True)
class LocalSwitching:
    # Where the mean slot leaves each device.
    taps: dict[str, int]
    capacitors: dict[str, int]
    # From the present positions to there, and on average from there to a sample's.
    operations: float


class LocalOutcome(NamedTuple):
    p_mw: Floats
    flow: PowerFlow
    operations: Ints
    wear_per_hour: Floats


class LocalTrial:
    """Each sample stands for one period, which pays for its steps as a plan's does."""

    def __init__(self, plan: Plan, mean: Samples, error: float) -> None:
        scenario, self._error = unswitched(plan.scenario), error
        self.plan = replace(plan, scenario=scenario, z=plan.z[: len(scenario.slow)])
        self._wear = plan.scenario.cost_per_step * 60 / scenario.operation.period_minutes
        self._memory, self._at_mean = LocalControls(scenario, self.plan.z, error).settled(mean)

    def on(self, samples: Samples) -> LocalOutcome:
        controls = LocalControls(self.plan.scenario, self.plan.z, self._error)
        history = controls.settle_each(self._memory, samples)
        operations = history.operations + self._at_mean.operations
        return LocalOutcome(
            history.p_mw, controls.power_flow(samples, history), operations, self._wear * operations
        )

    def conclude(self, operations: float) -> LocalSwitching:
        stepped_devices = list(
            zip(self.plan.scenario.feeder.stepped_devices, self._at_mean.positions[0], strict=True)
        )

        def positions(kind: SteppedKind) -> dict[str, int]:
            return {
                name: (stepped.position if np.isnan(position) else int(position)) + offset
                for stepped, position in stepped_devices
                if stepped.kind == kind
                for name, offset in stepped.devices.items()
            }

        return LocalSwitching(positions(TAPS), positions(CAPACITORS), operations)
