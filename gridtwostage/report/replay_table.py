"""A replay in words: the table that the terminal and the page both show. Plain text, with no markup."""

from gridtwostage.grid.views import is_unbalanced
from gridtwostage.io.store.replay import NO_CONTROL, Replay, SchemeReplay
from gridtwostage.report.summary import assumptions, band_text, money, scope_text

HEADER = ["Scheme", "Cost $", "$/h", "Curtailed MWh", "Outside tight", "Outside loose", "Promise"]


def replay_headline(replay: Replay) -> str:
    scenario, recording = replay.scenario, replay.recording
    span = f"{len(recording.seconds):,} slots, {recording.hours.sum():.3g} h"
    state = "INTERRUPTED after " if replay.interrupted else ""
    return f"Replay of {scenario.name} (model {scenario.model}): {state}{span}, judged by AC power flow"


def replay_rows(replay: Replay) -> list[list[str]]:
    """A row of cells under HEADER for each scheme."""
    scale = replay.scenario.cost_scale_per_hour
    return [
        [
            each.scheme,
            money(each.totals.cost, scale),
            money(each.totals.cost_per_hour, scale),
            f"{each.totals.curtailed_mwh:.3f}",
            f"{each.totals.tight_violation_rate:.2%}",
            f"{each.totals.loose_violation_rate:.2%}",
            "kept" if each.totals.promise_kept else "MISSED",
        ]
        for each in replay.schemes
    ]


def replay_verdict(replay: Replay) -> str:
    """Who is cheapest among those that stayed in the tight band in all but alpha of the slots."""
    rules = replay.scenario.voltage
    within = [each for each in replay.schemes if each.totals.tight_violation_rate <= rules.alpha]
    rule = f"left {band_text(rules.tight)} in at most {100 * rules.alpha:g}% of slots"
    if not within:
        return f"No scheme {rule}."
    best = min(within, key=lambda each: each.totals.cost)
    but = "" if best.totals.promise_kept else ", but it missed its own promise"
    if len(within) == 1:
        return f"Only {best.scheme} {rule}{but}."
    return f"Of those that {rule}, {best.scheme} cost least{but}."


def replay_footnotes(replay: Replay) -> list[str]:
    notes = [
        "Each scheme is held to its own tight-band rule (on average, in all but alpha of the slots, or "
        "always), and to the loose band and the line limits in all but 0.1% of the slots."
    ]
    notes.append(f"{'Simulated' if replay.scenario.metering else 'Assumed'}: {assumptions(replay.scenario)}.")
    if (metering := replay.scenario.metering) and metering.impedance_error:
        notes.append(
            f"The simulated impedances are all {100 * metering.impedance_error:g}% above the model's."
        )
    if scope := scope_text(replay.scenario):
        notes.append(f"The promise covers {scope}.")
    feeder = replay.scenario.feeder
    if not feeder.has_phases and (is_unbalanced(feeder) or (feeder.import_facts or {}).get("unbalanced")):
        notes.append("These figures are for a balanced equivalent. Use --model ac3 to judge every phase.")
    for each in replay.schemes:
        if remarks := _remarks(each):
            notes.append(f"{each.scheme}: {'; '.join(remarks)}.")
    return notes


def _remarks(each: SchemeReplay) -> list[str]:
    totals, remarks = each.totals, []
    if each.scheme == NO_CONTROL:
        remarks.append("all solar at unity power factor, a fixed substation voltage and the least diesel")
    if each.scheme in ("ada", "approx-average"):
        remarks.append(
            f"mean voltages {totals.min_mean_voltage_pu:.4f} to {totals.max_mean_voltage_pu:.4f} pu"
        )
    if totals.line_overload_rate:
        remarks.append(f"a line overloaded in {totals.line_overload_rate:.2%} of slots")
    if totals.failed_slots:
        remarks.append(f"{totals.failed_slots:,} slots with no solution, left out of the cost")
    if totals.unconverged_periods:
        remarks.append(f"{totals.unconverged_periods} of {len(each.periods.seconds)} plans did not converge")
    return remarks
