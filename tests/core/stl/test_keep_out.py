"""Which parts of a spec a stop must still respect."""

import math

import numpy as np
import pytest
from monitored_plans import plan_through

from intersample.core import Ball, Region
from intersample.core.stl.keep_out import keep_out
from intersample.core.stl.parser import parse_for

REGIONS = {
    "box": Region.box(["x", "v"], {"x": (5, 6)}),
    "key": Region.box(["x", "v"], {"x": (0.5, 3)}),
    "rock": Ball({"x": -3, "v": 0}, 1),
}
PLAN = plan_through([0, 1, 1, 0], 1.0, regions=REGIONS)


def kept(spec):
    return keep_out(parse_for(PLAN.plant, spec, REGIONS), PLAN)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("G[0,3](not box) and F[0,3] key", [("not box", 0, math.inf)]),
        ("G[0,3] not (box or rock)", [("not (box)", 0, math.inf), ("not (rock)", 0, math.inf)]),
        ("not F[1,2] rock and F[0,3] key", [("not (rock)", 1, 2)]),
        ("G[0,1](abs(v) <= 3 and a <= 9) and G[1,2] key", [("abs(v) <= 3", 0, 1)]),
        ("not box U[0,3] key", [("not box", 0, pytest.approx(0.5, abs=0.021))]),
        ("x <= 1 and G[1,2](x >= 0.5) and F[0,1] G[0,1](not box)", []),
        ("G[0,3](abs(v - 3) <= 4 and x + v >= 9)", [("abs(v - 3) <= 4", 0, math.inf)]),
        ("G[0,3](x <= 1 + t)", [("x <= 1 + t", 0, 3)]),
        ("G[0,0.3](x <= 0.5 and x >= -1)", [("x <= 0.5", 0, 0.3), ("x >= -1", 0, math.inf)]),
        ("G[0,3](not box) or G[0,3](not rock)", []),
    ],
)
def test_obstacles_and_standing_bounds_count_but_goals_and_inputs_do_not(spec, expected):
    assert [(part.text, part.start, part.end) for part in kept(spec)] == expected


def test_the_margin_is_below_zero_inside_and_needs_no_input():
    box, rock, moving = kept("G[0,3](not box and not rock and x <= 1 + t)")
    t, observed = [0.0, 2.0], np.array([[5.25, 0, np.nan], [0, 4, np.nan]])
    assert box.margin(t, observed).tolist() == [-0.25, 5]
    assert rock.margin(t, observed).tolist() == [7.25, 4]
    assert moving.margin(t, observed).tolist() == [-4.25, 3]


def test_a_door_stays_shut_for_a_robot_that_stopped_short_of_its_key():
    door, timed = kept("(not box U[0,3] key) and G[1,2](not rock)")
    assert door.applies(9.0, [0.2, 0.9]).tolist() == [True, False]
    assert timed.applies([0.5, 1.5, 2.5], 0.2).tolist() == [False, True, False]
