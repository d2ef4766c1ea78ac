"""Regions as shapes: checked against the regions' own distances."""

import numpy as np
import pytest
from monitored_plans import plan_through
from scipy.spatial import ConvexHull

from intersample.core import Ball, Region
from intersample.core.plan.space import label_places, roles_of, shapes_in, space_of, view_of
from intersample.core.stl.roles import Role


def in_space(axes, regions, spec=None):
    names = [list(axes), *([f"{letter}{axis}" for axis in axes] for letter in "va")]
    return plan_through(np.outer([0, 4], np.ones(len(axes))), 1, *names, regions=regions, spec=spec)


@pytest.mark.parametrize("axes", ["xy", "pqr"])
def test_a_shape_holds_the_points_of_its_polytope_and_no_others(axes):
    rng, n = np.random.default_rng(len(axes)), len(axes)
    for _ in range(10):
        A = rng.normal(size=(rng.integers(1, 9), n))
        region = Region(A, A @ np.full(n, 2.0) + rng.uniform(0.3, 2, len(A)), over=list(axes))
        plan, view = in_space(axes, {"zone": region}), np.outer([-1, 5], np.ones(n))
        assert space_of(plan) == tuple(axes)
        faces = ConvexHull(shapes_in(plan, axes, view)[0].corners).equations
        points = rng.uniform(-1, 5, (500, n))
        drawn = (points @ faces[:, :-1].T + faces[:, -1] <= 0).all(axis=1)
        assert (drawn == (points @ A.T <= region.b).all(axis=1)).all()


def test_a_ball_is_round_where_it_is_bounded_and_runs_through_the_view_elsewhere():
    regions = {"pole": Ball({"y": 1, "x": 3}, 0.5), "ball": Ball({"x": 9, "y": 1, "z": 1}, 2)}
    plan = in_space("xyz", regions, "G[0,1](not pole) and F[0,1] ball")
    view = view_of(plan, space_of(plan), plan.x_d[:, :3])
    pole, ball = shapes_in(plan, "xyz", view)
    assert view[1, 0] > 11 and (pole.role, ball.role) == (Role.AVOID, Role.REACH)
    assert np.linalg.norm(pole.corners[:, :2] - [3, 1], axis=1) == pytest.approx(0.5)
    assert set(pole.corners[:, 2]) == set(view[:, 2])
    assert np.linalg.norm(ball.corners - [9, 1, 1], axis=1) == pytest.approx(2)


def test_roles_follow_the_spec_however_it_is_written():
    box = Region.box(["x", "y", "vx", "vy"], {"x": (1, 2), "y": (1, 2)})
    regions = dict.fromkeys(["a", "b", "door", "key", "both", "idle"], box) | {
        "c": Ball({"x": 1}, 1)
    }
    spec = "G[0,1](!(a or b or c)) and (not door U[0,1] key) and F[0,1] both and F[0,1](not both)"
    found = {name: role.name for name, role in roles_of(in_space("xy", regions, spec)).items()}
    assert list(found.values()) == ["AVOID", "AVOID", "WAIT", "REACH", "OTHER", "OTHER", "AVOID"]


def test_the_names_of_regions_that_overlap_are_written_apart():
    box = Region.box(["x", "y", "vx", "vy"], {"x": (1, 1.2), "y": (1, 1.2)})
    plan, view = in_space("xy", {"one": box, "two": box}), np.array([[-1.0, -1], [5, 5]])
    (first, _), (second, _) = label_places(shapes_in(plan, "xy", view), view, plan.x_d[:, :2])
    assert np.linalg.norm(first - second) > 0.3
