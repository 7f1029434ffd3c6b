"""Everything that a run found, and its JSON form."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from gridtwostage.devices.scheduling import Means
from gridtwostage.evaluation.bound import Certificate
from gridtwostage.evaluation.evaluate import Evaluation
from gridtwostage.evaluation.remedy import Remedy
from gridtwostage.evaluation.standing import StandingFinding, how_to_accept
from gridtwostage.evaluation.verdict import SIDES, Verdict, binding_buses
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, tap_settings
from gridtwostage.problem.connection import CONNECTION_KEY
from gridtwostage.problem.metering import MarginModel
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.schemes import Promise
from gridtwostage.slow.training import Training
from gridtwostage.uncertainty.metering.coverage import coverage_of, hidden_spread, metering_of
from gridtwostage.uncertainty.peak import Peak


@dataclass(frozen=True)
class MeterValue:
    cost_above_exact_per_hour: float  # against a plan that knows everything, on the same samples
    half_width_per_hour: float  # of its 95% interval
    next_meter_bus: str | None  # where one more voltage meter would save most; None if every bus has one
    next_meter_saving_per_hour: float


@dataclass(frozen=True)
class FairnessCost:
    """Against the cheapest dispatch, on the same samples. Only the block is chosen anew."""

    cost_above_cheapest_per_hour: float
    half_width_per_hour: float  # of its 95% interval
    curtailed_share_above_cheapest: float
    cheapest_worst_unit_share: float


@dataclass(frozen=True, eq=False)
class Result:
    training: Training
    evaluation: Evaluation
    verdict: Verdict  # on the plan's own model
    ac_verdict: Verdict
    remedy: Remedy | None = None
    certificate: Certificate | None = None
    warnings: tuple[str, ...] = ()
    metering: MeterValue | None = None
    standing: tuple[StandingFinding, ...] = ()
    fairness: FairnessCost | None = None

    @property
    def plan(self) -> Plan:
        return self.training.plan

    @property
    def chose_z(self) -> bool:
        """Whether z was trained for the fast stage that runs, unlike a baseline's or a hybrid's."""
        return self.plan.trains_z and self.plan.model == self.training.slow_model

    @property
    def why_missed(self) -> str:
        """For a command that shows no summary."""
        text = "; ".join(miss.text for miss in self.verdict.misses)
        if advice := how_to_accept(self.plan.scenario, self.standing):
            findings = "; ".join(each.text for each in self.standing if not each.accepted)
            text += f". Standing finding: {findings}. {advice}"
        return text

    @property
    def binding(self) -> dict[str, tuple[str, ...]]:
        return binding_buses(self.plan, self.evaluation.on_model)

    def as_dict(self) -> dict[str, Any]:
        """The object that `gts run --json` prints. It holds no timing, so a seed fixes all of it."""
        plan, training, evaluation, remedy = self.plan, self.training, self.evaluation, self.remedy
        found = {
            "scenario": plan.scenario.name,
            "scheme": plan.scheme,
            "model": training.slow_model,
            "fast_model": plan.model,
            "solver": plan.scenario.algorithm.solver,
            "seed": plan.scenario.seed,
            "as_published": training.as_published,
            "stop_reason": training.stop_reason,
            "iterations": training.iterations,
            "promise_kept": self.verdict.kept,
            "ac_promise_kept": self.ac_verdict.kept,
            "slow": {
                "substation_voltage_pu": plan.substation_voltage_pu,
                "block_mw": plan.block_mw,
                "diesel_mw": plan.diesel_mw,
                **self._positions(),
                **self._devices(),
            },
            **self._connection(),
            "multipliers": self._multipliers(),
            "binding": self.binding,
            "evaluation": evaluation.on_model.as_dict(),
            "ac_check": evaluation.ac_check.as_dict()
            | {
                "inexact_rate": evaluation.inexact_rate,
                "max_voltage_error_pu": evaluation.max_voltage_error_pu,
            },
            "misses": [asdict(miss) for miss in self.verdict.misses],
            "ac_misses": [asdict(miss) for miss in self.ac_verdict.misses],
            **({"standing_findings": list(map(asdict, self.standing))} if self.standing else {}),
            "narrowest_bands": remedy
            and {f"{name}_pu": list(band.values()) for name, band in asdict(remedy).items()},
            "certificate": self.certificate and asdict(self.certificate),
            "handed_over": dict(Counter(training.handed_over) + Counter(evaluation.handed_over)),
            **({"metering": self._metering(plan.margin_model)} if plan.margin_model else {}),
            **({"fairness": self.fairness and asdict(self.fairness)} if plan.scenario.is_fair else {}),
            "warnings": self.warnings,
        }
        return {key: plain(value) for key, value in found.items()}

    def _positions(self) -> dict[str, Any]:
        if not (self.plan.scenario.switching or len(self.plan.scenario.slow.whole)):
            return {}
        by_kind: dict[str, Any] = {kind: self.plan.device_positions(kind) for kind in (TAPS, CAPACITORS)}
        by_kind |= tap_settings(self.plan.scenario.feeder.stepped_devices, by_kind[TAPS])
        return {**by_kind, "switching_operations": self.plan.switching_operations}

    @property
    def device_means(self) -> list[Means]:
        """For each scheduled device."""
        found = self.evaluation.on_model
        if found.stored_mw is None or found.delivered_mw is None:
            return [Means(price, 0.0, 0.0) for price in self.plan.energy_prices.tolist()]
        return list(
            map(
                Means._make,
                np.transpose([self.plan.energy_prices, found.stored_mw, found.delivered_mw]).tolist(),
            )
        )

    def _connection(self) -> dict[str, Any]:
        """As it holds in the plan's period."""
        if not (connection := self.plan.scenario.grid_connection):
            return {}
        own, found = self.plan.scenario.connection[0], dict[str, Any]()
        if peak := Peak.of(connection):
            found = {
                "month": peak.month,
                "peak_so_far_mw": peak.peak_mw,
                "peak_target_mw": float(own["peak_mw"]),
            }
        return {
            CONNECTION_KEY: {
                "export_limit_mw": 0.0 - float(own["min_mw"]),
                "import_limit_mw": float(own["max_mw"]),
            }
            | found
        }

    def _devices(self) -> dict[str, dict[str, Any]]:
        entries: dict[str, dict[str, Any]] = {}
        for (device, schedule), means in zip(self.plan.scenario.scheduled, self.device_means, strict=True):
            entries.setdefault(device.KEY, {})[device.name] = device.summary(schedule, means)
        return entries

    def _metering(self, margin_model: MarginModel) -> dict[str, Any]:
        scenario, buses = self.plan.scenario, self.plan.scenario.feeder.buses
        metering, coverage = (
            metering_of(scenario),
            coverage_of(scenario).working(margin_model.meter_statistics),
        )
        names, total = scenario.feeder.terminals.names, "phases" if coverage.phases else "total"
        return {
            "loads": "each" if coverage.loads is None else [buses[bus] for bus in coverage.loads] or total,
            "reactive": coverage.reactive,
            "load_std": metering.load_std,
            "load_spread": "by_size" if hidden_spread(scenario, margin_model).is_small.any() else "uniform",
            "load_spread_factor": margin_model.meter_statistics.load_spread_factor,
            "source_std_pu": margin_model.meter_statistics.source_std_pu,
            "voltages": [names[n] for n in coverage.voltages if n < len(names)],
            "inverter_voltages": sum(n >= len(names) for n in coverage.voltages),
            "delay_seconds": metering.delay_seconds,
            "solar": "output" if metering.output_only else "available",
            "impedance_range": margin_model.meter_statistics.impedance,
            "judged_at_impedance_error": self.evaluation.impedance_error,
            "caution": margin_model.margin_sigmas,
        } | (
            asdict(self.metering)
            if self.metering
            else dict.fromkeys(field.name for field in fields(MeterValue))
        )

    def _multipliers(self) -> dict[str, Any]:
        plan = self.plan
        if plan.promise is not Promise.AVERAGE:
            return (
                {"violation_price_per_hour": plan.violation_price}
                if plan.promise is Promise.PROBABILISTIC
                else {}
            )
        sides = zip(SIDES, (plan.lower_multipliers, plan.upper_multipliers), strict=True)
        index, binding = plan.scenario.feeder.terminals.index, self.binding
        return {side: {bus: float(values[index[bus]]) for bus in binding[side]} for side, values in sides}


def plain(value: Any) -> Any:
    """Lists, dictionaries and scalars that strict JSON can hold: null stands for NaN and infinity."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
