"""The tail of a log, a stream of rows, and the set-points written in answer."""

import csv
import io
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwostage.io.setpoints import SetpointWriter, safe_cell
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_measurements
from gridtwostage.io.tables.readers.opening import stream_rows
from gridtwostage.io.tables.readers.tail import read_tail
from gridtwostage.io.text import MAX_LINE_CHARS
from tests.inputs.helpers import refused, save

HEADER = "time,solar_total_kw,load_total_kw\n"


def log(times):
    return "".join(f"{time},{time % 977}.5,{time % 1009}\n" for time in times)


@pytest.fixture
def tail(small, tmp_path):
    return lambda text, seconds: (
        read_tail([save(tmp_path / "m.csv", text)], LogContext.of(small), seconds=seconds).rows
    )


@pytest.mark.parametrize(("encoding", "seconds"), [("utf-8", 0), ("utf-8", 5000), ("utf-16", 3000)])
def test_the_tail_agrees_with_the_whole_file(small, tmp_path, tail, encoding, seconds):
    rows = tail((HEADER + log(range(6000))).replace("\n", "\r\n").encode(encoding), seconds)
    whole = read_measurements(tmp_path / "m.csv", small.feeder, small.pv)[-seconds - 1 :]
    assert np.array_equal(rows.values, whole.values)
    assert np.array_equal(rows.seconds, whole.seconds)


def test_a_row_from_the_far_future_does_not_become_the_window(tail):
    rows = tail(HEADER + log([*range(100), 10**7, 100, 101]), 3)
    assert rows.seconds.tolist() == [98, 99, 100, 101]
    assert "1 row dated over a day after" in rows.notes[0]


def test_the_middle_of_a_huge_log_is_never_read(small, tmp_path):
    path = save(tmp_path / "m.csv", HEADER + log(range(100)))
    with path.open("r+b") as file:
        file.seek(2**30)  # a hole, larger than any reader here accepts
        file.write(("\n" + log(range(10_000, 18_000))).encode())
    rows = read_tail([path], LogContext.of(small), seconds=2).rows
    assert (rows.seconds.tolist(), rows.notes) == ([17997, 17998, 17999], ())


def test_bad_rows_and_a_half_written_line_are_left_out(tail):
    rows = tail(HEADER + "0,old,1\n" + log([1, 20]) + '21,,1\n22,"x,1\nnow,1,1\n' + log([23]) + "24,5,1", 10)
    assert rows.seconds.tolist() == [20, 21, 23]
    assert rows.values[1].tolist() == [0.0205, 0.001]
    assert "skipped 2 bad rows" in rows.notes[-1]


def test_a_wrong_clock_does_not_cut_the_window_short(tail):
    times = [time if time % 3 else 0 for time in range(100_000, 108_000)]
    assert len(tail(HEADER + log(times), 9000)) == np.count_nonzero(times)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("solar_total_kw,load_total_kw\n1,1\n", "no `time` column"),
        (HEADER + "1,2,3", "no finished rows"),
        (HEADER + "01/02/2024 10:00,2,3\n", "ambiguous"),
    ],
)
def test_unusable_logs(tail, text, cause):
    with refused(cause):
        tail(text, 10)


def test_a_stream_answers_without_waiting_for_more(small):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # a read beyond what has arrived ends the stream, and fails the test
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        sink.write(HEADER.encode())
        rows = stream_rows(source, "-", LogContext.of(small))
        assert (rows.has_time, len(rows.layout)) == (True, 0)
        for number, ending in enumerate([b"\n", b"\r\n", b"\r"], 2):
            sink.write(b"5,2000,1000" + ending)
            row = next(rows)
            assert (row.line, row.time_text, row.seconds) == (number, "5", 5)
            assert rows.layout.spread(row.values[None]).solar_mw.tolist() == [[0.5, 1.5]]


def test_a_bad_row_does_not_end_the_stream(small):
    text = (
        HEADER
        + '1,x,1\n2,,1\n3,"1,1\n'
        + "9" * (MAX_LINE_CHARS + 70_000)
        + "\nsoon,-1,900\n6,9e6,900\n7,9e6,900"
    )
    rows = list(stream_rows(io.BytesIO(text.encode()), "feed", LogContext.of(small)))
    assert [row.values is None for row in rows] == [True] * 4 + [False] * 3
    assert "feed, line 2, column 'solar_total_kw'" in str(rows[0].error)
    assert "longer than the limit" in str(rows[3].error)
    assert (rows[4].time_text, rows[4].seconds, rows[4].values.tolist()) == ("soon", None, [0, 0.9])
    assert [len(row.notes) for row in rows[4:]] == [0, 1, 0]


def test_setpoints():
    out = io.StringIO()
    writer = SetpointWriter(out, ["44", "a,b"], has_time=True)
    results = {"import_mw": -1 / 3, "cost_per_hour": np.nan, "min_voltage_pu": 0.98, "max_voltage_pu": 1.02}
    writer.write(
        "2024-03-14T12:00:00+01:00", np.array([1, 2e-7]), np.array([-0.0, 4]), **results, status="ok"
    )
    writer.write_failure("=1+1", "error")
    assert out.getvalue().splitlines() == [
        'time,pv_44_mw,pv_44_mvar,"pv_a,b_mw","pv_a,b_mvar",'
        "import_mw,cost_per_hour,min_voltage_pu,max_voltage_pu,status",
        "2024-03-14T12:00:00+01:00,1,0,2e-07,4,-0.333333333333,,0.98,1.02,ok",
        "'=1+1,,,,,,,,,error",
    ]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("-6", "-6"),
        ("+1.5e3", "+1.5e3"),
        ("-1+2", "'-1+2"),
        (" @a", "' @a"),
        ("a;=1", "a;'=1"),
        ("\x1b\n", r"\x1b\n"),
    ],
)
def test_text_stays_text(text, cell):
    assert safe_cell(text) == cell


@given(st.text())
def test_any_text_is_one_cell_on_one_line(text):
    out = io.StringIO()
    SetpointWriter(out, [], has_time=True).write_failure(text, text)
    _, row = csv.reader(out.getvalue().splitlines())
    assert len(row) == 6
    assert not row[0].startswith(("=", "@", "\t"))
