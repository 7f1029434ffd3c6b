"""One three-phase power flow beside OpenDSS's and power-grid-model's: python -m benchmarks.flows."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import opendssdirect

from benchmarks.common import DATA, duration, hardware, seconds, table
from benchmarks.feeders import generated_feeder
from gridtwostage.arrays import Floats
from gridtwostage.grid.nodal.feeder import NodalFeeder
from gridtwostage.grid.nodal.powerflow import solve_nodal
from gridtwostage.grid.views import with_phases
from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.problem.samples import Samples

MODELS = DATA / "opendss"
FILES = {
    "IEEE 9500": MODELS / "ieee9500" / "Master-unbal-initial-config.dss",
    "IEEE 8500": MODELS / "ieee8500" / "Master-unbal.dss",
}
# OpenDSS's default. It does not settle on IEEE 9500 much below that.
TOLERANCE_PU, ROWS, TURNS = 1e-4, 32, 4
# The generated network: its buses, their kV, the lines' Z₀ / Z₁, and the source's MVA and X / R.
BUSES, KV, ZERO_SEQUENCE, SOURCE_MVA, SOURCE_X_PER_R = 3000, 12.0, 3.0, 1000.0, 10.0


def opendss_clock(file: Path, feeder: NodalFeeder) -> Callable[[Samples], float]:
    """It gives the seconds for each row's power flow from the last, with the controls off.

    Setting the loads is not timed.
    """
    dss, column = opendssdirect.NewContext(), {load: n for n, load in enumerate(feeder.loads.names)}
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    for command in (f'redirect "{file}"', "solve", "set controlmode=off maxiterations=200"):
        dss.Text.Command(command)
    dss.Solution.Convergence(TOLERANCE_PU)

    def clock(samples: Samples) -> float:
        spent = 0.0
        for p, q in zip(samples.load_mw, samples.load_mvar, strict=True):
            for load in dss.Loads:
                if (n := column.get(load.Name().lower())) is not None:
                    load.kW(1e3 * p[n])
                    load.kvar(1e3 * q[n])
            began = time.perf_counter()
            dss.Solution.Solve()
            spent += time.perf_counter() - began
            assert dss.Solution.Converged()
        return spent / len(samples)

    return clock


def our_voltages(feeder: NodalFeeder, samples: Samples) -> Floats:
    rows = np.full(ROWS, feeder.source_pu**2), np.ones(ROWS), np.zeros((ROWS, 0))
    return solve_nodal(feeder, (), (samples.load_mw, samples.load_mvar), *rows, TOLERANCE_PU)[0]


def write_network(file: Path) -> None:
    """Three-phase lines, and at each bus one load of constant power on one phase."""
    tree = generated_feeder(BUSES)
    lines = [
        f"new circuit.generated bus1=b0 basekv={KV} pu=1 mvasc3={SOURCE_MVA} mvasc1={SOURCE_MVA}"
        f" x1r1={SOURCE_X_PER_R} x0r0={SOURCE_X_PER_R}"
    ]
    for n in range(1, BUSES):
        r, x = KV**2 * tree.r_pu[n], KV**2 * tree.x_pu[n]
        lines += [
            f"new line.l{n} bus1=b{tree.parent[n]} bus2=b{n} r1={r} x1={x} r0={ZERO_SEQUENCE * r}"
            f" x0={ZERO_SEQUENCE * x} c1=0 c0=0 length=1",
            f"new load.d{n} bus1=b{n}.{1 + n % 3} phases=1 kv={KV / 3**0.5} kw={1e3 * tree.load_mw[n]}"
            f" kvar={1e3 * tree.load_mvar[n]} vminpu=0.6 vmaxpu=1.4",
        ]
    file.write_text("\n".join([*lines, f"set voltagebases=[{KV}]", "calcvoltagebases", ""]))


def grid_model_flow(feeder: NodalFeeder, samples: Samples) -> Callable[[str], Floats]:
    """The same network in power-grid-model. The call takes a method, and gives pu by row, bus and phase."""
    from power_grid_model import PowerGridModel, initialize_array

    def entries(kind: str, shape: object, data: str = "input", **fields: object) -> np.ndarray:
        array = initialize_array(data, kind, shape)
        for name, values in fields.items():
            array[name] = values
        return array

    tree, far, bus = (
        generated_feeder(BUSES),
        np.arange(1, BUSES),
        [int(name[1:]) for name in feeder.loads.names],
    )
    r, x, on_phase = KV**2 * tree.r_pu[far], KV**2 * tree.x_pu[far], 1e6 * np.eye(3)[np.mod(bus, 3)]
    impedances = {"r1": r, "x1": x, "r0": ZERO_SEQUENCE * r, "x0": ZERO_SEQUENCE * x}
    ends = {"from_node": tree.parent[far], "to_node": far, "from_status": 1, "to_status": 1}
    source = {"u_ref": 1, "sk": 1e6 * SOURCE_MVA, "rx_ratio": 1 / SOURCE_X_PER_R, "z01_ratio": 1}
    loads, idle = 2 * BUSES + far, {"p_specified": 0, "q_specified": 0}
    model = PowerGridModel(
        {
            "node": entries("node", BUSES, id=np.arange(BUSES), u_rated=1e3 * KV),
            "source": entries("source", 1, id=BUSES, node=0, status=1, **source),
            "line": entries(
                "line", len(far), id=BUSES + far, c1=0, c0=0, tan1=0, tan0=0, **ends, **impedances
            ),
            "asym_load": entries("asym_load", len(far), id=loads, node=bus, status=1, type=0, **idle),
        }
    )
    p, q = (each[:, :, None] * on_phase for each in (samples.load_mw, samples.load_mvar))
    batch = {"asym_load": entries("asym_load", p.shape[:2], "update", id=loads, p_specified=p, q_specified=q)}
    return lambda method: model.calculate_power_flow(
        symmetric=False,
        error_tolerance=TOLERANCE_PU,
        calculation_method=method,
        update_data=batch,
        output_component_types={"node": ["u_pu"]},
    )["node"]["u_pu"]


def row(name: str, file: Path, *, with_grid_model: bool = False) -> list[str]:
    feeder, rng = with_phases(read_feeder(file)), np.random.default_rng(0)
    loads = (each * rng.normal(1, 0.2, (ROWS, len(each))) for each in (feeder.load_mw, feeder.load_mvar))
    samples, opendss = Samples(np.zeros((ROWS, 0)), *loads), opendss_clock(file, feeder)
    clocks = [lambda: seconds(lambda: our_voltages(feeder, samples)) / ROWS, lambda: opendss(samples)]
    if with_grid_model:
        flow, places = grid_model_flow(feeder, samples), feeder.terminals
        bus = np.array([int(name[1:]) for name in feeder.buses[1:]])[places.bus[places.bus > 0] - 1]
        theirs = flow("newton_raphson")[:, bus, places.phase[places.bus > 0] - 1]
        error = np.abs(np.sqrt(our_voltages(feeder, samples))[:, places.bus > 0] - theirs).max()
        assert error < TOLERANCE_PU, f"the networks differ by {error} pu"
        methods = "iterative_current", "newton_raphson"
        clocks.append(lambda: min(seconds(lambda each=each: flow(each)) for each in methods) / ROWS)
    ours, *others = np.min([[clock() for clock in clocks] for _ in range(TURNS)], axis=0)
    cells = [f"{duration(each)} ({each / ours:.1f})" for each in others]
    return [name, f"{len(feeder.nodes.bus):,}", duration(ours), *cells, ""][:5]


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        write_network(generated := Path(folder, "generated.dss"))
        rows = [row("Generated", generated, with_grid_model=True)]
    rows += [row(*each) for each in FILES.items() if MODELS.is_dir()]
    header = ["Feeder", "Nodes", "gts", "OpenDSS (times ours)", "power-grid-model (times ours)"]
    table(f"One power flow, the best of {TURNS} turns", header, rows)
