"""The linear Gaussian update by the meters' readings, and the spread that it leaves.

Covariances come from an ensemble of power flows around the plan's mean slot, so they need no formula for any
one kind of grid, and memory grows with buses times meters.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.problem.load_spread import HOUSE_SKEWNESS
from gridtwostage.problem.metering import MarginModel, Metering, MeterStatistics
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
# No model is exact, so meters correct at least this share of the impedances, whatever is declared.
_LEAST_MODEL_ERROR = 0.02
# Nor is any reading exact, in pu. Two meters at one place would else leave no solution.
_LEAST_NOISE_PU = 2e-5
# What the meters say of the impedances is trusted to within this many deviations.
_DOUBT_DEVIATIONS = 2.0
# The change of the impedances over which a slope is taken.
IMPEDANCE_STEP = 0.05
# By Cornish and Fisher's rule, a quantile of about two deviations moves by this share of itself for a
# skewness of 1. The rule is of first order, and holds up to the second share.
_PER_SKEWNESS, _MOST_SKEW = 0.27, 0.25
_TINY = 1e-30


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


@dataclass(frozen=True, eq=False)
class EstimatorGains:
    """Gains are meters × buses: what each reading's excess over the model adds to the estimate."""

    meters: list[int]
    load_mw: Floats
    load_mvar: Floats
    offset: Floats  # to the voltages, for the errors of the model and the source
    voltage: Floats  # all that it moves the voltages, through the loads too
    precision: Floats  # of the readings, but for an error of all the impedances together
    impedance_reach: float  # of that error, before any reading
    # Standard deviations left at each voltage.
    load_spread: Floats  # at the mean load
    skew: Floats  # (below, above): the factor on that for each side, since a household's load has one tail
    per_appliance_mw: Floats  # and the spread for one MW that some household is known to draw
    meter_spread: Floats
    source_spread: Floats
    line_spread: Floats  # for each line's error within ±1
    flow_spread: Floats  # of each line's MVA, at the mean load
    jump_spread: Floats | float  # see `Ensemble`

    def impedance_error(self, excess: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """The error of all the impedances that each row's readings show, and the most that it is off."""
        weights = slope @ self.precision
        information = (weights * slope).sum(axis=1, keepdims=True)
        variance = 1 / (information + self.impedance_reach**-2)
        doubt = variance * (1 / self.impedance_reach + _DOUBT_DEVIATIONS * np.sqrt(information))
        return variance * (weights * excess).sum(axis=1, keepdims=True), doubt


class ReadingCovariance(NamedTuple):
    """Of some meters' excess over the model, by its cause."""

    loads: Floats
    source: Floats
    common: Floats  # of all the impedances together
    rest: Floats  # of single lines, and the meters' noise

    @property
    def total(self) -> Floats:
        return self.loads + self.source + self.common + self.rest


def _model_errors(
    ensemble: Ensemble, learnt: MeterStatistics, metering: Metering
) -> tuple[Floats, Floats, float]:
    """One deviation of the source and of all the impedances, and the factor on each line's own error."""
    source, common = 2 * learnt.source_std_pu * ensemble.source, _impedance_reach(learnt) * ensemble.common
    return source, common, max(metering.impedance_error, _LEAST_MODEL_ERROR)


def _impedance_reach(learnt: MeterStatistics) -> float:
    return max(0.5 * (learnt.impedance[1] - learnt.impedance[0]), _LEAST_MODEL_ERROR)


def reading_covariance(
    ensemble: Ensemble, meters: list[int], learnt: MeterStatistics, metering: Metering, noise_pu: float
) -> ReadingCovariance:
    source, common, each_line = _model_errors(ensemble, learnt, metering)
    loads, lines = ensemble.readings[:, meters], each_line * ensemble.each_line[:, meters]
    noise = np.diag(np.square(ensemble.meters.noise(meters, max(noise_pu, _LEAST_NOISE_PU))))
    alike = (np.outer(own[meters], own[meters]) for own in (source, common))
    return ReadingCovariance(
        loads.T @ loads / len(loads), next(alike), next(alike), lines.T @ lines / len(loads) + noise
    )


def make_update(
    ensemble: Ensemble, meters: list[int], learnt: MeterStatistics, metering: Metering
) -> EstimatorGains:
    count, terminals = ensemble.flows[0].shape
    source, common, each_line = _model_errors(ensemble, learnt, metering)
    covariance = reading_covariance(ensemble, meters, learnt, metering, learnt.meter_error_pu)
    at_meters, inverse = ensemble.readings[:, meters].T / count, np.linalg.inv(covariance.total)
    by_model = each_line**2 * ensemble.each_line[:, meters].T @ ensemble.each_line[:, :terminals] / count
    by_model += sum(np.outer(own[meters], own[:terminals]) for own in (source, common))
    gain, through_loads = (
        inverse @ (at_meters @ ensemble.readings[:, :terminals] + by_model),
        inverse @ at_meters,
    )

    def left(errors: Floats) -> Floats:
        return np.sqrt(np.square(errors[:, :terminals] - errors[:, meters] @ gain).mean(axis=0))

    def flow_left(errors: Floats) -> Floats:
        own = through_loads @ errors
        unexplained = np.square(errors - ensemble.readings[:, meters] @ own).mean(axis=0)
        return np.sqrt(unexplained + (own * ((covariance.total - covariance.loads) @ own)).sum(axis=0))

    load_spread, skew, per_appliance_mw = (
        left(ensemble.readings),
        np.ones((2, terminals)),
        np.zeros(terminals),
    )
    if households := ensemble.households.shape[1]:
        # Among more houses than this the tails even out, and the ensemble could not tell them apart.
        if 2 * households < count:
            each = ensemble.households.T @ ensemble.readings / count
            cubes = np.power(each[:, :terminals] - each[:, meters] @ gain, 3).sum(axis=0)
            skewness = HOUSE_SKEWNESS * cubes / (load_spread**3 + _TINY)
            skew = 1 + np.outer([-1, 1], (_PER_SKEWNESS * skewness).clip(-_MOST_SKEW, _MOST_SKEW))
        per_appliance_mw = load_spread / (np.sqrt(ensemble.load_mw.var(axis=0).sum()) + _TINY)
    noise = ensemble.meters.noise(meters, learnt.meter_error_pu)
    # A source is taken to be at its set-point, until the meters have shown it to stray.
    strays = np.sqrt(1 - 1 / learnt.variance_factors[1])
    return EstimatorGains(
        meters,
        through_loads @ ensemble.load_mw,
        through_loads @ ensemble.load_mvar,
        inverse @ by_model,
        gain,
        np.asarray(np.linalg.inv(covariance.total - covariance.common), float),
        _impedance_reach(learnt),
        load_spread,
        skew,
        per_appliance_mw,
        np.sqrt(np.square(noise) @ np.square(gain)),
        left(strays * source[None]),
        left(ensemble.each_line),
        np.maximum(*map(flow_left, ensemble.flows)),
        ensemble.jump_spread,
    )
