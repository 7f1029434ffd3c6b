"""Logs in local time, and logs that are rotated."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import stream_rows
from gridtwostage.io.tables.readers.tail import read_tail
from tests.inputs.helpers import refused, save

HEADER = "time,solar_total_kw,load_total_kw\n"
CHANGES = [
    ("Europe/Berlin", "2025-10-26 01"),
    ("Europe/Berlin", "2025-03-30 01"),
    ("America/Chicago", "2025-11-02 07"),
]


def local_log(zone, moments):
    rows = (
        f"{m.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S},0,{900 + n % 89}\n" for n, m in enumerate(moments)
    )
    return HEADER + "".join(rows)


@pytest.mark.parametrize(("zone", "change"), CHANGES)
@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_both_clock_changes(village, tmp_path, zone, change, minutes):
    middle = datetime.fromisoformat(change).replace(tzinfo=UTC)
    moments = [middle + timedelta(minutes=offset) for offset in range(-180, 121, minutes)]
    site, text = LogContext.of(village(f"operation: {{timezone: {zone}}}")), local_log(zone, moments)
    expected = [moment.timestamp() for moment in moments]
    assert read_log(save(tmp_path / "m.csv", text), site).rows.seconds.tolist() == expected
    assert [row.seconds for row in stream_rows(io.BytesIO(text.encode()), "-", site)] == expected


def test_a_tail_that_would_begin_in_the_repeated_hour_reaches_back(village, tmp_path):
    end = datetime(2025, 10, 26, 1, 55, tzinfo=UTC)
    text = local_log("Europe/Berlin", [end - timedelta(seconds=back) for back in range(7500, -1, -1)])
    log = read_tail(
        [save(tmp_path / "m.csv", text)],
        LogContext.of(village("operation: {timezone: Europe/Berlin}")),
        seconds=60,
    )
    assert log.rows.seconds[-1] == end.timestamp()


@pytest.mark.parametrize(
    ("name", "cell", "hours_ahead"),
    [
        ("time", "12:00", 9),
        ("time (UTC)", "12:00", 0),
        ("timestamp_utc", "12:00", 0),
        ("Time (CET/CEST)", "12:00", 2),
        ("time [America/New_York]", "12:00", -4),
        ("Date Time GMT-05:00", "12:00", -5),
        ("time (UTC)", "12:00+03:00", 3),
        ("time", "12:00 CEST", 2),
    ],
)
def test_a_cells_zone_wins_over_the_headers_and_that_over_the_scenarios(
    village, tmp_path, name, cell, hours_ahead
):
    path = save(tmp_path / "m.csv", HEADER.replace("time", name) + f"2025-06-13 {cell},0,900\n")
    rows = read_log(path, LogContext.of(village("operation: {timezone: Asia/Tokyo}"))).rows
    assert rows.seconds[0] == datetime(2025, 6, 13, 12 - hours_ahead, tzinfo=UTC).timestamp()


def test_rotated_files_are_one_series_whatever_their_names(village, tmp_path):
    site = LogContext.of(
        village("measurements: {columns: {load_total_mw: {from: E, unit: kWh, counter: true}}}")
    )
    save(tmp_path / "log.csv.2", "time;E;solar_total_kw\n31/05/2025 23:30;1000;0\n31/05/2025 23:45;1200;0\n")
    save(tmp_path / "log.csv.1", "time,solar_total_kw,E\n01/06/2025 00:00,0,1450\n")
    save(tmp_path / "log.csv.3.gz", b"\x1f\x8b")
    for newest in ("", "time,solar_total_kw,E\n", "time,solar_total_kw,E\n01/06/2025 00:00,0,1450\n"):
        save(tmp_path / "log.csv", newest)
        log = read_tail([tmp_path / "log.csv*"], site, seconds=3600)
        assert (log.rows.values[:, 0].tolist(), log.alerts) == ([0.8, 0.8, 1], ())
        assert np.diff(log.rows.seconds).tolist() == [900, 900]
    with refused("no file matches"):
        read_tail([tmp_path / "day-*.csv"], site, seconds=60)


def test_a_file_with_no_header_takes_the_one_before_or_the_scenarios(village, tmp_path):
    old, new = save(tmp_path / "a.csv", HEADER + "10,0,900\n"), save(tmp_path / "b.csv", "20,0,800\n")
    assert read_tail([old, new], LogContext.of(village()), seconds=60).rows.values[:, 1].tolist() == [
        0.9,
        0.8,
    ]
    site = LogContext.of(village(f"measurements: {{header: [{HEADER}]}}".replace("\n", "")))
    assert read_tail([old, new], site, seconds=60).rows.values[:, 1].tolist() == [0.9, 0.8]
    with refused("b.csv", "the file before it"):
        read_tail([new], LogContext.of(village()), seconds=60)
    with refused("notes.csv", "no header"):
        read_tail([old, save(tmp_path / "notes.csv", "to do\n")], LogContext.of(village()), seconds=60)
