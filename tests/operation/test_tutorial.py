"""The tutorial as a new user follows it, and the messages that the troubleshooting page is indexed by."""

import ast
import json
import re
import shlex
import shutil
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from tests.operation.days import wander
from tests.operation.support import ROOT, gts, table


def meter_export(header):
    """Twenty minutes up to now, as a German logger writes them."""
    rng, now = np.random.default_rng(0), datetime.now(ZoneInfo("Europe/Berlin"))
    load, sun = 1200 + 20 * wander(rng, 21, 5), 800 + 30 * wander(rng, 21, 5)
    lines = [
        f"{now - timedelta(minutes=20 - n):%d.%m.%Y %H:%M}:00;"
        + f"{load[n] - sun[n]:.1f};{0.15 * load[n]:.1f};{sun[n]:.1f}".replace(".", ",")
        for n in range(21)
    ]
    return "\n".join([header, *lines, ""])


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "feeders" / "village.yaml", "feeder.yaml")
    page, commands = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), []
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if kind == "csv":
            Path("meters.csv").write_text(meter_export(block.splitlines()[0]))
        elif kind == "yaml":
            with open(block.splitlines()[0].removeprefix("# "), "a") as file:
                file.write(block)
        for line in block.splitlines() if kind in ("sh", "crontab") else ():
            commands.append(shlex.split(line.partition("gts ")[2], comments=True))
            done = gts(*commands[-1])
            assert done.exit_code == (2 if line.endswith("# exits 2") else 0), (line, done.output)
            assert done.exit_code == 0 or "measurements:" in done.stdout
    assert [each[0] for each in commands[-7:]] == [
        "replay",
        "report",
        "cycle",
        "dispatch",
        "cycle",
        "init",
        "replay",
    ]
    assert re.search(r"pda .* kept", done.stdout) and re.search(r"no-control .* MISSED", done.stdout)
    summary = json.loads(Path("state/latest.json").read_text())
    assert (summary["model"], summary["start"], summary["promise_kept"]) == ("ac3", "warm", True)
    assert all(float(row["pv_farm_limit_mw"]) > 0.7 for row in table(Path("setpoints.csv").read_text()))
    assert list(Path("results").rglob("*.html"))


def test_each_message_of_the_troubleshooting_page_is_the_products():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "gridtwostage").rglob("*.py"))
    texts = [node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    messages = re.findall(r"^\| `([^`]+)` \|", page, re.MULTILINE)
    assert len(messages) > 30
    assert [each for each in messages if not any(each in str(text) for text in texts)] == []
