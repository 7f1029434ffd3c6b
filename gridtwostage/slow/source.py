"""The slots that training sees: the sampler's own, or with metering their estimates and narrowed limits."""

from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.problem.samples import Samples
from gridtwostage.uncertainty.metering.simulation import Simulation
from gridtwostage.uncertainty.samplers import Sampler


@dataclass(frozen=True, eq=False)
class SlotSource:
    sampler: Sampler
    balanced: bool = True
    simulation: Simulation | None = None
    # For an average promise: how far each true mean lies from the expected one, lowest and highest.
    mean_errors: Floats | None = None

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Samples, Records]:
        """The limits are None where they are the scenario's own."""
        samples = (self.sampler.draw_balanced if self.balanced else self.sampler.draw)(rng, count)
        if self.simulation is None:
            return samples, None
        estimate, _ = self.simulation.pair(samples, rng)
        if self.mean_errors is not None:
            monitored, band = (
                self.simulation.observer.scenario.monitored,
                self.simulation.observer.scenario.voltage.tight,
            )
            for name, edge, error in zip(
                ("tight_low", "tight_high"), band.squared, self.mean_errors, strict=True
            ):
                estimate.limits[name][:, monitored] = ((edge - estimate.offset - error) / estimate.scale)[
                    :, monitored
                ]
        return estimate.samples, estimate.limits
