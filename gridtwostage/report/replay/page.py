"""The report of a replay."""

from functools import partial
from pathlib import Path

from gridtwostage.devices.kinds import by_kind
from gridtwostage.io.store.replay import NO_CONTROL, Replay, open_replay
from gridtwostage.report.curtailment import replay_sections
from gridtwostage.report.output.content import Chart, Page, Section, Table, Tone
from gridtwostage.report.replay import figures
from gridtwostage.report.replay import table as words

_CHARTS = (
    (
        "day-inputs",
        "Load and solar",
        "What the recording holds. Ramps and clouds are where the last window is a poor guide to the next.",
        figures.input_figure,
    ),
    (
        "day-voltages",
        "Voltage envelopes",
        "The range of the voltages that the bands apply to, under the exact power flow. The strip along the "
        "foot of a panel marks the times at which a slot left the tight band. Each panel has its "
        "own scale.",
        figures.envelope_figure,
    ),
    (
        "day-violations",
        "Running violation rate",
        "The share of slots so far outside the tight band, on a square-root scale. A probabilistic scheme "
        "should end at or under α. The average schemes promise nothing about this rate.",
        figures.rate_figure,
    ),
    (
        "day-costs",
        "Relative cost",
        "A line rises while that scheme spends more than the reference, and ends at their difference in the "
        "table. A scheme marked MISSED broke its promise, so a lower cost is no win.",
        figures.cost_figure,
    ),
    (
        "day-substation",
        "Substation voltage",
        "The set-point that each scheme chose for each period, from past measurements only.",
        figures.substation_figure,
    ),
    (
        "day-block",
        "Block and import",
        "Import above the block is bought at the buy price, and a shortfall is sold at the sell price. The "
        "nearer the two lines, the less is lost.",
        figures.block_figure,
    ),
)
_SWITCHING = (
    "The switching operations so far, and the positions of the devices that moved most. A position that goes "
    "back and forth wears the device for little gain."
)
_PER_BUS = " α applies to each bus, so this is the bus that has been outside most, at the end of each period."


def replay_page(path: Path) -> Page:
    replay = open_replay(path)
    subject, warnings = words.replay_headline(replay), list(replay.warnings)
    if not replay.schemes or not len(replay.recording.seconds):
        return Page(subject, "INTERRUPTED before the first slot", "bad", [], warnings, [], interrupted=True)
    source = f"Recording: {replay.recording.source}"
    table = Table(
        source, words.replay_header(replay), words.replay_rows(replay), words.replay_footnotes(replay)
    )
    per_bus = replay.scenario.voltage.alpha_per == "bus"
    charts = [
        Chart(
            name,
            title,
            caption + _PER_BUS * (per_bus and draw is figures.rate_figure),
            "",
            partial(draw, replay),
        )
        for name, title, caption, draw in _CHARTS
    ]
    for kind in by_kind(replay.scenario.devices):
        if any(kind.KEY in each.totals.parts for each in replay.schemes):
            caption = (
                f"A look ahead of one day gives each period's power. {kind.CAPTION} All are drawn as one."
            )
            name, figure = f"day-{kind.KEY.replace('_', '-')}", partial(figures.device_figure, replay, kind)
            charts.append(Chart(name, kind.title(), caption, "", figure))
    if replay.devices:
        charts.append(
            Chart("day-switching", "Switching", _SWITCHING, "", partial(figures.switching_figure, replay))
        )
    sections = [
        Section("The schemes", tables=[table]),
        Section("The recording", charts=charts),
        *replay_sections(replay),
    ]
    verdict = ("INTERRUPTED. So far: " if replay.interrupted else "") + words.replay_verdict(replay)
    return Page(subject, verdict, _tone(replay), _reasons(replay), warnings, sections, replay.interrupted)


def _tone(replay: Replay) -> Tone:
    kept = [each.totals.promise_kept for each in replay.schemes if each.scheme != NO_CONTROL]
    return "bad" if replay.interrupted or not any(kept) else "good" if all(kept) else "mixed"


def _reasons(replay: Replay) -> list[str]:
    reasons = []
    for kept, word in ((True, "kept"), (False, "MISSED")):
        if names := [each.scheme for each in replay.schemes if each.totals.promise_kept == kept]:
            reasons.append(f"Own promise {word}: {', '.join(names)}.")
    return reasons
