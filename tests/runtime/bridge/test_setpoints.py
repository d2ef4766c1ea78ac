"""A robot that asks for the planned position and speed with each command."""

import math
import struct

import numpy as np
import pytest
from faulty_robots import CASES, task
from monitored_plans import closed_loop

from intersample.core import InputError
from intersample.runtime import ServoRobot, SimulatedRobot
from intersample.runtime.bridge.guard import Guard
from intersample.runtime.bridge.robot import describe
from intersample.runtime.link.protocol import Welcome, decode, encode, read_welcome

WELCOME = Welcome(("x", "v"), ("a",), {"x": (-1, 1)}, 0.01, 0.05, setpoints=("x", "v"))


class Gantry(SimulatedRobot, ServoRobot):
    """Its positions follow their setpoints with a lag of 30 ms."""

    states, inputs, setpoints, rate = ("x", "y", "vx", "vy"), ("ax", "ay"), ("x", "y"), 100

    def __init__(self):
        self.place, self.speed, self.asked = np.zeros(2), np.zeros(2), []

    def read(self):
        return [*self.place, *self.speed]

    def follow(self, setpoints):
        self.asked.append(setpoints)
        self.speed = (setpoints - self.place) / 0.03

    def stop(self):
        self.speed = np.zeros(2)

    def advance(self):
        self.place = self.place + self.speed / self.rate


def commanded(setpoints):
    guard = Guard(WELCOME, 0.01)
    guard.rest()
    guard.claim(b"us", "run", 0.0)
    command = {"run": "run", "seq": 1, "t": 0.0, "dt": 0.01, "expires": 1.0}
    packed = setpoints and struct.pack(f"<{len(setpoints)}d", *setpoints)
    guard.command(b"us", {**command, "u": struct.pack("<2d", 1, 2), "setpoints": packed}, 0.0)
    return guard


def test_each_row_has_its_setpoints_within_the_limits():
    guard = commanded([0.5, 7, 3, 8])
    assert (guard.input(0.0), guard.setpoints, guard.clamped) == ([1], [0.5, 7], 0)
    assert (guard.input(0.01), guard.setpoints, guard.clamped) == ([2], [1, 8], 1)


@pytest.mark.parametrize(
    ("setpoints", "kind"),
    [(None, "malformed"), ([0, 0], "malformed"), ([0, 0, math.nan, 0], "non_finite")],
)
def test_a_command_without_sound_setpoints_is_dropped(setpoints, kind):
    guard = commanded(setpoints)
    assert guard.input(0.0) is None and guard.dropped[kind] == 1


def test_the_welcome_names_them():
    assert read_welcome(decode(encode(WELCOME.message()))[0]) == WELCOME
    with pytest.raises(InputError, match=r"Gantry\.setpoints must be a list of names"):
        describe(type("Gantry", (Gantry,), {"setpoints": "x"})(), lockstep=False)


def test_it_is_given_the_plan_and_is_stopped_along_it():
    scenario, plan = task(CASES / "beside-obstacle.toml")
    robot = Gantry()
    loop = closed_loop(scenario, plan, robot)
    summary, asked = loop.run(stop_at=3.5).summary, np.array(robot.asked)
    assert asked[:350] == pytest.approx(plan.state(np.arange(1, 351) / 100)[:, :2], abs=1e-9)
    assert loop.executor.outcome()["stop"] == "path" and loop.executor.at_rest
    assert summary["stop_reason"] == "stopped by the user" and "region" not in summary["violations"]
    path = plan.state(np.linspace(0, plan.duration, 20_000))[:, :2]
    assert max(np.linalg.norm(path - place, axis=1).min() for place in asked[::10]) < 0.002
    assert np.abs(np.diff(asked, 2, axis=0)).max() * 100**2 <= 1.001
    assert asked[-1, 0] > asked[350, 0] + 1


def test_a_plan_that_ends_at_speed_runs_into_its_stop_without_a_jolt():
    scenario, plan = task(CASES / "beside-obstacle.toml", "planner.end_at_rest=false")
    robot = Gantry()
    assert closed_loop(scenario, plan, robot).run().summary["at_rest"] and plan.x_d[-1, 2] > 1
    assert np.abs(np.diff(robot.asked, 2, axis=0)).max() * 100**2 <= 1.5
