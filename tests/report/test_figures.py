"""What the figures of a run draw, against what its file holds."""

import math
from dataclasses import replace

import numpy as np
import pytest

import gridtwostage
from gridtwostage.errors import InputError
from gridtwostage.report.network.distance_figure import distance_figure
from gridtwostage.report.network.map_figure import map_figure
from gridtwostage.report.output import style
from gridtwostage.report.run import buses, convergence, histograms
from gridtwostage.report.run.models import draw, models_figure
from tests.report.support import labelled, outline, texts, write_scenario


def test_the_primal_averages_end_at_the_plan_as_magnitudes(runs):
    run = runs["ada"]
    plan, axes = run.result.plan, convergence.primal_figure("t", run.scenario, run.trace).axes
    ends = [ax.lines[1].get_ydata()[-1] for ax in axes]
    assert ends == pytest.approx([plan.substation_voltage_pu, plan.block_mw, plan.diesel_mw["d"]])
    assert axes[0].lines[0].get_ydata() ** 2 == pytest.approx(run.trace.iterates["z"][:, 0])
    assert list(axes[0].lines[0].get_xdata()) == list(run.trace.iteration)


def test_rounding_in_a_fixed_decision_does_not_fill_its_panel(runs):
    run = runs["approx-average"]
    assert np.ptp(convergence.primal_figure("t", run.scenario, run.trace).axes[0].get_ylim()) > 0.01


def test_the_multipliers_name_the_buses_that_bind(runs):
    run = runs["ada"]
    axes = convergence.multiplier_figure("t", run.scenario, run.trace).axes
    assert [ax.get_legend().get_texts()[0].get_text() for ax in axes] == ["bus spur", "bus d"]
    assert axes[1].lines[1].get_ydata()[-1] == pytest.approx(run.result.plan.upper_multipliers.max())


@pytest.mark.parametrize(("price", "words"), [(2.5, "plan: 2.5 $/h"), (math.inf, "plan: no limit")])
def test_the_price_and_the_running_probability(runs, price, words):
    run = runs["pda"]
    top, bottom = convergence.price_figure("t", run.scenario, run.trace, price).axes
    assert words in top.get_title("left")
    assert np.isfinite(top.get_ylim()).all()
    assert list(bottom.lines[0].get_ydata()) == list(run.trace.averages["tight_violation"])
    assert labelled(bottom, "α").get_ydata()[0] == 0.05


def test_each_bus_has_its_stored_rates_on_the_model_and_on_the_grid(runs):
    result = runs["ada"].result
    axes = buses.probability_figure("t", result).axes
    for ax, found in zip(axes, (result.evaluation.on_model, result.evaluation.ac_check), strict=True):
        for side, rates in (
            ("above", found.buses.overvoltage_rate),
            ("below", -found.buses.undervoltage_rate),
        ):
            corners = set(map(tuple, outline(labelled(ax, side))))
            assert rates.any()
            assert all({(n - 0.5, rate), (n + 0.5, rate)} <= corners for n, rate in enumerate(rates))
    assert [tick.get_text() for tick in axes[1].get_xticklabels()] == list(result.plan.scenario.feeder.buses)


def test_the_profile_spans_the_stored_quantiles(runs):
    result = runs["pda"].result
    ax, stored = buses.profile_figure("t", result).axes[1], result.evaluation.ac_check.buses
    assert set(outline(labelled(ax, "5% to 95%"))[:, 1]) == set(stored.quantiles_pu[[1, 5]].ravel())


@pytest.mark.parametrize("scheme", ["ada", "pda", "deterministic"])
def test_a_histogram_puts_the_stored_share_outside_the_band(runs, scheme):
    result = runs[scheme].result
    stored, index = result.evaluation.on_model.buses, result.plan.scenario.feeder.index
    assert histograms.default_buses(result) == ["spur", "d"]
    for ax, bus in zip(
        histograms.histogram_figure("t", [result], ["spur", "d"]).axes, ["spur", "d"], strict=True
    ):
        heights, edges, _ = labelled(ax, "On LinDistFlow").get_data()
        middles, n = (edges[1:] + edges[:-1]) / 2, index[bus]
        assert heights.sum() == pytest.approx(1)
        assert heights[middles > 1.02].sum() == pytest.approx(stored.overvoltage_rate[n], abs=1e-3)
        assert heights[middles < 0.98].sum() == pytest.approx(stored.undervoltage_rate[n], abs=1e-3)
        assert heights[middles > 1.03].sum() == pytest.approx(stored.loose_rates[1, n], abs=1e-3)
        assert heights @ middles == pytest.approx(stored.mean_pu[n], abs=edges[1] - edges[0])
        assert sorted(line.get_xdata()[0] for line in ax.lines) == [0.97, 0.98, 1.02, 1.03]


def test_one_bus_in_ten_thousand_still_shows(runs):
    result, count = runs["ada"].result, 10_000
    scenario, found = result.plan.scenario, result.evaluation.on_model
    over, feeder = np.zeros(count), replace(scenario.feeder, buses=("d", *map(str, range(1, count))))
    over[7777] = 0.4
    found = replace(found, buses=replace(found.buses, overvoltage_rate=over, undervoltage_rate=0 * over))
    plan = replace(result.plan, scenario=replace(scenario, feeder=feeder), model="ac")
    large = replace(
        result,
        training=replace(result.training, plan=plan),
        evaluation=replace(result.evaluation, on_model=found),
    )
    (ax,) = buses.probability_figure("t", large).axes
    x, y = outline(labelled(ax, "above")).T
    assert y.max() == 0.4
    assert x[y > 0].min() < 7777 < x[y > 0].max()
    assert np.ptp(x[y > 0]) >= count / 500
    assert "bus 7777, 40.0%" in ax.get_title("left")
    assert len(ax.get_xticks()) <= 60


def test_a_power_flow_with_no_solution_is_said_to_have_none(tmp_path):
    heavy = {"uncertainty": {"load": {"scale": 900, "relative_std": 0.01}}, "pv": [], "diesel": []}
    result = gridtwostage.run(write_scenario(tmp_path, buses=("a",), **heavy), "deterministic", jobs=1)
    assert math.isnan(result.evaluation.ac_check.cost_per_hour)
    assert "no slot has a solution" in texts(buses.profile_figure("t", result))
    assert "no slot has a solution" in texts(buses.probability_figure("t", result))
    assert "no slot has a solution" in texts(map_figure("t", result))
    assert "no slot has a solution" in texts(distance_figure("t", result))
    assert any(
        "AC check unsolved" in text for text in texts(histograms.histogram_figure("t", [result], ["a"]))
    )


def test_the_models_figure_gives_both_rates(runs, tmp_path):
    ldf = runs["pda"].result
    exact = gridtwostage.run(replace(ldf.plan.scenario, model="ac"), "pda", jobs=1)
    figure = models_figure({"ldf": ldf, "ac": exact})
    for ax, result in zip(figure.axes, (ldf, exact), strict=True):
        own, real = result.evaluation.on_model, result.evaluation.ac_check
        assert f"{own.tight_violation_rate:.1%}" in ax.texts[0].get_text()
        assert f"{real.tight_violation_rate:.1%}" in ax.texts[1].get_text()
        assert outline(labelled(ax, "real"))[:, 1].max() == real.buses.quantiles_pu[5].max()
    draw({"ldf": ldf}, tmp_path / "models.svg")
    assert "Promised and real voltages" in (tmp_path / "models.svg").read_text()
    with pytest.raises(InputError, match=r"End it in \.png"):
        draw({"ldf": ldf}, tmp_path / "models.txt")


def test_names_are_shortened_and_made_drawable():
    assert style.label("a\x00b\n") == "a\\x00b\\n"
    assert style.label("substation_north_feeder_12") == "substat…eeder_12"
    assert [style.percent(share) for share in (0, 1 / 6000, 0.04, math.nan)] == ["0%", "0.02%", "4.0%", "n/a"]
