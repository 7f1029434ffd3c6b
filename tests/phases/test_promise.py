"""Plans on `ac3`, put into OpenDSS."""

from dataclasses import astuple, replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binom

from gridtwostage.io.importers import opendss
from tests.importers.conftest import read_in_this_process
from tests.phases import models
from tests.phases.engine import TAP_STEP, TOLERANCE_PU, Plant, Rows, Slow, operate, plan
from tests.phases.reference import ExtensiveForm

SLOTS, ALPHA, MEAN_PU = 1000, 0.05, 0.0004
# A plan that is outside in just α of all slots passes 99 times in 100.
MOST_OUTSIDE = binom.ppf(0.99, SLOTS, ALPHA) / SLOTS
QUICK = {"algorithm": {"iterations": 4096, "eval_samples": 64}}
BOTH = pytest.mark.parametrize("name", ["town", "street"])
CHANGES = {
    "": {},
    "balanced": {"model": "ac"},
    "totals": {"metering": {"loads": "total", "impedance_error": 0.05}},
}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    @cache
    def make(name, scheme, change=""):
        folder = tmp_path_factory.mktemp(name)
        site = getattr(models, name)(folder) | QUICK | CHANGES[change]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(opendss, "run_in_child", read_in_this_process)
            return Plant(site), plan(site, scheme, folder)

    return make


@pytest.fixture(scope="module")
def reference(planned):
    plant = planned("town", "pda")[0]
    form = ExtensiveForm(plant, plant.draw(30, 2))
    return form, form.frozen()


def band_of(plant):
    return plant.site["voltage"]["tight_pu"]


def test_voltages_are_to_earth_to_the_neutral_or_between_phases(tmp_path):
    town, street = Plant(models.town(tmp_path)), Plant(models.street(tmp_path))
    assert [name for name in town.voltages if name.startswith(("grid", "lane", "yard"))] == [
        "lane.2",
        "yard.1.2",
        "yard.1.3",
        "yard.2.3",
    ]
    assert street.voltages[-3:] == ["end.1.4", "end.2.4", "end.3.4"]


def test_the_plant_obeys_taps_and_capacitors(tmp_path):
    plant = Plant(models.town(tmp_path))
    rows, slow = plant.draw(1, 0), Slow(1.0, taps={"reg2": 0})

    def at(name, slow):
        return plant.uncontrolled(slow, rows).voltage_pu[0, plant.voltages.index(name)]

    raised = replace(slow, taps={"reg2": 4})
    assert at("head.2", raised) - at("head.2", slow) == pytest.approx(4 * TAP_STEP, rel=0.02)
    assert at("farm.1", replace(slow, capacitors={"bank": 0})) < at("farm.1", slow) - 0.004


@BOTH
def test_pda_keeps_the_band_on_every_phase(planned, name):
    plant, made = planned(name, "pda")
    rows, band = plant.draw(SLOTS, 1), band_of(plant)
    flows, said = operate(plant, made, rows)
    assert plant.uncontrolled(made.slow, rows).outside(band) > 4 * ALPHA
    assert flows.outside(band) <= MOST_OUTSIDE
    assert flows.outside(plant.site["voltage"]["loose_pu"]) == 0
    assert 0 < flows.loading.max() <= 1
    assert flows.voltage_pu.min(axis=1) == pytest.approx(said["min_voltage_pu"], abs=1e-6)
    assert flows.voltage_pu.max(axis=1) == pytest.approx(said["max_voltage_pu"], abs=1e-6)
    assert flows.import_mw == pytest.approx(said["import_mw"], abs=1e-5 * plant.load_mw.sum())


@BOTH
def test_ada_keeps_every_mean_in_the_band(planned, name):
    plant, made = planned(name, "ada")
    rows, band = plant.draw(SLOTS, 1, mirrored=True), band_of(plant)
    assert plant.uncontrolled(made.slow, rows).mean_beyond(band) > 2 * MEAN_PU
    assert abs(operate(plant, made, rows)[0].mean_beyond(band)) <= MEAN_PU


def test_a_balanced_plan_fails_on_the_phases(planned):
    plant, made = planned("town", "pda", "balanced")
    flows, said = operate(plant, made, plant.draw(400, 1))
    assert np.mean(said["status"] == "ok") > 0.9
    assert flows.outside(band_of(plant)) > 0.5


@pytest.mark.parametrize("impedance", [0.95, 1.05])
@pytest.mark.thorough
def test_pda_keeps_the_band_on_totals_and_wrong_impedances(planned, impedance):
    model, made = planned("town", "pda", "totals")
    plant = Plant(model.site, impedance)
    assert operate(plant, made, plant.draw(SLOTS, 1))[0].outside(band_of(plant)) <= MOST_OUTSIDE


def test_pda_costs_no_more_than_the_extensive_form(planned, reference):
    (plant, made), (form, best) = planned("town", "pda"), reference
    assert best.keeps_band
    cost = operate(plant, made, form.rows)[0].cost(form.prices, made.slow.block_mw)
    assert cost <= best.cost + 0.3


def test_the_extensive_form_beats_pda_on_rows_where_both_keep_the_band(planned):
    plant, made = planned("town", "pda")
    rows = plant.draw(30, 3)
    kept = operate(plant, made, rows)[0].beyond(band_of(plant)) <= TOLERANCE_PU
    form = ExtensiveForm(plant, Rows(*(values[kept] for values in astuple(rows))))
    best, cost = form.frozen(), operate(plant, made, form.rows)[0].cost(form.prices, made.slow.block_mw)
    assert best.keeps_band
    assert cost - 0.3 <= best.cost <= cost + 0.001


def test_whole_taps_cost_between_fractional_and_frozen_ones(reference):
    form, frozen = reference
    fractional, whole = form.with_taps(frozen, rounds=1)
    assert whole.keeps_band
    assert all(float(position).is_integer() for position in whole.slow.taps.values())
    assert fractional.cost - 0.005 <= whole.cost < frozen.cost
