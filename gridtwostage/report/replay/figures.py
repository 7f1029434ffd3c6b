"""A replayed recording, against time."""

import math
from datetime import UTC

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridtwostage.arrays import Floats
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.io.store.replay import NO_CONTROL, Recording, Replay, SchemeReplay, series_names
from gridtwostage.messages import count
from gridtwostage.problem.connection import CONNECTION_KEY
from gridtwostage.problem.schemes import LOCAL, PDA, PLANNING_SCHEMES, SCHEMES
from gridtwostage.report.output import style

_MOST_COLUMNS = 900
_MOST_DEVICES = 8  # panels of positions that still fit a page
_LOOKS: dict[str, style.LineStyle] = dict(zip(PLANNING_SCHEMES, style.LOOKS, strict=False))
_LOOKS[LOCAL.name] = style.LineStyle(style.INK, "P", (0, (1.5, 1.5)))
_LOOKS[NO_CONTROL] = style.LineStyle(style.GREY, "x", (0, (2.5, 2.5)))


class _Timeline:
    """The slots in about as many columns as a figure has pixels, broken at each gap in the recording."""

    def __init__(self, recording: Recording) -> None:
        seconds = recording.seconds
        ends = seconds + 3600 * recording.hours
        column = max((ends[-1] - seconds[0]) / _MOST_COLUMNS, 1e-9)
        gap = np.append(False, seconds[1:] - ends[:-1] > np.maximum(column, 3600 * recording.hours[:-1]))
        self.starts = np.flatnonzero((np.diff((seconds - seconds[0]) // column, prepend=-1) > 0) | gap)
        self.lasts = np.append(self.starts[1:], len(seconds)) - 1
        self.breaks = 2 * np.flatnonzero(gap[self.starts])
        edges = np.column_stack([seconds[self.starts], ends[self.lasts]]).ravel()
        days = dates.date2num((1e6 * edges).astype("datetime64[us]"))
        self.x = np.insert(days, self.breaks, days[self.breaks])

    def _steps(self, columns: Floats) -> Floats:
        return np.insert(np.repeat(columns.astype(float), 2), self.breaks, np.nan)

    def lowest(self, values: Floats) -> Floats:
        return self._steps(np.fmin.reduceat(values, self.starts))

    def highest(self, values: Floats) -> Floats:
        return self._steps(np.fmax.reduceat(values, self.starts))

    def latest(self, values: Floats) -> Floats:
        return self._steps(values[self.lasts])

    def spread(self, ax: Axes, values: Floats, colour: str, text: str) -> None:
        """Every value, however brief, as the range within each column."""
        ax.fill_between(self.x, self.lowest(values), self.highest(values), color=colour, lw=0.8, label=text)

    def finish(self, figure: Figure, axes: list[Axes], columns: int = 4) -> Figure:
        locator = dates.AutoDateLocator(tz=UTC, minticks=3, maxticks=9)
        axes[-1].xaxis.set_major_locator(locator)
        axes[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=UTC, show_offset=False))
        start = dates.num2date(self.x[0], UTC)
        margin = max(0.01 * (self.x[-1] - self.x[0]), 5 / 86400)
        axes[-1].set_xlim(self.x[0] - margin, self.x[-1] + margin)
        axes[-1].set_xlabel(f"Time (UTC), from {start:%Y-%m-%d %H:%M}")
        style.legend_below(figure, axes, columns)
        figure.align_ylabels()
        return figure


def cost_reference(replay: Replay) -> SchemeReplay:
    """PDA, or else the first scheme."""
    return min(replay.schemes, key=lambda each: SCHEMES.get(each.scheme) is not PDA)


def _start(
    replay: Replay, title: str, rows: int, height: float, **sharing: bool
) -> tuple[Figure, list[Axes]]:
    return style.panels(
        f"{title}: {style.label(replay.scenario.name, 26)}", rows, height, sharex=True, **sharing
    )


def _by_slot(replay: Replay, each: SchemeReplay, per_period: Floats) -> Floats:
    period = np.searchsorted(each.periods.seconds, replay.recording.seconds, "right") - 1
    return np.append(per_period, math.nan)[period]


def _scheme_line(ax: Axes, time: _Timeline, each: SchemeReplay, values: Floats, note: str = "") -> None:
    look = _LOOKS[each.scheme]
    ax.plot(time.x, time.latest(values), color=look.colour, linestyle=look.dashes, label=each.scheme + note)


@style.styled()
def input_figure(replay: Replay) -> Figure:
    (figure, axes), time = _start(replay, "Load and solar", 2, 1.4), _Timeline(replay.recording)
    time.spread(axes[0], replay.recording.load_mw, style.BLUE, "")
    time.spread(axes[1], replay.recording.solar_mw, style.ORANGE, "")
    axes[0].set(title="Load of the whole feeder", ylabel="Power (MW)")
    axes[1].set(title="Solar power available", ylabel="Power (MW)")
    return time.finish(figure, axes)


@style.styled()
def envelope_figure(replay: Replay) -> Figure:
    figure, axes = _start(replay, "Voltage envelopes", len(replay.schemes), 1.6)
    time = _Timeline(replay.recording)
    for ax, each in zip(axes, replay.schemes, strict=True):
        slots, totals = each.slots, each.totals
        low, high = time.lowest(slots.min_voltage_pu), time.highest(slots.max_voltage_pu)
        ax.fill_between(time.x, low, high, color=style.SKY, linewidth=0.4, label="lowest to highest bus")
        style.draw_bands(ax, replay.scenario.voltage)
        # A strip under the data, for violations too brief or too slight to see.
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom - 0.08 * (top - bottom), top)
        strip = np.where(time.highest(slots.outside_tight.astype(float)) > 0, 0.06, np.nan)
        along = ax.get_xaxis_transform()
        ax.fill_between(time.x, strip, color=style.RED, lw=0.3, transform=along, label="a slot outside")
        tight, loose = style.percent(totals.tight_violation_rate), style.percent(totals.loose_violation_rate)
        if totals.worst_bus_rate is not None:
            tight += f" (worst bus {style.percent(totals.worst_bus_rate)})"
        ax.set(
            title=f"{each.scheme}: {tight} outside the tight band, {loose} the loose", ylabel="Voltage (pu)"
        )
    return time.finish(figure, axes)


@style.styled()
def substation_figure(replay: Replay) -> Figure:
    (figure, axes), time = _start(replay, "Substation voltage", 1, 2.6), _Timeline(replay.recording)
    for each in replay.schemes:
        _scheme_line(axes[0], time, each, _by_slot(replay, each, each.periods.substation_voltage_pu))
    axes[0].set_ylabel("Voltage (pu)")
    return time.finish(figure, axes, 3)


@style.styled()
def switching_figure(replay: Replay) -> Figure:
    shown = {each: each.positions for each in replay.schemes if each.positions is not None}
    # No control comes last, and stays where the file has each device.
    saved = list(shown.values())[-1][:1]
    shown = {each: positions for each, positions in shown.items() if each.scheme != NO_CONTROL}
    steps = {each: np.abs(np.diff(positions, axis=0, prepend=saved)) for each, positions in shown.items()}
    moves = np.sum([each.sum(axis=0) for each in steps.values()], axis=0)
    chosen = np.sort(np.argsort(-moves, kind="stable")[: min(np.count_nonzero(moves), _MOST_DEVICES)])
    (figure, axes), time = _start(replay, "Switching", 1 + len(chosen), 1.15), _Timeline(replay.recording)
    for each, positions in shown.items():
        note, total = (
            f" ({count(each.totals.switching_operations, 'step')})",
            steps[each].sum(axis=1).cumsum(),
        )
        _scheme_line(axes[0], time, each, total, note)
        for ax, device in zip(axes[1:], chosen, strict=True):
            _scheme_line(ax, time, each, positions[:, device].astype(float), note)
    left_out = int(np.count_nonzero(moves)) - len(chosen)
    more = f", with {count(left_out, 'device')} not drawn below" if left_out else ""
    axes[0].set(title=f"Operations so far{more}", ylabel="Steps")
    for ax, device in zip(axes[1:], chosen, strict=True):
        ax.set(title=style.label(replay.devices[device].replace("_", " ", 1), 40), ylabel="Position")
    for ax in axes:
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    return time.finish(figure, axes, 3)


@style.styled()
def block_figure(replay: Replay) -> Figure:
    figure, axes = _start(replay, "Block and import", len(replay.schemes), 1.4, sharey=True)
    time, connection = _Timeline(replay.recording), replay.scenario.grid_connection
    bounds = np.array([connection.bounds(start, start) for start in replay.recording.seconds.tolist()])
    for ax, each in zip(axes, replay.schemes, strict=True):
        time.spread(ax, each.slots.import_mw, style.SKY, "import (negative: export)")
        block = time.latest(_by_slot(replay, each, each.periods.block_mw))
        ax.plot(time.x, block, color=style.INK, linewidth=1.1, label="block bought ahead")
        for bound in bounds.T[np.isfinite(bounds).any(axis=0)]:
            line = time.latest(np.where(np.isfinite(bound), bound, np.nan))
            ax.plot(time.x, line, color=style.RED, linestyle="--", linewidth=1, label="connection limit")
        if (peak := each.totals.parts.get(CONNECTION_KEY, {}).get("peak_mw")) is not None:
            ax.axhline(peak, color=style.ORANGE, linestyle=":", linewidth=1.2, label="peak that is charged")
        ax.set(title=each.scheme, ylabel="Power (MW)")
    return time.finish(figure, axes)


@style.styled()
def rate_figure(replay: Replay) -> Figure:
    (figure, axes), time = _start(replay, "Running violation rate", 1, 3.0), _Timeline(replay.recording)
    ax, alpha = axes[0], replay.scenario.voltage.alpha
    for each in replay.schemes:
        outside, worst = each.slots.outside_tight, each.worst_bus_rates
        so_far = np.cumsum(outside) / np.arange(1, len(outside) + 1)
        _scheme_line(ax, time, each, so_far if worst is None else _by_slot(replay, each, worst))
    ax.axhline(alpha, color=style.INK, linestyle="--", linewidth=1, label=f"α = {100 * alpha:g}%")
    # A square-root scale keeps α readable beside a scheme that is nearly always outside.
    ax.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    ax.set_yticks([0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1])
    ax.set(ylim=(-0.0004, 1.04), ylabel="Slots outside the tight band so far")
    ax.set_title("At the worst bus" * (replay.scenario.voltage.alpha_per == "bus"))
    ax.yaxis.set_major_formatter(style.percent_ticks())
    return time.finish(figure, axes)


@style.styled()
def cost_figure(replay: Replay) -> Figure:
    reference, time = cost_reference(replay), _Timeline(replay.recording)
    figure, axes = _start(replay, f"Cost relative to {reference.scheme}", 1, 3.0)

    def spent(each: SchemeReplay) -> Floats:
        return np.nancumsum(each.slots.cost_per_hour * replay.recording.hours)

    for each in replay.schemes:
        note = "" if each.totals.promise_kept else " (MISSED)"
        _scheme_line(axes[0], time, each, spent(each) - spent(reference), note)
    axes[0].set_ylabel(f"Cost so far, less {reference.scheme}'s ($)")
    return time.finish(figure, axes, 3)


@style.styled()
def device_figure(replay: Replay, kind: type[ScheduledDevice]) -> Figure:
    """Several of one kind are drawn as one."""
    (figure, axes), time = _start(replay, kind.title(), 2, 1.7), _Timeline(replay.recording)
    units, (_, level, planned) = (
        [each for each in replay.scenario.devices if type(each) is kind],
        series_names(kind),
    )
    for each in (each for each in replay.schemes if level in each.series):
        line, ends = kind.joint_level(units, each.series[level])
        _scheme_line(axes[0], time, each, line)
        if each.scheme in PLANNING_SCHEMES:
            _scheme_line(axes[1], time, each, _by_slot(replay, each, each.series[planned]))
    for end in ends:
        axes[0].axhline(end, color=style.INK, linestyle=":", linewidth=1, label="allowed range")
    axes[0].set(title=kind.LEVEL_TITLE, ylabel="Share", ylim=(-0.03, 1.03))
    axes[0].yaxis.set_major_formatter(style.percent_ticks())
    sense = "delivered" if kind.SIGN > 0 else "drawn"
    axes[1].set(title=f"Power planned for each period (positive: {sense})", ylabel="Power (MW)")
    return time.finish(figure, axes, 3)
