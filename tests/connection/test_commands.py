"""The connection and the flexible loads through single commands: what they say, keep and refuse."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridtwostage as api
from gridtwostage.devices.flexible_load import FlexibleLoad
from gridtwostage.io.store.replay import open_replay
from gridtwostage.problem.connection import DemandCharge
from gridtwostage.uncertainty.peak import Peak, PeakMeter
from tests.connection.cases import BATTERY, DEPOT
from tests.connection.loop import RETAIL, hourly, stamp
from tests.metering.plant import Plant, weak_site
from tests.operation.support import gts, quick_cycle, table

CHARGE = {"demand_charge": {"per_mw": 12000, "peak_so_far_mw": 1.3}}
QUICK = {"iterations": 256, "eval_samples": 200}


def site(folder, prices=None, zone=None, **keys):
    operation = {"prices": prices and "prices.csv", "timezone": zone}
    keys = {"diesel": [], "prices_per_mwh": RETAIL, "algorithm": QUICK, "operation": operation} | keys
    (folder / "prices.csv").write_text(prices or "")
    return Plant(weak_site()).write(folder, **keys)


def log(folder, start, stop, name="log.csv", **columns):
    """A row a minute between these hours. A column is a number, or a function of the hour."""
    columns = {"load_total_mw": 1.3, "solar_total_mw": 0} | columns
    minutes = range(round(60 * start), round(60 * stop))
    rows = [
        [stamp(60 * n), *(each(n / 60) if callable(each) else each for each in columns.values())]
        for n in minutes
    ]
    (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in [["time", *columns], *rows]))
    return folder / name


def cycle(path, rows, *options):
    done = quick_cycle(path, path.parent / "state", rows, *options)
    assert done.exit_code in (0, 3), done.stderr
    return json.loads(done.stdout) | {"said": done.stderr}


def needing(energy_mwh, start="01:00", by="05:20", **keys):
    return [DEPOT | {"needs": [{"energy_mwh": energy_mwh, "from": start, "by": by}]} | keys]


HELD = {"tight_pu": [0.97, 1.03], "loose_pu": [0.95, 1.05], "substation_pu": [1.015, 1.015]}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"flexible_loads": needing(2)}, "at its max_mw are not enough"),
        ({"flexible_loads": needing(1.5, bus=17), "voltage": HELD}, "the voltage band or a line's rating"),
        ({"flexible_loads": needing(1.5), "grid_connection": {"import_limit_mw": 1.5}}, "the import limit"),
        (
            {"flexible_loads": needing(0.6, shortfall_per_mwh=50)},
            "costs more than its shortfall_per_mwh of 50",
        ),
    ],
)
def test_a_need_that_cannot_be_met_is_reported_before_it_opens_with_its_cause(tmp_path, keys, cause):
    found = cycle(site(tmp_path, **keys), log(tmp_path, 0, 0.5, flex_depot_mw=0))
    assert (
        "depot will be" in found["said"] and "by 2024-06-03T05:20" in found["said"] and cause in found["said"]
    )
    assert any(cause in text for text in found["warnings"])


def test_what_was_drawn_is_read_from_the_log_back_to_the_needs_start(tmp_path):
    path = site(tmp_path, flexible_loads=needing(0.6))

    def remaining(stop, **columns):
        return cycle(path, log(tmp_path, 0, stop, **columns))["slow"]["flexible_loads"]["depot"]["needs"][0]

    # Before 01:00 it serves no need.
    drawn = {"flex_depot_kw": lambda hour: 300 * (0.5 <= hour < 1.5) + 120 * (hour >= 4)}
    assert remaining(4, **drawn)["remaining_mwh"] == pytest.approx(0.45)
    assert remaining(4, **drawn)["remaining_mwh"] == pytest.approx(0.45)
    assert remaining(4.5, **drawn)["remaining_mwh"] == pytest.approx(0.39)
    assert "was 0.29 MWh short at its deadline" in cycle(path, log(tmp_path, 0, 5.5, **drawn))["said"]


def test_the_load_leaves_out_what_a_flexible_load_adds_to_the_import(tmp_path):
    path, rows = site(tmp_path, flexible_loads=needing(0.6)), tmp_path / "net.csv"
    rows.write_text(f"time,solar_total_mw,import_mw,flex_depot_mw\n{stamp(0)},0.5,1.2,0.3\n")
    assert json.loads(gts("check", rows, "--scenario", path, "--json").stdout)["values"]["load_total_mw"][
        "max"
    ] == pytest.approx(1.4)


def test_dated_needs_may_overlap_and_follow_the_sites_clocks(tmp_path):
    (tmp_path / "vans.csv").write_text(
        "van;from;by;Energy (kWh)\na;2024-06-03 02:00;2024-06-03 03:00;300\n"
        "b;2024-06-03 02:30;2024-06-03 04:00;250,5\n"
    )
    path, out = (
        site(tmp_path, zone="Europe/Berlin", flexible_loads=[DEPOT | {"needs": "vans.csv"}]),
        tmp_path / "day.h5",
    )
    done = gts(
        "replay",
        path,
        log(tmp_path, 1.8, 4.2),
        "--scheme",
        "ada",
        "--scheme",
        "local",
        "--out",
        out,
        "--json",
        "--jobs",
        1,
    )
    found = json.loads(done.stdout)
    for each in (*found["results"], found["no_control"]):
        assert each["flexible_loads"]["drawn_mwh"] == pytest.approx(0.5505, abs=1e-4)
        assert each["flexible_loads"]["shortfall_mwh"] < 1e-4
    replay = open_replay(out)
    hours = (replay.recording.seconds + 7200) % 86400 / 3600
    planned, _, uncontrolled = (each.series["flex_mw"][:, 0] for each in replay.schemes)
    assert (
        not planned[(hours < 1.99) | (hours > 3.99)].any() and planned[hours < 2.99].sum() / 60 >= 0.3 - 1e-4
    )
    assert (uncontrolled[(hours > 1.99) & (hours < 3.3)] == 0.4).all()


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 3), ("2024-10-27", 5), ("2024-06-03", 4)])
def test_a_daily_need_keeps_its_clock_times_when_the_clocks_change(day, hours):
    load = FlexibleLoad("f", "1", 1, [(3600, 5 * 3600, 1, "daily")], 1, "Europe/Berlin")
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
    assert [(own.start - start, own.by - own.start) for own in load.windows(start, start + 80000)] == [
        (3600, 3600 * hours)
    ]


def test_a_plan_of_one_period_draws_what_the_needs_take_and_reports_its_connection(tmp_path):
    path = site(tmp_path, flexible_loads=needing(0.6), grid_connection=CHARGE | {"export_limit_mw": 0.2})
    found = json.loads(
        gts("run", "ada", path, "--out", tmp_path / "plan.h5", "--json", "--iterations", 1024).stdout
    )
    assert found["slow"]["flexible_loads"]["depot"]["drawn_mw"] == pytest.approx(0.6 / (13 / 3), abs=0.01)
    assert (
        0.199 < found["evaluation"]["max_export_mw"] <= 0.2
        and found["evaluation"]["connection_violation_rate"] == 0
    )
    done = gts("dispatch", tmp_path / "plan.h5", rows := log(tmp_path, 0.5, 6, load_total_mw=0.5))
    allowed = np.array([float(row["flex_depot_mw"]) for row in table(done.stdout)])
    with pytest.warns(UserWarning, match="only as a total"):
        by_call = api.dispatch(api.open_result(tmp_path / "plan.h5").plan, rows).device_columns
    assert by_call["flex_depot_mw"] == pytest.approx(allowed, abs=1e-6)
    late = gts("dispatch", tmp_path / "plan.h5", log(tmp_path, 5, 5.1)).stderr
    assert "too little" not in done.stderr and late.count("too little to get its 0.6 MWh by") == 1
    assert allowed.sum() / 60 == pytest.approx(0.6, abs=1e-4) == allowed[30:290].sum() / 60


def test_a_limit_that_no_unit_can_hold_misses_the_promise(tmp_path):
    path = site(
        tmp_path, grid_connection={"import_limit_mw": 1}, uncertainty={"solar": {"low": 0, "high": 0.1}}
    )
    done = gts("run", "ada", path, "--out", tmp_path / "plan.h5")
    assert done.exit_code == 3 and "the import reaches" in done.stdout and "1 MW is allowed" in done.stdout
    rows = log(tmp_path, 0, 0.05)
    assert {row["status"] for row in table(gts("dispatch", tmp_path / "plan.h5", rows).stdout)} == {
        "connection_limit_exceeded"
    }


def test_the_peak_is_kept_through_a_cold_start_and_ends_with_its_month(tmp_path):
    path, imports = (
        site(tmp_path, batteries=[BATTERY], grid_connection=CHARGE),
        {"import_mw": lambda h: 1.8 if 1 <= h < 1.2 else 1.3},
    )

    def peak(rows):
        return cycle(path, rows)["grid_connection"]["peak_so_far_mw"]

    assert peak(log(tmp_path, 0, 0.5, **imports)) == pytest.approx(1.3)
    # No cycle ran for hours, and the highest quarter of an hour had 12 minutes at 1.8 MW.
    assert peak(log(tmp_path, 0, 4, **imports)) == pytest.approx(1.7)
    (tmp_path / "state" / "latest.h5").write_bytes(b"damaged")
    assert peak(log(tmp_path, 5, 6, **imports)) == pytest.approx(1.7)
    assert peak(log(tmp_path, 28 * 24 - 0.5, 28 * 24 + 0.5, import_mw=0.9)) == pytest.approx(0.9)
    site(
        tmp_path,
        batteries=[BATTERY],
        grid_connection={"demand_charge": {"per_mw": 12000, "peak_so_far_mw": 1.1}},
    )
    assert peak(tmp_path / "log.csv") == pytest.approx(1.1)


def test_a_peak_that_only_dispatch_saw_reaches_the_next_cycle(tmp_path):
    path = site(tmp_path, grid_connection=CHARGE)
    cycle(path, log(tmp_path, 0, 1, load_total_mw=1))
    rows = table(
        gts("dispatch", tmp_path / "state", log(tmp_path, 1, 1.25, "rows.csv", load_total_mw=1.6)).stdout
    )
    found = cycle(path, log(tmp_path, 0, 1.25, load_total_mw=1))["grid_connection"]
    assert found["peak_so_far_mw"] == pytest.approx(np.mean([float(row["import_mw"]) for row in rows]))


def test_a_replay_charges_the_rise_of_the_peak(tmp_path):
    path, out = site(tmp_path, batteries=[BATTERY], grid_connection=CHARGE), tmp_path / "day.h5"
    rows = log(tmp_path, 0, 1, load_total_mw=lambda hour: 1.8 if 0.5 <= hour < 0.75 else 1.1)
    assert "for its rise" in gts("replay", path, rows, "--scheme", "ada", "--out", out, "--jobs", 1).stdout
    replay = open_replay(out)
    held, free = (each.totals.parts["grid_connection"] for each in replay.schemes)
    highest = replay.schemes[1].slots.import_mw[30:45].mean()
    assert held["peak_mw"] == pytest.approx(1.3) and free["peak_mw"] == pytest.approx(highest)
    energy = replay.schemes[1].slots.cost_per_hour @ replay.recording.hours
    assert replay.schemes[1].totals.cost == pytest.approx(energy + 12000 * (highest - 1.3))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([5, 15, 30]), st.sampled_from([None, "Asia/Kathmandu"]))
def test_the_peak_is_the_highest_mean_over_the_clocks_intervals(seed, minutes, zone):
    rng = np.random.default_rng(seed)
    edges = 1717372800 + np.cumsum(rng.integers(1, 400, 200))
    imports, meter = rng.uniform(0, 2, 199), PeakMeter(Peak(0, 0), DemandCharge(1, minutes), zone)
    for start, stop, mw in zip(edges[:-1].tolist(), edges[1:].tolist(), imports, strict=True):
        meter.count(start, stop, mw, mw)
    meter.move_to(edges[-1] + 3600.0)
    wall = np.arange(edges[0], edges[-1]) + (20700 if zone else 0)
    means = np.bincount((wall - wall[0] // 1800 * 1800) // (60 * minutes), imports.repeat(np.diff(edges))) / (
        60 * minutes
    )
    assert meter.peak.peak_mw == pytest.approx(means.max())


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"grid_connection": {"export_limit_mw": -1}}, "export_limit_mw: '-1' is out of range"),
        ({"grid_connection": {"export_limit": 1}}, "The nearest is 'export_limit_mw'"),
        ({"grid_connection": {"demand_charge": {"per_mw": 1, "minutes": 7}}}, "7 minutes do not fill a day"),
        ({"grid_connection": {"demand_charge": {}}}, "'per_mw' has no value"),
        ({"grid_connection": {"export_limit_mw": 0}, "model": "socp"}, "cannot dispatch grid_connection"),
        ({"batteries": [BATTERY | {"charge_from_grid": "seldom"}]}, "expected true or false"),
        ({"flexible_loads": needing(0)}, "energy_mwh: '0' is out of range"),
        ({"flexible_loads": needing(1, by="25:00")}, "by: '25:00' is not a time"),
        ({"flexible_loads": needing(1, by="2024-06-03 05:00")}, "not written alike"),
        ({"flexible_loads": needing(1, "2024-06-03 06:00", "2024-06-03 05:00")}, "`by` is not after `from`"),
        ({"flexible_loads": needing(1, bus=99)}, "unknown bus '99'"),
        ({"flexible_loads": [DEPOT | {"needs": "absent.csv"}]}, "there is no file"),
        ({"flexible_loads": [DEPOT | {"needs": {"energy_mwh": 1}}]}, "expected a list"),
    ],
)
def test_a_bad_value_gets_one_clear_error(tmp_path, keys, said):
    done = gts("check", site(tmp_path, **keys))
    assert done.exit_code == 2 and said in done.stderr and "site.yaml, line" in done.stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("from,by,energy\n2024-06-03 01:00,2024-06-03 02:00,1\n", "no column holds the energy with its unit"),
        ("from,until,energy_mwh\n2024-06-03 01:00,2024-06-03 02:00,1\n", "no column is called `by`"),
        ("from,by,energy_mwh\n2024-06-03 01:00,2024-06-03 02:00,-1\n", "'-1' is not an energy"),
        ("from,by,energy_mwh\n2024-06-03 01:00,2024-06-03 02:00,\n", "is not an energy"),
        ("from,by,energy_mwh\n2024-06-03 01:00,2024-06-03,1\n", "is not a date with a time"),
        ("from,by,energy_mwh\n03/06/2024 01:00,03/06/2024 02:00,1\n", "Write dates like 2026-03-14"),
        ("from,by,energy_mwh\n2024-06-03 03:00,2024-06-03 02:00,1\n", "line 2: `by` is not after `from`"),
    ],
)
def test_a_bad_file_of_needs_gets_one_clear_error(tmp_path, text, said):
    (tmp_path / "needs.csv").write_text(text)
    with pytest.raises(api.InputError, match=r"needs\.csv") as error:
        api.load_scenario(site(tmp_path, flexible_loads=[DEPOT | {"needs": "needs.csv"}]))
    assert said in str(error.value)


@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("export_limit", "1", "has no unit of active power"),
        ("export_limit_mva", "1", "has no unit of active power"),
        ("exprot_limit_mw", "1", "The nearest is 'export_limit_mw'"),
        ("import_limit_mw", "-2", "'-2' is not a limit"),
        ("import_limit_mw", "high", "'high'"),
    ],
)
def test_a_limit_in_the_price_file_is_never_passed_over(tmp_path, column, cell, said):
    path = site(tmp_path, hourly([f"90,40,{cell}"] * 3, f"buy,sell,{column}"))
    done = quick_cycle(path, tmp_path / "state", log(tmp_path, 0, 0.5))
    assert done.exit_code == 2 and said in done.stderr and "prices.csv" in done.stderr


def test_a_price_file_may_hold_limits_alone_and_the_scenarios_stands_in_when_it_ends(tmp_path):
    path = site(
        tmp_path,
        hourly([800, 600, 700, 700, 700], "Export limit (kW)"),
        grid_connection={"export_limit_mw": 0.1},
    )
    assert "export_limit_mw" in gts("check", tmp_path / "prices.csv", "--scenario", path).stdout
    limits = [
        cycle(path, log(tmp_path, stop - 0.3, stop))["grid_connection"]["export_limit_mw"]
        for stop in (1.5, 5.5)
    ]
    assert limits == [0.6, 0.1]
