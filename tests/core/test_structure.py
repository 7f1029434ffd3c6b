"""The layout's own rules: layers, a new device, and the monitored voltages."""

import ast
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.devices.roles import FastUnit
from gridtwostage.grid.base import Outlet
from gridtwostage.problem.scenario import Band, Scenario
from tests.support import ROOT, reference_rows, shipped, with_algorithm, with_voltage

LAYERS = [
    "grid",
    "devices",
    "problem",
    "uncertainty",
    "fast",
    "slow",
    "local",
    "evaluation",
    "io",
    "studies",
    "operation",
    "report",
    "api",
    "cli",
]


def imports():
    """Each module, with the package's modules that it imports anywhere in its text."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "gridtwostage").rglob("*.py")
    }
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        named = {
            module
            for node in nodes
            for module in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        }
        yield name, named & paths.keys()


def test_imports_point_only_upward_and_form_no_circle():
    graph = dict(imports())
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100
    for name, imported in graph.items():
        own, *others = (module.split(".")[1] for module in (name, *imported))
        if own in LAYERS:
            assert all(LAYERS.index(other) <= LAYERS.index(own) for other in others if other in LAYERS), name


@dataclass(frozen=True)
class Statcom:
    """A device that no solver and no loop has heard of."""

    name: str
    bus: str
    rating_mw: float = 0.0

    @property
    def fast_unit(self):
        return FastUnit(Outlet(self.bus), 0.0, 1.0, q_at_zero_mvar=1.0)


def test_a_new_fast_device_needs_only_its_own_description():
    scenario = with_algorithm(shipped("scenario1", model="ac"), iterations=4096, eval_samples=2000)
    plain = gts.run(scenario, "ada")
    result = gts.run(replace(scenario, pv=(*scenario.pv, Statcom("s", "15"))), "ada")
    rows = reference_rows(scenario)
    found = gts.dispatch(result.plan, replace(rows, solar_mw=np.pad(rows.solar_mw, ((0, 0), (0, 1)))))
    assert result.verdict.kept
    assert found.pv_mvar[:, 2].min() > 0.1
    assert found.cost_per_hour.mean() < gts.dispatch(plain.plan, rows).cost_per_hour.mean() - 0.1


class WithoutSolarBuses(Scenario):
    @property
    def monitored(self):
        return np.flatnonzero(self.feeder.places.path_sum(self.feeder.r_pu) < 0.005)[1:]


@pytest.mark.parametrize("scheme", ["ada", "pda"])
def test_only_the_monitored_voltages_are_held_to_the_bands(scheme):
    whole = with_algorithm(
        with_voltage(shipped("scenario1"), tight=Band(0.99, 1.01)), iterations=4096, eval_samples=2000
    )
    scenario = WithoutSolarBuses(**{name: getattr(whole, name) for name in Scenario.__dataclass_fields__})
    result = gts.run(scenario, scheme)
    means = result.evaluation.on_model.buses.mean_pu
    assert result.verdict.kept
    assert means[scenario.monitored].max() < 1.0105
    assert means[scenario.pv_buses].max() > 1.015
