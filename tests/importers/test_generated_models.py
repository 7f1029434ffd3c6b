"""Whatever `gts check` accepts, `gts init` and `gts run` end with a plan or a message."""

import json
import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gridtwostage.cli.main import main
from gridtwostage.io.importers import opendss
from tests.importers.conftest import read_in_this_process
from tests.importers.support import write

pytest.importorskip("opendssdirect")

NAMES = [
    "a",
    "Öd",
    "ÉTÉ",
    "Привет",
    "İı",
    "変電所",
    "01",
    "1e3",
    "no",
    "null",
    "<<",
    "a-b",
    "#x",
    "a:b",
    "%d",
]
OHMS = st.sampled_from([0.5, 2.0, 0.0, 1e-4, 1e-8, 1e-12, 1e-90])
LINE = st.tuples(
    st.integers(0, 3),  # how far back its parent is
    OHMS,
    OHMS | st.just(-0.3),
    st.sampled_from([300.0, 0.0, 1e-9, -200.0, 2500.0]),  # kW
    st.sampled_from([0.0, 1e-6, 0.35, 50.0]),  # MVA, 0 for no rating
)
LINES = st.lists(LINE, min_size=1, max_size=5)
BUSES = st.permutations(NAMES)


def numbered(lines):
    return [(max(n - 1 - back, 0), n, *rest) for n, (back, *rest) in enumerate(lines, 1)]


def native(lines, names):
    feeder = {"base_kv": 11, "substation": names[0], "lines": [], "loads": []}
    for start, end, r, x, kw, mva in numbered(lines):
        ends = {"from": names[start], "to": names[end]}
        feeder["lines"].append(ends | {"r_ohm": r, "x_ohm": x, "limit_mva": mva or None})
        feeder["loads"].append({"bus": names[end], "p_mw": kw / 1e3, "q_mvar": kw / 4e3})
    return "feeder.yaml", json.dumps(feeder, ensure_ascii=False)


def matpower(lines, names):
    buses, branches = ["1 3 0 0 0 0 1 1 0 11 1 1.1 0.9"], []
    for start, end, r, x, kw, mva in numbered(lines):
        buses.append(f"{end + 1} 1 {kw / 1e3} {kw / 4e3} 0 0 1 1 0 11 1 1.1 0.9")
        r_pu = r / 121 or -1e-18  # as another program's round-off leaves it
        branches.append(f"{start + 1} {end + 1} {r_pu} {x / 121} 0 {mva} 0 0 0 0 1 -360 360")
    tables = f"mpc.bus = [{';'.join(buses)}];\nmpc.branch = [{';'.join(branches)}];\n"
    return "case.m", f"mpc.baseMVA = 1;\nmpc.gen = [1 0 0 9 -9 1 1 1 9 0];\n{tables}"


def dss(lines, names):
    script = [f"new circuit.c basekv=11 bus1={names[0]} mvasc3=1e5 mvasc1=1e5"]
    for start, end, r, x, kw, mva in numbered(lines):
        name, ends = names[end], f"bus1={names[start]} bus2={names[end]}"
        line = f"line.{name} {ends} r1={r} x1={x} r0={r} x0={x} normamps={52.5 * mva}"
        script.append(f"new {line}" if end % 2 else f"new reactor.{name} {ends} r={r} x={x}")
        script.append(f"new load.{name} bus1={name} kv=11 kw={kw} kvar={kw / 4}")
    return "model.dss", "\n".join([*script, f"new pvsystem.{name} bus1={name} kv=11 pmpp=200 kva=200"])


def gts(*words):
    """The exit code. A traceback is raised."""
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code in (0, 3) or "error: " in result.stderr
    return result.exit_code


def plan(name, text, model, metered=False):
    """The exit code of the first command that fails, or of `run`."""
    with TemporaryDirectory() as folder:
        path, scenario = write(Path(folder), name, text), Path(folder, "configs", "scenario.yaml")
        if code := gts("check", path):
            return "check", code
        if code := gts("init", folder, "--feeder", path):
            return "init", code
        starter = scenario.read_text(encoding="utf-8")
        if model != "ac":  # with the starter's example units
            starter = re.sub(r"(?m)^# (pv:|diesel:|  -)", r"\1", starter)
        if model != "ac" or not metered:  # its margins take most of a short run's time
            starter = re.sub(r"(?m)^metering:\n(  .*\n)+", "", starter)
        scenario.write_text(starter, encoding="utf-8")
        short = ("--iterations", 16, "--eval-samples", 16, "--jobs", 1)
        return "run", gts("run", "ada", scenario, "--model", model, *short, "--out", Path(folder, "r.h5"))


@settings(max_examples=12)
@given(st.sampled_from([native, matpower, dss]), LINES, BUSES, st.sampled_from(["ac", "socp", "ldf", "ac3"]))
@example(native, [(0, 0.0, 0.0, 0.0, 0.0)], NAMES, "ac")
@example(matpower, [(0, 0.0, 0.5, 300.0, 0.0)], NAMES, "socp")
def test_what_check_accepts_gets_a_plan(writer, lines, names, model):
    with patch.object(opendss, "run_in_child", read_in_this_process):
        command, code = plan(*writer(lines, names), model, metered=len(lines) == 1)
    assert (command, code) in [("run", 0), ("run", 3), ("check", 1), ("check", 2)]


@settings(max_examples=2)
@given(BUSES, st.sampled_from(["C", "tr_TR.UTF-8", "de_DE.ISO-8859-1"]))
@pytest.mark.thorough
def test_odd_names_get_a_plan_in_any_locale(names, locale):
    with patch.dict(os.environ, LC_ALL=locale):
        assert plan(*dss([(0, 0.5, 0.5, 20.0, 0.0)] * (len(names) - 1), names), "ac") == ("run", 0)
