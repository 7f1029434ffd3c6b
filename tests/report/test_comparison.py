from contextlib import suppress
from dataclasses import replace

import pytest

from gridtwostage.errors import InputError
from gridtwostage.evaluation.comparison import Cell, Comparison
from gridtwostage.evaluation.statistics import paired_difference
from gridtwostage.io.store.comparison import ComparisonWriter, open_comparison
from gridtwostage.io.store.container import StoreWriter
from gridtwostage.report.build import make_report
from gridtwostage.report.comparison import figures
from gridtwostage.report.comparison.page import comparison_page
from gridtwostage.report.comparison.table import comparison_tables
from gridtwostage.report.output.folder import FIGURE_NAME
from tests.report.support import ReadPage, texts


@pytest.fixture(scope="module")
def path(files, runs, tmp_path_factory):
    """One whole scenario, then one with a failed cell and a cell that Ctrl-C cut off."""
    path, other = tmp_path_factory.mktemp("compare") / "all.h5", replace(runs["ada"].scenario, name="other")
    with suppress(KeyboardInterrupt), StoreWriter(path, "comparison") as store:
        writer = ComparisonWriter(store.root)
        for file in files.values():
            writer.add_finished(file.read_bytes())
        writer.add_unfinished(other, "ada", "the <solver> gave up")
        writer.add_unfinished(other, "pda", None)
        raise KeyboardInterrupt
    return path


def markers(ax, *shapes):
    return {line.get_ydata()[0]: line for line in ax.lines if line.get_marker() in shapes}


def test_costs_are_paired_differences_with_their_intervals(path, runs):
    figure = figures.cost_figure(open_comparison(path), ["small", "other"])
    ax, ada = figure.axes[0], runs["ada"].result.evaluation.on_model
    points, bars = markers(ax, "*", "o", "X"), [bar.get_segments()[0] for bar in ax.collections]
    for row, run in list(enumerate(runs.values()))[1:]:
        gap, half = paired_difference(run.result.evaluation.on_model, ada)
        assert points[row].get_xdata()[0] == gap
        assert bars[row - 1].ravel() == pytest.approx([gap - half, row, gap + half, row])
        assert (points[row].get_marker() == "X") == (not run.result.verdict.kept)
    assert [text.get_text() for text in figure.axes[1].texts] == ["FAILED", "not run"]


def test_the_cheapest_scheme_is_no_winner_if_it_misses(runs):
    missed = runs["deterministic"].result
    found = missed.evaluation.on_model
    cheap = replace(found, cost_per_hour=found.cost_per_hour - 50, block_costs=found.block_costs - 50)
    missed = replace(missed, evaluation=replace(missed.evaluation, on_model=cheap))
    cells = Cell("small", "pda", runs["pda"].result), Cell("small", "deterministic", missed)
    (ax,) = figures.cost_figure(Comparison(cells), ["small"]).axes
    assert markers(ax, "X")[1].get_xdata()[0] < -40
    assert list(markers(ax, "*")) == [0]
    assert ax.texts[1].get_text().startswith("MISSED")


def test_violation_rates_are_drawn_on_the_model_and_on_the_grid(path, runs):
    ax = figures.violation_figure(open_comparison(path), ["small"]).axes[0]
    for shape, view in (("o", "on_model"), ("D", "ac_check")):
        stored = [getattr(run.result.evaluation, view).tight_violation_rate for run in runs.values()]
        assert [line.get_xdata()[0] for line in markers(ax, shape).values()] == stored


def test_one_file_gives_every_kind_of_figure_and_shows_what_went_wrong(path, tmp_path):
    made = make_report(path, tmp_path)
    page, kinds = ReadPage(made.page), ("primal", "dual", "map", "distance", "profile", "bus-violations")
    details = {f"{scheme}-{kind}" for scheme in ("ada", "pda") for kind in kinds}
    assert {file.stem for file in made.figures} == details | {"costs", "violations", "histograms"}
    assert all(FIGURE_NAME.fullmatch(file.name) for file in made.figures)
    assert page.body[0].startswith("INTERRUPTED after 6 of 7 runs")
    assert "ada on other failed: the <solver> gave up" in page.body
    for table in comparison_tables(open_comparison(path)):
        assert all(" ".join(filter(None, row)) in page.text for row in table.rows)


def test_choosing_a_scenario_and_a_bus(path):
    chart = next(chart for chart in comparison_page(path, ["b"], None).charts if chart.name == "histograms")
    assert [text[:10] for text in texts(chart.draw()) if text.startswith("Bus")] == [
        "Bus b, ada",
        "Bus b, pda",
    ]
    assert comparison_page(path, [], "other").sections[-1].notes == [
        "No scheme has a result for this scenario."
    ]
    with pytest.raises(InputError, match="The nearest is 'other'"):
        comparison_page(path, [], "othr")


def test_many_scenarios_are_spread_over_several_figures(runs, tmp_path):
    with StoreWriter(tmp_path / "many.h5", "comparison") as store:
        writer = ComparisonWriter(store.root)
        for number in range(9):
            writer.add_unfinished(replace(runs["ada"].scenario, name=f"s{number}"), "ada", "no solver")
    page = comparison_page(tmp_path / "many.h5", [], None)
    assert page.verdict == "No plan was made; 9 runs FAILED"
    assert [chart.name for chart in page.charts] == ["costs", "violations", "costs-part2", "violations-part2"]
    assert all(FIGURE_NAME.fullmatch(f"{chart.name}.png") for chart in page.charts)
    assert all({"s8", "FAILED"} <= set(texts(chart.draw())) for chart in page.charts[2:])


def test_the_costs_can_be_saved_alone(path, tmp_path):
    figures.save_costs(open_comparison(path), tmp_path / "six.svg")
    drawn = (tmp_path / "six.svg").read_text()
    assert "Cost above ada ($/h)" in drawn
    assert "INTERRUPTED" in drawn
