import json
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from gridtwostage import load_scenario, open_result
from gridtwostage.studies.run import Job, override, run_job
from gridtwostage.studies.workers.batch import finished_result
from tests.workers.support import COLLAPSING, gts, write_scenario

UNREACHABLE = {"voltage": {"tight_pu": [0.9999, 1.0001], "loose_pu": [0.95, 1.05]}}


def write_measured(name, last=1.5):
    rows = [f"{1 + row % 7 / 10},{0.8 + row % 5 / 10}" for row in range(39)]
    Path("rows.csv").write_text("\n".join(["solar_total_mw,load_total_mw", *rows, f"{last},1"]))
    return write_scenario(name, uncertainty={"samples": "rows.csv"})


def test_namesakes_get_their_own_names_and_files():
    files = write_scenario("x/a.yaml", seed=1), write_scenario("y/a.yaml", seed=2), write_scenario("x-a.yaml")
    done = gts("run", "ada", *files, "--jobs", 1, "--json", "--out", "study")
    printed = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert [(run["scenario"], run["seed"]) for run in printed] == [("x-a-2", 1), ("y-a", 2), ("x-a", 0)]
    assert [open_result(f"study/{run['scenario']}-ada.h5").as_dict() for run in printed] == printed


@pytest.mark.parametrize(
    ("out", "path"),
    [("plan", "plan"), ("new/", "new/a-ada.h5"), (".", "a-ada.h5"), (None, "results/a-ada.h5")],
)
def test_out_for_one_scenario(out, path):
    gts("run", "ada", write_scenario("a.yaml"), *(["--out", out] if out else []))
    assert open_result(path).plan.scheme == "ada"


def test_the_exit_code_is_the_worst():
    good, missed = write_scenario("good.yaml"), write_scenario("missed.yaml", **UNREACHABLE)
    assert gts("run", "pda", missed, good, "--jobs", 1).exit_code == 3
    done = gts("run", "pda", write_scenario("heavy.yaml", **COLLAPSING), missed, "--jobs", 1, "--json")
    assert done.exit_code == 1
    assert ["error" in json.loads(line) for line in done.stdout.splitlines()] == [True, False]


def test_input_warnings_come_first_and_once():
    files = write_measured("a.yaml"), write_measured("b.yaml")
    done = gts("run", "ada", write_scenario("heavy.yaml", **COLLAPSING), *files, "--jobs", 1)
    assert done.stderr.startswith("warning: a, b: Too few rows")
    assert done.stderr.count("Too few rows") == 1


def test_resume_skips_what_a_single_run_wrote():
    files = write_scenario("a.yaml"), write_scenario("b.yaml")
    first = gts("run", "ada", files[0], "--json")
    inode = Path("results/a-ada.h5").stat().st_ino
    Path("results/b-ada.h5").write_bytes(Path("results/a-ada.h5").read_bytes()[:5000])
    second = gts("run", "ada", *files, "--resume", "--json")
    assert "Skipped ada on a" in second.stderr and "Skipped ada on b" not in second.stderr
    assert second.stdout.startswith(first.stdout) and Path("results/a-ada.h5").stat().st_ino == inode
    assert open_result("results/b-ada.h5").plan.scenario.name == "b"


def test_only_exactly_the_same_job_counts_as_finished(tmp_path):
    scenario, path = load_scenario(write_measured("a.yaml")), Path("a.h5")
    job = Job(scenario, "ada")
    run_job(job, path)
    assert finished_result(Job(load_scenario(tmp_path / "a.yaml"), "ada", fast_model="ldf"), path)
    others = [
        replace(job, **change)
        for change in ({"scheme": "pda"}, {"fast_model": "ac"}, {"as_published": True}, {"certify": True})
    ]
    scenarios = [
        override(scenario, eval_samples=201),
        replace(scenario, feeder=replace(scenario.feeder, r_pu=scenario.feeder.r_pu * 1.000001)),
        load_scenario(write_measured("a.yaml", last=1.6)),
    ]
    for other in others + [Job(scenario, "ada") for scenario in scenarios]:
        assert finished_result(other, path) is None


def test_a_flag_that_no_job_can_honour_is_bad_input():
    done = gts("run", "deterministic", write_scenario("a.yaml"), write_scenario("b.yaml"), "--as-published")
    assert done.exit_code == 2 and done.stderr.count("--as-published") == 1


def test_a_missing_cluster_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed.comm", None)
    done = gts("run", "ada", write_scenario("a.yaml"), "--scheduler", "127.0.0.1:1")
    assert done.exit_code == 2 and "gridtwostage[cluster]" in done.stderr
