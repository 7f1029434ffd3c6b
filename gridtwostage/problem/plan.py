"""The plan that a scheme makes."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from gridtwostage.arrays import Floats, Records
from gridtwostage.devices.diesel import DIESEL
from gridtwostage.devices.roles import ENERGY_PRICE
from gridtwostage.devices.switching import known_position, position_key
from gridtwostage.grid.stepped_devices import SteppedKind
from gridtwostage.problem.decision import SUBSTATION
from gridtwostage.problem.fairness import fair_terms
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import MODELS, SCHEMES, GridModel, ModelName, Promise, SchemeName


@dataclass(frozen=True, eq=False)
class Plan:
    """z and the multipliers. Together they define the fast stage for any loads and solar power."""

    scenario: Scenario
    scheme: SchemeName
    model: ModelName  # of the fast stage
    z: Floats
    # Average schemes: the tight band's multipliers at each voltage, in cost per hour per pu².
    lower_multipliers: Floats
    upper_multipliers: Floats
    # Probabilistic schemes: ν, the most that a slot will pay per hour to stay in the tight band.
    violation_price: float = 0.0
    margin_model: MarginModel | None = None  # with metering
    # A cycle's: the share of slots that may leave the tight band by choice, and the slots of its period.
    allowance: tuple[float, float] | None = None
    # With `alpha_per: bus`: each bus's share of ν. A slot pays those of the buses that it would keep inside.
    bus_weights: Floats | None = None
    # With fair curtailment: the share of its energy that each PV unit is expected to lose.
    lost_shares: Floats | None = None

    @property
    def promise(self) -> Promise:
        return SCHEMES[self.scheme].promise

    @property
    def trains_z(self) -> bool:
        """Whether the scheme is one of the two that the baselines are compared with."""
        return SCHEMES[self.scheme].trains_z

    @property
    def grid_model(self) -> GridModel:
        return MODELS[self.model]

    @property
    def voltage_price(self) -> Floats:
        return self.upper_multipliers - self.lower_multipliers

    @property
    def unit_terms(self) -> Records:
        return fair_terms(self.scenario, self.lost_shares)

    @property
    def substation_voltage_pu(self) -> float:
        return float(np.sqrt(self.z[self.scenario.slow.substation]))

    @property
    def block_mw(self) -> float:
        return float(self.z[self.scenario.slow.block])

    @property
    def diesel_mw(self) -> dict[str, float]:
        outputs = self.z[self.scenario.slow.entries_of(DIESEL)].tolist()
        return {unit.name: p for unit, p in zip(self.scenario.diesel, outputs, strict=True)}

    @property
    def energy_prices(self) -> Floats:
        """What a MWh is worth to each scheduled device."""
        return self.z[self.scenario.slow.entries_of(ENERGY_PRICE)]

    def device_positions(self, kind: SteppedKind) -> dict[str, int]:
        """Of each real device of this kind that the plan moves."""
        stepped_devices = (
            (self.z[entry], self.scenario.feeder.stepped_devices[n])
            for entry, n in self.scenario.switched.items()
        )
        return {
            name: round(position) + offset
            for position, stepped in stepped_devices
            if stepped.kind == kind
            for name, offset in stepped.devices.items()
        }

    @property
    def positions(self) -> dict[str, int]:
        """The next period's `Scenario.present`, as far as the plan decides it."""
        space, kinds = self.scenario.slow, get_args(SteppedKind)
        found = {
            position_key(kind, name): at for kind in kinds for name, at in self.device_positions(kind).items()
        }
        if self.scenario.voltage.substation_step_pu:
            found[SUBSTATION] = round(space.as_steps(self.z)[space.substation])
        return found

    @property
    def switching_operations(self) -> int:
        """The steps from the present positions, over all devices."""
        return round(self.scenario.slow.devices @ self.scenario.slow.steps_taken(self.z))

    @property
    def slow_cost_per_hour(self) -> float:
        return self.scenario.slow.cost(self.z)


def on_other_feeder(plan: Plan, scenario: Scenario) -> Plan:
    """The same decisions for another model of the feeder, with no multipliers yet."""
    z, zeros, positions = (
        scenario.slow.idle,
        np.zeros(len(scenario.feeder)),
        plan.scenario.present | plan.positions,
    )
    shared = len(z) - len(scenario.switched)
    z[:shared] = plan.z[:shared]
    for entry, n in scenario.switched.items():
        known = known_position(scenario.feeder.stepped_devices[n], positions)
        z[entry] = z[entry] if known is None else known
    return replace(plan, scenario=scenario, z=z, lower_multipliers=zeros, upper_multipliers=zeros)
