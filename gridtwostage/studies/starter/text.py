"""The text of a first scenario for a user's own feeder."""

import math
import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from gridtwostage.grid.base import Generator
from gridtwostage.grid.feeder import Feeder
from gridtwostage.grid.network import list_names
from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.io.scenario.ratings import NO_RATING
from gridtwostage.problem.scenario import Band, VoltageRules
from gridtwostage.studies.starter.limits import SPREAD, STANDARD, Limits, choose_limits
from gridtwostage.studies.starter.ratings import Lift

# What a utility's model and a site's telemetry usually reach.
_IMPEDANCE_ERROR, _DELAY_SECONDS = 0.05, 6


def starter_scenario(path: Path, reference: str, substation: str | None) -> tuple[str, tuple[str, ...]]:
    """The YAML, in which the feeder is called `reference`, and the warnings to show."""
    feeder = read_feeder(path, substation)
    solar = [unit for unit in feeder.generators if (unit.solar_rating_mw or 0) > 0]
    rating_mw = np.zeros(len(feeder))
    for unit in solar:
        rating_mw[feeder.index[unit.bus]] += unit.solar_rating_mw or 0
    fixed = tuple(unit for unit in feeder.generators if not (unit.solar_rating_mw or 0) > 0)
    limits = choose_limits(replace(feeder, generators=fixed), rating_mw, str(path), _IMPEDANCE_ERROR)
    spread = limits.spread
    lines = [
        "# A starter scenario, written by `gts init`. It runs as it is; edit it to match your system.",
        "format_version: 2",
        f"feeder: {_quote(reference)}",
        *([] if substation is None else [f"substation: {_quote(feeder.buses[0])}"]),
        "model: ac  # the voltage promise is made on the exact power flow",
        "",
        "# Example prices. Yours may have any signs, with sell <= block <= buy.",
        "# With no `block`, none is traded.",
        "prices_per_mwh: {block: 37, buy: 45, sell: 19, pv_surplus: 0}",
        "",
        *_voltage(limits),
        "",
        *_units(feeder, solar),
        "",
        "uncertainty:",
        *_comment(_spread_warning(limits)),
        f"  load: {{scale: {spread.load_scale:g}, relative_std: {spread.load_relative_std:g}}}",
        f"  solar: {{low: {spread.solar_low:g}, high: {spread.solar_high:g}}}  # shares of the rating",
        "  # To plan from measurements, replace `load` and `solar` with:",
        "  # samples: measured.csv",
        "",
        "# What your meters give. Without this block the promise assumes exact knowledge of everything.",
        "metering:",
        "  loads: total  # load_total_mw and load_total_mvar; or `each`, or the buses with a meter too",
        "  voltages: []  # the buses with a voltage meter; `gts run` names the best place for one",
        f"  impedance_error: {_IMPEDANCE_ERROR:g}  # real impedances are within this share of the model's",
        f"  delay_seconds: {_DELAY_SECONDS:g}  # from a reading until its set-points act",
        "",
        "seed: 0",
    ]
    warnings = [*feeder.notes, _band_warning(limits), _spread_warning(limits)]
    if limits.lifts:
        lines += ["", "# Delete an entry to hold that line to the feeder's own rating again.", "ratings_mva:"]
    for sentence, lifts in _by_reason(limits).items():
        if lifts:
            lines += [*_comment(f"{sentence}."), *map(_rating, lifts)]
            listed = list_names([f"{lift.line} ({_loading(lift)})" for lift in lifts])
            warnings.append(f"{sentence}, under `ratings_mva`: {listed}.")
    return "\n".join(lines) + "\n", tuple(filter(None, warnings))


def _band_warning(limits: Limits) -> str:
    if limits.tight == STANDARD:
        return ""
    return (
        f"No substation voltage keeps this feeder within the standard {STANDARD.low_pu:g} to "
        f"{STANDARD.high_pu:g} pu as its loads vary. The tight band is {limits.tight.low_pu:g} to "
        f"{limits.tight.high_pu:g} pu, the narrowest round one that it meets safely with no reactive power "
        "control."
    )


def _spread_warning(limits: Limits) -> str:
    if limits.spread == SPREAD:
        return ""
    return (
        f"The voltage collapses if the loads have the usual standard deviation of "
        f"{SPREAD.load_relative_std:.0%}, so the scenario assumes {limits.spread.load_relative_std:.0%}. "
        "Set uncertainty.load to your own figures."
    )


def _by_reason(limits: Limits) -> dict[str, list[Lift]]:
    return {
        "These lines are overloaded at nominal load, so their ratings are lifted": [
            lift for lift in limits.lifts if math.isinf(lift.new_mva)
        ],
        "These ratings hold at nominal load but not as the loads vary, so they are raised until they do": [
            lift for lift in limits.lifts if math.isfinite(lift.new_mva)
        ],
    }


def _rating(lift: Lift) -> str:
    new = NO_RATING if math.isinf(lift.new_mva) else _number(lift.new_mva)
    return f"  {_quote(lift.line)}: {new}  # {_loading(lift)}"


def _loading(lift: Lift) -> str:
    return f"{lift.loading:.0%} of {lift.own_mva:.3g} MVA"


def _voltage(limits: Limits) -> list[str]:
    def band(value: Band) -> str:
        return f"[{value.low_pu:g}, {value.high_pu:g}]"

    return [
        "voltage:",
        *_comment(_band_warning(limits)),
        f"  tight_pu: {band(limits.tight)}  # kept on average (ada), or in all but alpha of the slots (pda)",
        f"  loose_pu: {band(limits.loose)}  # kept in every slot",
        f"  substation_pu: {band(limits.substation)}  # narrow this to what your tap changer can reach",
        f"  alpha: {VoltageRules.alpha:g}",
    ]


def _units(feeder: Feeder, solar: list[Generator]) -> list[str]:
    # The examples sit at the far end of the feeder, where they do most, and are sized by its power.
    far = _quote(
        feeder.buses[1 + int(feeder.places.path_sum(np.hypot(feeder.r_pu, feeder.x_pu))[1:].argmax())]
    )
    power_mw = max(np.abs(feeder.load_mw).sum(), sum(unit.solar_rating_mw or 0 for unit in solar))
    size = float(f"{power_mw / 10 or 1:.1g}")
    if solar:
        lines = [
            "# The feeder's solar generators. `replaces` keeps each from being counted twice.",
            "# Add inverter_mva (default: the rating) and min_power_factor (default 0.9) if you know them.",
            "pv:",
            *(
                f"  - {{name: {_quote(unit.name)}, bus: {_quote(unit.bus)}, "
                f"rating_mw: {_number(unit.solar_rating_mw or 0)}, replaces: {_quote(unit.name)}}}"
                for unit in solar
            ),
        ]
    else:
        lines = [
            "# Inverters to dispatch. With none, the plan only sets the substation voltage and the block.",
            "# pv:",
            f"#   - {{bus: {far}, rating_mw: {_number(size)}, inverter_mva: {_number(1.2 * size)}, "
            "min_power_factor: 0.9}",
        ]
    return [
        *lines,
        "",
        "# Cost per hour = cost_per_mwh * p + cost_per_mw2h * p^2, with p in MW.",
        "# diesel:",
        f"#   - {{bus: {far}, max_mw: {_number(size / 2)}, cost_per_mwh: 30, "
        f"cost_per_mw2h: {15 / size:.3g}}}",
    ]


def _quote(text: str) -> str:
    """Any text as one line of YAML."""
    quoted = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).rstrip("\n")
    return quoted.replace("\N{NO-BREAK SPACE}", "\\_")  # the reader mends bare ones, as pasted text


def _number(value: float) -> str:
    return np.format_float_positional(value, precision=9, fractional=False, trim="-")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 106, initial_indent="  # ", subsequent_indent="  # ")
