"""Whole runs in PyBullet: with real processes and sockets, or the same steps in this process."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from command_line import ROOT, intersample, lockstep, sets
from faulty_robots import task
from monitored_plans import closed_loop
from sweeps import swept

from intersample.core.stl.keep_out import regions_of
from intersample.launch import load_scenario
from intersample.runtime.executor.stopping.rehearsal import rehearse
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.traces.mcap.recording import read_recording

IMPERFECT = ("sim.mass_scale=1.05", "sim.delay=0.002")
AT_REST = ("task.u_d=[[0], [0], [0]]", "task.spec=G[0,0.4](abs(x) <= 1)")


def episodes():
    return [json.loads(line) for line in Path("run/violations.jsonl").read_text().splitlines()]


def require_clean(result):
    summary = result.json
    assert (result.code, summary["verdict"], summary["violations"]) == (0, "satisfied", {}), result
    assert summary["completed"] and summary["at_rest"] and not summary["warnings"]
    return summary


def clean_in_process(name, *overrides):
    scenario, plan = task(name, *overrides)
    loop = closed_loop(scenario, plan)
    assert rehearse(loop.controller.stopping, regions_of(plan))["unsafe"] == []
    outcome = loop.run()
    summary = outcome.summary
    assert (exit_code(summary), summary["verdict"], summary["violations"]) == (0, "satisfied", {})
    assert summary["completed"] and summary["at_rest"] and not summary["warnings"]
    return outcome


def test_the_demo_leaves_a_whole_run_folder_and_a_few_lines(here):
    result = intersample("run", "double-integrator", "--lockstep")
    (folder,) = (here / "runs").iterdir()
    assert result.code == 0 and "Warning" not in result.out
    labels = [line[:14].strip() for line in result.out.splitlines()]
    assert labels == ["Verdict", "Violations", "Worst error", "Theorem 5", "Timing", "Run folder"]
    names = "plan.json report.html run.mcap scenario.toml summary.json violations.jsonl"
    assert sorted(path.name for path in folder.iterdir()) == names.split()
    assert abs(read_recording(folder).states[-1, 1]) < 0.01  # the plan itself ends at speed
    again = intersample("run", folder, "--out", folder)
    assert again.code == 2 and "a run replaces nothing" in again.err


def test_the_papers_robot_meets_its_spec_with_the_polynomial_and_not_with_a_hold(here):
    smooth, held = lockstep("paper"), lockstep("paper", 'executor.hold="zoh"', out="held")
    assert (smooth.code, smooth.json["verdict"]) == (0, "satisfied")
    assert smooth.json["max_error"]["x"] < 0.002
    assert (held.code, held.json["verdict"]) == (1, "violated")


def test_a_push_past_the_bound_is_logged_as_theorem5(here):
    push = "sim.pushes=[{at = 0.1, duration = 0.05, input = [400]}]"
    result = lockstep("paper", *AT_REST, push)
    assert result.code == 1 and result.json["violations"]["theorem5"] == 1
    assert result.json["at_rest"]  # though neither a limit nor the plan says how hard to brake
    opened, closed = (line for line in episodes() if line["kind"] == "theorem5")
    assert (opened["event"], opened["t"], opened["interval"]) == ("open", 0.101, 0)
    assert closed["peak"] == pytest.approx(np.hypot(20, 5.5), rel=1e-3)


def test_a_robot_at_rest_logs_nothing(here):
    require_clean(lockstep("paper", *AT_REST, "sim.noise={x = 0.001, v = 0.01}"))
    assert episodes() == []


def test_a_mass_error_is_logged_as_tube_and_audits_to_the_live_result(here):
    live = lockstep("double-integrator", "sim.mass_scale=1.2", "executor.feedback=none")
    audited = intersample("audit", "run", "--json")
    assert live.code == audited.code == 1 and live.json["violations"]["tube"]
    assert "theorem5" not in live.json["violations"]
    for key in ("verdict", "robustness", "violations", "max_error", "completed"):
        assert audited.json[key] == live.json[key]
    assert audited.json["episodes"] == episodes()


def test_a_violation_can_stop_the_robot(here):
    heavy = ("sim.mass_scale=1.5", "executor.feedback=none", "monitor.on_violation=stop")
    result = lockstep("double-integrator", *heavy)
    summary = result.json
    assert (result.code, summary["completed"], summary["at_rest"]) == (1, False, True)
    assert summary["stop_reason"].startswith("stopped on a violation") and summary["t"] < 1


def test_a_bad_link_costs_nothing_and_a_run_repeats_to_the_bit(here):
    link = ("sim.loss=0.05", "sim.delay=0.002", "sim.noise={x = 0.001}")
    for out in ("first", "second"):
        assert require_clean(lockstep("double-integrator", *link, out=out))["robustness"][0] > 1.7
    first, second = (read_recording(here / out) for out in ("first", "second"))
    assert np.array_equal(first.states, second.states)


def test_a_robot_that_reports_slowly():
    assert clean_in_process("double-integrator", "sim.state_rate=100").summary["samples"] < 300


@pytest.mark.parametrize(
    "name", swept(["reach-avoid", "either-or", "narrow-passage", "door-puzzle"], quick=2)
)
def test_the_planar_tasks_pass_in_pybullet(name):
    summary = clean_in_process(name, "executor.rate=100", "planner.time_limit=600").summary
    assert summary["robustness"][0] > 0.39


def test_the_mass_on_a_spring():
    assert clean_in_process("mass-spring", "executor.rate=200").summary["max_error"]["x"] < 1e-4


def test_the_arm_meets_its_spec_in_an_imperfect_world_and_then_holds_against_gravity():
    overrides = (*IMPERFECT, 'sim.noise={"q*" = 0.0005, "v*" = 0.005}', "executor.rate=500")
    outcome = clean_in_process("arm", *overrides)
    at_the_end = outcome.x[outcome.t.searchsorted(task("arm", *overrides)[1].duration), :7]
    assert np.abs(outcome.x[-20:].mean(axis=0) - np.r_[at_the_end, np.zeros(7)]).max() < 0.01


def test_the_pole_stays_up_in_an_imperfect_world():
    noise = "sim.noise={x = 0.0005, v = 0.005, theta = 0.0005, omega = 0.005}"
    outcome = clean_in_process("cart-pole", *IMPERFECT, noise, "executor.rate=500")
    assert np.abs(outcome.x[:, 2]).max() < 0.2


def test_an_unstable_plant_with_no_feedback_gets_a_warning(here):
    result = lockstep("cart-pole", "executor.feedback=none", "executor.rate=100")
    assert "The plant is unstable and there is no feedback" in result.err


def test_feedback_that_the_delay_makes_unstable_is_refused_before_anything_moves(here):
    result = lockstep("double-integrator", "executor.feedback=[[40000, 400]]", "sim.delay=0.01")
    assert result.code == 2 and "feedback is unstable at 1000 Hz with 20 ms" in result.err
    assert not list(here.iterdir())


def test_the_panda_needs_only_a_scenario_file(here):
    require_clean(lockstep(ROOT / "examples/panda.toml", "executor.rate=200"))


def test_a_torque_limit_that_bites_is_logged(here):
    cart = (ROOT / "core/mechanism/robots/cart.urdf").read_text()
    (here / "weak.urdf").write_text(re.sub(r'effort="[^"]*"', 'effort="50"', cart))
    weak = load_scenario("double-integrator", [f"sim.robot={here}/weak.urdf", "executor.rate=200"])
    outcome = closed_loop(weak, task("double-integrator")[1]).run()  # planned for the strong one
    assert exit_code(outcome.summary) == 1
    assert any(
        line["kind"] == "limit" and "actuator x is saturated" in line["message"]
        for line in outcome.violations
    )


def test_two_runs_at_once_do_not_meet(here, start):
    command = ("run", "paper", "--lockstep", "--no-report", "--json")
    still, moving = start(*command, *sets(*AT_REST)), start(*command)
    first, second = still.result().json, moving.result().json
    assert (first["robustness"], second["verdict"]) == ([1, 1], "satisfied")
    assert first["folder"] != second["folder"]


def test_a_damaged_plan_never_reaches_the_robot(here):
    assert intersample("plan", "paper").code == 0
    plan = json.loads((here / "plan.json").read_text())
    plan["U"][3][2][0] += 1
    (here / "plan.json").write_text(json.dumps(plan))
    result = intersample("run", "paper", "--plan", "plan.json")
    assert result.code == 2 and "plan.json: damaged or edited" in result.err
    assert not (here / "runs").exists()
