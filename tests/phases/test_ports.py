"""A port keeps a piece of its law from step to step, and from one power flow to the next."""

import numpy as np
import opendssdirect
import pytest

from gridtwostage.grid.flow import power_flow
from gridtwostage.grid.nodal.laws import ZipShares, make_law, piece_ends, piece_terms
from gridtwostage.grid.views import with_phases
from gridtwostage.io.importers import opendss
from gridtwostage.io.scenario.feeder import read_feeder
from tests.importers.conftest import read_in_this_process

MODELS = ["1", "2", "3", "4 cvrwatts=0.8 cvrvars=3", "5", "8 zipv=[.3 .3 .4 .2 .3 .5 .6]"]
FEEDER = "\n".join(
    [
        "new circuit.laws bus1=top basekv=12.47 pu=1 mvasc3=2000 mvasc1=2000",
        "new line.trunk bus1=top bus2=end r1=1 x1=2 r0=3 x0=6 c1=0 c0=0 length=1",
        *(
            f"new load.l{n} bus1=end.{1 + n % 3} phases=1 kv=7.2 kw={200 + 50 * n} kvar=80 model={model}"
            for n, model in enumerate(MODELS)
        ),
        "set voltagebases=[12.47]\ncalcvoltagebases\n",
    ]
)


def test_the_same_loads_follow_the_voltage_through_every_range_as_in_opendss(tmp_path, monkeypatch):
    (file := tmp_path / "laws.dss").write_text(FEEDER)
    monkeypatch.setattr(opendss, "run_in_child", read_in_this_process)
    feeder, levels = (
        with_phases(read_feeder(file)),
        np.array([1.0, 0.8, 1.15, 0.4, 1.02, 0.7, 0.55, 1.1, 1.0]),
    )
    loads = (np.tile(each, (len(levels), 1)) for each in (feeder.load_mw, feeder.load_mvar))
    ours = power_flow(feeder, *loads, levels).voltage_pu[:, feeder.terminals.bus == feeder.index["end"]]
    dss = opendssdirect.NewContext()
    for level, found in zip(levels, ours, strict=True):
        dss.Text.Commands(
            f"clear\n{FEEDER}vsource.source.pu={level}\nset tolerance=1e-10 maxiterations=500\nsolve"
        )
        dss.Circuit.SetActiveBus("end")
        assert dss.Solution.Converged() and found == pytest.approx(dss.Bus.puVmagAngle()[::2], abs=1e-6), (
            level
        )


def test_a_piece_is_the_law_between_its_ends_in_whatever_order_the_ranges_come():
    rng, shared = np.random.default_rng(0), 0
    for _ in range(200):
        p, q = (ZipShares(*rng.dirichlet([1, 1, 1]), exponent=rng.choice([0, 0, 0.8])) for _ in range(2))
        law = np.array(make_law(p, q, *rng.uniform(0.3, 1.2, 3), rng.choice([0, 0, 0.6])))
        first, second = rng.uniform(0.1, 1.4, 2)
        low, high = piece_ends(law, first)
        assert low < first <= high or low == high
        if low < second <= high:
            assert all(piece_terms(law, part, first) == piece_terms(law, part, second) for part in (0, 1))
            shared += 1
    assert shared > 20
