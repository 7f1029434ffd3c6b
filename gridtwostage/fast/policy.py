"""A plan's fast stage: which problem each slot solves, and the set-points for rows of samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtwostage.arrays import Bools, Floats, Ints, Records, record_type, records
from gridtwostage.compiled.jit import inner, kernel
from gridtwostage.devices.battery import Battery
from gridtwostage.devices.kinds import by_kind
from gridtwostage.fast.grid_rules import solve_within_rules
from gridtwostage.fast.slot import (
    ANSWERED,
    FAILED,
    HAND_OVER,
    LOOSE,
    SUMMARY,
    TIGHT,
    Answers,
    Request,
    breaks_limits,
    next_bus_outside,
)
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.fairness import LossAccount, RunningAccount, fair_terms
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.promise import TOLERANCE
from gridtwostage.problem.samples import Samples
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import Promise
from gridtwostage.uncertainty.tracking import UNTIMED_SECONDS, Timeline

# Compiled code takes a `Promise` as its number.
AVERAGE, PROBABILISTIC, ALWAYS = map(int, Promise)
# A price of violations at which the tight band is not even tried.
NEVER_STAY = -math.inf
# What a cycle's plan has spent of its allowance: the share allowed, a period's slots, and the counts.
# With a promise for each bus, a record for each follows, and the first has the most violations of any.
VIOLATION_COUNT = record_type("share period_slots slots violations")
_UNANSWERED = np.array((*[math.nan] * (len(SUMMARY.names or ()) - 2), 0, LOOSE), SUMMARY)
_NO_ALLOWANCE = np.array([(math.inf, 1, 0, 0)], VIOLATION_COUNT)


def start_violation_count(plan: Plan) -> Records:
    buses = 0 if plan.bus_weights is None else len(plan.bus_weights)
    return np.array([(*plan.allowance, 0, 0)] * (1 + buses), VIOLATION_COUNT) if plan.allowance else None


@inner
def decide(
    solve: Any,
    work: Any,
    request: Request,
    row: int,
    answers: Answers,
    policy: int,
    violation_price: float,
    nearest: bool,
) -> int:
    """Equation (19), (27) or (28). Returns the band whose answer to use, or FAILED or HAND_OVER.

    Where `request.tight_first`, the loose band is solved only as far as it takes to see that the slot stays.
    With `nearest`, the least violation counts as staying: with margins, a near miss is likely inside.
    """
    loose, tight = answers.summary[LOOSE], answers.summary[TIGHT]
    loose.solved = tight.solved = 0
    only_loose = policy == AVERAGE or (policy == PROBABILISTIC and violation_price == NEVER_STAY)
    if only_loose or (policy == PROBABILISTIC and not request.tight_first):
        outcome = solve_within_rules(solve, work, request, row, answers, LOOSE)
        if outcome != ANSWERED or only_loose or loose.tight_excess <= 0:
            return LOOSE if outcome == ANSWERED else _no_band(outcome)
    outcome = solve_within_rules(solve, work, request, row, answers, TIGHT)
    if outcome != ANSWERED or policy == ALWAYS:
        return TIGHT if outcome == ANSWERED else _no_band(outcome)
    inside = tight.tight_excess <= TOLERANCE
    if not loose.solved:
        # With a promise for each bus, what a violation costs depends on the other answer.
        worth = 0.0 if len(request.bus_weights) and violation_price < math.inf else violation_price
        if (inside or nearest) and tight.band_cost <= worth:
            return TIGHT
        if inside and worth > 0 and not breaks_limits(tight):
            answers.enough[0] = tight.cost + tight.added_cost - worth
        outcome = solve_within_rules(solve, work, request, row, answers, LOOSE)
        answers.enough[0] = math.inf
        if outcome != ANSWERED:
            return _no_band(outcome)
    stays = (inside or nearest) and (not loose.solved or premium(tight, loose) <= violation_price)
    return TIGHT if stays else LOOSE


@inner
def _no_band(outcome: int) -> int:
    """Any outcome but FAILED hands the slot to Python, where an exception can be raised."""
    return FAILED if outcome == FAILED else HAND_OVER


@inner
def premium(tight: Records, loose: Records) -> Any:
    """g_A − g_B: what staying in the tight band adds to the cost, of one slot's summaries or of many.

    It is over the violation's weight, so that it compares with ν.
    """
    return (tight.cost + tight.added_cost - loose.cost - loose.added_cost) / loose.weight


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The fast stage's answer for each row. A row that no solver could answer holds NaN."""

    p_mw: Floats  # rows × fast units: the PV units, and then the scheduled devices
    q_mvar: Floats
    v_squared: Floats  # rows × buses, on the plan's model
    cost_per_hour: Floats  # the slow stage's cost included, penalties left out
    # Infinite where the slot cannot stay, and else zero unless both bands were solved in full.
    premium: Floats
    summary: Records  # see `fast.slot.SUMMARY`
    failures: dict[int, str]  # what the solvers said of each row that failed
    limit_mw: Floats  # what to send: a cap for a PV unit, and without metering `p_mw`
    scenario: Scenario

    def __len__(self) -> int:
        return len(self.summary)

    @property
    def _solar(self) -> int:
        return self.scenario.fast.solar

    @property
    def _batteries(self) -> Ints:
        return self._solar + np.array(by_kind(self.scenario.devices).get(Battery, []), np.int64)

    @property
    def pv_mw(self) -> Floats:
        return self.p_mw[:, : self._solar]

    @property
    def pv_mvar(self) -> Floats:
        return self.q_mvar[:, : self._solar]

    @property
    def pv_limit_mw(self) -> Floats:
        return self.limit_mw[:, : self._solar]

    @property
    def battery_mw(self) -> Floats:
        """Positive when discharging."""
        return self.p_mw[:, self._batteries]

    @property
    def battery_mvar(self) -> Floats:
        return self.q_mvar[:, self._batteries]

    @property
    def device_columns(self) -> dict[str, Floats]:
        """The scheduled devices' set-points, with the names and the signs of their columns."""
        powers, units = {"mw": self.p_mw, "mvar": self.q_mvar}, self.scenario.fast_devices
        return {
            name: units[n].SIGN * powers[measure][:, n]
            for name, (n, measure) in self.scenario.device_columns.items()
        }

    @property
    def import_mw(self) -> Floats:
        return self.summary.import_mw

    @property
    def voltage_pu(self) -> Floats:
        return np.sqrt(self.v_squared)

    @property
    def infeasible(self) -> Bools:
        """The rows in which the tight band was tried, and no set-point reaches it."""
        return np.isinf(self.premium) | (
            (self.summary.band == TIGHT) & (self.summary.tight_excess > TOLERANCE)
        )

    @property
    def status(self) -> list[str]:
        """The worst thing that is true of each row."""
        summary = self.summary
        cases = {
            "failed": summary.solved == 0,
            "outside_loose_band": summary.loose_excess > TOLERANCE,
            "line_overloaded": summary.line_excess > TOLERANCE,
            "connection_limit_exceeded": summary.connection_excess > TOLERANCE,
            "tight_band_infeasible": self.infeasible,
            "outside_tight_band": summary.tight_excess > TOLERANCE,
        }
        return np.select(list(cases.values()), list(cases), "ok").tolist()


def dispatch_with(
    stage: FastStage,
    plan: Plan,
    samples: Samples,
    limits: Records = None,
    nearest: bool = False,
    violation_count: Records = None,
    timeline: Timeline | None = None,
    terms: Records = None,
    account: RunningAccount | None = None,
) -> Dispatch:
    """With a `violation_count` or a `timeline`, the rows follow in time, and those are kept up to date.

    With fair curtailment and no `terms`, each row is weighed by the losses before it, by default from none.
    """
    rows, units, buses = len(samples), len(plan.scenario.fast), len(plan.scenario.feeder)
    p_mw, q_mvar, v_squared = (np.full((rows, width), np.nan) for width in (units, units, buses))
    premiums, summary = np.full(rows, np.nan), records(rows, SUMMARY)
    summary[:] = _UNANSWERED
    if terms is None and plan.scenario.is_fair:
        account = account or RunningAccount(
            LossAccount.empty(plan.scenario.fast.solar), np.full(rows, UNTIMED_SECONDS)
        )
    terms = plan.unit_terms if terms is None else terms
    request = stage.request(plan.z, plan.voltage_price, samples, limits, plan.bus_weights, terms)
    policy, price = int(plan.promise), float(plan.violation_price)
    violation_count = _NO_ALLOWANCE.copy() if violation_count is None else violation_count
    arguments = price, nearest, violation_count, p_mw, q_mvar, v_squared, premiums, summary
    fast = plan.scenario.fast
    if timeline is None and account is None:
        stage.run(_dispatch_rows, request, policy, *arguments)
    for row in range(rows if timeline or account else 0):
        offers = timeline.offers(row, request.connection) if timeline else []
        for own, offer in zip(request.ranges, offers, strict=False):
            own["low_mw"], own["high_mw"], own["target_mw"], own["price_shift"] = offer[:4]
        if account:
            request.terms[:] = fair_terms(
                plan.scenario, account.losses.lost_shares(fast.solar_mw, plan.lost_shares)
            )
        in_row = ALWAYS if any(offer.holds_band for offer in offers) else policy
        stage.run(_dispatch_rows, request, in_row, *arguments, rows=(row, row + 1))
        if timeline:
            timeline.note(p_mw[row, fast.solar :], summary["import_mw"][row])
        if account:
            account.losses.add(samples.solar_mw[row], p_mw[row, : fast.solar], account.seconds[row])
    cost = plan.slow_cost_per_hour + summary.cost
    return Dispatch(p_mw, q_mvar, v_squared, cost, premiums, summary, stage.failures, p_mw, plan.scenario)


@kernel
def _dispatch_rows(
    solve: Any,
    work: Any,
    request: Request,
    answers: Answers,
    start: int,
    stop: int,
    policy: int,
    violation_price: float,
    nearest: bool,
    violation_count: Records,
    p_mw: Floats,
    q_mvar: Floats,
    v_squared: Floats,
    premiums: Floats,
    summary: Records,
) -> int:
    for row in range(start, stop):
        spent = violation_count[0]
        affordable = spent["violations"] + 1 <= spent["share"] * max(spent["period_slots"], spent["slots"])
        price = violation_price if affordable else math.inf
        band = decide(solve, work, request, row, answers, policy, price, nearest)
        if band == HAND_OVER:
            return row
        spent["slots"] += 1
        if band >= 0:
            if answers.summary[band].tight_excess > TOLERANCE:
                _count_violation(violation_count, request, row, answers.v_squared[band])
            copy_into(p_mw[row], answers.p_mw[band])
            copy_into(q_mvar[row], answers.q_mvar[band])
            copy_into(v_squared[row], answers.v_squared[band])
            loose, tight, summary[row] = answers.summary[LOOSE], answers.summary[TIGHT], answers.summary[band]
            premiums[row] = premium(tight, loose) if tight.solved and loose.solved else 0.0
            if tight.solved and tight.tight_excess > TOLERANCE and not nearest:
                premiums[row] = math.inf
    return stop


@inner
def _count_violation(violation_count: Records, request: Request, row: int, v_squared: Floats) -> None:
    violation_count[0]["violations"] += len(violation_count) == 1
    n = next_bus_outside(request, row, v_squared, 0) if len(violation_count) > 1 else 0
    while n > 0:
        own = violation_count[1 + request.terminal_bus[n]]
        own["violations"] += 1
        violation_count[0]["violations"] = max(violation_count[0]["violations"], own["violations"])
        n = next_bus_outside(request, row, v_squared, n)


@kernel
def copy_into(target: Floats, source: Floats) -> None:
    """`target[:] = source`, which compiled code can only do with an allocation."""
    for i in range(len(source)):
        target[i] = source[i]
