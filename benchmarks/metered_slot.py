"""A slot of `gts dispatch` with metering beside one without, from a file and from a live stream."""

import io
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import duration, table
from gridtwostage.operation.dispatch.session import dispatch_rows
from tests.metering.plant import Plant, paper_site
from tests.operation.support import gts, write_columns

ROWS, TURNS = 2000, 5
TOTALS = {"loads": "total", "impedance_error": 0.05, "delay_seconds": 6}
CASES = {"none": None, "totals": TOTALS, "totals and two voltage meters": TOTALS | {"voltages": [44, 50]}}


def prepare(folder: Path, metering: dict | None) -> None:
    """A plan, and rows with the columns that it reads."""
    plant, rng = Plant(paper_site()), np.random.default_rng(0)
    options = "--out", folder / "plan.h5", "--iterations", 4096, "--eval-samples", 64, "--json"
    slow = json.loads(gts("run", "pda", plant.write(folder, metering), *options).stdout)["slow"]
    loads, sun = plant.nominal * (1 + 0.05 * rng.standard_normal((ROWS, 1))), rng.uniform(2.5, 5, (ROWS, 2))
    output, columns = 0.8 * sun - 0.3j, plant.load_columns(loads, False)
    voltages = plant.operate(slow, loads, output)[0]
    for n, name in enumerate(plant.names):
        columns[f"solar_{name}_mw"] = sun[:, n]
        if metering and "voltages" in metering:
            columns |= {f"pv_{name}_mw": output[:, n].real, f"pv_{name}_mvar": output[:, n].imag}
            columns[f"voltage_{name}_pu"] = voltages[:, plant.at[name]]
    write_columns(folder / "rows.csv", columns, "%.6f")


def slot_seconds(folder: Path, live: bool) -> float:
    with open(folder / "rows.csv", "rb") as file:
        source, began = Path("-") if live else folder / "rows.csv", time.process_time()
        dispatch_rows(folder / "plan.h5", source, None, stdin=file, stdout=io.BytesIO(), warn=lambda _: None)
    return (time.process_time() - began) / ROWS


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(number)) for number in range(len(CASES))]
        for folder, metering in zip(folders, CASES.values(), strict=True):
            prepare(folder, metering)
        turns = [
            [[slot_seconds(each, live) for live in (False, True)] for each in folders] for _ in range(TURNS)
        ]
    best = np.min(turns, axis=0)
    lines = [
        [name, *(f"{duration(own)}, {own / none:.2f}×" for own, none in zip(times, best[0], strict=True))]
        for name, times in zip(CASES, best, strict=True)
    ]
    table(
        f"One PDA slot on scenario 1, the best of {TURNS} turns", ["Metering", "File", "Live stream"], lines
    )
