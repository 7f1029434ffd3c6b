"""The child process's job: build the model in the real engine, solve one snapshot, and read it out."""

from pathlib import Path
from typing import Any

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.io.importers.limits import MAX_BUSES, MAX_DSS_SOLVES
from gridtwostage.io.importers.opendss.circuit import Circuit
from gridtwostage.io.importers.opendss.collapse import refuse_loose_nodes, require_voltage
from gridtwostage.io.importers.opendss.commands import Runner
from gridtwostage.io.importers.opendss.readout import each_enabled, read_circuit
from gridtwostage.messages import list_names

_ITERATIONS = 200
# Tried in turn, down to OpenDSS's default. An unearthed delta section never settles at the finer ones.
_TOLERANCES = (1e-6, 1e-5, 1e-4)
_IMBALANCE_ALLOWED = 0.01  # of the power that passes through, far above what any of these tolerances leaves


def solve_model(path: Path) -> Circuit:
    import opendssdirect as dss

    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    runner = Runner(dss)
    runner.run_file(path)
    if not dss.Basic.NumCircuits():
        raise InputError("the script defines no circuit", "Name the master file, which has `New Circuit`")
    _require_one_frequency(dss)
    notes = _solve(runner)
    circuit = read_circuit(dss)
    _require_balance(circuit)
    circuit.coordinates = runner.coordinates
    circuit.notes += notes + _script_notes(runner)
    return circuit


def _require_one_frequency(dss: Any) -> None:
    """The engine shorts a source that is not at the solution's frequency, and reports no error."""
    solved_hz = dss.Solution.Frequency()
    for name in each_enabled(dss, "vsource"):
        if abs((source_hz := float(dss.Properties.Value("frequency"))) - solved_hz) > 1e-3:
            raise InputError(
                f"the source is at {source_hz:g} Hz and the circuit is solved at {solved_hz:g} Hz, "
                "so it supplies nothing",
                "Put `Set DefaultBaseFrequency` before `New Circuit`, and set no other frequency",
                place=name,
            )


def _solve(runner: Runner) -> list[str]:
    dss, solution = runner.dss, runner.dss.Solution
    runner.send("makebuslist")
    if dss.Circuit.NumBuses() > MAX_BUSES:
        raise InputError(f"the model has over {MAX_BUSES:,} buses", "Save one feeder on its own")
    refuse_loose_nodes(dss)
    solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))
    runner.send("buildy")  # so that each load's admittance is that of its present power
    for tolerance in sorted({*_TOLERANCES, solution.Convergence()}):
        solution.Convergence(tolerance)
        runner.send("solve")
        if not np.isfinite(dss.Circuit.AllBusVMag()).all():
            runner.send("init")  # only then, since a fresh start also moves the regulating generators
        elif solution.Converged():
            break
    else:
        raise InputError(
            "OpenDSS's own power flow does not converge on this model",
            "Check its loads, lengths and voltage ratings in OpenDSS, and that no impedance is zero",
        )
    require_voltage(dss)
    if solution.ControlIterations() >= solution.MaxControlIterations():
        raise InputError(
            "the regulators or capacitor controls never settle in OpenDSS",
            "Widen their bands, or set the taps and add `Set ControlMode=off`",
        )
    if tolerance > _TOLERANCES[-1]:
        return [f"OpenDSS's own power flow settles only to the model's loose tolerance of {tolerance:g} pu."]
    return []


def _require_balance(circuit: Circuit) -> None:
    """Beside an impedance that is lost in rounding, the engine converges to voltages that mean nothing."""
    powers = np.array([element.drawn_mva for element in circuit.elements])
    if (missing := abs(powers.sum())) <= _IMBALANCE_ALLOWED * np.abs(powers).sum():
        return
    stiffest = max(circuit.elements, key=circuit.short_circuit_mva)
    if _IMBALANCE_ALLOWED * missing < np.finfo(float).eps * circuit.short_circuit_mva(stiffest) > 1e-6:
        raise InputError(
            "its impedance is too small for OpenDSS to compute with, and the powers in OpenDSS's "
            "solution do not add up",
            "Give it a larger length or impedance; for a line, `switch=yes` does",
            place=stiffest.name,
        )


def _script_notes(runner: Runner) -> list[str]:
    notes = [f"{sentence}: {list_names(list(items))}." for sentence, items in runner.remarks.items()]
    if runner.solves > MAX_DSS_SOLVES:
        notes.append(
            f"Of {runner.solves:,} Solve commands, the first {MAX_DSS_SOLVES} and a last one are run."
        )
    return notes
