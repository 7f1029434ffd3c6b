"""Standing findings: limits that stay broken whatever the units do, and those that the user has accepted."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.evaluation.evaluate import Evaluation
from gridtwostage.evaluation.statistics import Statistics
from gridtwostage.evaluation.verdict import SIDES, Verdict, name_buses
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.messages import list_names
from gridtwostage.problem.accepted import AcceptedViolations
from gridtwostage.problem.injection import flow_under
from gridtwostage.problem.no_worse import least_diesel, uncontrolled_z, units_off
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import LIMIT_ALLOWANCE, TOLERANCE, stated_limits
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import Promise
from gridtwostage.uncertainty.metering.observer import Observer
from gridtwostage.uncertainty.metering.simulation import Simulation
from gridtwostage.uncertainty.samplers import Sampler, Stream, chunk_rows, generator

# Arrays here have a row for each of these, in this order, and a column for each terminal.
KEYS = tuple(each.name for each in fields(AcceptedViolations))
# The limits that are not named may use this share of the allowance, so that the rest has room to keep it.
_REST_SHARE = 0.5
# A unit's best effort is taken at these shares of the sun, and at these shares of its active power.
_SUN, _POWER = np.linspace(0, 1, 5), np.linspace(-1, 1, 17)
_MOST_NAMES_SHOWN = 40


@dataclass(frozen=True)
class StandingFinding:
    key: str  # of `accepted_violations`
    names: tuple[str, ...]  # buses or lines, worst first
    rate: float  # the share of slots in which the worst of them breaks the limit
    accepted: bool
    text: str


def accepted_findings(scenario: Scenario, found: Statistics) -> list[StandingFinding]:
    return _describe(scenario, found, np.vstack(scenario.accepted), accepted=True)


def new_findings(
    plan: Plan, evaluation: Evaluation, verdict: Verdict, sampler: Sampler
) -> list[StandingFinding]:
    """The missed limits that would be missed even if every unit served each of them alone."""
    scenario, found, missed = plan.scenario, evaluation.on_model, {miss.limit for miss in verdict.misses}
    is_missed = np.array([[limit in missed] for limit in ("tight", "tight", "loose", "loose", "line")])
    tried = is_missed & (_rates(found) > 0) & ~np.vstack(scenario.accepted)
    if not tried.any():
        return []
    effort, kind = (
        _BestEffort(plan, sampler.mean(), tried, evaluation.impedance_error or 0.0),
        tried.nonzero()[0],
    )
    excess = np.concatenate([effort.excess(rows) for rows in _true_slots(plan, sampler, found.samples)])
    broken, is_tight, standing = excess > TOLERANCE, kind < len(SIDES), np.zeros(len(kind), bool)
    standing[~is_tight] = _beyond_allowance(broken[:, ~is_tight], LIMIT_ALLOWANCE)
    if plan.promise is Promise.AVERAGE:
        standing[is_tight] = excess[:, is_tight].mean(axis=0) > TOLERANCE
    elif scenario.voltage.alpha_per == "bus":
        standing[is_tight] = broken[:, is_tight].mean(axis=0) > scenario.voltage.alpha
    else:
        standing[is_tight] = _beyond_allowance(broken[:, is_tight], scenario.voltage.alpha)
    flags = np.zeros_like(tried)
    flags[tried] = standing
    return _describe(scenario, found, flags, accepted=False)


def how_to_accept(scenario: Scenario, findings: tuple[StandingFinding, ...]) -> str:
    """The whole block for the scenario, with what it accepts already. Empty if there is nothing to add."""
    if all(each.accepted for each in findings):
        return ""
    block = {key: list(names) for key, names in asdict(scenario.accepted_violations).items()}
    for each in findings:
        block[each.key] += [] if each.accepted else each.names
    start = "To accept that and have the promise judged on the rest"
    if sum(map(len, block.values())) > _MOST_NAMES_SHOWN:
        return f"{start}, copy the names from `standing_findings` in the JSON to `accepted_violations`."
    entries = (f"{key}: {json.dumps(names, ensure_ascii=False)}" for key, names in block.items() if names)
    return f"{start}, put this in the scenario: accepted_violations: {{{', '.join(entries)}}}"


def _beyond_allowance(broken: Bools, allowance: float) -> Bools:
    """For slots × limits: none if they fit within the allowance, else the worst until the others fit well."""
    standing = np.zeros(broken.shape[1], bool)
    if broken.any(axis=1).mean() <= allowance:
        return standing
    order = np.argsort(broken.sum(axis=0), kind="stable")
    standing[order] = (
        np.logical_or.accumulate(broken[:, order], axis=1).mean(axis=0) > _REST_SHARE * allowance
    )
    return standing


def _true_slots(plan: Plan, sampler: Sampler, count: int) -> Iterator[Samples]:
    """Drawn as the evaluation draws them, so that a rare violation that it saw is among them."""
    seed, size = plan.scenario.seed, chunk_rows(len(plan.scenario.feeder))
    simulation = Simulation(Observer(plan), 0.0) if plan.margin_model else None
    for chunk in range(math.ceil(count / size)):
        rows = sampler.draw(generator(seed, Stream.EVALUATION, chunk), min(size, count - chunk * size))
        yield simulation.pair(rows, generator(seed, Stream.HIDDEN, 1 + chunk))[1] if simulation else rows


class _BestEffort:
    """How far each tried limit is broken with all the units at their best for it, to first order.

    The voltage controls are the plan's or the feeder's own, whichever is better for that limit.
    """

    def __init__(self, plan: Plan, mean: Samples, tried: Bools, error: float) -> None:
        self.plan, self.tried, self.error = plan, tried, error
        scenario, fast, slow = plan.scenario, plan.scenario.fast, plan.scenario.slow
        z, units = least_diesel(scenario, plan.z), len(fast)
        self.decisions = z, uncontrolled_z(scenario)
        base = units_off(scenario, plan.model, z, mean, error)

        def gain(flow: PowerFlow) -> Floats:
            return np.nan_to_num(self._excess(base) - self._excess(flow, along=base))

        self.by_diesel = np.zeros(tried.sum())
        for entry in slow.injected:
            raised = np.where(np.arange(len(z)) == entry, slow.high, z)
            self.by_diesel += gain(units_off(scenario, plan.model, raised, mean, error))[0].clip(0)
        self.by_sun = np.zeros((len(_SUN), units, tried.sum()))
        if not units:
            return
        steps, rows = np.hsplit(np.diag(np.tile(fast.rating_mva, 2)), 2), mean[np.zeros(2 * units, np.int64)]
        flow = flow_under(scenario, z, rows, *steps, exact=not plan.grid_model.is_linear, error=error)
        per_mw, per_mvar = gain(flow).reshape(2, units, -1) / fast.rating_mva[:, None]
        for best, sun in zip(self.by_sun, _SUN, strict=True):
            for share in _POWER:
                p = fast.delivered(share * fast.size_mw, 0 * fast.size_mw, sun * fast.solar_mw)[0]
                q = np.minimum(fast.reactive_room(p), np.sqrt(np.maximum(fast.rating_mva**2 - p**2, 0)))
                np.maximum(best, p[:, None] * per_mw + q[:, None] * np.abs(per_mvar), out=best)

    def excess(self, rows: Samples) -> Floats:
        """Slots × tried limits. A slot with no power flow counts as inside, since it shows nothing."""
        plan, fast = self.plan, self.plan.scenario.fast
        off = (
            self._excess(units_off(plan.scenario, plan.model, z, rows, self.error)) for z in self.decisions
        )
        sun = fast.padded(rows.solar_mw / np.maximum(fast.solar_mw, 1e-12))
        weights = (np.interp(sun, _SUN, near) for near in np.eye(len(_SUN)))
        relief = self.by_diesel + sum(each @ best for each, best in zip(weights, self.by_sun, strict=True))
        return np.nan_to_num(np.fmin(*off) - relief).astype(np.float32)

    def _excess(self, flow: PowerFlow, along: PowerFlow | None = None) -> Floats:
        """In pu², or as a share of the rating. With `along`, only the flow in that one's direction counts."""
        limits, v, power = stated_limits(self.plan.scenario), flow.v_squared, flow.p_mw + 1j * flow.q_mvar
        direction = np.angle(power if along is None else along.p_mw + 1j * along.q_mvar)
        loading = (power * np.exp(-1j * direction)).real * np.sqrt(limits["per_rating_squared"])
        bands = [
            each
            for band in ("tight", "loose")
            for each in (limits[f"{band}_low"] - v, v - limits[f"{band}_high"])
        ]
        return np.stack([*bands, loading - 1], axis=1)[:, self.tried]


def _rates(found: Statistics) -> Floats:
    buses = found.buses
    return np.vstack(
        [buses.undervoltage_rate, buses.overvoltage_rate, buses.loose_rates, buses.overload_rate]
    )


def _describe(scenario: Scenario, found: Statistics, flags: Bools, accepted: bool) -> list[StandingFinding]:
    feeder, findings = scenario.feeder, []
    for key, rates in zip(KEYS, _rates(found) * flags, strict=True):
        if not len(terminals := np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]):
            continue
        rate, (side, _, band) = float(rates.max()), key.partition("_")
        if side in SIDES:
            names, below = tuple(feeder.terminals.names[n] for n in terminals), side == SIDES[0]
            furthest = found.buses.min_pu[terminals].min() if below else found.buses.max_pu[terminals].max()
            text = f"the voltage at {name_buses(names)} is {side} the {band} band in {rate:.1%} of slots"
            text += f", and reaches {furthest:.4f} pu"
        else:
            names = tuple(dict.fromkeys(map(feeder.line_name, terminals.tolist())))
            lines = f"lines {list_names(list(names))} are" if names[1:] else f"line {names[0]} is"
            text = f"the {lines} overloaded in {rate:.2%} of slots"
        text += ", which the scenario accepts" if accepted else ", which no unit can relieve"
        findings.append(StandingFinding(key, names, rate, accepted, text))
    return findings
