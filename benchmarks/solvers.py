"""Every solver on the same slots, with accuracy beside time, and ADA against the extensive form."""

import logging
import time
from dataclasses import replace

import daqp
import numpy as np
import pandapower as pp

import gridtwostage as gts
from benchmarks.common import duration, hardware, iteration_seconds, seconds, shipped, table
from gridtwostage.arrays import Floats
from gridtwostage.fast.policy import dispatch_with
from gridtwostage.fast.slot import LOOSE
from gridtwostage.fast.solvers.osqp_solver import OsqpSolver
from gridtwostage.fast.stage import FastStage
from gridtwostage.problem.plan import Plan
from gridtwostage.problem.samples import Samples
from gridtwostage.slow.extensive import solve_extensive
from gridtwostage.uncertainty.samplers import training_sampler


class DaqpSolver(OsqpSolver):
    """The sequence of QPs on DAQP, with a clock around the library's call alone."""

    seconds = 0.0

    def solve_qp(self, hessian: Floats, cost: Floats, matrix: Floats, bound: Floats) -> tuple | None:
        hessian = hessian + 1e-7 * np.eye(len(cost))
        lower, sense = np.full(len(bound), -1e30), np.zeros(len(bound), np.intc)
        began = time.perf_counter()
        move, _, flag, info = daqp.solve(hessian, cost, matrix, bound, lower, sense, primal_tol=1e-9)
        self.seconds += time.perf_counter() - began
        return (move, info["lam"]) if flag > 0 else None


def daqp_seconds(plan: Plan, rows: Samples, band: int) -> tuple[float, int]:
    """Per slot, and the slots that it did not settle."""
    stage = FastStage(plan.scenario, plan.model, "auto")
    solver = DaqpSolver(stage.work)
    request = stage.request(plan.z, plan.voltage_price, rows)
    unsettled = sum(solver(request, row, stage.answers, band) is not None for row in range(len(rows)))
    return solver.seconds / len(rows), unsettled


def compare_solvers() -> None:
    lines, per_iteration = [], {}
    for model in ("ldf", "ac"):
        plan = gts.make_plan(shipped("scenario1", model), "ada")
        rows = training_sampler(plan.scenario).draw(np.random.default_rng(0), 200)
        reference = gts.dispatch(plan, rows, solver="ecos").cost_per_hour
        for solver in ("ecos", "clarabel", "osqp", "auto"):
            stage = FastStage(plan.scenario, model, solver)
            errors = dispatch_with(stage, plan, rows).cost_per_hour - reference
            count = 8192 if solver == "auto" else 128 if model == "ldf" else 32
            per_iteration[model, solver] = each = iteration_seconds(plan, solver, count)
            speed = f"{per_iteration[model, 'ecos'] / each:.3g}"
            accuracy = [f"{abs(errors.mean()):.0e}", f"{np.abs(errors).max():.0e}"]
            lines.append([model, solver, duration(each), speed, *accuracy, str(stage.handed_over.total())])
        each, unsettled = daqp_seconds(plan, rows, LOOSE)
        lines.append([model, "DAQP, its calls alone", duration(each), "", "", "", str(unsettled)])
    header = [
        "Model",
        "Solver",
        "Iteration",
        "Times ECOS",
        "Mean cost error, $/h",
        "Worst slot, $/h",
        "Passed on",
    ]
    table("One ADA iteration on scenario 1", header, lines)
    print(f"\nac over ldf: {per_iteration['ac', 'auto'] / per_iteration['ldf', 'auto']:.1f}")


def compare_with_pandapower() -> None:
    """Its OPF has no voltage prices, rims or cones, so the slots are ones where those play no part."""
    logging.disable(logging.WARNING)
    scenario = shipped("scenario1", "ac")
    feeder = replace(scenario.feeder, limit_mva=np.full(len(scenario.feeder), np.inf))
    trained = gts.make_plan(scenario, "pda")
    plan = replace(trained, scenario=replace(scenario, feeder=feeder), scheme="deterministic")
    rows = training_sampler(scenario).draw(np.random.default_rng(0), 40)
    rows = rows[np.array(gts.dispatch(plan, rows).status) == "ok"][:20]
    stage = FastStage(plan.scenario, "ac", "auto")
    ours = dispatch_with(stage, plan, rows)

    net, band, lines = pp.create_empty_network(), scenario.voltage.tight, np.arange(1, len(feeder))
    buses = pp.create_buses(net, len(feeder), 1.0, min_vm_pu=band.low_pu, max_vm_pu=band.high_pu)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, plan.substation_voltage_pu), "ext_grid", 1.0)
    pp.create_lines_from_parameters(
        net, feeder.parent[1:], lines, 1.0, feeder.r_pu[1:], feeder.x_pu[1:], 0.0, 1e3
    )
    pp.create_loads(net, buses, 0.0)
    pp.create_sgens(net, scenario.pv_buses, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.0)
    diesel = np.bincount(scenario.slow.buses, list(plan.diesel_mw.values()), len(feeder))
    times, errors = [], []
    for row in range(len(rows)):
        net.load["p_mw"], net.load["q_mvar"] = rows.load_mw[row] - diesel, rows.load_mvar[row]
        room = rows.solar_mw[row] * [unit.q_per_p for unit in scenario.pv]
        net.sgen["max_p_mw"], net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = rows.solar_mw[row], -room, room
        times.append(seconds(lambda: pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)))
        errors.append((net.res_ext_grid.p_mw[0] - ours.import_mw[row]) * ours.summary.price[row])
    each = seconds(lambda: dispatch_with(stage, plan, rows), 20) / len(rows)
    theirs = float(np.median(times))
    line = [duration(theirs), duration(each), f"{theirs / each:,.0f}", f"{np.abs(errors).max():.0e}"]
    header = ["pandapower's AC OPF", "auto on ac", "Ratio", "Worst cost difference, $/h"]
    table(f"One tight-band slot, over {len(rows)} slots of scenario 1", header, [line])


def compare_with_extensive_form() -> None:
    """Quality is the Lagrangian at the best multipliers on common samples, above that of a long run."""
    scenario = shipped("scenario1")
    sampler = training_sampler(scenario)
    best = gts.make_plan(gts.override(scenario, iterations=2**18), "ada")
    rows = sampler.draw_balanced(np.random.default_rng(1), 20000)

    def quality(plan: Plan) -> tuple[float, float]:
        found = gts.dispatch(plan, rows)
        value = found.cost_per_hour.mean() + found.v_squared.mean(axis=0) @ (
            best.upper_multipliers - best.lower_multipliers
        )
        return value, max(np.abs(found.voltage_pu[:, 1:].mean(axis=0) - 1).max() - 0.02, 0)

    def extensive(size: int, seed: int) -> Plan:
        found = solve_extensive(scenario, sampler.draw(np.random.default_rng(seed), size), "ldf")
        return Plan(scenario, "ada", "ldf", found.z, found.lower_multipliers, found.upper_multipliers)

    def ada(size: int | None, seed: int) -> Plan:
        return gts.make_plan(gts.override(scenario, iterations=size, seed=seed), "ada")

    lines, floor = [], quality(best)[0]
    methods = [(f"Extensive form, {n} rows", extensive, n) for n in (50, 200, 400)]
    methods += [(f"ADA, {n:,} iterations", ada, n) for n in (500, 4000)] + [("ADA, default", ada, None)]
    for name, method, size in methods:
        began, plans = time.perf_counter(), [method(size, seed) for seed in (11, 12, 13)]
        spent, (value, outside) = (
            (time.perf_counter() - began) / 3,
            np.mean([quality(p) for p in plans], axis=0),
        )
        lines.append([name, duration(spent), f"{value - floor:.4f}", f"{outside:.5f}"])
    header = ["Method", "Time", "Above the best, $/h", "Mean voltage outside the band, pu"]
    table("Time to a plan on scenario 1, mean of three seeds", header, lines)


if __name__ == "__main__":
    print(hardware())
    compare_solvers()
    compare_with_pandapower()
    compare_with_extensive_form()
