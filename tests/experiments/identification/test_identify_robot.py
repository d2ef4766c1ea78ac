"""`identify --robot`, on robots behind the real bridge: sound ones, miswired ones, failing ones."""

import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from command_line import ROOT, intersample, until
from identified_rigs import CASES, Machine, assert_near, served

CART = replace(CASES["cart"], rate=100, delay=0.0)
SWEEP = pytest.mark.sweep
GANTRY = replace(CASES["gantry"], rate=100)


def visit(robot, *arguments, **sections):
    """Whatever comes of it, the robot has kept its limits, and is in its own stop."""
    case = robot.case
    Path("guess.toml").write_text(case.scenario(**sections))
    with served(robot) as endpoint:
        flags = ("--robot", endpoint, "--no-report", "--json", *arguments)
        result = intersample("identify", "guess.toml", *flags)
        assert robot.bridge._guard.mode == "stopped" and not robot.bridge._guard.clamped
    path = np.array(robot.path).reshape(-1, len(case.true))
    for name, values in zip(robot.true.states, path.T, strict=True):
        low, high = case.limits.get(name, (-np.inf, np.inf))
        assert (low - 1e-9 <= values).all() and (values <= high).all(), name
    return result, path


def rows(path="fitted.csv"):
    return len(Path(path).read_text().splitlines()) - 1


def check_fit(case, result, share=0.03):
    assert result.code == 0, result
    assert_near(case, *(result.json[key] for key in ("A", "B", "offset")), share)


@SWEEP
@pytest.mark.parametrize("name", CASES)
def test_ordinary_robots(here, name):
    case = CASES[name]
    result, _ = visit(Machine(case))
    check_fit(case, result, 0.05)
    assert ("needs a first model that holds it" in result.err) == (name == "pole")
    again = intersample("identify", "guess.toml", "--log=fitted.csv", "--no-report", "--json")
    check_fit(case, again, 0.05)


@SWEEP
@pytest.mark.parametrize("factor", [0.02, 0.2, 5, 10])
def test_a_guess_that_is_far_off_is_safe(here, factor):
    case = replace(CART, guess=[[0, 1, 0, 0], [0, 0, 2 * factor, 0]])
    check_fit(case, visit(Machine(case))[0], 0.05)


@SWEEP
@pytest.mark.parametrize("goal", [0.1, -1], ids=["planned", "impossible"])
def test_moves_keep_to_a_speed_limit_and_clear_of_an_obstacle(here, goal):
    case = replace(GANTRY, limits={**GANTRY.limits, "vx": [-0.25, 0.25]})
    box = {"x": [0.2, 0.35], "y": [0.15, 0.4]}
    task = {"spec": f"G[0,4](not box) and G[3,4](y <= {goal} and x >= 0.45)"}
    result, path = visit(Machine(case), regions={"box": box}, task=task, planner={"tau": 0.5})
    check_fit(case, result, 0.05)
    assert path[:, 0].max() < 0.2 and ("gives no plan" in result.err) == (goal < 0)


def test_swapped_leads_are_found_by_the_first_pulse_that_moves_it(here):
    Path("fitted.csv").write_text("an earlier log")
    result, path = visit(Machine(CART, wiring=[[-1]]))
    assert result.code == 4 and "u acts backwards" in result.err and "swapped" in result.err
    assert "Move" not in result.err and np.abs(path[:, 0]).max() < 0.05
    assert "fitted-2.csv" in result.err and rows("fitted-2.csv") >= len(path)
    assert Path("fitted.csv").read_text() == "an earlier log" and not Path("fitted.toml").exists()


@pytest.mark.parametrize(
    ("case", "wiring", "words"),
    [
        pytest.param(GANTRY, [[1, 0], [0, -1]], "fy acts backwards", marks=SWEEP),
        (GANTRY, [[0, 3], [1 / 3, 0]], "each other's places"),
        pytest.param(CART, [[0]], "u moved none of x", marks=SWEEP),
        (CASES["pole"], [[-1]], "force acts backwards"),
        pytest.param(
            CASES["pole"], [[0.1]], "needs a first model that is good enough", marks=SWEEP
        ),
        pytest.param(CASES["hover"], [[0.3]], "does not stay still by itself", marks=SWEEP),
    ],
)
def test_a_miswired_robot_is_let_go_and_told_why(here, case, wiring, words):
    result, path = visit(Machine(case, wiring))
    assert result.code == 4 and words in result.err, result
    assert rows() >= len(path) > 0


@SWEEP
def test_with_a_dead_sensor_the_robot_does_not_run_away(here):
    class Blind(Machine):
        def read(self):
            return [0.0]

    result, path = visit(Blind(replace(CART, guess=CART.true)))
    assert result.code == 4 and "the sensor" in result.err and np.ptp(path[:, 0]) > 0.05


@pytest.mark.parametrize(("reading", "words"), [(np.nan, "not a number"), ("?", "read() failed")])
def test_a_sensor_that_fails_ends_it_with_the_log_kept(here, reading, words):
    class Failing(Machine):
        def read(self):
            return [reading] if len(self.path) == 130 and self._u is not None else super().read()

    result, _ = visit(Failing(CART))
    assert result.code == 4 and words in result.err and rows() >= 130, result


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"limits": {"u": [-4, 4]}}, 2, "how far x may go"),
        ({"limits": {"x": [-1, 1]}}, 2, "how far u may go"),
        ({"x0": [0.499, 0]}, 4, "Move it towards the middle"),
    ],
)
def test_with_no_room_nothing_moves(here, changes, code, words):
    result, path = visit(Machine(replace(CART, **changes)))
    assert result.code == code and words in result.err, result
    assert not len(path) and not Path("fitted.csv").exists()


def test_hardware_does_not_move_unasked(here):
    Path("guess.toml").write_text(CART.scenario())
    robot = Machine(CART)
    with served(robot) as endpoint:
        robot.bridge._welcome = replace(robot.bridge._welcome, simulated=False)
        result = intersample("identify", "guess.toml", "--robot", endpoint)
    assert result.code == 4 and "--yes" in result.err and not robot.path


@SWEEP
def test_ctrl_c_in_real_time_stops_the_robot_and_keeps_the_log(start, sockets):
    source = (ROOT / "examples/my_robot.py").read_text()
    Path("robot.py").write_text(source + "\nCart.watchdog = 2.0\n")
    endpoint = f"ipc://{sockets}/robot"
    start("bridge", "robot.py", "--listen", endpoint).wait_for("Listening")
    command = ("identify", ROOT / "examples/first_move.toml", "--robot", endpoint)
    running = start(*command, "--yes").wait_for("Pulses on a")
    until(lambda: rows() > 100, "the log to grow")
    result = running.interrupt(signal.SIGINT)
    assert result.code == 4 and "SIGINT. The robot was left to its own stop" in result.err
    x, v, _ = Path("fitted.csv").read_text().splitlines()[-1].split(",")[1:]
    assert abs(float(v)) < 0.01 and abs(float(x)) < 0.1
