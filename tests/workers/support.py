"""A three-bus feeder whose jobs take a moment, and ways to run `gts` on it."""

import json
import subprocess
import sys
import time
from pathlib import Path

from click.testing import CliRunner

from gridtwostage.cli.main import main
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.studies.compare import compare, comparison_jobs
from gridtwostage.studies.workers.batch import JobRunner

FEEDER = """
base_kv: 12
substation: 0
lines:
  - {from: 0, to: 1, r_ohm: 0.8, x_ohm: 1.0}
  - {from: 1, to: 2, r_ohm: 1.6, x_ohm: 1.0}
loads:
  - {bus: 1, p_mw: 1.0, q_mvar: 0.4}
"""
SCENARIO = {
    "feeder": "feeder.yaml",
    "model": "ldf",
    "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
    "voltage": {"tight_pu": [0.98, 1.02], "loose_pu": [0.95, 1.05]},
    "pv": [{"bus": 2, "rating_mw": 2, "min_power_factor": 0.9}],
    "algorithm": {"iterations": 64, "eval_samples": 200},
}
# No power flow carries this load, so every job on it fails.
COLLAPSING = {"model": "ac", "uncertainty": {"load": {"scale": 500}}, "algorithm": {"iterations": 2}}
ENDLESS = {"algorithm": {"iterations": 10**9}}


def write_scenario(path, **changes):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_name("feeder.yaml").write_text(FEEDER)
    path.write_text(json.dumps(SCENARIO | changes))
    return path


def jobs_in(folder, schemes=("ada", "pda", "deterministic")):
    files = [write_scenario(folder / f"{name}.yaml", seed=seed) for seed, name in enumerate("ab")]
    return comparison_jobs([load_scenario(file) for file in files], schemes)


def gts(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def start_gts(*arguments):
    """In a process group of its own, as a shell starts it."""
    command = [sys.executable, "-m", "gridtwostage", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)


def wait_until(condition):
    # Long enough for a cold kernel cache on a busy machine.
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def make_sample_comparison(folder, out):
    """How tests/data/format1/comparison.h5 is made: two finished cells, and two that failed."""
    files = [write_scenario(folder / "tiny.yaml"), write_scenario(folder / "heavy.yaml", **COLLAPSING)]
    return compare(
        comparison_jobs([load_scenario(file) for file in files], ("ada", "pda")), out, JobRunner(1)
    )
