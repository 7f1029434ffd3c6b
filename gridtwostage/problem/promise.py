"""The promise: what counts as outside a limit, and how often each kind of scheme may be."""

from typing import Any, Literal, NamedTuple

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints, Records, record_type, records
from gridtwostage.compiled.jit import inner
from gridtwostage.problem.connection import import_excess
from gridtwostage.problem.scenario import Band, Scenario
from gridtwostage.problem.schemes import Promise

BandName = Literal["tight", "loose"]
BANDS: tuple[BandName, ...] = "tight", "loose"

# A limit counts as broken beyond this, in pu² or as a share of a rating: 1e-6 pu.
TOLERANCE = 2e-6
# The share of slots that may leave the loose band or overload a line, or the tight band if always kept.
LIMIT_ALLOWANCE = 0.001
# A mean voltage may lie this far outside the tight band, in pu.
_MEAN_ALLOWANCE_PU = 1e-4

# The bands at one voltage, in pu², and 1 / rating² of the conductor that feeds it; infinite or 0 for none.
# The substation's terminal also has the margins that the import keeps from the connection's limits.
LIMITS = record_type(
    "loose_low loose_high tight_low tight_high per_rating_squared export_margin_mw import_margin_mw"
)


def stated_limits(scenario: Scenario) -> Records:
    """One row of LIMITS, with an entry for each of the feeder's terminals."""
    limits, rules = records(len(scenario.feeder), LIMITS), scenario.voltage
    limits[:] = -np.inf, np.inf, -np.inf, np.inf, 0.0, 0.0, 0.0
    limits[scenario.monitored] = (*rules.loose.squared, *rules.tight.squared, 0.0, 0.0, 0.0)
    limits.per_rating_squared[1:] = 1 / np.square(scenario.feeder.limit_mva[1:])
    return np.asarray(limits)[None]


@inner
def overload(p_mw: Any, q_mvar: Any, per_rating_squared: Any) -> Any:
    """Equation (5) as a share of the rating, to first order: −0.5 where there is no rating."""
    return 0.5 * ((p_mw * p_mw + q_mvar * q_mvar) * per_rating_squared - 1.0)


def line_excess(scenario: Scenario, p_mw: Floats, q_mvar: Floats) -> Floats:
    return overload(p_mw, q_mvar, stated_limits(scenario)["per_rating_squared"])


def connection_excess(scenario: Scenario, import_mw: Floats) -> Floats:
    own = scenario.connection[0]
    return np.asarray(import_excess(import_mw, own["min_mw"], own["max_mw"], scenario.power_scale_mw))


def outside(v_squared: Floats, band: Band) -> tuple[Bools, Bools]:
    """Which voltages are below the band, and which above."""
    low, high = band.squared
    return v_squared < low - TOLERANCE, v_squared > high + TOLERANCE


def violations(scenario: Scenario, v_squared: Floats, band: BandName, terminals: Ints) -> Bools:
    """Which of these terminals' voltages count against the promise. An accepted violation does not."""
    below, above = outside(v_squared, getattr(scenario.voltage, band))
    may_be_below, may_be_above = getattr(scenario.accepted, band)[:, terminals]
    return np.asarray((below & ~may_be_below) | (above & ~may_be_above))


def _of_monitored(scenario: Scenario, v_squared: Floats, band: BandName) -> Bools:
    monitored = v_squared[:, scenario.monitored]
    return np.asarray(violations(scenario, monitored, band, scenario.monitored) | np.isnan(monitored))


def leaves(scenario: Scenario, v_squared: Floats, band: BandName) -> Bools:
    """For each slot, whether a monitored voltage is outside the band. One with no solution is."""
    return np.asarray(_of_monitored(scenario, v_squared, band).any(axis=1))


def leaves_by_bus(scenario: Scenario, v_squared: Floats) -> Bools:
    """Slots × the buses that the bands apply to. A bus leaves the tight band if any voltage does."""
    firsts = np.unique(scenario.feeder.terminals.bus[scenario.monitored], return_index=True)[1]
    return np.logical_or.reduceat(_of_monitored(scenario, v_squared, "tight"), firsts, axis=1)


def worst_overload(scenario: Scenario, excess: Floats) -> Floats:
    """For each slot, the largest `line_excess` that is not accepted."""
    return np.asarray(excess.max(axis=1, where=~scenario.accepted.lines, initial=-0.5))


def counted_against_alpha(scenario: Scenario, v_squared: Floats) -> Bools:
    """Slots × what may each be outside the tight band in a share α of them: the feeder, or each bus."""
    if scenario.voltage.alpha_per == "bus":
        return leaves_by_bus(scenario, v_squared)
    return leaves(scenario, v_squared, "tight")[:, None]


class ObservedRates(NamedTuple):
    """What some slots showed. A recording is judged as it is, and a sample with room for its error."""

    mean_pu: Floats  # of each monitored voltage
    tight_rate: float  # for a promise of α at each bus, that of the worst one
    limit_rate: (
        float  # outside the loose band, with a line overloaded, past the connection's limits or unsolved
    )
    mean_error_pu: Floats | float = 0.0
    tight_error: float = 0.0


def mean_excess(scenario: Scenario, mean_pu: Floats) -> Floats:
    """How far each monitored mean is below the tight band, and above it. Negative inside, or if accepted."""
    band = scenario.voltage.tight
    excess = np.stack([band.low_pu - mean_pu, mean_pu - band.high_pu])
    return np.where(scenario.accepted.tight[:, scenario.monitored], -np.inf, excess)


def means_outside(scenario: Scenario, seen: ObservedRates) -> Floats:
    """The same, but zero where it is within the allowance."""
    excess = mean_excess(scenario, seen.mean_pu)
    return np.where(excess > _MEAN_ALLOWANCE_PU + seen.mean_error_pu, excess, 0.0)


def keeps_tight_band(promise: Promise, scenario: Scenario, seen: ObservedRates) -> bool:
    if promise is Promise.AVERAGE:
        return not means_outside(scenario, seen).any()
    if promise is Promise.PROBABILISTIC:
        return seen.tight_rate - seen.tight_error <= scenario.voltage.alpha
    return seen.tight_rate <= LIMIT_ALLOWANCE


def keeps_limits(seen: ObservedRates) -> bool:
    return seen.limit_rate <= LIMIT_ALLOWANCE


def keeps(promise: Promise, scenario: Scenario, seen: ObservedRates) -> bool:
    return keeps_tight_band(promise, scenario, seen) and keeps_limits(seen)
