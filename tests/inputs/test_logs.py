"""A site's own log: its mapping, energy and counters, gaps, sensors, and the doubts that it raises."""

import io
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import stream_rows
from gridtwostage.io.tables.readers.tail import read_tail
from tests.inputs.helpers import refused, save

STANDARD = "solar_total_kw,load_total_kw"
WAVE = 900 + 50 * np.sin(np.arange(90)).round(3)


def timed(header, rows, minutes=1):
    start = datetime(2025, 6, 13, 11)
    cells = (",".join(map(str, row)) if isinstance(row, tuple) else row for row in rows)
    return f"time,{header}\n" + "".join(
        f"{start + timedelta(minutes=minutes * n)},{row}\n" for n, row in enumerate(cells) if row is not None
    )


@pytest.fixture
def readers(village, tmp_path):
    def read(text, block="{}"):
        site, path = LogContext.of(village(f"measurements: {block}")), save(tmp_path / "m.csv", text)
        return {
            "whole": lambda: read_log(path, site),
            "tail": lambda: read_tail([path], site, seconds=3600),
            "stream": lambda: list(stream_rows(io.BytesIO(text.encode()), "-", site)),
        }

    return read


def kw(log, column=-1):
    return pytest.approx((1000 * log.rows.values[:, column]).tolist())


def test_a_mapped_column_is_not_also_read_by_its_name(readers):
    text = timed("solar_total_kw,load_total_kw,Solar power (W)", ["1500,500,7"])
    rows = readers(text, "{columns: {import_mw: {from: load_total_kw, sign: -1}}}")["whole"]().rows
    assert (rows.columns, rows.values.tolist()) == (("solar_total_mw", "load_total_mw"), [[1.5, 1]])


def test_columns_add_up_and_rows_can_be_chosen(readers):
    text = timed("meter,A,B,L", ["gas,1,1,1", "power,2,3,450 W"])
    columns = "{solar_farm_kw: {from: [A, B], scale: 100}, load_total_mw: {from: L, unit: W, scale: 2000}}"
    log = readers(text, f"{{columns: {columns}, where: {{meter: power}}}}")["whole"]()
    assert log.rows.values.tolist() == [[0.5, 0.9]]


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ("{columns: {Inverter: solar_farm_mw}}", ["not a standard column", "line 2"]),
        ("{columns: {solar_fram_mw: X}}", ["unknown PV unit", "'farm'"]),
        ("{columns: {load_total_mw: {form: X}}}", ["unknown key 'form'", "'from'"]),
        ("{columns: {load_total_mw: {from: A, B}}}", ["quotes"]),
        ("{columns: {load_total_mw: {unit: kvar}}}", ["not a unit for load_total_mw", "kWh"]),
        ("{columns: {load_total_mw: {unit: kW, counter: true}}}", ["counts energy"]),
        ("{columns: {load_total_mw: {sign: 2}}}", ["1 or -1"]),
        ("{columns: {load_total_mw: A, load_total_kw: B}}", ["the same column"]),
        ("{columns: {time: {unit: kW}}}", ["does not apply"]),
        ("{columns: {time: {order: ydm}}}", ["'dmy'"]),
        ("{long: {name: tag}}", ["'value'"]),
        ("{columns: {load_total_mw: Lod}}", ["m.csv", "'Lod'", "The nearest is 'Load'"]),
    ],
)
def test_bad_mappings(readers, block, words):
    with refused(*words):
        readers(timed("solar_total_kw,Load", ["1,2"]), block)["whole"]()


def test_a_load_under_another_name_is_not_replaced_by_the_scenarios(readers, village, tmp_path):
    with refused("'Verbrauch' seems to bear on it", "`measurements`"):
        readers(timed("solar_total_kw,Verbrauch", ["1,2"]))["whole"]()
    with refused("'Export (kW)'", "minus"):
        readers(timed("solar_total_kw,Import (kW),Export (kW)", ["1,0,2"]))["whole"]()
    site = LogContext.of(village("uncertainty: {load: {scale: 0.5}}"))
    samples = read_log(save(tmp_path / "m.csv", timed("solar_total_kw", ["900"])), site).rows.spread()
    assert samples.load_mw[0] == pytest.approx([0, 0.45, 0.1])


def test_a_row_of_units_gives_or_contradicts_the_names(readers):
    text = timed("solar_total,load_total", ["1500,1"]).replace("\n", "\n,kW,MW\n", 1)
    assert readers(text)["whole"]().rows.values.tolist() == [[1.5, 1]]
    assert [row.values.tolist() for row in readers(text)["stream"]()] == [[1.5, 1]]
    with refused("the row of units says MW"):
        readers(text.replace("load_total", "load_total_kw"))["whole"]()


@pytest.mark.parametrize("stamp", ["end", "start"])
def test_energy_is_not_spread_over_lost_rows(readers, stamp):
    text = timed("solar_total_kwh,load_total_kwh", ["0,250", "0,200", None, None, "0,300", "0,225"], 15)
    log = readers(text, f"{{stamp: {stamp}}}")["whole"]()
    assert kw(log) == [1000, 800, 1200, 900]
    assert (log.rows.seconds % 86400 / 60 - 660 - 15 * (stamp == "start")).tolist() == [0, 15, 60, 75]


def test_energy_follows_a_change_of_interval(readers):
    rows = ["0,250", None, None] * 6 + ["0,250"] + ["0,80"] * 6
    assert kw(readers(timed("solar_total_kwh,load_total_kwh", rows, 5))["whole"]()) == [1000] * 7 + [960] * 6


@pytest.mark.parametrize(
    ("totals", "powers"),
    [
        ([5000, 5250, 5450, 220, 470], [1000, 800, 880, 1000]),
        ([5000, 5250, 0, 200], [1000, 1000, 800]),
        ([5000, 5250, 0, 0, 6000, 6200], [1000, 1000, 1000, 1000, 800]),
        ([9000, 9250, 3000, 3200], [1000, 1000, 800]),
        ([5000, 5250, "", 5650], [1000, 1000, 800]),
    ],
    ids=["reset", "reset at the reading", "false zero", "another meter", "gap"],
)
def test_counters(readers, totals, powers):
    text = timed("solar_total_kw,E", [(n, total) for n, total in enumerate(totals)], 15)
    found = readers(text, "{columns: {load_total_mw: {from: E, unit: kWh, counter: true}}}")
    assert kw(found["whole"](), 0) == [powers[0], *powers]
    first, *rows = found["stream"]()
    assert first.is_gap and [1000 * row.values[0] for row in rows] == pytest.approx(powers)


def test_a_net_counter_runs_backwards(readers):
    text = timed("solar_total_kw,E", ["1500,5000", "1500,4875", "1000,4900"], 15)
    log = readers(text, "{columns: {import_mw: {from: E, unit: kWh, counter: true}}}")["whole"]()
    assert kw(log) == [1000, 1000, 1100]


def test_net_import_takes_each_units_output_and_the_capacitors(readers):
    header = "solar_farm_kw,pv_farm_kw,pv_farm_kvar,diesel_mill_kw,import_kw,import_kvar"
    rows = readers(timed(header, ["1500,1200,-100,300,-500,250", "1500,,0,0,-500,150"], 60))["whole"]().rows
    assert rows.columns == ("solar_farm_mw", "load_total_mw", "load_total_mvar")
    assert rows.values[0] == pytest.approx([1.5, 1, 0.45])
    assert rows.values[1] == pytest.approx([1.5, 1, 0.45])


def test_sensors_stand_apart_and_never_cost_a_row(readers):
    header = "pv_farm_kw,load_total_kw,voltage_farm_kv,substation_voltage_v,voltage_mill_pu"
    header += ",voltage_moon_pu,pv_x_kw"
    found = readers(timed(header, ["800,1000,12.12,6928.2,0.99,1,1", "700,1000,,dead,0.98,1,1"]))
    expected = np.array([[0.8, 1.01, 1, 0.99], [0.7, np.nan, np.nan, 0.98]])
    for rows in (found["whole"]().rows, found["tail"]().rows):
        assert rows.sensors == ("pv_farm_mw", "voltage_farm_pu", "substation_voltage_pu", "voltage_mill_pu")
        assert rows.readings == pytest.approx(expected, nan_ok=True)
        assert rows[1:].readings.shape == (1, 4)
        assert rows.spread().solar_mw.tolist() == [[0.8], [0.7]]
        assert "'voltage_moon_pu', 'pv_x_kw'" in rows.notes[0] and "as the solar power" in rows.notes[1]
    assert np.array([row.readings for row in found["stream"]()]) == pytest.approx(expected, nan_ok=True)


def test_a_short_gap_is_filled_in_silence_and_a_long_one_is_named(readers):
    rows = [(WAVE[n], WAVE[-n]) for n in range(20)]
    short = readers(timed(STANDARD, [*rows, "unavailable,777"]))
    log = short["tail"]()
    assert (log.alerts, log.rows.values[-1].tolist()) == ((), pytest.approx([WAVE[19] / 1000, 0.777]))
    assert short["stream"]()[-1].is_filled
    long = readers(timed(STANDARD, rows + [(power, "") for power in WAVE[:70]]))
    log = long["tail"]()
    assert "'load_total_kw' has no reading" in log.alerts[0] and len(log.rows) == 61
    assert len(long["whole"]().rows) == 80
    assert [row.is_gap for row in long["stream"]()] == [False] * 25 + [True] * 65


@pytest.mark.parametrize("last", ["1,2,3", ",", "15"], ids=["too wide", "empty", "cut off"])
def test_bad_rows_at_the_end_are_an_alert(readers, last):
    rows = [(WAVE[n], WAVE[-n]) for n in range(30)]
    assert readers(timed(STANDARD, [*rows, last]))["tail"]().alerts == ()
    assert "12 rows from the end" in readers(timed(STANDARD, rows + [last] * 12))["tail"]().alerts[-1]
    assert "1 row from the end" in readers(timed(STANDARD, [*rows, last], 15))["tail"]().alerts[-1]


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        (
            STANDARD,
            (WAVE, np.where(np.arange(90) < 50, WAVE, 1000)),
            ["'load_total_kw': frozen", "39 minutes"],
        ),
        (STANDARD, (np.full(90, 1487.3), WAVE), ["'solar_total_kw': frozen"]),
        (STANDARD, (WAVE, 0 * WAVE), ["'load_total_kw': frozen"]),
        (STANDARD, (WAVE, -WAVE), ["'load_total_kw'", "sign: -1"]),
        (STANDARD, (WAVE, WAVE / 1000), ["'load_total_kw': never above"]),
        (STANDARD, (WAVE / 1000, WAVE), ["'solar_total_kw': never above"]),
        (
            STANDARD,
            (WAVE * np.where(np.arange(90) < 80, 1, 1000), WAVE),
            ["'solar_total_kw': over 1.5 times"],
        ),
        ("solar_total_kw,import_kw", (WAVE / 9, -WAVE), ["'import_kw'", "is negative"]),
        ("solar_total_kw,import_kw", (8 * WAVE - 6000, 8 * WAVE - 7000), ["'import_kw'", "with the sun"]),
        (
            "solar_total_kw,load_total_kwh",
            (WAVE, np.cumsum(WAVE) / 60),
            ["'load_total_kwh'", "counter: true"],
        ),
    ],
)
def test_doubts_name_the_column(readers, header, columns, words):
    found = readers(timed(header, list(zip(*columns, strict=True))))
    for said in (found["tail"]().alerts, [note for row in found["stream"]() for note in row.notes]):
        assert all(
            word in " ".join(said) for word in words if "minutes" not in word or isinstance(said, tuple)
        )


@pytest.mark.parametrize("solar", [0, -2.7, 1987.5], ids=["night", "idle draw", "clipping"])
def test_flat_solar_power_is_no_fault(readers, solar):
    assert readers(timed(STANDARD, [(solar, load) for load in WAVE]))["tail"]().alerts == ()


def test_blank_rows_for_the_hours_to_come_are_no_readings(readers):
    now = int(time.time())
    rows = [f"{now + 900 * n - 60},{'5,900' if n <= 0 else ','}\n" for n in range(-3, 30)]
    log = readers(f"time,{STANDARD}\n" + "".join(rows), "{columns: {solar_total_mw: {empty: 0}}}")["tail"]()
    assert (log.rows.seconds[-1], log.rows.notes) == (now - 60, ())


def test_solar_power_of_the_wrong_sign_is_refused_with_its_key(readers):
    for name in ("whole", "tail"):
        with refused("'solar_total_kw'", "sign: -1"):
            readers(timed(STANDARD, ["-900,1000"] * 3))[name]()


def test_a_long_stream_answers_each_poll_as_it_ends(village):
    site = LogContext.of(village("measurements: {long: {name: k, value: v}, columns: {load_total_kw: L}}"))
    lines = [
        "time,k,v",
        "0,solar_farm_kw,100",
        "0,L,900",
        "1,other,x",
        "1,solar_farm_kw,200",
        "1,L,800",
        "30,L,700",
    ]

    class Pipe:
        def read(self, _):
            return lines.pop(0).encode() + b"\n"

    rows = stream_rows(Pipe(), "-", site)
    for values, unread in (([0.9, 0.1], 4), ([0.8, 0.2], 1)):
        assert (next(rows).values.tolist(), len(lines)) == (values, unread)


def test_a_long_stream_takes_a_standard_load_beside_a_mapped_sensor(readers):
    text = "time,tag,value\n0,PV,100\n0,load_total_kw,900\n"
    (row,) = readers(text, "{columns: {solar_total_kw: PV}}")["stream"]()
    assert row.values.tolist() == [0.1, 0.9]


def test_a_number_with_two_thousands_marks_settles_those_above_it(readers):
    text = "time;solar_total_w;load_total_w\n0;870.000;950.500\n60;1.410.000;980.000\n"
    assert kw(readers(text)["whole"](), 0) == [870, 1410]


def test_the_tail_of_a_long_log_finds_a_sensor_that_has_been_silent(readers):
    loads = "".join(f"{n},load_total_kw,{900 + n % 97}\n" for n in range(1, 9000))
    log = readers("time,tag,value\n0,solar_total_kw,0\n" + loads)["tail"]()
    assert (len(log.rows), log.alerts, log.rows.spread().solar_mw.max()) == (3601, (), 0)


def test_the_tail_of_a_log_grouped_by_sensor_finds_those_in_the_middle(readers):
    tags = ("temperature", "load_total_kw", "solar_total_kw")
    text = "time,tag,value\n" + "".join(
        f"{n},{tag},{700 + n % 97}\n" for tag in tags for n in range(0, 30000, 6)
    )
    assert readers(text)["tail"]().rows.values[-1].tolist() == [0.721, 0.721]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    powers=st.lists(st.integers(300, 1500), min_size=2, max_size=12), minutes=st.sampled_from([1, 5, 15, 60])
)
def test_power_energy_and_a_counter_agree(readers, powers, minutes):
    energy = np.array(powers) * minutes / 60
    for column, numbers, keys in (
        ("kW", powers, ""),
        ("kWh", energy, ""),
        ("kWh", 7e5 + energy.cumsum(), "counter: true"),
    ):
        text = timed("solar_total_kw,X", [(0.5, number) for number in numbers], minutes)
        found = readers(text, f"{{columns: {{load_total_mw: {{from: X, unit: {column}, {keys}}}}}}}")
        assert 1000 * found["whole"]().rows.values[1:, 0] == pytest.approx(powers[1:])
        assert [1000 * row.values[0] for row in found["stream"]()[1:]] == pytest.approx(powers[1:])
