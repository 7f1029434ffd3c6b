"""The text of a first scenario for a user's own feeder."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridtwostage.grid.base import BaseFeeder
from gridtwostage.grid.fixed_devices import KIND_NAMES, fixed_devices, left_out_notes, switchable
from gridtwostage.grid.flow import nominal_flow
from gridtwostage.grid.views import is_unbalanced
from gridtwostage.io.importers.storage import notes_for
from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.io.scenario.ratings import NO_RATING
from gridtwostage.messages import list_names
from gridtwostage.problem.scenario import Band, Distribution, VoltageRules, at_level, feeder_for
from gridtwostage.problem.schemes import ModelName
from gridtwostage.studies.starter.limits import SPREAD, STANDARD, Limits, choose_limits
from gridtwostage.studies.starter.ratings import RaisedRating
from gridtwostage.studies.starter.spelling import comment, number, quote
from gridtwostage.studies.starter.units import take_over, unit_lines

# What a utility's model and a site's telemetry usually reach.
_IMPEDANCE_ERROR, _DELAY_SECONDS = 0.05, 6


def starter_scenario(path: Path, reference: str, substation: str | None) -> tuple[str, tuple[str, ...]]:
    """The YAML, in which the feeder is called `reference`, and the warnings to show."""
    feeder = read_feeder(path, substation)
    model, doubt = _choose_model(feeder)
    feeder = feeder_for(model, feeder)
    solar, batteries = take_over(feeder)
    fixed = tuple(unit for unit in feeder.generators if unit not in solar and unit not in batteries)
    rating_mw = np.array([unit.solar_rating_mw for unit in solar], float)
    limits = choose_limits(
        replace(feeder, generators=fixed), tuple(solar.values()), rating_mw, str(path), _IMPEDANCE_ERROR
    )
    spread = limits.spread
    lines = [
        "# A starter scenario, written by `gts init`. It runs as it is; edit it to match your system.",
        f"format_version: {6 if spread.by_size else 3 if feeder.has_phases or batteries else 2}",
        f"feeder: {quote(reference)}",
        *([] if substation is None else [f"substation: {quote(feeder.buses[0])}"]),
        f"model: {model}  # the voltage promise is made on the exact power flow"
        + ", for every phase" * feeder.has_phases,
        "",
        "# Example prices. Yours may have any signs, with sell <= block <= buy.",
        "# With no `block`, none is traded.",
        "prices_per_mwh: {block: 37, buy: 45, sell: 19, pv_surplus: 0}",
        "",
        *_voltage(limits),
        *_levels(feeder),
        "",
        *unit_lines(feeder, solar, batteries),
        "",
        *_switching(feeder),
        "uncertainty:",
        *comment(_spread_warning(limits)),
        _load_line(spread),
        f"  solar: {{low: {spread.solar_low:g}, high: {spread.solar_high:g}}}  # shares of the rating",
        "  # To plan from measurements, replace `load` and `solar` with:",
        "  # samples: measured.csv",
        "",
        "# What your meters give. Without this block the promise assumes exact knowledge of everything.",
        "metering:",
        "  loads: total  # load_total_mw and load_total_mvar; or `phases`, `each`, or a list of buses",
        "  voltages: []  # the buses with a voltage meter; `gts run` names the best place for one",
        "  # inverter_voltages: true  # if each inverter reports its own, as pv_<name>_voltage_pu",
        f"  impedance_error: {_IMPEDANCE_ERROR:g}  # real impedances are within this share of the model's",
        f"  delay_seconds: {_DELAY_SECONDS:g}  # from a reading until its set-points act",
        "",
        "seed: 0",
    ]
    notes = notes_for(feeder.notes, fixed)
    warnings = [doubt, *notes, *_left_out(feeder), _band_warning(limits), _spread_warning(limits)]
    if limits.lifts:
        lines += ["", "# Delete an entry to hold that line to the feeder's own rating again.", "ratings_mva:"]
    for sentence, lifts in _by_reason(limits).items():
        if lifts:
            lines += [*comment(f"{sentence}."), *map(_rating, lifts)]
            listed = list_names([f"{lift.line} ({_loading(lift)})" for lift in lifts])
            warnings.append(f"{sentence}, under `ratings_mva`: {listed}.")
    return "\n".join(lines) + "\n", tuple(filter(None, warnings))


def _load_line(spread: Distribution) -> str:
    if spread.by_size:
        return f"  load: {{scale: {spread.load_scale:g}}}  # with no relative_std, each spreads by its size"
    return f"  load: {{scale: {spread.load_scale:g}, relative_std: {spread.load_relative_std:g}}}"


def _choose_model(feeder: BaseFeeder) -> tuple[ModelName, str]:
    """With a warning where it is only the second best."""
    if feeder.has_phases:
        return "ac3", ""
    if not is_unbalanced(feeder):
        return "ac", ""
    if nominal_flow(feeder_for("ac3", feeder)).converged[0]:
        return "ac3", ""
    return "ac", "Phase by phase the voltage collapses at nominal load, so the scenario has the model ac."


def _band_warning(limits: Limits) -> str:
    if limits.tight == STANDARD:
        return ""
    return (
        f"No substation voltage keeps this feeder within the standard {STANDARD.low_pu:g} to "
        f"{STANDARD.high_pu:g} pu as its loads vary, so no plan does without reactive power or switching. "
        f"The tight band is {limits.tight.low_pu:g} to {limits.tight.high_pu:g} pu, the narrowest round one "
        "that it meets safely."
    )


def _spread_warning(limits: Limits) -> str:
    if limits.spread.load_relative_std == SPREAD.load_relative_std:
        return ""
    return (
        f"The voltage collapses if the loads have the usual standard deviation of "
        f"{SPREAD.load_relative_std:.0%}, so the scenario assumes {limits.spread.load_relative_std:.0%}. "
        "Set uncertainty.load to your own figures."
    )


def _by_reason(limits: Limits) -> dict[str, list[RaisedRating]]:
    return {
        "These lines are overloaded at nominal load, so their ratings are lifted": [
            lift for lift in limits.lifts if math.isinf(lift.new_mva)
        ],
        "These ratings hold at nominal load but not as the loads vary, so they are raised until they do": [
            lift for lift in limits.lifts if math.isfinite(lift.new_mva)
        ],
    }


def _rating(lift: RaisedRating) -> str:
    new = NO_RATING if math.isinf(lift.new_mva) else number(lift.new_mva)
    return f"  {quote(lift.line)}: {new}  # {_loading(lift)}"


def _loading(lift: RaisedRating) -> str:
    return f"{lift.loading:.0%} of {lift.own_mva:.3g} MVA"


def _voltage(limits: Limits) -> list[str]:
    def band(value: Band) -> str:
        return f"[{value.low_pu:g}, {value.high_pu:g}]"

    return [
        "voltage:",
        *comment(_band_warning(limits)),
        f"  tight_pu: {band(limits.tight)}  # kept on average (ada), or in all but alpha of the slots (pda)",
        f"  loose_pu: {band(limits.loose)}  # kept in every slot",
        f"  substation_pu: {band(limits.substation)}  # narrow this to what your tap changer can reach",
        f"  alpha: {VoltageRules.alpha:g}",
    ]


def _levels(feeder: BaseFeeder) -> list[str]:
    levels: list[float] = []
    inside = [0, *(feeder.index[bus] for bus in feeder.star_points)]
    for kv in np.unique(np.delete(feeder.base_kv, inside))[::-1].tolist():
        if not at_level(np.array([kv]), levels).any():
            levels.append(float(f"{kv:.4g}"))
    if len(levels) < 2:
        return []
    return [
        "  # The bands apply at every voltage level. To promise less, keep only some, or name buses:",
        f"  # levels_kv: [{', '.join(map(number, levels))}]",
        "  # exclude_buses: []",
    ]


def _switching(feeder: BaseFeeder) -> list[str]:
    lines = []
    for kind, key in KIND_NAMES.items():
        names = [quote(name) for name in switchable(feeder, kind)]
        lines += [f"#   {key}: all  # or some of {list_names(names)}"] * bool(names)
    if lines:
        first = "# Taps and capacitors stay where the feeder's file has them. To let the plan choose them:"
        lines = [first, "# switching:", *lines, "#   cost_per_step: 0.05", ""]
    left_out = [line for note in _left_out(feeder, in_full=True) for line in comment(note, indent="")]
    return [*lines, *left_out, *[""] * bool(left_out)]


def _left_out(feeder: BaseFeeder, *, in_full: bool = False) -> list[str]:
    fixed = {kind: fixed_devices(feeder, kind) for kind in KIND_NAMES}
    return [note for kind, each in fixed.items() for note in left_out_notes(kind, each, in_full=in_full)]
