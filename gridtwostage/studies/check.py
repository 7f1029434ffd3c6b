"""`gts check`: validate a scenario or a feeder, and sum up its AC power flow at nominal load."""

from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridtwostage.arrays import Ints
from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.flow import nominal_flow
from gridtwostage.grid.views import is_unbalanced
from gridtwostage.io.importers import file_format
from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.io.scenario.load import is_scenario, load_scenario
from gridtwostage.messages import list_names
from gridtwostage.problem.scenario import Scenario, feeder_for
from gridtwostage.problem.schemes import AC, AC3, ModelName


@dataclass(frozen=True)
class Check:
    """The power flow at nominal load and the file's substation voltage, with `pv` and `diesel` off."""

    file: str
    kind: str  # "scenario" or "feeder"
    format: str
    substation: str
    substation_voltage_pu: float
    buses: int
    load_mw: float
    load_mvar: float
    generators: int  # those of the feeder, which are not dispatched
    generation_mw: float
    generation_mvar: float
    capacitor_mvar: float
    import_mw: float
    losses_kw: float  # in lines and transformers, iron losses included
    shunt_load_kw: float  # drawn by shunts that are devices of their own
    min_voltage_pu: float
    min_voltage_bus: str
    max_voltage_pu: float
    max_voltage_bus: str
    max_loading: float | None  # as a share of the limit; None where no line has one
    max_loading_line: str | None
    warnings: tuple[str, ...]
    opendss: dict[str, Any] | None = None
    pv_units: int | None = None
    pv_rating_mw: float | None = None
    diesel_units: int | None = None
    diesel_max_mw: float | None = None
    balanced_equivalent: bool = False  # the file tells phases apart, and these figures do not
    model: str = "ac"
    voltages_pu: dict[str, float] | None = None  # on ac3: each one that the bands apply to

    def as_dict(self) -> dict[str, Any]:
        """The object that `gts check --json` prints. Keys that do not apply are left out."""
        known = {key: value for key, value in asdict(self).items() if value is not None}
        return known | {"warnings": list(self.warnings)}

    def rows(self) -> list[tuple[str, str]]:
        rows = [
            ("File", f"{self.file} ({self.format} {self.kind})"),
            ("Buses", f"{self.buses}"),
            ("Substation", f"bus {self.substation} at {self.substation_voltage_pu:.4f} pu"),
            ("Load", f"{self.load_mw:.6g} MW, {self.load_mvar:.6g} Mvar"),
        ]
        if self.generators:
            output = f"{self.generation_mw:.6g} MW, {self.generation_mvar:.6g} Mvar"
            rows.append(("Fixed generators", f"{self.generators}, giving {output}"))
        if self.capacitor_mvar:
            rows.append(("Capacitors", f"{self.capacitor_mvar:.6g} Mvar"))
        if self.pv_units:
            rows.append(("PV units", f"{self.pv_units}, {self.pv_rating_mw:.6g} MW (off in this check)"))
        if self.diesel_units:
            size = f"{self.diesel_max_mw:.6g} MW"
            rows.append(("Diesel units", f"{self.diesel_units}, {size} (off in this check)"))
        rows += [("Import", f"{self.import_mw:.6g} MW"), ("Losses", f"{self.losses_kw:.6g} kW")]
        if self.shunt_load_kw:
            rows.append(("Drawn by shunts", f"{self.shunt_load_kw:.6g} kW"))
        rows += [
            ("Lowest voltage", f"{self.min_voltage_pu:.4f} pu at bus {self.min_voltage_bus}"),
            ("Highest voltage", f"{self.max_voltage_pu:.4f} pu at bus {self.max_voltage_bus}"),
        ]
        if self.max_loading is not None:
            rows.append(("Highest loading", f"{self.max_loading:.1%} on line {self.max_loading_line}"))
        if self.opendss:
            rows += _opendss_rows(self.opendss)
        if self.balanced_equivalent:
            rows.append(
                ("Voltage promise", "holds for the balanced equivalent, not for each phase; see --model ac3")
            )
        if self.voltages_pu:
            rows.append(
                ("Voltage promise", f"holds for each of {len(self.voltages_pu):,} voltages, phase by phase")
            )
        return rows


def check(path: str | PathLike[str], substation: str | None = None, model: ModelName | None = None) -> Check:
    """Raises `InputError` for a bad file, and `SolverError` if the power flow has no solution."""
    path = Path(path)
    if is_scenario(path):
        scenario = load_scenario(path, substation=substation, model=model)
        return _summarise(path, scenario.feeder, scenario.monitored, kind="scenario", **_units(scenario))
    feeder = read_feeder(path, substation)
    # An equivalent with loops is neither exact nor quick.
    usual = (AC3 if feeder.has_phases or (is_unbalanced(feeder) and feeder.nodal) else AC).name
    try:
        feeder = feeder_for(model or usual, feeder)
    except InputError as error:
        raise InputError(error.cause, error.fix, file=path) from None
    return _summarise(path, feeder, np.arange(1, feeder.terminals.own), kind="feeder")


def _units(scenario: Scenario) -> dict[str, Any]:
    return {
        "pv_units": len(scenario.pv),
        "pv_rating_mw": float(sum(unit.rating_mw for unit in scenario.pv)),
        "diesel_units": len(scenario.diesel),
        "diesel_max_mw": float(sum(unit.max_mw for unit in scenario.diesel)),
    }


def _summarise(path: Path, feeder: BaseFeeder, monitored: Ints, **more: Any) -> Check:
    flow = nominal_flow(feeder).require_convergence()
    shown, facts = monitored if feeder.has_phases else np.arange(len(feeder.buses)), feeder.import_facts or {}
    shown = shown[feeder.is_real[shown]]
    voltage, names = flow.voltage_pu[0, shown], [feeder.terminals.names[n] for n in shown]
    shunt_load_mw = sum(
        mw * flow.v_squared[0, feeder.terminals_at(bus) or [0]].mean()
        for bus, mw in facts.get("shunt_load_mw", {}).items()
    )
    loading = np.hypot(flow.p_mw[0], flow.q_mvar[0]) / feeder.limit_mva
    limited = [n for n in np.argsort(-loading).tolist() if n and np.isfinite(feeder.limit_mva[n])]
    warnings = list(feeder.notes)
    worst = {feeder.line_name(n): loading[n] for n in reversed(limited) if loading[n] > 1}
    if overloaded := [f"{line} ({worst[line]:.0%})" for line in sorted(worst, key=lambda line: -worst[line])]:
        warnings.append(f"These lines are over their limit at nominal load: {list_names(overloaded)}.")
    return Check(
        file=str(path),
        format=file_format(path) or "YAML",
        substation=feeder.buses[0],
        substation_voltage_pu=float(feeder.source_pu),
        buses=len(feeder.buses) - len(feeder.star_points),
        load_mw=float(feeder.load_mw.sum()),
        load_mvar=float(feeder.load_mvar.sum()),
        generators=len(feeder.generators),
        generation_mw=float(feeder.generation[0].sum()),
        generation_mvar=float(feeder.generation[1].sum()),
        capacitor_mvar=float(feeder.capacitor_mvar.sum()),
        import_mw=float(flow.import_mw[0]),
        losses_kw=1e3 * float(flow.losses_mw[0] - shunt_load_mw),
        shunt_load_kw=1e3 * float(shunt_load_mw),
        min_voltage_pu=float(voltage.min()),
        min_voltage_bus=names[voltage.argmin()],
        max_voltage_pu=float(voltage.max()),
        max_voltage_bus=names[voltage.argmax()],
        max_loading=float(loading[limited[0]]) if limited else None,
        max_loading_line=feeder.line_name(limited[0]) if limited else None,
        warnings=tuple(warnings),
        opendss=facts.get("opendss"),
        balanced_equivalent=not feeder.has_phases and ("opendss" in facts or is_unbalanced(feeder)),
        model=(AC3 if feeder.has_phases else AC).name,
        voltages_pu=dict(zip(names, voltage.tolist(), strict=True)) if feeder.has_phases else None,
        **more,
    )


def _opendss_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    if "losses_kw" not in facts:
        error = "up to {max_voltage_error_pu:.1e} pu (node {max_voltage_error_node})"
        return [("Error against OpenDSS", error.format_map(facts))]
    own = (
        "{min_voltage_pu:.4f} pu at node {min_voltage_node} to {max_voltage_pu:.4f} pu at node "
        "{max_voltage_node}; {served_load_mw:.6g} MW served, {losses_kw:.6g} kW lost"
    )
    distance = (
        "up to {max_voltage_error_pu:.4f} pu from a single phase (node {max_voltage_error_node}), "
        "up to {max_phase_mean_error_pu:.4f} pu from a bus's mean over its phases "
        "(bus {max_phase_mean_error_bus})"
    )
    return [
        ("OpenDSS, unbalanced", own.format_map(facts)),
        ("Error against OpenDSS", distance.format_map(facts)),
    ]
