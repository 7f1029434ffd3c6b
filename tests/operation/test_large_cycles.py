"""A cycle on a large feeder spends no more than its budget of work."""

import pytest

from gridtwostage.operation import tuning
from tests.operation.days import day_lines
from tests.operation.support import Site


@pytest.mark.parametrize(
    ("given", "options", "samples"),
    [({}, (), 1024), ({"eval_samples": 1500}, (), 1500), ({}, ("--eval-samples", 6000), 6000)],
)
def test_only_the_default_count_of_samples_is_cut(tmp_path, monkeypatch, given, options, samples):
    monkeypatch.setattr(tuning, "CYCLE_WORK", 1.0)
    site = Site(tmp_path, day_lines("clear", 0)[7000:7100])
    site.configure(algorithm={"iterations": 256} | given, metering={"loads": "total"})
    site.grow(100)
    assert site.cycle(*options).exit_code == 0
    assert site.summary["evaluation"]["samples"] == samples and site.summary["stop_reason"] == "iterations"
    assert site.summary["metering"]["cost_above_exact_per_hour"] is not None
