"""The sizes from which default gains and tolerances follow."""

import math

import pytest
from monitored_plans import plan_through

from intersample.core.system.sizes import default_tolerance, planned_sizes


@pytest.mark.parametrize(
    ("move", "limits", "size"),
    [(3, {}, 3), (0.01, {"x": (-2, 2)}, 0.4), (1, {"x": (-1e6, 1e6)}, 1.875), (0, {}, 1)],
    ids=["its range", "its limits", "limits far away", "nothing to go by"],
)
def test_a_state_is_sized_by_its_motion_and_then_by_its_limits(move, limits, size):
    assert planned_sizes(plan_through([0, move], 1.0, limits=limits))[0] == pytest.approx(size, 0.1)


def test_an_input_is_sized_by_the_tighter_limit_unless_the_plan_is_far_within_it():
    plan = plan_through([0, 1], 1.0, limits={"a": (-20, 20)})
    assert planned_sizes(plan)[2] == 20 and planned_sizes(plan, {"a": (-8, 8)})[2] == 8
    assert planned_sizes(plan_through([0, 1], 1.0, limits={"a": (-1e9, 1e9)}))[2] < 300


@pytest.mark.parametrize("limit", [(-1e-4, 1e-4), (-math.inf, 1e-4), (0, 1e-4)])
@pytest.mark.parametrize("move", [0, 2e-5])
def test_no_default_tolerance_swamps_a_limit(limit, move):
    plan = plan_through([0, move], 1.0, limits={"x": limit})
    assert 0 < default_tolerance(plan, 1e-3, 1e-3)[0] <= 2.001e-6
    assert 0 < default_tolerance(plan, 0.1, 0.05)[0] <= 2.001e-5


def test_the_floor_stands_where_no_limit_is_near():
    plan = plan_through([0, 0.01], 1.0, limits={"x": (0, math.inf)})
    assert default_tolerance(plan, 1e-3, 1e-3).tolist() == [1e-3, 1e-3]
