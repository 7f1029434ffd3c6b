"""Every command on the shipped unbalanced example, and a plan file that needs no OpenDSS."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

from gridtwostage.problem.schemes import PLANNING_SCHEMES
from tests.batteries.plant import stamp
from tests.operation.days import wander, write_log
from tests.operation.support import ROOT, gts, table
from tests.phases import models
from tests.support import thorough

QUICK = {"iterations": 256, "eval_samples": 64}
EVERYTHING = {
    "switching": {"regulators": "all", "capacitors": "all", "cost_per_step": 0.05},
    "batteries": [{"name": "b", "bus": "upland", "power_mw": 0.1, "energy_mwh": 0.2, "initial_soc": 0.5}],
}


def village(folder, **keys):
    site = {"extends": str(ROOT / "configs" / "unbalanced.yaml"), "algorithm": QUICK} | keys
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    return folder / "site.yaml"


def log(folder, count=60, step=20):
    rng = np.random.default_rng(0)
    load, sun = 1.3 + 0.02 * wander(rng, count, 10), 1 + 0.05 * wander(rng, count, 10)
    lines = [
        f"{stamp(36000 + step * n)},{load[n]:.4f},{0.4 * load[n]:.4f},{sun[n]:.4f}\n" for n in range(count)
    ]
    return write_log(folder / "log.csv", lines)


@pytest.mark.thorough
def test_compare_runs_every_scheme_with_metering(tmp_path):
    done = gts(
        "compare",
        village(tmp_path, voltage={"alpha": 0.3}),
        "--out",
        tmp_path / "all.h5",
        "--json",
        "--jobs",
        1,
    )
    results = json.loads(done.stdout)["results"]
    assert {each["scheme"] for each in results} >= set(PLANNING_SCHEMES)
    assert all(each["model"] == "ac3" and each["evaluation"]["failed_slots"] == 0 for each in results)


@pytest.mark.parametrize("keys", [thorough({}), EVERYTHING], ids=["plain", "everything"])
def test_cycle_dispatch_and_replay(tmp_path, keys):
    site, rows, state = village(tmp_path, **keys), log(tmp_path), tmp_path / "state"
    summary = json.loads(gts("cycle", site, "--state", state, "--measurements", rows, "--json").stdout)
    assert (summary["model"], summary["format_version"], summary["promise_kept"]) == ("ac3", 3, True)
    answers = table(gts("dispatch", state, rows).stdout)
    assert len(answers) == 60 and {row["status"] for row in answers} == {"ok"}
    assert ("battery_b_mw" in answers[0]) == bool(keys)
    done = gts("replay", site, rows, "--scheme", "pda", "--out", tmp_path / "day.h5", "--json", "--jobs", 1)
    (result,) = json.loads(done.stdout)["results"]
    assert result["promise_kept"] and result["failed_slots"] == 0 and ("batteries" in result) == bool(keys)


def test_a_balanced_plan_says_that_it_misses_by_phase_and_keeps_its_exit_code(tmp_path):
    site = village(tmp_path, metering=None, algorithm={"eval_samples": 500})
    done = gts("run", "pda", site, "--model", "ac", "--out", tmp_path / "plan.h5")
    assert done.exit_code == 0 and "MISSED phase by phase" in done.stdout and "fork.2" in done.stdout


def test_a_balanced_slow_stage_can_have_a_fast_stage_by_phase(tmp_path):
    arguments = ("--model", "ac", "--fast-model", "ac3", "--out", tmp_path / "plan.h5", "--json")
    found = json.loads(gts("run", "ada", village(tmp_path, metering=None), *arguments).stdout)
    assert (found["model"], found["fast_model"]) == ("ac", "ac3")
    assert all("." in name for names in found["binding"].values() for name in names) and any(
        found["binding"].values()
    )


def test_dispatch_and_report_need_no_opendss(tmp_path):
    (path := tmp_path / "site.yaml").write_text(
        yaml.safe_dump(models.street(tmp_path) | {"algorithm": QUICK})
    )
    assert gts("run", "ada", path, "--out", tmp_path / "plan.h5").exit_code in (0, 3)
    (tmp_path / "street.dss").unlink()
    (tmp_path / "rows.csv").write_text("load_total_mw,solar_total_mw\n0.04,0.05\n")
    code = (
        "import sys; sys.modules.update(opendssdirect=None, dss=None)\n"
        "from gridtwostage.cli.main import main\n"
        "main(['dispatch', 'plan.h5', 'rows.csv'], standalone_mode=False)\n"
        "main(['report', 'plan.h5', '--out', 'report', '--quiet'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert table(done.stdout)[0]["status"] == "ok" and list((tmp_path / "report").glob("*.html"))
