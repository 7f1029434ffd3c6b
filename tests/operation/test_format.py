"""Files that format version 1 wrote. Later versions must still open them."""

import json
import shutil

import numpy as np
import pytest

from gridtwostage.io.store.cycle import open_plan
from gridtwostage.io.store.replay import open_replay
from gridtwostage.report.replay_table import HEADER, replay_footnotes, replay_rows
from tests.operation.support import ROOT, gts, table

FOLDER = ROOT / "tests" / "data" / "format1"


def test_a_state_folder_opens_whole_and_the_next_cycle_starts_from_it(tmp_path):
    state = shutil.copytree(FOLDER / "state", tmp_path / "state")
    summary = json.loads((state / "latest.json").read_text())
    result, record = open_plan(state / "latest.h5", sealed=True)
    assert (summary["format_version"], summary["plan_id"]) == (1, record.plan_id)
    assert result.as_dict()["slow"] == summary["slow"]
    assert result.evaluation.on_model.cost_per_hour == summary["evaluation"]["cost_per_hour"]
    assert record.memory.margin_pu == summary["feedback"]["margin_pu"]
    assert all(row["pv_roof_mw"] for row in table(gts("dispatch", state, FOLDER / "log.csv").stdout))
    arguments = ("--state", state, "--measurements", FOLDER / "log.csv", "--eval-samples", 64, "--json")
    after = json.loads(gts("cycle", FOLDER / "scenario.yaml", *arguments).stdout)
    assert (after["start"], after["feedback"]["slots"]) == ("warm", 5)


def test_a_replay_opens_whole():
    replay = open_replay(FOLDER / "replay.h5")
    assert not replay.interrupted and replay.scenario.operation.period_minutes == 10
    assert [each.scheme for each in replay.schemes] == ["pda", "no-control"]
    for each in replay.schemes:
        assert {len(series) for series in vars(each.slots).values()} == {10}
        assert {len(series) for series in vars(each.periods).values()} == {2}
        assert each.totals.cost == pytest.approx(np.dot(each.slots.cost_per_hour, replay.recording.hours))
    assert {len(row) for row in replay_rows(replay)} == {len(HEADER)}
    assert replay_footnotes(replay)[-1].startswith("no-control")
