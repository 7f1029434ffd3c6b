"""`gts cycle` and `gts dispatch` on logs and price files as sites write them."""

import json
import time
from datetime import UTC, datetime

import pytest

import gridtwostage
from tests.inputs.exports import EXPORTS, LOAD, SOLAR
from tests.inputs.helpers import LOGS, save
from tests.operation.support import gts, table

BERLIN = ("--timezone", "Europe/Berlin")
HEADER = "time,solar_total_kw,load_total_kw\n"


class Village:
    def __init__(self, folder):
        self.scenario, self.state = folder / "site.yaml", folder / "state"

    def cycle(self, *logs, keys="", extra=()):
        """What it printed. `summary` is then latest.json, and `rows` are those that it planned from."""
        save(
            self.scenario,
            f"extends: {LOGS / 'site.yaml'}\nalgorithm: {{iterations: 64, eval_samples: 32}}\n{keys}",
        )
        named = [part for log in logs for part in ("--measurements", LOGS / log)]
        done = gts("cycle", self.scenario, "--state", self.state, *named, *extra)
        if done.exit_code in (0, 3):
            self.summary = json.loads((self.state / "latest.json").read_text())
            self.plan = gridtwostage.open_result(self.state / "latest.h5").plan
            samples = self.plan.scenario.uncertainty.spread()
            self.last_kw = pytest.approx(
                (1000 * samples.solar_mw[-1].sum(), 1000 * samples.load_mw[-1].sum())
            )
        return done.output


@pytest.fixture
def village(tmp_path):
    return Village(tmp_path)


EMPTY = "measurements: {columns: {solar_total_mw: {empty: 0}}}"


@pytest.mark.parametrize(
    ("logs", "keys", "last_time", "last_kw"),
    [
        (["export_shapes/kwh.csv"], "measurements: {interval_minutes: 15}", "06-13T12:00", (1500, 1000)),
        (["export_shapes/long.csv"], "", "06-13T12:00", (1500, 1000)),
        (["export_shapes/pv_only.csv"], "", "06-13T12:00", (1500, 1100)),
        (["export_shapes/unavailable.csv"], "", "06-13T12:01", (1500, 1000)),
        (["export_shapes/units_row.csv"], "", "06-13T12:00", (1500, 1000)),
        (["pv_empty_at_night/log.csv"], EMPTY, "06-13T22:09", (0, 1300)),
        (["load_sign_and_net_import/net.csv"], "", "06-13T12:10", (1500, 1000)),
        (["thousands_dot/log.csv"], "measurements: {decimal: ','}", "06-13T12:02", (870, 1020)),
        (["autumn_clock_change/log.csv"], "operation: {timezone: Europe/Berlin}", "10-26T01:40", (0, 1300)),
        (["midnight_rotation/log.csv", "midnight_rotation/header_only.csv"], "", "05-31T23:50", (0, 900)),
        (["midnight_rotation/log.csv", "midnight_rotation/no_header.csv"], "", "06-01T00:10", (0, 900)),
        (
            ["midnight_rotation/us_*.csv"],
            "measurements: {columns: {time: {order: mdy}}}",
            "06-01T00:10",
            (0, 900),
        ),
    ],
)
def test_a_healthy_log_is_planned_from_in_silence(village, logs, keys, last_time, last_kw):
    assert village.cycle(*logs, keys=keys) == ""
    assert (village.summary["data"]["last_time"][5:16], village.last_kw) == (last_time, last_kw)


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ("pv_empty_at_night/log.csv", ["warning", "'solar_total_kw'", "empty: 0"]),
        ("load_sign_and_net_import/negative.csv", ["warning", "'load_total_kw'", "sign: -1"]),
        ("implausible_readings/stuck.csv", ["warning", "'solar_total_kw', 'load_total_kw': frozen"]),
        ("implausible_readings/tiny.csv", ["warning", "'load_total_kw': never above"]),
        ("implausible_readings/huge.csv", ["warning", "'load_total_kw': over 10 times"]),
        ("autumn_clock_change/log.csv", ["warning", "clock went back", "--timezone"]),
        ("thousands_dot/log.csv", ["error", "'1.410' is ambiguous", "decimal"]),
        ("export_shapes/kwh.csv", ["error", "energy per interval", "interval_minutes"]),
        ("midnight_rotation/us_dates.csv", ["error", "order: dmy"]),
    ],
)
def test_trouble_is_printed(village, log, words):
    printed = village.cycle(log)
    assert all(word in printed for word in words), printed


@pytest.mark.parametrize(
    ("file", "extra", "expected"),
    [
        ("utc_header_shifted/prices.csv", BERLIN, (30, 45, 19)),
        ("price_export_shapes/daily.csv", (), (60, 70, 19)),
        ("price_export_shapes/extra.csv", (), (60, 70, 50)),
        ("price_export_shapes/range.csv", (), (60, 70, 50)),
        ("price_export_shapes/unit.csv", (), (60, 70, 50)),
        ("one_negative_price/prices.csv", (), (60, 70, 50)),
        ("one_negative_price/unpublished.csv", (), (60, 70, 50)),
        ("flat_tariff/prices.csv", (), (None, 280, 80)),
    ],
)
def test_price_files(village, file, extra, expected):
    assert village.cycle("log.csv", extra=("--prices", LOGS / file, *extra)) == ""
    assert tuple(village.summary["prices_per_mwh"].get(name) for name in ("block", "buy", "sell")) == expected
    assert any("no block is traded" in text for text in village.summary["warnings"]) == (expected[0] is None)


def test_prices_in_the_repeated_hour_and_in_the_wrong_unit(village):
    prices = ("--prices", LOGS / "autumn_clock_change/prices.csv", *BERLIN)
    assert village.cycle("autumn_clock_change/log.csv", extra=prices) == ""
    assert village.summary["prices_per_mwh"]["block"] == 46
    printed = village.cycle("log.csv", extra=("--prices", LOGS / "implausible_readings/per_kwh.csv"))
    assert "'block', 'buy', 'sell': read as up to 0.11 per MWh" in printed


def test_validity_and_age_allow_for_the_logs_interval(village, tmp_path):
    village.cycle("15_minute_log/log.csv")
    (row,) = table(gts("dispatch", village.state, LOGS / "15_minute_log/now.csv").stdout)
    assert "expired" not in row["status"]
    now = round(time.time())
    for age, is_refused in ((50, False), (70, True)):
        rows = (f"{now - 60 * (age + 60 * back)},0,{900 + back}\n" for back in (2, 1, 0))
        printed = village.cycle(save(tmp_path / "m.csv", HEADER + "".join(rows)), extra=("--max-age", "5m"))
        assert ("--max-age" in printed) == is_refused
    assert not village.summary["data"]["stale"]
    assert datetime.fromisoformat(village.summary["valid_until"]) > datetime.now(UTC)


def test_a_plan_reads_its_sites_export_with_no_scenario_at_hand(village, tmp_path):
    path = save(tmp_path / "export.csv", EXPORTS["obis"])
    assert village.cycle(path, keys=gts("check", path, "--scenario", LOGS / "site.yaml").stdout) == ""
    assert village.last_kw == (SOLAR[-1], LOAD[-1])
    village.scenario.unlink()
    feeder = village.plan.scenario.feeder
    loads = (LOAD[1:, None] / 1100 * nominal for nominal in (feeder.load_mw, feeder.load_mvar))
    expected = gridtwostage.dispatch(
        village.plan, gridtwostage.Samples(SOLAR[1:, None] / 1000, *loads)
    ).import_mw
    with pytest.warns(UserWarning):
        assert gridtwostage.dispatch(village.plan, path).import_mw == pytest.approx(expected, abs=1e-4)
    for done in (
        gts("dispatch", village.state, path),
        gts("dispatch", village.state, "-", stdin=path.read_text()),
    ):
        first, *rows = table(done.stdout)
        assert first["status"] == "error_bad_row"
        assert [float(row["import_mw"]) for row in rows] == pytest.approx(expected, abs=1e-4)


def test_a_filled_gap_shows_in_the_status(village):
    village.cycle("log.csv")
    done = gts("dispatch", village.state, LOGS / "export_shapes/unavailable.csv")
    first, second = table(done.stdout)
    assert "gap_filled" not in first["status"] and "gap_filled" in second["status"]
    assert float(second["pv_farm_mw"]) == pytest.approx(float(first["pv_farm_mw"]), abs=1e-4)
    assert "'solar_total_kw'" in done.stderr
