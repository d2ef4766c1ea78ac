"""What each of a plant's further keys means, in a scenario and in the plan's file."""

import json
import re

import numpy as np
import pytest
from command_line import ROOT

from intersample.core import InputError, load_plan, save_plan
from intersample.core.plan.file import plan_to_json
from intersample.launch import load_scenario
from intersample.launch.scenario.scenario import scenario_of

CART = """
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
[limits]
a = [-20, 20]
[task]
spec = "F[1,1](x >= 1)"
[planner]
tau = 0.5
margin = 0.1
end_at_rest = true
"""
ARM = (ROOT / "tests/core/mechanism/cases/axis_not_unit.toml").read_text()
ARM = ARM.replace("axis_not_unit", str(ROOT / "tests/core/mechanism/cases/plain_arm"))
LEAD, TIP = 'outputs.lead="x + 0.1*v - 1"', 'points.tip={link = "fore", offset = [0.5, 0, 0]}'


@pytest.fixture
def load(tmp_path):
    def loaded(text, *overrides):
        (tmp_path / "mine.toml").write_text(text)
        return load_scenario(tmp_path / "mine.toml", overrides)

    return loaded


@pytest.mark.parametrize(
    ("text", "overrides", "format"),
    [
        (CART, (), 1),
        (CART, (LEAD,), 1),
        (CART, (LEAD, "limits.lead=[-2, 1]"), 2),
        (CART, ("plant.offset=[0, -9.81]",), 2),
        (CART, ('plant.measured=["x"]',), 2),
        (CART, ("regions.rock={center = {x = 3, v = 0}, radius = 0.5}",), 2),
        (CART, ("uncertainty={gain = 0.1, noise = {x = 0.001}}",), 2),
        (ARM, (), 1),
        (ARM, ("limits.elbow=[-1, 1]", "regions.up={elbow = [-1, 0]}"), 1),
        (ARM, ("limits.elbow_jerk=[-50, 40]", "sim.drive=position"), 1),
        (ARM, (TIP, "regions.far={tip_x = [0.9, 2]}", "limits.elbow_torque=[-9, 9]"), 2),
    ],
    ids=lambda value: " ".join(value)[:40] if isinstance(value, tuple) else "",
)
def test_each_key_survives_both_files(load, tmp_path, text, overrides, format):
    scenario = load(text, *overrides)
    again = load(scenario.to_toml())
    assert again.to_toml() == scenario.to_toml()
    assert again.plant.to_json() == scenario.plant.to_json()
    save_plan(scenario.make_plan(), tmp_path / "plan.json")
    stored, plan = (tmp_path / "plan.json").read_text(), load_plan(tmp_path / "plan.json")
    assert json.loads(stored)["format"] == format and plan_to_json(plan) == stored
    assert plan.plant.to_json() == scenario.plant.to_json() and plan.limits == scenario.limits
    bare = load(scenario_of(plan).to_toml())  # with no URDF
    assert bare.plant.to_json() == plan.plant.to_json() and bare.uncertainty == scenario.uncertainty


def test_an_offset_must_be_held_against(load):
    plan = load(CART, "plant.offset=[0, -9.81]").make_plan()
    assert plan.input(1.0) == pytest.approx([9.81]) and plan.state(1.0)[0] >= 1.1


def test_an_output_may_be_limited_and_measured(load):
    scenario = load(CART, LEAD, 'plant.measured=["lead"]', "limits.lead=[-1, 0.15]")
    x, v = scenario.make_plan().state(np.linspace(0, 1, 501)).T
    assert scenario.plant.measured == ("lead",) and (x + 0.1 * v).max() <= 1.15


def test_a_round_region_scores_the_distance_to_its_surface(load):
    ball = "regions.goal={center = {x = 1, v = 2}, radius = 0.5}"
    plan = load(CART, ball, 'task.spec="F[0.5,0.5] goal"', "planner.horizon=1").make_plan()
    depth = 0.5 - np.hypot(*(plan.state(0.5) - [1, 2]))
    assert plan.certificate.robustness == pytest.approx(depth, abs=1e-6) and depth >= 0.1


def test_a_joints_name_stands_for_its_signal_in_every_table(load):
    tables = ("limits.elbow_v=[-1, 2]", "sim.noise.elbow=0.1", 'monitor.tolerance."shoulder*"=0.2')
    scenario = load(ARM, *tables)
    assert scenario.limits["v2"] == (-1, 2) and scenario.sim.noise == {"q2": 0.1}
    assert scenario.monitor.tolerance == {"q1": 0.2, "v1": 0.2}


def test_a_region_may_still_have_a_joints_name(load):
    plant = load(ARM, "regions.elbow={q2 = [0, 1]}").plant
    assert "elbow" not in plant.names and "elbow_v" in plant.names


@pytest.mark.parametrize(
    ("text", "override", "words"),
    [
        (CART, "plant.offset=[1]", "[plant] offset has 1 values"),
        (CART, 'plant.measured=["a"]', "[plant] measured: unknown signal 'a'"),
        (CART, 'plant.measured=["v"]', "[plant] measured"),
        (CART, 'outputs.v="x"', "[outputs] the name 'v' is already taken"),
        (CART, "regions.r={center = {x = 0}, radius = -1}", "[regions] r: radius is -1"),
        (CART, "regions.r={center = {y = 0}, radius = 1}", "[regions] r: unknown signal 'y'"),
        (CART, "uncertainty.noise.y=1", "[uncertainty] noise: unknown signal 'y'"),
        (CART, TIP, "[points] lie on a URDF's links"),
        (CART, "sim.drive=position", "needs a URDF"),
        (CART, "plant.arm={joints = 3}", "[plant] arm is damaged"),
        (ARM, "sim.drive=postion", "Did you mean 'position'?"),
        (ARM, "plant.offset=[0, 0, 0, 1]", "inverse dynamics cancel gravity"),
        (ARM, 'points.tip={link = "for"}', "no link 'for'. Did you mean 'fore'?"),
        (ARM, 'points.tip={link = "fore", ofset = [0, 0, 1]}', "Did you mean 'offset'?"),
        (ARM, 'points.tip={link = "fore", offset = [0, 1]}', "offset must be [x, y, z]"),
        (ARM, "points.tip={}", "[points] tip lacks the key 'link'"),
        (ARM, "limits.elbow_jerk=[1, 2]", "must have 0 within it"),
        (ARM, "limits.elbow=[4, 5]", "which plain_arm.urdf allows joint 'elbow'"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_a_wrong_value_is_named(load, text, override, words):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{re.escape(words)}"):
        load(text, override)
