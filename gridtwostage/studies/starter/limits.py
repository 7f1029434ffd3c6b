"""Voltage bands, a substation range and a load level at which a feeder can keep its promise.

Random loads are ranked on the linear model, and the few that matter are tried under the AC power flow at
every substation voltage. The inverters may curtail but give no reactive power, so a real plan has room left.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.errors import InputError
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.radial.powerflow import PowerFlow, power_flow
from gridtwostage.io.messages import show
from gridtwostage.problem.scenario import Band, Distribution

STANDARD = Band(0.95, 1.05)
SPREAD = Distribution()
# Tried in turn until the ratings hold. The spread gives way first: it is assumed, and the load is data.
_LOADS = (
    SPREAD,
    replace(SPREAD, load_relative_std=0.1),
    *(replace(SPREAD, load_scale=step / 20, load_relative_std=0.05) for step in range(20, 0, -1)),
)
_NO_CURE = "Less load does not cure it, so a plan will miss its promise until the rating is raised"
_LOOSE_MARGIN_PU = 0.05
_SAFETY_PU = 0.001
_BELIEVABLE = Band(0.3, 1.8)
_DRAWS = 1000
# The tight band must hold for these ranks among the draws, about the worst 1.5% and well inside α.
_USUAL_RANKS = slice(12, 16)
# The limits that always apply must hold for the very worst draws, stretched to about four deviations.
_RARE_RANKS, _STRETCH = slice(0, 4), 1.3


@dataclass(frozen=True)
class Limits:
    tight: Band
    loose: Band
    substation: Band
    spread: Distribution
    band_warning: str = ""
    load_warning: str = ""


@dataclass(frozen=True)
class _Outcome:
    """What the chosen loads do at one substation voltage."""

    substation_pu: float
    tight: Band  # the narrowest round band, no narrower than the standard one, that holds the usual loads
    reach: Band  # the extreme voltages under the rare loads
    overloaded: bool


def choose_limits(feeder: Feeder, solar_rating_mw: Floats, file: str) -> Limits:
    """`solar_rating_mw` is the dispatched solar at each bus; `feeder` keeps only the other generators."""
    trial = _Trial(feeder, solar_rating_mw)
    nominal = power_flow(feeder, feeder.load_mw - trial.solar_mw, feeder.load_mvar, feeder.source_pu)
    if _believable(nominal)[0] or trial.outcomes(SPREAD):
        for ratings, load in product((True, False), _LOADS):
            if limits := _limits(trial.outcomes(load), load, ratings=ratings):
                if ratings and load == SPREAD:
                    return limits
                remedy = _less_load(load) if ratings else _NO_CURE
                return replace(limits, load_warning=f"{trial.trouble(nominal)}. {remedy}.")
    cause = "the AC power flow has no sensible solution at or near nominal load"
    raise InputError(cause, "Check the units of the loads and impedances, and the base voltage", file=file)


def _less_load(load: Distribution) -> str:
    level = "the nominal load" if load.load_scale == 1 else f"only {load.load_scale:.0%} of the nominal load"
    return (
        f"So that a plan exists, the scenario assumes {level}, with a standard deviation of "
        f"{load.load_relative_std:.0%}. Set uncertainty.load to your own figures"
    )


def _limits(outcomes: list[_Outcome], load: Distribution, *, ratings: bool) -> Limits | None:
    """None if the power flow fails, or if `ratings` count and are broken wherever the best band holds."""
    widths = [round(outcome.tight.high_pu - outcome.tight.low_pu, 2) for outcome in outcomes]
    allowed = [outcome for outcome in outcomes if not (ratings and outcome.overloaded)]
    narrowest = [
        o for o, width in zip(outcomes, widths, strict=True) if width == min(widths) and o in allowed
    ]
    if not narrowest:
        return None
    best = min(narrowest, key=lambda outcome: (outcome.tight.high_pu, -outcome.reach.low_pu))
    tight = best.tight
    margin = Band(round(tight.low_pu - _LOOSE_MARGIN_PU, 2), round(tight.high_pu + _LOOSE_MARGIN_PU, 2))
    loose = _round_out(best.reach, margin)
    safe = [outcome.substation_pu for outcome in allowed if _round_out(outcome.reach, loose) == loose]
    warning = (
        f"No substation voltage keeps this feeder within the standard {STANDARD.low_pu:g} to "
        f"{STANDARD.high_pu:g} pu as its loads vary. The tight band is {tight.low_pu:g} to "
        f"{tight.high_pu:g} pu, the narrowest round one that it meets safely with no reactive power control."
    )
    return Limits(tight, loose, Band(min(safe), max(safe)), load, "" if tight == STANDARD else warning)


def _round_out(band: Band, at_least: Band) -> Band:
    low, high = math.floor(100 * (band.low_pu - _SAFETY_PU)), math.ceil(100 * (band.high_pu + _SAFETY_PU))
    return Band(min(low / 100, at_least.low_pu), max(high / 100, at_least.high_pu))


def _extremes(flow: PowerFlow) -> tuple[Floats, Floats, Floats]:
    """Each row's lowest and highest squared voltage, and the loading of its lines."""
    loading = np.hypot(flow.p_mw, flow.q_mvar)[:, 1:] / flow.feeder.limit_mva[1:]
    return flow.v_squared[:, 1:].min(axis=1), flow.v_squared[:, 1:].max(axis=1), loading


def _believable(flow: PowerFlow) -> Bools:
    low, high, _ = _extremes(flow)
    return (low > _BELIEVABLE.squared[0]) & (high < _BELIEVABLE.squared[1])


class _Trial:
    def __init__(self, feeder: Feeder, solar_rating_mw: Floats) -> None:
        self.feeder = feeder
        self.solar_mw = SPREAD.solar_low * solar_rating_mw  # what every slot has, and may curtail
        self.shares = (1.0, 0.5, 0.0) if solar_rating_mw.any() else (0.0,)
        reach = np.clip([min(0.9, feeder.source_pu), max(1.1, feeder.source_pu)], 0.5, 1.5)
        self.voltages = [step / 200 for step in range(round(200 * reach[0]), round(200 * reach[1]) + 1)]
        stress = np.concatenate(
            [self._stress(self._draw([seed + n for n in range(100)])) for seed in range(0, _DRAWS, 100)]
        )
        ranked = np.argsort(-np.nan_to_num(stress, nan=np.inf), axis=0)
        usual = self._draw(ranked[_USUAL_RANKS, :2].ravel().tolist())
        rare = _STRETCH * self._draw(ranked[_RARE_RANKS].ravel().tolist())
        self.deviations, self.usual_rows = np.concatenate([usual, rare]), len(usual)
        self._tried: dict[Distribution, list[_Outcome]] = {}

    def _draw(self, seeds: list[int]) -> Floats:
        """Standard deviates of P and Q. A seed for each draw saves holding them all for a large feeder."""
        shape = 2, len(self.feeder)
        return np.array([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])

    def _flow(self, factors: Floats, share: float, substation_pu: float, exact: bool = True) -> PowerFlow:
        p, q = factors[:, 0] * self.feeder.load_mw, factors[:, 1] * self.feeder.load_mvar
        return power_flow(self.feeder, p - share * self.solar_mw, q, substation_pu, exact=exact)

    def _stress(self, deviations: Floats) -> Floats:
        factors = 1 + SPREAD.load_relative_std * deviations
        low, high, loading = _extremes(self._flow(factors, 1.0, self.voltages[-1], exact=False))
        return np.column_stack([-low, high, loading.max(axis=1)])

    def outcomes(self, load: Distribution) -> list[_Outcome]:
        """One for each substation voltage at which every chosen load has a power flow."""
        if load not in self._tried:
            factors = load.load_scale * (1 + load.load_relative_std * self.deviations)
            self._tried[load] = [found for v in self.voltages if (found := self._outcome(factors, v))]
        return self._tried[load]

    def _outcome(self, factors: Floats, substation_pu: float) -> _Outcome | None:
        flows = [self._flow(factors, share, substation_pu) for share in self.shares]
        options = np.array(
            [(np.sqrt(lo), np.sqrt(hi), use.max(axis=1)) for lo, hi, use in map(_extremes, flows)]
        )
        low, high, loading = options.swapaxes(0, 1)
        # Each row curtails as suits it best: first to keep the ratings, then the standard band.
        excess = np.maximum(STANDARD.low_pu - low, 0) + np.maximum(high - STANDARD.high_pu, 0) + (loading > 1)
        excess[~np.array([_believable(flow) for flow in flows])] = np.inf
        if np.isinf(excess.min(axis=0)).any():
            return None
        low, high, loading = options[excess.argmin(axis=0), :, np.arange(len(factors))].T
        usual = Band(low[: self.usual_rows].min(), high[: self.usual_rows].max())
        return _Outcome(
            substation_pu, _round_out(usual, STANDARD), Band(low.min(), high.max()), loading.max() > 1
        )

    def trouble(self, nominal: PowerFlow) -> str:
        """Why the full load cannot be planned for."""
        varied = self._flow(1 + SPREAD.load_relative_std * self.deviations, 1.0, self.feeder.source_pu)
        for flow, when in ((nominal, "At nominal load,"), (varied, "In the worst random loads,")):
            loading = np.nan_to_num(_extremes(flow)[2]).max(axis=0)
            if (worst := loading.max()) > 1:
                bus = 1 + int(loading.argmax())
                ends = " to ".join(show(self.feeder.buses[n]) for n in (self.feeder.parent[bus], bus))
                limit = self.feeder.limit_mva[bus]
                return f"{when} the line from {ends} carries {worst:.0%} of its {limit:.3g} MVA rating"
        return "As the loads vary about nominal, the feeder's voltage collapses or a line passes its rating"
