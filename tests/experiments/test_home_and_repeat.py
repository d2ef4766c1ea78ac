"""`home` and `run --repeat`, with real processes and a bridge."""

import json
import signal
from pathlib import Path

import pytest
from command_line import ROOT, intersample, sets
from rigs import CART

from intersample.launch.supervisor.repeat.runs import repeat_runs, series_exit_code
from intersample.launch.supervisor.running import Request
from intersample.launch.terminal.progress import Progress

BRIDGE = f"""
import sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from rigs import Rig
from intersample.launch import load_scenario

robot = Rig(load_scenario("cart.toml").plant, [0.3, 0], friction=0.4, load=0.1, step=1e-3)
"""
PATIENT = ["executor.rate=100", "executor.monitor_timeout=3", "monitor.max_gap=2"]
HARDWARE = """
from intersample.runtime import Robot

class Still(Robot):
    states, inputs, rate = ["x"], ["a"], 100
    def read(self): return [0.3]
    def apply(self, u): open("moved", "w")
    def stop(self): return True
"""


@pytest.fixture
def bridge(start, here, sockets):
    def begin(source=BRIDGE, flags=("--lockstep",)):
        (here / "cart.toml").write_text(CART)
        (here / "robot.py").write_text(source)
        endpoint = f"ipc://{sockets}/robot"
        start("bridge", "robot.py", "--listen", endpoint, *flags).wait_for("Listening")
        return endpoint

    return begin


def test_a_misplaced_cart_with_friction_is_homed_and_run_again_and_again(bridge, here):
    robot = ["cart.toml", "--robot", bridge(), "--json"]
    home = intersample("home", *robot)
    assert home.code == 0 and home.json["at_home"] and abs(home.json["measured"]["x"]) <= 0.002
    assert len(home.json["folders"]) == 1 and intersample("home", *robot).json["folders"] == []
    series = intersample("run", *robot, "--repeat", 2, "--out", "<two>")
    assert (series.code, series.json["count"], series.json["satisfied"]) == (0, 2, 2), series.err
    assert json.loads((here / "<two>/runs.json").read_text())["runs"] == series.json["runs"]
    assert {path.name for path in here.glob("<two>/*-*")} == {"run-1", "home-2", "run-2"}
    page = (here / "<two>/report.html").read_text()
    assert "2 of 2 runs satisfied the spec" in page and "<two>" not in page
    assert 'href="run-2/report.html"' in page and (here / "<two>/run-2/report.html").exists()
    assert "already holds" in intersample("run", *robot, "--repeat", 2, "--out", "<two>").err


def test_hardware_is_not_homed_without_consent(bridge, here):
    refused = intersample("home", "cart.toml", "--robot", bridge(HARDWARE, ()), *sets(*PATIENT))
    assert refused.code == 4 and "give --yes" in refused.err
    assert not (here / "moved").exists() and not list(here.glob("runs/*"))


class Meddling(Progress):
    """Does something while the second run's way home is planned, when nothing is moving."""

    def __init__(self, deed):
        self._deed = deed

    def status(self, text):
        if text.startswith("Home before run 2") and "Planning" in text:
            self._deed()


@pytest.mark.parametrize("how", ["command", pytest.param("signal", marks=pytest.mark.sweep)])
def test_a_stop_between_two_runs_ends_the_series_and_keeps_what_was_done(bridge, here, how):
    endpoint = bridge(BRIDGE.replace("[0.3, 0]", "[0, 0]"))
    deeds = {
        "signal": lambda: signal.raise_signal(signal.SIGTERM),
        "command": lambda: intersample("stop", endpoint),
    }
    request = Request("cart.toml", out=Path("all"), robot=endpoint, report=False)
    account = repeat_runs(request, 3, Meddling(deeds[how]))
    assert (account["count"], series_exit_code(account)) == (1, 4)
    assert ("interrupted" if how == "signal" else "intersample stop") in account["stop_reason"]
    assert [path.name for path in here.glob("all/*-*")] == ["run-1"]


def test_simulated_runs_draw_other_noise_and_a_violation_does_not_end_them(here):
    (here / "cart.toml").write_text(CART)
    pushed = ["sim.noise={x=0.0001}", "sim.pushes=[{at=1.2, duration=0.5, input=[5]}]"]
    series = intersample("run", "cart.toml", "--lockstep", "--repeat", 2, *sets(*pushed))
    rows = [line.split() for line in series.out.splitlines()]
    assert series.code == 1 and ["Satisfied", "0", "of", "2"] in rows
    assert [row[:2] for row in rows[1:3]] == [["1", "violated"], ["2", "violated"]]
    (folder,) = here.glob("runs/*")
    first, second = json.loads((folder / "runs.json").read_text())["runs"]
    assert first["max_error"] != second["max_error"]
    assert "<h2>Violations</h2>" in (folder / "report.html").read_text()
