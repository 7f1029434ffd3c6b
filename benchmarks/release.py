"""This tree beside an earlier commit, in turns: python -m benchmarks.release [COMMIT]."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.common import ROOT, duration, table

FIRST_RELEASE, TURNS, FIRST_TURNS, LARGE_CASE = "c6d30f1", 60, 3, "case1197, 50 inverters"
CASES = [("ada", "ldf"), ("ada", "ac"), ("pda", "ldf"), ("pda", "ac")]
# Each tree times itself with its own benchmark code, on its own processor time.
TIMER = """
import sys, time
import gridtwostage as gts
from benchmarks.common import iteration_seconds, shipped
time.perf_counter, plans = time.process_time, {}
for line in sys.stdin:
    scheme, model = line.split()
    if line not in plans:
        plans[line] = gts.make_plan(gts.override(shipped("scenario1", model), iterations=8192), scheme)
    print(iteration_seconds(plans[line], "auto", 2048, 1), flush=True)
"""


def checkout(commit: str) -> Path:
    """Kept, so that its kernels are compiled once."""
    folder = ROOT / "results" / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder, filter="data")
    return folder


def start(tree: Path, *arguments: object, **variables: str) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"} | variables
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=tree, env=environment, text=True, **pipes)


def finished(tree: Path, *arguments: object, **variables: str) -> tuple[dict, float]:
    began, process = time.perf_counter(), start(tree, *arguments, **variables)
    return json.loads(process.communicate()[0]), time.perf_counter() - began


def timed(timer: subprocess.Popen[str], case: tuple[str, str]) -> float:
    print(*case, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def iterations(trees: dict[str, Path]) -> None:
    lines = []
    with ExitStack() as stack:
        old, new = (stack.enter_context(start(tree, "-c", TIMER)) for tree in trees.values())
        for case in CASES:
            then, now = map(
                min, zip(*((timed(old, case), timed(new, case)) for _ in range(TURNS)), strict=True)
            )
            lines.append([*case, duration(then), duration(now), f"{now / then:.2f}"])
    title = f"One iteration on scenario 1, the best of {TURNS} turns"
    table(title, ["Scheme", "Model", *trees, "Ratio"], lines)


def first_runs(trees: dict[str, Path], folder: Path) -> None:
    command = (
        "-m",
        "gridtwostage",
        "run",
        "ada",
        "configs/scenario1.yaml",
        "--json",
        "--out",
        folder / "run.h5",
    )
    turns = [
        [finished(tree, *command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))[1] for tree in trees.values()]
        for _ in range(FIRST_TURNS)
    ]
    then, now = map(min, zip(*turns, strict=True))
    title = f"The first `gts run ada` on scenario 1, which compiles: the best of {FIRST_TURNS} turns"
    table(title, [*trees, "Ratio"], [[duration(then), duration(now), f"{now / then:.2f}"]])


def large_plans(trees: dict[str, Path], folder: Path) -> None:
    """The new tree runs before the old one and after it, and its time is the mean."""
    (old, new), command = trees.values(), ("-m", "benchmarks.commands", LARGE_CASE, folder / "large.h5")
    finished(new, *command)  # compiles what only a large feeder needs
    before, then, after = (finished(tree, *command) for tree in (new, old, new))
    lines = []
    for name, (found, spent) in zip(trees, (then, (after[0], (before[1] + after[1]) / 2)), strict=True):
        seen, stop = found["ac_check"], f"{found['stop_reason']}, {found['iterations']:,}"
        cost, rate = f"{seen['cost_per_hour']:.3f} ± {seen['cost_stderr']:.3f}", seen["tight_violation_rate"]
        lines.append([name, duration(spent), f"{then[1] / spent:.1f}", cost, f"{rate:.2%}", stop])
    header = ["Tree", "Wall time", "Speed", "Cost, $/h", "Outside tight", "Stop, iterations"]
    table(f"{LARGE_CASE}: a default PDA run on ac", header, lines)


if __name__ == "__main__":
    commit = sys.argv[1] if len(sys.argv) > 1 else FIRST_RELEASE
    both = {commit: checkout(commit), "Now": ROOT}
    iterations(both)
    with tempfile.TemporaryDirectory() as name:
        first_runs(both, Path(name))
        large_plans(both, Path(name))
