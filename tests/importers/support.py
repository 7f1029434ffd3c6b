import csv

import numpy as np
import pytest

from gridtwostage.errors import InputError
from gridtwostage.grid.flow import nominal_flow
from gridtwostage.io.importers import import_feeder
from tests.conftest import ROOT

with open(ROOT / "tests" / "data" / "power_flow_truth.csv", newline="") as stream:
    TRUTH = {row["case"]: row for row in csv.DictReader(stream)}

# Four buses on 10 MVA and 12.5 kV. Tests append statements to it.
SMALL_CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0   0   0 0 1 1 0 12.5 1 1.1 0.9;
  2 1 0.5 0.2 0 0 1 1 0 12.5 1 1.1 0.9;
  3 1 0.8 0.3 0 0 1 1 0 12.5 1 1.1 0.9;
  7 1 0.4 0.1 0 0 1 1 0 12.5 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1.02 10 1 10 0];
mpc.branch = [
  1 2 0.02 0.04 0 0 0 0 0 0 1 -360 360;
  2 3 0.05 0.06 0 0 0 0 0 0 1 -360 360;
  7 2 0.07 0.03 0 0 0 0 0 0 1 -360 360;
];
"""


def write(folder, name, text):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def voltages(feeder):
    return dict(zip(feeder.buses, nominal_flow(feeder).require_convergence().voltage_pu[0], strict=False))


def losses_kw(feeder):
    return 1e3 * nominal_flow(feeder).losses_mw[0]


def refusal(path, substation=None):
    with pytest.raises(InputError) as caught:
        import_feeder(path, substation)
    assert caught.value.file and caught.value.fix
    return str(caught.value)


def noted(feeder, *words):
    return any(all(word in note for word in words) for note in feeder.notes)


def assert_matches_truth(path, case, sources):
    row, trees = TRUTH[case], [import_feeder(path, source) for source in sources]
    voltage = {bus: value for tree in trees for bus, value in voltages(tree).items()}
    assert len(trees) == int(row["sources"])
    assert sum(map(len, trees)) == int(row["buses"])
    for load in ("load_mw", "load_mvar"):
        assert sum(np.sum(getattr(tree, load)) for tree in trees) == pytest.approx(float(row[load]), abs=1e-6)
    assert min(voltage.values()) == pytest.approx(float(row["vmin_pu"]), abs=1e-6)
    assert voltage[row["vmin_bus"]] == pytest.approx(float(row["vmin_pu"]), abs=1e-6)
    assert sum(map(losses_kw, trees)) == pytest.approx(float(row["losses_kw"]), abs=1e-4)
