import numpy as np
import pytest

from gridtwostage.io.scenario.feeder import read_feeder
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.scenario.ratings import rating_notes
from tests.inputs.helpers import refused, save

INF = np.inf


def limits(folder, keys, base="scenario.yaml", name="mine.yaml"):
    return load_scenario(save(folder / name, f"extends: {base}\n{keys}\n")).feeder.limit_mva.tolist()


def test_single_ratings_are_set_dropped_and_inherited(folder):
    keys = "line_limit_mva: 9\nratings_mva: {sub - 01: None, no: 2.5}"
    assert limits(folder, keys, name="first.yaml") == [INF, INF, 2.5, 9]
    keys = "ratings_mva: {sub - 01: null, Süd - 01: 1e-1}"
    assert limits(folder, keys, base="first.yaml") == [INF, 4, 2.5, 0.1]


@pytest.mark.parametrize(
    ("ratings", "words"),
    [
        ("{sub - 02: 1}", "The nearest is 'sub - 01'"),
        ("{sub: 1}", "unknown line 'sub'"),
        ("{01: 1, sub - 01: 2}", "the same line"),
        ("{01: 0}", "'0' is not a rating"),
        ("{01: 5 MVA}", "or `none`"),
        ("{01: .inf}", "or `none`"),
        ("[01]", "expected lines with their ratings"),
    ],
)
def test_bad_ratings(folder, ratings, words):
    with refused("mine.yaml, line 2, ratings_mva", words):
        limits(folder, f"ratings_mva: {ratings}")


def test_only_a_rating_above_the_feeders_own_is_noted(folder):
    feeder = read_feeder(folder / "feeder.yaml")
    assert rating_notes(feeder, np.array([INF, 3, 1, 1])) == ()
    assert "sub - 01 (4 MVA)" in rating_notes(feeder, np.array([INF, 5, 1, 1]))[0]
