"""The scheme `local` as a cell of a comparison. It trains nothing."""

from dataclasses import replace

from gridtwostage.local.plan import local_plan, unswitched
from gridtwostage.local.simulation import LocalControls
from gridtwostage.problem.scenario import Scenario
from gridtwostage.slow.margins import first_margin_model
from gridtwostage.slow.training import Training
from gridtwostage.uncertainty.samplers import training_sampler


def local_training(scenario: Scenario) -> Training:
    """Its z has the present positions. Its margin model only draws the true state that other schemes meet."""
    sampler, z = training_sampler(scenario), scenario.slow.idle
    plan = local_plan(unswitched(scenario), sampler.mean())
    z[: len(plan.z)] = plan.z
    margin_model = first_margin_model(scenario, sampler) if scenario.metering else None
    return Training(
        replace(plan, scenario=scenario, z=z, margin_model=margin_model), "no_training", 0, 0.0, plan.model
    )


def local_warnings(scenario: Scenario) -> list[str]:
    """The controls that are not followed."""
    own = unswitched(scenario)
    return [f"Under local control, {remark}" for remark in LocalControls(own, own.slow.idle).remarks]
