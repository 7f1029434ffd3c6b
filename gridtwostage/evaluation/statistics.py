"""Statistics of many slots, gathered a chunk at a time in fixed memory."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.compiled.jit import kernel
from gridtwostage.problem.fairness import worst_unit_share
from gridtwostage.problem.promise import (
    BANDS,
    TOLERANCE,
    connection_excess,
    leaves_by_bus,
    outside,
    violations,
    worst_overload,
)
from gridtwostage.problem.scenario import Scenario

QUANTILE_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_BINS = 120
# A voltage this near the tight band's edge (pu²) is being held there.
_AT_EDGE = 3e-5


@dataclass(frozen=True, eq=False)
class BusStatistics:
    """One entry per terminal. A rate is a share of the slots; one with two rows is (below, above).

    Accepted violations are counted here, and not in the rates of `Statistics`.
    """

    mean_pu: Floats
    mean_stderr_pu: Floats
    std_pu: Floats
    min_pu: Floats
    max_pu: Floats
    quantile_levels: Floats
    quantiles_pu: Floats  # levels × buses
    histogram: Ints  # buses × bins; the end bins also hold what lies beyond them
    histogram_range_pu: Floats  # buses × (low, high)
    undervoltage_rate: Floats  # of the tight band
    overvoltage_rate: Floats
    loose_rates: Floats
    edge_rates: Floats  # at the tight band's edge or beyond it
    overload_rate: Floats  # of the line that feeds the bus


@dataclass(frozen=True, eq=False)
class Statistics:
    """A slot with no answer counts against every rate, and is left out of the means."""

    samples: int
    cost_per_hour: float
    cost_stderr: float
    tight_violation_rate: float
    tight_violation_low: float  # the 95% interval
    tight_violation_high: float
    loose_violation_rate: float
    line_overload_rate: float
    limit_violation_rate: float  # any broken limit: the slots that needed a slack
    tight_infeasible_slots: int  # where the tight band was tried and no set-point reaches it
    failed_slots: int
    min_mean_voltage_pu: float
    max_mean_voltage_pu: float
    max_line_loading: float  # as a share of the rating
    curtailed_mw: float
    curtailed_share: float
    losses_mw: float
    block_costs: Floats  # the mean of each block of samples, for paired comparisons
    buses: BusStatistics
    # With `alpha_per: bus`: the bus that is outside the tight band most often, and its 95% interval.
    worst_bus_rate: float | None = None
    worst_bus_low: float | None = None
    worst_bus_high: float | None = None
    rate_by_bus: Floats | None = None  # for each bus, on any of its phases and on either side
    # For each scheduled device: how fast its energy grows, with the standard error, and what it delivers.
    stored_mw: Floats | None = None
    stored_stderr_mw: Floats | None = None
    delivered_mw: Floats | None = None
    # With a `grid_connection`: the slots past its limits, and the extremes.
    connection_violation_rate: float | None = None
    max_export_mw: float | None = None
    max_import_mw: float | None = None
    # The least share of its available energy that any PV unit delivered, and each one's mean power.
    worst_unit_share: float | None = None
    unit_available_mw: Floats | None = None
    unit_lost_mw: Floats | None = None

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, int | float)}


class Slots(NamedTuple):
    """A chunk of slots as one grid model sees them. Rows that failed hold NaN."""

    block: Ints
    cost_per_hour: Floats
    v_squared: Floats
    line_excess: Floats  # rows × buses, or one column for the worst line
    infeasible: Bools
    available_mw: Floats  # rows × PV units
    losses_mw: Floats
    p_mw: Floats  # rows × fast units
    import_mw: Floats


class Accumulator:
    """Slots in one block may be correlated, as in a recording. Blocks are taken as independent."""

    def __init__(self, scenario: Scenario, blocks: int, timed: bool) -> None:
        self.rules, self.timed, buses = scenario.voltage, timed, len(scenario.feeder)
        self.scenario, self.monitored = scenario, scenario.monitored
        self.by_bus = np.zeros(len(scenario.feeder.buses)) if self.rules.alpha_per == "bus" else None
        self.count = self.infeasible = 0
        self.by_block = np.zeros((4, blocks))  # slots, solved slots, cost, tight violations
        self.bus_by_block = np.zeros((blocks if timed else 0, buses))
        self.sums = np.zeros(5)  # loose, line, connection, any of them, losses
        self.by_unit = np.zeros((2, len(scenario.pv)))  # available, and lost
        self.extremes = np.zeros(2)  # of export and import
        self.moments, self.bus_counts = np.zeros((2, buses)), np.zeros((7, buses))
        self.lowest, self.highest, self.worst_line = np.full(buses, np.inf), np.full(buses, -np.inf), -0.5
        self.histogram = np.zeros((buses, _BINS), np.int64)
        self.range: Floats | None = None
        self.stores = np.zeros((2, len(scenario.devices), blocks))  # stored, and delivered

    def add(self, slots: Slots) -> None:
        solved = np.isfinite(slots.cost_per_hour)
        failed, block = np.count_nonzero(~solved), slots.block[solved]
        rows = solved if failed else slice(None)
        v, excess = np.ascontiguousarray(slots.v_squared[rows]), slots.line_excess[rows]
        (tight, loose), line = self._add_voltages(block, v), excess.max(axis=1, initial=-0.5)
        if excess.shape == v.shape and (line > TOLERANCE).any():
            self.bus_counts[6] += (excess > TOLERANCE).sum(axis=0)
        if excess.shape == v.shape and self.scenario.accepted.lines.any():
            line = worst_overload(self.scenario, excess)
        self.worst_line, line = line.max(initial=self.worst_line), line > TOLERANCE
        if self.by_bus is not None:
            counted = np.unique(self.scenario.feeder.terminals.bus[self.monitored])
            self.by_bus[counted] += leaves_by_bus(self.scenario, v).sum(axis=0) + failed
        self.count += len(solved)
        self.infeasible += int(slots.infeasible.sum())
        imported = slots.import_mw[solved]
        past, self.extremes = (
            connection_excess(self.scenario, imported) > TOLERANCE,
            np.maximum(self.extremes, np.max([-imported, imported], axis=1, initial=0.0)),
        )
        self.sums[:4] += np.array([loose.sum(), line.sum(), past.sum(), (loose | line | past).sum()]) + failed
        self.sums[4] += slots.losses_mw[solved].sum()
        sun = slots.available_mw[solved]
        self.by_unit += sun.sum(axis=0), (sun - slots.p_mw[solved, : sun.shape[1]]).sum(axis=0)
        np.add.at(self.by_block[0], slots.block, 1)
        np.add.at(self.by_block[3], slots.block[~solved], 1)
        for totals, values in zip(
            self.by_block[1:], (np.ones(len(v)), slots.cost_per_hour[solved], tight), strict=True
        ):
            np.add.at(totals, block, values)
        if self.scenario.devices:
            fast, p = self.scenario.fast, self.scenario.fast.padded(slots.p_mw[solved])
            for totals, values in zip(
                self.stores, (fast.storing_mw(p), p[:, fast.solar :].clip(0)), strict=True
            ):
                np.add.at(totals.T, block, values)

    def _add_voltages(self, block: Ints, v: Floats) -> Bools:
        """Returns which slots leave the tight band, and which the loose one."""
        left = np.zeros((2, len(v)), np.bool_)
        if not len(v):
            return left
        lowest, highest = (np.sqrt(np.maximum(each, 0)) for each in (v.min(axis=0), v.max(axis=0)))
        self.lowest, self.highest = np.minimum(self.lowest, lowest), np.maximum(self.highest, highest)
        if self.range is None:
            # Each bus's bins cover what the first chunk saw, and half as much again on each side.
            room = 0.5 * (self.highest - self.lowest) + 1e-4
            self.range = np.column_stack([self.lowest - room, self.highest + room])
        # Most terminals come near no edge, and need no counting.
        (low, high), near_by = self.rules.tight.squared, 2 * _AT_EDGE
        near = (lowest**2 < low + near_by) | (highest**2 > high - near_by)
        terminals = self.monitored[near[self.monitored]]
        watched = v[:, terminals]
        at_edge = watched < low + _AT_EDGE, watched > high - _AT_EDGE
        sides = outside(watched, self.rules.tight), outside(watched, self.rules.loose), at_edge
        self.bus_counts[:6, terminals] += [flags.sum(axis=0) for pair in sides for flags in pair]
        left[:] = [violations(self.scenario, watched, band, terminals).any(axis=1) for band in BANDS]
        _count_voltages(v, self.range, self.moments, self.histogram)
        if self.timed:
            np.add.at(self.bus_by_block, block, np.sqrt(np.maximum(v, 0)))
        return left

    def result(self) -> Statistics:
        slots, solved, costs, violations = self.by_block
        count, answered = self.count, max(solved.sum(), 1)
        rate, buses = violations.sum() / count, self._buses(answered)
        # A recording's violations come in runs, so it is worth fewer slots than it has.
        spread = _stderr(violations, slots) * _student_factor(slots) if self.timed else 0.0
        worth = min(count, rate * (1 - rate) / spread**2) if spread > 0 else count
        with np.errstate(invalid="ignore"):
            block_costs = (costs / solved)[slots > 0]
        low, high = binomial_interval(rate * worth, worth)
        loose, line, past, either, losses = self.sums.tolist()
        available, curtailed = self.by_unit.sum(axis=1).tolist()
        further: dict[str, Any] = {}
        if self.by_bus is not None:
            worst = float(self.by_bus.max() / count)
            ends = zip(
                ("worst_bus_low", "worst_bus_high"), binomial_interval(worst * worth, worth), strict=True
            )
            further = {"worst_bus_rate": worst, "rate_by_bus": self.by_bus / count, **dict(ends)}
        if self.scenario.devices:
            further["stored_mw"], further["delivered_mw"] = self.stores.sum(axis=2) / answered
            widening = _student_factor(slots) if self.timed else 1.0
            further["stored_stderr_mw"] = _stderr(self.stores[0], solved) * widening
        if self.scenario.grid_connection:
            further["connection_violation_rate"] = past / count
            further["max_export_mw"], further["max_import_mw"] = self.extremes.tolist()
        return Statistics(
            **further,
            samples=count,
            cost_per_hour=float(costs.sum() / answered) if solved.any() else math.nan,
            cost_stderr=float(_stderr(costs, solved)),
            tight_violation_rate=float(rate),
            tight_violation_low=low,
            tight_violation_high=high,
            loose_violation_rate=loose / count,
            line_overload_rate=line / count,
            limit_violation_rate=either / count,
            tight_infeasible_slots=self.infeasible,
            failed_slots=int(count - solved.sum()),
            min_mean_voltage_pu=float(buses.mean_pu[self.monitored].min()),
            max_mean_voltage_pu=float(buses.mean_pu[self.monitored].max()),
            max_line_loading=math.sqrt(max(1 + 2 * self.worst_line, 0)),
            curtailed_mw=float(curtailed / answered),
            curtailed_share=curtailed / available if available > 0 else 0.0,
            losses_mw=float(losses / answered),
            worst_unit_share=worst_unit_share(*self.by_unit),
            unit_available_mw=self.by_unit[0] / answered,
            unit_lost_mw=self.by_unit[1].clip(0) / answered,
            block_costs=block_costs,
            buses=buses,
        )

    def _buses(self, answered: float) -> BusStatistics:
        offset, square = self.moments / answered
        std = np.sqrt(np.maximum(square - offset**2, 0))
        stderr = std / math.sqrt(answered)
        if self.timed:
            stderr = np.maximum(stderr, _stderr(self.bus_by_block.T, self.by_block[1]))
        edges = np.ones((len(std), 2)) if self.range is None else self.range
        rates = self.bus_counts / self.count
        return BusStatistics(
            mean_pu=1 + offset if self.range is not None else np.full(len(std), np.nan),
            mean_stderr_pu=stderr,
            std_pu=std,
            min_pu=self.lowest,
            max_pu=self.highest,
            quantile_levels=np.array(QUANTILE_LEVELS),
            quantiles_pu=np.array([self._quantile(level, edges, answered) for level in QUANTILE_LEVELS]),
            histogram=self.histogram.copy(),
            histogram_range_pu=edges,
            undervoltage_rate=rates[0],
            overvoltage_rate=rates[1],
            loose_rates=rates[2:4],
            edge_rates=rates[4:6],
            overload_rate=rates[6],
        )

    def _quantile(self, level: float, edges: Floats, answered: float) -> Floats:
        shares, rates = np.cumsum(self.histogram, axis=1) / answered, self.bus_counts / self.count
        cell = np.minimum((shares < level).sum(axis=1, keepdims=True), _BINS - 1)
        inside = np.maximum(np.take_along_axis(self.histogram, cell, 1), 1) / answered
        position = (cell + 1 - (np.take_along_axis(shares, cell, 1) - level) / inside)[:, 0] / _BINS
        values = np.clip(edges[:, 0] + position * (edges[:, 1] - edges[:, 0]), self.lowest, self.highest)
        # Voltages pile up on a band's edge, which a bin smears. The counts say which side is right.
        watched = np.isin(np.arange(len(values)), self.monitored)
        for band, (below, above) in ((self.rules.tight, rates[:2]), (self.rules.loose, rates[2:4])):
            np.maximum(values, band.low_pu, out=values, where=watched & (level >= below))
            np.minimum(values, band.high_pu, out=values, where=watched & (level <= 1 - above))
        return values


@kernel
def _count_voltages(v_squared: Floats, ranges: Floats, moments: Floats, histogram: Ints) -> None:
    for n in range(v_squared.shape[1]):
        per_pu, total, square = _BINS / (ranges[n, 1] - ranges[n, 0]), 0.0, 0.0
        for row in range(len(v_squared)):
            voltage = math.sqrt(v_squared[row, n]) if v_squared[row, n] > 0 else 0.0
            total, square = total + (voltage - 1), square + (voltage - 1) * (voltage - 1)
            position = (voltage - ranges[n, 0]) * per_pu
            histogram[n, _BINS - 1 if position >= _BINS else int(position) if position > 0 else 0] += 1
        moments[0, n] += total
        moments[1, n] += square


def _stderr(totals: Floats, counts: Floats) -> Any:
    """Of the overall mean, from each block's total (the last axis) and count."""
    blocks, count = np.count_nonzero(counts), max(counts.sum(), 1)
    residuals = totals - totals.sum(axis=-1, keepdims=True) * counts / count
    return np.sqrt(np.square(residuals).sum(axis=-1) * blocks / max(blocks - 1, 1)) / count


def _student_factor(counts: Floats) -> float:
    return float(stdtrit(max(np.count_nonzero(counts) - 1, 1), 0.975)) / 1.96


def binomial_interval(events: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval."""
    low = betaincinv(events, trials - events + 1, 0.025) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 0.975) if events < trials else 1.0
    return float(low), float(high)


def paired_difference(first: Statistics, second: Statistics) -> tuple[float, float]:
    """The first's cost less the second's on common samples, and the half-width of its 95% interval."""
    differences = first.block_costs - second.block_costs
    differences = differences[np.isfinite(differences)]
    if len(differences) < 2:
        return first.cost_per_hour - second.cost_per_hour, math.nan
    stderr = differences.std(ddof=1) / math.sqrt(len(differences))
    return first.cost_per_hour - second.cost_per_hour, float(stdtrit(len(differences) - 1, 0.975) * stderr)
