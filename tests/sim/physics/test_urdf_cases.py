"""Small robots whose files are easy to misread, each planned and run in PyBullet."""

import numpy as np
import pytest
from command_line import ROOT
from monitored_plans import closed_loop

from intersample.core import InputError, NoPlanError
from intersample.launch import load_scenario
from intersample.sim.physics.mechanisms import make_mechanism

CASES = ROOT / "tests/core/mechanism/cases"


def case(name, *overrides):
    return load_scenario(CASES / f"{name}.toml", overrides)


def edited(tmp_path, name, old, new):
    text = (CASES / f"{name}.urdf").read_text()
    assert old in text
    (tmp_path / "edited.urdf").write_text(text.replace(old, new))
    return f"sim.robot={tmp_path}/edited.urdf"


def stepped(scenario, u, ticks):
    mechanism = make_mechanism(scenario.plant, scenario.x0, scenario.sim, 1e-3)
    for _ in range(ticks):
        mechanism.step(u, None)
    return mechanism


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("tool_frame_weighs_1kg", None),
        ("axis_not_unit", None),
        ("joints_listed_tip_first", None),
        ("limits_both_zero", "joint 'shoulder' has the limits [0, 0], so it is taken as free"),
        ("bad_inertia", "link 'arm' has the principal inertias 0.001, 0.001, 0.5"),
        ("mesh_not_here", "the mesh 'package://my_arm/meshes/arm.stl' is missing"),
        ("light_wrist", "[sim] friction would stall the light joint 'wrist'"),
        ("light_wrist_damping", "[sim] damping would stall the light joint 'wrist'"),
    ],
)
def test_the_robot_follows_its_plan_and_what_was_mended_is_said(name, warning):
    scenario = case(name)
    plan = scenario.make_plan()
    assert [warning in said for said in plan.certificate.warnings] == [True] * bool(warning)
    run = closed_loop(scenario, plan).run()
    assert run.summary["verdict"] == "satisfied" and not run.violations
    assert run.summary["robustness"] == pytest.approx([0.05, 0.05], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "error", "words"),
    [
        ("mimic_ignored", NoPlanError, "impossible for any input"),
        ("file_friction_ignored", NoPlanError, "Joint 'shoulder' cannot move"),
        ("plan_exceeds_torque", NoPlanError, r"'shoulder' needs -2\.4\d+ N m at t = [12]"),
        ("names_interleaved", InputError, "'shoulder_v' is the speed .* position of 'elbow'"),
    ],
)
def test_what_the_robot_cannot_do_is_refused_by_name(name, error, words):
    with pytest.raises(error, match=words):
        case(name).make_plan()


def test_each_signal_says_which_joint_it_is():
    plant = case("joints_listed_tip_first").plant
    assert plant.legend == "q1 = gripper, q2 = shoulder" and plant.label("a1") == "a1 (gripper)"
    names = ["gripper", "shoulder_v", "shoulder_a"]
    assert plant.values(names, np.arange(6.0)).tolist() == [0, 3, 5]


def test_a_mimic_joint_moves_with_its_leader_and_weighs_on_it(tmp_path):
    robot = edited(
        tmp_path, "mimic_ignored", '"left"/></joint>', '"left" multiplier="-2"/></joint>'
    )
    scenario = case("mimic_ignored", robot, "plant.x0=[0.1, -0.2]")
    assert scenario.plant.states == ("q1", "v1") and scenario.limits["q1"] == (-1.5, 1.5)
    assert scenario.plant.values(["q2", "right_v"], np.array([0.1, 1, 0])).tolist() == [-0.2, -2]
    assert stepped(scenario, [2.0], 200).state == pytest.approx([0.14, 0.4], abs=1e-4)
    apart = case("mimic_ignored", robot, "plant.x0=[0.1, 0.1, 0, 0]")
    assert "position of 'right' at 0.1, where 'left' puts it at -0.2" in apart.notes[-1]
    with pytest.raises(InputError, match=r"position of 'right' at 0\.1"):
        case("mimic_ignored", robot, "plant.x0=[0.1, 0.1, 0, 0]", "uncertainty.gain=0.1")


@pytest.mark.parametrize(
    ("drag", "torque", "speed"),
    [
        ('friction="2"', 1.9, 0.0),
        ('friction="2"', -3, -0.1 / 0.0725),
        ('damping="1"', 2, 2 * -np.expm1(-0.1 / 0.0725)),
        ('damping="500"', 2, 2 / 500),  # far too stiff for an explicit step
    ],
)
def test_the_files_drag_acts_against_a_plain_torque(tmp_path, drag, torque, speed):
    plant = 'plant={states=["q","v"], inputs=["f"], A=[[0,1],[0,0]], B=[[0],[13.8]], x0=[0,0]}'
    robot = edited(tmp_path, "file_friction_ignored", 'friction="20"', drag)
    scenario = case("file_friction_ignored", robot, plant, 'sim.actuated=["shoulder"]', "limits={}")
    assert scenario.limits["f"] == (-5, 5)
    assert stepped(scenario, [torque], 100).state[1] == pytest.approx(speed, rel=1e-4, abs=1e-9)


def test_the_files_drag_is_compensated_where_the_motor_can(tmp_path):
    robot = edited(tmp_path, "file_friction_ignored", 'friction="20"', 'friction="2" damping="1"')
    scenario = case("file_friction_ignored", robot)
    assert stepped(scenario, [-3.0], 100).state[1] == pytest.approx(-0.3, abs=1e-4)
    assert not closed_loop(scenario).run().violations
    assert stepped(case("file_friction_ignored"), [400.0], 50).state == pytest.approx([0, 0])


def test_reusing_the_mass_matrix_hardly_moves_a_damped_arm(monkeypatch):
    scenario, u = load_scenario("arm", ["sim.damping=0.2"]), [2.0, -2, 2, -2, 2, -2, 2]
    reused = stepped(scenario, u, 500).state
    monkeypatch.setattr("intersample.sim.physics.joints._STRIDE", 0.0)
    exact = stepped(scenario, u, 500).state
    assert reused != exact and reused == pytest.approx(exact, rel=1e-3)


def test_a_jammed_joint_does_not_stop_the_others(tmp_path):
    jam = '<origin xyz="0.5 0 0"/><dynamics friction="60"/>'
    robot = edited(tmp_path, "joints_listed_tip_first", '<origin xyz="0.5 0 0"/>', jam)
    scenario = case("joints_listed_tip_first", robot, 'task.spec="F[1,1](shoulder >= 0.3)"')
    plan = scenario.make_plan()
    run = closed_loop(scenario, plan).run()
    assert "Joint 'gripper' cannot move" in plan.certificate.warnings[0]
    assert run.summary["verdict"] == "satisfied" and not run.violations


@pytest.mark.parametrize("drive", ["position", "velocity"])
def test_a_servo_holds_a_load_that_its_model_lacks(drive):
    heavy = ("sim.mass_scale=1.5", "plant.x0=[0.2]")
    assert stepped(case("tool_frame_weighs_1kg", *heavy), [0.0], 300).state[0] > 0.4
    servo = stepped(case("tool_frame_weighs_1kg", *heavy, f"sim.drive={drive}"), [0.0], 600)
    assert servo.state == pytest.approx([0.2, 0], abs=1e-4) and not servo.clipped
    servo.target = [0.2, -1.0]
    servo.step([0.0], None)
    assert servo.clipped["shoulder"][1] == -4


@pytest.mark.parametrize("drive", ["torque", "position"])
def test_the_tool_task_passes_with_a_mass_error(tool_plan, drive):
    scenario = load_scenario("arm-tool", ["sim.mass_scale=1.05", f"sim.drive={drive}"])
    run = closed_loop(scenario, tool_plan).run()
    assert run.summary["verdict"] == "satisfied" and run.summary["robustness"][0] > 0.05
    assert not run.violations


def test_the_tool_goes_over_a_wall_that_stands_in_the_straight_way(tool_plan):
    t, regions = np.linspace(0, 5, 501), tool_plan.regions
    path = tool_plan.plant.values(regions["wall"].over, tool_plan.trajectory.at(t))
    pick, place = (np.mean(regions[name].ranges, axis=0) for name in ("pick", "place"))
    assert regions["wall"].distance((pick + place) / 2) == 0 == regions["place"].distance(path[-1])
    assert path[np.abs(path[:, 1]) < 0.05, 2].min() > 0.45 + 0.06


def test_the_arm_ends_inside_its_place():
    plan = load_scenario("arm").make_plan()
    assert plan.regions["place"].distance(plan.x_d[-1]) == 0


@pytest.fixture(scope="module")
def tool_plan():
    return load_scenario("arm-tool").make_plan()
