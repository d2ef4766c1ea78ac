"""The run in one process is the run of four."""

import json

import numpy as np
import pytest
from command_line import lockstep
from monitored_plans import closed_loop

from intersample.core import load_plan
from intersample.launch import load_scenario, read_recording

LINEAR = 'sim.robot="linear"'
IMPERFECT = ("sim.delay=0.003", "sim.loss=0.1", "sim.noise={x=0.001}", "sim.state_rate=500")
PUSHED = ("sim.pushes=[{at=0.3, duration=0.2, input=[900]}]", 'monitor.on_violation="stop"')


@pytest.mark.parametrize("overrides", [(LINEAR, *IMPERFECT), PUSHED], ids=["lossy", "stopped"])
def test_it_gives_what_lockstep_gives(here, overrides):
    theirs = lockstep("double-integrator", *overrides).json
    scenario = load_scenario("double-integrator", overrides)
    ours = closed_loop(scenario, load_plan("run/plan.json"), rehearsed=True).run()
    assert ours.summary["stopped_by_violation"] == (overrides is PUSHED)
    assert ours.summary.pop("timing")["ticks"] == theirs["timing"]["ticks"]
    assert ours.summary == {key: theirs[key] for key in ours.summary}
    lines = (here / "run/violations.jsonl").read_text().splitlines()
    assert ours.violations == list(map(json.loads, lines))
    recording = read_recording("run")
    np.testing.assert_array_equal(ours.t, recording.times)
    np.testing.assert_array_equal(ours.x, recording.states)
    np.testing.assert_array_equal(ours.u, recording.inputs)


def test_a_request_to_stop_comes_at_its_time():
    outcome = closed_loop(load_scenario("double-integrator", [LINEAR])).run(stop_at=0.3)
    assert outcome.summary["stop_reason"] == "stopped by the user"
    assert outcome.summary["at_rest"] and outcome.summary["violations"] == {}
    assert 0.3 < outcome.t[-1] < 1.5 and abs(outcome.x[-1, 1]) < 0.01
