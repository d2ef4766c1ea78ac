"""The checks on whole runs: stops, outputs, arms, estimates, and the proved tube."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader
from monitored_plans import cart_plan, checked, closed_loop, followed, plan_through
from trial_campaigns import LINEAR, planned

from intersample.core import Region
from intersample.core.stl.parser import with_outputs
from intersample.launch import audit, load_scenario, read_recording
from intersample.launch.terminal.lines.run import summary_lines
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.runtime.monitor.settings import MonitorSettings

CART = """
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
[outputs]
lead = "x + 0.1*v"
[limits]
a = [-4, 4]
[task]
spec = "G[0,2](abs(x) <= 0.1)"
[planner]
tau = 0.25
margin = 0.05
start_from_zero_input = true
end_at_rest = true
[executor]
rate = 100
"""
MOVE = 'task.spec="G[1.5,2](abs(x - 0.5) <= 0.1)"'


@pytest.fixture
def cart(tmp_path):
    (tmp_path / "cart.toml").write_text(CART)
    return lambda *overrides: load_scenario(tmp_path / "cart.toml", overrides)


def opened(lines, kind):
    return [line for line in lines if (line.kind, line.event) == (kind, "open")]


def test_a_hold_on_a_slope_is_logged_and_goes_on(cart):
    slope = "sim.pushes=[{at=0, duration=100, input=[0.3]}]"
    summary = closed_loop(cart(slope, 'monitor.on_violation="stop"')).run().summary
    assert summary["completed"] and summary["verdict"] == "satisfied"
    assert list(summary["violations"]) == ["theorem5"]
    assert dict(summary_lines(summary))["Theorem 5"].startswith("exceeded: 0.0")


@pytest.mark.parametrize(("speed", "entered"), [(0.4, False), (1.5, True)])
def test_a_stop_is_held_to_the_regions_that_the_spec_keeps_out_of(speed, entered):
    box, goal = (Region.box(["x", "v"], {"x": ends}) for ends in ((0.5, 1), (-4, -2)))
    plan = cart_plan("G[0,2] not box and G[0.45,0.5] goal", regions={"box": box, "goal": goal})
    checks, t = Checks(plan, MonitorSettings(), 1e-3), np.arange(1001) / 1000
    rolling = np.column_stack([speed * t, speed + 0 * t, np.nan * t])
    lines = checks.samples(t, rolling, tracking=False) + checks.finish()
    assert {(line.kind, line.subject) for line in lines} == (
        {("region", "not box")} if entered else set()
    )
    assert checks.findings()["stop"]["travel"]["x"] == pytest.approx(speed)
    if entered:
        assert (lines[0].t, lines[-1].peak) == pytest.approx((1 / 3, 0.25), abs=0.006)


@pytest.mark.parametrize("name", ["x", "lead"])
@pytest.mark.parametrize("limit", [(-1, 1), (-np.inf, 1), (0, np.inf)], ids=str)
@pytest.mark.parametrize("unit", [1e-7, 1e-4, 1, 1e5])
def test_no_default_swamps_a_limit_in_any_unit(name, limit, unit):
    plan = plan_through(np.array([0.1, 0.6]) * unit, 1.0)
    plant = with_outputs(plan.plant, {"lead": "x + 0.1*v"})
    plan = replace(plan, plant=plant, limits={name: (limit[0] * unit, limit[1] * unit)})
    t, x, u = followed(plan)
    end, outward = (0.0, -1) if limit[0] == 0 else (1.0, 1)
    for past, expected in ((-0.001, []), (0.02, [name])):
        x[-1, 0] = (end + outward * past) * unit
        assert [line.subject for line in opened(checked(plan, t, x, u)[1], "limit")] == expected


def test_an_arm_is_held_to_limits_on_its_tool_and_torques_by_joint_name():
    points = 'points.tool={link="lbr_iiwa_link_7"}'
    plant = load_scenario("arm", [points]).plant
    torque, joints = plant.arm.torques[1], plant.states[:7]
    plan = plan_through(
        [[0] * 7, [0, 0.3, 0, 0, 0, 0, 0]], 1.0, joints, plant.states[7:], plant.inputs
    )
    order = [plan.plant.states.index(name) for name in plant.states]
    limits = {"tool_z": (1.0, np.inf), torque: (-40, 40)}
    plan = replace(plan, plant=plant, X=plan.X[..., order], x_d=plan.x_d[:, order], limits=limits)
    t, x, u = followed(plan, rate=100)
    assert checked(plan, t, x, u, max_gap=1)[1] == []
    x[-5:, plant.states.index("q2")] = 1.3
    found, lines = checked(plan, t, x, u, max_gap=1)
    seen = {line.subject: line.value for line in opened(lines, "limit")}
    assert seen["tool_z"] == pytest.approx(0.36 + 0.901 * np.cos(1.3), abs=0.002)
    assert abs(seen[torque]) > 40 and "lbr_iiwa_joint_2" in torque
    assert "q2 (lbr_iiwa_joint_2) is" in opened(lines, "tube")[0].message
    assert (
        "q2 (lbr_iiwa_joint_2) 1"
        in dict(summary_lines({**found, "completed": True}))["Worst error"]
    )


@pytest.mark.parametrize(
    ("measured", "more", "estimated", "rests_on"),
    [
        ("x", "", ["v"], []),
        ("x", " and G[0,2](v <= 2)", ["v"], ["v"]),
        ("x", " and G[0,2](lead <= 2)", ["v"], ["v"]),
        ("lead", " and G[0,2](lead <= 2)", ["x", "v"], ["x"]),
    ],
)
def test_a_verdict_that_rests_on_an_estimate_says_so(cart, measured, more, estimated, rests_on):
    sensing = (f'plant.measured=["{measured}"]', f"sim.resolution={{{measured}=0.001}}")
    summary = closed_loop(cart(f'{MOVE[:-1]}{more}"', *sensing)).run().summary
    assert (summary["estimated"], summary["rests_on"]) == (estimated, rests_on)
    assert any("rests on an estimate" in text for text in summary["warnings"]) == bool(rests_on)
    assert summary["verdict"] == "satisfied" and summary["at_rest"]
    assert summary["violations"].keys() <= {"theorem5"}


def test_the_recording_keeps_measured_and_estimated_apart(cart, tmp_path):
    watch = 'monitor.watch={slow="always(v*v <= 0.01)", near="always(x <= 1)"}'
    scenario = cart(MOVE, 'plant.measured=["x"]', "sim.resolution={x=0.001}", watch)
    summary = closed_loop(scenario, folder=tmp_path / "run").run().summary
    with (tmp_path / "run/run.mcap").open("rb") as file:
        first = {
            c.topic: json.loads(m.data) for _, c, m in make_reader(file).iter_messages(reverse=True)
        }
    assert (first["/state"].keys(), first["/estimate"].keys()) == ({"t", "x", "a"}, {"t", "v"})
    recording = read_recording(tmp_path / "run")
    x, v = recording.states.T
    np.testing.assert_allclose(x, np.round(x, 3), atol=1e-12)
    np.testing.assert_allclose(
        v, recording.plan.state(np.minimum(recording.times, 2))[:, 1], atol=0.05
    )
    found = {name: (w["verdict"], w["rests_on"]) for name, w in summary["watch"].items()}
    assert found == {"slow": ("violated", ["v"]), "near": ("satisfied", [])}
    again = audit(tmp_path / "run")
    assert {key: again[key] for key in ("watch", "max_error", "stop")}.items() <= summary.items()


@pytest.mark.parametrize(
    ("override", "broken"),
    [
        ("sim.mass_scale=1.1", None),
        ("sim.pushes=[{at=0.7, duration=0.3, input=[60]}]", "disturbance"),
        ("sim.mass_scale=1.6", "gain"),
    ],
)
def test_leaving_the_proved_tube_names_the_false_bound(override, broken):
    loop = closed_loop(load_scenario("cart-proved", [LINEAR, override]), planned("cart-proved"))
    outcome = loop.run()
    proof, lines = outcome.summary["proof"], [x for x in outcome.violations if x["kind"] == "proof"]
    assert (proof["held"], proof["broken"], proof["ratio"] > 1) == (
        not broken,
        broken,
        bool(broken),
    )
    assert exit_code(outcome.summary) == bool(broken) == bool(lines)
    assert all(f"most likely {broken}" in line["message"] for line in lines[1:2])
    assert (broken or "held") in dict(summary_lines(outcome.summary))["Proof"]
