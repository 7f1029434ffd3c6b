"""One iteration here beside one in an earlier commit, in turns: python -m benchmarks.release [COMMIT]."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from benchmarks.common import ROOT, duration, table

FIRST_RELEASE, TURNS = "c6d30f1", 15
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


def start_timer(tree: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", TIMER], cwd=tree, env=environment, text=True, **pipes)


def timed(timer: subprocess.Popen[str], case: tuple[str, str]) -> float:
    print(*case, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


if __name__ == "__main__":
    commit, lines = sys.argv[1] if len(sys.argv) > 1 else FIRST_RELEASE, []
    with start_timer(checkout(commit)) as old, start_timer(ROOT) as new:
        for case in CASES:
            then, now = map(
                min, zip(*((timed(old, case), timed(new, case)) for _ in range(TURNS)), strict=True)
            )
            lines.append([*case, duration(then), duration(now), f"{now / then:.2f}"])
    table(
        f"One iteration on scenario 1, the best of {TURNS} turns",
        ["Scheme", "Model", commit, "Now", "Ratio"],
        lines,
    )
