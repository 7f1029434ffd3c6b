"""The paper's section VI, rerun. It prints the figures, and draws the plots into the folder named."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import gridtwostage as gts
from benchmarks.common import duration, hardware, iteration_seconds, shipped, table
from gridtwostage.evaluation.comparison import Comparison
from gridtwostage.evaluation.result import Result
from gridtwostage.evaluation.statistics import paired_difference
from gridtwostage.problem.scenario import StepSizes
from gridtwostage.problem.schemes import PLANNING_SCHEMES, Promise
from gridtwostage.report.build import make_report
from gridtwostage.report.comparison.figures import save_costs
from gridtwostage.report.run import models as models_figure
from gridtwostage.slow.extensive import solve_extensive
from gridtwostage.slow.steps import PUBLISHED_STEPS
from gridtwostage.studies.compare import compare, comparison_jobs
from gridtwostage.studies.workers.batch import JobRunner
from gridtwostage.uncertainty.samplers import training_sampler

NAMES = [f"scenario{number}" for number in range(1, 6)]
IEEE123_STEPS = StepSizes(substation=1e-4, block=2e-2, diesel=1e-3, voltage_multiplier=400.0)


def binding(result: Result) -> str:
    return "; ".join(f"{side} {', '.join(sorted(buses, key=int))}" for side, buses in result.binding.items())


def schemes(folder: Path) -> Comparison:
    found = compare(
        comparison_jobs([shipped(name) for name in NAMES], PLANNING_SCHEMES, None),
        folder / "compare.h5",
        JobRunner(),
    )
    make_report(folder / "compare.h5")
    save_costs(found, folder / "costs.png")
    lines = []
    for name in NAMES:
        ada, *others = (cell.result for cell in found.cells_of(name))
        lines.append([name[-1], f"{ada.evaluation.on_model.cost_per_hour:.2f}"])
        for result in others:
            stats = result.evaluation.on_model
            cell = "{:+.2f} ± {:.2f}".format(*paired_difference(stats, ada.evaluation.on_model))
            cell += "" if result.plan.promise is Promise.AVERAGE else f", {stats.tight_violation_rate:.1%}"
            lines[-1].append(cell + ("" if result.verdict.kept else " ✗"))
    table(
        "Cost in $/h, its difference from ADA, and slots outside the tight band",
        ["Scenario", *PLANNING_SCHEMES],
        lines,
    )
    return found


def buses(folder: Path, found: Comparison) -> None:
    scenario, (ada, pda, *_) = shipped("scenario1"), (cell.result for cell in found.cells_of("scenario1"))
    feeder = scenario.feeder
    unity = replace(
        feeder, load_mw=np.hypot(feeder.load_mw, feeder.load_mvar), load_mvar=0 * feeder.load_mvar
    )
    print(f"\nADA binds {binding(ada)}")
    print(f"At unity power factor it binds {binding(gts.run(replace(scenario, feeder=unity), 'ada'))}")
    stats = pda.evaluation.on_model.buses
    for side, rates in (("under", stats.undervoltage_rate), ("over", stats.overvoltage_rate)):
        print(
            f"PDA {side}-voltage:",
            {feeder.buses[n]: f"{rates[n]:.1%}" for n in np.flatnonzero(rates >= 0.001)},
        )
    for result in (ada, pda):
        stats, n = result.evaluation.on_model.buses, feeder.index["15"]
        print(
            f"{result.plan.scheme}: bus 15 has mean {stats.mean_pu[n]:.4f} pu,",
            f"is below in {stats.undervoltage_rate[n]:.1%}",
        )
    for scheme in ("ada", "pda"):
        result = gts.run(shipped("ieee123"), scheme, out=folder / f"ieee123-{scheme}.h5")
        make_report(folder / f"ieee123-{scheme}.h5")
        print(f"IEEE 123 {scheme}: {result.training.iterations} iterations, kept {result.verdict.kept}")


def convergence() -> None:
    lines, each = [], {}
    for name, steps, iterations in (("scenario1", PUBLISHED_STEPS, 5000), ("ieee123", IEEE123_STEPS, 10000)):
        scenario = shipped(name)
        best, band = gts.run(scenario, "ada"), scenario.voltage.tight
        given = replace(
            scenario, algorithm=replace(scenario.algorithm, iterations=iterations, step_sizes=steps)
        )
        for start, flat in (("mean-value", False), ("flat", True)):
            stats = gts.run(given, "ada", as_published=flat).evaluation.on_model
            outside = max(band.low_pu - stats.min_mean_voltage_pu, stats.max_mean_voltage_pu - band.high_pu)
            gap = paired_difference(stats, best.evaluation.on_model)[0]
            lines.append([name, f"{iterations:,}", start, f"{gap:+.2f}", f"{outside:.4f}"])
        for scheme, plan in (("ada", best.plan), ("pda", gts.make_plan(scenario, "pda"))):
            each[name, scheme] = [iteration_seconds(plan, *way) for way in (("ecos", 64), ("auto", 4096))]
    table(
        "ADA with the paper's steps",
        ["Feeder", "Iterations", "Start", "Above default, $/h", "Mean outside, pu"],
        lines,
    )
    for label, key in (("PDA over ADA", ("scenario1", "pda")), ("IEEE 123 over SCE 56", ("ieee123", "ada"))):
        print(
            "\n{}, one iteration: {:.2f} on ECOS, {:.2f} on auto".format(
                label, *np.divide(each[key], each["scenario1", "ada"])
            )
        )


def probabilistic(folder: Path, found: Comparison) -> None:
    lines = []
    for name in NAMES:
        on_ldf, on_ac = found.cells_of(name)[1].result, gts.run(shipped(name, "ac"), "pda")
        printed = gts.run(gts.override(shipped(name), iterations=5000), "pda", as_published=True)
        hybrid = gts.run(shipped(name), "pda", fast_model="ac")
        cells = [printed.evaluation.on_model, on_ldf.evaluation.on_model, on_ldf.evaluation.ac_check]
        cells += [hybrid.evaluation.ac_check, on_ac.evaluation.ac_check]
        lines.append([name[-1], *(f"{stats.tight_violation_rate:.1%}" for stats in cells)])
        lines[-1].append(
            f"{paired_difference(hybrid.evaluation.ac_check, on_ac.evaluation.ac_check)[0]:+.2f}"
        )
        if name == "scenario1":
            on_socp = gts.run(gts.override(shipped(name, "socp"), iterations=4096), "pda")
            models_figure.draw({"ldf": on_ldf, "socp": on_socp, "ac": on_ac}, folder / "models.png")
            evaluation = on_socp.evaluation
            print(
                f"\nPDA on socp: inexact in {evaluation.inexact_rate:.1%},",
                f"by up to {evaluation.max_voltage_error_pu:.4f} pu;",
            )
            print(
                f"outside {evaluation.on_model.tight_violation_rate:.1%},",
                f"on AC {evaluation.ac_check.tight_violation_rate:.1%}",
            )
    header = [
        "Scenario",
        "As printed, on ldf",
        "Repaired, on ldf",
        "That plan on AC",
        "`--fast-model ac`",
        "`--model ac`",
    ]
    table("PDA's slots outside the tight band", [*header, "Hybrid's extra cost, $/h"], lines)


def ldf_against_socp() -> None:
    lines = []
    for name in NAMES:
        scenario = shipped(name)
        rows = training_sampler(scenario).draw_balanced(np.random.default_rng(0), 100)
        ldf, socp = (solve_extensive(scenario, rows, model).cost_per_hour for model in ("ldf", "socp"))
        plan = gts.make_plan(scenario, "ada")
        # In turns, so that a slow spell of the machine falls on both.
        turns = [
            [iteration_seconds(replace(plan, model=m), "ecos", 64, 1) for m in ("ldf", "socp")]
            for _ in range(4)
        ]
        times = np.min(turns, axis=0)
        lines.append([name[-1], *map(duration, times), f"{1 - times[0] / times[1]:.0%}"])
        lines[-1] += [f"{ldf - socp:.2f}", f"{(ldf - socp) / abs(socp):.1%}"]
    header = [
        "Scenario",
        "ldf iteration",
        "socp iteration",
        "ldf saves",
        "ldf costs more by, $/h",
        "As a share",
    ]
    table("LinDistFlow against SOCP, both on ECOS", header, lines)


if __name__ == "__main__":
    print(hardware())
    out = Path(sys.argv[1])
    comparison = schemes(out)
    buses(out, comparison)
    convergence()
    probabilistic(out, comparison)
    ldf_against_socp()
    print(f"\nThe reports and plots are in {out}")
