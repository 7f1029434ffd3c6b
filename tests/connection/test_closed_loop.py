"""The connection and the flexible loads in closed loop, judged on the plant."""

import numpy as np
import pytest

from tests.connection import cases
from tests.connection.cases import BATTERY, METERING, depot, depot_figures, exporting, metered, stepping
from tests.connection.loop import Loop, hourly
from tests.support import thorough

PHASES, BLOCK = {"model": "ac3"}, {"prices_per_mwh": {"block": 37, "buy": 45, "sell": 19}}
METERED, LATE = {"metering": METERING}, {"metering": METERING | {"delay_seconds": 6}}


def run(loop, folder):
    found = loop.run(folder)
    assert not any(cycle["handed_over"] for cycle in found.cycles)
    return found


@pytest.mark.parametrize(
    ("limit", "keys", "site", "room"),
    [
        (0.5, METERED | PHASES, metered(), 0.015),
        *(thorough(*each) for each in [(0, {}, {}, 0.001), (0.5, LATE, metered(late=1), 0.06)]),
    ],
)
def test_the_export_stays_just_inside_its_limit(tmp_path, limit, keys, site, room):
    broken, below = cases.export_figures(run(exporting(limit, keys, 12 + 1 / 3, **site), tmp_path), limit)
    assert broken <= 0.002 and 0 < below < room


def test_a_limit_from_the_price_file_holds_from_its_own_minute(tmp_path):
    text = (
        hourly([*["90,40,"] * 12, "90,40,300"], "buy,sell,export_limit_kw") + "2024-06-03T12:04:00,90,40,0\n"
    )
    found = run(exporting(None, stop=12.15, prices=text + "2024-06-03T12:07:00,90,40,\n"), tmp_path)
    minute = (found.hour - 12) * 60
    assert found.import_mw[(minute > 0) & (minute < 3.85)] == pytest.approx(-0.3, abs=1e-3)
    assert found.import_mw[(minute > 3.99) & (minute < 6.99)] == pytest.approx(5e-4, abs=5e-4)
    assert found.import_mw[minute > 6.99].max() < -1


@pytest.mark.parametrize(
    ("keys", "site"),
    [(BLOCK, {"step": 120}), *(thorough(*each) for each in [({}, {}), (METERED | PHASES, metered())])],
)
def test_a_flexible_load_gets_its_energy_at_nearly_the_least_cost(tmp_path, keys, site):
    found = run(depot(keys, start=2.5, **site), tmp_path)
    energy, cost = depot_figures(found)
    assert energy == pytest.approx(0.6, abs=1e-3) == found.hours * found.flex_depot_mw.sum() and cost < 1.03
    assert not any("short" in cycle["said"] for cycle in found.cycles)


@pytest.mark.parametrize(
    "site",
    [
        {"draws": lambda hour, allowed: 0.7 * allowed, "step": 120},
        thorough({"draws": lambda hour, allowed: 0 if 3.2 < hour < 3.9 else allowed}),
        thorough({"unlogged": ("flex_depot_mw",), "restarts": True}),
    ],
)
def test_it_gets_its_energy_when_it_draws_less_than_allowed_or_has_no_meter(tmp_path, site):
    assert depot_figures(run(depot(start=3, **site), tmp_path))[0] == pytest.approx(0.6, abs=2e-3)


def test_it_takes_curtailed_sun_at_its_whole_power(tmp_path):
    load = cases.DEPOT | {"needs": [{"energy_mwh": 0.2, "from": "12:00", "by": "16:00"}]}
    keys = {"flexible_loads": [load], "grid_connection": {"export_limit_mw": 0}}
    found = run(Loop(keys, 12, 12 + 1 / 6, sun=lambda hour: 0.85), tmp_path)
    assert found.curtailed_mw.min() > 0.5 and found.flex_depot_mw == pytest.approx(0.4, abs=0.01)


@pytest.mark.thorough
def test_it_starts_early_where_the_band_holds_it_back(tmp_path):
    voltage = {"tight_pu": [0.97, 1.03], "loose_pu": [0.95, 1.05], "substation_pu": [1.015, 1.015]}
    found = run(depot({"voltage": voltage}, {"bus": 17}), tmp_path)
    assert depot_figures(found)[0] == pytest.approx(0.6, abs=1e-3)
    assert found.flex_depot_mw.max() < 0.25 and found.outside_tight.mean() <= 0.05


@pytest.mark.thorough
def test_it_spreads_out_under_an_import_limit_and_under_a_demand_charge(tmp_path):
    found = run(depot({"grid_connection": {"import_limit_mw": 1.55}}), tmp_path / "limit")
    assert depot_figures(found)[0] == pytest.approx(0.6, abs=1e-3) and found.import_mw.max() <= 1.55
    charge = {"demand_charge": {"per_mw": 12000, "peak_so_far_mw": 1.4}}
    found = run(depot({"grid_connection": charge}), tmp_path / "peak")
    # The base load is 1.36 MW, and 0.6 MWh over the whole window add 0.14.
    assert (
        depot_figures(found)[0] == pytest.approx(0.6, abs=3e-3) and cases.interval_means(found).max() < 1.53
    )


@pytest.mark.parametrize(
    ("keys", "site"),
    [
        ({}, {}),
        thorough(LATE | PHASES, metered(late=1, step=6)),
        thorough({}, {"restarts": True, "unlogged": ("import_mw",)}),
    ],
)
def test_a_battery_holds_the_peak_through_a_step_that_nothing_foretold(tmp_path, keys, site):
    found = run(stepping(keys, **site), tmp_path)
    assert found.loads.real.sum(axis=1).max() > 1.85 and found.battery_b_mw.max() > 0.55
    assert 0.99 * 1.3 < cases.interval_means(found).max() < 1.01 * 1.3


@pytest.mark.thorough
@pytest.mark.parametrize("keys", [{}, {"grid_connection": {"export_limit_mw": 0}}, METERED | PHASES])
def test_a_confined_battery_stores_only_spare_sun_and_serves_only_the_load(tmp_path, keys):
    battery = BATTERY | {"charge_from_grid": False, "discharge_to_grid": False, "initial_soc": 0.3}
    prices = hourly(f"{price},{price - 5}" for price in [*[20] * 13, 300, *[100] * 30])
    loop = Loop({"batteries": [battery]} | keys, 12, 13.7, lambda _: 0.3, lambda h: 0.25 * (12.2 < h < 13.3))
    loop.prices = prices
    found = run(loop, tmp_path)
    power = found.battery_b_mw
    assert power.min() < -0.4 and power.max() > 0.6
    assert np.abs(found.import_mw[np.abs(power) > 1e-6]).max() < 1e-3
