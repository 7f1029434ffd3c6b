import json

import pytest

from gridtwostage.errors import InputError, SolverError
from gridtwostage.studies.check import check
from tests.importers.support import SMALL_CASE, write

SCENARIO = """feeder: small.m
capacitors: false
prices_per_mwh: {block: 37, buy: 45, sell: 19}
voltage: {tight_pu: [0.98, 1.02], loose_pu: [0.95, 1.05]}
pv: [{bus: 3, rating_mw: 2, inverter_mva: 2.2, min_power_factor: 0.9}]
"""


def test_power_balances_and_the_json_is_plain(tmp_path):
    more = "mpc.bus(2, 5) = 0.1; mpc.gen(2, :) = [3 0.3 0 1 -1 1 10 1 1 0];"
    result = check(write(tmp_path, "small.m", SMALL_CASE + more))
    facts = json.loads(json.dumps(result.as_dict(), allow_nan=False))
    assert (facts["buses"], facts["kind"], facts["max_voltage_bus"]) == (4, "feeder", "1")
    used = facts["load_mw"] + (facts["losses_kw"] + facts["shunt_load_kw"]) / 1e3
    assert facts["import_mw"] + facts["generation_mw"] == pytest.approx(used)
    assert facts["shunt_load_kw"] == pytest.approx(100, rel=0.05)
    assert f"bus {result.min_voltage_bus}" in dict(result.rows())["Lowest voltage"]


def test_a_scenario_is_checked_with_its_units_off(tmp_path):
    bare = check(write(tmp_path, "small.m", SMALL_CASE))
    write(tmp_path, "small.m", SMALL_CASE + "mpc.bus(3, 6) = 1;")
    result = check(write(tmp_path, "scenario.yaml", SCENARIO))
    assert (result.kind, result.pv_units, result.diesel_units) == ("scenario", 1, 0)
    assert (result.losses_kw, result.min_voltage_pu) == (bare.losses_kw, bare.min_voltage_pu)


def test_overloads_are_warned_of(tmp_path):
    result = check(write(tmp_path, "small.m", SMALL_CASE + "mpc.branch(2, 6) = 0.5;"))
    assert result.max_loading == pytest.approx(abs(0.8 + 0.3j) / 0.5, rel=0.01)
    assert "2 - 3" in result.warnings[0]


def test_collapse_and_missing_files(tmp_path):
    with pytest.raises(SolverError, match="units"):
        check(write(tmp_path, "small.m", SMALL_CASE + "mpc.bus(:, 3) = 1e3 * mpc.bus(:, 3);"))
    for name in ("absent.m", "absent.json"):
        with pytest.raises(InputError, match=name):
            check(tmp_path / name)
