"""Loggers' exports: `gts check` suggests a block, and with it every reader gives the day's true powers."""

import io
import json
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import file_rows, stream_rows
from gridtwostage.io.tables.readers.tail import read_tail
from gridtwostage.problem.site import LogFormat
from tests.inputs.exports import ENDS, EXPORTS, LOAD, SOLAR
from tests.inputs.helpers import LOGS, save
from tests.operation.support import gts

ZONE = "operation: {timezone: Europe/Berlin}\n"
SECONDS = np.array([end.timestamp() for end in ENDS])


def assert_true_powers(layout, seconds, values, *, has_load, fewest):
    samples, rows = layout.spread(np.array(values)), np.searchsorted(SECONDS, seconds)
    assert len(rows) >= fewest and np.array_equal(SECONDS[rows], seconds)
    assert 1000 * samples.solar_mw[:, 0] == pytest.approx(SOLAR[rows], abs=1e-3)
    assert 1000 * samples.load_mw.sum(axis=1) == pytest.approx(LOAD[rows] if has_load else 1100, abs=1e-3)


@pytest.mark.parametrize("name", EXPORTS)
def test_the_suggested_block_reads_the_export(village, tmp_path, name):
    path, has_load = save(tmp_path / "export.csv", EXPORTS[name]), name != "sma"
    refusal = gts("check", path, "--scenario", LOGS / "site.yaml")
    assert refusal.exit_code == 2 and "with this block alone" not in refusal.stdout
    site = LogContext.of(village(ZONE + refusal.stdout))
    assert LogFormat.from_block(json.loads(json.dumps(site.form.as_block()))) == site.form
    for log in (read_log(path, site), read_tail([path], site, seconds=1e6)):
        assert (log.alerts, log.interval_seconds) == ((), 900)
        assert_true_powers(log.rows, log.rows.seconds, log.rows.values, has_load=has_load, fewest=143)
    streams = [file_rows(path, site)]
    if name != "home assistant":  # no pipe sends one sensor's day before another's
        streams.append(stream_rows(io.BytesIO(path.read_bytes()), "-", site))
    for stream in streams:
        rows = [row for row in stream if not row.error]
        assert not any(row.notes or row.is_filled for row in rows)
        seconds, values = zip(*((row.seconds, row.values) for row in rows), strict=True)
        assert_true_powers(stream.layout, seconds, values, has_load=has_load, fewest=143)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.sampled_from(list(EXPORTS)),
    splices=st.lists(
        st.tuples(st.integers(0, 600), st.integers(0, 40), st.text(',;"\n0-.:e', max_size=3)), max_size=3
    ),
)
def test_a_damaged_export_is_read_or_refused(tmp_path, name, splices):
    text = EXPORTS[name][:700]
    for at, length, new in splices:
        text = text[:at] + new + text[at + length :]
    with warnings.catch_warnings(action="error"):
        done = gts("check", save(tmp_path / "m.csv", text), "--scenario", LOGS / "site.yaml", "--json")
    assert json.loads(done.stdout)["readable"] == (done.exit_code == 0)


def test_check_shows_how_each_column_was_read(village, tmp_path):
    village("measurements: {columns: {import_mw: {from: Netz, unit: kWh, counter: true}}}")
    rows = [
        "12:00,100,900,6928,a",
        "12:15,125,,6900,b",
        "12:30,ERR,800,,c",
        "soon,1,1,1,d",
        "12:45,175,700,6950,e",
    ]
    text = "time,Netz,solar_total_kw,voltage_farm_v,note\n" + "".join(f"2025-06-13 {row}\n" for row in rows)
    arguments = ("check", save(tmp_path / "m.csv", text), "--scenario", tmp_path / "site.yaml")
    found = json.loads(gts(*arguments, "--json").stdout)
    assert (found["rows"], found["skipped_rows"], found["ignored_columns"]) == (4, 1, ["note"])
    assert [(c["name"], c["unit"], c["gaps"], c["max"]) for c in found["columns"]] == [
        ("import_mw", "kWh", 1, 0.1),
        ("solar_total_mw", "kW", 1, 0.9),
        ("voltage_farm_pu", "V", 1, pytest.approx(6.95 * 3**0.5 / 12)),
    ]
    shown = gts(*arguments)
    for words in (
        "a counter with 0 resets",
        "line to neutral",
        "interval 15 min",
        "'ERR' is not a number",
        "line 5",
    ):
        assert words in shown.output


def test_check_helps_with_the_scenarios_own_samples(tmp_path):
    path = save(tmp_path / "export.csv", EXPORTS["obis"])
    scenario = save(
        tmp_path / "s.yaml", f"extends: {LOGS / 'site.yaml'}\nuncertainty: {{samples: export.csv}}\n"
    )
    assert "--scenario" in gts("check", path).stderr
    save(scenario, scenario.read_text() + gts("check", path, "--scenario", scenario).stdout)
    assert gts("check", path, "--scenario", scenario).exit_code == 0


def test_a_pv_systems_own_record(village, shared_data):
    path = shared_data / "serf_east_1min_ac_power.csv"
    block = gts("check", path, "--scenario", LOGS / "site.yaml").stdout
    log = read_log(path, LogContext.of(village("pv: [{bus: farm, rating_mw: 0.005}]\n" + block)))
    watts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    assert 1e6 * log.rows.spread().solar_mw[:, 0] == pytest.approx(np.maximum(watts, 0))
    assert (log.alerts, log.interval_seconds) == ((), 60)
