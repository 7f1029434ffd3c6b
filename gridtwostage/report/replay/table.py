"""A replay in words: the table that the terminal and the page both show. Plain text, with no markup."""

from gridtwostage.devices.kinds import by_kind
from gridtwostage.grid.views import is_unbalanced
from gridtwostage.io.store.replay import NO_CONTROL, Replay, SchemeReplay, series_names
from gridtwostage.messages import money
from gridtwostage.problem.connection import CONNECTION_KEY
from gridtwostage.problem.schemes import LOCAL, SCHEMES, Promise
from gridtwostage.report.curtailment import replay_notes
from gridtwostage.report.run.summary import (
    LOCAL_TEXT,
    WORST_BUS,
    assumptions,
    band_text,
    scope_text,
    wear_text,
)

HEADER = ["Scheme", "Cost $", "$/h", "Curtailed MWh", "Outside tight", "Outside loose", "Promise"]


def replay_headline(replay: Replay) -> str:
    scenario, recording = replay.scenario, replay.recording
    span = f"{len(recording.seconds):,} slots, {recording.hours.sum():.3g} h"
    state = "INTERRUPTED after " if replay.interrupted else ""
    return f"Replay of {scenario.name} (model {scenario.model}): {state}{span}, judged by AC power flow"


def replay_header(replay: Replay) -> list[str]:
    return [*HEADER[:-1], *_further(replay, None), HEADER[-1]]


def _further(replay: Replay, each: SchemeReplay | None) -> dict[str, str]:
    """The columns that only some replays have, with a scheme's cells."""
    columns = {}
    if replay.scenario.voltage.alpha_per == "bus":
        columns["Worst bus"] = f"{each.totals.rate_against_alpha:.2%}" if each else ""
    if replay.devices:
        columns["Steps"] = f"{each.totals.switching_operations:,}" if each else ""
    return columns


def replay_rows(replay: Replay) -> list[list[str]]:
    """A row of cells under `replay_header` for each scheme."""
    scale = replay.scenario.cost_scale_per_hour
    return [
        [
            each.scheme,
            money(each.totals.cost, scale),
            money(each.totals.cost_per_hour, scale),
            f"{each.totals.curtailed_mwh:.3f}",
            f"{each.totals.tight_violation_rate:.2%}",
            f"{each.totals.loose_violation_rate:.2%}",
            *_further(replay, each).values(),
            "kept" if each.totals.promise_kept else "MISSED",
        ]
        for each in replay.schemes
    ]


def replay_verdict(replay: Replay) -> str:
    """Who is cheapest among those that stayed in the tight band in all but alpha of the slots."""
    rules = replay.scenario.voltage
    within = [each for each in replay.schemes if each.totals.rate_against_alpha <= rules.alpha]
    rule = f"left {band_text(rules.tight)} in at most {100 * rules.alpha:g}% of slots"
    rule += " at each bus" * (rules.alpha_per == "bus")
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
    if replay.scenario.voltage.alpha_per == "bus":
        notes.append(WORST_BUS)
    if replay.scenario.accepted_violations:
        notes.append("The rates and the verdicts leave out the scenario's `accepted_violations`.")
    if replay.devices:
        notes.append(f"Steps: the switching operations of all devices{wear_text(replay.scenario)}.")
    notes += _against_local(replay) + replay_notes(replay) + _device_notes(replay) + _connection_notes(replay)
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


def _against_local(replay: Replay) -> list[str]:
    costs, scale = (
        {each.scheme: each.totals.cost for each in replay.schemes},
        replay.scenario.cost_scale_per_hour,
    )
    if (local := costs.get(LOCAL.name)) is None:
        return []
    gaps = [
        f"{name} {money(abs(cost - local), scale)} $ {'less' if cost < local else 'more'}"
        for name, cost in costs.items()
        if name not in (LOCAL.name, NO_CONTROL)
    ]
    return [f"Cost against local: {', '.join(gaps)}."] if gaps else []


def _device_notes(replay: Replay) -> list[str]:
    scale, notes = replay.scenario.cost_scale_per_hour, []
    for kind in by_kind(replay.scenario.devices):
        general = ""
        for each in (each for each in replay.schemes if kind.KEY in each.totals.parts):
            levels = each.series[series_names(kind)[1]]
            own, general = kind.replay_text(each.totals.parts[kind.KEY], levels, scale)
            notes += [f"{each.scheme}: {own}"] * bool(own)
        notes += [general] * bool(general)
    return notes


def _connection_notes(replay: Replay) -> list[str]:
    scale, notes = replay.scenario.cost_scale_per_hour, []
    for each in (each for each in replay.schemes if CONNECTION_KEY in each.totals.parts):
        found, texts = each.totals.parts[CONNECTION_KEY], []
        if replay.scenario.grid_connection.has_limits:
            texts.append(
                f"the connection's limits were broken in {found['limit_violation_rate']:.2%} of slots"
            )
        if "peak_mw" in found:
            charge = money(found["demand_charge"], scale)
            texts.append(
                f"the peak was {found['peak_mw']:.4g} MW, and the cost includes {charge} $ for its rise"
            )
        notes += [f"{each.scheme}: {'; '.join(texts)}."] * bool(texts)
    return notes


def _remarks(each: SchemeReplay) -> list[str]:
    totals, remarks = each.totals, []
    if each.scheme == NO_CONTROL:
        remarks.append("all solar at unity power factor, a fixed substation voltage and the least diesel")
    elif SCHEMES[each.scheme].is_local:
        remarks.append(f"{LOCAL_TEXT}; held to alpha")
    elif SCHEMES[each.scheme].promise is Promise.AVERAGE:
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
