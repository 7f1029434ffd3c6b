"""The estimate and its spread against the separate plant, and properties on random feeders."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridtwostage as gts
from benchmarks.feeders import equipped, generated_feeder
from gridtwostage.problem.metering import Metering
from gridtwostage.slow.margins import first_margin_model
from gridtwostage.slow.start import flat_start
from gridtwostage.uncertainty.metering.coverage import Coverage, LoadView
from gridtwostage.uncertainty.metering.observer import Observer, Readings
from gridtwostage.uncertainty.samplers import training_sampler
from tests.metering.plant import Plant, weak_site
from tests.support import random_scenario, varied_scenario, with_algorithm


def observer_of(scenario):
    return Observer(
        replace(
            flat_start(scenario, "pda"), margin_model=first_margin_model(scenario, training_sampler(scenario))
        )
    )


def test_the_stated_spread_is_that_of_the_plants_voltages_about_the_estimate(tmp_path):
    plant, rng = Plant(weak_site()), np.random.default_rng(0)
    observer = observer_of(gts.load_scenario(plant.write(tmp_path, {"loads": "total", "voltages": [17]})))
    order = [plant.at[bus] for bus in observer.scenario.feeder.buses]
    factors = 1 + 0.2 * rng.standard_normal((2, 3000, len(order)))
    loads, sun = (
        factors[0] * plant.nominal.real + 1j * factors[1] * plant.nominal.imag,
        np.full((3000, 3), 1.125),
    )
    slow = {"substation_voltage_pu": 1.0, "block_mw": 0.0, "diesel_mw": {"14": 0.0, "30": 0.0}}
    true = plant.operate(slow, loads, sun + 0j)[0][:, order]
    shown = observer.view.shown(gts.Samples(sun, loads.real[:, order], loads.imag[:, order]))
    spreads = {}
    for meters in ((), observer.coverage.voltages):
        readings = true[:, meters] + 0.001 * rng.standard_normal((3000, len(meters)))
        now, slope = observer.modelled(shown, sun, 0 * sun)
        estimate = observer.estimate(
            shown, Readings(meters, readings**2 - now[:, meters], slope[:, meters], now)
        )
        spreads[meters] = (
            true**2 - estimate.scale * observer.modelled(estimate.samples, sun, 0 * sun)[0] - estimate.offset
        ).std(axis=0)
        update = observer.given(meters)[0]
        assert np.hypot(update.load_spread, update.meter_spread)[5:] == pytest.approx(
            spreads[meters][5:], rel=0.15
        )
    assert spreads[meters][meters[0]] < 0.7 * spreads[()][meters[0]]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_hidden_loads_never_show_at_the_meters(seed, reactive):
    scenario, rng = random_scenario(seed), np.random.default_rng(seed)
    metered = tuple(np.flatnonzero(rng.random(len(scenario.feeder)) < 0.2).tolist())
    view, true = LoadView(scenario, Coverage(metered, reactive)), training_sampler(scenario).draw(rng, 5)
    shown = view.shown(true)
    again = view.shown(view.with_hidden(shown, rng.normal(1, 0.2, (2, *shown.load_mw.shape))))
    assert shown.load_mw.sum(axis=1) == pytest.approx(true.load_mw.sum(axis=1))
    assert shown.load_mw[:, metered] == pytest.approx(true.load_mw[:, metered])
    assert again.load_mw == pytest.approx(shown.load_mw) and again.load_mvar == pytest.approx(shown.load_mvar)


@pytest.mark.parametrize("seed", range(10))
def test_any_scenario_gets_caps_that_its_units_can_follow(seed):
    scenario, rng = varied_scenario(seed), np.random.default_rng(seed)
    buses = scenario.feeder.buses
    metering = Metering(
        None if seed % 5 == 4 else buses[1:2],
        0.2,
        seed % 3 > 0,
        buses[-1:][: seed % 2],
        0.001,
        0.05,
        6 * (seed % 4),
        seed % 3 == 1,
    )
    scheme = ("pda", "ada", "pda", "approx-probabilistic", "deterministic")[seed % 5]
    result = gts.run(
        with_algorithm(
            replace(scenario, metering=metering, model=("ac", "ldf")[seed > 7]),
            iterations=128,
            eval_samples=64,
        ),
        scheme,
        jobs=1,
    )
    rows = training_sampler(scenario).draw(rng, 20)
    found, rating = gts.dispatch(result.plan, rows), scenario.fast.rating_mva
    assert np.isfinite(result.evaluation.ac_check.cost_per_hour)
    assert np.all((found.pv_mw <= rows.solar_mw + 1e-9) & (found.pv_mw <= found.pv_limit_mw + 1e-9))
    assert np.all(np.hypot(found.pv_limit_mw, found.pv_mvar) <= rating + 1e-9)


def test_memory_grows_with_the_buses_and_not_with_their_square():
    def peak(buses):
        scenario = equipped("large", generated_feeder(buses), 4, 0.03)
        observer = replace(
            scenario, metering=Metering((), voltages=scenario.feeder.buses[-4:], impedance_error=0.05)
        )
        tracemalloc.start()
        observer = observer_of(observer)
        observer.given(observer.coverage.voltages)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4000) < 5 * peak(1000)
