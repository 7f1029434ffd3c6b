"""The linear Gaussian update by voltage meters, and the spread that it leaves.

Covariances come from an ensemble of power flows around the plan's mean slot, so they need no formula for any
one kind of grid, and memory grows with buses times meters.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.metering import typical
from gridtwostage.uncertainty.metering.coverage import LoadView, voltage_meters
from gridtwostage.uncertainty.samplers import Stream, generator

# The ensemble gives a spread within about 4%. Fitting its own noise costs little at this many for each meter.
_MEMBERS, _MEMBERS_PER_METER = 320, 16
# No model is exact, so meters correct at least this share of the impedances, whatever is declared.
_LEAST_MODEL_ERROR = 0.02
# What the meters say of the impedances is trusted to within this many deviations.
_DOUBT_DEVIATIONS = 2.0
# The change of the impedances over which a slope is taken.
IMPEDANCE_STEP = 0.05


class Ensemble:
    """Errors about the mean slot: members × terminals or loads. Voltages are squared."""

    def __init__(self, plan: Plan, margin_model: MarginModel, view: LoadView) -> None:
        scenario, feeder, centre = (
            plan.scenario,
            plan.scenario.feeder,
            margin_model.meter_statistics.impedance_centre,
        )
        rng = generator(scenario.seed, Stream.HIDDEN)
        count = max(_MEMBERS, _MEMBERS_PER_METER * len(voltage_meters(scenario)))
        weights = typical.weights(np.array([margin_model.sun_share]), np.ones(1))
        grid = typical.typical_slots(scenario, margin_model.load_level)
        mean = Samples(*(weights @ values for values in vars(grid).values()))
        p, q, each = (
            weights @ margin_model.typical_mw,
            weights @ margin_model.typical_mvar,
            np.zeros(count, np.int64),
        )
        loads = view.with_hidden(mean[each], rng.standard_normal((2, count, len(feeder.load_mw))))
        base, flow = (
            typical.some_flow(plan, mean, p, q, centre),
            typical.some_flow(plan, loads, p[each], q[each], centre),
        )
        self.load_mw, self.load_mvar = loads.load_mw - mean.load_mw, loads.load_mvar - mean.load_mvar
        self.voltage = flow.v_squared - base.v_squared
        self.flows = flow.p_mw - base.p_mw, flow.q_mvar - base.q_mvar
        # For a unit error of all the impedances together, and of each line's within ±1 on its own.
        self.common = (
            typical.some_flow(plan, mean, p, q, centre + IMPEDANCE_STEP).v_squared - base.v_squared
        )[0] / IMPEDANCE_STEP
        terminals, errors = feeder.terminals, rng.uniform(-1, 1, (len(feeder.buses), count))
        rise = self.common - self.common[terminals.upstream]
        self.each_line = terminals.path_sum(rise[:, None] * errors[terminals.bus]).T


# The latest, with what it was made from, for as long as its scenario lives. Fitting κ and ν, the evaluation
# and the value of the meters all ask for the same one.
_LATEST: WeakKeyDictionary[Scenario, tuple[tuple[object, ...], Ensemble]] = WeakKeyDictionary()


def ensemble_of(plan: Plan, margin_model: MarginModel, view: LoadView) -> Ensemble:
    arrays = (each.tobytes() for each in (plan.z, margin_model.typical_mw, margin_model.typical_mvar))
    key = (
        view.coverage,
        margin_model.meter_statistics.impedance,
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
    offset: Floats  # to the voltages, for the model's own error
    voltage: Floats  # all that it moves the voltages, through the loads too
    precision: Floats  # of the readings, but for an error of all the impedances together
    impedance_reach: float  # of that error, before any reading
    # Standard deviations left at each voltage.
    load_spread: Floats  # at the mean load
    meter_spread: Floats
    line_spread: Floats  # for each line's error within ±1
    flow_spread: Floats  # of each line's MVA, at the mean load

    def impedance_error(self, excess: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """The error of all the impedances that each row's readings show, and the most that it is off."""
        weights = slope @ self.precision
        information = (weights * slope).sum(axis=1, keepdims=True)
        variance = 1 / (information + self.impedance_reach**-2)
        doubt = variance * (1 / self.impedance_reach + _DOUBT_DEVIATIONS * np.sqrt(information))
        return variance * (weights * excess).sum(axis=1, keepdims=True), doubt


def make_update(
    ensemble: Ensemble, meters: list[int], margin_model: MarginModel, impedance_error: float
) -> EstimatorGains:
    count, noise = len(ensemble.voltage), 2 * margin_model.meter_statistics.meter_error_pu
    low, high = margin_model.meter_statistics.impedance
    reach = max(0.5 * (high - low), _LEAST_MODEL_ERROR)
    common = reach * ensemble.common
    lines = max(impedance_error, _LEAST_MODEL_ERROR) * ensemble.each_line
    at_meters = ensemble.voltage[:, meters].T / count
    by_loads = at_meters @ ensemble.voltage
    by_model = np.outer(common[meters], common) + lines[:, meters].T @ lines / count
    others = by_model[:, meters] + noise**2 * np.eye(len(meters))
    inverse = np.linalg.pinv(by_loads[:, meters] + others, hermitian=True)
    gain, through_loads = inverse @ (by_loads + by_model), inverse @ at_meters

    def left(errors: Floats) -> Floats:
        return np.sqrt(np.square(errors - errors[:, meters] @ gain).mean(axis=0))

    def flow_left(errors: Floats) -> Floats:
        own = through_loads @ errors
        unexplained = np.square(errors - ensemble.voltage[:, meters] @ own).mean(axis=0)
        return np.sqrt(unexplained + (own * (others @ own)).sum(axis=0))

    return EstimatorGains(
        meters,
        through_loads @ ensemble.load_mw,
        through_loads @ ensemble.load_mvar,
        inverse @ by_model,
        gain,
        np.linalg.pinv(
            by_loads[:, meters] + others - np.outer(common[meters], common[meters]), hermitian=True
        ),
        reach,
        left(ensemble.voltage),
        noise * np.sqrt(np.square(gain).sum(axis=0)),
        left(ensemble.each_line),
        np.maximum(*map(flow_left, ensemble.flows)),
    )
