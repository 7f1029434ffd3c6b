"""A cycle on a large feeder spends no more than its budget of work."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from gridtwostage.operation import tuning
from gridtwostage.operation.cycle import judging
from gridtwostage.slow import training
from gridtwostage.slow.margins import MarginFitter
from tests.operation.days import day_lines
from tests.operation.support import Site
from tests.support import shipped, with_algorithm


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


@pytest.mark.parametrize(("broken", "samples", "code"), [(1, 1024, 0), (2, 4096, 0), (20, 1024, 3)])
def test_a_miss_that_may_be_chance_gets_a_second_look(tmp_path, monkeypatch, broken, samples, code):
    def unlucky(_, ends):
        (found,) = ends
        rates = dict.fromkeys(
            ("limit_violation_rate", "loose_violation_rate"), broken / found.on_model.samples
        )
        return replace(found, on_model=replace(found.on_model, **rates))

    monkeypatch.setattr(tuning, "CYCLE_WORK", 1.0)
    monkeypatch.setattr(judging, "worst_end", unlucky)
    site = Site(tmp_path, day_lines("clear", 0)[7000:7100])
    site.configure(algorithm={"iterations": 256})
    site.grow(100)
    assert (site.cycle().exit_code, site.summary["evaluation"]["samples"]) == (code, samples)


def test_training_starts_no_fit_of_the_margins_that_would_end_after_its_deadline(monkeypatch):
    fits = []

    def slow_refit(*arguments, refit=MarginFitter.refit):
        fits.append(10.0)
        return refit(*arguments)

    monkeypatch.setattr(MarginFitter, "refit", slow_refit)
    monkeypatch.setattr(training, "time", SimpleNamespace(monotonic=lambda: sum(fits), perf_counter=float))
    scenario = with_algorithm(shipped("metered"), iterations=4096)
    found = training.train(scenario, "ada", training.TrainingOptions(warm=True, deadline=25.0))
    assert (found.stop_reason, found.iterations, sum(fits)) == ("deadline", 512, 20.0)
