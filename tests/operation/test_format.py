"""Files that each format version wrote. Later versions must still open them."""

import json
import shutil
from dataclasses import replace

import pytest

from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.store.cycle import open_plan
from gridtwostage.io.store.replay import open_replay
from gridtwostage.io.store.run import open_result
from gridtwostage.io.store.states import load_states
from gridtwostage.report.replay.table import replay_footnotes, replay_header, replay_rows
from tests.operation.support import ROOT, gts, quick_cycle, table


@pytest.fixture(params=[1, 2, 3])
def version(request):
    return request.param


@pytest.fixture
def folder(version):
    return ROOT / "tests" / "data" / f"format{version}"


def test_a_state_folder_opens_whole_and_the_next_cycle_starts_from_it(tmp_path, version, folder):
    state = shutil.copytree(folder / "state", tmp_path / "state")
    summary = json.loads((state / "latest.json").read_text())
    result, record = open_plan(state / "latest.h5", sealed=True)
    assert (summary["format_version"], summary["plan_id"]) == (version, record.plan_id)
    assert result.as_dict()["slow"] == summary["slow"]
    assert result.evaluation.on_model.cost_per_hour == summary["evaluation"]["cost_per_hour"]
    assert record.memory.margin_pu == summary["feedback"]["margin_pu"]
    assert all(row["pv_roof_mw"] for row in table(gts("dispatch", state, folder / "log.csv").stdout))
    arguments = ("--state", state, "--measurements", folder / "log.csv", "--eval-samples", 64, "--json")
    after = json.loads(gts("cycle", folder / "scenario.yaml", *arguments).stdout)
    assert (after["start"], after["feedback"]["slots"]) == ("warm", 5 * version)


def test_a_replay_opens_whole(version, folder):
    replay = open_replay(folder / "replay.h5")
    assert not replay.interrupted and replay.scenario.operation.period_minutes == 10
    assert [each.scheme for each in replay.schemes] == ["pda", "no-control"]
    for each in replay.schemes:
        assert {len(series) for series in vars(each.slots).values()} == {10 * version}
        assert {len(series) for series in vars(each.periods).values()} == {2}
        worth = each.totals.parts.get("batteries", {}).get("stored_worth", 0)
        assert each.totals.cost + worth == pytest.approx(each.slots.cost_per_hour @ replay.recording.hours)
    assert {len(row) for row in replay_rows(replay)} == {len(replay_header(replay))}
    assert replay_footnotes(replay)[-1].startswith("no-control")


def test_the_count_of_a_version_3_state_folder_is_taken_up():
    state = ROOT / "tests" / "data" / "format3" / "state"
    scenario, saved = (
        open_plan(state / "latest.h5")[0].plan.scenario,
        json.loads((state / "batteries.json").read_text()),
    )
    soc = [each["soc"] for each in load_states(state, scenario).states]
    assert soc == pytest.approx([saved["batteries"]["b"]["soc"]]) and soc != pytest.approx([0.5])


def test_a_version_4_state_folder_keeps_its_blocks_and_its_idle_battery(tmp_path):
    folder = ROOT / "tests" / "data" / "format4"
    state = shutil.copytree(folder / "state", tmp_path / "state")
    stored, now = (
        open_plan(state / "latest.h5", sealed=True)[0].plan.scenario,
        load_scenario(folder / "scenario.yaml"),
    )
    assert (stored.measurements, stored.batteries) == (now.measurements, now.batteries)
    assert replace(stored.operation, prices=None, forecast=None) == replace(
        now.operation, prices=None, forecast=None
    )
    assert {row["battery_b_mw"] for row in table(gts("dispatch", state, folder / "log.json").stdout)} == {"0"}
    after = json.loads(
        quick_cycle(folder / "scenario.yaml", state, folder / "log.json", "--iterations", 64).stdout
    )
    assert (after["format_version"], after["start"], after["feedback"]["slots"]) == (4, "warm", 20)
    assert after["prices_per_mwh"]["block"] == 102  # of period 26


def test_the_files_of_version_5_keep_their_needs_their_counts_and_their_peak(tmp_path):
    folder = ROOT / "tests" / "data" / "format5"
    state, now = (
        shutil.copytree(folder / "state", tmp_path / "state"),
        load_scenario(folder / "scenario.yaml"),
    )
    run, plan = open_result(folder / "run.h5"), open_plan(state / "latest.h5", sealed=True)[0].plan
    assert run.as_dict() == json.loads((folder / "run.json").read_text())
    assert (run.plan.scenario.grid_connection, plan.scenario.devices) == (now.grid_connection, now.devices)
    assert plan.scenario.grid_connection.period_bounds(600) == (-0.1, 2)
    # By the log and the stream, the pump has drawn 0.15 MW for 24 minutes.
    assert list(load_states(state, plan.scenario).states[1]["drawn"].values()) == pytest.approx([0.06])
    free = open_replay(folder / "replay.h5").schemes[1]
    assert free.totals.parts["grid_connection"]["limit_violation_rate"] == 0.5
    assert free.series["flex_mw"][-1] == pytest.approx([0.2, 0.3])
    # The rows that set the peak are no longer in the log.
    (log := tmp_path / "log.csv").write_text((folder / "stream.csv").read_text())
    after = json.loads(quick_cycle(folder / "scenario.yaml", state, log, "--iterations", 64).stdout)
    assert (after["format_version"], after["start"]) == (5, "warm")
    assert after["grid_connection"]["peak_so_far_mw"] == pytest.approx(0.554)


def test_the_files_of_version_6_keep_their_account_their_margins_and_their_deaf_unit(tmp_path):
    folder = ROOT / "tests" / "data" / "format6"
    state, now = (
        shutil.copytree(folder / "state", tmp_path / "state"),
        load_scenario(folder / "scenario.yaml"),
    )
    run, saved = open_result(folder / "run.h5"), json.loads((state / "dispatch.json").read_text())
    assert run.as_dict() == json.loads((folder / "run.json").read_text())
    assert (run.plan.scenario.metering, run.plan.scenario.uncertainty, run.plan.scenario.is_fair) == (
        now.metering,
        now.uncertainty,
        True,
    )
    pda = open_replay(folder / "replay.h5").schemes[0]
    assert 1 - (pda.unit_mwh[1] / pda.unit_mwh[0]).max() == pytest.approx(pda.totals.worst_unit_share)
    after = json.loads(
        quick_cycle(folder / "scenario.yaml", state, folder / "stream.csv", "--iterations", 32).stdout
    )
    assert (after["format_version"], after["start"]) == (6, "warm")
    assert after["feedback"]["ignoring_set_points"] == ["PV unit b"]
    assert after["feedback"]["slot_margin_above_pu"] == saved["margins_pu"][1][0] > 0
    assert after["account"]["units"]["a"]["lost_mwh"] == saved["account"]["a"]["lost_mwh"] > 0
