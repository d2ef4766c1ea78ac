"""The first release gave mimic joints states of their own, and let PyBullet read a URDF's numbers.

format_1_arm holds a scenario of that kind, and the run that the release made of it.
"""

import json
import pickle
import shutil
from pathlib import Path

import pytest
from command_line import ROOT, intersample, sets

from intersample.core import InputError, load_plan
from intersample.core.mechanism.urdf import find_urdf, read_urdf
from intersample.launch import audit, load_scenario, read_recording
from intersample.launch.commands.processes import settings_for

STORED = Path(__file__).with_name("format_1_arm")
SCENARIO, PLAN = STORED / "scenario.toml", STORED / "run/plan.json"
STATES = ("q1", "q2", "q3", "v1", "v2", "v3")
CASES = ROOT / "tests/core/mechanism/cases"
STEP = [[0.25 * (j == i + 3) + (j == i) for j in range(6)] for i in range(6)]
PUSH = [[(0.03125, 0.25)[i // 3] * (j == i % 3) for j in range(3)] for i in range(6)]


@pytest.mark.parametrize(
    "override",
    [
        "sim.pushes=[{at=0.1, duration=0.1, input=[0, 0, 1]}]",
        "sim.noise.q3=1e-5",
        "sim.resolution.v3=1e-5",
        f"executor.feedback={[[1] * 6] * 3}",
        "executor.weights.a3=2",
        "executor.start_tolerance.q3=0.1",
        "monitor.tolerance.q3=0.1",
        "monitor.noise.v3=0.1",
        "task.u_d=[[1, 0, 0.1], [0, 0, 0], [0, 0, 0]]",
        f"planner.model={{A_d={STEP}, B_d={PUSH}}}",
        "regions.gap={A=[[0, 1, 1, 0, 0, 0]], b=[0.07]}",
        "plant.x0=[0, 0.01, 0.03]",
        "plant.x0=[0, 0.01, 0.01, 0, 0, 0.01]",
        "limits={q2=[0, 0.015], q3=[0.02, 0.04]}",
    ],
)
def test_values_of_its_own_keep_a_mimic_joint_its_states_with_a_note(here, override):
    scenario = load_scenario(SCENARIO, [override])
    assert scenario.plant.states == STATES and scenario.plant.inputs == ("a1", "a2", "a3")
    alone, cure = scenario.notes
    assert "'panda_finger_joint2' mimics" in alone and cure.startswith("To couple")
    Path("again.toml").write_text(scenario.to_toml())
    assert load_scenario("again.toml").to_toml() == scenario.to_toml()


def test_such_a_scenario_plans_and_a_true_mistake_is_still_refused():
    plan = load_scenario(SCENARIO, ["executor.weights.q3=100"]).make_plan()
    assert plan.x_d == pytest.approx(load_plan(PLAN).x_d, abs=1e-4)
    assert "moves alone" in plan.certificate.warnings[0]
    with pytest.raises(InputError, match="unknown signal 'q4'"):
        load_scenario(SCENARIO, ["executor.weights.q4=1"])


def test_names_limits_and_patterns_still_reach_a_coupled_joint(here):
    names = ('plant.states=["w", "l", "r", "dw", "dl", "dr"]', 'plant.inputs=["aw", "al", "ar"]')
    scenario = load_scenario(SCENARIO, [*names, "regions={}", "limits.ar=[-1, 9]"])
    assert scenario.plant.states == ("w", "l", "dw", "dl") and scenario.limits["al"] == (-1, 4)
    text = (CASES / "mimic_ignored.urdf").read_text()
    Path("geared.urdf").write_text(text.replace('"left"/></j', '"left" multiplier="-2"/></j'))
    geared = (f"sim.robot={here}/geared.urdf", 'regions.near={"q*"=[-0.1, 0.2]}')
    scenario = load_scenario(CASES / "mimic_ignored.toml", geared)
    assert scenario.limits["a1"] == (-2, 2) and scenario.regions["near"].over == ("q1", "q2")
    assert pickle.loads(pickle.dumps(scenario)).limits == scenario.limits
    # Two numbers were two positions, and did not become a position and a speed.
    apart = load_scenario(CASES / "mimic_ignored.toml", ["plant.x0=[0.1, 0.3]"])
    assert apart.x0.tolist() == [0.1, 0.3, 0, 0]


def test_the_stored_run_opens_audits_and_is_drawn(here):
    shutil.copytree(STORED / "run", "run")
    live, recording = json.loads(Path("run/summary.json").read_text()), read_recording("run")
    assert recording.states.shape == (live["samples"], 6) and not recording.cut
    result = audit("run")
    assert (result["verdict"], result["violations"]) == ("satisfied", {})
    assert result["max_error"] == pytest.approx(live["max_error"])
    assert intersample("export", "run").code == 0
    assert Path("trace.csv").read_text().startswith(",".join(["t", *STATES, "a1,a2,a3\n"]))
    assert intersample("report", "run", "--animation").code == 0
    assert "data:image/gif" in Path("run/report.html").read_text()


@pytest.mark.parametrize("scenario", [SCENARIO, STORED / "run"])
def test_the_stored_plan_runs_with_its_scenario_as_written_or_as_resolved(here, scenario):
    run = intersample("run", scenario, "--plan", PLAN, "--lockstep", "--no-report", "--json")
    assert (run.code, run.json["verdict"], tuple(run.json["max_error"])) == (0, "satisfied", STATES)
    assert "moves alone" in run.err and "differ" not in run.err
    assert settings_for(load_plan(PLAN), str(scenario), None).plant.states == STATES


def test_a_robot_that_reports_both_fingers_runs_the_scenario_as_written(start, sockets):
    endpoint, patient = f"ipc://{sockets}/robot", ("executor.monitor_timeout=5", "sim.watchdog=1")
    start("sim", SCENARIO, "--plan", PLAN, "--listen", endpoint, *sets(*patient)).wait_for("Listen")
    options = sets(*patient, "monitor.max_gap=2")
    run = intersample("run", SCENARIO, "--robot", endpoint, "--no-report", "--json", *options)
    assert run.json["completed"] and tuple(run.json["max_error"]) == STATES


@pytest.mark.parametrize(
    ("robot", "joint", "mended"),
    [
        ("bicycle/bike.urdf", "handlebar_to_frontwheel", "0.07 0 -0.69"),
        ("husky/husky.urdf", "imu_joint", "0.19 0 0.149"),
        ("quadruped/microtaur/microtaur.urdf", "dynamixel7_chassis_left", "-3.14159 1.57079 0"),
    ],
)
def test_a_slip_that_pybullet_passed_over_is_mended_with_a_note(robot, joint, mended):
    notes = read_urdf(find_urdf(robot, Path.cwd())).notes
    assert any(f"'{joint}'" in note and f"taken as '{mended}'" in note for note in notes)


@pytest.mark.parametrize(
    ("joints", "names"),
    [
        (("a1", "a2"), 'inputs=["a1", "a2"]'),
        (("q0", "q1"), 'states=["q1", "q2", "v1", "v2"]'),
        (("shoulder", "elbow"), 'inputs=["shoulder", "elbow"]'),
    ],
)
def test_signals_may_be_named_like_joints_where_that_misleads_nobody(here, joints, names):
    text = (CASES / "plain_arm.urdf").read_text()
    for old, new in zip(("shoulder", "elbow"), joints, strict=True):
        text = text.replace(f'"{old}"', f'"{new}"')
    Path("arm.urdf").write_text(text)
    Path("arm.toml").write_text(f'[sim]\nrobot = "arm.urdf"\n[plant]\n{names}\n')
    key, _, given = names.partition("=")
    assert list(getattr(load_scenario("arm.toml").plant, key)) == json.loads(given)
