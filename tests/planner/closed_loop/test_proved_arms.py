"""The proof for a URDF: its points are covered, and its torques are said not to be."""

import numpy as np
import pytest

from intersample.core.errors import InputError
from intersample.core.stl.parser import parse_for
from intersample.launch import load_scenario
from intersample.launch.terminal.lines.proof import proof_lines
from intersample.planner.certificate.closed_loop.gauge import Gauge
from intersample.sim.closed_loop import ClosedLoop
from intersample.sim.robot import Simulation

BOUNDS = [
    "uncertainty.gain=0.1",
    'uncertainty.disturbance={"a*"=0.5}',
    'uncertainty.noise={"q*"=0.0001, "v*"=0.005}',
    "uncertainty.delay=0.008",
    "executor.rate=250",
]


def test_errors_in_the_joints_bound_the_error_of_a_point():
    plant, random = load_scenario("arm-tool").plant, np.random.default_rng(0)
    leaf = parse_for(plant, "tool_x - 2*tool_z + 0.1*q1 >= 0", {})
    gauge, errors = Gauge(plant, [leaf]), random.uniform(0, 0.05, len(plant.signals))
    lost = gauge.lost(leaf, errors[None])[0]
    signals = random.uniform(-2, 2, (2000, len(errors)))
    moved = signals + errors * random.choice([-1, 1], signals.shape)
    changes = np.abs((plant.observe(moved) - plant.observe(signals)) @ leaf.weights)
    assert lost / 5 < changes.max() <= lost


def test_a_spec_on_a_torque_is_refused():
    spec = 'task.spec="G[0,1](lbr_iiwa_joint_2_torque <= 100)"'
    with pytest.raises(InputError, match="reads a torque"):
        load_scenario("arm", [*BOUNDS, spec]).make_plan()


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["arm", "arm-tool"])
def test_an_arm_is_proved_and_runs_within_its_proof(name):
    scenario = load_scenario(name, [*BOUNDS, "planner.feedback_reserve=0", "sim.pushes=[]"])
    made = scenario.make_plan()
    assert any("torque limits" in warning for warning in made.certificate.warnings)
    assert "double integrators" in str(proof_lines(made))
    outcome = ClosedLoop(made, Simulation(scenario.rig()), scenario.executor).run()
    assert outcome.summary["robustness"][0] >= made.certificate.robust.robustness > 0
    assert outcome.summary["proof"]["held"]
