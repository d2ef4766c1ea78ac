"""Faults end feedback, with the likely cause; a robot that is only imperfect is never let go."""

import numpy as np
import pytest
from faulty_robots import CASES, FAULTS, ROBOTS, Faulty, imperfect, robot_task, run_with_fault, task
from monitored_plans import closed_loop

from intersample.runtime.bridge.robot import describe
from intersample.runtime.executor.machine import stays_trusted
from intersample.sim.robot import Simulation

WORDS = {
    "reversed": ["wrong sign"],
    "dead": ["dead", "servo is off"],
    "jammed": ["jammed", "stuck"],
    "stuck": ["stuck"],
    "jumping": ["jumped"],
    "wrapping": ["wraps around"],
}
# The furthest that a fault may take a robot outside its plan: a little over docs/stopping.md.
TRAVEL = {
    "cart": 0.3,
    "puck": 0.1,
    "cart-pole": 0.35,
    "arm": 0.1,
    "servo": 1.5,
    "fast cart": 2.3,
    "cart, encoder only": 0.6,
    "arm, position drive": 0.2,
}


def require_let_go(robot, fault, seed):
    outcome, seconds, travel = run_with_fault(robot, fault, seed)
    assert any(word in (outcome["let_go"] or "") for word in WORDS[fault]), (fault, seed, outcome)
    assert outcome["let_go"] == (outcome["reason"] or outcome["stop_failure"])
    assert travel <= TRAVEL[robot], (fault, seed)
    return seconds, travel


def require_trusted(scenario, plan):
    loop = closed_loop(scenario, plan)
    summary = loop.run().summary
    assert summary["completed"] and loop.executor.at_rest, loop.executor.outcome()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("robot", ["cart", "cart, encoder only", "servo"])
def test_a_fault_is_named(robot, fault):
    require_let_go(robot, fault, seed=1)


@pytest.mark.parametrize("fault", ["reversed", "jumping"])
def test_a_fault_from_the_very_start_is_named(fault):
    require_let_go("cart", fault, seed=0)


def test_one_of_two_motors_that_do_the_same_is_found_reversed():
    pair = ('plant.inputs=["left", "right"]', "plant.B=[[0, 0], [1, -1]]", "planner.model=free")
    scenario, plan = task(CASES / "first-move.toml", *pair, "limits={left=[0, 3], right=[0, 3]}")
    summary = closed_loop(scenario, plan, Faulty(scenario.rig(), "reversed", 0.2, 0)).run().summary
    assert summary["let_go"].startswith("the robot moves against its input left")


def test_a_balancing_cart_with_a_stuck_encoder_is_not_left_to_roll_away():
    scenario, plan = task("cart-pole", 'plant.measured=["x", "theta"]', "executor.rate=200")
    summary = closed_loop(scenario, plan, Faulty(scenario.rig(), "stuck", 0.5, 0)).run().summary
    assert summary["let_go"].startswith("x does not change") and "stuck" in summary["let_go"]


@pytest.mark.parametrize("size", [4, 8, 40])  # once, twice and ten times the input's limit
@pytest.mark.parametrize("seconds", [0.01, 0.13, 0.6])
def test_a_push_that_overpowers_the_motor_is_not_taken_for_a_fault(size, seconds):
    push = f"sim.pushes=[{{at = 0.4, duration = {seconds}, input = [{size}]}}]"
    require_trusted(*task(CASES / "first-move.toml", push))


@pytest.mark.parametrize("robot", ["cart", "cart, encoder only", "servo"])
def test_an_imperfect_robot_is_trusted(robot):
    require_trusted(*imperfect(robot, seed=0))


def test_a_state_past_the_robots_own_limit_stops_the_run():
    scenario, plan = task(CASES / "first-move.toml", "sim.pushes=[{at=1, duration=0.3, input=[9]}]")
    robot = Simulation(scenario.rig())
    robot.limits = {**robot.limits, "x": (0, 0.7)}  # the plan starts on the lower one
    loop = closed_loop(scenario, plan, robot)
    summary = loop.run().summary
    assert summary["stop_reason"].endswith("past the robot's own limit of 0.7")
    assert loop.executor.outcome()["stop"] is None


def test_a_finished_trace_is_judged_as_a_run_would_be():
    scenario, plan, _ = robot_task("cart")
    loop, t = closed_loop(scenario, plan), np.arange(0, plan.duration, 0.002)
    welcome, y, u = describe(Simulation(scenario.rig()), True), plan.state(t), plan.input(t)
    assert stays_trusted(loop.controller, welcome, t, y, u)
    assert not stays_trusted(loop.controller, welcome, t, -y, u)


@pytest.mark.sweep
@pytest.mark.parametrize("robot", ROBOTS)
def test_every_fault_at_random_moments_ends_in_the_robots_own_stop(robot):
    found = {
        fault: np.max([require_let_go(robot, fault, s) for s in range(6)], 0) for fault in FAULTS
    }
    print(robot, *(f"| {fault} {s:.2f} s, {travel:.3f}" for fault, (s, travel) in found.items()))


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("robot", "runs"),
    [
        *[("cart", 50), ("puck", 25), ("cart-pole", 25), ("arm", 15), ("servo", 30)],
        *[("fast cart", 20), ("cart, encoder only", 30), ("arm, position drive", 5)],
    ],
)
def test_two_hundred_imperfect_runs_trip_nothing(robot, runs):
    for seed in range(runs):
        require_trusted(*imperfect(robot, seed))
