import csv

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridtwostage.io.scenario.feeder import read_feeder
from tests.conftest import ROOT
from tests.inputs.helpers import FORMAT1, edit, refused, save

LINES = "from,to,r_ohm,x_ohm,limit_mva\nsub,01,0.5,1.0,4\nno,01,1.5,0.75,\n01,Süd,2.0,1e-3,\n"
LOADS = "Bus;P (kW);Q (kvar);Owner\n01;100;50;a\nno;300;60;b\nSüd;599,5;240;c\nSüd;0,5;;d\n"


def with_csv(folder, lines=LINES, loads=LOADS):
    save(folder / "lines.csv", lines)
    save(folder / "loads.csv", loads)
    text = "base_kv: 10\nsubstation: sub\nlines: lines.csv\nloads: loads.csv\n"
    return read_feeder(save(folder / "f.yaml", text))


def assert_is_the_small_feeder(feeder):
    assert feeder.buses == ("sub", "01", "no", "Süd")
    assert feeder.parent.tolist() == [-1, 0, 1, 1]
    assert feeder.r_pu == pytest.approx([0, 0.005, 0.015, 0.02])
    assert feeder.x_pu == pytest.approx([0, 0.01, 0.0075, 1e-5])
    assert feeder.limit_mva.tolist() == [np.inf, 4, np.inf, np.inf]
    assert feeder.load_mw == pytest.approx([0, 0.1, 0.3, 0.6])
    assert feeder.load_mvar == pytest.approx([0, 0.05, 0.06, 0.24])


def test_format_version_1_opens():
    feeder = read_feeder(FORMAT1 / "feeder.yaml")
    assert_is_the_small_feeder(feeder)
    assert feeder.source_pu == 1.02


@pytest.mark.parametrize(
    "lines",
    [
        LINES,
        ("Line list;;\r\n\r\n" + LINES.replace(",", ";").replace(".", ",").replace("from", "FROM")).encode(
            "cp1252"
        ),
        LINES.replace(",", "\t").encode("utf-16"),
    ],
)
def test_lists_in_csv(tmp_path, lines):
    feeder = with_csv(tmp_path, lines)
    assert_is_the_small_feeder(feeder)
    assert "'Owner'" in feeder.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("limit_mva", "limit_mwa", ["line 1", "'limit_mva'"]),
        ("x_ohm", "length", ["x_ohm is missing"]),
        ("1.5", "-1.5", ["line 3", "r_ohm", "at least 0"]),
        ("1.5", "NaN", ["line 3", "r_ohm"]),
        ("1.5", "high", ["line 3, column 'r_ohm'"]),
        ("0.5,1.0", "0,5,1,0", ["line 2", "decimal commas"]),
    ],
)
def test_bad_csv_lists(tmp_path, old, new, words):
    with refused("lines.csv", *words):
        with_csv(tmp_path, LINES.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("r_ohm: 0.5", "r0_ohm: 1, r_ohm: 0.5", ["line 7", "x0_ohm"]),
        ("r_ohm: 0.5", "phases: [1], r_ohm: 0.5", ["no line brings phase 2, 3"]),
        ("loads:", "regulators: [{name: r, from: no, to: Süd}]\nloads:", ["no line joins"]),
        ("loads:", "  - {from: far, to: away, r_ohm: 1, x_ohm: 1}\nloads:", ["island", "far, away"]),
        ("from: no", "from: 01", ["line 8", "to itself"]),
        ("bus: 01", "bus: 1", ["line 11", "unknown bus '1'", "'01'"]),
        ("substation: sub", "substation: SUB", ["line 4", "'sub'"]),
        ("base_kv: 10", "base_kv: 0", ["above 0"]),
        ("r_ohm: 0.5", "r_ohm: 0,5", ["line 7", "decimal point"]),
        ("r_ohm: 0.5", "r_ohms: 0.5", ["'r_ohm'"]),
        ("format_version: 1", "format_version: 99", ["Upgrade"]),
    ],
)
def test_bad_feeders(folder, old, new, words):
    with refused("feeder.yaml", *words):
        read_feeder(edit(folder / "feeder.yaml", old, new))


def test_names_keep_their_spelling(tmp_path):
    names = ["01", "1", "no", "1.10", "1.1", "1e3", "0x1F", "1_000", "12:30", "2024-01-01", "null"]
    lines = "".join(f"- from: 0\n  to: {name}\n  r_ohm: 1\n  x_ohm: 1\n" for name in names)
    text = f"base_kv: 1\nsubstation: 0\nlines:\n{lines}".replace("null", "'null'")
    assert read_feeder(save(tmp_path / "f.yaml", text)).buses == ("0", *names)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data(), size=st.integers(2, 12))
def test_lines_may_come_in_any_order_and_direction(tmp_path, data, size):
    parents = {n: data.draw(st.integers(0, n - 1)) for n in range(1, size)}
    lines = [
        dict(zip(("from", "to"), data.draw(st.permutations([n, parents[n]])), strict=True), r_ohm=n, x_ohm=0)
        for n in data.draw(st.permutations(list(parents)))
    ]
    text = yaml.safe_dump({"base_kv": 2, "substation": 0, "lines": lines})
    feeder = read_feeder(save(tmp_path / "f.yaml", text))
    for n, parent in parents.items():
        at = feeder.index[str(n)]
        assert (feeder.buses[feeder.parent[at]], feeder.r_pu[at]) == (str(parent), n / 4)


@pytest.mark.parametrize(("name", "base_kv"), [("sce56", 12), ("ieee123", 4.16)])
def test_shipped_feeders_match_their_tables(shared_data, name, base_kv):
    feeder = read_feeder(ROOT / "feeders" / f"{name}.yaml")
    rows = list(csv.DictReader((shared_data / f"{name}.csv").read_text().splitlines()))
    assert len(feeder) == len(rows) + 1
    for row in rows:
        n = feeder.index[row.pop("bus")]
        assert feeder.buses[feeder.parent[n]] == row.pop("parent")
        ohms = [feeder.r_pu[n] * base_kv**2, feeder.x_pu[n] * base_kv**2]
        read = [*ohms, feeder.load_mw[n], feeder.load_mvar[n], feeder.capacitor_mvar[n]]
        assert read == pytest.approx([float(cell) for cell in row.values()])
