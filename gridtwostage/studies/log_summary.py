"""How each column of a site's file was read, as facts for JSON and as rows for a person."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.clock import DAY, HOUR, iso_time, zone_named
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import plain
from gridtwostage.io.tables.file.cells import NeedsKeys
from gridtwostage.io.tables.mapping.prices import MARKET
from gridtwostage.io.tables.readers.forecast import forecast_of
from gridtwostage.io.tables.readers.log import Log, usual_interval
from gridtwostage.io.tables.readers.price_table import PriceTable
from gridtwostage.io.tables.times.columns import TimeReader
from gridtwostage.messages import count, list_names, show

# A wait for the next row is a break in the log when it is this many times the usual one.
_BREAK = 2.5
_END_ROWS = 3  # shown from each end of the file
_SHOWN_COLUMNS = 8  # of those rows, for a person


@dataclass(frozen=True)
class Summary:
    facts: dict[str, Any]
    rows: list[tuple[str, str]]
    warnings: list[str]
    may_improve: bool = False  # the time or a state of charge is not read, or only on a guess

    @property
    def ends(self) -> list[tuple[str, str]]:
        """The first and the last rows, as they were understood."""
        return [row for row in self.rows if row[0] in ("First", "Last")]


def summarise_log(log: Log, is_whole: bool) -> Summary:
    rows, scan, layout = log.rows, log.scan, log.scan.reader.layout
    facts = _span(np.empty(0) if rows.seconds is None else rows.seconds, len(rows))
    skipped = len(scan.skipped) + int((~log.converted.usable).sum())
    facts |= {"skipped_rows": skipped, "ignored_columns": layout.ignored}
    shape = ("forecast" if layout.site.is_forecast else "log") + " with one row per sensor" * bool(
        scan.reader.long
    )
    lines = [
        ("File", f"{rows.source} ({shape}{'' if is_whole else ', its last day'})"),
        ("Rows", f"{len(rows):,} used, {skipped:,} skipped"),
        *_time_rows(scan.reader.times, facts),
    ]
    facts["columns"] = columns = [_channel(log, number) for number in range(len(layout.channels))]
    for column in columns:
        how = ", ".join([f"{show(column['from'])} in {column['unit']}", *column["read_as"]])
        every = f", every {_duration(column['interval_seconds'])}" if column["interval_seconds"] else ""
        lines.append((column["name"], f"{how}: {_range(column)}{every}, {count(column['gaps'], 'gap')}"))
    facts["values"] = {}
    for number, (meaning, origin) in enumerate(layout.origins.items()):
        found = facts["values"][meaning.label] = _extremes(rows.values[:, number], meaning.unit)
        if origin is None and layout.site.is_forecast:
            lines.append((meaning.label, "not given, so the site's own past stands in"))
        elif origin != meaning or sum(channel.meaning == meaning for channel in layout.channels) > 1:
            source = "the scenario" if origin is None else "the sum" if origin == meaning else origin.label
            lines.append((meaning.label, f"from {source}: {_range(found)}"))
    shown = [n for n, origin in enumerate(layout.origins.values()) if origin or not layout.site.is_forecast]
    facts["values"] = {rows.columns[n]: facts["values"][rows.columns[n]] for n in shown}
    names, values = (
        [*(rows.columns[n] for n in shown), *rows.sensors],
        np.hstack([rows.values[:, shown], rows.readings]),
    )
    zone = zone_named(layout.site.zone) or scan.reader.times.zone

    def row(number: int) -> dict[str, Any]:
        time = {} if rows.seconds is None else {"time": iso_time(rows.seconds[number], zone)}
        return time | dict(zip(names, values[number].tolist(), strict=True))

    lines += _ignored(layout.ignored) + _ends(facts, len(rows), row)
    warnings = list(forecast_of(log).alerts if layout.site.is_forecast else ())
    warnings = list(dict.fromkeys([*rows.notes, *warnings]))
    if rows.seconds is None:
        warnings.append(f"{rows.source}: there is no time column, which `gts cycle` and `gts replay` need")
    charges = [c for c in layout.channels if c.meaning.measure == "soc" and not c.is_guessed]
    if not layout.site.is_forecast:
        read = log.last_charges()
        warnings += [
            f"{rows.source}: no row gives {label}, so that charge is not known"
            for label in layout.site.charge_columns
            if label not in read
        ]
    is_doubted = any(doubt.channel in charges and doubt.kind == "span" for doubt in log.doubts)
    lacks_charge = not layout.site.is_forecast and (
        len(charges) < len(layout.site.charge_columns) or is_doubted
    )
    return Summary(plain(facts), lines, warnings, rows.seconds is None or lacks_charge)


def _ignored(names: list[str]) -> list[tuple[str, str]]:
    return [("Not read", list_names(list(map(show, names))))] if names else []


def _ends(facts: dict[str, Any], length: int, row: Callable[[int], dict[str, Any]]) -> list[tuple[str, str]]:
    """Puts the first and the last rows among the facts, and returns them as text."""
    facts["first_rows"] = list(map(row, range(length)[:_END_ROWS]))
    facts["last_rows"] = list(map(row, range(length)[-_END_ROWS:]))

    def text(found: dict[str, Any]) -> str:
        cells = [
            value if isinstance(value, str) else f"{name} {_figure(value)}" for name, value in found.items()
        ]
        return "  ".join(cells[: _SHOWN_COLUMNS + 1]) + "  ..." * (len(cells) > _SHOWN_COLUMNS + 1)

    later = facts["last_rows"][max(2 * _END_ROWS - length, 0) :]
    return [
        *(("First", text(each)) for each in facts["first_rows"]),
        *(("Last", text(each)) for each in later),
    ]


def _channel(log: Log, number: int) -> dict[str, Any]:
    channel, raw, converter = log.scan.reader.channels[number], log.scan.raw, log.converter
    source, measured, spoken = channel.source, log.converted.measured[:, number], ~raw.silent[:, number]
    how = []
    if source.counter:
        how.append(f"a counter with {count(converter.counters[number].resets, 'reset')}")
    elif channel.unit.is_energy:
        how.append("energy per interval")
    if (base := converter.bases.get(number, np.nan)) > 0:
        how.append(f"line to {'line' if base == channel.meaning.usual else 'neutral'} on {base:.4g} kV")
    how += [f"times {channel.gain:g}"] * (channel.gain != 1) + ["subtracted"] * channel.is_subtracted
    how += [] if source.empty is None else [f"empty as {source.empty:g}"]
    return {
        "name": channel.meaning.label,
        "from": channel.name,
        "unit": channel.unit.name,
        "read_as": how,
        **_extremes(measured, channel.meaning.unit),
        "interval_seconds": _known(usual_interval(raw.seconds[~np.isnan(raw.numbers[:, number])])),
        "gaps": int(((np.isnan(raw.numbers[:, number]) | log.converted.negative[:, number]) & spoken).sum()),
    }


def summarise_prices(file: PriceTable) -> Summary:
    """Raises `InputError` if no row can be planned for."""
    name, starts, faults = file.header.file, np.unique([row.start for row in file.rows]), []
    usable = []
    for start in starts.tolist():
        try:
            usable.append(file.starting_at(start)[0].start)
        except InputError as error:
            faults.append(error)
    if mixed := [fault for fault in faults if isinstance(fault, NeedsKeys) and "where" in fault.keys]:
        raise mixed[0]
    if not usable:
        raise faults[0]
    facts: dict[str, Any] = _span(starts, len(file.rows)) | {
        "daily": file.is_daily,
        "unusable_rows": len(faults),
    }
    if file.is_daily:
        facts |= {key: facts[key][11:19] for key in ("first_time", "last_time")} | {"breaks": 0}
    facts |= {"skipped_rows": len(file.skipped), "ignored_columns": file.ignored, "columns": []}
    lines = [
        ("File", f"{name} (prices{', repeated every day' if file.is_daily else ''})"),
        ("Rows", f"{len(file.rows):,}, of which {len(faults):,} cannot be planned for"),
        *_time_rows(file.times, facts),
    ]
    for label, column in file.columns.items():
        numbers = np.array([file.number(row, label) for row in file.rows])
        found = {"name": label, "from": file.header.name(column.position), "factor": column.factor}
        found |= _extremes(numbers, "per MWh") | {"gaps": int(np.isnan(numbers).sum())}
        facts["columns"].append(found)
        how = show(file.header.name(column.position)) + (
            f" times {column.factor:g}" if column.factor != 1 else ""
        )
        lines.append((label, f"{how}: {_range(found)}, {count(int(np.isnan(numbers).sum()), 'gap')}"))
    for label, limit in file.limit_columns.items():
        numbers = np.array([file.limit(row, label) for row in file.rows], float)
        found = {"name": label, "from": file.header.name(limit.position), "factor": limit.factor}
        facts["columns"].append(
            found := found | _extremes(numbers, "MW") | {"gaps": int(np.isnan(numbers).sum())}
        )
        lines.append((label, f"{show(file.header.name(limit.position))}: {_range(found)}"))
    if MARKET in file.columns or file.form.spreads:
        facts["spreads"] = dict(zip(("buy", "sell"), file.spreads(), strict=True))
        lines.append(("Spreads", "buy {:g} above the price, sell {:g} below it".format(*file.spreads())))
    zone = file.zone

    def row(number: int) -> dict[str, Any]:
        time = iso_time(usable[number], zone) if not file.is_daily else iso_time(usable[number])[11:19]
        prices = asdict(file.starting_at(usable[number])[1])
        return {"time": time} | {key: value for key, value in prices.items() if key != "pv_surplus" or value}

    lines += _ignored(file.ignored) + _ends(facts, len(usable), row)
    warnings = [f"{name}: {note}" for note in (*file.general_notes(), *file.general_doubts())]
    if faults:
        warnings.append(f"{count(len(faults), 'row')} cannot be used, first {faults[0]}")
    return Summary(plain(facts), lines, warnings)


def _span(seconds: Floats, rows: int) -> dict[str, Any]:
    interval, waits = usual_interval(seconds), np.diff(seconds)
    first, last = (iso_time(seconds[end]) if len(seconds) else None for end in (0, -1))
    breaks = int((waits > _BREAK * interval).sum())
    return {
        "rows": rows,
        "first_time": first,
        "last_time": last,
        "interval_seconds": _known(interval),
        "breaks": breaks,
    }


def _time_rows(times: TimeReader, facts: dict[str, Any]) -> list[tuple[str, str]]:
    if not times.columns:
        return [("time", "none")]
    facts["time_columns"] = names = [times.header.name(column) for column in times.columns]
    facts["zone"] = zone = str(times.zone or "UTC")
    how = [" and ".join(map(show, names)), f"in {zone} where a time has no zone of its own"]
    how += [] if times.day_first is None else [f"{'day' if times.day_first else 'month'} first"]
    how += ["the start of each interval"] * times.from_start + ["the end of each interval"] * times.from_end
    how += [f"in periods of {times.period_minutes:g} minutes"] if times.period_minutes else []
    span = f"{facts['first_time']} to {facts['last_time']}"
    if facts["interval_seconds"] and not facts.get("daily"):
        span += f", interval {_duration(facts['interval_seconds'])}, {count(facts['breaks'], 'break')}"
    return [("time", ", ".join(how)), ("Span", span)]


def _extremes(numbers: Floats, unit: str) -> dict[str, Any]:
    known = numbers[~np.isnan(numbers)]
    low, high = (float(known.min()) + 0.0, float(known.max()) + 0.0) if len(known) else (None, None)
    return {"min": low, "max": high, "range_unit": unit}


def _figure(value: float | None) -> str:
    return "none" if value is None or np.isnan(value) else f"{value:.6g}"


def _range(found: dict[str, Any]) -> str:
    return "no values" if found["min"] is None else "{min:.6g} to {max:.6g} {range_unit}".format_map(found)


def _known(seconds: float) -> float | None:
    return seconds if seconds > 0 else None


def _duration(seconds: float) -> str:
    size, unit = next(
        (s, u) for s, u in ((DAY, "d"), (HOUR, "h"), (60, "min"), (1, "s")) if seconds >= s or s == 1
    )
    return f"{seconds / size:.3g} {unit}"
