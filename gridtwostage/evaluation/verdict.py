"""Whether a plan keeps its promise, where it does not, and which buses bind."""

from dataclasses import dataclass

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.messages import list_names
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import ObservedRates, keeps, keeps_limits, keeps_tight_band, means_outside
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import Promise

# A mean is given this many standard errors of room.
_MEAN_ERRORS = 3.0
# A device's energy is level if it drifts by less than this share of its power.
_LEVEL_SHARE = 0.01
SIDES = ("below", "above")


@dataclass(frozen=True)
class Miss:
    limit: str  # "tight", "loose", "line", "connection", "unsolved", or a scheduled device's prefix
    side: str  # "below", "above", or empty
    buses: tuple[str, ...]  # worst first; for a line, the bus that it feeds
    amount: float  # pu by which the worst bus is outside, a line's share of its rating, or a device's MW
    text: str


@dataclass(frozen=True)
class Verdict:
    kept: bool
    misses: tuple[Miss, ...] = ()


def counted_rate(plan: Plan, found: Statistics) -> tuple[float, float]:
    """The share of slots outside the tight band that the promise limits, and its interval's low end."""
    if plan.promise is Promise.PROBABILISTIC and found.worst_bus_rate is not None:
        return found.worst_bus_rate, found.worst_bus_low or 0.0
    return found.tight_violation_rate, found.tight_violation_low


def judge(plan: Plan, found: Statistics) -> Verdict:
    scenario, buses, misses, monitored = plan.scenario, found.buses, [], plan.scenario.monitored
    rate, low = counted_rate(plan, found)
    seen = ObservedRates(
        buses.mean_pu[monitored],
        rate,
        found.limit_violation_rate,
        _MEAN_ERRORS * buses.mean_stderr_pu[monitored],
        rate - low,
    )
    if plan.promise is Promise.AVERAGE:
        excess = np.zeros((2, len(buses.mean_pu)))
        excess[:, monitored] = means_outside(scenario, seen)
        for side, amounts in zip(SIDES, excess, strict=True):
            if names := _ranked(plan, amounts):
                text = (
                    f"mean voltage up to {amounts.max():.4f} pu {side} the tight band at {name_buses(names)}"
                )
                misses.append(Miss("tight", side, names, float(amounts.max()), text))
    elif not keeps_tight_band(plan.promise, scenario, seen):
        misses += _outside(plan, found, "tight", np.stack([buses.undervoltage_rate, buses.overvoltage_rate]))
    if not keeps_limits(seen):
        misses += _outside(plan, found, "loose", buses.loose_rates)
        if found.max_line_loading > 1 + 1e-5:
            names = tuple(dict.fromkeys(_ranked(plan, buses.overload_rate * ~scenario.accepted.lines)))
            where = f"the line into {name_buses(names)}" if names else "a line"
            when = f"in {found.line_overload_rate:.2%} of slots"
            text = f"{where} is overloaded {when}, to up to {found.max_line_loading:.1%} of its rating"
            misses.append(Miss("line", "", names, found.max_line_loading, text))
        misses += _past_connection(scenario, found)
        if found.failed_slots:
            text = f"{found.failed_slots} of {found.samples} slots have no solution"
            misses.append(Miss("unsolved", "", (), found.failed_slots / found.samples, text))
    drifting = _not_level(plan, found)
    return Verdict(keeps(plan.promise, scenario, seen) and not drifting, (*misses, *drifting))


def _past_connection(scenario: Scenario, found: Statistics) -> list[Miss]:
    if not found.connection_violation_rate:
        return []
    own, when = (
        scenario.connection[0],
        f"the connection's limits are broken in {found.connection_violation_rate:.2%} of slots",
    )
    sides = (
        ("export", found.max_export_mw or 0.0, -own["min_mw"]),
        ("import", found.max_import_mw or 0.0, own["max_mw"]),
    )
    return [
        Miss(
            "connection",
            side,
            (),
            float(mw - limit),
            f"{when}: the {name} reaches {mw:.4g} MW, where {abs(limit):g} MW is allowed",
        )
        for side, (name, mw, limit) in zip(SIDES, sides, strict=True)
        if mw > limit + own["leeway_mw"]
    ]


def _not_level(plan: Plan, found: Statistics) -> list[Miss]:
    """A plan with no schedule stands for any length of time, so no device may drift from its target."""
    if plan.scenario.schedules or found.stored_mw is None or found.stored_stderr_mw is None:
        return []
    drifts = (found.stored_mw - plan.scenario.fast.target_storing_mw).tolist()
    return [
        Miss(
            each.PREFIX, SIDES[mw > 0], (each.bus,), abs(mw), f"{each.NOUN} {each.name} {each.drift_text(mw)}"
        )
        for each, mw, error in zip(plan.scenario.devices, drifts, found.stored_stderr_mw, strict=True)
        if abs(mw) > _LEVEL_SHARE * each.size_mw + _MEAN_ERRORS * error
    ]


def _outside(plan: Plan, found: Statistics, limit: str, rates: Floats) -> list[Miss]:
    band, misses = getattr(plan.scenario.voltage, limit), []
    rates = rates * ~getattr(plan.scenario.accepted, limit)
    excess = band.low_pu - found.buses.min_pu, found.buses.max_pu - band.high_pu
    for side, rate, beyond in zip(SIDES, rates, excess, strict=True):
        if names := _ranked(plan, np.where(rate >= 0.2 * rates.max(), rate, 0)):
            amount = beyond[rate > 0].max()
            where = f"by up to {amount:.4f} pu, at {name_buses(names)}"
            text = f"{side} the {limit} band in {rate.max():.1%} of slots, {where}"
            misses.append(Miss(limit, side, names, float(amount), text))
    return misses


def binding_buses(plan: Plan, found: Statistics) -> dict[str, tuple[str, ...]]:
    """On each side, the buses that carry the multipliers, or else those most often at the band's edge."""
    if plan.promise is Promise.AVERAGE:
        weights = np.stack([plan.lower_multipliers, plan.upper_multipliers])
        least = np.maximum(0.02 * weights.sum(axis=1), 1e-3 * plan.scenario.cost_scale_per_hour)
    else:
        weights = found.buses.edge_rates * ~plan.scenario.accepted.tight
        least = np.maximum(0.5 * weights.max(axis=1), 0.005)
    return {
        side: _ranked(plan, row * (row >= floor))
        for side, row, floor in zip(SIDES, weights, least, strict=True)
    }


def _ranked(plan: Plan, weights: Floats) -> tuple[str, ...]:
    order = np.argsort(-weights, kind="stable")
    return tuple(plan.scenario.feeder.terminals.names[n] for n in order if weights[n] > 0)


def name_buses(names: tuple[str, ...]) -> str:
    return f"bus{'es' if len(names) > 1 else ''} {list_names(list(names))}"
