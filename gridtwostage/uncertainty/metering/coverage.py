"""Which loads and voltages are measured, and the loads as those meters show them."""

from dataclasses import dataclass, replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import group_shares
from gridtwostage.problem.load_spread import LoadSpread
from gridtwostage.problem.metering import MarginModel, Metering, MeterStatistics
from gridtwostage.problem.samples import Measurements, Samples
from gridtwostage.problem.scenario import Distribution, Scenario
from gridtwostage.uncertainty.metering.meters import meters_of


@dataclass(frozen=True)
class Coverage:
    loads: tuple[int, ...] | None  # the buses with a meter of their own; None for all
    reactive: bool  # whether Mvar is measured wherever MW is
    voltages: tuple[int, ...] = ()  # by their numbers in `Meters`
    phases: tuple[int, ...] = ()  # likewise, the meters at the head

    @property
    def meters(self) -> tuple[int, ...]:
        """All whose readings correct the estimate."""
        return *self.voltages, *self.phases

    def working(self, meter_statistics: MeterStatistics) -> "Coverage":
        """Less the meters that a plan does without."""
        voltages, phases = (
            tuple(n for n in own if n not in meter_statistics.left_out)
            for own in (self.voltages, self.phases)
        )
        return replace(self, voltages=voltages, phases=phases)


def metering_of(scenario: Scenario) -> Metering:
    return scenario.metering or Metering()


def given_by(scenario: Scenario, rows: Measurements) -> Coverage:
    """The loads that these rows' columns tell apart."""
    feeder, columns, (names, members) = scenario.feeder, set(rows.columns), scenario.feeder.load_meters
    own_mw, own_mvar = (
        np.array([f"load_{name}_{unit}" in columns for name in names], float) @ members > 0
        for unit in ("mw", "mvar")
    )
    lacking = feeder.loads.bus[~own_mw & (feeder.load_mw != 0)]
    loads = tuple(np.setdiff1d(feeder.loads.bus[own_mw], lacking).tolist()) if len(lacking) else None
    return Coverage(loads, "load_total_mvar" in columns or bool(own_mvar[feeder.load_mvar != 0].all()))


def coverage_of(scenario: Scenario, rows: Measurements | None = None) -> Coverage:
    """The declared meters, less those that the rows lack. By default the rows are the scenario's own."""
    metering, index = metering_of(scenario), scenario.feeder.index
    loads = None if metering.loads is None else tuple(sorted(index[bus] for bus in metering.loads))
    reactive = metering.reactive
    rows = scenario.uncertainty if rows is None and isinstance(scenario.uncertainty, Measurements) else rows
    if rows is not None:
        given = given_by(scenario, rows)
        reactive = reactive and given.reactive
        if given.loads is not None:
            loads = tuple(bus for bus in given.loads if loads is None or bus in loads)
    meters = meters_of(scenario)
    phases = (*meters.phase_mw, *(meters.phase_mvar if metering.reactive else ()))
    return Coverage(loads, reactive, meters.voltages, phases)


def hidden_spread(scenario: Scenario, margin_model: MarginModel) -> LoadSpread:
    """Of the loads that the meters do not tell apart. Samples of a stated spread are taken at their word."""
    metering, source = metering_of(scenario), scenario.uncertainty
    is_stated = isinstance(source, Distribution) and not source.by_size and margin_model.rows_are_truth
    by_size_kv, factor = (
        0.0 if is_stated else metering.by_size_kv,
        margin_model.meter_statistics.load_spread_factor,
    )
    return LoadSpread(scenario.feeder, metering.load_std, by_size_kv, margin_model.load_level, factor)


class LoadView:
    """The loads as one coverage shows them: unmetered ones share what the total leaves, by their size."""

    def __init__(self, scenario: Scenario, coverage: Coverage) -> None:
        feeder, self.coverage = scenario.feeder, coverage
        self.p, self.q, bus = feeder.load_mw, feeder.load_mvar, feeder.loads.bus
        self.hidden = ~np.isin(bus, coverage.loads or ()) & (coverage.loads is not None)
        # The loads that share a bus's meter, and the first of each such bus among them.
        self._shared = np.flatnonzero(~self.hidden & (np.bincount(bus, minlength=1)[bus] > 1))
        _, self._firsts, self._meter = np.unique(bus[self._shared], return_index=True, return_inverse=True)
        self._p_shares = _shares(self.p * self.hidden, self.hidden)
        self._q_shares = _shares(self.q * self.hidden, self._p_shares)
        self._q_per_p = np.divide(self.q, self.p, out=np.zeros(len(self.p)), where=self.p != 0)
        self._purely_reactive, self._size = np.where(self.p == 0, self.q, 0.0), np.abs(self.p).sum()

    def level(self, load_mw: Floats) -> Floats:
        """Each row's load over nominal."""
        return np.abs(load_mw).sum(axis=1) / self._size if self._size else np.ones(len(load_mw))

    def shown(self, samples: Samples) -> Samples:
        p = self._spread(samples.load_mw, self.p, self._p_shares)
        if self.coverage.reactive:
            return Samples(samples.solar_mw, p, self._spread(samples.load_mvar, self.q, self._q_shares))
        return Samples(
            samples.solar_mw, p, p * self._q_per_p + self.level(p)[:, None] * self._purely_reactive
        )

    def with_hidden(self, shown: Samples, factors: Floats) -> Samples:
        """Loads that the meters would show as these, with the factors of a `LoadSpread` between them."""
        p, q = shown.load_mw * factors[0], shown.load_mvar * factors[1]
        seen = self.shown(replace(shown, load_mw=p, load_mvar=q))
        return Samples(shown.solar_mw, shown.load_mw + p - seen.load_mw, shown.load_mvar + q - seen.load_mvar)

    def _spread(self, values: Floats, nominal: Floats, shares: Floats) -> Floats:
        if self.coverage.loads is None:
            return values
        beyond_nominal = (values - nominal) @ self.hidden
        shown = np.where(self.hidden, nominal + beyond_nominal[:, None] * shares, values)
        if len(self._shared):
            totals = np.add.reduceat(values[:, self._shared], self._firsts, axis=1)
            shown[:, self._shared] = totals[:, self._meter] * group_shares(nominal[self._shared], self._meter)
        return shown


def _shares(weights: Floats, otherwise: np.ndarray) -> Floats:
    sizes = np.abs(weights if weights.any() else 1.0 * otherwise)
    return sizes / (sizes.sum() or 1.0)
