import json
from dataclasses import replace

import numpy as np
import pytest

from gridtwostage import load_scenario
from gridtwostage.io.store.replay import open_replay
from gridtwostage.operation.replay.recording import read_recording
from gridtwostage.operation.replay.session import ReplaySession, replay_file
from tests.operation.days import day_lines, write_log
from tests.operation.support import gts, table

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.mark.thorough
def test_every_scheme_is_replayed_with_the_same_result_on_any_number_of_cores(site):
    found = json.loads(site.replay("--json", "--jobs", 1).stdout)
    assert found == json.loads(site.replay("--json", "--jobs", 2).stdout)
    assert [each["slots"] for each in (*found["results"], found["no_control"])] == [300] * 6
    assert found["no_control"]["curtailed_mwh"] == 0
    assert found["no_control"]["tight_violation_rate"] > 0.5
    assert open_replay(site.folder / "day.h5").as_dict() == found


def test_changing_the_data_after_a_time_changes_no_decision_before_it(site):
    scenario = load_scenario(site.scenario)
    rows = read_recording(site.log, scenario)
    changed = replace(rows, values=np.concatenate([rows.values[:100], 0.6 * rows.values[100:]]))
    runs = (ReplaySession(scenario, each, ["pda", "ada", "deterministic"]).run(1) for each in (rows, changed))
    for first, second in zip(*(run.schemes for run in runs), strict=True):
        assert np.array_equal(first.slots.import_mw[:100], second.slots.import_mw[:100])
        # The second period begins with the first changed row, and its plan must not know that row.
        for name in ("block_mw", "substation_voltage_pu", "diesel_mw"):
            assert np.array_equal(getattr(first.periods, name)[:2], getattr(second.periods, name)[:2])
        assert first.periods.block_mw[2] != second.periods.block_mw[2]


def test_a_replay_is_what_cycle_and_dispatch_would_have_done(site):
    site.replay("--scheme", "pda", "--quiet")
    replayed, site.state = open_replay(site.folder / "day.h5").schemes[0], site.folder / "fresh"
    for period, rows in enumerate((1, 100, 200)):
        site.grow(rows)
        site.cycle()
        assert site.summary["slow"]["block_mw"] == pytest.approx(replayed.periods.block_mw[period])
    rows = table(gts("dispatch", site.state, write_log(site.log, site.lines[200:300])).stdout)
    costs = [float(row["cost_per_hour"]) for row in rows]
    assert costs == pytest.approx(replayed.slots.cost_per_hour[200:], abs=1e-3)


def test_pda_keeps_the_band_at_dusk_under_broken_cloud_where_a_baseline_does_not(site):
    site.configure(algorithm={})
    write_log(site.log, day_lines("broken-cloud", 11, hours=(17.5, 19.5)))
    done = site.replay("--scheme", "pda", "--scheme", "deterministic", "--json", "--jobs", 1)
    pda, baseline = json.loads(done.stdout)["results"]
    assert pda["tight_violation_rate"] <= 0.05 < baseline["tight_violation_rate"]


def test_pda_keeps_the_band_through_the_measured_morning(site, shared_data):
    site.configure(algorithm={})
    write_log(site.log, (shared_data / "measured_day.csv").read_text().splitlines(True)[4501:6001])
    (pda,) = json.loads(site.replay("--scheme", "pda", "--json").stdout)["results"]
    assert pda["tight_violation_rate"] <= 0.05


@pytest.mark.parametrize("step", [60, 900])
def test_gaps_and_other_intervals(site, step):
    spans = ((10, 10 + step / 1200), (15, 15 + step / 1200))
    write_log(site.log, [line for hours in spans for line in day_lines("clear", 0, step, hours)][:6])
    done = site.replay("--scheme", "pda")
    replay = open_replay(site.folder / "day.h5")
    assert "1 gap" in done.stderr and "no-control" in done.stdout
    totals, slots = replay.schemes[0].totals, replay.schemes[0].slots
    assert totals.hours == pytest.approx(6 * step / 3600)
    assert totals.cost == pytest.approx(slots.cost_per_hour.sum() * step / 3600)


def test_columns_for_single_buses_and_units(site):
    rows = [f"{60 * n},{3 + 0.1 * (n % 4)},{2 - 0.01 * n},{300 + 5 * (n % 3)},2500" for n in range(25)]
    site.log.write_text("\n".join(["time,solar_44_mw,solar_50_mw,load_10_kw,load_total_kw", *rows]))
    (pda,) = json.loads(site.replay("--scheme", "pda", "--json").stdout)["results"]
    assert (pda["slots"], pda["failed_slots"], pda["loose_violation_rate"]) == (25, 0, 0)


def test_a_recording_needs_times(site):
    site.log.write_text("load_total_mw,solar_total_mw\n2,5\n2,6\n")
    done = site.replay()
    assert done.exit_code == 2 and "no `time` column" in done.stderr
    assert not (site.folder / "day.h5").exists()


def test_an_interrupted_replay_keeps_the_finished_periods(site):
    def stop(_, done, __):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay_file(load_scenario(site.scenario), site.log, site.folder / "day.h5", ["pda"], on_progress=stop)
    replay = open_replay(site.folder / "day.h5")
    assert replay.interrupted
    assert [len(replay.recording.seconds), *(each.totals.slots for each in replay.schemes)] == [200] * 3


def test_every_period_has_a_plan_while_the_prices_go_through_zero(site):
    rows = ("10:00,8,16,0", "10:10,-3,5,-21", "10:20,-135,-127,-153")
    (prices := site.folder / "prices.csv").write_text("\n".join(["time,block,buy,sell", *rows, ""]))
    done = site.replay("--json", "--scheme", "pda", "--prices", prices)
    pda, periods = (
        json.loads(done.stdout)["results"][0],
        open_replay(site.folder / "day.h5").schemes[0].periods,
    )
    assert (done.stderr, pda["promise_kept"], len(set(periods.block_mw))) == ("", True, 3)
    # Paid to import, the last period curtails the sun and buys the load ahead.
    assert periods.block_mw[0] < 0 < periods.block_mw[2]
