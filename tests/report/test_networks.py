"""Reports of a feeder with phases, a loop, coordinates and a bus that no band applies to."""

from dataclasses import replace

import pytest
import yaml

import gridtwostage
from gridtwostage.errors import InputError
from gridtwostage.evaluation.comparison import Cell, Comparison
from gridtwostage.evaluation.verdict import Verdict
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.store.comparison import ComparisonWriter
from gridtwostage.io.store.container import StoreWriter
from gridtwostage.problem.metering import Metering
from gridtwostage.report.comparison import figures as comparison_figures
from gridtwostage.report.comparison.page import comparison_page
from gridtwostage.report.comparison.table import scenario_table
from gridtwostage.report.network.distance_figure import distance_figure
from gridtwostage.report.network.map_figure import map_figure
from gridtwostage.report.replay.table import replay_footnotes
from gridtwostage.report.run import buses, convergence, histograms
from gridtwostage.report.run.page import run_page
from gridtwostage.report.run.summary import assumptions, scope_text, summary_rows
from tests.report.support import labelled, make_replay, outline, read_runs, texts

XY = {"sub": (0, 0), "a": (2, 0), "b": (4, 1), "c": (4, -1), "tail": (6, 1), "shed": (6, -1)}
ONE_PHASE = {"tail": [2], "shed": [3]}
LINES = [("sub", "a"), ("a", "b"), ("a", "c"), ("b", "c"), ("b", "tail"), ("c", "shed")]


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("phases")
    line = {"r_ohm": 0.7, "x_ohm": 0.5, "r0_ohm": 1.5, "x0_ohm": 1.5, "length_km": 2}
    feeder = {
        "base_kv": 12,
        "substation": "sub",
        "lines": [line | {"from": a, "to": b, "phases": ONE_PHASE.get(b, [1, 2, 3])} for a, b in LINES],
        "loads": [{"bus": "tail", "p_mw": 0.6, "q_mvar": 0.2}, {"bus": "shed", "p_mw": 0.1}],
        "coordinates": [{"bus": bus, "x": x, "y": y} for bus, (x, y) in XY.items()],
    }
    scenario = {
        "feeder": "feeder.yaml",
        "model": "ac3",
        "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
        "voltage": {
            "tight_pu": [0.975, 1.03],
            "loose_pu": [0.9, 1.1],
            "substation_pu": [1, 1],
            "exclude_buses": ["shed"],
        },
        "pv": [{"bus": "c", "rating_mw": 0.2}],
        "diesel": [{"bus": "a", "min_mw": 0, "max_mw": 0.1, "cost_per_mwh": 30}],
        "algorithm": {"iterations": 64, "eval_samples": 100},
    }
    (folder / "feeder.yaml").write_text(yaml.safe_dump(feeder))
    (folder / "ring.yaml").write_text(yaml.safe_dump(scenario))
    loaded = load_scenario(folder / "ring.yaml")
    for model in ("ac3", "ac"):
        gridtwostage.run(replace(loaded, model=model), "ada", out=folder / f"{model}.h5", jobs=1)
    return {model: folder / f"{model}.h5" for model in ("ac3", "ac")}


@pytest.fixture(scope="module")
def stored(paths):
    return read_runs(paths)


def ends(ax, name):
    return {tuple(segment[-1]) for segment in labelled(ax, name).get_segments()}


def test_the_map_shows_the_risk_the_units_and_what_binds(stored):
    (ax,) = map_figure("t", stored["ac3"].result).axes
    assert XY["tail"] in ends(ax, "over 20%")
    assert XY["a"] not in ends(ax, "over 20%")
    assert ends(ax, "no band applies") == {XY["shed"]}
    for name, bus in (("substation", "sub"), ("PV", "c"), ("diesel", "a"), ("binds below", "tail")):
        assert tuple(labelled(ax, name).get_xydata()[0]) == XY[bus]
    assert "tail.2" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("model", ["ac3", "ac"])
def test_a_loop_is_closed_once(stored, model):
    (segment,) = labelled(map_figure("t", stored[model].result).axes[0], "closes a loop").get_segments()
    assert set(map(tuple, segment)) == {XY["b"], XY["c"]}


def test_each_phase_has_its_means_against_the_distance(stored):
    result = stored["ac3"].result
    axes, index = distance_figure("t", result).axes, result.plan.scenario.feeder.terminals.index
    mean, km = result.evaluation.on_model.buses.mean_pu, {"a": 2, "b": 4, "c": 4, "tail": 6}
    assert [ax.get_title("left") for ax in axes] == ["Phase 1", "Phase 2", "Phase 3"]
    for phase, ax in enumerate(axes, 1):
        there = [bus for bus in km if f"{bus}.{phase}" in index]
        assert ends(ax, "mean") == {(km[bus], mean[index[f"{bus}.{phase}"]]) for bus in there}
    assert ends(axes[2], "no band applies") == {(6, mean[index["shed.3"]])}
    assert axes[2].get_xlabel().endswith("(km)")


def test_without_coordinates_or_lengths_both_axes_count_lines(runs):
    result = runs["ada"].result
    (drawn,), (profile,) = map_figure("t", result).axes, distance_figure("t", result).axes
    assert all(ax.get_xlabel().startswith("Lines from the substation") for ax in (drawn, profile))
    assert labelled(drawn, "PV").get_xdata()[0] == 4
    assert {y for _, y in ends(profile, "mean")} == set(result.evaluation.ac_check.buses.mean_pu[1:])


def test_the_older_figures_draw_each_monitored_voltage_once(stored):
    run = stored["ac3"]
    (ax,) = buses.probability_figure("t", run.result).axes
    names = [tick.get_text() for tick in ax.get_xticklabels()]
    assert " ".join(names) == "sub a.1 b.1 c.1 a.2 b.2 tail.2 c.2 a.3 b.3 c.3"
    x, y = outline(labelled(ax, "below")).T
    assert names.index("tail.2") - 0.5 in x[y == y.min()]
    assert "1 with no band left out" in ax.get_xlabel()
    lower = convergence.multiplier_figure("t", run.scenario, run.trace).axes[0]
    assert lower.get_legend().get_texts()[0].get_text() == "bus tail.2"
    (mesh,) = buses.profile_figure("t", stored["ac"].result).axes
    assert [tick.get_text() for tick in mesh.get_xticklabels()] == ["sub", "a", "b", "tail", "c"]


def test_a_bus_stands_for_its_phases(stored):
    run = stored["ac3"]
    chosen = histograms.chosen_terminals(["b", "b.2", "c.1", "shed"], run.scenario, "f")
    assert chosen == ["b.1", "b.2", "b.3", "c.1", "shed.3"]
    (ax,) = histograms.histogram_figure("t", [run.result], ["shed.3"]).axes
    assert ax.get_title("left") == "Bus shed.3, ada\nno band applies"
    assert labelled(ax, "Phase by phase").get_data()[0].sum() == pytest.approx(1)
    assert histograms.chosen_terminals(["b.2"], stored["ac"].scenario, "f") == ["b"]
    with pytest.raises(InputError, match=r"Use one of tail\.2"):
        histograms.chosen_terminals(["tail.1"], run.scenario, "f")


def test_ac3_is_exact_and_says_what_it_covers(paths, stored):
    page, scenario = run_page(paths["ac3"], []), stored["ac3"].scenario
    facts, scope = dict(page.sections[0].facts), "only 4 of 5 buses: not bus shed"
    assert (facts["Covers"], page.sections[0].tables) == (scope, [])
    assert facts["AC check"].endswith("on every phase")
    assert facts["Feeder"].startswith("buses: 6; voltages on their phases: 11; loops: 1")
    assert f"The promise covers {scope}." in replay_footnotes(make_replay(scenario, 200))
    levels = replace(scenario, voltage=replace(scenario.voltage, levels_kv=(12,)))
    assert scope_text(levels).endswith("those at 12 kV, and not bus shed")
    assert "meters at bus tail.2" in assumptions(replace(scenario, metering=Metering(voltages=("tail",))))


def test_a_balanced_plan_that_misses_on_a_phase_is_never_plainly_kept(paths, stored, tmp_path):
    result, page = stored["ac"].result, run_page(paths["ac"], [])
    assert result.verdict.kept
    assert (page.tone, page.verdict.endswith("MISSED phase by phase")) == ("mixed", True)
    rows = summary_rows(result)
    at = [name for name, _ in rows].index("Phases")
    assert rows[at][1].startswith("MISSED")
    assert rows[at][1].endswith("use --model ac3")
    assert "tail.2" in rows[at + 1][1]
    comparison = Comparison((Cell("ring", "ada", result),))
    table = scenario_table(comparison, "ring")
    assert "kept" not in table.rows[0]
    assert any(note.startswith("* ") and "--model ac3" in note for note in table.notes)
    assert "kept on average; not by phase" in texts(comparison_figures.cost_figure(comparison, ["ring"]))
    with StoreWriter(tmp_path / "all.h5", "comparison") as store:
        ComparisonWriter(store.root).add_finished(paths["ac"].read_bytes())
    page = comparison_page(tmp_path / "all.h5", [], None)
    assert (page.tone, page.verdict.endswith("none of those phase by phase")) == ("mixed", True)


def test_a_balanced_plan_may_keep_its_promise_on_every_phase(stored):
    result = stored["ac"].result
    check = replace(result.evaluation.phases, verdict=Verdict(True))
    result = replace(result, evaluation=replace(result.evaluation, phases=check))
    assert dict(summary_rows(result))["Phases"].startswith("kept phase by phase")
    assert "kept" in scenario_table(Comparison((Cell("ring", "ada", result),)), "ring").rows[0]
