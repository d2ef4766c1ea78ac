"""Whatever fails during a real-time run, the robot comes to rest and the log says why."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from command_line import CRUISE, intersample, is_alive, plan_time, until

from intersample.runtime.link.access import Access
from intersample.runtime.link.client import meet_robot
from intersample.traces.mcap.recording import read_recording

RUN = ("run", "cruise.toml", "--no-report", "--json", "--out", "run")


@pytest.fixture(autouse=True)
def cruise(here):
    (here / "cruise.toml").write_text(CRUISE)


def under_way(run):
    until(lambda: plan_time("run") > 0.3 or run.process.poll() is not None, "the robot to move")
    assert run.process.poll() is None, run.texts()
    return run.children()


def require_gone(processes):
    until(lambda: not any(map(is_alive, processes.values())), f"the end of {processes}")


def require_recorded_stop():
    recording = read_recording(Path("run"))
    speed = recording.states[:, 1]
    assert speed.max() > 0.9 and abs(speed[-1]) < 0.01
    assert np.nanmax(np.abs(recording.inputs)) <= 10 and np.abs(speed).max() <= 2
    summary = json.loads(Path("run/summary.json").read_text())
    assert summary["at_rest"] and not summary["completed"]
    return summary["stop_reason"]


@pytest.mark.parametrize(
    ("victim", "number", "reason"),
    [
        ("executor", signal.SIGKILL, "the executor died (SIGKILL)"),
        ("executor", signal.SIGSTOP, "the executor was suspended"),
        ("monitor", signal.SIGSTOP, "the monitor was suspended"),
        ("sim", signal.SIGSTOP, "the simulator was suspended"),
        ("sim", signal.SIGTERM, "the bridge was told to exit: interrupted by SIGTERM"),
    ],
)
def test_a_process_fails(start, victim, number, reason):
    run = start(*RUN)
    children = under_way(run)
    os.kill(children[victim], number)
    result = run.result()
    assert result.code == 4 and result.json["stop_reason"] == require_recorded_stop() == reason
    assert not any(map(is_alive, children.values()))


def test_the_monitor_is_killed(start, sockets):
    robot = f"ipc://{sockets}/robot"  # apart from the run, so that it can be asked afterwards
    start("sim", "cruise.toml", "--listen", robot).wait_for("Listening")
    run = start(*RUN, "--robot", robot)
    children = under_way(run)
    os.kill(children["monitor"], signal.SIGKILL)
    result = run.result()
    assert (result.code, result.json["stop_reason"]) == (4, "the monitor died (SIGKILL)")
    with meet_robot(robot, Access(), 60) as client:
        x, v = client.fresh_state().x
    assert x > 0.1 and abs(v) < 0.01 and not any(map(is_alive, children.values()))
    recording = read_recording(Path("run"))
    assert recording.cut and recording.times[-1] > 0.1
    assert json.loads(Path("run/summary.json").read_text())["stop_reason"].startswith("the monitor")


def test_the_simulator_is_killed(start):
    run = start(*RUN)
    children = under_way(run)
    os.kill(children["sim"], signal.SIGKILL)
    result = run.result()
    assert (result.code, result.json["stop_reason"]) == (4, "the simulator died (SIGKILL)")
    assert any("not seen to come to rest" in warning for warning in result.json["warnings"])
    assert not read_recording(Path("run")).cut and not any(map(is_alive, children.values()))


@pytest.mark.parametrize(
    ("number", "reason"),
    [(signal.SIGKILL, "the supervisor died"), (signal.SIGSTOP, "the supervisor stopped respon")],
)
def test_the_supervisor_fails(start, number, reason):
    run = start(*RUN)
    children = under_way(run)
    run.process.send_signal(number)
    require_gone(children)
    assert reason in require_recorded_stop()
    if number == signal.SIGSTOP:
        assert run.interrupt(signal.SIGCONT).code == 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_brakes_the_robot(start, number):
    run = start(*RUN)
    children = under_way(run)
    assert run.interrupt(number).code == 4
    assert require_recorded_stop() == f"interrupted by {number.name}"
    assert not any(map(is_alive, children.values()))


def test_the_stop_command_finds_the_run(start):
    run = start(*RUN)
    under_way(run)
    assert intersample("stop", "--json").json == {"runs": 1, "robot": None}
    assert run.result().code == 4 and require_recorded_stop() == "stopped by `intersample stop`"
    assert "nothing was stopped" in intersample("stop", "--wait", "0.1").err


def test_ctrl_c_before_the_start_leaves_nothing(start, here):
    run = start("run", "door-puzzle").wait_for("Searching")
    children = run.children()
    result = run.interrupt()
    assert result.code == 4 and "before anything moved" in result.err
    assert not any(map(is_alive, children.values())) and not (here / "runs").exists()


def test_a_lockstep_robot_does_not_wait_for_a_dead_executor(start):
    run = start(*RUN, "--lockstep", "--set=executor.rate=2000")
    os.kill(under_way(run)["executor"], signal.SIGKILL)
    assert run.result().code == 4 and require_recorded_stop() == "the executor died (SIGKILL)"
