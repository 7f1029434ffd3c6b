"""The promise and the cost on `ac3`, judged by OpenDSS on published feeders."""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import gridtwostage as gts
from benchmarks.common import DATA, table
from tests.phases.engine import Flows, Planned, Plant, operate, plan
from tests.phases.models import site, unit
from tests.phases.reference import ExtensiveForm, Optimum

MODELS = DATA / "opendss"
ALPHA, MEAN_PU, ABOVE_REFERENCE = 0.05, 0.0004, 0.3
SLOTS, REFERENCE_ROWS, SEED = 2000, 80, 1
EDGE_PU = 1e-5

IEEE13 = site(
    MODELS / "ieee13" / "IEEE13Nodeckt.dss",
    [unit(675, 1.2, inverter_mva=1.3), unit(680, 1.0), unit(611, 0.3), unit(646, 0.3, phases=[2])],
    # Its own load overloads this transformer, and no unit is behind it.
    ratings_mva={"633 - 634": "none"},
)
IEEE37 = site(
    MODELS / "ieee37" / "ieee37.dss",
    [unit(741, 0.9), unit(722, 0.6), unit(736, 0.3, phases=[1, 2]), unit(724, 0.3, phases=[2, 3])],
    load_scale=0.6,
)
IEEE123 = site(
    MODELS / "ieee123" / "Run_IEEE123Bus.DSS", [unit(83, 1.2), unit(65, 1.0), unit(114, 0.3), unit(48, 0.8)]
)
ROOFS = ((899, 0.02, 2), (562, 0.015, 1), (639, 0.02, 2), (619, 0.015, 3))
EUROPEAN_LV = site(
    MODELS / "european_lv" / "Master.dss",
    [unit(906, 0.04), *(unit(bus, mw, phases=[phase]) for bus, mw, phase in ROOFS)],
    load_scale=1.0,
)


def banded(base: dict, low: float, high: float, **keys: object) -> dict:
    return base | {"voltage": base["voltage"] | {"tight_pu": [low, high]}} | keys


TOTALS = {"loads": "total", "impedance_error": 0.05}
ALL_TAPS = {"regulators": "all"}
FROZEN = {
    "ieee13": IEEE13,
    "ieee13-narrow": banded(IEEE13, 0.97, 1.03),
    # The regulator's frozen taps alone put 0.1 pu between its two sides.
    "ieee37": banded(IEEE37, 0.945, 1.055),
    "ieee37-continuous": banded(IEEE37, 0.945, 1.055),
    "ieee123": IEEE123,
    "ieee123-narrow": banded(IEEE123, 0.965, 1.035),
    "european-lv": banded(EUROPEAN_LV, 0.98, 1.02),
    "ieee13-totals": IEEE13 | {"metering": TOTALS},
    "ieee13-meters": IEEE13 | {"metering": TOTALS | {"voltages": [652, 611]}},
}
TAPS = {
    "ieee13-taps": IEEE13 | {"switching": ALL_TAPS},
    "ieee123-taps": IEEE123 | {"switching": ALL_TAPS},
    "ieee123-narrow-taps": banded(IEEE123, 0.975, 1.025, switching=ALL_TAPS),
    "ieee123-narrow-frozen": banded(IEEE123, 0.975, 1.025),
}
# A load of model 4 jumps at Vminpu and Vmaxpu, and near a jump the power flow has two solutions.
EDITS = {"ieee37-continuous": "batchedit load..* vminpu=0.8 vmaxpu=1.2"}
CASES, GROUPS = FROZEN | TAPS, {"frozen": FROZEN, "taps": TAPS}
COSTED = {"ieee13", "ieee13-narrow", "ieee123", "ieee123-narrow", *TAPS}

PDA, ADA = "PDA's set-points in OpenDSS", "ADA's set-points in OpenDSS"
COST, REFERENCE = "PDA against the extensive form, in $/h on the same rows", "The extensive form"
HEADERS = {
    PDA: "Band; Outside, uncontrolled; At an edge; Outside (95% interval); gts says; Outside the loose band; "
    f"Highest current; Largest voltage error; At most {ALPHA:.0%}",
    ADA: f"Worst mean beyond the band, uncontrolled; With ADA; Largest voltage error; At most {MEAN_PU} pu",
    REFERENCE: "Taps; $/h; Source; Worst violation; Highest current; Positions",
    COST: f"PDA; Rows outside; Extensive form; Difference; PDA's source and taps; At most {ABOVE_REFERENCE}",
}


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def positions(taps: dict) -> str:
    return ", ".join(f"{name} {position:.3g}" for name, position in taps.items())


def voltage_error(flows: Flows, said: dict) -> str:
    """Between the plant's lowest and highest voltages and those in the set-point file."""
    found = flows.voltage_pu.min(axis=1), flows.voltage_pu.max(axis=1)
    return f"{np.abs(np.subtract(found, (said['min_voltage_pu'], said['max_voltage_pu']))).max():.0e}"


def judge_pda(plant: Plant, planned: Planned, slots: int) -> list[str]:
    rows, voltage = plant.draw(slots, SEED), plant.site["voltage"]
    band, (flows, said) = voltage["tight_pu"], operate(plant, planned, rows)
    outside = flows.outside(band)
    low, high = binomtest(round(outside * slots), slots).proportion_ci()
    return [
        "{} to {}".format(*band),
        f"{plant.uncontrolled(planned.slow, rows).outside(band):.1%}",
        f"{np.mean(np.abs(flows.beyond(band)) < EDGE_PU):.1%}",
        f"{outside:.2%} ({low:.1%} to {high:.1%})",
        f"{np.mean(said['status'] != 'ok'):.2%}",
        f"{flows.outside(voltage['loose_pu']):.2%}",
        f"{flows.loading.max():.0%}",
        voltage_error(flows, said),
        verdict(outside <= ALPHA),
    ]


def judge_ada(plant: Plant, planned: Planned, slots: int) -> list[str]:
    rows, band = plant.draw(slots, SEED), plant.site["voltage"]["tight_pu"]
    flows, said = operate(plant, planned, rows)
    free, beyond = plant.uncontrolled(planned.slow, rows).mean_beyond(band), flows.mean_beyond(band)
    return [f"{free:+.5f}", f"{beyond:+.5f}", voltage_error(flows, said), verdict(beyond <= MEAN_PU)]


def optima(form: ExtensiveForm) -> dict[str, Optimum]:
    """The last is the one that gts is held to."""
    frozen = form.frozen()
    found = {"frozen": replace(frozen, slow=replace(frozen.slow, taps=form.plant.solved_taps))}
    if "switching" in form.plant.site:
        found["fractional"], found["whole"] = form.with_taps(frozen)
    return found


def describe(best: Optimum) -> list[str]:
    return [
        f"{best.cost:.3f}" if best.keeps_band else "no plan keeps the band",
        f"{best.slow.source_pu:.4f}",
        f"{best.violation_pu:.0e}",
        f"{best.flows.loading.max():.0%}",
        positions(best.slow.taps),
    ]


def judge_cost(form: ExtensiveForm, planned: Planned, best: Optimum) -> list[str]:
    flows, slow = operate(form.plant, planned, form.rows)[0], planned.slow
    cost = flows.cost(form.prices, slow.block_mw)
    own, chosen = (
        [f"{cost:.3f}", f"{flows.outside(form.band):.1%}"],
        f"{slow.source_pu:.4f} {positions(slow.taps)}",
    )
    if not best.keeps_band:
        return [*own, "none", "", chosen, ""]
    above = cost - best.cost
    return [*own, f"{best.cost:.3f}", f"{above:+.3f}", chosen, verdict(above <= ABOVE_REFERENCE)]


def measure(name: str, options: argparse.Namespace, folder: Path, found: dict[str, list]) -> None:
    case = CASES[name]
    if name in EDITS:
        (edited := folder / "edited.dss").write_text(f'redirect "{case["feeder"]}"\n{EDITS[name]}\nsolve\n')
        case = case | {"feeder": str(edited)}
    plant = Plant(case)
    if name in COSTED:
        form = ExtensiveForm(plant, plant.draw(options.rows, SEED + 1))
        for kind, best in optima(form).items():
            found[REFERENCE].append([name, kind, *describe(best)])
    if options.reference_only:
        return
    planned = plan(case, "pda", folder)
    if name in COSTED:
        found[COST].append([name, *judge_cost(form, planned, best)])
    if error := case.get("metering", {}).get("impedance_error"):
        for size in (1 - error, 1 + error):
            found[PDA].append(
                [f"{name}, lines × {size:g}", *judge_pda(Plant(case, size), planned, options.slots)]
            )
        return
    found[PDA].append([name, *judge_pda(plant, planned, options.slots)])
    if name in FROZEN:
        found[ADA].append([name, *judge_ada(plant, plan(case, "ada", folder), options.slots)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join([*GROUPS, *CASES])}; default: frozen")
    parser.add_argument("--slots", type=int, default=SLOTS, help="on which the promise is judged")
    parser.add_argument("--rows", type=int, default=REFERENCE_ROWS, help="of the extensive form")
    parser.add_argument(
        "--reference-only", action="store_true", help="solve the extensive forms, and no plan"
    )
    options = parser.parse_args()
    names = [name for asked in options.cases or ["frozen"] for name in GROUPS.get(asked, [asked])]
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"unknown case: {', '.join(unknown)}")
    if not MODELS.is_dir():
        print("Skipped: needs third-party data in ../shared/data")
        return
    found = defaultdict(list)
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            try:
                measure(name, options, Path(folder), found)
            except gts.GtsError as error:
                found["Refused by gts"].append([name, " ".join(str(error).split())])
    for title, header in (HEADERS | {"Refused by gts": "Cause"}).items():
        if found[title]:
            table(title, ["Case", *header.split("; ")], found[title])


if __name__ == "__main__":
    main()
