"""A failure inside a solver must never pass for an answer."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import highspy
import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage import linear
from gridtwostage.compiled import jit, release
from gridtwostage.fast import policy, stage
from gridtwostage.fast.slot import HAND_OVER, LOOSE, Request
from gridtwostage.fast.solvers.native import on_nodes, sequence
from gridtwostage.slow.cutting import CuttingPlanes
from gridtwostage.uncertainty.samplers import training_sampler
from tests.operation.support import GTS, table
from tests.support import DATA, shipped


def mean_slot(scenario):
    fast = stage.FastStage(scenario, scenario.model, "auto", alone=True)
    request = fast.request(
        scenario.slow.idle, np.zeros(len(scenario.feeder)), training_sampler(scenario).mean()
    )
    return fast, request


def raising(work, request: Request, row, answers, band):
    if row == 0:
        raise IndexError("out of bounds")
    return 1


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_exception_behind_a_pointer_is_no_answer():
    fast, request = mean_slot(shipped("scenario1"))
    solve = jit.pointer_to(jit.kernel(raising), int, fast.work, request, 0, fast.answers, 0)
    decide = jit.kernel(policy.decide)
    assert decide(solve, fast.work, request, 0, fast.answers, policy.AVERAGE, 0.0, False) == HAND_OVER
    assert decide(solve, fast.work, request, 1, fast.answers, policy.AVERAGE, 0.0, False) == LOOSE


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as Python, the solver divides by zero aloud
def test_an_adjoint_that_does_not_converge_proves_no_answer(monkeypatch):
    fast, request = mean_slot(gts.load_scenario(DATA / "format3" / "scenario.yaml"))
    solve, solve_adjoint = jit.as_python(sequence.solve_compiled), on_nodes.solve_adjoint
    assert solve(fast.work, request, 0, fast.answers, LOOSE) != HAND_OVER
    monkeypatch.setattr(on_nodes, "solve_adjoint", lambda *given: solve_adjoint(*given) and False)
    fast.work.layout.progress.patience = 1
    assert solve(fast.work, request, 0, fast.answers, LOOSE) == HAND_OVER


def program(**changes):
    """The least of x + 2 y with x + y ≥ 1, both from 0 to 5."""
    rows, bounds = (np.ones(1), np.full(1, np.inf)), (np.zeros(2), np.full(2, 5.0))
    return {"cost": np.array([1.0, 2.0]), "matrix": np.ones((1, 2)), "rows": rows, "bounds": bounds} | changes


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"rows": (np.full(1, 11.0), np.full(1, np.inf))}, "infeasible"),
        ({"bounds": (np.full(2, -np.inf), np.full(2, np.inf))}, "unbounded"),
        ({"cost": np.array([np.nan, 1.0])}, "not finite"),
        ({"matrix": np.array([[1e300, 1.0]])}, "refused the rows"),
        ({"whole": np.array([7])}, "refused the whole unknowns"),
    ],
)
def test_a_linear_program_with_no_optimum_says_why(changes, said):
    assert linear.solve_linear("a test", **program()).x.tolist() == [1, 0]
    with pytest.raises(gts.SolverError, match=said):
        linear.solve_linear("a test", **program(**changes))


def test_highs_has_a_time_limit(monkeypatch):
    rng = np.random.default_rng(0)
    ends, rows = (np.zeros(60), np.ones(60)), (np.full(30, -np.inf), np.full(30, 10.0))
    monkeypatch.setattr(linear, "TIME_LIMIT_SECONDS", 0.0)
    with pytest.raises(gts.SolverError, match="time limit"):
        linear.solve_linear("a test", -rng.random(60), rng.random((30, 60)), rows, ends, np.arange(60))


def test_cutting_planes_do_not_take_a_failed_program_for_convergence(monkeypatch):
    scenario = replace(shipped("scenario1"), model="ac")
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    with pytest.raises(gts.SolverError, match="cutting planes of scenario1: solve error"):
        CuttingPlanes(scenario, training_sampler(scenario).mean()).least_cost(scenario.slow.idle)


def run(*arguments, before="", **environment):
    code = f"{before}\nfrom gridtwostage.cli.main import main\nmain()"
    command = [*([sys.executable, "-c", code] if before else GTS), *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize("version", [2, 3])
def test_without_the_compiler_the_set_points_are_the_same(version, tmp_path):
    folder, rows = DATA / f"format{version}", tmp_path / "rows.csv"
    rows.write_text("".join((folder / "log.csv").read_text().splitlines(keepends=True)[:4]))
    compiled, plain = (run("dispatch", folder / "run.h5", rows, NUMBA_DISABLE_JIT=flag) for flag in "01")
    assert plain.returncode == 0 and "NUMBA_DISABLE_JIT" in plain.stderr and "Warning" not in plain.stderr
    for ours, theirs in zip(table(plain.stdout), table(compiled.stdout), strict=True):
        assert ours["status"] == theirs["status"] != "failed"
        assert float(ours["import_mw"]) == pytest.approx(float(theirs["import_mw"]), abs=1e-4)


def test_without_the_compiler_a_plan_is_made(tmp_path):
    options = "--iterations", 4, "--eval-samples", 4, "--out", tmp_path / "plan.h5", "--json"
    done = run("run", "ada", DATA / "format1" / "scenario.yaml", *options, NUMBA_DISABLE_JIT="1")
    assert json.loads(done.stdout)["evaluation"]["failed_slots"] == 0 and "Warning" not in done.stderr


UNTRIED = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
GONE = "import numba.core.caching as private; del private._SourceFileBackedLocatorMixin"


@pytest.mark.parametrize("before", [UNTRIED, GONE], ids=["untried", "private part gone"])
def test_numbas_own_compiler_and_cache_stand_in(tmp_path, before):
    check = "check", DATA / "format1" / "feeder.yaml", "--json"
    first, second = (run(*check, before=before, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)
    assert json.loads(first.stdout) == json.loads(second.stdout) and list(tmp_path.glob("*/numba-*"))


def test_a_numba_with_no_substitute_says_what_to_install():
    before = "import numba.extending as public; del public.lower_getattr_generic"
    done = run("check", DATA / "format1" / "feeder.yaml", before=before)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert 'pip install --force-reinstall "numba>=0.61,<' in done.stderr


def test_a_kernel_that_an_untried_numba_cannot_compile_says_so_too(monkeypatch):
    monkeypatch.setattr(release, "IS_TRIED", False)
    with pytest.raises(gts.GtsError, match="Install a release that gts was tried on"):
        jit.kernel(lambda x: x.no_such_attribute)(1.0)


@pytest.mark.filterwarnings("ignore:the rows give the loads only as a total")
def test_with_no_pointers_the_loop_runs_in_python(monkeypatch):
    plan = gts.open_result(DATA / "format1" / "run.h5").plan
    expected = gts.dispatch(plan, DATA / "format1" / "log.csv")
    monkeypatch.setattr(jit, "_POINTERS", {})
    monkeypatch.delattr("numba.types.CompileResultWAP")
    assert gts.dispatch(plan, DATA / "format1" / "log.csv").pv_mw == pytest.approx(expected.pv_mw)
