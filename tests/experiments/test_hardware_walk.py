"""The commands of docs/hardware.md, with no edit between them, checked against the true motion."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from command_line import ROOT, intersample

from intersample.core import load_plan
from intersample.launch import load_scenario
from intersample.traces.mcap.recording import read_recording

PAGE = (ROOT / "docs/hardware.md").read_text()

# Added to a bridge's file. A run's time begins with its first input.
WITNESS = """
import json

class Witnessed(type(robot)):
    path = ()

    def apply(self, u):
        self.path = self.path or []
        self.path.append(truth(self))
        super().apply(u)

    def stop(self):
        if self.path:
            with open("truth.jsonl", "a") as file:
                print(json.dumps(self.path), file=file)
        self.path = ()
        return super().stop()

robot.__class__ = Witnessed
"""
AXIS = "robot, truth = Axis(), lambda axis: [axis.x, axis.v]\n"
SIMULATED = """
from intersample.launch import load_scenario
from intersample.sim.robot import Simulation
robot, truth = Simulation(load_scenario("axis.toml").rig()), lambda sim: list(sim.mechanism.state)
"""
CART = """
[plant]
states = ["x", "v"]
inputs = ["a"]
measured = ["x"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
[limits]
a = [-5, 5]
[task]
spec = "G[1.5,2](abs(x - 0.5) <= 0.1)"
[planner]
tau = 0.25
margin = 0.05
end_at_rest = true
[executor]
rate = 200
[sim]
robot = "cart"
resolution = { x = 0.001 }
mass_scale = 1.6
friction = 0.2
"""
CART_POLE = (
    (ROOT / "launch/scenarios/cart-pole.toml")
    .read_text()
    .replace("x0 =", 'measured = ["x", "theta"]\nx0 =')
    .replace("margin = 0.08", "margin = 0.04")
) + "mass_scale = 1.2\nresolution = { x = 0.0001, theta = 0.0015 }\n[executor]\nrate = 200\n"


def walk(start, sockets, runs, lockstep=True, flags=()):
    """Run the page's commands, and return the fitted scenario."""
    endpoint = f"ipc://{sockets}/robot"
    lines = re.findall(
        r"^\$ intersample (.*)", PAGE.replace("tcp://127.0.0.1:7470", endpoint), re.M
    )
    commands = [shlex.split(line.replace("--repeat 5", f"--repeat {runs}")) for line in lines]
    assert [words[0] for words in commands] == [
        "bridge",
        "probe",
        "identify",
        "plan",
        "home",
        "run",
    ]
    start(*commands[0], "--listen", endpoint, *["--lockstep"] * lockstep).wait_for("Listening")
    for words in commands[1 + lockstep :]:  # in lockstep there is no timing to probe
        result = intersample(*words, "--json", *(flags if words[0] in ("identify", "run") else ()))
        assert result.code == 0, (words, result)
    assert result.json["satisfied"] == len(result.json["runs"]) == runs
    moves = [np.array(json.loads(line)) for line in Path("truth.jsonl").read_text().splitlines()]
    for summary in result.json["runs"]:
        assert not summary["violations"], summary
        check_tube(Path(summary["folder"]), moves)
    return load_scenario("fitted.toml")


def check_tube(folder, moves):
    plan, recording = load_plan(folder / "plan.json"), read_recording(folder)
    proof = plan.certificate.robust
    assert proof.robustness > 0 and proof.filter is not None
    t = np.arange(round(plan.duration * proof.rate) + 1) / proof.rate
    read = np.interp(t, recording.times, recording.measured[:, 0])
    noise = proof.uncertainty.noise["x"]
    same = [
        m[: len(t)] for m in moves if len(m) >= len(t) and abs(m[: len(t), 0] - read).max() <= noise
    ]
    assert same, "no true motion fits the recording"
    for motion in same:
        assert (np.abs(motion - plan.state(t)) <= proof.tube_at(t)).all()


@pytest.fixture
def axis(here):
    shutil.copy(ROOT / "examples/axis.toml", here)
    Path("axis.py").write_text((ROOT / "examples/axis.py").read_text() + AXIS + WITNESS)


def test_the_walk_on_an_axis_with_friction_and_only_an_encoder(axis, start, sockets):
    fitted = walk(start, sockets, 1, flags=["--no-report"])
    assert 1 / fitted.plant.B[1, 0] == pytest.approx(95.1089, rel=0.005)


@pytest.mark.sweep
@pytest.mark.parametrize("lockstep", [True, False], ids=["lockstep", "real_time"])
def test_the_walk_as_written(axis, start, sockets, lockstep):
    walk(start, sockets, 5, lockstep)
    assert Path("fitted.html").exists()


@pytest.mark.sweep
@pytest.mark.parametrize(("text", "heavier"), [(CART, 1.6), (CART_POLE, 1.2)], ids=["cart", "pole"])
def test_the_walk_in_pybullet_with_coarse_encoders(start, sockets, text, heavier):
    Path("axis.toml").write_text(text)
    Path("axis.py").write_text(SIMULATED + WITNESS)
    fitted = walk(start, sockets, 5)
    assert np.allclose(heavier * fitted.plant.B, load_scenario("axis.toml").plant.B, rtol=0.02)
