import contextlib
import math
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridtwostage.devices.diesel import DieselUnit
from gridtwostage.devices.inverter import PvUnit
from gridtwostage.errors import InputError
from gridtwostage.io.scenario.feeder import FeederFile
from gridtwostage.io.scenario.load import is_scenario, load_scenario
from gridtwostage.io.scenario.sections import ScenarioFile
from gridtwostage.problem.market import Prices
from gridtwostage.problem.scenario import Algorithm, Band, Distribution, StepSizes, VoltageRules
from tests.conftest import ROOT
from tests.inputs.helpers import FORMAT1, edit, refused, save

SAMPLES = "solar_total_mw,load_total_mw\n2,1\n"


def child(folder, text, name="child.yaml", base="scenario.yaml"):
    return save(folder / name, f"extends: {base}\n{text}\n")


def test_format_version_1_opens(small):
    assert (small.name, small.model, small.seed) == ("scenario", "ldf", 7)
    assert small.prices == Prices(37, 45, 19, 2)
    assert small.voltage == VoltageRules(Band(0.98, 1.02), Band(0.95, 1.05), Band(0.95, 1.05), 0.1)
    assert small.pv == (PvUnit("no", "no", 1, 1, 0.9), PvUnit("roof", "no", 3, 3.5, 0.8))
    assert small.diesel == (DieselUnit("01", "01", 0, 0.5, 30, 0),)
    assert small.uncertainty == Distribution(1.5, 0.1, 0.5, 1.0)
    assert small.algorithm == Algorithm(tolerance=1e-3, step_sizes=StepSizes(block=0.4))
    assert small.feeder.limit_mva.tolist() == [math.inf, 4, 3, 3]
    assert small.feeder.capacitor_mvar.tolist() == [0, 0, 0.15, 0]


@pytest.mark.parametrize(
    ("number", "low", "scale"), [(1, 0.98, 1), (2, 0.99, 1), (3, 0.98, 0.5), (4, 0.98, 1.5), (5, 0.98, 2)]
)
def test_the_papers_scenarios(number, low, scale):
    scenario = load_scenario(ROOT / "configs" / f"scenario{number}.yaml")
    assert (scenario.voltage.tight.low_pu, scenario.voltage.loose) == (low, Band(0.97, 1.03))
    assert scenario.uncertainty == Distribution(load_scale=scale)
    assert ([unit.bus for unit in scenario.pv], len(scenario.diesel)) == (["44", "50"], 8)
    assert not scenario.feeder.capacitor_mvar.any()
    assert set(scenario.feeder.limit_mva[1:]) == {7}


def test_extends_merges_mappings_replaces_lists_and_resets_nulls(folder):
    text = "voltage: {alpha: null}\npv: [{bus: sub, rating_mw: 1e-6}]\ndiesel:\nmodel: ~\nalgorithm: null"
    scenario = load_scenario(child(folder, text, "deeper/child.yaml", r"..\scenario.yaml"))
    assert (scenario.voltage.tight, scenario.voltage.alpha) == (Band(0.98, 1.02), 0.05)
    assert scenario.pv == (PvUnit("sub", "sub", 1e-6, 1e-6, 0.9),)
    assert (scenario.diesel, scenario.model, scenario.algorithm) == ((), "ac", Algorithm())


def test_samples_and_distributions_replace_each_other(folder):
    save(folder / "sub" / "m.csv", SAMPLES)
    measured = child(folder, "uncertainty: {samples: m.csv}", "sub/measured.yaml", "../scenario.yaml")
    assert load_scenario(measured).uncertainty.values.tolist() == [[2, 1]]
    back = child(folder, "uncertainty: {solar: {low: 0}}", base="sub/measured.yaml")
    assert load_scenario(back).uncertainty == Distribution(solar_low=0)


def test_the_substation_argument_overrides_the_key(folder):
    path = child(folder, "substation: no")
    assert load_scenario(path).feeder.buses[0] == "no"
    assert load_scenario(path, substation="01").feeder.buses[0] == "01"


def test_anchors_exponents_and_pasted_spaces(folder):
    text = "pv:\n- &a {bus: 01, rating_mw: 2}\n- {<<: *a, bus: no}\nalgorithm:\n\xa0\xa0iterations:\xa01e4"
    scenario = load_scenario(child(folder, text))
    assert [(unit.bus, unit.rating_mw) for unit in scenario.pv] == [("01", 2), ("no", 2)]
    assert scenario.algorithm.iterations == 10_000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("voltag: {}", ["line 2", "unknown key 'voltag'", "'voltage'"]),
        ("pv: [{bus: no, rating: 1}]", ["pv[0]", "'rating_mw'"]),
        ("alpha: 0.1", ["under `voltage`"]),
        ("voltage: {seed: 1}", ["top level"]),
        ("voltage: {alpha: 0,1}", ["decimal point"]),
        ("voltage: {tight_pu: [0,98, 1,02]}", ["two voltages"]),
        ("pv: [{bus: Sud, rating_mw: 1}]", ["pv[0].bus", "unknown bus", "'Süd'"]),
        ("pv: [{bus: no, rating_mw: 1}, {bus: no, rating_mw: 2}]", ["pv[1]", "`name`"]),
        ("pv: [{bus: no}]", ["'rating_mw'"]),
        ("pv: [{bus: no, rating_mw: .nan}]", ["finite number"]),
        ("pv: [{bus: no, rating_mw: NaN}]", ["NaN"]),
        ("pv: [{bus: no, rating_mw: true}]", ["number"]),
        ("pv: [{bus: no, rating_mw: -1}]", ["above 0"]),
        ("pv: [{bus: no, rating_mw: 1, min_power_factor: 1.1}]", ["at most 1"]),
        ("pv: [{bus: no, rating_mw: 1, replaces: g}]", ["no generator 'g'"]),
        ("pv: {bus: no}", ["expected a list"]),
        ("pv: [3]", ["pv[0]", "keys with values"]),
        ("diesel: [{bus: no, min_mw: 2, max_mw: 1, cost_per_mwh: 1}]", ["above max_mw"]),
        ("line_limit_mva: inf", ["finite"]),
        ("line_limit_mva: 1e300", ["too large"]),
        ("prices_per_mwh: {block: 46}", ["sell <= block <= buy"]),
        ("prices_per_mwh: {pv_surplus: -1}", ["at least 0"]),
        ("prices_per_mwh: null", ["required"]),
        ("voltage: {tight_pu: [0.9, 1.02]}", ["not within the loose band"]),
        ("voltage: {loose_pu: [1.05, 0.95]}", ["Swap"]),
        ("voltage: {loose_pu: [95, 105]}", ["per unit"]),
        ("model: dc", ["'ldf'"]),
        ("seed: 1.5", ["whole number"]),
        ("capacitors: maybe", ["true or false"]),
        ("feeder: gone.yaml", ["line 2, feeder", "gone.yaml"]),
        ("uncertainty: {samples: m.csv, load: {scale: 1}}", ["together"]),
        ("uncertainty: {solar: {high: 0.2}}", ["above high"]),
        ("format_version: 99\nnew_key: 1", ["version 99", "Upgrade"]),
        ("seed: 1\nseed: 2", ["line 3", "duplicate key 'seed'", "line 2"]),
        ("seed: !!python/name:os.getcwd ''", ["tag"]),
        ("seed: [1", ["not valid YAML"]),
        ("voltage:\n\talpha: 0.1", ["line 3", "tabs"]),
        ("seed: \x01", ["line 2", "control character"]),
        ("---\nseed: 1", ["several"]),
        ("pv: &a [*a]", ["alias"]),
        pytest.param("pv: " + "[" * 100_000, ["nesting"], id="deep"),
        pytest.param(
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            ["aliases expand"],
            id="aliases",
        ),
    ],
)
def test_bad_scenarios(folder, text, words):
    with refused("child.yaml", *words):
        load_scenario(child(folder, text))


def test_an_error_names_the_file_that_holds_the_value(folder):
    edit(folder / "scenario.yaml", "alpha: 0.1", "alpha: 5")
    with refused("scenario.yaml, line 10, voltage.alpha"):
        load_scenario(child(folder, "voltage: {tight_pu: [0.99, 1.01]}"))


def test_extends_loops_and_long_chains(folder):
    child(folder, "", "b.yaml", "./a.yaml")
    with refused("a.yaml -> b.yaml -> a.yaml"):
        load_scenario(child(folder, "", "a.yaml", "b.yaml"))
    for number in range(25):
        child(folder, "", f"{number}.yaml", f"{number + 1}.yaml")
    with refused("limit of 20"):
        load_scenario(folder / "0.yaml")


@pytest.mark.parametrize(
    ("text", "cause"), [("", "empty"), ("# no\n", "empty"), ("a,b\n1,2\n", "not a scen")]
)
def test_files_of_another_kind(tmp_path, text, cause):
    with refused(cause):
        load_scenario(save(tmp_path / "s.yaml", text))


def test_scenarios_are_told_from_feeders(folder):
    assert is_scenario(folder / "scenario.yaml")
    assert is_scenario(child(folder, "capacitors: false\nsubstation: 01"))
    assert not is_scenario(folder / "feeder.yaml")
    assert not is_scenario(folder / "CASE.M")
    with refused("a feeder, not a scenario"):
        load_scenario(folder / "feeder.yaml")


SPLICES = [*"[]{}:,-&*!|>?'\"#%\n\t 0", "null", "nan", "1e999", "[]", "{}", "<<: ", "-1", "", '"\\0"', "~x"]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(name=st.sampled_from(["scenario.yaml", "feeder.yaml"]), data=st.data())
def test_damaged_files_are_read_or_refused(folder, name, data):
    original = (FORMAT1 / name).read_text(encoding="utf-8")
    tokens = re.findall(r"[\w.]+|.", original.partition("\n")[2], re.DOTALL)
    for _ in range(data.draw(st.integers(1, 3))):
        tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(st.sampled_from(SPLICES))
    save(folder / name, "".join(tokens))
    with contextlib.suppress(InputError):
        prices = load_scenario(folder / "scenario.yaml").prices
        assert -math.inf < prices.sell <= prices.buy < math.inf
    save(folder / name, original)


def test_the_docs_list_every_key():
    page = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for schema in (ScenarioFile.model_json_schema(), FeederFile.model_json_schema()):
        for section in (schema, *schema["$defs"].values()):
            assert [key for key in section["properties"] if not re.search(rf"[`.]{key}[`.]", page)] == []


def test_the_docs_examples_load(tmp_path):
    page = (ROOT / "docs" / "scenario.md").read_text(encoding="utf-8")
    for text, name in re.findall(r"```yaml\n(# (\S+)\n.*?)```", page, re.DOTALL):
        save(tmp_path / name, text)
    save(tmp_path / "scenario1.yaml", f"extends: '{ROOT / 'configs' / 'scenario1.yaml'}'")
    assert load_scenario(tmp_path / "summer.yaml").uncertainty.solar_low == 0.8
    assert load_scenario(tmp_path / "paper_steps.yaml").algorithm.step_sizes.substation == 4e-5
