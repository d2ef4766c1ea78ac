"""Many linear robots stepped at once do what the executor, the guard and the monitor do."""

import numpy as np
import pytest
from trial_campaigns import LINEAR, runner

from intersample.experiments.trials.stepping.batch import step_together

SCENARIO = """
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [-2, -0.3]]
B = [[0], [1]]
offset = [0, -1]
x0 = [0, 0]
[outputs]
lead = "x + 0.1*v + 2"
[limits]
a = [-6, 6]
lead = [1, 3.2]
[task]
spec = "F[0.7,1.05](x >= 0.7) and G[0,1.05](abs(v) <= 2)"
[planner]
tau = 0.35
model = "free"
margin = 0.1
[executor]
rate = 200
"""
BOUNDS = (
    "uncertainty={gain=0.2, disturbance={a=0.5, x=0.02}, start={x=0.02, v=0.05}, delay=0.011, "
    "lag=0.01}"
)
NOISY = ("uncertainty.noise={x=0.002}", "sim.noise={x=0.0002}", "sim.resolution={x=0.0005}")
ENCODER = ('plant.measured=["x"]',)
PUSH = "sim.pushes=[{at=0.2012, duration=0.06, input=[-12]}]"  # it saturates the input
CASES = {
    "plain": ((), ()),
    "saturated": ((), (*NOISY, PUSH, "sim.mass_scale=1.3")),
    "lossy": ((), (*NOISY, "sim.loss=0.15", "sim.delay=0.007", "sim.lag=0.02")),
    "slow sensors": ((), (*NOISY, "sim.state_rate=50")),
    "held inputs": ((), ('executor.hold="zoh"', 'executor.feedback="none"')),
    "filter": (ENCODER, NOISY),
    "filter, all at once": (ENCODER, (*NOISY, PUSH, "sim.loss=0.1", "sim.state_rate=100")),
    "output": (('plant.measured=["lead"]',), ("uncertainty.noise={lead=0.001}",)),
    "load": ((), ("executor.estimate_load=true",)),
}


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    path = tmp_path_factory.mktemp("trials") / "spring.toml"
    path.write_text(SCENARIO)
    return str(path)


def assert_same(together, alone):
    np.testing.assert_allclose(together.errors, alone.errors, rtol=0, atol=1e-9)
    for key, value in alone.line.items():
        numeric = key in ("robustness", "max_error", "measured")
        assert together.line[key] == (pytest.approx(value, abs=1e-9) if numeric else value), key


@pytest.mark.parametrize("case", CASES)
def test_together_equals_alone(spring, case, monkeypatch):
    planned_with, overrides = CASES[case]
    trials = runner(spring, BOUNDS, *overrides, planned_with=planned_with)
    draws = [trials.drawer.draw(number) for number in (1, 2, 3)]
    alone = [trials.alone(draw) for draw in draws]
    monkeypatch.delattr(type(trials), "alone")  # or the two might be the same code
    for together, one in zip(trials.run(draws), alone, strict=True):
        assert_same(together, one)
    assert len({trial.line["robustness"] for trial in alone}) == 3
    saturates = (np.abs(step_together(trials.campaign, draws).u) == 6).any()
    assert saturates or PUSH not in overrides


def test_together_equals_alone_under_a_proof():
    trials = runner("cart-pole-proved", LINEAR)
    draw = trials.drawer.draw(1)
    assert_same(trials.run([draw])[0], trials.alone(draw))


def test_a_link_that_trips_the_watchdog_is_left_to_the_runtime(spring):
    trials = runner(spring, "sim.loss=0.9")
    draw = trials.drawer.draw(3)
    line = trials.run([draw])[0].line
    assert (line["verdict"], line["robustness"]) == ("undecided", None)
    assert "watchdog" in line["stop_reason"] or "no state came" in line["stop_reason"]


def test_a_robot_that_does_not_answer_is_let_go_as_in_a_run(spring):
    line = runner(spring, "sim.mass_scale=1000").chunk(0, 1)[0].line
    assert line["verdict"] == "undecided" and "Likely cause" in line["stop_reason"]


def test_a_violation_stops_a_trial_if_it_would_stop_a_run(spring):
    for policy in ("log", "stop"):
        trials = runner(spring, PUSH, f'monitor.on_violation="{policy}"')
        line = trials.chunk(0, 1)[0].line
        assert "tube" in line["violations"]
        assert ("on a violation" in (line["stop_reason"] or "")) == (policy == "stop")


def test_pybullet_feels_the_same_errors_as_the_linear_robot():
    linear, bullet = runner("cart-proved", LINEAR), runner("cart-proved")
    ours, theirs = linear.chunk(0, 1)[0], bullet.chunk(0, 1)[0]
    assert np.abs(ours.errors[:, 0]).max() > 0.1
    np.testing.assert_allclose(np.abs(ours.errors[:, 0]), np.abs(theirs.errors[:, 0]), atol=0.002)
