"""The look ahead, the count of the stored energy, and a replay."""

import json
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtwostage.devices.battery import Battery
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.store.replay import open_replay
from gridtwostage.io.tables.readers.prices import PriceFile
from gridtwostage.operation.ahead.program import Horizon, best_plans
from gridtwostage.report.output.folder import FIGURE_NAME
from gridtwostage.report.replay.figures import device_figure
from gridtwostage.report.replay.page import replay_page
from tests.batteries.plant import (
    BATTERY,
    START,
    Site,
    gain_mw,
    perfect_foresight,
    stamp,
    worth_next_day,
)
from tests.operation.days import make_day, write_log
from tests.operation.support import GTS, gts, quick_cycle, table
from tests.support import DATA, thorough
from tests.switching.support import chain, write_site

SMALL = BATTERY | {"bus": 6, "power_mw": 0.4, "inverter_mva": 0.4, "energy_mwh": 0.4}
LOW, HIGH = SMALL["soc_range"]


def price_file(folder, market):
    lines = (f"{stamp(3600 * n)},{p},{p + 8},{p - 18}\n" for n, p in enumerate(market))
    (folder / "prices.csv").write_text("time,block,buy,sell\n" + "".join(lines))
    return folder / "prices.csv"


def small_site(folder, market=(37,), band=0.04, battery=SMALL, **keys):
    operation = {"prices": price_file(folder, market).name} | keys.pop("operation", {})
    return write_site(folder, chain(), band=band, batteries=[battery], operation=operation, **keys)


def lines(seconds, load=1.0, sun=0.0):
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal(len(seconds))
    each = zip(seconds, load * noise, sun * noise, strict=True)
    return [f"{stamp(second)},{p:.4f},{p / 2:.4f},{solar:.4f}\n" for second, p, solar in each]


def cycle(folder, path, log_lines, *options):
    log = write_log(folder / "log.csv", log_lines)
    done = quick_cycle(path, folder / "state", log, *options)
    return json.loads(done.stdout)["slow"]["batteries"]["b"]


def true_soc(seconds, answers, battery=SMALL):
    """As each next row comes. A row with no set-point leaves the last one in force."""
    power = [0.0]
    for row in answers:
        power.append(float(row["battery_b_mw"] or power[-1]))
    gained = np.diff(seconds) / 3600 * gain_mw(battery, np.array(power[1 : len(seconds)]))
    return battery["initial_soc"] + np.cumsum(gained) / battery["energy_mwh"]


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_program_finds_the_best_trades(seed):
    rng = np.random.default_rng(seed)
    prices, end = rng.normal(40, 60, 24), rng.uniform(0, 60)
    battery = Battery("b", "1", 1, 2, 1.1, wear_per_mwh=2)
    day = Horizon(3600.0 * np.arange(24), np.ones(24), prices + 8, prices - 18, prices, np.zeros(24), end)
    earned = -best_plans([battery], [{"soc": 0.5}], day).cost - end * 0.5 * battery.energy_mwh
    assert earned == pytest.approx(perfect_foresight(BATTERY, prices, 1.0, end), abs=1e-3)


def test_beyond_the_last_price_it_assumes_the_day_before(tmp_path):
    schedule = PriceFile(price_file(tmp_path, range(100, 130)), load_scenario(write_site(tmp_path, chain())))
    midnight = (START - START.replace(1970, 1, 1)).total_seconds()
    found = [schedule.expected(midnight + 3600 * hour).block for hour in (0, 29.9, 30, 47, 54)]
    assert found == [100, 129, 106, 123, 106]


@pytest.mark.parametrize("logs_soc", [thorough(True), False])
def test_one_dear_hour_in_a_cheap_night(tmp_path, logs_soc):
    seconds, totals = make_day("clear", 1, step=30)
    night, market = seconds < 3.5 * 3600, np.array([30.0, 30, 200, *[30] * 21])
    found = Site(seconds[night], totals[night], market, logs_soc=logs_soc).run(tmp_path)
    assert found.by_trade >= 0.9 * found.bound > 100 and found.outside_tight <= 0.05
    assert found.soc.min() >= LOW and found.soc.max() <= HIGH
    assert {each["stop_reason"] for each in found.summaries} == {"converged"}


def test_it_leaves_room_for_sun_that_would_be_curtailed(tmp_path):
    voltage, battery = {"substation_pu": [1.01, 1.01]}, SMALL | {"initial_soc": HIGH}
    path, before = (
        small_site(
            tmp_path,
            band=0.02,
            battery=battery,
            voltage=voltage,
            pv=[{"bus": 7, "rating_mw": 2.5, "min_power_factor": 1}],
        ),
        lines(range(0, 600, 30), 0.6),
    )
    planned = {}
    for sun in (0.3, 2.5):
        forecast = write_log(
            tmp_path / "ahead.csv", lines([0, 3000, 3600, 20000], 0.6, np.array([0, 0, sun, sun]))
        )
        (folder := tmp_path / str(sun)).mkdir()
        planned[sun] = cycle(folder, path, before, "--forecast", forecast)
    assert planned[0.3]["planned_mw"] == pytest.approx(0, abs=1e-6) and planned[2.5]["planned_mw"] > 0.1


def test_it_keeps_energy_for_an_evening_that_needs_voltage_support(tmp_path):
    """The energy would fetch most now. The evening before had a load that the band cannot bear."""
    path, planned = small_site(tmp_path, [37] * 24 + [80] + [37] * 23, 0.04), {}
    seconds = np.arange(0, 87000, 120)
    for peak in (1.0, 2.9):
        (folder := tmp_path / str(peak)).mkdir()
        load = np.where((seconds > 3000) & (seconds < 9000), peak, 1.0)
        planned[peak] = cycle(folder, path, lines(seconds, load))["planned_mw"]
    assert planned[1.0] > 0.1 and planned[2.9] <= 0


@pytest.fixture(scope="module")
def draining(tmp_path_factory):
    """A plan that delivers all that it can."""
    folder = tmp_path_factory.mktemp("draining")
    assert cycle(folder, small_site(folder, [500] + [37] * 23), lines(range(0, 3000, 30)))["planned_mw"] > 0.3
    return folder / "state" / "latest.h5"


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_late_rows_and_gaps_never_take_it_out_of_its_range(draining, seed):
    rng = np.random.default_rng(seed)
    seconds = 3000 + np.cumsum(rng.choice([6, 30, 300, 7200], 300, p=[0.7, 0.27, 0.02, 0.01]))
    rows = lines(seconds, rng.uniform(0.3, 2.2, 300))
    for empty in rng.choice(299, 5) + 1:
        rows[empty] = f"{stamp(seconds[empty])},,,\n"
    soc = true_soc(
        seconds, table(gts("dispatch", draining, write_log(draining.with_name("in.csv"), rows)).stdout)
    )
    assert LOW <= soc.min() < LOW + 0.02 and soc.max() <= HIGH


def test_the_count_survives_a_kill(tmp_path, draining):
    (plan := tmp_path / "plan.h5").write_bytes(draining.read_bytes())
    # Some rows are late by almost the hold, and the process is down for five minutes.
    seconds = 3000 + np.cumsum([30] * 20 + [300] + [30] * 10 + [590] + [30] * 40)
    rows, answers = lines(seconds), []
    for part in (rows[:20], rows[20:]):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*GTS, "dispatch", plan, "-"], text=True, bufsize=1, **pipes) as process:
            process.stdin.write("time,load_total_mw,load_total_mvar,solar_total_mw\n" + "".join(part))
            answers += table("".join(process.stdout.readline() for _ in range(1 + len(part))))
            process.kill()
    assert LOW <= true_soc(seconds, answers).min() < LOW + 0.02


def test_a_measured_state_of_charge_wins_over_the_count(tmp_path, draining):
    rows = [
        f"{line[:-1]},{soc}\n"
        for line, soc in zip(lines([3000, 3030, 3060, 3090]), (0.5, LOW, "", 0.6), strict=True)
    ]
    (tmp_path / "in.csv").write_text(
        "time,load_total_mw,load_total_mvar,solar_total_mw,battery_b_soc\n" + "".join(rows)
    )
    power = [
        float(row["battery_b_mw"]) for row in table(gts("dispatch", draining, tmp_path / "in.csv").stdout)
    ]
    assert min(power[0], power[3]) > 0.3 and max(power[1:3]) <= 0


def test_a_damaged_count_is_refused(tmp_path, draining):
    (plan := tmp_path / "plan.h5").write_bytes(draining.read_bytes())
    (tmp_path / "plan.batteries.json").write_text("{")
    done = gts("dispatch", plan, "-", stdin="time,load_total_mw,solar_total_mw\n")
    assert done.exit_code == 2 and "plan.batteries.json" in done.stderr and "Delete it" in done.stderr


def replayed(folder, rows, **keys):
    path = small_site(folder, [20, 120, *[37] * 22], **keys)
    done = gts(
        "replay",
        path,
        write_log(folder / "log.csv", rows),
        "--scheme",
        "pda",
        "--out",
        folder / "day.h5",
        "--jobs",
        1,
    )
    assert done.exit_code == 0, done.stderr
    return open_replay(folder / "day.h5"), done.stdout


@pytest.mark.parametrize("metering", [None, {"loads": "total", "delay_seconds": 60}])
def test_a_replay_keeps_its_own_books(tmp_path, metering):
    seconds = np.array([*range(0, 1980, 60), *range(2340, 7200, 60)])
    replay, printed = replayed(tmp_path, lines(seconds), metering=metering)
    (own, idle), hours = replay.schemes, replay.recording.hours
    power, found = own.series["battery_mw"][:, 0], SimpleNamespace(**own.totals.parts["batteries"])
    soc = 0.5 + np.cumsum(hours * gain_mw(SMALL, power)) / SMALL["energy_mwh"]
    assert own.series["battery_soc"][:, 0] == pytest.approx(soc) and LOW <= soc.min() < soc.max() <= HIGH
    end = worth_next_day(SMALL, np.array([*[37.0] * 22, 20, 120]))
    prices, worth = np.where(seconds < 3600, 20.0, 120.0), end * (soc[-1] - 0.5) * SMALL["energy_mwh"]
    assert found.by_trade == pytest.approx(hours @ (prices * power - 2 * np.maximum(power, 0)) + worth)
    assert found.trade_bound == pytest.approx(perfect_foresight(SMALL, prices, 1 / 60, end), abs=1e-3)
    assert 0.85 * found.trade_bound < found.by_trade < found.trade_bound
    assert own.totals.cost == pytest.approx(hours @ own.slots.cost_per_hour - worth)
    assert not idle.series and "perfect foresight" in printed


def test_the_report_draws_the_state_of_charge():
    replay = open_replay(DATA / "format3" / "replay.h5")
    drawn = device_figure(replay, Battery).axes[0].lines[0].get_ydata()
    assert np.nanmax(drawn) == replay.schemes[0].series["battery_soc"].max() and np.nanmin(drawn) < np.nanmax(
        drawn
    )
    names = [
        chart.name
        for section in replay_page(DATA / "format3" / "replay.h5").sections
        for chart in section.charts
    ]
    assert "day-batteries" in names and all(FIGURE_NAME.fullmatch(f"{name}.png") for name in names)


def test_later_measurements_change_no_earlier_decision(tmp_path):
    seconds, cut = np.arange(0, 4800, 60), 45
    first, second = (
        replayed(
            tmp_path, lines(seconds, np.where(seconds < 60 * cut, 1, load), (seconds >= 60 * cut) * sun)
        )[0].schemes[0]
        for load, sun in ((1.0, 0.0), (2.0, 1.5))
    )
    assert np.array_equal(first.series["battery_mw"][:cut], second.series["battery_mw"][:cut])
    assert np.array_equal(first.periods.block_mw[:5], second.periods.block_mw[:5])
    assert not np.allclose(first.series["battery_mw"][cut:], second.series["battery_mw"][cut:], atol=0.01)
