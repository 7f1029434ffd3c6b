"""A plan of a balanced model, tried on each phase of a feeder that is not balanced."""

from dataclasses import dataclass, replace

from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.evaluation.verdict import Verdict, judge
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.views import held_at_bus, is_unbalanced, load_maps
from gridtwostage.problem.plan import Plan, on_other_feeder
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Distribution
from gridtwostage.problem.schemes import AC3

# Enough to tell a share of 5% from one of 7%. The power flow of every phase takes longer than the slot.
PHASE_SAMPLES = 1024


@dataclass(frozen=True)
class PhaseCheck:
    verdict: Verdict
    samples: int
    tight_violation_rate: float
    min_mean_voltage_pu: float
    max_mean_voltage_pu: float

    @property
    def misses(self) -> str:
        return "; ".join(miss.text for miss in self.verdict.misses)


class OnPhases:
    """The plan's z on the model of the phases. All the loads of a bus vary together."""

    def __init__(self, plan: Plan, phased: NodalFeeder) -> None:
        feeder = held_at_bus(phased)
        scenario = replace(
            plan.scenario, model=AC3.name, feeder=feeder, uncertainty=Distribution(), metering=None
        )
        self.plan, self._maps = on_other_feeder(plan, scenario), load_maps(plan.scenario.feeder, feeder)

    @classmethod
    def of(cls, plan: Plan) -> "OnPhases | None":
        """None if the plan's own model tells all."""
        feeder, on_some = (
            plan.scenario.feeder,
            any(len(each.phases) in (1, 2) for each in plan.scenario.connection_points),
        )
        if feeder.has_phases or not feeder.phased:
            return None
        return cls(plan, feeder.phased) if on_some or is_unbalanced(feeder) else None

    def spread(self, samples: Samples) -> Samples:
        return Samples(
            samples.solar_mw, samples.load_mw @ self._maps[0].T, samples.load_mvar @ self._maps[1].T
        )

    def conclude(self, found: Statistics) -> PhaseCheck:
        means = found.min_mean_voltage_pu, found.max_mean_voltage_pu
        return PhaseCheck(judge(self.plan, found), found.samples, found.tight_violation_rate, *means)
