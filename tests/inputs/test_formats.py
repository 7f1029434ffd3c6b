"""Workbooks and JSON, and the formats that are refused by name."""

import io
import json
import warnings
import zipfile
from datetime import datetime, time, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import stream_rows
from gridtwostage.io.tables.readers.prices import PriceFile
from gridtwostage.studies.check_log import check_log
from tests.inputs.helpers import refused, save
from tests.inputs.shapes import as_workbook

NOON = datetime(2024, 6, 10, 12)
HEADER = ["time", "solar_total_kw", "load_total_kw"]
ROWS = [[NOON + timedelta(minutes=5 * n), 1.41 * n, 901.125] for n in range(4)]
TIMES = [f"2024-06-10T{hour}:00:00" for hour in (10, 11, 12, 13)]
PRICES = [60, 55.5, 50, 40]
RECORDS = [{"startsAt": when, "total": price} for when, price in zip(TIMES, PRICES, strict=True)]


@pytest.fixture
def log(battery_site, tmp_path):
    return lambda content, keys="": read_log(
        save(tmp_path / "log", content), LogContext.of(battery_site(keys))
    )


@pytest.fixture
def prices(village, tmp_path):
    def read(content, form="{}"):
        path = save(tmp_path / "p.json", content if isinstance(content, str) else json.dumps(content))
        file = PriceFile(path, village(f"operation: {{price_format: {form}}}"))
        return [file.at(datetime.fromisoformat(f"{when}Z").timestamp()).block for when in TIMES]

    return read


def edited(book, old, new):
    """With these bytes replaced in its first sheet."""
    data = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(book)) as source,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(old, new) if "sheet1" in name else source.read(name)
            )
    assert data.getvalue() != book
    return data.getvalue()


def test_a_workbooks_cells_are_read_as_they_are_shown(log):
    book, data = Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", *HEADER[1:], "battery_b_soc (%)"])
    for clock, shown in ((time(23, 29, 59, 999000), "0%"), (time(23, 45), '0"%"'), (timedelta(1), "0")):
        book.active.append([NOON.date(), clock, 0, 901.125, 0.25 if shown == "0%" else 25])
        book.active.cell(book.active.max_row, 5).number_format = shown
    book.save(data)
    rows = log(edited(data.getvalue(), b'ref="A1:E4"', b'ref="A1:B2"')).rows
    assert (rows.seconds % 86400).tolist() == [84600, 85500, 0]
    assert rows.readings[:, 0].tolist() == [0.25] * 3 and rows.values[:, 1].tolist() == [0.901125] * 3


def test_a_number_in_a_workbook_is_never_ambiguous(log):
    assert log(as_workbook([HEADER, [NOON, 1.125, 1.875]])).rows.values.tolist() == [[0.001125, 0.001875]]


def test_of_several_sheets_one_must_be_named(log, battery_site, tmp_path):
    book = as_workbook([HEADER, *ROWS[:3]], [HEADER, *ROWS])
    with refused("'Sheet1', 'Sheet2'", "sheet:"):
        log(book)
    assert check_log(tmp_path / "log", battery_site()).suggested["measurements"] == {"sheet": "Sheet2"}
    assert len(log(book, "measurements: {sheet: Sheet1}").rows) == 3
    with refused("no sheet 'Shet1'", "The nearest is 'Sheet1'"):
        log(book, "measurements: {sheet: Shet1}")


def test_a_workbook_that_unpacks_past_the_limit(log, monkeypatch):
    monkeypatch.setattr("gridtwostage.io.tables.file.workbook.MAX_BYTES", 2**20)
    book = as_workbook([HEADER, *ROWS])
    for old, new in (
        (b"<sheetData>", b"<sheetData>" + b" " * 2**20),
        (b'<row r="5"', b'<row r="999999999999"'),
    ):
        with refused("unpacks to more than the limit"):
            log(edited(book, old, new))


def test_a_damaged_workbook(log):
    book = as_workbook([HEADER, *ROWS])
    entities = b'<!DOCTYPE x [<!ENTITY a "aaaa">]><worksheet'
    for content in (
        book[: len(book) // 2],
        edited(book, b"</row>", b"<row>"),
        edited(book, b"<worksheet", entities),
    ):
        with refused("the workbook is damaged"):
            log(content)


@pytest.mark.parametrize(
    ("content", "form"),
    [
        (dict(zip(TIMES, PRICES, strict=True)), "{}"),
        (dict(zip(TIMES, PRICES, strict=True)), "{columns: {price: {from: value, unit: EUR/MWh}}}"),
        ({"r": {"spot": dict(zip(TIMES, PRICES, strict=True)), "daily": {"2024-06-10": 1}}}, "{}"),
        ({"unit": "ct/kWh", "time": TIMES, "price": [price / 10 for price in PRICES]}, "{}"),
        ({"timezone": "Etc/GMT-1", "h": {"time": [*TIMES[1:], "2024-06-10 14:00"], "price": PRICES}}, "{}"),
        (
            {"values": [list(row) for row in zip(TIMES, PRICES, strict=True)]},
            "{columns: {price: {unit: $/MWh}}}",
        ),
        ({"time": dict(enumerate(TIMES)), "price": dict(enumerate(PRICES))}, "{}"),
        ([{"start": r["startsAt"], "p": {"net": r["total"]}} for r in RECORDS], "{columns: {price: p.net}}"),
        (
            {"h": [{"a": RECORDS[:2], "b": RECORDS[2:]}]},
            "{records: [h.0.a, 'h[0].b'], columns: {price: total}}",
        ),
        ({"today": RECORDS, "tomorrow": []}, "{columns: {price: total}}"),
        ("".join(json.dumps(r) + "\n" for r in RECORDS) + '{"startsAt": "2024', "{columns: {price: total}}"),
    ],
)
def test_shapes_of_json(prices, content, form):
    assert prices(content, form) == PRICES


@pytest.mark.parametrize(
    ("content", "form", "words"),
    [
        ({"today": RECORDS, "tomorrow": RECORDS}, "{}", ["'today', 'tomorrow'", "records:"]),
        ({"today": RECORDS}, "{records: todya}", ["no 'todya'", "The nearest is 'today'"]),
        ({"time": TIMES, "price": PRICES[1:]}, "{}", ["'price' has 3 values, but 'time' has 4"]),
        ({"error": "rate limit"}, "{}", ["holds no table"]),
        (json.dumps(RECORDS)[:-9], "{}", ["cut short", "line 1"]),
        ("[" * 10**5, "{}", ["nested too deeply"]),
        ({"time": TIMES, "price": [6, 5, 5, 4]}, "{}", ["no unit"]),
        ({"time": TIMES, "price": [60, "x", 50, 40]}, "{}", ["record 2", "'x' is not a number"]),
    ],
    ids=range(8),
)
def test_bad_json(prices, content, form, words):
    with refused(*words):
        prices(content, form)


def test_home_assistants_history_names_a_sensor_only_once(log):
    def history(name, state):
        rows = [{"state": state, "last_changed": when} for when in TIMES]
        return [rows[0] | {"entity_id": f"sensor.{name}", "attributes": {"icon": "x"}}, *rows[1:]]

    found = log(json.dumps([history("solar_total_kw", "100"), history("load_total_kw", "900")]))
    assert found.rows.values.tolist() == [[0.1, 0.9]] * 4


CLOCK = ",".join(f"{n // 2:02}:{n % 2 * 30:02}" for n in range(48))
OTHER_FORMATS = {
    "NEM12": "100,NEM12,202406120000,A,B\n200,0000000000,E1,E1,E1,,1,KWH,30,\n",
    "NEM12 or": "200,4102000000,E1,E1,E1,,1,KWH,30,\n300,20240610,0.5,0.5\n",
    "Green Button XML": '<?xml version="1.0"?>\n<feed xmlns:espi="http://naesb.org/espi">\n</feed>\n',
    "XML": '<?xml version="1.0"?>\n<Publication_MarketDocument/>\n',
    "DSMR": "/XYZ5 METER\r\n\r\n1-3:0.2.8(50)\r\n0-0:1.0.0(240610120000S)\r\n1-0:1.8.1(0123.4*kWh)\r\n",
    "a row for each day": f"Date,{CLOCK}\n2024-06-10{',0.5' * 48}\n",
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_other_formats_are_named(village, tmp_path, name):
    path, scenario = save(tmp_path / "m.csv", OTHER_FORMATS[name]), village()
    for kind in ("log", "prices", "forecast"):
        found = check_log(path, scenario, kind)
        assert name in found.error.cause and "CSV" in found.error.fix.replace("unpivot", "CSV")
        assert not found.block_lines()
    with refused("which gts does not read"):
        stream_rows(io.BytesIO(path.read_bytes()), "-", LogContext.of(scenario))


def test_a_day_of_numbered_columns_gets_no_block(village, tmp_path):
    header = "Date," + ",".join(f"H{n}" for n in range(1, 25))
    path = save(tmp_path / "m.csv", header + "".join(f"\n2024-06-1{n}{',900' * 24}" for n in range(3)))
    found = check_log(path, village("pv: []"))
    assert "a row for each day" in found.error.cause and not found.suggested


LEAVES = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from([*TIMES, "0", 'a"\t', "\ud800", ""])
)
KEYS = st.sampled_from([*HEADER, *TIMES, "0", "price", "unit", "timezone", "columns", ""])


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4))
)
def test_any_json_is_read_or_refused(small, tmp_path, value):
    with warnings.catch_warnings(action="error"):
        found = check_log(save(tmp_path / "m.json", json.dumps(value)), small)
    assert (found.summary is None) == bool(found.error and found.error.fix)
