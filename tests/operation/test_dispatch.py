import json

import numpy as np
import pytest

import gridtwostage
from tests.operation.days import HEADER, write_log
from tests.operation.support import gts, table


def numbers(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


@pytest.mark.parametrize(
    ("scheme", "model"),
    [
        ("ada", "ldf"),
        ("pda", "socp"),
        ("approx-average", "ac"),
        ("approx-probabilistic", "ldf"),
        ("deterministic", "ac"),
    ],
)
def test_the_command_gives_the_librarys_set_points_for_every_scheme(site, scheme, model):
    plan = site.folder / "plan.h5"
    site.grow(20)
    site.cycle("--scheme", scheme, "--model", model, "--iterations", 32, "--eval-samples", 16)
    (site.state / "latest.h5").rename(plan)
    with pytest.warns(UserWarning, match="exact knowledge"):
        expected = gridtwostage.dispatch(gridtwostage.open_result(plan).plan, site.log)
    rows = table(gts("dispatch", plan, site.log).stdout)
    assert numbers(rows, "pv_44_mw", "pv_50_mw") == pytest.approx(expected.pv_mw, abs=1e-6)
    assert numbers(rows, "pv_44_mvar", "pv_50_mvar") == pytest.approx(expected.pv_mvar, abs=1e-6)
    assert numbers(rows, "min_voltage_pu")[:, 0] == pytest.approx(expected.voltage_pu[:, 1:].min(axis=1))
    assert [row["status"] for row in rows] == expected.status


def test_rows_keep_their_order_across_batches_and_a_gap_gets_a_status(site):
    lines = site.lines[:600][::-1]
    lines[550] = lines[550].rsplit(",", 1)[0] + ",\n"
    out = site.folder / "new" / "out.csv"
    done = gts("dispatch", site.state, write_log(site.log, lines), "--out", out, "--json")
    rows = table(out.read_text())
    assert [row["time"] for row in rows] == [line[:19] for line in lines]
    assert (rows[550]["status"], rows[550]["pv_44_mw"]) == ("error_bad_row", "")
    assert json.loads(done.stdout)["rows"] == 600
    assert "1 of 600 rows could not be read" in done.stderr


def test_a_bad_row_in_a_file_writes_nothing(site):
    write_log(site.log, [*site.lines[:600], "2024-06-01T11:00:00,abc,1,1\n"])
    out = site.folder / "out.csv"
    out.write_text("earlier")
    for extra in ((), ("--out", out)):
        done = gts("dispatch", site.state, site.log, *extra)
        assert (done.exit_code, done.stdout) == (2, "")
        assert "line 602" in done.stderr and "'abc' is not a number" in done.stderr
    assert out.read_text() == "earlier"
    assert not list(site.folder.glob(".*.part"))


def test_a_stream_agrees_with_a_file_and_json_with_csv(site):
    site.grow(30)
    from_file = table(gts("dispatch", site.state, site.log).stdout)
    streamed = gts("dispatch", site.state, "-", "--json", stdin=site.log.read_text()).stdout
    streamed = [json.loads(line) for line in streamed.splitlines()]
    assert list(streamed[0]) == list(from_file[0])
    assert numbers(streamed, "import_mw") == pytest.approx(numbers(from_file, "import_mw"))


def test_a_row_with_no_time_is_judged_by_the_clock(site):
    done = gts("dispatch", site.state, "-", stdin="load_total_mw,solar_total_mw\n2.5,6\n")
    assert table(done.stdout)[0]["status"].endswith("plan_expired")
    assert "the plan expired at 2024-06-01T10:35:00" in done.stderr


def test_broken_limits_are_counted_and_text_stays_text(site):
    done = gts("dispatch", site.state, "-", stdin=HEADER + "=cmd(),7,3,0\n")
    (row,) = table(done.stdout)
    assert (row["time"], row["status"]) == ("'=cmd()", "outside_loose_band+plan_expired")
    assert "1 of 1 row left the loose band" in done.stderr


def test_a_plan_that_missed_its_promise_gets_a_warning(site):
    site.configure(voltage={"tight_pu": [0.9999, 1.0001]})
    site.cycle("--scheme", "deterministic")
    assert "the plan misses its promise" in gts("dispatch", site.state, site.log, "--quiet").stderr


def test_the_decimal_mark_may_show_only_further_down(site):
    site.log.write_text("load_total_mw\tsolar_total_mw\n2,500\t6\n2,5\t6\n")
    first, second = numbers(table(gts("dispatch", site.state, site.log).stdout), "import_mw")
    assert first == pytest.approx(second, abs=1e-4)


def test_bad_arguments_lose_nothing(site):
    before, log = site.published, site.log.read_text()
    (empty := site.folder / "empty.csv").write_text(HEADER)
    for arguments in (
        (site.state, site.log, "--out", site.log),
        (site.state, site.log, "--out", site.state / "latest.h5"),
        (site.folder, site.log),
        (site.log, site.log),
        (site.state, site.folder / "none.csv"),
        (site.state, empty),
    ):
        assert gts("dispatch", *arguments).exit_code == 2
    assert (site.published, site.log.read_text()) == (before, log)
