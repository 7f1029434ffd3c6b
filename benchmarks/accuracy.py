"""Default plans against the extensive form, over several seeds: the long form of what the tests sample."""

import csv
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import gridtwostage as gts
from benchmarks.common import ROOT, shipped, table
from gridtwostage.fast.pool import usable_cores
from gridtwostage.io.tables.readers.log import read_measurements
from gridtwostage.problem.schemes import Promise
from gridtwostage.slow.extensive import solve_extensive
from gridtwostage.uncertainty.samplers import training_sampler

DATA = ROOT / "tests" / "data"
SEEDS, FRESH_SAMPLES = (0, 1, 2), 20000
FORMS = {
    "ldf_average": ("ldf", Promise.AVERAGE),
    "ldf_always": ("ldf", Promise.ALWAYS),
    "socp_average": ("socp", Promise.AVERAGE),
}


def measure(case: dict[str, str]) -> list[list[str]]:
    """One line for each model. Every figure is the worst of the seeds."""
    scenario = shipped(case["scenario"])
    scenario = replace(scenario, prices=replace(scenario.prices, pv_surplus=float(case["pv_surplus"])))
    if case["scenario"] == "ieee123":
        rows = training_sampler(scenario).draw_balanced(np.random.default_rng(0), 128)
    else:
        rows = read_measurements(DATA / "reference_samples.csv", scenario.feeder, scenario.pv).spread()
        scale = scenario.uncertainty.load_scale
        rows = replace(rows, load_mw=scale * rows.load_mw, load_mvar=scale * rows.load_mvar)
    best = {name: solve_extensive(scenario, rows, *form).cost_per_hour for name, form in FORMS.items()}
    errors = [abs(best[name] - float(case[name])) for name in FORMS if case.get(name)]
    premium, band, lines = best["ldf_always"] - best["ldf_average"], scenario.voltage.tight, []
    for model, average in (("ldf", best["ldf_average"]), ("ac", best["socp_average"])):
        gaps, outside, rates, limits = {"ada": [], "pda": []}, [], [], []
        for scheme, bound in (("ada", average), ("pda", average + premium)):
            for seed in SEEDS:
                settings = gts.override(scenario, model=model, seed=seed, eval_samples=FRESH_SAMPLES)
                result = gts.run(settings, scheme, jobs=1)
                found = result.evaluation.ac_check if model == "ac" else result.evaluation.on_model
                gaps[scheme].append(gts.dispatch(result.plan, rows).cost_per_hour.mean() - bound)
                limits.append(found.limit_violation_rate)
                if scheme == "pda":
                    rates.append(found.tight_violation_rate)
                else:
                    outside += [
                        band.low_pu - found.min_mean_voltage_pu,
                        found.max_mean_voltage_pu - band.high_pu,
                    ]
        name = case["scenario"] + (
            f", surplus price {case['pv_surplus']}" if scenario.prices.pv_surplus else ""
        )
        lines.append([name, model, f"{max(errors):.4f}" if errors and model == "ldf" else ""])
        lines[-1] += [f"{max(gaps['ada'], key=abs):+.3f}", f"{max(outside):.5f}", f"{max(gaps['pda']):+.3f}"]
        lines[-1] += [f"{min(rates):.1%} to {max(rates):.1%}", f"{max(limits):.2%}"]
    return lines


if __name__ == "__main__":
    with open(DATA / "reference_optima.csv") as file:
        cases = [{"scenario": "ieee123", "pv_surplus": "0"}, *csv.DictReader(file)]
    with ProcessPoolExecutor(usable_cores()) as pool:
        lines = [line for pair in pool.map(measure, cases) for line in pair]
    header = ["Scenario", "Model", "Extensive form's error", "ADA's gap", "Mean outside, pu", "PDA's gap"]
    table("Default plans", [*header, "PDA outside tight", "Limits broken"], lines[2:] + lines[:2])
