"""Power flows around the plan's mean slot, with the loads and the impedances drawn at random.

They give covariances with no formula for any one kind of grid, in memory that grows with buses times meters.
"""

from weakref import WeakKeyDictionary

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import LoadView, hidden_spread
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.statistics import jump_chance
from gridtwostage.uncertainty.samplers import Stream, generator

# The ensemble gives a spread within about 4%. Fitting its own noise costs little at this many for each meter.
_MEMBERS, _MEMBERS_PER_METER = 320, 16
# More than this would fill the memory. So many meters are much alike, and need fewer each.
_MOST_MEMBERS = 768
# The spread of the appliances' jumps only starts the feedback off, so a rough one will do.
_JUMP_MEMBERS = 64
# The change of the impedances over which a slope is taken.
IMPEDANCE_STEP = 0.05


class Ensemble:
    """Errors about the mean slot: members × loads, terminals, or all the numbers of `Meters`."""

    def __init__(self, plan: Plan, margin_model: MarginModel, view: LoadView) -> None:
        scenario, feeder = plan.scenario, plan.scenario.feeder
        self.meters, centre = meters_of(scenario), margin_model.meter_statistics.impedance_centre
        rng, spread = generator(scenario.seed, Stream.HIDDEN), hidden_spread(scenario, margin_model)
        count = int(np.clip(_MEMBERS_PER_METER * len(view.coverage.meters), _MEMBERS, _MOST_MEMBERS))
        weights = typical.weights(np.array([margin_model.sun_share]), np.ones(1))
        grid = typical.typical_slots(scenario, margin_model.load_level)
        mean = Samples(*(weights @ values for values in vars(grid).values()))
        p, q = weights @ margin_model.typical_mw, weights @ margin_model.typical_mvar

        def flow_of(loads: Samples, error: float = centre) -> PowerFlow:
            each = np.zeros(len(loads), np.int64)
            return typical.some_flow(plan, loads, p[each], q[each], error)

        deviates = _balanced_deviates(rng, count, len(feeder.load_mw))
        factors = spread.factors(deviates, heavy_tails=False)
        loads = view.with_hidden(mean[np.zeros(count, np.int64)], factors)
        base, flow = flow_of(mean), flow_of(loads)
        self.load_mw, self.load_mvar = loads.load_mw - mean.load_mw, loads.load_mvar - mean.load_mvar
        self.readings = self.meters.read(flow) - self.meters.read(base)
        self.flows = flow.p_mw - base.p_mw, flow.q_mvar - base.q_mvar
        # For a unit error of all the impedances together, and of each line's within ±1 on its own.
        longer = flow_of(mean, centre + IMPEDANCE_STEP)
        self.common = (self.meters.read(longer) - self.meters.read(base))[0] / IMPEDANCE_STEP
        terminals, errors = feeder.terminals, rng.uniform(-1, 1, (len(feeder.buses), count))
        rise = self.common[: len(feeder)] - self.common[terminals.upstream]
        self.each_line = self.meters.of_change(terminals.path_sum(rise[:, None] * errors[terminals.bus]).T)
        self.source = self.meters.of_change(np.ones((1, len(feeder))))[0]
        # The households' own deviates, and what their appliances do to each voltage while the set-points are
        # on their way.
        self.households = deviates[0][:, spread.is_small]
        self.jump_spread: Floats | float = 0.0
        if spread.is_small.any():
            own = np.where(spread.is_small, factors[:, :_JUMP_MEMBERS], 1.0)
            jumped = flow_of(Samples(mean.solar_mw, mean.load_mw * own[0], mean.load_mvar * own[1]))
            self.jump_spread = np.sqrt(
                2 * jump_chance(scenario) * np.square(jumped.v_squared - base.v_squared).mean(axis=0)
            )


def _balanced_deviates(rng: np.random.Generator, count: int, loads: int) -> Floats:
    """(P, Q) × members × loads. With more members than values, their covariance is exactly the identity."""
    drawn = rng.standard_normal((count, 2 * loads))
    if 2 * loads < count:
        drawn = np.linalg.qr(drawn)[0] * np.sqrt(count)
    return drawn.reshape(count, 2, loads).swapaxes(0, 1)


# The latest, with what it was made from, for as long as its scenario lives. Fitting κ and ν, the evaluation
# and the value of the meters all ask for the same one.
_LATEST: WeakKeyDictionary[Scenario, tuple[tuple[object, ...], Ensemble]] = WeakKeyDictionary()


def ensemble_of(plan: Plan, margin_model: MarginModel, view: LoadView) -> Ensemble:
    arrays = (each.tobytes() for each in (plan.z, margin_model.typical_mw, margin_model.typical_mvar))
    key = (
        view.coverage,
        margin_model.meter_statistics.impedance,
        margin_model.meter_statistics.load_spread_factor,
        margin_model.rows_are_truth,
        margin_model.load_level,
        margin_model.sun_share,
        *arrays,
    )
    if (latest := _LATEST.get(plan.scenario)) is None or latest[0] != key:
        del latest  # to free its memory first
        _LATEST.clear()
        latest = _LATEST[plan.scenario] = key, Ensemble(plan, margin_model, view)
    return latest[1]
