"""What must never pass in silence: rows that a cycle leaves behind, and files that read as something else."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import stream_rows
from gridtwostage.io.tables.readers.prices import PriceFile
from gridtwostage.io.tables.readers.tail import read_tail
from gridtwostage.problem.market import Prices
from gridtwostage.studies.check_log import check_log
from tests.inputs.helpers import refused, save
from tests.inputs.test_logs import STANDARD, WAVE, timed

NOON = datetime(2025, 6, 13, 12, 10, tzinfo=UTC).timestamp()
HEALTHY = timed(STANDARD, zip(WAVE[:61] + 400, WAVE[:61], strict=True))  # until 12:00
LONG = "time,tag,value\n" + "".join(
    f"2025-06-13 12:0{n},solar_total_kw,1500\n2025-06-13 12:0{n},load_total_kw,900\n" for n in range(3)
)


@pytest.fixture
def tail(village, tmp_path):
    def read(*texts, keys=""):
        paths = [save(tmp_path / f"{n}.csv", text) for n, text in enumerate(texts)]
        return read_tail(paths, LogContext.of(village(keys)), seconds=3600)

    return read


@pytest.mark.parametrize(
    ("log", "late", "timely"),
    [
        (HEALTHY, "2025-06-13 14:00:00,,\n", "2025-06-13 12:01:00,,\n"),
        (HEALTHY, "2025-06-13 14:00:00,1,5,900\n", "2025-06-13 12:01:00,1,5,900\n"),
        (HEALTHY, "2025-06-13 14:00:00,1500,900", "2025-06-13 12:01:00,1500,9"),
        (LONG, "2025-06-13 14:00,door,1\n", "2025-06-13 12:03,door,1\n"),
    ],
    ids=["blank", "too wide", "no line ending", "another sensor"],
)
def test_one_row_that_is_passed_over_shows_that_the_log_has_moved_on(tail, log, late, timely):
    (alert,) = tail(log + late).alerts
    assert "goes on to 2025-06-13T14:00" in alert
    assert not tail(log + timely).alerts


def test_a_new_file_with_ambiguous_dates_does_not_hide_behind_the_old(tail):
    old = f"time,{STANDARD}\n2025-05-31 23:49,0,800\n2025-05-31 23:50,0,800\n"
    new = f"time,{STANDARD}\n" + "".join(f"06/01/2025 00:0{n},0,900\n" for n in range(4))
    assert "order: dmy" in " ".join(tail(old, new).alerts)
    assert "0.csv is usable" in tail(new, old).alerts[0]
    log = tail(old, new, keys="measurements: {columns: {time: {order: mdy}}}")
    assert (log.alerts, log.rows.values[-1].tolist()) == ((), [0, 0.9])


def test_files_side_by_side_are_no_rotation(tail):
    load, solar = timed("load_total_kw", WAVE[:9].tolist()), timed("solar_total_kw", WAVE[:9].tolist())
    assert "left out" in tail(load, solar).alerts[0]
    assert not tail(load.replace("06-13", "06-12"), solar).alerts


def test_a_poll_that_is_split_between_two_files_keeps_its_sensors(tail):
    log = tail(
        LONG + "2025-06-13 12:03,solar_total_kw,700\n", "time,tag,value\n2025-06-13 12:03,load_total_kw,800\n"
    )
    assert log.rows.values[-1].tolist() == [0.7, 0.8]


SUN = np.linspace(1500, 900, 61)


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (WAVE[:61] - SUN, None),
        ((WAVE[:61] - SUN) / 1000, "Check its unit"),
        (SUN - WAVE[:61], "sign: -1"),
        (np.maximum(WAVE[:61] - SUN, 0), "`minus`"),
    ],
)
def test_an_import_that_gives_the_wrong_load(tail, flow, words):
    alerts = tail(timed("solar_total_kw,import_kw", zip(SUN, flow.round(4), strict=True))).alerts
    assert any("'import_kw'" in alert and words in alert for alert in alerts) if words else not alerts


def test_an_hour_of_tiny_solar_power_in_the_afternoon(tail):
    log = timed(STANDARD, zip((WAVE[:59] / 1000).round(4), WAVE[:59], strict=True))
    assert "'solar_total_kw': never above" in tail(log.replace(" 11:", " 15:")).alerts[0]
    assert not tail(log.replace(" 11:", " 21:")).alerts


@pytest.mark.parametrize("limit", [10**5, 10**8, 2**32])
def test_a_counter_that_rolls_over_loses_nothing(tail, limit):
    kwh = np.array([0, 200, 310, 150, 260])
    totals = (limit - 400 + kwh.cumsum()) % limit
    keys = "measurements: {columns: {load_total_mw: {from: E, unit: kWh, counter: true}}}"
    log = tail(timed("solar_total_kw,E", [(0, total) for total in totals], minutes=15), keys=keys)
    assert log.rows.values[-4:, 0] == pytest.approx(4 * kwh[1:] / 1000)


@pytest.mark.parametrize(
    ("cells", "mw"),
    [([250, "", 250], 1), ([250, 250, "", 250, "", 250, "", 250, "", 250], 1), ([250, "", "", ""] * 5, 0.25)],
    ids=["one gap", "many gaps", "hourly"],
)
def test_a_gap_does_not_lengthen_the_next_interval(tail, cells, mw):
    log = tail(timed("solar_total_kw,load_total_kwh", [(0, cell) for cell in cells], minutes=15))
    assert log.rows.values[:, 1] == pytest.approx(mw)


COUNTER = "measurements: {columns: {import_mw: {from: E, unit: kWh, counter: true}}}"


@pytest.mark.parametrize("leap", [600_000, -20_000])
def test_a_new_meter_is_no_power(tail, leap):
    rows = [(0, 90_000 + 250 * n + leap * (n >= 5)) for n in range(8)]
    assert tail(timed("solar_total_kw,E", rows, minutes=15), keys=COUNTER).rows.values[:, 1] == pytest.approx(
        1
    )


def test_a_counter_that_moves_less_often_than_it_is_logged(tail):
    log = tail(timed("solar_total_kw,E", [(0, 250 * (n // 15)) for n in range(68)]), keys=COUNTER)
    assert "'E': the counter stands still and then leaps" in " ".join(log.alerts)


def test_dates_whose_time_of_day_was_not_found(tail):
    rows = "".join(f"2025-06-13,{hour}:00,0,{900 + hour}\n" for hour in range(20))
    assert "[DATE, TIME]" in tail(f"Date,Heure,{STANDARD}\n{rows}").alerts[0]


def test_the_suggested_block_joins_date_and_time_and_uses_a_column_once(village, tmp_path):
    rows = "".join(f"2025-06-13,{h}:00,{900 + 7 * h},{max(0, 1500 - 300 * abs(h - 12))}\n" for h in range(24))
    found = check_log(save(tmp_path / "m.csv", f"Date,Heure,m1,m2\n{rows}"), village())
    assert found.suggested["measurements"]["columns"] == {
        "time": {"from": ["Date", "Heure"]},
        "solar_total_mw": {"from": "m2", "unit": "kW"},
        "load_total_mw": {"from": "m1", "unit": "kW"},
    }


def test_three_decimals_are_decimals_where_the_other_reading_is_absurd(village, tmp_path):
    site, text = LogContext.of(village()), timed(STANDARD, ["4.443,612.250", "5.120,598.001"])
    expected = np.array([[4.443, 612.25], [5.12, 598.001]]) / 1000
    assert read_log(save(tmp_path / "m.csv", text), site).rows.values == pytest.approx(expected)
    assert np.array([r.values for r in stream_rows(io.BytesIO(text.encode()), "-", site)]) == pytest.approx(
        expected
    )
    with refused("'1.410' is ambiguous"):  # one wild value settles nothing
        read_log(save(tmp_path / "m.csv", timed(STANDARD, ["1.410,65.535", "870,980", "860,990"])), site)


@pytest.mark.parametrize(
    ("zone", "ahead"), [("US/Eastern", -4), ("ET", -4), ("Etc/GMT-3", 3), ("+05:30", 5.5), ("Z", 0)]
)
def test_a_zone_in_the_header_wins(tail, zone, ahead):
    log = tail(
        f"time ({zone}),{STANDARD}\n2025-06-13 12:10,0,900\n", keys="operation: {timezone: Asia/Tokyo}"
    )
    assert log.rows.seconds.tolist() == [NOON - 3600 * ahead]


def test_a_stream_remembers_its_plain_rows_for_a_gap(village):
    text = timed(STANDARD, ["1500,900", "1400,950", "1300,", "1200,970"])
    rows = list(stream_rows(io.BytesIO(text.encode()), "-", LogContext.of(village())))
    assert [(row.values[1], row.is_filled) for row in rows[1:]] == [
        (0.95, False),
        (0.95, True),
        (0.97, False),
    ]


@pytest.fixture
def prices(village, tmp_path):
    return lambda text: PriceFile(save(tmp_path / "p.csv", text), village())


def test_a_hole_in_an_hourly_series_of_prices(prices):
    hours = [datetime(2025, 6, day) + timedelta(hours=hour) for day in (12, 14) for hour in range(24)]
    file = prices("time,buy\n" + "".join(f"{hour},70\n" for hour in hours))
    assert "the prices of 2025-06-12T12:10:00+00:00 stand in" in file.doubts(NOON)[0]
    assert not file.doubts(NOON - 86400)


def test_a_spike_does_not_hide_prices_per_kwh(prices):
    file = prices("time,block,buy,sell\n2025-06-13 12:00,.06,.07,.05\n2025-06-13 19:00,.9,.95,.8\n")
    assert "Set the unit" in file.doubts(NOON)[0]


def test_a_daily_table_for_several_kinds_of_day(prices):
    file = prices("day,time,buy\nweekday,00:00,45\nweekday,07:00,70\nweekend,00:00,40\n")
    assert "comes twice" in file.doubts(NOON)[0]


@pytest.mark.parametrize(
    "text",
    [
        "time,market,price (EUR/MWh)\n2025-06-13 12:00,EPEX,60\n",
        "time,block,buy,sell,market,spot\n2025-06-13 12:00,60,68,42,EPEX,3\n",
        "time,block,buy,sell\n12 AM,30,45,19\n7 AM,60,68,42\n9 PM,30,45,19\n",
        "start_timestamp,end_timestamp,price (EUR/MWh)\n1749816000000,1749819600000,60\n",
    ],
)
def test_more_shapes_of_prices(prices, text):
    assert prices(text).at(NOON) == Prices(block=60, buy=68, sell=42)


def test_a_slip_inside_a_mapped_column_names_the_key(village):
    with refused("columns.load_total_mw", "'form'", "The nearest is 'from'"):
        village("measurements: {columns: {load_total_mw: {form: P}}}")
