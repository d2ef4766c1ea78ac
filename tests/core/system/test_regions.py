"""Distances and Hausdorff distances, against an optimiser and by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import ConvexHull

from intersample.core import InputError, Region, hausdorff, region_bound, score_drift


def box(**ranges):
    return Region.box(["x", "y"], ranges)


def hull(rng, dimensions):
    points = rng.normal(size=(6, dimensions)) + rng.normal(size=dimensions)
    faces = ConvexHull(points).equations
    return points, Region(faces[:, :-1], -faces[:, -1])


def optimised_distance(region, point):
    inside = {"type": "ineq", "fun": lambda x: region.b - region.A @ x, "jac": lambda x: -region.A}
    found = minimize(lambda x: ((x - point) ** 2).sum(), point, constraints=inside, tol=1e-13)
    return math.sqrt(found.fun)


@pytest.mark.parametrize("seed", range(12))
def test_distances_between_random_polytopes_equal_an_optimisers(seed):
    rng = np.random.default_rng(seed)
    (corners, first), (others, second) = (hull(rng, 2 + seed % 2) for _ in range(2))
    there = [optimised_distance(second, corner) for corner in corners]
    back = [optimised_distance(first, corner) for corner in others]
    assert second.distance(corners) == pytest.approx(there, abs=1e-5)
    assert hausdorff(first, second) == pytest.approx(max(there + back), abs=1e-5)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (Region.point([0, 0]), Region.point([3, 4]), 5),
        (Region.point([0, 0]), box(x=(1, 3), y=(-4, 0)), 5),
        (box(x=(0, 1), y=(0, 1)), box(x=(0, 4), y=(0, 5)), 5),
        (box(x=(0, 1)), box(x=(3, 3.5)), 3),
        (box(x=(0, 1)), box(y=(0, 1)), math.inf),
        (Region.point([0, 0]), box(x=(-math.inf, 2)), math.inf),
        (Region([[1, 1]], [0]), Region([[2, 2]], [4]), math.sqrt(2)),
        (Region([[1, 1]], [0]), Region([[1, 2]], [0]), math.inf),
        (Region([[1, 1], [1, -1]], [0, 0]), Region([[1, 1], [1, -1]], [2, 2]), 2),
    ],
)
def test_hausdorff_distances_known_by_hand(first, second, expected):
    assert hausdorff(first, second) == hausdorff(second, first) == pytest.approx(expected)


def test_the_bounds_of_the_papers_examples():
    safe, start = box(x=(0, 1), y=(0, 1)), Region.point([4, 5])
    assert region_bound(2.0, start, safe, safe) == 2.0
    assert region_bound(2.0, start, Region.point([3, 4]), safe) == pytest.approx(7.0)
    assert score_drift([1.0, 2.0], [3, -4]) == pytest.approx([5, 10])


def test_a_polytope_with_too_many_faces_is_refused_at_once():
    faces = np.random.default_rng(0).normal(size=(60, 8))
    with pytest.raises(InputError, match="Use fewer faces"):
        Region(faces, np.ones(60)).distance(np.full(8, 9.0))
