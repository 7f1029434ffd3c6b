"""Other shapes of the faults that were silent: each value is read rightly, or its stand-in is reported."""

import io
from datetime import datetime, timedelta

import numpy as np
import pytest

from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.forecast import read_forecast
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import file_rows, stream_rows
from gridtwostage.io.tables.readers.prices import PriceFile
from gridtwostage.io.tables.readers.tail import read_tail
from tests.inputs.helpers import refused, save

TOTALS = "solar_total_kw,load_total_kw"


def rows(header, cells, minutes=15, start="2024-06-10 12:00"):
    times = (datetime.fromisoformat(start) + timedelta(minutes=minutes * n) for n in range(len(cells)))
    return f"time,{header}\n" + "".join(f"{when},{row}\n" for when, row in zip(times, cells, strict=True))


def utc(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.fixture
def readers(battery_site, tmp_path):
    def read(text, keys=""):
        """The tail, and the rows of a file and of a pipe."""
        path, site = save(tmp_path / "m.csv", text), LogContext.of(battery_site(keys))
        streams = file_rows(path, site), stream_rows(io.BytesIO(text.encode()), "-", site)
        return read_tail([path], site, seconds=1e6), *map(list, streams)

    return read


@pytest.mark.parametrize(
    ("column", "cell", "value"),
    [
        ("battery_b_soc", "10 %", 0.1),
        ("batteryBSocPercent", "10.5%", 0.105),
        ("battery_soc_pct", "10", 0.1),
        ("battery_b_kw", "(500 kW)", -0.5),
        ("battery_b_kw", "–500.5", -0.5005),
        ("battery_b_kw", "0.5- MW", -0.5),
        ("battery_b_kw", "－５００．５", -0.5005),
        ("battery_b_kw", '"(1,000.5)"', -1.0005),
    ],
)
def test_a_sensors_text_is_read(readers, column, cell, value):
    log, *streams = readers(rows(f"{TOTALS},{column}", [f"0,900,{cell}"]))
    assert [log.rows.readings[0, 0], *(each[0].readings[0] for each in streams)] == pytest.approx([value] * 3)
    assert not log.alerts


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("battery_b_soc", "low"),
        ("battery_b_kw", "5 kWh"),
        ("voltage_mill_pu", "#REF!"),
        ("pv_farm_kw", "5-6"),
    ],
)
def test_or_else_it_is_reported(readers, column, cell):
    log, *streams = readers(rows(f"{TOTALS},{column}", [f"0,900,{cell}", "0,910,", "0,920,"]))
    for texts in (log.alerts, *(each[0].notes for each in streams)):
        assert any(f"'{column}'" in text and f"{cell!r} is not a number" in text for text in texts)
    assert len(log.rows) == 3


def test_one_percent_is_no_full_battery(readers):
    log, *streams = readers(rows(f"{TOTALS},battery_b_soc", ["0,900,3", "0,900,2", "0,900,1"]))
    assert not log.last_charges() and "unit: percent" in log.alerts[0]
    assert all(np.isnan(each[-1].readings[0]) for each in streams)


def test_a_charge_that_cannot_be_placed_is_reported(readers):
    each = "bus: mill, power_mw: 1, energy_mwh: 2"
    two = f"batteries: [{{name: a, {each}}}, {{name: b, {each}}}]"
    for column, keys in (("battery_soc", two), ("Car SoC", "")):
        log = readers(rows(f"{TOTALS},{column}", ["0,900,0.5"]), keys)[0]
        assert not log.rows.sensors and f"'{column}' looks like a state of charge" in log.alerts[0]


def test_a_charge_is_found_however_long_ago_it_changed(readers, battery_site, tmp_path):
    polls = rows("tag,value", ["solar_total_kw,0", "load_total_kw,900"] * 1500, 1 / 16).split("\n", 1)
    text = f"{polls[0]}\n2024-06-10 11:00:00,battery_b_soc,0.1\n{polls[1]}"
    found = read_tail(
        [save(tmp_path / "m.csv", text)], LogContext.of(battery_site()), seconds=600
    ).last_charges()
    assert found["battery_b_soc"] == (utc("2024-06-10T11:00"), 0.1, True, False)
    for stream in readers(text[:400].rpartition("\n")[0] + "\n")[1:]:
        assert next(row for row in stream if not row.error).readings.tolist() == [0.1]


@pytest.mark.parametrize(
    ("header", "keys", "words"),
    [
        ("pv_farm_kw,load_total_kw", "", "solar: output"),
        ("pv_farm_kw,load_total_kw", "metering: {loads: total, solar: output}", None),
        ("solar_total_kw,import_kw", "", "battery_b_mw as 0"),
        ("solar_total_kw,note", "", "the log has no load"),
        ("solar_total_kw,P,note", "measurements: {columns: {load_total_mw: {from: P, unit: kW}}}", None),
        ("solar_total_kw,import_kw,battery_b_kw", "metering: {loads: total}", None),
    ],
)
def test_only_what_the_user_can_act_on_is_a_warning(readers, header, keys, words):
    log = readers(rows(header, ["100" + ",900" * header.count(",")]), keys)[0]
    assert words in log.alerts[0] if words else not log.rows.notes


def test_samples_know_that_the_output_is_declared(battery_site, tmp_path):
    save(tmp_path / "m.csv", rows("pv_farm_kw,load_total_kw", ["100,900", "110,910"]))
    keys = "uncertainty: {samples: m.csv}\nmetering: {loads: total%s}"
    assert [len(battery_site(keys % more).uncertainty.notes) for more in ("", ", solar: output")] == [1, 0]


@pytest.mark.parametrize(
    ("column", "labels", "minutes", "is_mixed"),
    [
        ("Meter ID", ["101", "102"], 0, True),
        ("Meter ID", ["101", "102"], 1, True),
        ("Direction", ["Delivered", "Received"], 0, True),
        ("Kind", ["Electricity", "Gas"], 1, True),
        ("Quality", ["Actual", "Estimated"], 1, False),
        ("Volts", ["230", "231"], 0, False),
    ],
)
def test_rows_of_several_series(battery_site, tmp_path, column, labels, minutes, is_mixed):
    first, second = (
        rows(f"{TOTALS},{column}", [f"0,{900 + n},{label}"] * 4, start=f"2024-06-10 12:0{minutes * n}")
        for n, label in enumerate(labels)
    )
    lines = sorted(first.splitlines(True)[1:] + second.splitlines(True)[1:])
    path, site = (
        save(tmp_path / "m.csv", first.splitlines(True)[0] + "".join(lines)),
        LogContext.of(battery_site()),
    )
    if not is_mixed:
        log = read_log(path, site)
        assert len(log.rows) == 8 and ("`where`" in " ".join(log.alerts)) == (minutes == 0)
        return
    with refused(f"where: {{{column!r}: {labels[0]!r}}}"):
        read_log(path, site)
    live = list(stream_rows(io.BytesIO(path.read_bytes()), "-", site))
    assert "where" in live[-1].error.fix


@pytest.mark.parametrize(
    ("source", "night", "day"),
    [
        ("unit: kWh", [250] * 4, [200] * 4),
        ("unit: kWh, empty: 0", [250] * 4, [200] * 4),
        ("unit: kW, empty: 0", [1000] * 4, [800] * 4),
        ("unit: kWh, counter: true, empty: 0", [5000, 5250, 5500, 5750], [7000, 7200, 7400, 7600]),
    ],
)
def test_registers_that_take_turns(readers, source, night, day):
    back = [night[-1] + 250 * ("counter" in source)]
    cells = [f"{name},{value}" for name, own in (("NT", night), ("HT", day), ("NT", back)) for value in own]
    keys = f"pv: []\nmeasurements: {{columns: {{load_total_mw: {{from: [HT, NT], {source}}}}}}}"
    log, *streams = readers(rows("tag,value", cells), keys)
    assert not log.alerts
    for each in (
        zip(log.rows.seconds, log.rows.values, strict=True),
        *([(r.seconds, r.values) for r in own if not r.error] for own in streams),
    ):
        found = {round((seconds - utc("2024-06-10T12:00")) / 900): values[0] for seconds, values in each}
        # A register's first reading may give no power.
        assert found.keys() >= {1, 2, 3, 5, 6, 7, 8}
        assert found == {row: pytest.approx(0.8 if 4 <= row < 8 else 1) for row in found}


@pytest.mark.parametrize(
    ("header", "cells", "empty", "kept"),
    [
        (TOTALS, ["1500,900", "--,--", "--,--"], "solar_total_mw: {empty: 0}, load_total_mw: {empty: 0}", 1),
        ("solar_total_kw,note", ["1500,", "1400,", ",", ","], "solar_total_mw: {empty: 0}", 2),
        ("solar_total_kw,note", ["90,", "20,", ",", ","], "solar_total_mw: {empty: 0}", 4),
        (TOTALS, ["1500,900", ",900", ",910"], "solar_total_mw: {empty: 0}", 3),
    ],
)
def test_empty_does_not_fill_the_times_to_come(readers, header, cells, empty, kept):
    assert len(readers(rows(header, cells), f"measurements: {{columns: {{{empty}}}}}")[0].rows) == kept


@pytest.mark.parametrize(
    "top",
    [
        "Time zone: Europe/Berlin\ntime,solar_total_kw,load_total_kw\n{}",
        "time,Inverter,Meter\nEurope/Berlin (+02:00),solar_total,load_total\n,kW,kW\n{}",
        "time,solar_total,load_total,Used,Volts\nUTC+02:00,kW,kW,Ah,V\n{}",
        "time,solar_total_kw,load_total_kw,timezone\n{},CEST",
    ],
)
def test_a_zone_elsewhere_in_the_file(battery_site, tmp_path, top):
    log = read_log(
        save(tmp_path / "m.csv", top.format("2024-06-10 12:00,100,900")), LogContext.of(battery_site())
    )
    assert (log.rows.seconds.tolist(), log.rows.values.tolist()) == ([utc("2024-06-10T10:00")], [[0.1, 0.9]])


@pytest.fixture
def prices(village, tmp_path):
    def read(text, form="{}", zone="Europe/London"):
        keys = f"operation: {{timezone: {zone}, price_format: {form}}}"
        return PriceFile(save(tmp_path / "p.csv", text), village(keys))

    return read


def numbered(name, count, day="2024-10-27", first=1):
    return f"Day,{name},buy\n" + "".join(f"{day},{n},{100 + n}\n" for n in range(first, first + count))


@pytest.mark.parametrize(
    "date", ["01.06.2024", "2024.06.01", "1.6.24", "20240601", "1 Jun 2024", "2024-06-01"]
)
def test_a_date_with_no_time_is_in_the_sites_zone(prices, date):
    assert prices(f"time;buy\n{date};45\n").table.rows[0].start == utc("2024-05-31T23:00")


def test_periods_count_elapsed_time(prices):
    form = "{columns: {time: {from: Day, period: {from: SP, minutes: 30}}}}"
    file = prices(numbered("SP", 51), form)
    assert [file.at(utc(f"2024-10-27T{when}")).buy for when in ("00:15", "01:15", "23:45")] == [103, 105, 150]
    assert "one of its periods of 30 minutes" in file.table.skipped[0][1].cause
    assert len(prices(numbered("SP", 4, first=0), form).table.skipped) == 1


def test_periods_within_an_hour(prices):
    lines = "".join(f"06/18/2024,{h},{q},{100 + 4 * h + q}\n" for h in range(1, 25) for q in range(1, 5))
    form = "{columns: {time: {period: {from: DeliveryInterval, minutes: 15}}}}"
    file = prices(f"DeliveryDate,DeliveryHour,DeliveryInterval,buy\n{lines}", form, "America/Chicago")
    assert file.at(utc("2024-06-18T05:20")).buy == 106


@pytest.mark.parametrize(
    ("name", "count", "buy", "words"),
    [
        ("Slot", 100, 105, "periods of 15 minutes"),
        ("SettlementPeriod", 20, 103, "periods of 30 minutes"),
        ("Hour", 12, 101, "neither an hour 0 nor an hour 24"),
    ],
)
def test_a_numbering_that_the_file_does_not_settle_is_reported(prices, name, count, buy, words):
    file = prices(numbered(name, count), f"{{columns: {{time: [Day, {name}]}}}}")
    assert file.at(utc("2024-10-27T00:05")).buy == buy and words in file.doubts(utc("2024-10-27T00:05"))[0]


def test_periods_of_no_known_length_are_refused(prices):
    with refused("how long they are", "period: {from: 'Period', minutes: 30}"):
        prices(numbered("Period", 30), "{columns: {time: [Day, Period]}}")


def test_a_stream_of_numbered_periods(readers):
    text = f"Day,SP,{TOTALS}\n2024-06-10,3,0,900\n2024-06-10,4,0,900\n"
    keys = "measurements: {columns: {time: {from: Day, period: {from: SP, minutes: 30}}}}"
    for stream in readers(text, keys)[1:]:
        assert [row.seconds for row in stream] == [utc("2024-06-10T01:30"), utc("2024-06-10T02:00")]


HOURLY = [100 + hour for hour in range(24)]


@pytest.mark.parametrize(
    ("cells", "minutes", "moment", "buy", "words"),
    [
        (HOURLY, 60, "2024-10-26T22:59", 123, None),
        (HOURLY, 60, "2024-10-26T23:00", 100, "stand in"),
        (HOURLY, 60, "2024-11-20T18:30", 118, "2024-10-26T17:30"),  # by the local clock, which has changed
        ([*HOURLY, *[""] * 24], 60, "2024-10-27T18:30", 118, "cannot be used"),
        (HOURLY[:6], 240, "2024-10-27T09:00", 102, "stand in"),
        (HOURLY[:6], 60, "2024-10-26T12:00", 105, "still in use"),
        (HOURLY[:2], 420, "2024-10-27T03:00", 101, None),  # a list of changes
    ],
)
def test_one_rule_for_the_present_and_the_look_ahead(prices, cells, minutes, moment, buy, words):
    file, seconds = prices(rows("buy", cells, minutes, "2024-10-26 00:00")), utc(moment)
    assert file.at(seconds).buy == buy and file.expected(seconds) == file.at(seconds)
    assert words in file.doubts(seconds)[0] if words else not file.doubts(seconds)


def test_a_tariff_written_out_by_day_goes_on(prices):
    days = "".join(
        f"2024-06-{day} {row}\n" for day in (10, 11) for row in ("00:00,50", "07:00,90", "22:00,60")
    )
    file = prices(f"time,buy\n{days}", zone="UTC")
    assert [file.at(utc(f"2024-06-12T{when}")).buy for when in ("01:00", "08:00", "23:00")] == [50, 90, 60]


def test_a_bad_price_ahead_is_printed_and_the_files_end_is_only_noted(prices):
    moments = (utc("2024-06-10T00:00") + 3600 * np.arange(30)).tolist()
    for cells, counts in ((HOURLY, [0, 1]), ([*HOURLY[:9], "x", *HOURLY[10:]], [1, 0])):
        file = prices(rows("buy", cells, 60, "2024-06-10 00:00"), zone="UTC")
        assert list(map(len, file.remarks_ahead(moments))) == counts


@pytest.fixture
def forecast(battery_site, tmp_path):
    def read(text, form="{}"):
        if text is not None:
            save(tmp_path / "f.csv", text)
        return read_forecast(battery_site(f"operation: {{forecast: f.csv, forecast_format: {form}}}"))

    return read


def test_a_forecast_that_is_missing_or_stale_is_a_warning(forecast):
    assert "there is no such file" in forecast(None).alerts[0]
    found = forecast(rows("solar_total_kw", [100, 200]))
    assert not found.alerts and not found.time_doubts(utc("2024-06-10T12:00"))
    assert "ends at" in found.time_doubts(utc("2024-06-10T13:00"))[0]
    assert "begins only" in found.time_doubts(utc("2024-06-08T13:00"))[0]


def test_a_forecast_has_the_keys_of_a_log(forecast):
    future = rows("tag,value", ["E,0", "E,500", "E,", "E,1500"], 60, "2999-06-10 12:00")
    found = forecast(future, "{columns: {solar_total_mw: {from: E, unit: kWh, counter: true, empty: 0}}}")
    assert found.at(np.array([utc("2999-06-10T12:30")]))[0] == pytest.approx([np.nan, 0.5], nan_ok=True)
    with refused("operation.forecast_format.columns", "not a standard column"):
        forecast(future, "{columns: {sun: E}}")


def test_a_forecasts_holes_and_bad_cells_are_reported(forecast):
    lines = rows(TOTALS, [f"100,{'x' if n == 2 else 900}" for n in range(30)], 60).splitlines(True)
    found = forecast("".join(lines[:10] + lines[20:]))
    assert "'x' is not a number" in " ".join(found.alerts)
    assert "a hole after 2024-06-10T20:00" in found.time_doubts(utc("2024-06-10T12:00"))[0]
    assert np.isnan(found.at(np.array([utc("2024-06-11T01:00")]))).all()
