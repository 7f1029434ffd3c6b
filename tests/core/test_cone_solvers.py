"""ECOS where it is missing, and Ctrl-C inside a solver that takes the signal for itself."""

import os
import signal
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.fast.solvers import chain, cone_solvers
from tests.support import reference_rows, shipped, with_algorithm


def test_without_ecos_clarabel_takes_its_place_and_asking_for_ecos_says_why(monkeypatch):
    monkeypatch.setattr(chain, "find_spec", lambda name: None)
    monkeypatch.setattr(
        cone_solvers, "_INACCURACY_OPTIONS", {"clarabel": cone_solvers._INACCURACY_OPTIONS["clarabel"]}
    )
    chain.cone_solvers.cache_clear()
    try:
        scenario = with_algorithm(shipped("scenario1", model="socp"), iterations=8, eval_samples=16)
        result = gts.run(scenario, "ada")
        assert set(result.as_dict()["handed_over"]) == {"clarabel"}
        with pytest.raises(gts.InputError, match=r"no wheel.*--solver clarabel"):
            gts.dispatch(result.plan, reference_rows(scenario), solver="ecos")
    finally:
        chain.cone_solvers.cache_clear()


# Sends SIGINT at a moment when the handler is not Python's: when the solver has put in its own.
_SENDER = """
import os, signal, sys, time
pid, give_up = int(sys.argv[1]), time.time() + 60
print(flush=True)
while time.time() < give_up:
    caught = next(line for line in open(f"/proc/{pid}/status") if line.startswith("SigCgt"))
    if int(caught.split()[1], 16) >> signal.SIGINT - 1 & 1:
        os.kill(pid, signal.SIGINT)
        break
"""


@pytest.mark.skipif(
    sys.platform != "linux" or "ecos" not in chain.cone_solvers(), reason="needs /proc and ECOS"
)
def test_ctrl_c_inside_ecos_is_passed_on(monkeypatch):
    rng, x, passed_on = np.random.default_rng(0), cp.Variable(400), []
    problem = cp.Problem(cp.Minimize(cp.norm(rng.normal(size=(800, 400)) @ x - rng.normal(size=800), 1)))
    monkeypatch.setattr(signal, "raise_signal", passed_on.append)
    earlier = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with subprocess.Popen(
            [sys.executable, "-c", _SENDER, str(os.getpid())], stdout=subprocess.PIPE
        ) as sender:
            sender.stdout.readline()
            cone_solvers.solve_convex(problem, "ecos", 1e-6)
            sender.kill()
        assert passed_on == [signal.SIGINT]
        assert cone_solvers.solve_convex(cp.Problem(cp.Minimize(cp.norm(x - 1))), "ecos", 1e-6) is None
        assert passed_on == [signal.SIGINT]
    finally:
        signal.signal(signal.SIGINT, earlier)
