"""Whole runs in real time: the command line, the bridge and the C firmware, each a process."""

import json
import signal
import subprocess
import sys

import pytest
from runtime.bridge.serial.boards import EXAMPLE, PATIENCE, wait_for

INTERSAMPLE = [sys.executable, "-m", "intersample.launch"]
# Generous, because other work may hold the machine's cores for a good part of a second.
SETTINGS = ["executor.rate=100", "executor.monitor_timeout=3", "monitor.max_gap=1"]
SCENARIO = [EXAMPLE / "cart.toml", *(word for entry in SETTINGS for word in ("--set", entry))]
BRIDGE = """
from intersample.runtime.serial import SerialRobot

robot = SerialRobot({!r}, states=["x", "v"], inputs=["a"], rate=100, watchdog=0.8, boot_time=30)
"""


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "plan.json"
    done = subprocess.run([*INTERSAMPLE, "plan", *SCENARIO, "-o", path], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return path


@pytest.fixture
def launch(plan, tmp_path_factory):
    """Start a bridge to a board, and a run on that bridge."""
    folder, processes = tmp_path_factory.mktemp("run"), []
    endpoint = f"ipc://{folder}/robot"

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([*INTERSAMPLE, *arguments], **pipes))
        return processes[-1]

    def both(board):
        (folder / "board.py").write_text(BRIDGE.format(board.port))
        bridge = start("bridge", folder / "board.py", "--listen", endpoint)
        wait_for(lambda: (folder / "robot").exists() or bridge.poll() is not None)
        assert bridge.poll() is None, bridge.communicate()
        options = ["--plan", plan, "--robot", endpoint, "--yes", "--out", folder / "out", "--json"]
        return bridge, start("run", *SCENARIO, *options, "--no-report")

    yield both
    for process in processes:
        process.kill()
        process.communicate()


def outcome(run):
    out, errors = run.communicate(timeout=PATIENCE)
    assert "Traceback" not in errors
    return run.returncode, json.loads(out)


def wait_until_moving(board, run):
    wait_for(lambda: board.count("moving") or run.poll() is not None)
    assert board.count("moving"), run.communicate()


def test_a_whole_plan_over_a_noisy_line_to_a_board_that_resets_when_its_port_opens(
    simulated, launch
):
    board = simulated(boot_ms=300, noise=0.002, counts=1)  # a tenth of all ticks lose a frame
    bridge, run = launch(board)
    code, summary = outcome(run)
    assert (code, summary["verdict"], summary["completed"]) == (0, "satisfied", True), summary
    cause, x, _ = board.rest_after_the_run()
    assert cause == "bridge" and 0.1 < x < 0.3
    bridge.terminate()
    assert bridge.wait(PATIENCE) == 0


def test_the_board_brakes_by_itself_when_the_bridge_is_killed(simulated, launch):
    board = simulated(watchdog_ms=600)
    bridge, run = launch(board)
    wait_until_moving(board, run)
    bridge.kill()
    cause, x, v = board.rest_after_the_run()
    assert cause == "watchdog" and abs(x) < 0.9 and abs(v) < 1e-3
    code, summary = outcome(run)
    assert (code, summary["completed"]) == (4, False)


@pytest.mark.parametrize(
    ("blow", "reason"),
    [
        pytest.param(signal.SIGUSR1, "the board reset", id="reset"),
        pytest.param(signal.SIGUSR2, "the board's watchdog", id="watchdog"),
        pytest.param(signal.SIGKILL, "unplugged", id="unplugged"),
    ],
)
def test_a_fault_of_the_board_ends_the_run_with_its_reason(simulated, launch, blow, reason):
    board = simulated()
    bridge, run = launch(board)
    wait_until_moving(board, run)
    board.process.send_signal(blow)
    code, summary = outcome(run)
    assert code == 4 and reason in summary["stop_reason"], summary
    said = " ".join("".join(bridge.communicate(timeout=PATIENCE)).split())
    assert bridge.returncode == 4 and reason in said and "Traceback" not in said
    assert board.count("running") == 1
    unplugged = blow == signal.SIGKILL
    assert ("may still move" in said) == unplugged
    assert summary["at_rest"] != unplugged
    assert unplugged or abs(board.rest_after_the_run()[2]) < 1e-3
