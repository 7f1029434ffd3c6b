import contextlib
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridtwostage.errors import InputError
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_measurements
from gridtwostage.io.tables.readers.opening import stream_rows
from gridtwostage.io.tables.readers.tail import read_tail
from tests.conftest import ROOT
from tests.inputs.helpers import refused, save

HEADER = "time,solar_total_mw,load_Süd_mw,load_total_mw\n"
CLEAN = HEADER + "2024-03-14T12:00:00,2.5,0.75,1.125\n2024-03-14T12:00:06,1.25,0.5,2\n"
VALUES, NOON = [[2.5, 0.75, 1.125], [1.25, 0.5, 2]], 1710417600
KILO = "time;solar_total_kw;load_Süd_kw;load_total_kw\n"
VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16 no bom": CLEAN.encode("utf-16-be"),
    "cp1252 semicolons": CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "titles": "sep=,\nLoad in MW,,,\nDate,2024-03-14\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "headers": CLEAN.replace(HEADER, " Time (UTC) , Solar Total (MW),LOAD_SÜD_MW,load total [MW],\n"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "header twice": CLEAN + "# restarted\n" + HEADER,
    "kilowatts": KILO + "14.03.2024 12:00;2.500,0;750;1.125\n14.03.2024 12:00:06;1 250;500;2000\n",
    "date and time": CLEAN.replace("time", "date,time").replace("2024-03-14T", "3/14/2024,"),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_every_reader_gives_the_clean_files_result(small, tmp_path, content):
    path, units = save(tmp_path / "m.csv", content), (small.feeder, small.pv)
    for rows in (read_measurements(path, *units), read_tail([path], LogContext(*units), seconds=60).rows):
        assert rows.columns == ("solar_total_mw", "load_Süd_mw", "load_total_mw")
        assert (rows.values.tolist(), rows.seconds.tolist(), rows.notes) == (VALUES, [NOON, NOON + 6], ())
    streamed = list(stream_rows(io.BytesIO(path.read_bytes()), "-", LogContext(*units)))
    assert [(row.values.tolist(), row.seconds) for row in streamed] == [
        (VALUES[0], NOON),
        (VALUES[1], NOON + 6),
    ]


def test_totals_spread_what_remains(read):
    samples = read("solar_total_mw,load_Süd_mw,load_total_mw\n2,1.2,2\n").spread()
    assert samples.solar_mw[0] == pytest.approx([0.5, 1.5])
    assert samples.load_mw[0] == pytest.approx([0, 0.2, 0.6, 1.2])
    assert samples.load_mvar[0] == pytest.approx([0, 0.1, 0.12, 0.48])


def test_reactive_columns(read):
    samples = read(
        "solar_no_kw,solar_total_mw,load_total_mw,load_01_kvar,load_total_mvar\n200,2,1,400,1\n"
    ).spread()
    assert samples.solar_mw[0] == pytest.approx([0.2, 1.8])
    assert samples.load_mvar[0] == pytest.approx([0, 0.4, 0.12, 0.48])


@pytest.mark.parametrize(
    ("load_mw", "load_mvar", "text", "expected"),
    [
        ([0, 1, 3, 0], [0, 0, 0, 0], "load_total_mw,load_total_mvar\n8,2\n", [0, 0.5, 1.5, 0]),
        ([0, 1, 3, 0], [0, 1, 0, 2], "load_total_mw\n8\n", [0, 2, 0, 4]),
    ],
    ids=["unity power factor", "purely reactive"],
)
def test_loads_with_no_power_factor_to_keep(small, tmp_path, load_mw, load_mvar, text, expected):
    feeder = replace(small.feeder, load_mw=np.array(load_mw, float), load_mvar=np.array(load_mvar, float))
    samples = read_measurements(save(tmp_path / "m.csv", text), feeder, ()).spread()
    assert samples.load_mvar[0] == pytest.approx(expected)


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(own=st.dictionaries(st.sampled_from(["sub", "01", "no"]), st.floats(-5, 5)), total=st.floats(-9, 9))
def test_own_columns_are_kept_and_the_total_is_met(read, small, own, total):
    cells = {"solar_total_mw": 0, "load_total_mw": total} | {f"load_{bus}_mw": p for bus, p in own.items()}
    load = read(",".join(cells) + "\n" + ",".join(map(repr, cells.values()))).spread().load_mw[0]
    assert load.sum() == pytest.approx(total, abs=1e-12)
    assert {bus: load[small.feeder.index[bus]] for bus in own} == own


def test_what_was_changed_is_noted(read):
    rows = read(
        'time,solar_total_mw,load_total_mw,remark\n9,-0.01,1,"a\nb"\n3,,1\n4,NaN,1\n,1,1\n1,2500,2,c\n'
    )
    assert (rows.values.tolist(), rows.seconds.tolist()) == (
        [[2500, 2], [2500, 1], [2500, 1], [0, 1]],
        [1, 3, 4, 9],
    )
    for words in (
        "'remark'",
        "in 2 rows",
        "skipped 1 bad row",
        "line 6",
        "sorted",
        "clipped 1",
        "times the rating",
    ):
        assert words in " ".join(rows.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["empty"]),
        ("1,2\n3,4\n", ["no header"]),
        (HEADER, ["no rows"]),
        ("time,power,energy\n", ["missing columns solar_no_mw, solar_roof_mw"]),
        ("solar_total_mw,load_01_mw\n1,1\n", ["missing columns load_no_mw, load_Süd_mw", "load_total_mw"]),
        (CLEAN.replace("Süd", "Sud"), ["unknown bus 'Sud'", "'Süd'"]),
        (CLEAN.replace("solar_total", "solar_rof"), ["unknown PV unit", "'roof'"]),
        (CLEAN.replace("Süd_mw", "total_kw"), ["duplicate"]),
        (CLEAN.replace("Süd_mw", "no_kva"), ["no unit of power"]),
        (CLEAN.replace("0.5", "half"), ["line 3, column 'load_Süd_mw'", "'half' is not a number"]),
        (CLEAN.replace("0.5", "inf"), ["line 3", "infinite"]),
        (CLEAN.replace("0.5", "0,5"), ["line 3", "5 cells"]),
        (CLEAN.replace("0.5", '"1,500"'), ["line 3", "ambiguous"]),
        (CLEAN.replace("0.75", '"0.75'), ["line 2", "quote"]),
        (CLEAN.replace("1.25", "-1.25"), ["line 3", "negative"]),
        (CLEAN.replace("0.75", "").replace("0.5", ""), ["column 'load_Süd_mw'", "every row"]),
        (CLEAN.replace("2024-03-14", "03/04/2024").replace("T", " "), ["line 2", "ambiguous", "dd/mm/yyyy"]),
        (CLEAN.replace("03-14", "02-30"), ["not a date"]),
        (HEADER + "45365.5,1,1,2\n45365.5001,1,1,2\n", ["day numbers"]),
        (HEADER + "23:59,1,1,2\n00:00,1,1,2\n", ["midnight"]),
    ],
)
def test_bad_files(read, text, words):
    with refused("m.csv", *words):
        read(text)


@pytest.mark.parametrize(
    ("name", "dates", "days_before"),
    [
        ("time", ["12/03/2024", "14/03/2024"], 2),
        ("time", ["03/12/2024", "03/14/2024"], 2),
        ("time (dd/mm/yyyy)", ["01/03/2024"], 13),
        ("time (mm/dd/yyyy)", ["03/01/2024"], 13),
    ],
)
def test_the_order_of_day_and_month(read, name, dates, days_before):
    rows = read(HEADER.replace("time", name) + "".join(f"{date} 12:00,1,1,2\n" for date in dates))
    assert rows.seconds[0] == NOON - 86400 * days_before


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 4), st.binary(max_size=3)), max_size=3))
def test_damaged_files_are_read_or_refused(small, tmp_path, splices):
    data = bytearray(CLEAN.encode())
    for at, length, new in splices:
        data[at : at + length] = new
    path, units = save(tmp_path / "m.csv", bytes(data)), (small.feeder, small.pv)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_measurements(path, *units).spread().load_mw).all()
    with contextlib.suppress(InputError):
        assert np.isfinite(read_tail([path], LogContext(*units), seconds=60).rows.values).all()
    with contextlib.suppress(InputError):
        for row in stream_rows(io.BytesIO(data), "-", LogContext(*units)):
            assert row.error or np.isfinite(row.values).all()


def test_the_reference_samples():
    scenario, path = load_scenario(ROOT / "configs/scenario1.yaml"), ROOT / "tests/data/reference_samples.csv"
    samples = read_measurements(path, scenario.feeder, scenario.pv).spread()
    table = np.genfromtxt(path, delimiter=",", names=True)
    assert np.array_equal(samples.solar_mw[:, 1], table["solar_50_mw"])
    assert np.array_equal(samples.load_mvar[:, scenario.feeder.index["36"]], table["load_36_mvar"])


def test_a_measured_day_and_its_tail(shared_data):
    scenario, path = load_scenario(ROOT / "configs/scenario1.yaml"), shared_data / "measured_day.csv"
    day = read_measurements(path, scenario.feeder, scenario.pv)
    assert day.values.shape == (14400, 3)
    assert set(np.diff(day.seconds)) == {6}
    assert np.array_equal(
        read_tail([path], LogContext.of(scenario), seconds=600).rows.values, day.values[-101:]
    )
