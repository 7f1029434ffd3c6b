"""Where the map puts each bus."""

from types import SimpleNamespace

import numpy as np
import pytest

from gridtwostage.report.network.layout import lay_out


def chain(xy):
    return SimpleNamespace(parent=np.arange(len(xy)) - 1, xy=np.array(xy, float))


def street(origin):
    return origin + np.column_stack([100.0 * np.arange(12), np.zeros(12)])


@pytest.mark.parametrize(
    ("origin", "buses", "wrong"),
    [
        (5e5, [4, 5], np.nan),
        (5e5, [4], 0),
        (5e5, [1, 2, 3, 5, 6, 8, 9], 0),
        (50, [3, 7], 0),
        (5e5, [4], 5e7),
    ],
)
def test_missing_and_wild_coordinates_are_interpolated(origin, buses, wrong):
    xy = street(origin)
    xy[buses] = wrong
    layout = lay_out(chain(xy))
    assert layout.xy == pytest.approx(street(origin))
    assert (layout.is_tree, layout.guessed) == (False, len(buses))


def test_a_substation_may_stand_at_the_origin():
    assert lay_out(chain(street(0))).guessed == 0


def test_a_spur_without_coordinates_stays_near_its_root():
    xy = street(5e5)
    xy[[0, 10, 11]] = np.nan
    found = lay_out(chain(xy)).xy
    assert np.hypot(*(found[[0, 10, 11]] - found[[1, 9, 9]]).T) == pytest.approx([0, 50, 100], abs=1e-6)


def test_degrees_of_longitude_are_narrowed():
    found = lay_out(chain([[10, 60], [10.02, 60], [10.02, 60.02]])).xy
    assert np.ptp(found, axis=0) == pytest.approx([0.01, 0.02])


@pytest.mark.parametrize("xy", [[[0, 0]] * 3, [[np.nan] * 2] * 3, [[1, 1], [2, 2], *[[np.nan] * 2] * 20]])
def test_too_few_coordinates_give_a_tree(xy):
    assert lay_out(chain(xy)).is_tree


def test_no_two_of_ten_thousand_buses_coincide_and_no_lines_cross():
    size, random = 10_000, np.random.default_rng(0)
    parent = np.maximum(np.arange(size) - random.choice([1, 1, 1, 2, 9, 60], size), 0)
    parent[0] = -1
    x, y = lay_out(SimpleNamespace(parent=parent, xy=None)).xy.astype(int).T
    owner = dict(zip(zip(x, y, strict=True), parent, strict=True))
    assert len(owner) == size
    assert (x[1:] == x[parent[1:]] + 1).all()
    for bus in range(1, size):
        passed = range(*sorted((y[bus], y[parent[bus]])))
        assert all(owner.get((x[bus], row), parent[bus]) == parent[bus] for row in passed)
