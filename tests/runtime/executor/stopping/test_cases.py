"""Runs that once ended dangerously, or were stopped for nothing."""

import json

import numpy as np
import pytest
from command_line import intersample, lockstep
from faulty_robots import CASES, task
from monitored_plans import closed_loop

from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.sim.robot import Simulation
from intersample.traces.mcap.recording import read_recording


def run(name, *overrides):
    """Return the outcome, and the robot once it has been left to itself for a second more."""
    scenario, plan = task(CASES / f"{name}.toml", *overrides)
    robot = Simulation(scenario.rig())
    outcome = closed_loop(scenario, plan, robot).run()
    for _ in range(round(robot.rate)):
        robot.stop()
        robot.advance()
    assert robot.stop() and outcome.summary["at_rest"] and not outcome.summary["warnings"]
    return outcome, robot


def test_swapped_leads_are_named_and_left_to_the_robots_own_stop(start, sockets, here):
    endpoint = f"ipc://{sockets}/robot"
    start("bridge", CASES / "swapped_leads.py", "--listen", endpoint).wait_for("Listening")
    flags = ("--robot", endpoint, "--yes", "--no-report", "--out", "run")
    result = intersample("run", CASES / "first-move.toml", *flags)
    assert result.code != 0 and "the motor's leads are swapped" in result.out
    assert -0.5 < read_recording(here / "run").states[:, 0].min() < 0


@pytest.mark.parametrize("overrides", [(), ("sim.mass_scale=1.1",)])
def test_a_position_servo_stays_where_it_is(overrides):
    outcome, robot = run("position-servo", "executor.rate=500", *overrides)
    after = outcome.x[outcome.t >= 1.5]
    assert after[0, 0] > 0.75 and np.abs(after - after[0]).max() < 0.01
    assert robot.read() == pytest.approx(after[0], abs=0.005)


def test_the_user_is_told_beforehand_that_a_cruise_is_held(here):
    result = lockstep(CASES / "cruise.toml", "executor.rate=50")
    told = result.err.index("After the plan it stays at v = 10, held by u = 500")
    assert result.code == 0 and told < result.err.index("Running")
    assert read_recording(here / "run").inputs[-5:-1] == pytest.approx(500, rel=0.02)
    end = json.loads((here / "run/summary.json").read_text())["rehearsal"]["end"]
    assert (end["safe"], end["input"]) == (True, pytest.approx([500], rel=0.01))


def test_a_hover_is_rest():
    outcome, robot = run("hover-gravity", "executor.rate=200")
    assert (outcome.summary["verdict"], exit_code(outcome.summary)) == ("satisfied", 0)
    assert outcome.t[-1] < 3.5 and robot.read() == pytest.approx([2, 0, 9.81], abs=0.001)


def test_an_arm_that_is_heavier_than_its_file_holds():
    outcome, robot = run("heavy-arm", "executor.rate=500")
    at_the_end = outcome.x[outcome.t.searchsorted(1.0)]
    assert outcome.summary["verdict"] == "satisfied" and outcome.t[-1] < 2
    assert robot.read() == pytest.approx([*at_the_end[:2], 0, 0], abs=0.005)


def test_a_hold_on_a_slope_is_logged_and_goes_on():
    outcome, robot = run("hold-on-slope", "monitor.on_violation=stop")
    assert outcome.summary["completed"] and outcome.summary["violations"] == {"theorem5": 1}
    assert abs(robot.read()[0]) < 0.005 and robot.applied == pytest.approx([-0.3], abs=0.01)


def test_a_stop_that_fails_is_reported_and_leaves_the_verdict():
    gale = "sim.pushes=[{at = 2.05, duration = 100, input = [6]}]"
    summary = closed_loop(*task(CASES / "first-move.toml", gale)).run().summary
    assert (summary["verdict"], summary["completed"], summary["at_rest"]) == (
        "satisfied",
        True,
        False,
    )
    assert "braking did not slow the robot" in summary["stop_failure"] and exit_code(summary) == 4
