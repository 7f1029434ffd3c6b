"""Each PV unit's lost energy, in words and as a table. Plain text, with no markup."""

import numpy as np

from gridtwostage.evaluation.result import Result
from gridtwostage.io.store.replay import NO_CONTROL, Replay
from gridtwostage.messages import money
from gridtwostage.problem.fairness import lost_share
from gridtwostage.report.output.content import Section, Table

_TITLE = "Curtailment of each unit"
# A unit that lost less than this share of its energy lost only the solver's rounding.
_NO_LOSS = 5e-4


def worst_unit_rows(result: Result) -> list[tuple[str, str]]:
    """To follow the summary's row on the energy."""
    found, scenario, rows = result.evaluation.on_model, result.plan.scenario, []
    if len(scenario.pv) > 1 and found.unit_available_mw is not None and found.unit_lost_mw is not None:
        lost = lost_share(found.unit_available_mw, found.unit_lost_mw)
        text = f"{scenario.pv[lost.argmax()].name} delivers least, {1 - lost.max():.1%} of its sun"
        rows += [("", text)] * bool(lost.max() > _NO_LOSS)
    if cost := result.fairness:
        price, error = (
            money(each, scenario.cost_scale_per_hour)
            for each in (cost.cost_above_cheapest_per_hour, cost.half_width_per_hour)
        )
        rows.append(
            (
                "Fairness",
                f"costs {price} ± {error} $/h and {cost.curtailed_share_above_cheapest:.1%} of the sun; "
                f"the cheapest dispatch would leave its worst unit {cost.cheapest_worst_unit_share:.1%}",
            )
        )
    return rows


def run_sections(result: Result) -> list[Section]:
    found, units = result.evaluation.on_model, result.plan.scenario.pv
    if found.unit_available_mw is None or found.unit_lost_mw is None or not units:
        return []
    sun, lost = found.unit_available_mw, found.unit_lost_mw
    shares = 1 - lost_share(sun, lost)
    rows = [
        [units[n].name, units[n].bus, f"{1e3 * sun[n]:.4g}", f"{1e3 * lost[n]:.3f}", f"{shares[n]:.1%}"]
        for n in np.argsort(shares, kind="stable")
    ]
    header = ["PV unit", "Bus", "Available kWh per hour", "Lost kWh per hour", "Delivered"]
    return [
        Section(_TITLE, tables=[Table("The unit that delivers least of its sun comes first", header, rows)])
    ]


def replay_notes(replay: Replay) -> list[str]:
    shares = {
        each.scheme: each.totals.worst_unit_share for each in replay.schemes if each.scheme != NO_CONTROL
    }
    texts = [f"{scheme} {share:.1%}" for scheme, share in shares.items() if share is not None]
    if len(replay.scenario.pv) < 2 or all(share is None or share > 1 - _NO_LOSS for share in shares.values()):
        return []
    return [f"The least share of its sun that any PV unit delivered: {', '.join(texts)}."]


def replay_sections(replay: Replay) -> list[Section]:
    energy = {
        each.scheme: each.unit_mwh
        for each in replay.schemes
        if each.scheme != NO_CONTROL and each.unit_mwh is not None
    }
    if not (energy and replay.scenario.pv):
        return []
    shares = np.array([lost_share(*each) for each in energy.values()])
    rows = [
        [replay.scenario.pv[n].name, replay.scenario.pv[n].bus]
        + [
            f"{1e3 * own[1, n]:.2f} ({share[n]:.1%})"
            for own, share in zip(energy.values(), shares, strict=True)
        ]
        for n in np.argsort(-shares.max(axis=0), kind="stable")
    ]
    return [
        Section(
            _TITLE,
            tables=[Table("Lost kWh, and their share of the unit's sun", ["PV unit", "Bus", *energy], rows)],
        )
    ]
