"""A log's columns for taps, capacitors and batteries, and for single loads and phases."""

from dataclasses import replace

import numpy as np
import pytest

from gridtwostage.devices.battery import Battery
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from tests.conftest import ROOT
from tests.inputs.helpers import refused, save

BATTERY = Battery("shed", "mill", 0.5, 1.0, 0.5)


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Reads a log of the shipped unbalanced scenario with a battery. The lines go into the scenario."""
    of = LogContext.of
    monkeypatch.setattr(LogContext, "of", lambda scenario: replace(of(scenario), devices=(BATTERY,)))

    def read(text, more=""):
        shipped = ROOT / "configs" / "unbalanced.yaml"
        scenario = load_scenario(save(tmp_path / "site.yaml", f"extends: '{shipped}'\n{more}\n"))
        read.feeder = scenario.feeder
        return read_log(save(tmp_path / "log.csv", text), LogContext.of(scenario)).rows

    return read


def sensors(rows):
    return {
        name: [None if np.isnan(x) else x for x in rows.readings[:, n]] for n, name in enumerate(rows.sensors)
    }


def noted(rows, *words):
    return any(all(word in note for word in words) for note in rows.notes)


TOTALS = "solar_total_mw,load_total_mw"


@pytest.mark.parametrize("model", ["ac", "ac3"])
@pytest.mark.parametrize(
    "names",
    [
        "tap_bridge,capacitor_square,battery_shed_soc",
        "Tap Bridge (position),capacitor_square_steps,Battery shed SoC",
    ],
)
def test_a_gap_in_a_position_or_a_charge_costs_no_row(log, names, model):
    rows = log(
        f"{TOTALS},{names},tap_other\n1,2,-3,2,0.5,1\n1,2,,n/a,,1\n1,2,4.0,1.8,1.001,1\n", f"model: {model}"
    )
    expected = {
        "tap_bridge": [-3, None, 4],
        "capacitor_square": [2, None, 2],
        "battery_shed_soc": [0.5, None, 1],
    }
    assert sensors(rows) == expected and noted(rows, "ignored", "tap_other")


@pytest.mark.parametrize(
    ("header", "mapping"),
    [
        ("battery_shed_soc_percent", ""),
        ("battery_shed_percent", ""),
        ("Battery shed SoC (%)", ""),
        ("battery_shed_soc\nMW,MW,%", ""),
        ("Ladestand [%]", "{from: Ladestand}"),
        ("Ladestand", "{from: Ladestand, unit: percent}"),
        ("battery_shed_soc", "{unit: '%'}"),
    ],
)
def test_a_charge_in_percent(log, header, mapping):
    more = mapping and f"measurements: {{columns: {{battery_shed_soc: {mapping}}}}}"
    assert sensors(log(f"{TOTALS},{header}\n1,2,55\n", more)) == {"battery_shed_soc": [0.55]}


def test_what_a_device_cannot_read_is_a_gap_with_a_warning(log):
    rows = log(f"{TOTALS},battery_shed_soc,tap_bridge\n1,2,55,33\n")
    assert sensors(rows) == {"battery_shed_soc": [None], "tap_bridge": [None]}
    assert noted(rows, "battery_shed_soc", "unit: percent") and noted(rows, "tap_bridge", "-16 to 16")


def test_a_mapped_position(log):
    more = "measurements: {columns: {tap_bridge: {from: Stufe, sign: -1}, capacitor_square: Bank}}"
    assert sensors(log(f"{TOTALS},Stufe\n1,2,5\n", more)) == {"tap_bridge": [-5]}
    for entry, words in (
        ("tap_brigde: Stufe", "'bridge'"),
        ("tap_bridge: {unit: kW}", "steps, position"),
        ("battery_shed_soc: {counter: true}", "does not apply"),
        ("voltage_mill_pu: U", "voltage_mill_1_pu"),
    ):
        with refused("site.yaml", words):
            log("", f"measurements: {{columns: {{{entry}}}}}")


def test_a_battery_counts_beside_the_import(log):
    rows = log("solar_total_mw,import_mw,import_mvar,battery_shed_kw,battery_shed_mvar\n1,0.5,0.3,-400,0.1\n")
    load = rows.spread()
    assert (load.load_mw.sum(), load.load_mvar.sum()) == pytest.approx((1.1, 0.6))
    assert sensors(rows)["battery_shed_mw"] == [-0.4]
    assert noted(log("solar_total_mw,import_mw\n1,0.5\n"), "battery_shed_mw as 0")


def test_loads_by_bus_and_by_name_and_voltages_by_phase(log):
    header = f"{TOTALS},load_mill_mw,load_saw_kw,load_hill_mw,voltage_upland_1_pu,voltage_mill.2_kv"
    rows = log(f"{header}\n1,2,0.5,300,0.2,0.97,7.2\n")
    feeder, load = log.feeder, rows.spread().load_mw[0]
    by_name = dict(zip(feeder.loads.names, load, strict=True))
    assert (by_name["saw"], by_name["cottages"], load.sum()) == pytest.approx((0.3, 0.2, 2))
    assert load[feeder.loads.bus == feeder.index["hill"]] == pytest.approx(0.2)
    assert rows.sensors == ("voltage_upland_1_pu", "voltage_mill_2_pu")
    assert rows.readings[0] == pytest.approx([0.97, 1], abs=1e-3)
