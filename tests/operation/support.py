import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import yaml
from click.testing import CliRunner

from gridtwostage.cli.main import main
from gridtwostage.io.store.cycle import open_plan
from tests.operation.days import write_log

ROOT = Path(__file__).parents[2]
GTS = [sys.executable, "-m", "gridtwostage"]
QUICK = {"iterations": 512, "eval_samples": 128}


def gts(*arguments, stdin=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def write_columns(path, columns, form="%.9g"):
    np.savetxt(path, np.column_stack([*columns.values()]), form, ",", header=",".join(columns), comments="")


def quick_cycle(scenario, state, log, *options):
    return gts(
        "cycle", scenario, "--state", state, "--measurements", log, "--json", "--eval-samples", 64, *options
    )


class Site:
    """Scenario 1 on `ac`, with a log and a state folder."""

    def __init__(self, folder, lines):
        self.folder, self.lines = folder, lines
        self.scenario, self.log, self.state = folder / "site.yaml", folder / "log.csv", folder / "state"
        self.configure()

    def configure(self, **keys):
        base = {"extends": str(ROOT / "configs" / "scenario1.yaml"), "model": "ac", "algorithm": QUICK}
        self.scenario.write_text(yaml.safe_dump(base | keys))

    def grow(self, rows):
        write_log(self.log, self.lines[:rows])

    def arguments(self, *extra):
        return list(
            map(str, ("cycle", self.scenario, "--state", self.state, "--measurements", self.log, *extra))
        )

    def cycle(self, *extra):
        return gts(*self.arguments(*extra))

    def replay(self, *extra):
        return gts("replay", self.scenario, self.log, "--out", self.folder / "day.h5", *extra)

    @property
    def summary(self):
        return json.loads((self.state / "latest.json").read_text())

    @property
    def published(self):
        return {name: (self.state / name).read_bytes() for name in ("latest.json", "latest.h5")}

    @property
    def log_lines(self):
        return (self.state / "cycle.log").read_text().splitlines()

    def plan_ids(self):
        """Of latest.json and latest.h5, each read whole."""
        return self.summary["plan_id"], open_plan(self.state / "latest.h5", sealed=True)[1].plan_id
